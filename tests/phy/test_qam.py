import numpy as np
import pytest
from scipy.special import logsumexp

from simlink.phy import qam, reference
from simlink.phy.mcs import BITS_PER_SYMBOL
from simlink.randomness import complex_normal

pytestmark = pytest.mark.parametrize("order", BITS_PER_SYMBOL)


def labels(order):
    return (np.arange(2**order)[:, None] >> np.arange(order) & 1).astype(np.uint8)


def test_points_are_sionnas_with_unit_power(order):
    points = qam.map_bits(labels(order), order)
    np.testing.assert_allclose(points, reference.map_bits(labels(order), order), atol=2e-7)
    assert np.mean(np.abs(points) ** 2) == pytest.approx(1)


def test_llrs_equal_the_sum_over_all_points(order):
    rng = np.random.default_rng(order)
    received = complex_normal(rng, (3, 301)).astype(np.complex64)
    variance = 10 ** rng.uniform(-4, 2, received.shape)
    points = qam.map_bits(labels(order), order)[:, 0].astype(complex)
    metric = -(np.abs(received[..., None] - points) ** 2) / variance[..., None]
    expected = [logsumexp(metric[..., bit == 1], -1) - logsumexp(metric[..., bit == 0], -1) for bit in labels(order).T]
    error = qam.demap(received, variance, order).reshape(3, 301, order) - np.stack(expected, -1)
    assert (np.abs(error) < 2e-5 + 2e-6 / variance[..., None]).all()


@pytest.mark.parametrize("demap", [qam.demap, reference.demap])
def test_extreme_inputs_give_finite_llrs_and_erasures(order, demap):
    received = np.array([[np.nan, np.inf, 1 + 1j, 1 + 1j, 1e30 + 1e30j, 1 + 1j, 1 + 1j]], np.complex64)
    llr = demap(received, np.array([1, 1, np.inf, np.nan, 0, 1e300, 0]), order).reshape(-1, order)
    assert np.isfinite(llr).all()
    assert not llr[[0, 1, 2, 3, 5]].any()
    assert (llr[6, :2] < -1e6).all()
