import numpy as np
from hypothesis import given
from hypothesis import strategies as st

from precoders.equal_layers import equal_layers
from precoders.rates import hermitian, layer_sinrs


def sinrs(h, precoders):
    return layer_sinrs(hermitian(h @ precoders) @ h @ precoders)


@given(st.integers(0, 99), st.integers(1, 5), st.integers(0, 2), st.sampled_from([1e-4, 1, 1e4]))
def test_the_layers_are_equal_at_full_power(seed, layers, spare, power):
    h = np.random.default_rng(seed).normal(size=(5, layers + spare, layers + 1, 2)) @ [1, 1j]
    found = sinrs(h, precoders := equal_layers(h, layers, power))
    np.testing.assert_allclose(found, found[:, :1].repeat(layers, axis=1), rtol=1e-6)
    np.testing.assert_allclose(np.sum(np.abs(precoders) ** 2, axis=(1, 2)), power)


def test_uncoupled_antennas_reach_the_closed_form():
    """The least sum of errors is `sum(1 / a)^2 / (power + sum(1 / a^2))` for amplitudes a."""
    h = np.diag([2.0, 1.0, 0.5])[None] + 0j
    np.testing.assert_allclose(sinrs(h, equal_layers(h, 3, 20)), 3 * (20 + 5.25) / 3.5**2 - 1)


def test_a_small_change_of_the_channel_is_a_small_change_of_the_precoder():
    h, step = np.random.default_rng(0).normal(size=(2, 200, 4, 8, 2)) @ [1, 1j]
    change = np.linalg.norm(equal_layers(h + 0.01 * step, 4, 4) - equal_layers(h, 4, 4), axis=(1, 2)) / 2
    assert np.median(change) < 0.04 and np.quantile(change, 0.95) < 0.15
