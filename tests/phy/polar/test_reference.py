import numpy as np
import pytest

from simlink.phy import Mcs, backend, polar

# Both CRCs; repeated once and many times, punctured by little and by much, shortened; the limits of each rule.
SIZES = [(12, 18), (19, 25), (12, 1088), (20, 31), (24, 72), (30, 73), (38, 112), (39, 112), (60, 200), (100, 300)]
SIZES += [(128, 256), (265, 632), (400, 576), (700, 900), (1013, 1088)]


@pytest.mark.parametrize(("k", "n"), SIZES)
def test_with_sionnas_puncturing_the_encoder_is_sionnas_bit_for_bit(k, n):
    backend.load()
    from sionna.phy.fec.polar import Polar5GEncoder

    payload = np.random.default_rng(n).integers(0, 2, (8, k), np.uint8)
    expected = Polar5GEncoder(k=k, n=n)(payload.astype(np.float32)).numpy()
    assert np.array_equal(polar.PolarCode(k, n, sionna_puncturing=True).encode(payload), expected)


@pytest.mark.parametrize(("k", "symbols", "snr_db"), [(14, 300, -12), (24, 50, -1), (40, 30, 4.5)])
def test_both_kernels_send_the_same_and_lose_the_same_blocks(k, symbols, snr_db, capfd):
    mcs = Mcs(2, k, symbols, "polar")
    fast, sionna = polar.codec(mcs, "fast"), polar.codec(mcs, "sionna")
    rng = np.random.default_rng(0)
    payload = rng.integers(0, 2, (150, k), np.uint8)
    coded = fast.encode(payload)
    assert np.array_equal(sionna.encode(payload), coded)

    snr = 10 ** (snr_db / 10)
    llr = (2 * snr * (2.0 * coded - 1) + 2 * snr**0.5 * rng.standard_normal(coded.shape)).astype(np.float32)
    (ours, ours_passed), (theirs, theirs_passed) = fast.decode(llr), sionna.decode(llr)
    lost = (ours != payload).any(axis=1)
    assert 3 < lost.sum() < 75
    assert (lost != (theirs != payload).any(axis=1)).sum() <= 3
    assert (ours_passed != theirs_passed).sum() <= 4
    assert capfd.readouterr().out == ""


def test_sionnas_kernels_send_the_standards_code_where_its_own_encoder_does_not():
    payload = np.random.default_rng(0).integers(0, 2, (4, 266), np.uint8)
    standard, sionnas = (Mcs(2, 266, 320, "polar", sionna_puncturing=switch) for switch in (False, True))
    coded = polar.codec(standard, "fast").encode(payload)
    assert np.array_equal(polar.codec(standard, "sionna").encode(payload), coded)
    assert not np.array_equal(polar.codec(sionnas, "fast").encode(payload), coded)
