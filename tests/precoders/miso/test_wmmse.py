import json
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.miso.local import polish
from tests.cases import rayleigh, solver_cases

ACCESS = ["sdma", "noma", "rsma"]
LINK = {"snr_gap": 1.8, "rate_cap": 7.4}
AWKWARD = {
    "silent": np.zeros((2, 2)),
    "one zero channel": [[1, 1j], [0, 0]],
    "parallel": [[1, 1j], [2, 2j]],
    "orthogonal": np.eye(2),
    "one user": [[1, 2]],
    "one antenna": [[1], [0.5], [2]],
    "overloaded": rayleigh(0, 6, 2),
}
seeds = st.integers(0, 10_000)


@pytest.mark.parametrize("case", solver_cases("miso_downlink"), ids=lambda case: case["id"])
def test_reference_optima(case):
    solution = pc.solve(pc.MisoDownlink(case["h"], **case["arguments"]))
    assert (solution.method, solution.status) == ("wmmse", "converged")
    assert case["optimum_at_least"] - 1e-3 <= solution.value <= case["optimum_at_most"]
    assert solution.history[-1].value == pytest.approx(solution.value, rel=1e-5)


def test_published_rsma_sum_rates(public):
    data = json.loads((public / "rsma_sum_rate_2x2.json").read_text())
    channels = np.array(data["H"]["re"]) + 1j * np.array(data["H"]["im"])
    values = [pc.solve(pc.MisoDownlink(h.conj().T, power=100, access="rsma")).value for h in channels]
    assert (values >= np.ravel(data["sum_rate"]) - 0.002).all()


@pytest.mark.parametrize("snr_db", [-20, 10, 50])
def test_orthogonal_users_get_water_filling_or_equal_rates(snr_db):
    power, gains = 10 ** (snr_db / 10), np.array([1, 0.25])
    problem = pc.MisoDownlink(np.diag(np.sqrt(gains)), power=power)
    level = min(power + 1, (power + 5) / 2)
    assert pc.solve(problem).value == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum(), rel=1e-5)
    assert pc.solve(replace(problem, objective="min_rate")).value == pytest.approx(np.log2(1 + power / 5), rel=1e-5)


@pytest.mark.parametrize("access", ["noma", "rsma"])
def test_the_degraded_broadcast_channel_reaches_capacity(access):
    # The weak user's floor of 2 bit takes a power of 75.75, and the strong user gets the rest.
    solution = pc.solve(pc.MisoDownlink([[2], [1]], power=100, access=access, rate_floor=[0, 2]))
    assert solution.value == pytest.approx(2 + np.log2(1 + 4 * 24.25), abs=1e-4)


@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@given(seed=seeds, snr_db=st.integers(0, 40), floor=st.sampled_from([0, 0.5]), link=st.sampled_from([{}, LINK]))
def test_rsma_is_never_below_sdma_or_two_user_noma(objective, seed, snr_db, floor, link):
    problem = pc.MisoDownlink(rayleigh(seed, 2, 2), power=10 ** (snr_db / 10), objective=objective, rate_floor=floor)
    values = [pc.solve(replace(problem, access=access, **link), "wmmse").value for access in ACCESS]
    *simpler, rsma = np.nan_to_num(values, nan=-1)
    assert rsma >= max(simpler) - 1e-9


@pytest.mark.parametrize("h", AWKWARD.values(), ids=AWKWARD)
@pytest.mark.parametrize("access", ACCESS)
@pytest.mark.filterwarnings("error")
def test_awkward_channels_never_lose_to_a_linear_precoder(h, access):
    for objective, power in zip(pc.MisoDownlink.objectives, (1e5, 100, 0.01), strict=True):
        problem = pc.MisoDownlink(h, power=power, access=access, objective=objective)
        best = pc.solve(problem).value
        assert all(best >= pc.solve(problem, method).value * (1 - 1e-4) - 1e-12 for method in ("mrt", "zf", "rzf"))


@pytest.mark.parametrize("access", ACCESS)
def test_units_do_not_matter(access):
    problem = pc.MisoDownlink(rayleigh(1, 3, 4), power=100, access=access, rate_floor=1, weights=[0, 1, 2])
    tiny = replace(problem, h=problem.h * 1e-6, noise=1e-12)
    assert pc.solve(tiny).value == pytest.approx(pc.solve(problem).value, rel=1e-5)


@given(seeds, st.sampled_from(ACCESS))
def test_floors_just_below_the_max_min_rate_are_met(seed, access):
    problem = pc.MisoDownlink(rayleigh(seed, 3, 2), power=100, access=access)
    floor = 0.995 * pc.solve(replace(problem, objective="min_rate")).value
    assert problem.user_rates(pc.solve(replace(problem, rate_floor=floor)).plan).min() >= floor - 1e-6


