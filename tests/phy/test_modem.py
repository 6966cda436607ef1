import json
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.stats import fisher_exact, norm

from simlink.errors import ScenarioError
from simlink.phy import Mcs, check_mcs, crc_bits, info_bit_range, modem
from simlink.randomness import complex_normal
from tests.phy.signals import block_errors, noisy, random_bits, transmit

REFERENCE = json.loads((Path(__file__).parents[1] / "reference" / "ldpc_awgn.json").read_text())


def errors_at(point, kernels, blocks):
    mcs = Mcs(point["bits_per_symbol"], point["info_bits"], point["symbols"], crc="none")
    chain = modem(mcs, kernels, xla=blocks > 100)  # For fewer blocks, compiling takes longer than decoding.
    payload, received = transmit(chain, point["snr_db"], blocks)
    return block_errors(payload, chain.demodulate(*received)[0])


@pytest.mark.parametrize("point", [REFERENCE[0], REFERENCE[1], REFERENCE[9]])
def test_sionna_kernels_reproduce_the_reference(point):
    blocks = 256 if point["bits_per_symbol"] == 2 else 96
    errors = errors_at(point, "sionna", blocks)
    table = [[errors, blocks - errors], [point["block_errors"], point["blocks"] - point["block_errors"]]]
    assert fisher_exact(table).pvalue > 0.005


@pytest.mark.parametrize("point", REFERENCE)
def test_fast_kernels_are_no_worse_than_the_reference(point):
    assert errors_at(point, "fast", 1000) / 1000 <= point["block_errors"] / point["blocks"]


@pytest.mark.parametrize("mcs", [Mcs(6, 300, 100), Mcs(2, 30, 400), Mcs(8, 9001, 1501), Mcs(4, 64, 16, "none")])
def test_both_kernels_send_the_same_symbols(mcs):
    fast, sionna = (transmit(modem(mcs, kernels), 100, 2)[1][0] for kernels in ("fast", "sionna"))
    np.testing.assert_allclose(fast, sionna, atol=1e-6)


@settings(max_examples=60)
@given(
    st.sampled_from([2, 4, 6, 8]),
    st.integers(16, 200) | st.integers(200, 66000),
    st.sampled_from(["auto", "none"]),
    st.floats(0, 1),
)
def test_every_format_survives_a_clean_channel(order, symbols, crc, fraction):
    least, most = info_bit_range("ldpc", order, symbols, crc)
    for size in (most, round(least + fraction * (most - least))):
        chain = modem(Mcs(order, size, symbols, crc=crc), "fast")
        payload, received = transmit(chain, 45, 1)
        decoded, passed = chain.demodulate(*received)
        assert np.array_equal(decoded, payload)
        assert passed.all()


def test_repetition_gains_what_it_should():
    """Rate 1/20 is the rate 1/5 code sent four times, which is worth 6.02 dB."""
    errors = []
    for symbols, snr_db in ((500, -3.7), (2000, -9.72)):
        chain = modem(Mcs(2, 200, symbols, crc="none"), "fast")
        payload, received = transmit(chain, snr_db, 1500)
        errors.append(block_errors(payload, chain.demodulate(*received)[0]))
    assert errors[0] > 100
    assert abs(errors[0] - errors[1]) < 3.5 * np.sqrt(sum(errors))


@pytest.mark.parametrize(
    ("mcs", "snr_db"),
    [(Mcs(2, 200, 256), 0.3), (Mcs(2, 9000, 9000), 0.85), (Mcs(2, 9000, 9000, crc="none"), 0.85)],
)
def test_the_crc_tells_right_from_wrong(mcs, snr_db):
    chain = modem(mcs, "fast")
    payload, received = transmit(chain, snr_db, 100)
    decoded, passed = chain.demodulate(*received)
    assert 0 < passed.sum() < 100
    assert block_errors(payload[passed], decoded[passed]) == 0
    assert passed.sum() >= 97 - block_errors(payload, decoded)


@pytest.mark.parametrize(
    ("mcs", "kernels"),
    [(Mcs(2, 512, 512, crc="none"), "sionna"), (Mcs(2, 496, 512), "sionna")]
    + [(mcs, "fast") for mcs in (Mcs(2, 512, 512, crc="none"), Mcs(8, 496, 512), Mcs(4, 9000, 4000))],
)
@pytest.mark.parametrize("variance", [np.inf, 1e30, 1e6, 1, 0])
def test_noise_alone_never_passes(mcs, kernels, variance):
    rng = np.random.default_rng(1)
    noise = complex_normal(rng, (4, mcs.symbols)).astype(np.complex64)
    assert not modem(mcs, kernels).demodulate(noise, variance, random_bits(rng, 4, mcs.coded_bits))[1].any()


