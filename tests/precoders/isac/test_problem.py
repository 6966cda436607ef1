import pickle

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

METHODS = ["wmmse_sdr", "global", "mccormick"]


def test_value_has_its_closed_form():
    problem = pc.Isac([[1, 1]], power=10, noise=0.5, rho=3)
    plan = problem.plan([[2, 0], [0, 1]])
    assert problem.covariance(plan) == pytest.approx(np.diag([4, 1]))
    assert problem.crb(plan) == pytest.approx(1.25)
    assert problem.value(plan) == pytest.approx(np.log(1 + 4 / 1.5) - 3 * 1.25)


def test_a_singular_covariance_costs_everything_unless_sensing_is_free():
    plan = pc.Isac([[1, 1]], power=10).plan([[2, 0]])
    assert pc.Isac([[1, 1]], power=10).value(plan) == -np.inf
    assert pc.Isac([[1, 1]], power=10, rho=0).value(plan) == pytest.approx(np.log(5))
    assert "tr(R^-1)" in pc.Isac([[1, 1]], power=10, crb_limit=100).violation(plan)


@pytest.mark.parametrize("method", METHODS)
def test_the_last_stream_senses_and_nobody_decodes_it(method):
    plan = pickle.loads(pickle.dumps(pc.solve(pc.Isac(rayleigh(0, 2, 3), power=10), method, tol=0.1).plan))
    assert [stream.name for stream in plan.streams] == ["private 0", "private 1", "sensing"]
    assert plan.streams[-1].precoder.shape == (3, 3)
    assert not plan.streams[-1].shares.any()
    assert plan.decoders(2) == ()


@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(method):
    h = rayleigh(1, 2, 2)
    problems = pc.Isac(h, power=10), pc.Isac(h * 1e-6, power=10, noise=1e-12), pc.Isac(h, power=1e4, noise=1e3, rho=1e3)
    assert np.ptp([pc.solve(problem, method).value for problem in problems]) < 1e-4


@pytest.mark.parametrize("method", METHODS)
def test_a_limit_below_isotropic_sensing_is_infeasible(method):
    solution = pc.solve(pc.Isac(rayleigh(0, 2, 4), power=10, crb_limit=1.59), method)
    assert solution.status == "infeasible"
    assert "1.6" in solution.message


@pytest.mark.parametrize("arguments", [{"rho": -1}, {"crb_limit": 0}, {"noise": [1, 2, 3]}, {"power": np.nan}])
def test_bad_arguments_are_named(arguments):
    with pytest.raises(pc.InvalidProblem, match=next(iter(arguments))):
        pc.Isac(np.ones((2, 2)), **{"power": 1} | arguments)


def test_what_cannot_be_done_is_refused():
    with pytest.raises(pc.InvalidProblem, match="one receive antenna"):
        pc.Isac.from_channel(np.ones((2, 1, 2, 4)), power=1)
    with pytest.raises(pc.InvalidMethod, match="unknowns"):
        pc.solve(pc.Isac(rayleigh(0, 20, 20), power=1), "global")
    with pytest.raises(pc.InvalidMethod, match="project"):
        pc.solve(pc.Isac(rayleigh(0, 2, 64), power=1), "mccormick")
    with pytest.raises(pc.InvalidMethod, match="init"):
        pc.solve(pc.Isac(rayleigh(0, 2, 2), power=1), init="zf")
