"""`sit`: successive incumbent transcending, Algorithm 2 of the paper named in `targets`.

It asks whether any plan reaches `delta`, the incumbent's value plus the tolerance, by minimising the worst miss `t` of
the SINR constraints over boxes of targets. The paper drops a box once `t > -epsilon`, which can lose the optimum.
The variant `fast` drops a box only when `t > 0` is proved. The variant `paper` follows the printed rule, and keeps in
its bound the boxes that this rule dropped without proof. So in both, the bound holds for the problem as stated.
"""

from functools import partial
from math import inf

from precoders.arguments import positive
from precoders.conic import Result
from precoders.errors import InvalidMethod, InvalidProblem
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
from precoders.search import Box, Explored, Search, by_papers_rule
from precoders.solution import Solution, Variant

Region = tuple[Cones, Box]

_PAPERS_EPSILON = 1e-7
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
    warm_start: bool | None = None,
    bisection: Bisection | None = None,
    epsilon: float | None = None,
    variant: Variant = "fast",
) -> Solution:
    """The certified global optimum to within `tol`, by successive incumbent transcending. Far slower than `global`.

    tol: the gap to certify, in the objective's unit.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore. Without either limit there is a built-in one.
    warm_start: whether to begin with the plan of `wmmse`. By default only the variant `fast` does.
    bisection: `rate` halves the edge that is longest in bit, and is the default of `fast`. `sinr` halves the one that
        is longest in SINR, as printed, and needs far more nodes.
    epsilon: for the variant `paper`, the margin that a box must offer in order to be kept. The default is 1e-7.
    variant: `paper` runs Algorithm 2 as printed. It ends as `converged` if its pruning rule leaves a gap above `tol`.
    """
    if epsilon is not None and variant != "paper":
        raise InvalidMethod('method "sit": epsilon belongs to the printed pruning rule; set variant to "paper"')
    try:
        epsilon = _PAPERS_EPSILON if epsilon is None else positive("epsilon", epsilon)
    except InvalidProblem as error:
        raise InvalidMethod(f'method "sit": {error}') from None
    search, setting = start_on_targets(problem, tol, time_limit, node_limit, warm_start, variant)
    programs = [Cones(Targets(setting, order, lenient=True), search.deadline) for order in setting.orders]
    roots = [(cones, cones.targets.root()) for cones in programs]
    bisection = bisection or usual_bisection(variant)
    if variant == "fast":
        interval = 1 if warm_start is False else _RECOVERY_INTERVAL
        return search.run(roots, partial(_explore, search, bisection, interval), bound=setting.ceiling)
    solution = search.run(roots, partial(_iterate_as_printed, search, bisection, epsilon), bound=setting.ceiling)
    return by_papers_rule(solution, "the paper's rule with epsilon dropped boxes without proof")


def _explore(search: Search, bisection: Bisection, recovery_interval: int, region: Region) -> Explored[Region]:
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
    if search.nodes % recovery_interval == 0:
        _recover(search, cones, reduced, result, delta, _NEAR_MISS)
    return Explored(inf, children, rank=result.bound)


def _iterate_as_printed(search: Search, bisection: Bisection, epsilon: float, region: Region) -> Explored[Region]:
    """Steps 1 to 6. The driver picks the box of the least margin `beta`, and ends when no box is left (Step 7)."""
    cones, box = region
    targets, delta = cones.targets, max(search.threshold, 0.0)
    search.discard(search.threshold)
    if not (halves := targets.halves(box, bisection)):
        return Explored(targets.most(box))
    kept, margins, failed = [], [], False
    for half in halves:
        if (reduced := targets.reduced(half, delta)) is None:
            continue
        result = cones.margin(reduced, delta)
        if result.bound is not None and result.bound > 0:
            continue
        failed |= result.bound is None
        beta = -epsilon if result.bound is None else float(result[cones.t])
        if result.solved and beta <= 0:
            _recover(search, cones, reduced, result, delta, 0.0)
        if beta > -epsilon:
            search.discard(min(targets.most(reduced), targets.setting.ceiling))
        else:
            kept.append((cones, reduced))
            margins.append((inf, beta))
    return Explored(None if failed else inf if kept else -inf, kept, keys=margins)


def _recover(search: Search, cones: Cones, box: Box, result: Result, delta: float, miss: float) -> None:
    """Step 4: solve (25) at one point of the box. The plan gets its true SINRs and the best shares, as in Lemma 4."""
    at_point = cones.margin(cones.corner(box, result), delta)
    if at_point.bound is not None and at_point.bound <= miss:
        search.offer(cones.plan(at_point))