@pytest.mark.parametrize("kernels", ["fast", "sionna"])
def test_results_do_not_depend_on_batches_or_threads(kernels):
    chain = modem(Mcs(2, 512, 512, crc="none"), kernels)
    _, (symbols, variance, scrambling) = transmit(chain, 0.8, 40)
    whole = chain.demodulate(symbols, variance, scrambling)
    with ThreadPoolExecutor(3) as pool:
        parts = [slice(0, 1), slice(1, 1), slice(1, 8), slice(8, 40)]
        pieces = list(pool.map(lambda part: chain.demodulate(symbols[part], variance, scrambling[part]), parts))
    for expected, found in zip(whole, zip(*pieces, strict=True), strict=True):
        assert np.array_equal(expected, np.concatenate(found))


def gray_qam_ber(order, tail):
    """Cho and Yoon's sum, where `tail(c)` is the mean of Q(sqrt(c * SNR))."""
    side, total = 2 ** (order // 2), 0.0
    for bit in range(order // 2):
        for step in range(side - side // 2 ** (bit + 1)):
            share = step * 2**bit / side
            weight = (-1) ** int(share) * (2**bit - int(share + 0.5))
            total += weight * tail(3 * (2 * step + 1) ** 2 / (side**2 - 1))
    return 4 * total / (side * order)


@pytest.mark.parametrize("fading", [False, True])
@pytest.mark.parametrize(
    ("kernels", "order", "snr_db"),
    [("fast", 2, 6), ("fast", 4, 13), ("fast", 6, 19), ("fast", 8, 25), ("sionna", 2, 6), ("sionna", 4, 13)],
)
def test_uncoded_ber_matches_the_closed_form(kernels, fading, order, snr_db):
    rng, snr = np.random.default_rng(order), 10 ** (snr_db / 10)
    chain = modem(Mcs(order, 1000 * order, 1000, "none"), kernels)
    payload, scrambling = random_bits(rng, 2, 100, 1000 * order)
    gain = complex_normal(rng, (100, 1000)) if fading else 1
    received, variance = noisy(rng, gain * chain.modulate(payload, scrambling), snr_db)
    decoded, _ = chain.demodulate(received / gain, variance / np.abs(gain) ** 2, scrambling)
    if fading:
        expected = gray_qam_ber(order, lambda c: (1 - np.sqrt(c * snr / (2 + c * snr))) / 2)
    else:
        expected = gray_qam_ber(order, lambda c: norm.sf(np.sqrt(c * snr)))
    assert np.mean(decoded != payload) == pytest.approx(expected, rel=0.04)


def test_polar_runs_through_the_same_chain():
    mcs = Mcs(4, 60, 32, "polar")
    payload, received = transmit(modem(mcs, "fast"), 15, 10)
    assert np.array_equal(modem(mcs, "fast").demodulate(*received)[0], payload)
    assert not modem(mcs, "fast").demodulate(received[0], np.inf, received[2])[1].any()
    assert crc_bits(mcs) == 11


@pytest.mark.parametrize(
    ("mcs", "message"),
    [
        (Mcs(2, 1024, 512), "too high.*1 to 956"),
        (Mcs(2, 5, 512, crc="none"), "too short.*12 to 972"),
        (Mcs(3, 100, 512), "one of 1, 2, 4, 6, 8"),
        (Mcs(2, 1, 4), "no ldpc code fits"),
        (Mcs(2, 100, 512, "none"), "info_bits = 1024"),
        (Mcs(2, 100, 512, "turbo"), "code is 'turbo'"),
        (Mcs(2, 100, 10**9), "symbols"),
    ],
)
def test_impossible_formats_say_what_is_possible(mcs, message):
    with pytest.raises(ScenarioError, match=message):
        check_mcs(mcs)


def test_wrong_arrays_are_refused():
    chain = modem(Mcs(2, 20, 32), "fast")
    with pytest.raises(ValueError, match="scrambling has shape"):
        chain.modulate(np.zeros((2, 20)), np.zeros((1, 64)))
    with pytest.raises(ValueError, match="zeros and ones"):
        chain.modulate(np.full((2, 20), 2), np.zeros((2, 64)))


@pytest.mark.parametrize(("kernels", "loaded"), [("fast", False), ("sionna", True)])
def test_sionna_loads_only_when_asked_and_silently(kernels, loaded):
    script = f"""
import sys, numpy as np
from simlink.phy import Mcs, modem
chain, scrambling = modem(Mcs(2, 44, 32, crc="none"), "{kernels}"), np.zeros((1, 64))
assert chain.demodulate(chain.modulate(np.ones((1, 44)), scrambling), 0.01, scrambling)[0].all()
print(any(name in sys.modules for name in ("tensorflow", "torch")))
"""
    result = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, check=False)
    assert (result.stdout, result.stderr) == (f"{loaded}\n", "")
