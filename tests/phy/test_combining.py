import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from simlink.phy import Mcs, info_bit_range, modem, nr
from tests.phy.signals import block_errors, noisy, random_bits, transmit


def empty(chain, blocks):
    return np.zeros((blocks, chain.soft_bits), np.float32)


def errors_after(chain, versions, snr_db, blocks):
    rng, soft = np.random.default_rng(0), empty(chain, blocks)
    payload, scrambling = random_bits(rng, blocks, chain.mcs.info_bits), random_bits(rng, blocks, chain.mcs.coded_bits)
    for rv in versions:
        received = noisy(rng, chain.modulate(payload, scrambling, rv), snr_db)
        decoded, _ = chain.demodulate(*received, scrambling, rv, soft)
    return block_errors(payload, decoded)


@pytest.mark.parametrize(
    ("mcs", "snr_db"),
    [
        (Mcs(2, 200, 256), 0),
        (Mcs(4, 512, 256), 6.6),
        (Mcs(8, 900, 128), 23.4),
        (Mcs(6, 100, 40, "polar"), 9.5),
        (Mcs(4, 64, 16, "none"), 15),
        (nr.mcs(1, 20, 48, layers=5), 12.3),
    ],
)
def test_two_chase_transmissions_are_one_with_half_the_noise(mcs, snr_db):
    """Block for block: the mean of two receptions is one reception at 3.01 dB more."""
    chain, rng = modem(mcs, "fast"), np.random.default_rng(0)
    payload, scrambling = random_bits(rng, 200, mcs.info_bits), random_bits(rng, 200, mcs.coded_bits)
    (first, variance), (second, _) = (noisy(rng, chain.modulate(payload, scrambling), snr_db - 3.01) for _ in range(2))
    soft = empty(chain, 200)
    chain.demodulate(first, variance, scrambling, soft=soft)
    twice = (chain.demodulate(second, variance, scrambling, soft=soft)[0] != payload).any(axis=1)
    once = (chain.demodulate((first + second) / 2, variance / 2, scrambling)[0] != payload).any(axis=1)
    assert 10 < once.sum() < 190
    assert (once != twice).sum() <= 2


@pytest.mark.parametrize(
    ("mcs", "snr_db"), [(Mcs(2, 440, 256), 2.2), (nr.mcs(2, 27, 144), 16), (Mcs(4, 9000, 2600), 7.5)]
)
def test_incremental_redundancy_wins_clearly_at_high_rates(mcs, snr_db):
    chain = modem(mcs, "fast")
    assert errors_after(chain, (0, 2), snr_db, 20) <= 1 < 10 <= errors_after(chain, (0, 0), snr_db, 20)


@pytest.mark.parametrize(("mcs", "snr_db"), [(Mcs(2, 60, 256), -11.3), (Mcs(4, 200, 200), -4.3)])
def test_incremental_redundancy_is_no_worse_at_low_rates(mcs, snr_db):
    incremental, chase = (errors_after(modem(mcs, "fast"), rvs, snr_db, 400) for rvs in ((0, 2, 3, 1), (0,) * 4))
    assert chase > 20
    assert incremental < chase + 2 * np.sqrt(chase + incremental)


@settings(max_examples=40)
@given(st.sampled_from([2, 4, 6, 8]), st.integers(16, 3000), st.floats(0, 1), st.permutations([0, 1, 2, 3, 0]))
def test_a_buffer_changes_no_first_transmission_and_all_versions_agree(order, symbols, fraction, versions):
    least, most = info_bit_range("ldpc", order, symbols)
    chain = modem(Mcs(order, round(least + fraction * (most - least)), symbols), "fast")
    _, received = transmit(chain, 10 * np.log10(2 ** ((chain.mcs.info_bits + 16) / symbols) - 1) + 1.5, 3)
    for plain, buffered in zip(
        chain.demodulate(*received), chain.demodulate(*received, 0, empty(chain, 3)), strict=True
    ):
        assert np.array_equal(plain, buffered)
    assert errors_after(chain, versions, 40, 2) == 0


def test_blocks_with_different_histories_decode_as_they_do_alone():
    chain, rng = modem(Mcs(4, 800, 256), "fast"), np.random.default_rng(0)
    payload, scrambling, soft = random_bits(rng, 9, 800), random_bits(rng, 9, 1024), empty(chain, 9)
    for rv, rows in ((0, slice(0, 4)), (3, slice(2, 7))):
        sent = chain.modulate(payload[rows], scrambling[rows], rv)
        chain.demodulate(*noisy(rng, sent, 4), scrambling[rows], rv, soft[rows])
    received, variance = noisy(rng, chain.modulate(payload, scrambling), 4)
    alone = [chain.demodulate(received[[row]], variance, scrambling[[row]], 0, soft[[row]])[0] for row in range(9)]
    assert np.array_equal(chain.demodulate(received, variance, scrambling, 0, soft)[0], np.concatenate(alone))


@pytest.mark.parametrize("mcs", [Mcs(2, 100, 100), Mcs(6, 300, 100), Mcs(4, 100, 60, "polar")])
def test_a_missed_transmission_neither_passes_nor_harms(mcs):
    chain = modem(mcs, "fast")
    (payload, (symbols, variance, scrambling)), soft = transmit(chain, 20, 3), empty(chain, 3)
    assert not chain.demodulate(symbols, np.inf, scrambling, soft=soft)[1].any()
    for received in (symbols, symbols * np.nan):
        decoded, passed = chain.demodulate(received, variance, scrambling, soft=soft)
        assert passed.all()
        assert np.array_equal(decoded, payload)


def test_sionnas_kernels_send_and_combine_the_same_versions():
    mcs = nr.mcs(1, 9, 40)
    fast, sionna = modem(mcs, "fast"), modem(mcs, "sionna", xla=False)
    payload, scrambling = random_bits(np.random.default_rng(0), 2, mcs.info_bits), nr.scrambling(mcs)
    for rv in fast.versions:
        np.testing.assert_allclose(*(each.modulate(payload, scrambling, rv) for each in (fast, sionna)), atol=1e-6)
    assert errors_after(sionna, (0, 3), 3.5, 32) < errors_after(sionna, (0,), 3.5, 32) - 8


def test_misuse_of_a_buffer_is_refused():
    chain = modem(Mcs(4, 100, 64), "fast")
    (_, (symbols, variance, scrambling)), soft = transmit(chain, 0, 2), empty(chain, 2)
    chain.demodulate(symbols, variance, scrambling, soft=soft)
    with pytest.raises(ValueError, match="keep its scrambling"):
        chain.demodulate(symbols, variance, 1 - scrambling, soft=soft)
    with pytest.raises(ValueError, match="float32"):
        chain.demodulate(symbols, variance, scrambling, soft=soft.astype(float))
    with pytest.raises(ValueError, match="redundancy versions"):
        modem(Mcs(2, 20, 32, "polar"), "fast").modulate(np.zeros((1, 20)), np.zeros((1, 64)), rv=2)
