import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.stats import norm

from simlink.errors import ScenarioError
from simlink.link.effective_sinr import effective_sinr, qam_information, qam_sinr, unevenness
from simlink.link.resource_mapping import symbol_interleaver
from simlink.phy import Mcs, modem
from simlink.phy.qam import demap
from simlink.randomness import complex_normal

ORDERS = [2, 4, 6, 8]


@pytest.mark.parametrize("sinr", [1e-3, 0.3, 1.0, 7.0, 30.0])
def test_qpsk_is_two_binary_channels(sinr):
    lost = quad(lambda x: norm.pdf(x) * np.logaddexp(0, -2 * sinr - 2 * sinr**0.5 * x), -12, 12)[0] / np.log(2)
    assert qam_information(2, sinr) == pytest.approx(2 * (1 - lost), rel=1e-5)


@pytest.mark.parametrize(("bits", "sinr"), [(4, 5.0), (6, 30.0), (8, 3.0), (8, 200.0)])
def test_it_is_what_the_links_own_llrs_carry(bits, sinr):
    rng = np.random.default_rng(0)
    sent = rng.integers(0, 2, (200, 1000 * bits), np.uint8)
    symbols = modem(Mcs(bits, 1000 * bits, 1000, "none"), "fast").modulate(sent, np.zeros_like(sent))
    received = (symbols + complex_normal(rng, symbols.shape) / sinr**0.5).astype(np.complex64)
    llr = demap(received, np.full(symbols.shape, 1 / sinr), bits)
    carried = bits * (1 - np.logaddexp(0, (1 - 2.0 * sent) * llr).mean() / np.log(2))
    assert qam_information(bits, sinr) == pytest.approx(carried, abs=0.012)


@pytest.mark.parametrize("bits", ORDERS)
def test_it_rises_from_nothing_to_the_full_constellation_below_capacity(bits):
    sinrs = np.geomspace(1e-12, 1e6, 500)
    information = qam_information(bits, sinrs)
    assert (np.diff(information) >= 0).all()
    assert (information <= np.log1p(sinrs) / np.log(2) * (1 + 1e-5)).all()
    assert qam_information(bits, [0, np.inf]) == pytest.approx([0, bits])
    assert qam_sinr(bits, information[sinrs < 20]) == pytest.approx(sinrs[sinrs < 20])


@given(st.sampled_from(ORDERS), st.lists(st.floats(0, 1e7), min_size=1, max_size=6))
def test_the_effective_sinr_carries_the_mean_information(bits, sinrs):
    effective = effective_sinr(bits, sinrs)
    assert min(sinrs) <= effective <= max(sinrs)
    assert qam_information(bits, effective) == pytest.approx(qam_information(bits, sinrs).mean(), abs=1e-9)


def test_equal_resources_keep_their_sinr_even_when_full():
    assert effective_sinr(2, [[0, 0], [3, 3], [1e5, 1e5]]).tolist() == [0, 3, 1e5]


def test_unevenness_runs_from_equal_to_erased():
    assert unevenness(4, [[5, 5], [0, 0], [1e9, 1e9], [0, 1e9]]) == pytest.approx([0, 0, 0, 1], abs=1e-9)


def test_an_unknown_modulation_is_refused():
    with pytest.raises(ScenarioError, match="bits_per_symbol"):
        qam_information(3, 1.0)


@pytest.mark.parametrize("resources", [1, 2, 3, 48])
def test_dealing_gives_every_resource_one_symbol_a_round_and_no_fixed_place(resources):
    order = symbol_interleaver(480 * resources, resources)
    assert np.array_equal(np.sort(order, axis=1).ravel(), np.arange(order.size))
    assert np.bincount(order[:, 0] % resources) == pytest.approx(np.full(resources, 480 / resources), abs=2)
