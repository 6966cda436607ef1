"""The counter-based draws have the right distributions, and owe nothing to their batch."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy import stats

from simlink.link.draws import CounterDraws, _word


def test_the_words_are_those_of_splitmix64():
    """The first outputs of Vigna's reference code from the seed 1234567."""
    words = [_word(np.uint64(1234567), position) for position in range(3)]
    assert words == [6457827717110365317, 3203168211198807973, 9817491932198370423]


def test_noise_is_circular_gaussian_far_into_its_tail():
    values = CounterDraws(1, range(4)).normal(("noise", 0), 2**20).ravel()
    assert stats.kstest(values.real[::8] * np.sqrt(2), "norm").pvalue > 1e-3
    assert stats.kstest(np.angle(values[::8]), stats.uniform(-np.pi, 2 * np.pi).cdf).pvalue > 1e-3
    for level in (0.001, 1, 4, 8, 11):
        expected = len(values) * np.exp(-level)
        assert np.count_nonzero(np.abs(values) ** 2 > level) == pytest.approx(expected, abs=4 * np.sqrt(expected))
    assert abs(np.mean(values**2)) < 2e-3
    assert abs(np.mean(values[1:] * values[:-1].conj())) < 2e-3


def test_other_drops_slots_purposes_and_seeds_are_unrelated():
    keys = [(0, ("noise", 0)), (0, ("noise", 1)), (0, ("estimate", 0)), (1, ("noise", 0)), (0, ("noise",))]
    values = np.vstack([CounterDraws(seed, range(3)).normal(key, 2**14) for seed, key in keys])
    assert np.abs(values @ values.conj().T / 2**14 - np.eye(len(values))).max() < 0.035


def test_bits_are_fair_and_end_in_zeros():
    rows = np.arange(200)
    bits = CounterDraws(0, range(2)).bits(("payload", 0), rows % 2, rows // 2 % 5, rows // 10, 1000 + rows)
    assert bits[:, :1000].mean() == pytest.approx(0.5, abs=0.005)
    assert len(np.unique(bits[:, :1000], axis=0)) == len(rows)
    assert not bits[np.arange(bits.shape[1]) >= 1000 + rows[:, None]].any()


@given(st.integers(0, 2**63 - 1), st.integers(0, 10**8), st.integers(1, 700))
def test_a_drop_draws_the_same_in_any_batch(seed, drop, count):
    many, one = CounterDraws(seed, range(drop, drop + 3)), CounterDraws(seed, range(drop + 2, drop + 3))
    np.testing.assert_array_equal(many.normal(("noise", 4), count)[2:], one.normal(("noise", 4), count))
    zeros = np.zeros(3, int)
    together = many.bits(("payload", 1), np.arange(3), zeros, zeros, np.array([900, 1, count]))
    alone = one.bits(("payload", 1), zeros[:1], zeros[:1], zeros[:1], np.array([count]))
    np.testing.assert_array_equal(together[2:, :count], alone)
