"""`variant="paper"`: the printed step alone, from the paper's start."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.optimize import brentq

import precoders as pc
from precoders.miso import convex
from tests.cases import rayleigh

H = rayleigh(3, 2, 2)


def papers_start(problem):
    private = H.conj().T / np.linalg.norm(H, axis=1) / np.sqrt(2)
    both = np.column_stack([private, np.linalg.svd(H)[2][0].conj()]) / np.sqrt(2)
    return problem.plan(np.sqrt(problem.power) * (both if problem.access == "rsma" else private))


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
@pytest.mark.parametrize(("method", "objective"), [("wmmse", "sum_rate"), ("sca", "energy_efficiency")])
def test_all_progress_comes_from_the_papers_step(monkeypatch, method, objective, access):
    problem = pc.MisoDownlink(H, power=10, access=access, objective=objective, weights=[1, 1.2], rate_floor=0.1)
    solution, start = pc.solve(problem, method, variant="paper", tol=1e-6), problem.value(papers_start(problem))
    assert (solution.variant, solution.status) == ("paper", "converged")
    assert 1.02 * start < solution.value == pytest.approx(pc.solve(problem, method).value, rel=2e-3)
    monkeypatch.setattr(convex.Iteration, "step", lambda self, problem, plan, order, feasible: plan)
    assert pc.solve(problem, method, variant="paper").value == pytest.approx(start)


def test_one_wmmse_iteration_is_the_printed_update():
    problem = pc.MisoDownlink(H, power=10, weights=[1, 2])
    received = H @ np.hstack([stream.precoder for stream in papers_start(problem).streams])
    total = 1 + (np.abs(received) ** 2).sum(axis=1)
    rows = (received.diagonal().conj() / total)[:, None] * H
    targets = rows.conj().T * problem.weights / (1 - np.abs(received.diagonal()) ** 2 / total)

    def update(price):
        return np.linalg.solve(targets @ rows + price * np.eye(2), targets)

    expected = update(brentq(lambda price: np.linalg.norm(update(price)) ** 2 - 10, 0, 100))
    plan = pc.solve(problem, "wmmse", variant="paper", max_iterations=1).plan
    assert np.hstack([stream.precoder for stream in plan.streams]) == pytest.approx(expected, abs=1e-3)


def test_printed_wmmse_averages_over_channel_errors():
    problem = pc.MisoDownlink(H, power=10, access="rsma", error_variance=0.1, snr_gap=1.5)
    solution = pc.solve(problem, variant="paper", tol=1e-6)
    assert solution.value == pytest.approx(pc.solve(problem, init="svd_mrt").value, rel=2e-3)
    with pytest.raises(pc.InvalidMethod, match="rate_cap"):
        pc.solve(replace(problem, rate_cap=5), variant="paper")
