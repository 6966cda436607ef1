import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import precoders as pc
from tests.precoders.interference.networks import ANTENNAS, PAPER, awkward, faded


@pytest.mark.parametrize("name", PAPER)
def test_the_papers_matrices(name):
    problem, optimum = PAPER[name]
    solution = pc.solve(problem, "polyblock", tol=0.2)
    assert solution.status == "optimal"
    assert optimum - 0.2 <= solution.value <= optimum + 1e-4 <= solution.bound
    assert (np.diff([line.bound for line in solution.history]) <= 1e-12).all()


def test_as_printed_it_follows_table_five_and_certifies_nothing_in_the_strips():
    problem, optimum = PAPER["three"]
    solution = pc.solve(problem, "polyblock", tol=0.2, epsilon=0.45)
    assert solution.value == pytest.approx(4.5880, abs=0.05)
    assert solution.iterations == pytest.approx(651, rel=0.1)
    assert solution.status == "limit"
    assert solution.bound >= optimum


@pytest.mark.parametrize("kind", ANTENNAS)
@settings(max_examples=6)
@given(seed=st.integers(0, 10**6), floors=st.booleans())
def test_it_agrees_with_global(kind, seed, floors):
    problem = awkward(kind, seed, floors=floors, most_users=2)
    paper, best = pc.solve(problem, "polyblock", tol=0.1), pc.solve(problem, "global")
    assert paper.status == "optimal"
    assert paper.value <= best.bound + 1e-6
    assert best.value <= paper.bound + 1e-6


@pytest.mark.parametrize("limit", [{"node_limit": 3}, {"time_limit": 0}])
def test_limits_leave_a_true_bound(limit):
    problem = faded("simo", 4, 0, power=30)
    solution = pc.solve(problem, "polyblock", **limit)
    assert solution.status == "limit"
    assert solution.iterations <= 3
    assert solution.bound >= pc.solve(problem, "global").value


def test_a_bad_epsilon_is_refused():
    with pytest.raises(pc.InvalidMethod, match="epsilon"):
        pc.solve(PAPER["three"][0], "polyblock", epsilon=0)
