import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.multicast import scaling_bounds
from tests.cases import rayleigh, solver_cases

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["asca", "esca", "csca", "sdr"]
CASES = pytest.mark.parametrize("case", solver_cases("multicast"), ids=lambda case: case["id"])


def decibels(ratio):
    return 10 * np.log10(ratio)


def level(problem, solution):
    """The least SINR over target, without the package's rate code."""
    received = np.abs(problem.h @ np.hstack([stream.precoder for stream in solution.plan.streams])) ** 2
    own = np.array(problem.groups)[:, None] == sorted(set(problem.groups))
    return (received[own] / ((received * ~own).sum(axis=1) + problem.noise) / problem.sinr_target).min()


@CASES
def test_the_default_and_the_bound_on_the_reference_cases(case):
    solution = pc.solve(pc.Multicast(case["h"], **case["arguments"]), bound=True)
    assert solution.bound == pytest.approx(case["power_at_least"], rel=1e-5)
    assert 0 <= decibels(solution.value / solution.bound) < 0.3
    values = [progress.value for progress in solution.history]
    assert values == sorted(values, reverse=True)
    assert values[-1] == pytest.approx(solution.value)


@CASES
@pytest.mark.parametrize("method", METHODS[:3])
@pytest.mark.parametrize("init", ["eim", "aim", "sdr"])
def test_every_pairing_on_the_reference_cases(case, method, init):
    problem = pc.Multicast(case["h"], **case["arguments"])
    solution = pc.solve(problem, method, init=init, starts=0)
    assert level(problem, solution) >= 1 - 1e-9
    assert decibels(solution.value / case["power_at_least"]) < 0.6


@CASES
def test_the_structure_alone_is_close_to_the_bound(case):
    solution = pc.solve(pc.Multicast(case["h"], **case["arguments"]), refine=False)
    assert decibels(solution.value / case["power_at_least"]) < 0.3


@pytest.mark.parametrize("method", METHODS)
def test_orthogonal_users_have_closed_forms(method):
    h, arguments = np.diag([1, 2j, 0.5]), {"groups": ["b", "a", "b"], "sinr_target": [1, 8, 3], "noise": [1, 2, 1]}
    slack = 0.1 if method == "sdr" else 1e-4
    assert pc.solve(pc.Multicast(h, **arguments), method).value == pytest.approx(1 + 4 + 12, rel=slack)
    fair = pc.solve(pc.Multicast(h, objective="min_sinr", power=34, **arguments), method, bound=True)
    assert fair.value == pytest.approx(2, rel=slack)
    assert 2 <= fair.bound <= 2.001


@pytest.mark.parametrize("method", METHODS)
def test_one_antenna_is_power_control(method):
    assert pc.solve(pc.Multicast([[2]], groups=[0], sinr_target=8), method).value == pytest.approx(2)
    assert pc.solve(pc.Multicast([[1], [1j]], groups=[0, 1], sinr_target=0.5), method).value == pytest.approx(2)
    fair = pc.Multicast([[1], [1j]], groups=[0, 1], objective="min_sinr", power=2)
    assert pc.solve(fair, method).value == pytest.approx(0.5)


@pytest.mark.parametrize("method", METHODS)
def test_the_units_do_not_change_the_design(method):
    h, arguments = rayleigh(3, 6, 8), {"groups": [0, 1, 1, 2, 2, 2], "sinr_target": 5}
    plain = pc.solve(pc.Multicast(h, **arguments), method)
    tiny = pc.solve(pc.Multicast(1e-6 * h, noise=1e-12, **arguments), method)
    assert tiny.value == pytest.approx(plain.value, rel=1e-4)


def hard_channel(kind):
    h = rayleigh(5, 12, 32)
    if kind == "path loss":
        return h * np.logspace(-3, -6, 12)[:, None]
    if kind == "correlated":
        angles = np.linspace(-1, 1, 12)[:, None, None] + 0.05 * h.real[:, :8, None]
        return (h[:, 8:16, None] * np.exp(1j * np.pi * np.sin(angles) * np.arange(32))).sum(axis=1)
    if kind == "duplicates":
        return np.vstack([h[:6], h[:3], 2j * h[3:6]])
    return h[:, :8]


@pytest.mark.parametrize("kind", ["path loss", "correlated", "duplicates", "overloaded"])
@pytest.mark.parametrize("method", METHODS[:3])
def test_hard_channels(kind, method):
    problem = pc.Multicast(hard_channel(kind), groups=np.arange(12) % 3, sinr_target=np.linspace(5, 15, 12))
    solution = pc.solve(problem, method, bound=True, starts=2)
    assert level(problem, solution) >= 1 - 1e-9
    assert 0 <= decibels(solution.value / solution.bound) < 0.3


