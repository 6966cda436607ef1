"""The algorithms as printed, against the paper's formulas written out, and stopping early."""

import signal

import numpy as np
import pytest

import precoders as pc
from precoders import stopping
from precoders.multicast import inner_loops, kernels, paper, relaxation
from precoders.multicast.structure import Span
from tests.cases import rayleigh, solver_cases

pytestmark = pytest.mark.filterwarnings("error")

METHODS = ["asca", "esca", "csca", "sdr"]
PROBLEM = pc.Multicast(rayleigh(1, 9, 30), groups=np.arange(9) // 3, sinr_target=10)


def decibels(ratio):
    return 10 * np.log10(ratio)


def printed_terms():
    """From (3) and (4): C [groups, tx, members], f [groups, users, members], and a feasible start."""
    h, multipliers = PROBLEM.h.conj().T, np.full(9, 0.01)
    for _ in range(300):
        filters = np.linalg.solve(np.eye(30) + 10 * (h * multipliers) @ h.conj().T, h)
        multipliers = 1 / (11 * np.sum(h.conj() * filters, axis=0).real)
    c = np.array(np.split(filters, 3, axis=1))
    return c, (c.conj().swapaxes(1, 2) @ h).swapaxes(1, 2), 2 + rayleigh(2, 3, 3)


def inner_loop(method, around):
    span = Span.of(PROBLEM)
    weights = paper.WeightProblem.of(span.space, span.power_unit)
    return paper._inner_loop(weights, paper.Printed(method, "sdr", 1e-3, 0, inner_tol=1e-6), around)[1]


def test_esca_takes_the_steps_of_algorithm_1():
    c, f, v = printed_terms()
    own = np.arange(3)[:, None] == np.arange(9) // 3
    anchor = np.einsum("jki,ji->jk", f.conj(), v)

    def g(a, eta):
        d = np.einsum("jki,ji->jk", f.conj(), a)
        phi = np.where(own, np.abs(anchor) ** 2 - 2 * (anchor.conj() * d).real, 10 * np.abs(d) ** 2).sum(axis=0) + 10
        pull = np.einsum("jki,jk->ji", f, eta * np.where(own, -anchor, 10 * d))
        return 2 * np.einsum("jti,jtl,jl->ji", c.conj(), c, a) + 2 * pull, -phi

    def moved(point, gradient, step):
        return point[0] - step * gradient[0], np.maximum(point[1] - step * gradient[1], 0)

    def distance(first, second):
        return np.hypot(*(np.linalg.norm(one - other) for one, other in zip(first, second, strict=True)))

    u, powers = (v, np.zeros(9)), []
    for _ in range(20):
        bar = moved(u, g(*u), 0.1)
        step = min(0.1, 0.8 * distance(bar, u) / distance(g(*bar), g(*u)))
        u = moved(u, g(*moved(u, g(*u), step)), step)
        powers.append(np.linalg.norm(c @ u[0][..., None]) ** 2)
    assert inner_loop("esca", v)[:20, 0] == pytest.approx(powers, rel=2e-3)


def test_asca_takes_the_steps_of_algorithm_2():
    c, f, v = printed_terms()
    own = np.arange(3)[:, None] == np.arange(9) // 3
    anchor = np.einsum("jki,ji->jk", f.conj(), v).T[own.T]
    a, q, powers = v, np.zeros((3, 9), complex), []
    for _ in range(20):
        e = np.einsum("jki,ji->jk", f.conj(), a) - q
        shortfall = np.abs(anchor) ** 2 + 10 - 2 * (anchor.conj() * e.T[own.T]).real
        nu = []
        for line, leak in zip(np.c_[-2 * np.abs(anchor) ** 2, shortfall], (np.abs(e * ~own) ** 2).sum(0), strict=True):
            roots = np.roots(np.polyadd(np.polymul(line, [100, 20, 1]), [10 * leak]))
            nu.append(max(roots[np.abs(roots.imag) < 1e-9].real.max(), 0))
        d = np.where(own, e + np.array(nu) * anchor, e / (1 + 10 * np.array(nu)))
        system = c.conj().swapaxes(1, 2) @ c + 0.1 * f.swapaxes(1, 2) @ f.conj()
        a = 0.1 * np.linalg.solve(system, np.einsum("jki,jk->ji", f, d + q)[..., None])[..., 0]
        q += d - np.einsum("jki,ji->jk", f.conj(), a)
        powers.append(np.linalg.norm(c @ a[..., None]) ** 2)
    assert inner_loop("asca", v)[:20, 0] == pytest.approx(powers, rel=2e-3)


@pytest.mark.parametrize("method", METHODS[:3])
def test_the_papers_step_does_all_the_work(method, monkeypatch):
    solution = pc.solve(PROBLEM, method, variant="paper", init="aim", bound=True)
    assert (solution.status, solution.variant) == ("converged", "paper")
    assert 0 <= decibels(solution.value / solution.bound) < 0.3
    monkeypatch.setattr(paper, "_inner_loop", lambda problem, recipe, around: (around, None))
    monkeypatch.setattr(paper.InteriorPoint, "__call__", lambda self, around, tol: around)
    stalled = pc.solve(PROBLEM, method, variant="paper", init="aim").value
    assert stalled == pytest.approx(solution.history[0].value) and decibels(stalled / solution.bound) > 1


def test_the_papers_relaxation_does_all_the_work(monkeypatch):
    assert decibels(pc.solve(PROBLEM, "sdr", variant="paper").value / pc.solve(PROBLEM).value) < 0.1
    monkeypatch.setattr(paper, "conic_starts", lambda *_: [])
    assert pc.solve(PROBLEM, "sdr", variant="paper").status == "failed"


@pytest.mark.parametrize(("init", "step"), [("eim", "printed_extragradient"), ("aim", "printed_admm")])
def test_the_papers_starts_need_their_steps(init, step, monkeypatch):
    crowded = pc.Multicast(rayleigh(0, 12, 14), groups=np.arange(12) % 3, sinr_target=10)
    assert pc.solve(crowded, "csca", variant="paper", init=init, max_iterations=1).plan is not None
    monkeypatch.setattr(kernels, step, lambda *_: 1)
    assert pc.solve(crowded, "csca", variant="paper", init=init).status == "failed"


@pytest.mark.parametrize("case", solver_cases("multicast"), ids=lambda case: case["id"])
@pytest.mark.parametrize("method", METHODS[:3])
def test_reference_cases(case, method):
    solution = pc.solve(pc.Multicast(case["h"], **case["arguments"]), method, variant="paper", init="sdr")
    assert 0 <= decibels(solution.value / case["power_at_least"]) < 0.6


@pytest.mark.parametrize("method", METHODS)
def test_units_single_groups_overload_and_proofs(method):
    def solved(h, **arguments):
        return pc.solve(pc.Multicast(h, **arguments), method, variant="paper")

    plain = pc.solve(PROBLEM, method, variant="paper").value
    assert solved(1e-6 * PROBLEM.h, groups=PROBLEM.groups, sinr_target=10).value == pytest.approx(1e12 * plain, 1e-3)
    assert solved([[2]], groups=[0], sinr_target=8).value == pytest.approx(2)
    assert solved([[1, 0], [0, 1], [1, 0]], groups=[0, 1, 0], sinr_target=4).value == pytest.approx(8, rel=1e-2)
    assert solved(rayleigh(0, 3, 2), groups=[0, 1, 2], sinr_target=2.1).status == "infeasible"


@pytest.mark.parametrize("method", METHODS)
def test_plain_bisection_inverts_the_power_problem(method):
    power = pc.solve(PROBLEM).value
    fair = pc.Multicast(PROBLEM.h, groups=PROBLEM.groups, sinr_target=10, objective="min_sinr", power=power)
    assert pc.solve(fair, method, variant="paper").value == pytest.approx(1, rel=2e-2)


@pytest.mark.parametrize(("method", "constant"), [("asca", {"penalty": 2}), ("esca", {"step_safety": 0.4})])
def test_inner_loops_end_at_their_tolerance_and_follow_the_constants(method, constant):
    loops, solution = inner_loops(PROBLEM, method, inner_tol=1e-4), pc.solve(PROBLEM, method, variant="paper")
    assert all(loop.change[-1] <= 1e-4 < loop.change[:-1].min(initial=1) for loop in loops)
    assert loops[-1].power[-1] == pytest.approx(solution.value, rel=2e-2)
    assert len(inner_loops(PROBLEM, method, inner_tol=1e-4, **constant)[0].power) != len(loops[0].power)


def test_esca_does_not_mistake_short_steps_for_convergence(monkeypatch):
    problem = pc.Multicast(rayleigh(0, 12, 400), groups=np.arange(12) % 3, sinr_target=300)
    assert inner_loops(problem, "esca")[0].change[0] < 1e-3
    solution = pc.solve(problem, "esca", variant="paper", bound=True)
    assert decibels(solution.value / solution.bound) < 0.6  # The paper's margin for its first-order starts.
    monkeypatch.setattr(paper, "_LEAST_FALL", 1e-9)
    assert decibels(pc.solve(problem, "esca", variant="paper").value / solution.bound) > 1


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"penalty": 1}, "only for variant"),
        ({"variant": "paper", "step_size": 1}, "esca"),
        ({"variant": "paper", "penalty": 0}, "positive"),
        ({"variant": "paper", "inner_tol": float("nan")}, "between"),
    ],
)
def test_misplaced_constants_are_named(options, words):
    with pytest.raises(pc.InvalidMethod, match=words):
        pc.solve(PROBLEM, **options)


