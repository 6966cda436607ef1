"""A floor of a millionth of a bit can cost a weak user most of the power, so it is no rounding error."""

import numpy as np
import pytest

import precoders as pc
from precoders.problem import floor_slack

FLOORS = [9e-7, 1e-9, 2e-6, 1e-3]
SEARCHES = [
    ("sdma", "global", {"search": "uplink"}),
    ("sdma", "global", {"search": "uplink", "warm_start": False}),
    *((access, "global", {"search": "lifted", "node_limit": 100}) for access in ("sdma", "noma", "rsma")),
    *(("sdma", method, {"warm_start": False, "node_limit": 100}) for method in ("sit", "bb", "bb2")),
]


def weak_gain(floor):
    """At this gain, the floor takes 90% of a power of one."""
    return np.expm1(floor * np.log(2)) / 0.9


def least_accepted_power(floor):
    return np.expm1((floor - 0.98 * floor_slack(np.array(floor))) * np.log(2)) / weak_gain(floor)


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize(("access", "method", "options"), SEARCHES)
def test_no_accepted_downlink_plan_beats_a_bound(access, method, options, floor):
    problem = pc.MisoDownlink(np.diag(np.sqrt([100, weak_gain(floor)])), power=1, rate_floor=[0, floor], access=access)
    solution = pc.solve(problem, method, **options)
    assert solution.status == "optimal" if options.get("search") == "uplink" else solution.status != "infeasible"
    for spent in (0, 0.5, least_accepted_power(floor)):
        plan = problem.plan(np.eye(2, problem.streams) * np.sqrt([[1 - spent], [spent]]))
        assert (problem.violation(plan) is None) == (spent > 0.5) or access == "noma"
        assert problem.violation(plan) or problem.value(plan) <= solution.bound


@pytest.mark.parametrize("floor", FLOORS)
@pytest.mark.parametrize("antennas", [(1, 1), (2, 1), (1, 2)])
@pytest.mark.parametrize("method", ["global", "polyblock", "wmmse"])
def test_no_accepted_interference_plan_beats_a_bound(method, antennas, floor):
    h = np.zeros((2, 2, *antennas))
    h[:, :, 0, 0] = np.sqrt([[100, 100], [0, weak_gain(floor)]])
    problem = pc.InterferenceChannel(h, power=1, rate_floor=[0, floor])
    beams = np.eye(1, antennas[1]) * np.sqrt([[1], [least_accepted_power(floor)]])
    assert problem.violation(problem.plan(beams * [[1], [0.5]]))
    assert problem.violation(problem.plan(beams)) is None
    solution = pc.solve(problem, method)
    assert solution.value == pytest.approx(np.log2(1 + 100 / 91), abs=0.012)
    assert method == "wmmse" or problem.value(problem.plan(beams)) <= solution.bound