def test_three_groups_of_35_on_500_antennas():
    problem = pc.Multicast(rayleigh(0, 105, 500), groups=np.arange(105) % 3, sinr_target=10)
    solution = pc.solve(problem, bound=True)
    assert level(problem, solution) >= 1 - 1e-9
    assert 0 <= decibels(solution.value / solution.bound) < 0.3


@pytest.mark.parametrize("method", METHODS)
@pytest.mark.parametrize(
    ("h", "target"),
    [([[1, 0], [0, 1], [0, 0]], 1), ([[1, 2j, 0], [2, 4j, 0], [0, 1, 1]], 1), (rayleigh(0, 3, 2), 2.1)],
    ids=["zero", "parallel", "overloaded"],
)
def test_infeasible_problems_are_proved(method, h, target):
    solution = pc.solve(pc.Multicast(h, groups=[0, 1, 2], sinr_target=target), method)
    assert (solution.status, solution.plan) == ("infeasible", None)


def test_just_inside_the_capacity_of_two_antennas():
    """Three unicast users fit while `sum gamma / (1 + gamma) < 2`."""
    solution = pc.solve(pc.Multicast(rayleigh(0, 3, 2), groups=[0, 1, 2], sinr_target=1.95), bound=True)
    assert solution.value == pytest.approx(solution.bound, rel=1e-2)


def test_a_feasible_relaxation_without_a_design_is_failed():
    problem = pc.Multicast(rayleigh(0, 40, 2), groups=np.arange(40) % 2, sinr_target=0.99)
    solution = pc.solve(problem, "sdr")
    assert (solution.status, solution.plan) == ("failed", None)
    assert 0 < solution.bound < np.inf


def test_the_iteration_limit_keeps_a_feasible_plan():
    problem = pc.Multicast(rayleigh(1, 12, 20), groups=np.arange(12) % 3, sinr_target=10)
    solution = pc.solve(problem, max_iterations=2)
    assert (solution.status, solution.iterations) == ("limit", 2)
    assert level(problem, solution) >= 1 - 1e-9


@pytest.mark.parametrize("method", METHODS)
def test_max_min_inverts_the_power_problem(method):
    case = solver_cases("multicast")[0]
    problem = pc.Multicast(case["h"], objective="min_sinr", power=case["power_at_least"], **case["arguments"])
    solution = pc.solve(problem, method, bound=True)
    assert solution.value == pytest.approx(level(problem, solution))
    assert solution.value == pytest.approx(1, rel=5e-3)
    assert solution.bound == pytest.approx(1, rel=2e-4)


@pytest.mark.parametrize("power", [0.1, 10, 1e4])
def test_scaling_obeys_proposition_1_and_bisection_is_no_worse(power):
    h, arguments = rayleigh(2, 9, 16), {"groups": np.arange(9) % 3, "sinr_target": 10}
    design = pc.solve(pc.Multicast(h, **arguments))
    problem = pc.Multicast(h, objective="min_sinr", power=power, **arguments)
    scaling = pc.solve(problem, fairness="scaling")
    lower, upper = scaling_bounds(problem, design.plan, power)
    assert scaling.plan.streams[0].precoder == pytest.approx(
        design.plan.streams[0].precoder * np.sqrt(power / design.value)
    )
    assert lower * (1 - 1e-9) <= scaling.value <= upper
    assert pc.solve(problem).value >= scaling.value
    with pytest.raises(pc.InvalidPlan, match="meets the targets"):
        scaling_bounds(problem, problem.plan(np.ones((3, 16))), power)


def test_max_min_is_never_infeasible():
    problem = pc.Multicast(rayleigh(0, 3, 2), groups=[0, 1, 2], sinr_target=10, objective="min_sinr", power=1e5)
    assert pc.solve(problem, fairness="scaling").status == "failed"
    assert pc.solve(problem).value == pytest.approx(0.2, rel=1e-2)
    assert pc.solve(pc.Multicast([[1], [0]], groups=[0, 1], objective="min_sinr", power=1)).value == 0


@given(st.integers(0, 999), st.integers(1, 8), st.integers(1, 8), st.integers(-20, 50), st.sampled_from(METHODS[:2]))
def test_the_two_objectives_agree_on_any_problem(seed, users, antennas, snr_db, method):
    rng = np.random.default_rng(seed)
    h = rayleigh(seed, users, antennas) * 10 ** rng.uniform(-2, 0, (users, 1))
    groups, target, power = rng.integers(3, size=users), rng.uniform(1, 4, users), 10 ** (snr_db / 10)
    problem = pc.Multicast(h, groups=groups, sinr_target=target, objective="min_sinr", power=power)
    fair = pc.solve(problem, method, bound=True)
    assert 0 < fair.value <= fair.bound
    reached = pc.solve(pc.Multicast(h, groups=groups, sinr_target=target * fair.value), method, bound=True)
    assert reached.status != "infeasible"
    assert reached.bound <= power * (1 + 1e-6)