@pytest.mark.parametrize("objective", [{}, {"objective": "min_sinr", "power": 10}])
@pytest.mark.parametrize("newton_steps", [0, 3])
def test_a_bound_that_runs_out_of_time_stays_a_bound(objective, newton_steps, monkeypatch):
    problem = pc.Multicast(PROBLEM.h, groups=PROBLEM.groups, sinr_target=10, **objective)
    tight, steps, step = pc.solve(problem, bound=True).bound, [], relaxation._newton_step
    monkeypatch.setattr(relaxation, "_newton_step", lambda *given: steps.append(0) or step(*given))
    monkeypatch.setattr(stopping, "_now", lambda: float(len(steps)))
    solution = pc.solve(problem, bound=True, time_limit=newton_steps)
    assert solution.status == "limit" and solution.plan is not None and len(steps) == newton_steps
    assert 0 < solution.bound < np.inf and (solution.bound > tight) == problem.maximise


@pytest.mark.parametrize("variant", ["fast", "paper"])
@pytest.mark.parametrize("method", METHODS)
def test_ctrl_c_gives_the_best_plan_so_far(method, variant, monkeypatch):
    asked, reached = [], stopping.Deadline.reached

    def pressed_at_the_first_look(deadline):
        if not asked:
            asked.append(signal.raise_signal(signal.SIGINT))
        return reached(deadline)

    monkeypatch.setattr(stopping, "_REACTION_TIME", 0)
    monkeypatch.setattr(stopping.Deadline, "reached", pressed_at_the_first_look)
    solution = pc.solve(PROBLEM, method, variant=variant, bound=True)
    assert (solution.status, solution.message) == ("limit", "interrupted by Ctrl-C")
    assert solution.value >= solution.bound
