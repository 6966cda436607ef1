"""The local methods, against reference values, closed forms, the other families and invariants."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.optimize import brentq

import precoders as pc
from tests.cases import rayleigh, solver_cases
from tests.precoders.downlink.cases import REFERENCE, mixed

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("name", REFERENCE)
def test_the_default_reaches_the_best_known_value(name):
    problem, expected = REFERENCE[name]
    solution = pc.solve(problem)
    assert solution.status == "converged"
    assert 0.998 * expected["best_known"] <= solution.value <= expected.get("optimum_at_most", np.inf) + 1e-4
    assert len(solution.plans) == problem.subbands
    assert solution.plans[0] is solution.plan
    assert problem.value(solution.plans) == solution.value


@pytest.mark.parametrize("case", solver_cases("miso_downlink")[::3], ids=lambda case: case["id"])
def test_the_ascent_reaches_the_certified_optima_of_the_miso_family(case):
    value = pc.solve(pc.Downlink(case["h"], **case["arguments"]), "ascent").value
    assert 0.995 * case["optimum_at_least"] <= value <= case["optimum_at_most"] + 1e-4


def test_one_user_under_antenna_limits_gets_every_antenna_in_phase():
    h, limits = rayleigh(3, 1, 5), np.array([1, 2, 0.5, 4, 1.0])
    solution = pc.solve(pc.Downlink(h, antenna_power=limits))
    assert solution.value == pytest.approx(np.log2(1 + (np.abs(h[0]) @ np.sqrt(limits)) ** 2), rel=1e-4)


@pytest.mark.parametrize("name", ["antenna-03", "sites-04"])
def test_one_start_takes_fewer_steps_and_keeps_a_good_previous_plan(name):
    problem, expected = REFERENCE[name]
    searched = pc.solve(problem, starts=32)  # With fewer, an easy problem's search ends after a few of them.
    single, warm = (pc.solve(problem, "ascent", init="rzf", previous=plan) for plan in (None, searched.plan))
    assert single.iterations < searched.iterations / 3
    assert pc.solve(replace(problem, access="sdma"), "rzf").value < single.value <= expected["optimum_at_most"]
    assert warm.value == pytest.approx(searched.value, rel=1e-4)


@pytest.mark.parametrize("access", ["sdma", "rsma"])
@pytest.mark.parametrize("correlation", [0, 0.95])
def test_ending_the_search_early_loses_nothing_against_many_more_starts(access, correlation):
    mixing = np.linalg.cholesky(correlation ** np.abs(np.subtract.outer(range(8), range(8))))
    for seed in range(3):
        problem = pc.Downlink(rayleigh(seed, 4, 8) @ mixing.T, antenna_power=12.5, access=access)
        quick, thorough = pc.solve(problem), pc.solve(problem, starts=48)
        assert quick.value >= 0.998 * thorough.value
        assert quick.iterations < thorough.iterations / 2


def test_power_is_poured_over_subbands_and_eigenmodes():
    h = rayleigh(4, 5, 1, 2, 3) * np.array([1, 1, 0.05, 2, 0.5])[:, None, None, None]
    gains = np.linalg.svd(h[:, 0], compute_uv=False) ** 2
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() / 5 - 0.8, 0, 1e4)
    problem = pc.Downlink(h, power=0.8)
    solution = pc.solve(problem)
    assert solution.value == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum() / 5, rel=1e-4)
    assert solution.plans[2].power == 0
    assert pc.dirty_paper_bound(problem) == pytest.approx(solution.value, rel=1e-4)


def test_a_surface_puts_every_path_in_phase():
    direct, inward, outward = rayleigh(1, 1, 1), rayleigh(2, 6, 1), rayleigh(3, 1, 1, 6)
    amplitude = abs(direct[0, 0]) + np.abs(inward[:, 0] * outward[0, 0]).sum()
    solution = pc.solve(pc.Downlink(direct, power=2, ris=pc.Ris(inward, outward)), "ascent")
    assert solution.value == pytest.approx(np.log2(1 + 2 * amplitude**2), rel=1e-4)


def test_one_bit_phases_match_trying_them_all():
    direct, inward, outward = rayleigh(1, 1, 1), rayleigh(2, 6, 1), rayleigh(3, 1, 1, 6)
    signs = 1 - 2 * (np.arange(64)[:, None] >> np.arange(6) & 1)
    best = np.abs(direct[0, 0] + signs @ (inward[:, 0] * outward[0, 0])).max()
    solution = pc.solve(pc.Downlink(direct, power=2, ris=pc.Ris(inward, outward, phase_bits=1)), "ascent")
    assert solution.value == pytest.approx(np.log2(1 + 2 * best**2), rel=1e-4)


def test_least_power_meets_the_floors_of_orthogonal_users_exactly():
    solution = pc.solve(pc.Downlink(np.diag([1, 2, 0.1]), objective="power", rate_floor=[1, 4, 9e-7]))
    assert solution.value == pytest.approx(1 + 15 / 4 + 100 * (2**9e-7 - 1), rel=1e-3)


@pytest.mark.parametrize("method", ["auto", "ascent"])
def test_least_power_for_large_groups_is_that_of_the_multicast_family(method):
    h, groups = rayleigh(4, 30, 100), np.repeat(range(3), 10)
    solution = pc.solve(pc.Downlink(h, groups=groups, rate_floor=2, objective="power"), method)
    assert solution.status == "converged"
    assert solution.value == pytest.approx(pc.solve(pc.Multicast(h, groups=groups, sinr_target=3)).value, rel=0.01)


def test_proportional_fairness_matches_a_search_over_powers():
    shares = np.linspace(0, 1, 20001)
    best = (np.log2(1 + 10 * shares) ** 0.25 * np.log2(1 + 0.9 * (1 - shares)) ** 0.75).max()
    problem = pc.Downlink(np.diag([1, 0.3]), power=10, objective="proportional_fair", weights=[1, 3])
    assert pc.solve(problem).value == pytest.approx(best, rel=1e-4)


def test_balanced_layers_have_equal_sinrs_and_the_least_mean_error():
    gains = np.array([4.0, 1.0])
    problem = pc.Downlink(np.diag(np.sqrt(gains))[None], power=100, objective="balanced_rate")
    solution = pc.solve(problem)
    error = (gains**-0.5).sum() ** 2 / (100 + (1 / gains).sum()) / 2
    assert solution.value == pytest.approx(-2 * np.log2(error), rel=1e-4)
    assert pc.sinrs(solution.plan, problem.channel(solution.plan), 1)[0, 0] == pytest.approx(1 / error - 1, rel=1e-3)


def test_at_low_snr_balancing_drops_the_weak_layer():
    problem = pc.Downlink(np.diag([2, 0.1])[None], power=1, objective="balanced_rate")
    assert pc.solve(problem).value == pytest.approx(np.log2(5), rel=1e-4)


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "proportional_fair"])
def test_time_sharing_has_its_closed_form(objective):
    h = rayleigh(7, 3, 2)
    alone = np.log2(1 + 10 * np.linalg.norm(h, axis=1) ** 2)
    expected = {
        "sum_rate": alone.max(),
        "min_rate": 1 / (1 / alone).sum(),
        "proportional_fair": alone.prod() ** (1 / 3) / 3,
    }
    solution = pc.solve(pc.Downlink(h, power=10, access="oma", objective=objective))
    assert solution.value == pytest.approx(expected[objective], rel=1e-5)
    assert solution.plan.airtime.sum() == pytest.approx(1)


@pytest.mark.parametrize("tx", [3, 12])
def test_sensing_agrees_with_the_isac_family(tx):
    h, arguments = rayleigh(2, 3, tx), {"power": 100, "crb_limit": tx**2 / 50}
    nats = pc.solve(pc.Isac(h, **arguments)).value
    assert pc.solve(pc.Downlink(h, **arguments)).value == pytest.approx(nats / np.log(2), rel=2e-3)


def test_the_least_possible_crb_is_reached_and_less_is_infeasible():
    problem = pc.Downlink(rayleigh(2, 2, 3), antenna_power=[1, 2, 4], crb_limit=1.75)
    assert pc.solve(problem).value > 0.99 * pc.solve(replace(problem, crb_limit=1.7501)).value
    assert pc.solve(replace(problem, crb_limit=1.74)).status == "infeasible"


def test_a_miso_problem_gets_that_familys_design_alone_and_in_a_batch():
    channels, arguments = rayleigh(5, 2, 3, 1, 1, 2), {"power": 10, "access": "rsma"}
    own, general = (
        pc.solve_batch(pc.ProblemBatch(each, channels, arguments)) for each in (pc.MisoDownlink, pc.Downlink)
    )
    assert general.value.tolist() == own.value.tolist()
    assert pc.solve(pc.Downlink(channels[0, :, 0, 0], **arguments)).value == pytest.approx(own.value[0])


@settings(max_examples=12)
@given(seeds)
def test_rsma_is_never_below_sdma(seed):
    sdma, rsma = (pc.solve(mixed(seed, access=access, error_variance=0), starts=0) for access in ("sdma", "rsma"))
    if sdma.plan:
        assert (rsma.value - sdma.value) * (1 if mixed(seed).maximise else -1) >= -1e-9 * sdma.value


@settings(max_examples=10)
@given(seeds, st.sampled_from([1e-13, 1e9]))
def test_results_do_not_depend_on_the_unit_of_power(seed, scale):
    problem = mixed(seed, error_variance=0)
    unit = {"power": scale, "energy_efficiency": 1 / scale}.get(problem.objective, 1)
    plain, scaled = (pc.solve(each, "ascent", starts=0) for each in (problem, mixed(seed, scale, error_variance=0)))
    assert scaled.value / unit == pytest.approx(plain.value, rel=2e-3, nan_ok=True)


def test_a_user_of_zero_weight_gets_nothing():
    problem = pc.Downlink(rayleigh(1, 2, 3, 1, 2), antenna_power=5, weights=[1, 0, 2], objective="min_rate")
    plans = pc.solve(problem).plans
    assert [plan.streams[1].power for plan in plans] == [0, 0]
    assert problem.user_rates(plans)[2] == pytest.approx(2 * problem.user_rates(plans)[0], rel=1e-3)


def test_a_wideband_batch_has_a_member_for_each_subband_and_starts_from_the_last():
    problems = pc.ProblemBatch(pc.Downlink, rayleigh(8, 2, 6, 2, 2, 1, 1), {"power": 5, "subband_width": 2})
    first = pc.solve_batch(problems)
    assert first.plans.precoders.shape == (6, 2, 2, 1)
    by_site = (np.abs(first.plans.precoders) ** 2).sum(axis=(1, 3)).reshape(2, 3, 2).mean(axis=1)
    assert by_site == pytest.approx(5, rel=1e-3)
    again = pc.solve_batch(problems, previous=first.plans)
    assert (again.value >= first.value * (1 - 1e-5)).all()
    assert again.iterations.sum() < first.iterations.sum()


def test_floors_that_cannot_be_met_give_no_plan():
    problem = pc.Downlink([[1.0, 0], [1.0, 0]], antenna_power=10, rate_floor=1.5)
    assert pc.solve(problem).status == "failed"
    assert pc.solve(problem, "global").status == "infeasible"
    assert "can get at most" in pc.solve(replace(problem, rate_floor=9)).message


@pytest.mark.parametrize("objective", ["sum_rate", "min_rate", "energy_efficiency"])
@pytest.mark.parametrize("access", ["sdma", "rsma", "noma"])
def test_dead_channels_do_no_harm(access, objective):
    h = rayleigh(1, 2, 2, 2, 2)
    assert pc.solve(pc.Downlink(0 * h, antenna_power=1, access=access, objective=objective)).value == 0
    h[:, 0] = h[1] = h[..., 1] = 0
    value = pc.solve(pc.Downlink(h, antenna_power=1, access=access, objective=objective)).value
    assert (value > 0) == (objective != "min_rate")


@pytest.mark.parametrize("name", ["mrt", "zf", "rzf"])
def test_closed_forms_are_those_of_the_miso_family(name):
    h = rayleigh(2, 3, 4)
    own = pc.solve(pc.MisoDownlink(h, power=10), name).value
    assert pc.solve(pc.Downlink(h, power=10), name).value == pytest.approx(own)
    limited = pc.Downlink(h, antenna_power=2.5)
    assert limited.antenna_powers(pc.solve(limited, name).plan).max() == pytest.approx(2.5)


@pytest.mark.parametrize("varying", [{"snr_gap": [1, 2]}, {"error_variance": [0.1, 0.1 * np.eye(2)]}])
def test_a_member_of_a_mixed_batch_is_solved_as_it_is_alone(varying):
    batch = pc.ProblemBatch(pc.Downlink, rayleigh(0, 2, 2, 1, 1, 2), {"power": 10}, varying)
    alone, together = [pc.solve(batch.member(index)) for index in range(2)], pc.solve_batch(batch)
    assert together.value.tolist() == [each.value for each in alone]
    assert together.iterations.tolist() == [each.iterations for each in alone]


@pytest.mark.parametrize("users", [[0, 1], [1, 0]])
def test_time_sharing_has_converged_only_if_every_turn_has(users):
    h = np.array([rayleigh(0, 4, 8), np.eye(4, 8)])[users]
    problem = pc.Downlink(h, antenna_power=np.geomspace(1, 1e4, 8), access="oma")
    assert pc.solve(problem, "ascent", init="rzf", max_iterations=1).status == "limit"
    assert pc.solve(problem, "ascent", init="rzf").status == "converged"
