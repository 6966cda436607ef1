import numpy as np
import pytest

import precoders as pc
from precoders.interference import feasibility
from tests.precoders.interference.networks import PAPER, STRONG, faded, from_gains


@pytest.mark.parametrize("variant", ["fast", "paper"])
@pytest.mark.parametrize(("name", "printed"), [("weak", 11.5349), ("strong", 5.1392), ("three", 4.8079)])
def test_a_grid_with_steps_of_a_tenth_gives_the_papers_exhaustive_search(name, printed, variant):
    problem = PAPER[name][0]
    solution = pc.solve(problem, "exhaustive", variant=variant)
    assert solution.value == pytest.approx(printed, abs=5e-5)
    assert solution.iterations == 31**problem.users - (variant == "fast") * 30**problem.users


def test_a_fine_grid_comes_close_to_the_optimum_behind_mmse_combiners():
    problem = faded("simo", 3, 0, power=3, weights=[1, 2, 1], rate_floor=0.2)
    best = pc.solve(problem, "global")
    assert best.value - 0.03 < pc.solve(problem, "exhaustive", levels=101).value <= best.bound


def test_a_grid_proves_nothing_and_stops_in_time():
    assert pc.solve(from_gains(STRONG, power=3, rate_floor=9), "exhaustive", levels=3).status == "failed"
    stopped = pc.solve(faded("siso", 6, 0, power=3), "exhaustive", time_limit=0)
    assert (stopped.status, stopped.plan is not None) == ("limit", True)


@pytest.mark.parametrize(
    ("problem", "method", "options", "reason"),
    [
        (faded("miso", 2, 0, power=1), "exhaustive", {}, "one transmit antenna"),
        (faded("siso", 20, 0, power=1), "exhaustive", {}, "points"),
        (faded("siso", 2, 0, power=1), "exhaustive", {"levels": 1}, "levels"),
        (faded("siso", 2, 0, power=1, rate_floor=0.1), "wmmse", {"variant": "paper"}, "floors"),
        (faded("siso", 2, 0, power=1), "pricing", {"variant": "paper", "schedule": "sequential"}, "at once"),
    ],
)
def test_refusals(problem, method, options, reason):
    with pytest.raises(pc.InvalidMethod, match=reason):
        pc.solve(problem, method, **options)


def rates_and_levels(powers):
    totals = STRONG @ powers + 0.1
    levels = totals - STRONG.diagonal() * powers
    return np.log2(totals / levels), totals, levels


def wmmse_step(powers):
    _, totals, levels = rates_and_levels(powers)
    direct = np.sqrt(STRONG.diagonal())
    equalisers, weights = direct * np.sqrt(powers) / totals, totals / levels
    return np.minimum((weights * equalisers * direct / ((weights * equalisers**2) @ STRONG)) ** 2, 3)


def pricing_step(powers):
    """(60) and (62)."""
    _, totals, levels = rates_and_levels(powers)
    prices = (1 / levels - 1 / totals) @ (STRONG * (1 - np.eye(4)))
    return np.clip(1 / prices - levels / STRONG.diagonal(), 0, 3)


@pytest.mark.parametrize(("method", "step"), [("wmmse", wmmse_step), ("pricing", pricing_step)])
def test_the_iterates_are_those_of_the_printed_update_from_full_power(method, step):
    solution = pc.solve(from_gains(STRONG, power=3, noise=0.1), method, variant="paper", max_iterations=5)
    powers = [np.full(4, 3.0)]
    for _ in range(solution.iterations):
        powers.append(step(powers[-1]))
    assert np.abs(powers[-1] - 3).max() > 1
    assert [line.value for line in solution.history] == pytest.approx([rates_and_levels(p)[0].sum() for p in powers])
    assert solution.plan.transmitter_powers(4) == pytest.approx(powers[-1], abs=1e-6)


def test_the_printed_polyblock_ends_where_fig_3_does():
    problem, optimum = PAPER["weak"]
    solution = pc.solve(problem, "polyblock", tol=0.5, variant="paper")
    assert solution.status == "converged"
    assert solution.value == pytest.approx(11.4605, abs=0.01)
    assert solution.iterations == pytest.approx(300, rel=0.3)
    assert solution.bound >= optimum


def test_the_printed_algorithm_four_begins_with_the_first_link(monkeypatch):
    limited, balance = [], feasibility.balance
    monkeypatch.setattr(feasibility, "balance", lambda *given: limited.append(given[2]) or balance(*given))
    pc.solve(faded("simo", 3, 1, power=[9, 9, 0.1]), "polyblock", variant="paper", node_limit=1)
    assert 2 in limited
    assert all(link in (0, before + 1) for before, link in zip([-1, *limited], limited, strict=False))
