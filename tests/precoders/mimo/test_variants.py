"""The algorithms as printed, starting plans, hard floors, and stopping early."""

import signal
from dataclasses import replace

import numpy as np
import pytest

import precoders as pc
from precoders import stopping
from precoders.mimo import alternation, ascent, dinkelbach, fmp, wmmse
from precoders.mimo.model import Model
from precoders.mimo.starts import plain_start
from tests.cases import rayleigh

pytestmark = pytest.mark.filterwarnings("error")


def with_surface(objective="sum_rate", **surface):
    ris = pc.Ris(rayleigh(1, 4, 3), 0.3 * rayleigh(2, 2, 2, 4), **surface)
    return pc.MimoDownlink(rayleigh(3, 2, 2, 3), power=10, objective=objective, blocklength=256, ris=ris)


def stand_still(step, **_):
    yield step.start


@pytest.mark.parametrize(
    ("method", "objective", "owner", "name", "idle"),
    [
        ("fmp", "sum_rate", fmp, "single_loop", stand_still),
        ("fmp", "min_ee", fmp, "single_loop", stand_still),
        ("dinkelbach", "global_ee", dinkelbach, "_inner_loop", stand_still),
        ("wmmse", "sum_rate", wmmse, "_least_error", None),
    ],
)
def test_the_papers_step_does_all_the_work(method, objective, owner, name, idle, monkeypatch):
    problem = pc.MimoDownlink(rayleigh(3, 2, 2, 4), power=10, objective=objective)
    solution = pc.solve(problem, method, variant="paper")
    assert solution.variant == "paper" and solution.iterations > 5
    assert solution.value == pytest.approx(pc.solve(problem).value, rel=5e-3)
    monkeypatch.setattr(owner, name, idle or (lambda *_: wmmse._random_start(Model.of(problem), seed=0)))
    stalled = pc.solve(problem, method, variant="paper").value
    assert stalled == pytest.approx(solution.history[0].value) and stalled < 0.8 * solution.value


def test_the_papers_surface_step_does_all_the_work_on_the_surface():
    paths = rayleigh(0, 8)
    problem = pc.MimoDownlink([[[0]]], power=0.1, ris=pc.Ris(paths[:, None], np.ones((1, 1, 8))))
    solution = pc.solve(problem, variant="paper")
    assert abs(paths @ solution.plan.ris) == pytest.approx(np.abs(paths).sum(), rel=1e-3)
    assert solution.history[0].value < 0.5 * solution.value


def test_one_step_of_the_paper_is_one_step_of_wmmse():
    """For Shannon's sum rate, Lemma 7 is the bound behind WMMSE, whose step has a closed form."""
    problem = pc.MimoDownlink(h := rayleigh(5, 3, 1, 3), power=10)
    rows = np.sqrt(10) * h[:, 0]
    beams = (rows.conj() / np.linalg.norm(rows, axis=1, keepdims=True)).T / np.sqrt(3)
    received = rows @ beams
    total = 1 + np.sum(np.abs(received) ** 2, axis=1)
    equalisers = np.diag(received) / total
    weights = total / (total - np.abs(np.diag(received)) ** 2)
    curvature = (rows.conj().T * weights * np.abs(equalisers) ** 2) @ rows
    expected = wmmse._within_power(curvature, (rows.conj() * (weights * equalisers)[:, None])[..., None])
    step = pc.solve(problem, variant="paper", max_iterations=1)
    assert step.value == pytest.approx(problem.value(problem.plan(np.sqrt(10) * expected)), rel=1e-4)


@pytest.mark.parametrize("objective", pc.MimoDownlink.objectives)
def test_the_paper_takes_every_objective_with_floors(objective):
    problem = replace(with_surface(objective), rate_floor=[0.5, 2])
    values = [line.value for line in pc.solve(problem, variant="paper", max_iterations=3).history]
    assert len(set(values)) == 4 and values == sorted(values, reverse=not problem.maximise)