def test_infeasible_is_said_only_with_a_proof():
    problem = pc.MisoDownlink(np.eye(2), power=15)
    assert pc.solve(replace(problem, rate_floor=4.01)).status == "infeasible"
    assert pc.solve(replace(problem, rate_floor=3.5)).status == "infeasible"
    assert pc.solve(replace(problem, rate_floor=3.5, access="rsma")).status == "failed"


def test_acceleration_converges_where_plain_updates_crawl():
    problem = pc.MisoDownlink(rayleigh(2, 3, 3), power=1e4, weights=[1, 2, 3])
    fast, plain = (pc.solve(problem, init="svd_mrt", max_iterations=60, accelerate=flag) for flag in (True, False))
    assert (fast.status, plain.status) == ("converged", "limit")
    assert fast.value > plain.value + 0.1


def test_power_above_the_cap_goes_to_the_weak_user():
    problem = pc.MisoDownlink(np.diag([1, 0.1]), power=200, snr_gap=2, rate_cap=4)
    assert problem.user_rates(pc.solve(problem).plan) == pytest.approx([4, np.log2(1 + 1.7 / 2)], abs=2e-3)


def test_spare_power_becomes_margin_for_every_capped_stream():
    problem = pc.MisoDownlink(np.diag([1, 0.3]), power=1e4, snr_gap=2, rate_cap=4)
    assert replace(problem, rate_cap=None).user_rates(pc.solve(problem).plan).min() > 6.9


def test_rsma_gets_past_the_cap():
    problem = pc.MisoDownlink(rayleigh(3, 2, 2), power=1e5, **LINK)
    assert pc.solve(problem).value == pytest.approx(14.8)
    assert pc.solve(replace(problem, access="rsma")).value > 17


def test_a_stream_too_weak_to_code_is_switched_off():
    problem = pc.MisoDownlink(np.diag([1, np.sqrt(0.5)]), power=1.2)
    assert 0 < problem.user_rates(pc.solve(problem).plan)[1] < 0.1
    assert [stream.power for stream in pc.solve(replace(problem, rate_cap=7.4)).plan.streams] == pytest.approx([1.2, 0])


def test_the_sample_average_design_wins_on_fresh_errors():
    unsure = pc.MisoDownlink(rayleigh(4, 3, 3), power=1000, access="rsma", error_variance=0.1)
    fresh = unsure.sampled_channels(4000, seed=9)[:, :, None, None]
    designs = [unsure, replace(unsure, access="sdma"), replace(unsure, error_variance=0)]
    rsma, sdma, naive = (
        pc.user_rates(pc.solve(each, samples=128).plan, fresh, 1).mean(axis=0).sum() for each in designs
    )
    assert rsma > sdma + 0.2 > naive + 0.4


def test_floors_hold_on_the_problems_sample_whatever_the_design_sample():
    problem = pc.MisoDownlink(rayleigh(5, 2, 2) * [[1], [0.3]], power=100, rate_floor=1, error_variance=0.02)
    weakest = [problem.user_rates(pc.solve(problem, samples=8, seed=seed).plan).min() for seed in range(6)]
    assert 1 - 1e-6 <= min(weakest) < 1.001


@pytest.mark.parametrize("access", ACCESS)
def test_polish_repairs_a_plan_that_misses_its_floors(access):
    problem = pc.MisoDownlink(rayleigh(6, 2, 3), power=100, access=access, rate_floor=2)
    rough = problem.plan(0.1 * rayleigh(7, 3, problem.streams))
    polished = polish(problem, rough)
    assert problem.violation(rough) and not problem.violation(polished)
    assert polished.decoding_order == rough.decoding_order


@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@pytest.mark.parametrize("access", ACCESS)
def test_the_certified_optimum_with_floors_at_40_db(access, objective):
    problem = pc.MisoDownlink(rayleigh(2048, 2, 4), power=1e4, access=access, objective=objective, rate_floor=[0, 2.8])
    solution = pc.solve(problem, "wmmse")
    assert solution.value >= 0.995 * pc.solve(problem, "global", tol=0.003 * solution.value).bound
    assert solution.history[-1].value == pytest.approx(solution.value, rel=1e-5)


@pytest.mark.parametrize("method", ["wmmse", "sca"])
def test_sdma_floors_are_decided_at_the_edge_of_the_region(method):
    """On one antenna two users can each have the SINR `P / (P + 2)` and no more."""
    edge = np.log2(1 + 10 / 12)
    inside, outside = (pc.MisoDownlink([[1], [1]], power=10, rate_floor=edge + step) for step in (-1e-4, 1e-4))
    assert pc.solve(inside, method).status == "converged"
    assert pc.solve(outside, method).status == "infeasible"
