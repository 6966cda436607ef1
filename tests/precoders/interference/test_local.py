import numpy as np
import pytest

import precoders as pc
from precoders.interference.floors import rate_slopes
from precoders.interference.pricing import best_response
from precoders.interference.problem import Links
from tests.cases import rayleigh
from tests.precoders.interference.networks import ANTENNAS, PAPER, faded


def values(solution):
    return np.array([line.value for line in solution.history])


@pytest.mark.parametrize("name", PAPER)
def test_wmmse_solves_the_papers_matrices(name):
    problem, optimum = PAPER[name]
    assert pc.solve(problem).value == pytest.approx(optimum, abs=1e-4)


@pytest.mark.parametrize("kind", ANTENNAS)
@pytest.mark.parametrize("floor", [0, 0.1])
def test_wmmse_is_close_to_the_optimum_on_average(kind, floor):
    problems = [faded(kind, 3, seed, power=30, rate_floor=floor) for seed in range(6)]
    local, best = (sum(pc.solve(problem, method).value for problem in problems) for method in ("wmmse", "global"))
    assert local >= 0.99 * best


def test_wmmse_sends_one_mimo_layer_on_the_strongest_mode():
    h = rayleigh(0, 1, 1, 3, 2)
    strongest = np.linalg.norm(h[0, 0], 2)
    assert pc.solve(pc.InterferenceChannel(h, power=7)).value == pytest.approx(np.log2(1 + 7 * strongest**2))


@pytest.mark.parametrize("kind", ANTENNAS)
def test_wmmse_and_sequential_pricing_rise_to_each_others_fixed_points(kind):
    problem = faded(kind, 4, 2, power=10, weights=[1, 2, 0.5, 1])
    priced = pc.solve(problem, "pricing", schedule="sequential")
    weighted = pc.solve(problem, "wmmse")
    for solution, other in ((priced, "wmmse"), (weighted, "pricing")):
        assert solution.status == "converged"
        assert (np.diff(values(solution)) >= -1e-8).all()
        assert values(solution)[-1] == pytest.approx(solution.value)
        assert pc.solve(problem, other, init=solution.plan).value == pytest.approx(solution.value, abs=1e-4)


def test_pricing_reports_prices_that_still_move():
    solution = pc.solve(faded("miso", 4, 0, power=1e3), "pricing", max_iterations=3)
    assert solution.status == "limit"
    assert "did not converge" in solution.message
    assert solution.value == pytest.approx(values(solution).max())


def test_wmmse_reports_its_iteration_limit():
    solution = pc.solve(faded("miso", 4, 0, power=100), "wmmse", max_iterations=3)
    assert (solution.status, solution.iterations) == ("limit", 3)


def test_the_best_response_solves_the_papers_semidefinite_program():
    import cvxpy as cp

    channel, leaks = 3 * rayleigh(0, 3), rayleigh(1, 3, 2)
    cost = leaks @ leaks.conj().T
    covariance = cp.Variable((3, 3), hermitian=True)
    utility = 1.5 * cp.log(1 + cp.real(channel.conj() @ covariance @ channel)) - cp.real(cp.trace(cost @ covariance))
    expected = cp.Problem(cp.Maximize(utility), [covariance >> 0, cp.real(cp.trace(covariance)) <= 1]).solve("CLARABEL")
    beam = best_response(1.5, channel, cost)
    found = 1.5 * np.log1p(abs(np.vdot(channel, beam)) ** 2) - np.vdot(beam, cost @ beam).real
    assert found == pytest.approx(expected, abs=1e-5)


def test_rate_slopes_match_finite_differences():
    links = Links(pc.InterferenceChannel(rayleigh(0, 3, 3, 2, 2), power=10))
    beams, step = rayleigh(1, 3, 2) / 2, 1e-6 * rayleigh(2, 3, 2)
    predicted = (rate_slopes(links, beams)[1].conj() * step).sum(axis=(1, 2)).real
    assert (links.rates(beams + step) - links.rates(beams - step)) / 2 == pytest.approx(predicted, rel=1e-5)


def test_what_cannot_be_honoured_is_refused():
    with pytest.raises(pc.InvalidMethod, match="floors"):
        pc.solve(PAPER["weak"][0], "pricing")
    with pytest.raises(pc.InvalidMethod, match="init"):
        pc.solve(PAPER["weak"][0], "wmmse", init=pc.solve(PAPER["three"][0]).plan)


def test_the_iteration_limit_shows_in_the_status_under_floors():
    problem = pc.InterferenceChannel(rayleigh(0, 3, 3, 2, 1), power=10, rate_floor=0.5)
    assert pc.solve(problem, max_iterations=1).status == "limit"
    assert pc.solve(problem).status == "converged"
