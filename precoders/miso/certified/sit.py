"""`sit`: successive incumbent transcending, Algorithm 2 of the paper named in `targets`.

It asks whether any plan reaches `delta`, the incumbent's value plus the tolerance, by minimising the worst miss `t` of
the SINR constraints over boxes of targets. The paper drops a box once `t > -epsilon`, which can lose the optimum.
Here a box is dropped only when `t > 0` is proved, so the bound holds for the problem as stated.
"""

from math import inf

from precoders.conic import Result
from precoders.miso.certified.setting import Setting, start_search
from precoders.miso.certified.targets import USUAL_NODES, Bisection, Cones, Targets, refuses_targets
from precoders.miso.problem import MisoDownlink
from precoders.registry import method
from precoders.search import Box, Explored, Search
from precoders.solution import Solution

_NEAR_MISS = 0.02
"""A point that misses `delta` by this little may still beat the incumbent, which is a whole tolerance lower."""
_RECOVERY_INTERVAL = 8
"""After a warm start Step 4 seldom finds anything and costs as much as a bound, so one node in so many tries."""


def _refuses(problem: MisoDownlink) -> str | None:
    if problem.access == "noma" and problem.users > 2:
        return f'solves NOMA for at most two users, not {problem.users}; use "global"'
    return refuses_targets(problem)


@method(MisoDownlink, "sit", refuses=_refuses)
def sit(
    problem: MisoDownlink,
    *,
    tol: float = 0.01,
    time_limit: float | None = None,
    node_limit: int | None = None,
    warm_start: bool = True,
    bisection: Bisection = "rate",
) -> Solution:
    """The certified global optimum to within `tol`, by successive incumbent transcending. Far slower than `global`.

    warm_start: begin with the plan of `wmmse`.
    bisection: `rate` halves the edge that is longest in bit; `sinr` in SINR, as printed, which needs far more nodes.
    """
    search = start_search(problem, tol, time_limit, node_limit, USUAL_NODES, warm_start)
    setting = Setting.of(problem, search.value)

    def explore(region: tuple[Cones, Box]) -> Explored[tuple[Cones, Box]]:
        cones, box = region
        delta = max(search.threshold, 0.0)
        search.discard(search.threshold)
        reduced = cones.targets.reduced(box, delta)
        if reduced is None:
            return Explored(search.threshold)
        result = cones.margin(reduced, delta)
        if result.bound is not None and result.bound > 0:
            return Explored(search.threshold)
        children = [(cones, half) for half in cones.targets.halves(reduced, bisection)]
        if result.bound is None:
            return Explored(None, children)
        if not warm_start or search.nodes % _RECOVERY_INTERVAL == 0:
            _recover(search, cones, reduced, result, delta)
        return Explored(inf, children, rank=result.bound)

    programs = [Cones(Targets(setting, order)) for order in setting.orders]
    return search.run([(cones, cones.targets.root()) for cones in programs], explore, bound=setting.ceiling)


def _recover(search: Search, cones: Cones, box: Box, result: Result, delta: float) -> None:
    """Step 4: solve (25) at one point of the box. The plan gets its true SINRs and the best shares, as in Lemma 4."""
    at_point = cones.margin(cones.corner(box, result), delta)
    if at_point.bound is not None and at_point.bound <= _NEAR_MISS:
        search.offer(cones.plan(at_point))
