from math import inf

import numpy as np
import pytest

import precoders as pc
from precoders.search import Explored, Search, apart

PROBLEM = pc.MisoDownlink([[1.0]], power=15)
OPTIMUM = 4.0


def over_powers(search, fails=lambda box: False):
    """Search the one user's power: the lower end is a plan, and the upper end a bound."""

    def explore(box):
        children = apart(box, 0, box.mean(), box.mean())
        if fails(box):
            return Explored(None, children)
        search.offer(PROBLEM.plan(np.sqrt(box[:1])))
        return Explored(np.log2(1 + box[1, 0]), children)

    return search.run([np.array([[0.0], [15.0]])], explore, bound=10)


def test_the_bound_covers_what_was_pruned_within_the_tolerance():
    search = Search(PROBLEM, tol=0.1)
    solution = over_powers(search)
    assert solution.status == "optimal"
    assert OPTIMUM - 0.1 <= search.value < OPTIMUM <= solution.bound
    values, bounds = np.array([line[1:] for line in solution.history[1:]]).T
    assert (np.diff(values) >= 0).all()
    assert (np.diff(bounds) <= 0).all()


@pytest.mark.parametrize("limit", [{"node_limit": 0}, {"node_limit": 3}, {"time_limit": 0}])
def test_a_limit_leaves_a_valid_bound(limit):
    solution = over_powers(Search(PROBLEM, tol=1e-3, **limit))
    assert (solution.status, solution.iterations) == ("limit", limit.get("node_limit", 0))
    assert solution.bound >= OPTIMUM


def test_a_region_that_always_fails_keeps_its_parents_bound_and_the_search_ends():
    solution = over_powers(Search(PROBLEM, tol=0.01), fails=lambda box: box[0, 0] > 7)
    assert (solution.status, solution.bound) == ("limit", OPTIMUM)
    assert over_powers(Search(PROBLEM, tol=0.01), fails=lambda box: True).bound == 10


def test_only_empty_regions_prove_infeasibility():
    assert Search(PROBLEM, tol=0.01).run([0], lambda _: Explored(-inf)).status == "infeasible"
    assert Search(PROBLEM, tol=0.01).run([0], lambda _: Explored(None)).status == "limit"


def test_a_plan_that_breaks_a_constraint_is_not_kept():
    assert not Search(PROBLEM, tol=0.01).offer(PROBLEM.plan([[4.0]]))
