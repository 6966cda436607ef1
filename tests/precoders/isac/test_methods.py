import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import minimize_scalar

import precoders as pc
from precoders.isac.ascent import ascend, sum_rate
from precoders.isac.span import Design, Span
from precoders.isac.wmmse_sdr import mse_surrogate
from tests.cases import rayleigh, solver_cases

METHODS = ["wmmse_sdr", "global", "mccormick"]


@pytest.mark.parametrize("case", solver_cases("isac"), ids=lambda case: case["id"])
def test_reference_brackets(case):
    problem = pc.Isac(case["h"], **case["arguments"])
    best = pc.solve(problem, "global")
    assert best.status == "optimal"
    assert case["optimum_at_least"] <= best.bound <= best.value + 0.01
    for solution in (best, pc.solve(problem)):
        assert case["optimum_at_least"] - 1e-4 <= solution.value <= case["optimum_at_most"]


@pytest.mark.parametrize("method", METHODS)
def test_one_user_needs_only_a_split_of_the_power(method):
    h = rayleigh(0, 1, 3)
    gain = np.linalg.norm(h) ** 2
    split = minimize_scalar(lambda p: 2 * (1 / p + 4 / (10 - p)) - np.log1p(gain * p), bounds=(0, 10))
    assert pc.solve(pc.Isac(h, power=10, rho=2), method, tol=1e-3).value == pytest.approx(-split.fun, abs=1e-3)


@pytest.mark.parametrize("method", METHODS)
def test_the_tightest_limit_leaves_each_orthogonal_user_an_equal_share(method):
    solution = pc.solve(pc.Isac([[2, 0, 0], [0, 1j, 0]], power=9, crb_limit=1), method)
    assert solution.value == pytest.approx(np.log(1 + 4 * 3) + np.log(1 + 3), abs=0.01)


@pytest.mark.parametrize("arguments", [{"rho": 1}, {"rho": 0}, {"crb_limit": 1.2}])
@pytest.mark.parametrize("project", [False, True])
def test_mccormick_agrees_with_global(arguments, project):
    problem = pc.Isac(rayleigh(1, 2, 3), power=10, noise=[0.3, 1], **arguments)
    paper, best = pc.solve(problem, "mccormick", project=project), pc.solve(problem, "global")
    assert paper.status == best.status == "optimal"
    assert paper.value <= best.bound
    assert best.value <= paper.bound


def test_a_limit_and_its_multiplier_give_the_same_design():
    h = rayleigh(2, 3, 4)
    priced = pc.Isac(h, power=10, rho=0.5)
    plan = pc.solve(priced, "global").plan
    limited = pc.solve(pc.Isac(h, power=10, crb_limit=priced.crb(plan)))
    assert limited.value == pytest.approx(priced.user_rates(plan).sum() * np.log(2), abs=1e-3)


@given(seed=st.integers(0, 10**6))
def test_no_local_method_beats_the_bound(seed):
    rng = np.random.default_rng(seed)
    h = rayleigh(seed, rng.integers(1, 4), rng.integers(1, 5))
    h[0] = rng.choice([h[0], h[0] / 30, 0 * h[0], h[-1]])
    power = 10.0 ** rng.choice([-2, 0, 1, 2, 5])
    limit = h.shape[1] ** 2 / power * rng.choice([1, 1.1, 3, 1e3]) if rng.random() < 0.4 else None
    problem = pc.Isac(h, power=power, rho=rng.choice([0, 0.01, 1, 100]), crb_limit=limit)
    best = pc.solve(problem, "global")
    assert best.status == "optimal"
    assert pc.solve(problem, starts=2, seed=seed).value <= best.bound + 1e-6
    assert best.value <= pc.solve(problem, "mccormick", node_limit=6).bound + 1e-6


@pytest.mark.parametrize("method", ["global", "mccormick"])
@pytest.mark.parametrize("limit", [{"node_limit": 2}, {"time_limit": 0}])
def test_a_stopped_search_keeps_a_plan_and_a_true_bound(method, limit):
    case = solver_cases("isac")[1]
    solution = pc.solve(pc.Isac(case["h"], **case["arguments"]), method, **limit)
    assert solution.status == "limit"
    assert solution.value <= case["optimum_at_most"] <= solution.bound


