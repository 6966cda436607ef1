import numpy as np
import pytest

import precoders as pc
from precoders.miso.certified import setting
from tests.cases import rayleigh

CASES = [("sit", "sdma"), ("sit", "noma"), ("sit", "rsma"), ("bb", "sdma"), ("bb2", "sdma")]


@pytest.mark.parametrize(("method", "access"), CASES)
@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@pytest.mark.parametrize("floor", [0, 2.5])
def test_agrees_with_global_from_a_cold_start(method, access, objective, floor):
    problem = pc.MisoDownlink(
        rayleigh(1, 2, 2),
        power=20,
        access=access,
        objective=objective,
        rate_floor=[floor, 0],
        weights=[1, 1.5],
        static_power=100,
    )
    exact = pc.solve(problem, "global", tol=1e-3)
    tol = exact.value * {"sdma": 0.02, "noma": 0.05, "rsma": 0.12}[access]
    solution = pc.solve(problem, method, tol=tol, warm_start=False, node_limit=3000)
    assert (solution.status, exact.status) == ("optimal", "optimal")
    assert solution.value <= exact.bound
    assert exact.value <= solution.bound <= solution.value + tol


@pytest.mark.parametrize(("method", "access"), [*CASES, *(("global", access) for access in ("sdma", "noma", "rsma"))])
def test_floors_that_each_user_could_meet_alone_but_not_together(method, access):
    problem = pc.MisoDownlink([[1, 0], [1, 0.1]], power=10, access=access, rate_floor=2.5)
    solution = pc.solve(problem, method)
    assert (solution.status, solution.plan) == ("infeasible", None)
    assert solution.iterations > 0


@pytest.mark.parametrize("method", ["sit", "bb", "bb2"])
def test_bisecting_in_sinr_finds_water_filling(method):
    solution = pc.solve(
        pc.MisoDownlink(np.diag([1, 0.5]), power=10), method, tol=0.1, bisection="sinr", warm_start=False
    )
    assert solution.status == "optimal"
    assert solution.value <= np.log2(7.5 * 7.5 / 4) <= solution.bound


WATER_FILLING = pc.MisoDownlink(np.diag([1, 0.5]), power=10), np.log2(7.5 * 7.5 / 4)


@pytest.mark.parametrize("method", ["sit", "bb", "bb2"])
def test_as_printed_it_finds_the_optimum_without_a_local_method(method, monkeypatch):
    monkeypatch.setattr(setting, "solve", None)
    problem, optimum = WATER_FILLING
    solution = pc.solve(problem, method, tol=0.1, variant="paper")
    assert (solution.status, solution.variant, solution.history[0].value) == ("optimal", "paper", 0)
    assert optimum - 0.1 <= solution.value <= optimum <= solution.bound


def test_a_large_epsilon_loses_the_optimum_but_not_the_bound():
    problem, optimum = pc.MisoDownlink(np.diag([1, 0.25]), power=10), np.log2(11)  # The weak user is best left off.
    solution = pc.solve(problem, "sit", tol=0.02, variant="paper", epsilon=0.3)
    assert solution.status == "converged"
    assert "epsilon" in solution.message
    assert 2 < solution.value < optimum - 0.02 < optimum <= solution.bound


def test_floors_that_only_epsilon_rules_out_are_not_called_infeasible():
    problem = pc.MisoDownlink(np.eye(2), power=10, rate_floor=np.log2(5.9))
    assert pc.solve(problem, "sit", variant="paper").status == "optimal"
    assert pc.solve(problem, "sit", variant="paper", epsilon=0.3).status in ("failed", "converged")


@pytest.mark.parametrize("options", [{"epsilon": 0.1}, {"epsilon": -1, "variant": "paper"}])
def test_a_misplaced_epsilon_is_refused(options):
    with pytest.raises(pc.InvalidMethod, match="epsilon"):
        pc.solve(WATER_FILLING[0], "sit", **options)