def test_the_paper_has_no_surface_of_unit_modulus():
    with pytest.raises(pc.InvalidMethod, match="at_most_one"):
        pc.solve(with_surface(phase_bits=2), variant="paper")


def test_the_linearised_product_takes_other_steps_to_the_same_optimum():
    problem = pc.MimoDownlink(rayleigh(2, 3, 2, 6), power=10, objective="geomean_ee", blocklength=256)
    exact, printed = (pc.solve(problem, variant="paper", product=kind) for kind in ("geometric_mean", "linearised"))
    assert printed.history[1].value != pytest.approx(exact.history[1].value, rel=1e-5)
    assert printed.value == pytest.approx(exact.value, rel=1e-3)


def test_floors_with_more_users_than_antennas():
    """The optimum is at least 8.108, by branch and bound. Starts with equal powers end far below it."""
    h = [
        [1.28 - 0.63j, -1.21 + 1.12j, 0.11 - 0.19j],
        [-1.06 + 0.5j, -0.83 + 0.8j, -1.78 + 1.39j],
        [0.74 - 0.22j, 0.73 + 1.15j, 0.29 - 0.3j],
        [0.39 + 0.26j, 0.22 - 0.23j, 0.97 + 0.08j],
        [-0.01 - 0.41j, 0.05 + 0.09j, 0.27 - 0.37j],
    ]
    problem = pc.MimoDownlink(np.array(h)[:, None], power=1000, weights=[0.77, 0.5, 0.47, 0.91, 0.62], rate_floor=0.91)
    assert pc.solve(problem).value > 0.999 * 8.108


@pytest.mark.parametrize("seed", range(8))
def test_one_antenna_gives_all_spare_power_to_the_best_single_user(seed):
    rng = np.random.default_rng(seed)
    gains, weights, floors = 1000 * rng.exponential(size=4), rng.uniform(0.3, 1, 4), rng.uniform(0.1, 0.3, 4)
    at_floor = (1 - 2**-floors) * (1 + 1 / gains)  # Each user's share of the power.
    lifted = at_floor + 1 - at_floor.sum()
    best = (weights @ floors + weights * (-np.log2(1 - lifted / (1 + 1 / gains)) - floors)).max()
    problem = pc.MimoDownlink(np.sqrt(gains)[:, None, None], power=1, weights=weights, rate_floor=floors)
    assert pc.solve(problem).value >= best * (1 - 1e-4)


@pytest.mark.parametrize("variant", ["fast", "paper"])
@pytest.mark.parametrize("floor", [9e-7, 1e-7])
def test_a_tiny_floor_is_met_and_costs_only_what_it_must(floor, variant):
    problem = pc.MimoDownlink(np.diag([2, 0.008])[:, None], power=0.01, rate_floor=[0, floor])
    solution = pc.solve(problem, variant=variant)
    assert problem.user_rates(solution.plan)[1] >= floor * (1 - 1e-6)
    assert solution.value == pytest.approx(np.log2(1 + 4 * (0.01 - (2**floor - 1) / 0.008**2)) + floor, rel=1e-3)
    assert pc.solve(replace(problem, rate_floor=[0, 9.5e-7]), variant=variant).status == "infeasible"


@pytest.mark.parametrize(
    ("method", "problem"),
    [
        ("fmp", replace(with_surface("sum_delay"), rate_floor=1)),
        ("fmp", with_surface(phase_bits=2)),
        ("dinkelbach", with_surface("min_ee", mode="random")),
        ("wmmse", pc.MimoDownlink(rayleigh(0, 3, 2, 9), power=10)),
    ],
)
def test_a_previous_plan_takes_the_place_of_the_starts(method, problem, monkeypatch):
    first = pc.solve(problem, method)
    moved = replace(problem, h=problem.h + 0.02 * rayleigh(9, *problem.h.shape))
    cold = pc.solve(moved, method)
    assert pc.solve(moved, method, previous=pc.Plan.private(np.ones((1, 2, 1)))).value == cold.value
    for owner in (alternation, wmmse):
        monkeypatch.delattr(owner, "candidates")
    assert pc.solve(problem, method, previous=first.plan).value == pytest.approx(first.value, rel=2e-3)
    assert pc.solve(moved, method, previous=first.plan).value == pytest.approx(cold.value, rel=1e-2)


