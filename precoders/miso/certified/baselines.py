"""`bb` and `bb2`: the paper's two baselines for SDMA, plain branch-and-bound over boxes of SINR targets.

Both bound a box by the objective at its upper corner, and drop it when its lower corner is proved out of reach.
The variant `paper` starts without a plan and bisects the longest edge in SINR.
"""

from collections.abc import Callable
from math import inf

from precoders.miso.certified.targets import (
    Bisection,
    Cones,
    Targets,
    refuses_targets,
    start_on_targets,
    usual_bisection,
)
from precoders.miso.problem import MisoDownlink
from precoders.registry import method
from precoders.search import Box, Explored, Search
from precoders.solution import Solution, Variant

_OPTIONS = """

tol: the gap to certify, in the objective's unit.
time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
node_limit: the largest number of nodes to explore. Without either limit there is a built-in one.
warm_start: whether to begin with the plan of `wmmse`.
bisection: `rate` halves the edge that is longest in bit, and `sinr` the one that is longest in SINR.
variant: sets the defaults of those two. `fast` has a warm start and `rate`. `paper` has no warm start and `sinr`.
"""


def _refuses(problem: MisoDownlink) -> str | None:
    if problem.access != "sdma":
        return f'solves access "sdma" only, not "{problem.access}"; use "global"'
    return refuses_targets(problem)


def _by_least_power(search: Search, cones: Cones, box: Box) -> float | None:
    result = cones.least_power(box)
    search.offer(cones.plan(result))
    if result.bound is None:
        return None
    setting = cones.targets.setting
    if result.bound == inf:
        return -inf
    return setting.problem.value_of(box[1, : setting.problem.users], max(result.bound, 0.0) * setting.power)


def _by_margin(search: Search, cones: Cones, box: Box) -> float | None:
    problem, threshold = cones.targets.problem, search.threshold
    # The margin says nothing of the power, so energy efficiency needs the incumbent as a constraint.
    efficiency = problem.objective == "energy_efficiency"
    result = cones.margin(box, efficiency * max(threshold, 0.0))
    if result.bound is None:
        return None
    if result.bound > 0:
        return threshold if efficiency else -inf
    search.offer(cones.plan(result))
    return problem.value_of(box[1, : problem.users], 0.0)


def _register(name: str, bound_of: Callable[[Search, Cones, Box], float | None], summary: str) -> None:
    def baseline(
        problem: MisoDownlink,
        *,
        tol: float = 0.01,
        time_limit: float | None = None,
        node_limit: int | None = None,
        warm_start: bool | None = None,
        bisection: Bisection | None = None,
        variant: Variant = "fast",
    ) -> Solution:
        search, setting = start_on_targets(problem, tol, time_limit, node_limit, warm_start, variant)
        cones = Cones(Targets(setting, None, lenient=True), search.deadline)

        def explore(box: Box) -> Explored[Box]:
            return Explored(
                bound_of(search, cones, box), cones.targets.halves(box, bisection or usual_bisection(variant))
            )

        return search.run([cones.targets.root()], explore, bound=setting.ceiling)

    baseline.__doc__ = summary + _OPTIONS
    method(MisoDownlink, name, refuses=_refuses)(baseline)


_register("bb", _by_least_power, "The certified SDMA optimum by branching on SINRs, each box tested by least power.")
_register("bb2", _by_margin, "The certified SDMA optimum by branching on SINRs, each box tested by a relaxed margin.")
