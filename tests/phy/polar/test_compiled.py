import itertools
import json
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlink.errors import ScenarioError
from simlink.phy.polar import PolarCode
from simlink.phy.polar.construction import largest_payload


def over_qpsk(code, snr_db, blocks, seed=0):
    rng = np.random.default_rng(seed)
    payload = rng.integers(0, 2, (blocks, code.k), np.uint8)
    snr = 10 ** (snr_db / 10)
    noise = rng.standard_normal((blocks, code.n), np.float32)
    return payload, 2 * snr * (2 * code.encode(payload).astype(np.float32) - 1) + 2 * snr**0.5 * noise


def block_errors(code, snr_db, blocks):
    payload, llr = over_qpsk(code, snr_db, blocks)
    return (code.decode(llr)[0] != payload).any(axis=1).sum()


@given(st.integers(18, 1088), st.floats(0, 1))
def test_a_clean_word_of_any_size_decodes(n, share):
    code = PolarCode(12 + round(share * (largest_payload(n) - 12)), n)
    payload, llr = over_qpsk(code, 25, 3)
    decoded, passed = code.decode(llr)
    assert passed.all()
    assert np.array_equal(decoded, payload)


def test_the_list_does_nearly_as_well_as_trying_every_codeword():
    code = PolarCode(12, 40, list_size=32)
    messages = np.array(list(itertools.product((0, 1), repeat=12)), np.uint8)
    payload, llr = over_qpsk(code, -1, 2000)
    likeliest = messages[(llr @ code.encode(messages).T.astype(np.float32)).argmax(axis=1)]
    unavoidable = (likeliest != payload).any(axis=1).sum()
    assert 50 < unavoidable <= block_errors(code, -1, 2000) < 1.15 * unavoidable


def test_a_longer_list_makes_fewer_errors():
    single, eight, many = (block_errors(PolarCode(64, 128, size), 2, 2000) for size in (1, 8, 32))
    assert single > 2 * eight > 2.5 * many > 0


@pytest.mark.parametrize(("k", "n"), [(24, 54), (64, 108), (40, 216), (256, 432)])
def test_the_published_curve_is_met(public, k, n):
    curves = json.loads((public / "polar_uplink_snr_at_bler1e-3_scl8.json").read_text())["curves"]
    curve = next(curve for curve in curves if curve["n"] == n)
    snr_db = curve["snr_db"][curve["k"].index(k)]
    code = PolarCode(k, n)
    assert block_errors(code, snr_db + 0.2, 20_000) <= 20
    assert block_errors(code, snr_db - 0.5, 5000) >= 5


@pytest.mark.parametrize(("k", "crc_bits"), [(19, 6), (20, 11)])
def test_noise_passes_the_crc_as_often_as_eight_guesses_would(k, crc_bits):
    noise = np.random.default_rng(1).standard_normal((20_000, 64))
    expected = 1 - (1 - 2.0**-crc_bits) ** 8
    assert PolarCode(k, 64).decode(noise)[1].mean() == pytest.approx(expected, rel=0.3)


def test_neither_batch_nor_thread_changes_a_result():
    code = PolarCode(100, 250)
    _, llr = over_qpsk(code, 0, 60)
    payload, passed = code.decode(llr)
    with ThreadPoolExecutor(3) as pool:
        parts = list(pool.map(code.decode, np.split(llr, [0, 1, 8, 40])))
    assert 0 < passed.sum() < 60
    assert np.array_equal(np.concatenate([part[0] for part in parts]), payload)
    assert np.array_equal(np.concatenate([part[1] for part in parts]), passed)


def test_infinite_llrs_are_certain_and_nan_is_an_erasure():
    code = PolarCode(60, 120)
    payload, llr = over_qpsk(code, 30, 5)
    llr *= np.inf
    llr[:, ::11] = np.nan
    assert np.array_equal(code.decode(llr)[0], payload)


@pytest.mark.parametrize("sizes", [(11, 64), (1014, 1088), (100, 1089), (20, 30), (12, 17), (20, 64, 3)])
def test_an_impossible_code_is_refused(sizes):
    with pytest.raises(ScenarioError, match=r"no 5G uplink polar code|list_size"):
        PolarCode(*sizes)


def test_a_wrong_shape_is_refused():
    with pytest.raises(ScenarioError, match=r"\[blocks, 64\]"):
        PolarCode(20, 64).decode(np.zeros((2, 63)))
    with pytest.raises(ScenarioError, match=r"\[blocks, 20\]"):
        PolarCode(20, 64).encode(np.zeros(20))
