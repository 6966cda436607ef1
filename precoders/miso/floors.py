"""What the local methods can prove about rate floors, and how they end when they have missed one."""

from dataclasses import replace
from math import inf

import numpy as np

from precoders.miso.certified.setting import Setting
from precoders.miso.certified.targets import Cones, Targets, refuses_targets
from precoders.miso.local import polish
from precoders.miso.problem import MisoDownlink
from precoders.problem import RATE_SLACK
from precoders.solution import Progress, Solution, Status
from precoders.stopping import Deadline, without_plan


def unreachable_floor(problem: MisoDownlink) -> Solution | None:
    """`infeasible` if a floor is too high even if its user were served alone."""
    if not problem.rate_floor.any():
        return None
    alone = problem.lone_rates(problem.power)
    user = int(np.argmax(problem.rate_floor - alone))
    if problem.rate_floor[user] <= alone[user] + RATE_SLACK:
        return None
    message = f"user {user} can get at most {alone[user]:.6g} bit, below its floor of {problem.rate_floor[user]:.6g}"
    return Solution(None, Status.INFEASIBLE, message=message)


def meeting_floors(problem: MisoDownlink, solution: Solution, deadline: Deadline) -> Solution:
    """The solution if its plan meets the floors. If not, for SDMA one cone program finds a plan or rules all out."""
    if solution.plan is None or not problem.rate_floor.any() or not (violation := problem.violation(solution.plan)):
        return solution
    if problem.access == "sdma" and not refuses_targets(problem):
        cones = Cones(Targets(Setting.of(problem, incumbent=0.0), None))
        result = cones.least_power(cones.targets.root())
        if result.bound == inf:
            return Solution(None, Status.INFEASIBLE, message="no plan meets the rate floors")
        if (start := cones.plan(result)) and (plan := polish(problem, start)):
            last = Progress(solution.iterations, problem.value(plan))
            return replace(solution, plan=plan, history=(*solution.history, last))
    missed = without_plan(f"found no plan that meets the rate floors: {violation}", deadline)
    return replace(missed, iterations=solution.iterations, history=solution.history)
