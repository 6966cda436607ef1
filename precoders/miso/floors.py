"""What the local methods can prove about rate floors, and how they end when they have missed one."""

from dataclasses import replace
from math import inf
from typing import cast

import numpy as np

from precoders.beams import powers
from precoders.miso.certified.setting import Setting
from precoders.miso.certified.targets import Cones, Targets, refuses_targets
from precoders.miso.local import polish
from precoders.miso.problem import MisoDownlink
from precoders.miso.stack import MisoStack
from precoders.problem import floor_slack
from precoders.solution import Progress, Solution, Status
from precoders.stopping import Deadline, without_plan


def unreachable_floors(stack: MisoStack) -> dict[int, Solution]:
    """`infeasible` for each member with a floor that is too high even if its user were served alone."""
    if not stack.floors.any():
        return {}
    doubtful = (stack.floors > stack.problem.rate_model(powers(stack.h)[..., None])).any(axis=1)
    found = {}
    for member in np.flatnonzero(doubtful).tolist():
        problem = cast(MisoDownlink, stack.problems.member(member))
        alone, floors = problem.lone_rates(problem.power), problem.rate_floor
        missing = floors - floor_slack(floors) - alone
        if missing[user := int(np.argmax(missing))] > 0:
            message = f"user {user} can get at most {alone[user]:.6g} bit, below its floor of {floors[user]:.6g}"
            found[member] = Solution(None, Status.INFEASIBLE, message=message)
    return found


def meeting_floors(problem: MisoDownlink, solution: Solution, deadline: Deadline, exactly: bool = True) -> Solution:
    """The solution if its plan meets the floors, or else its failure.

    exactly: for SDMA, one cone program then finds a plan or rules all out.
    """
    if solution.plan is None or not problem.rate_floor.any() or not (violation := problem.violation(solution.plan)):
        return solution
    if exactly and problem.access == "sdma" and not refuses_targets(problem):
        cones = Cones(Targets(Setting.of(problem, incumbent=0.0), None))
        result = cones.least_power(cones.targets.root())
        if result.bound == inf:
            return Solution(None, Status.INFEASIBLE, message="no plan meets the rate floors")
        if (start := cones.plan(result)) and (plan := polish(problem, start, deadline)):
            last = Progress(solution.iterations, problem.value(plan))
            return replace(solution, plan=plan, history=(*solution.history, last))
    missed = without_plan(f"found no plan that meets the rate floors: {violation}", deadline)
    return replace(missed, iterations=solution.iterations, history=solution.history)
