import csv

import numpy as np
import pytest
from scipy.stats import binomtest, sem, t

import precoders as pc
import simlink
from simlink.report.statistics import clopper_pearson, error_rate_interval, throughput_over_drops
from tests.runs import AWGN, MRT, RAYLEIGH, RSMA, SDMA, run, scenario

QPSK = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}}


@pytest.mark.parametrize("errors", [0, 1, 37, 100])
def test_clopper_pearson(errors):
    assert clopper_pearson(errors, 100) == pytest.approx(tuple(binomtest(errors, 100).proportion_ci()))


def test_intervals_over_drops_cover_when_errors_come_in_bursts():
    rng, covered, naive = np.random.default_rng(0), 0, 0
    for _ in range(400):
        errors, blocks = rng.binomial(50, rng.beta(0.3, 2.7, size=60)), np.full(60, 50)
        low, high = error_rate_interval(errors, blocks, independent=False)
        covered += low <= 0.1 <= high
        low, high = error_rate_interval(errors, blocks, independent=True)
        naive += low <= 0.1 <= high
    assert covered >= 0.92 * 400 > 1.5 * naive


@pytest.mark.parametrize("outage", [0.003, 0.01, 0.03, 0.3])
def test_throughput_intervals_cover_when_a_few_drops_lose_everything(outage):
    offered, arrived = np.full(100, 2.0), np.random.default_rng(0).random((400, 100)) > outage
    low, high = np.array([throughput_over_drops(offered * each, offered, 2000, adaptive=False) for each in arrived]).T
    assert np.mean((low <= 2 * (1 - outage)) & (2 * (1 - outage) <= high)) >= 0.94


def test_a_fixed_mcs_that_never_failed_counts_each_drop_once():
    (row,) = run(scenario(MRT, channel=RAYLEIGH | {"users": 1}, drops=20, snr_db=40, link=QPSK)).rows
    assert (row["throughput_low"], row["throughput_high"]) == pytest.approx((0.025 ** (1 / 20), 1))
    assert row["bler"] == row["bler_high"] == pytest.approx(1 - 0.025 ** (1 / 20))


def test_users_with_their_own_noise_are_trials_of_their_own():
    design = {"name": "all", "problem": "multicast", "groups": 1, "sinr_target": 100}
    (row,) = run({"channel": AWGN | {"users": 30}, "design": [design], "link": QPSK | {"blocks": 10}}).rows
    assert (row["throughput_low"], row["throughput_high"]) == pytest.approx((30 * 0.025 ** (1 / 300), 30))


def test_a_fixed_channel_gets_clopper_pearson_and_no_errors_is_a_limit():
    table = scenario(MRT, channel=AWGN, drops=2, sweep={"snr_db": [1, 10]}, link=QPSK | {"blocks": 100})
    noisy, clean = run(table).rows
    low, high = binomtest(noisy["block_errors"], 200).proportion_ci()
    assert (noisy["throughput_low"], noisy["throughput_high"]) == pytest.approx((1 - high, 1 - low))
    assert (noisy["bler"], noisy["bler_is_limit"]) == (noisy["block_errors"] / 200, False)
    assert (clean["block_errors"], clean["bler_is_limit"]) == (0, True)
    assert clean["bler"] == pytest.approx(1 - 0.025 ** (1 / 200))


def test_over_fading_the_drop_is_the_sample_and_infeasible_drops_stay_in(tmp_path):
    (row,) = run(scenario(SDMA | {"rate_floor": 2}, drops=30, snr_db=10), tmp_path / "out").rows
    with simlink.open_results(tmp_path / "out") as results:
        (case,) = results.cases
        each = (case["bits"] - case["lost_bits"]).sum(axis=(1, 2)) / (20 * 512)
    assert 3 < row["infeasible_drops"] == np.count_nonzero(each == 0) < 27
    assert row["measured_throughput"] == pytest.approx(each.mean())
    assert row["objective_value"] == pytest.approx(row["optimized_rate"])
    assert (row["throughput_low"], row["throughput_high"]) == pytest.approx(
        t.interval(0.95, 29, each.mean(), sem(each))
    )


def test_without_errors_over_fading_the_limit_counts_drops_wherever_an_outage_is_possible():
    careful = {"target_bler": 1e-4}
    designs = MRT | {"link": careful}, MRT | {"name": "fixed", "link": QPSK}
    table = scenario(*designs, channel={"model": "rayleigh", "tx_antennas": 4}, drops=10)
    adaptive, fixed = run(table).rows
    unsure, _ = run(table | {"csi": {"error_variance": 0.01}}).rows
    assert adaptive["bler"] == pytest.approx(1 - 0.025 ** (1 / 200))
    assert fixed["bler"] == unsure["bler"] == adaptive["bler_high"] == pytest.approx(1 - 0.025 ** (1 / 10))


def test_designs_are_held_against_a_certificate_of_the_same_problem_only():
    designs = (
        SDMA | {"name": "best", "method": "global"},
        SDMA | {"name": "zf", "method": "zf", "weights": [1, 1]},
        RSMA,
    )
    best, zf, other = run(scenario(*designs, link={"blocks": 1})).rows
    assert zf["gap_to_optimum"] == pytest.approx(best["optimized_rate"] - zf["optimized_rate"])
    assert 0 == best["gap_to_optimum"] <= best["gap_to_bound"] <= 0.01
    assert "gap_to_optimum" not in other


def gives_up_on_weak_channels(problem):
    return pc.solve(problem) if abs(problem.h[0, 0]) > 0.8 else pc.Solution(None, pc.Status.FAILED)


def test_giving_up_on_the_hard_drops_does_not_close_the_gap_to_the_bound():
    least_power = {"name": "bound", "problem": "multicast", "groups": 1}
    lazy = least_power | {"name": "lazy", "method": f"{__name__}:gives_up_on_weak_channels"}
    _, row = run(scenario(least_power | {"bound": True}, lazy, drops=8, link={"blocks": 1})).rows
    assert 0 < row["failed_drops"] < 8
    assert row["gap_to_bound"] == np.inf


def test_the_csv_keeps_text_as_text(tmp_path):
    name = '=1+1, "süd"'
    run(scenario(MRT | {"name": name}, sweep={"snr_db": [-5], "blocks": [3], "weights": [[1, 2]]}), tmp_path / "out")
    with (tmp_path / "out" / "results.csv").open(encoding="utf-8") as file:
        (row,) = csv.DictReader(file)
    assert (row["design"], row["snr_db"], row["link.blocks"], row["weights"]) == (f"'{name}", "-5", "3", "[1, 2]")