def test_the_bare_iteration_rises_to_a_stationary_point():
    problem = pc.Isac(rayleigh(3, 2, 3), power=10)
    solution = pc.solve(problem, "wmmse_sdr", init="mrt")
    values = [line.value for line in solution.history]
    assert solution.status == "converged"
    assert solution.iterations > 3
    assert (np.diff(values) >= 0).all()
    assert values[-1] == pytest.approx(solution.value)
    assert solution.value == pytest.approx(pc.solve(problem, "global").value, abs=1e-3)
    assert pc.solve(problem, init=solution.plan).value >= solution.value - 1e-6
    assert pc.solve(problem, init="mrt", max_iterations=2).status == "limit"


def test_the_surrogate_touches_the_sum_rate_from_below():
    rng = np.random.default_rng(0)
    point = 1 + 9 * rng.random((2, 3))
    surrogate = mse_surrogate(*point)
    assert np.hstack(surrogate(*point)) == pytest.approx(np.hstack(sum_rate(*point)))
    assert all(surrogate(*other)[0] <= sum_rate(*other)[0] for other in 1 + 30 * rng.random((50, 2, 3)))


def test_a_step_on_the_factor_solves_the_semidefinite_program():
    import cvxpy as cp

    span = Span(pc.Isac(rayleigh(4, 2, 3), power=5), project=False)
    start = span.feasible(Design(rayleigh(5, 3, 5), 0.0))
    signal, interference = span.received(start.factor)
    equalisers, weights = np.sqrt(signal) / (signal + interference), 1 + signal / interference

    streams = [cp.Variable((3, 3), hermitian=True) for _ in range(3)]
    total, inverse = sum(streams), cp.Variable((3, 3), hermitian=True)
    cost = span.rho * cp.real(cp.trace(inverse))
    for h, u, w, own in zip(span.h, equalisers, weights, streams, strict=False):
        cost += w * (u**2 * (cp.real(h @ total @ h.conj()) + 1) - 2 * u * cp.sqrt(cp.real(h @ own @ h.conj())) + 1)
    constraints = [cp.bmat([[total, np.eye(3)], [np.eye(3), inverse]]) >> 0, cp.real(cp.trace(total)) <= 1]
    least = cp.Problem(cp.Minimize(cost), constraints + [stream >> 0 for stream in streams]).solve("CLARABEL")

    surrogate = mse_surrogate(signal, interference)
    step = ascend(span, start, surrogate)
    found = surrogate(*span.received(step.factor))[0] - span.rho * (1 / span.spectrum(step)).sum()
    assert found == pytest.approx((np.log(weights) + 1).sum() - least, abs=1e-4)

    fast, paper = (
        pc.solve(span.problem, init=span.plan(start), variant=variant, max_iterations=1)
        for variant in ("fast", "paper")
    )
    assert paper.history[0].value + 0.5 < paper.value == pytest.approx(fast.value, abs=5e-3)


@pytest.mark.parametrize("arguments", [{"rho": 1}, {"rho": 0}, {"crb_limit": 1.2}, {"crb_limit": 0.9}])
def test_the_papers_wmmse_sdr_owes_its_result_to_the_semidefinite_step(arguments, monkeypatch):
    problem = pc.Isac(rayleigh(3, 2, 3), power=10, **arguments)
    best = pc.solve(problem, "global")
    monkeypatch.setattr("precoders.isac.wmmse_sdr.ascend", None)
    solution = pc.solve(problem, variant="paper")
    assert (solution.status, solution.variant) == ("converged", "paper")
    assert solution.history[0].value + 0.1 < solution.value == pytest.approx(best.value, abs=2e-3)


@pytest.mark.parametrize(("shape", "options"), [((20, 20), {}), ((2, 2), {"starts": 1})])
def test_the_papers_wmmse_sdr_refuses_help_and_huge_programs(shape, options):
    with pytest.raises(pc.InvalidMethod, match='variant "paper"'):
        pc.solve(pc.Isac(rayleigh(0, *shape), power=1), variant="paper", **options)


def test_the_papers_mccormick_closes_both_bounds_from_its_own_points():
    problem = pc.Isac(rayleigh(1, 2, 3), power=10)
    paper, best = pc.solve(problem, "mccormick", variant="paper", tol=0.05), pc.solve(problem, "global")
    assert paper.status == "optimal"
    assert best.value - 0.05 <= paper.history[-1].value <= paper.value <= best.bound
    assert paper.history[0].bound - 0.2 > paper.bound >= best.value
    # One iteration solves both halves, so it ends where the root and two more nodes of the fast variant do.
    once = pc.solve(problem, "mccormick", variant="paper", node_limit=1)
    assert once.bound == pytest.approx(pc.solve(problem, "mccormick", node_limit=3).bound)
