import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from simlink.errors import ScenarioError
from simlink.link.calibration.waterfall import Trial
from simlink.link.effective_sinr import effective_sinr
from simlink.link.mcs_table import mcs_table
from simlink.phy import Mcs, check_mcs, modem

CODES = ["ldpc", "polar"]


def bler(mcs, sinrs, blocks):
    trial = Trial(modem(mcs, "fast"), np.random.default_rng(0), sinrs)
    return trial.errors(10 * np.log10(effective_sinr(mcs.bits_per_symbol, sinrs)), blocks) / blocks


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize(("symbols", "target"), [(16, 0.5), (100, 1e-6), (512, 0.01), (70_001, 0.1)])
def test_steps_are_valid_rising_and_below_capacity(code, symbols, target):
    steps = mcs_table(code, symbols, target, "fast")
    rates = np.array([mcs.efficiency for mcs in steps.steps])
    for mcs in steps.steps:
        check_mcs(mcs)
    assert (np.diff(rates) > 0).all()
    assert (np.diff(steps.thresholds) > 0).all()
    assert (rates < np.log2(1 + np.array(steps.thresholds))).all()
    assert len(rates) < 300


@pytest.mark.parametrize("code", CODES)
def test_steps_are_fine_and_span_the_range(code):
    steps = mcs_table(code, 512, 0.01, "fast")
    rates = np.array([mcs.efficiency for mcs in steps.steps])
    assert rates[0] <= 0.1
    assert steps.rate_cap == rates[-1] > 7.5
    assert np.average(np.diff(rates) / 2, weights=np.diff(np.log(steps.thresholds))) < 0.03


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize(("symbols", "sinr_db"), [(40, 12), (200, -5), (300, 4), (512, 17), (1500, 21)])
def test_a_threshold_is_safe_and_tight(code, symbols, sinr_db):
    steps = mcs_table(code, symbols, 0.05, "fast")
    mcs = steps.choose([[10 ** (sinr_db / 10)]])
    assert 0.005 < bler(mcs, [steps.threshold(mcs)], 1200) < 0.075


@pytest.mark.parametrize("code", CODES)
@pytest.mark.parametrize("sinrs", [[300, 10], [0.5, 40], 20 * np.random.default_rng(1).exponential(size=32)])
def test_uneven_resources_are_used_safely(code, sinrs):
    steps = mcs_table(code, 512, 0.05, "fast")
    mcs = steps.choose([sinrs])
    assert mcs.efficiency > steps.choose([[min(sinrs)]]).efficiency + 0.5
    assert mcs.efficiency > 0.6 * np.log2(1 + np.array(sinrs)).mean()
    assert bler(mcs, sinrs, 600) < 0.075


def test_a_code_with_a_high_error_floor_is_given_room():
    mcs = Mcs(8, 8256, 1328)
    assert bler(mcs, [mcs_table("ldpc", 1328, 4e-4, "fast").threshold(mcs)], 4000) <= 1e-3


def test_the_choice_changes_exactly_at_a_threshold():
    steps = mcs_table("ldpc", 512, 0.01, "fast")
    assert steps.choose([[0]]) is steps.choose([[0.999 * steps.lowest_sinr]]) is steps.choose([[0, 1e-3]]) is None
    assert steps.choose([[np.inf]]) == steps.choose([[1e9, np.inf]]) == steps.steps[-1]
    assert steps.choose([[steps.thresholds[50]], [1e4]]) == steps.steps[50]
    assert steps.choose([[0.9999 * steps.thresholds[50]]]) == steps.steps[49]


@given(st.lists(st.floats(1, 1e4), min_size=4, max_size=4))
def test_a_further_decoder_never_raises_the_payload(values):
    steps = mcs_table("ldpc", 512, 0.01, "fast")
    sinrs = np.reshape(values, (2, 2))
    weakest, both, one = (steps.choose(rows).info_bits for rows in ([[sinrs.min()]], sinrs, sinrs[:1]))
    assert weakest <= both <= one


def test_a_stricter_target_or_sionnas_decoder_needs_more():
    mcs = Mcs(4, 1000, 512)
    needs = [mcs_table("ldpc", 512, target, "fast").threshold(mcs) for target in (0.5, 0.1, 0.01, 1e-4, 1e-6)]
    assert needs == sorted(set(needs))
    assert 0.1 < 10 * np.log10(mcs_table("ldpc", 512, 0.01, "sionna").threshold(mcs) / needs[2]) < 0.5


def test_a_promised_rate_is_kept_to_the_bit():
    steps = mcs_table("ldpc", 512, 0.01, "fast")
    assert steps.at_rate(0.5) == Mcs(2, 256, 512)
    assert steps.at_rate(2.001) == Mcs(4, 1024, 512)
    assert steps.at_rate(20) == steps.at_rate(np.inf) == steps.steps[-1]
    assert steps.at_rate(0) is mcs_table("polar", 512, 0.01, "fast").at_rate(0.02) is None


def test_the_fitted_gap_follows_the_ladder():
    steps = mcs_table("ldpc", 512, 0.01, "fast")
    for sinr in np.geomspace(steps.lowest_sinr, 1e4, 30):
        fitted = min(np.log2(1 + sinr / steps.snr_gap), steps.rate_cap)
        assert steps.choose([[sinr]]).efficiency == pytest.approx(fitted, abs=0.3)


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (("none", 512, 0.01, "fast"), "fix the mcs"),
        (("ldpc", 512, 1e-7, "fast"), "calibrated from"),
        (("ldpc", 512, float("nan"), "fast"), "calibrated from"),
        (("ldpc", 512, 0.01, "quick"), "kernels"),
        (("polar", 2, 0.01, "fast"), "use more symbols"),
        (("ldpc", 10**9, 0.01, "fast"), "a block has"),
    ],
)
def test_an_impossible_ladder_is_refused(arguments, cause):
    with pytest.raises(ScenarioError, match=cause):
        mcs_table(*arguments)


@pytest.mark.parametrize("sinrs", [[1.0], [[]], [[np.nan]], [[3, -1]]])
def test_bad_sinrs_are_refused(sinrs):
    with pytest.raises(ScenarioError, match="sinrs must"):
        mcs_table("ldpc", 512, 0.01, "fast").choose(sinrs)
