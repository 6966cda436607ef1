"""The link's compiled algebra against the formulas in NumPy."""

import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from precoders.rates import gain_matrix, layer_sinrs
from simlink.link.lmmse import lmmse
from simlink.link.mixing import effective_channel, mix
from tests.cases import rayleigh

sizes = st.integers(1, 4)


@given(sizes, sizes, st.integers(0, 3), st.sampled_from([1e-4, 1.0, 1e3]), st.integers(0, 99))
def test_the_equaliser_is_that_of_the_rate_formula(antennas, layers, others, amplitude, seed):
    h = amplitude * rayleigh(seed, 1, 2, antennas, 1 + layers + others)
    present, one = np.arange(h.shape[-1])[None] > 0, np.ones(1, int)
    found = lmmse(h, one - 1, one, layers * one, present, np.full((1, 1), 4.0), weights=True)
    wanted = h[0, ..., 1 : 1 + layers]
    gain = gain_matrix(wanted / 2, h[0, ..., 1 + layers :] / 2)
    np.testing.assert_allclose(found.sinr[0].T, layer_sinrs(gain), rtol=1e-6)
    capacity = np.log1p(np.linalg.eigvalsh(gain)).sum(axis=1)
    np.testing.assert_allclose(np.log1p(found.joint_sinr[0]).sum(axis=0), capacity, rtol=1e-6)
    through = found.weights[0] @ h[0, ..., 1:]
    error = (np.abs(through - np.eye(layers, layers + others)) ** 2).sum(axis=2) + 4 * (
        np.abs(found.weights[0]) ** 2
    ).sum(axis=2)
    np.testing.assert_allclose(1 / error, layer_sinrs(gain), rtol=1e-6)


@given(sizes, sizes, st.integers(1, 40), st.booleans())
def test_mixing_is_a_matrix_product(outputs, inputs, times, varies):
    matrices = rayleigh(0, 2, 3, times if varies else 1, outputs, inputs)
    signals = rayleigh(1, 3, 3, inputs, times).astype(np.complex64)
    matrix_of, signal_of = np.array([1, 0, 1]), np.array([2, 2, 0])
    expected = (matrices[matrix_of] @ signals[signal_of].swapaxes(2, 3)[..., None])[..., 0].swapaxes(2, 3)
    np.testing.assert_allclose(mix(matrices, matrix_of, signals, signal_of), expected, atol=1e-5)


@given(sizes, sizes, st.integers(1, 9), st.booleans())
def test_each_subband_meets_its_own_precoder(transmitters, draws, layers, flat):
    h = rayleigh(0, 2 * draws, 1 if flat else 6, 2, transmitters, 2, 3)
    precoders = rayleigh(1, 2, 2, transmitters * 3, layers)
    everywhere = np.broadcast_to(h, (len(h), 6, *h.shape[2:])).reshape(2, draws, 6, *h.shape[2:])
    columns = precoders.repeat(3, axis=1).reshape(2, 6, transmitters, 3, layers)
    np.testing.assert_allclose(
        effective_channel(h, precoders, 6), np.einsum("dnfuxrt,dfxtl->dnufrl", everywhere, columns)
    )