@pytest.mark.parametrize("method", ["fmp", "wmmse"])
def test_a_user_whom_the_previous_plan_left_out_comes_back(method):
    problem = pc.MimoDownlink(np.eye(2)[:, None], power=10)
    previous = problem.plan([[[3], [0]], [[0], [0]]])
    assert pc.solve(problem, method, previous=previous).value == pytest.approx(2 * np.log2(6), rel=1e-3)


def test_wmmse_depends_only_on_the_span_and_is_the_default_where_fmp_is_too_large():
    small = pc.MimoDownlink(rayleigh(0, 16, 4, 64), power=1)
    rotation = np.linalg.qr(rayleigh(1, 256, 64))[0].conj().T
    large = pc.solve(replace(small, h=small.h @ rotation), max_iterations=5)
    assert large.method == "wmmse"
    assert large.value == pytest.approx(pc.solve(small, "wmmse", max_iterations=5).value, rel=1e-6)


def test_a_watched_ascent_takes_the_same_steps_until_its_deadline(monkeypatch):
    model = Model.of(replace(with_surface("min_rate"), rate_floor=1))
    start = plain_start(model, seed=0)
    compiled = model.ascended(start, steps=30, tol=1e-4)
    monkeypatch.setattr(ascent, "_UNWATCHED_WORK", 0)
    assert model.ascended(start, steps=30, tol=1e-4).merit == pytest.approx(compiled.merit) != start.merit
    late = replace(model, deadline=stopping.Deadline(0))
    assert late.ascended(start, steps=30, tol=1e-4).merit == pytest.approx(start.merit, abs=1e-3)


def test_phases_are_only_rounded_once_the_time_is_up(monkeypatch):
    problem = pc.MimoDownlink(
        rayleigh(0, 2, 2, 4), power=10, ris=pc.Ris(rayleigh(1, 256, 4), 0.03 * rayleigh(2, 2, 2, 256), phase_bits=2)
    )
    calls, ascended = [], Model.ascended
    monkeypatch.setattr(Model, "ascended", lambda *args, **options: calls.append(0) or ascended(*args, **options))
    solution = pc.solve(problem, time_limit=0)
    assert solution.status == "limit" and solution.plan is not None and len(calls) < 60


@pytest.mark.parametrize("variant", ["fast", "paper"])
@pytest.mark.parametrize("method", ["fmp", "dinkelbach", "wmmse"])
def test_ctrl_c_gives_the_best_plan_so_far(method, variant, monkeypatch):
    problem = pc.MimoDownlink(rayleigh(3, 3, 2, 3), power=100, objective="global_ee")
    asked, reached = [], stopping.Deadline.reached

    def pressed_at_the_third_look(deadline):
        asked.append(0)
        if len(asked) == 3:
            signal.raise_signal(signal.SIGINT)
        return reached(deadline)

    monkeypatch.setattr(stopping, "_REACTION_TIME", 0)
    monkeypatch.setattr(stopping.Deadline, "reached", pressed_at_the_third_look)
    solution = pc.solve(problem, method, variant=variant)
    assert (solution.status, solution.message) == ("limit", "interrupted by Ctrl-C")
    assert solution.value > 0 and solution.iterations < 10


@pytest.mark.parametrize("method", ["fmp", "wmmse"])
def test_a_batch_hands_each_member_its_previous_plan(method, monkeypatch):
    problems = pc.ProblemBatch(pc.MimoDownlink, rayleigh(0, 3, 2, 1, 2, 4), {"power": 10})
    first = pc.solve_batch(problems, method)
    for owner in (alternation, wmmse):
        monkeypatch.delattr(owner, "candidates")
    assert pc.solve_batch(problems, method, previous=first.plans).value == pytest.approx(first.value, rel=1e-4)
