import itertools
import json

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.interference.boxes import descend, workspace
from precoders.interference.problem import Links
from tests.cases import rayleigh, solver_cases
from tests.precoders.interference.networks import ANTENNAS, PAPER, awkward, faded, from_gains


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_matrices(name):
    problem, optimum = PAPER[name]
    solution = pc.solve(problem, "global", tol=1e-4)
    assert solution.status == "optimal"
    assert solution.value == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("case", solver_cases("interference_channel"), ids=lambda case: case["id"])
def test_reference_brackets(case):
    solution = pc.solve(pc.InterferenceChannel(case["h"], **case["arguments"]), "global")
    assert solution.status == "optimal"
    assert case["optimum_at_least"] - 1e-4 <= solution.value <= case["optimum_at_most"]
    assert case["optimum_at_least"] <= solution.bound <= solution.value + 0.01


def test_public_optima_up_to_twenty_users(public):
    data = json.loads((public / "ic_sum_rate_global.json").read_text())
    for users, results in data["results_by_K"].items():
        for gains, known in list(zip(np.array(data["gains"]), results["sum_rate"], strict=False))[:6]:
            problem = from_gains(gains[: int(users), : int(users)], power=data["pmax"], noise=data["noise"])
            solution = pc.solve(problem, "global")
            assert solution.status == "optimal"
            assert known <= solution.bound
            assert solution.value == pytest.approx(known, abs=0.01)


@pytest.mark.parametrize("kind", ["siso", "simo"])
@pytest.mark.parametrize("floors", [False, True])
@given(seed=st.integers(0, 10**6))
def test_the_kernel_finds_the_optimum_without_a_start(kind, floors, seed):
    """A good start would hide a rule that cuts the optimum away."""
    problem = awkward(kind, seed, floors=floors, most_users=5)
    links = Links(problem)
    work = workspace(links.h[..., 0], links.weights / np.log(2), 2**links.floors - 1)
    boxes, powers = np.zeros((500, 2, links.users)), np.zeros(links.users)
    boxes[0, 1] = 1
    left, _, best = descend(work, boxes, np.full(500, np.inf), 1, -np.inf, powers, 1e-3, 10**6)
    assert left == 0
    assert links.value(np.sqrt(powers)[:, None] * links.matched) == pytest.approx(best, abs=1e-6)
    assert best >= pc.solve(problem, "wmmse").value - 1e-3


@pytest.mark.parametrize("kind", ["siso", "simo"])
def test_no_point_of_a_grid_beats_the_bound(kind):
    problem = faded(kind, 3, 5, power=[5, 50, 20], weights=[1, 0.6, 1.3], rate_floor=[0.2, 0, 0.1])
    links, levels = Links(problem), np.append(0, np.geomspace(0.03, 1, 11))
    on_grid = max(links.value(np.array(point)[:, None] + 0j) for point in itertools.product(levels, repeat=3))
    assert on_grid <= pc.solve(problem, "global", tol=1e-4).bound <= on_grid + 0.5


@pytest.mark.parametrize("kind", ANTENNAS)
@given(seed=st.integers(0, 10**6), floors=st.booleans())
def test_no_local_method_beats_the_bound(kind, seed, floors):
    problem = awkward(kind, seed, floors=floors, most_users=3)
    best = pc.solve(problem, "global")
    assert best.status == "optimal"
    assert pc.solve(problem, "wmmse", seed=seed).value <= best.bound + 1e-6
    if not floors:
        assert pc.solve(problem, "pricing", max_iterations=20).value <= best.bound + 1e-6


@pytest.mark.parametrize("kind", ANTENNAS)
@pytest.mark.parametrize("method", ["global", "wmmse", "polyblock"])
@pytest.mark.parametrize("floor", [1.01, 1e4])
def test_impossible_floors_are_proved_so(kind, method, floor):
    problem = pc.InterferenceChannel(np.ones((2, 2, *ANTENNAS[kind])), power=100, rate_floor=floor)
    assert pc.solve(problem, method).status == "infeasible"


@pytest.mark.parametrize(("kind", "users"), [("siso", 14), ("simo", 9), ("miso", 4)])
@pytest.mark.parametrize("limit", [{"node_limit": 5}, {"time_limit": 0}])
def test_a_stopped_search_keeps_a_plan_and_a_true_bound(kind, users, limit):
    problem = faded(kind, users, 1, power=30)
    stopped = pc.solve(problem, "global", **limit)
    assert stopped.status == "limit"
    assert stopped.iterations <= 5
    assert stopped.value <= pc.solve(problem, "global").value + 0.01 <= stopped.bound


def test_covariances_too_large_to_solve_are_refused():
    with pytest.raises(pc.InvalidMethod, match="unknowns"):
        pc.solve(pc.InterferenceChannel(rayleigh(0, 16, 16, 1, 16), power=1), "global")


def test_deep_nulls_at_fifty_decibel_are_still_certified():
    problem = pc.InterferenceChannel(rayleigh(0, 4, 4, 1, 4), power=1e5)
    assert pc.solve(problem, "global", node_limit=100).status == "optimal"
