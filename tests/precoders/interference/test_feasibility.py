import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.interference.feasibility import balance, feasibility_test, least_powers
from precoders.interference.problem import Links
from tests.precoders.interference.networks import ANTENNAS, awkward, faded


def test_two_links_have_closed_form_powers():
    gains = np.array([[10.0, 1], [1, 10]])
    assert least_powers(gains, np.array([2.0, 2])) == pytest.approx(2 / (10 - 2))
    assert least_powers(gains, np.array([2.0, 0])) == pytest.approx([0.2, 0])
    assert least_powers(gains, np.array([6.0, 6])) is None  # Too little power.
    assert least_powers(gains * 1e9, np.array([11.0, 11])) is None  # No power is enough.


def test_balancing_gives_every_link_the_same_multiple():
    links, targets = Links(faded("simo", 4, 0, power=30)), np.array([1.0, 2, 0.5, 3])
    level, powers, _ = balance(links, targets, 2)
    assert powers[2] == pytest.approx(1)
    assert links.sinrs(np.sqrt(powers)[:, None] * links.matched) == pytest.approx(level * targets, rel=1e-6)


@pytest.mark.parametrize("kind", ANTENNAS)
@given(seed=st.integers(0, 10**6))
def test_rates_just_inside_the_boundary_pass_and_just_outside_fail(kind, seed):
    problem = awkward(kind, seed, most_users=3)
    links, best = Links(problem), pc.solve(problem, "global")
    rates, reach = problem.user_rates(best.plan), feasibility_test(links)
    inside = np.where(rates > 1e-6, 0.999 * rates, 0)
    beams = reach(inside)
    assert links.rates(beams) == pytest.approx(inside, abs=1e-6)
    assert problem.violation(links.plan(beams)) is None
    if problem.weights.any():
        assert reach(rates + 0.02 / problem.weights.sum()) is None
