"""`global`, which picks one of the two searches."""

from dataclasses import replace
from typing import Literal

import numpy as np

from precoders.errors import InvalidMethod
from precoders.miso.certified.covariances import refuses_lifted, search_lifted, usual_lifted_nodes
from precoders.miso.certified.setting import Setting, needs_exact_channel, polished, start_search
from precoders.miso.certified.uplink.search import refuses_uplink, search_uplink, usual_uplink_nodes
from precoders.miso.problem import MisoDownlink
from precoders.registry import method
from precoders.search import Search
from precoders.solution import Solution

_SDMA_START_FROM = 4
"""With fewer users the local method's starts already cover every set of them."""
_SDMA_START_NODES = 20_000


def _refuses(problem: MisoDownlink) -> str | None:
    return needs_exact_channel(problem) or (refuses_lifted(problem) if refuses_uplink(problem) else None)


@method(MisoDownlink, "global", refuses=_refuses)
def certified(
    problem: MisoDownlink,
    *,
    tol: float = 0.01,
    time_limit: float | None = None,
    node_limit: int | None = None,
    search: Literal["auto", "uplink", "lifted"] = "auto",
    warm_start: bool = True,
) -> Solution:
    """The certified global optimum to within `tol`.

    tol: the gap to certify, in the objective's unit.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore. Without either limit there is a built-in one, which falls with
        the size of the problem.
    search: `uplink` branches on the powers of the dual uplink, for SDMA only. `lifted` branches on interference, with
        one convex program per node. `auto` takes `uplink` wherever it applies, because it is far faster.
    warm_start: whether to begin with the plan of `wmmse`.
    """
    on_uplink = search == "uplink" or (search == "auto" and not refuses_uplink(problem))
    if reason := (refuses_uplink if on_uplink else refuses_lifted)(problem):
        raise InvalidMethod(f'method "global" {reason}')
    usual_nodes = (usual_uplink_nodes if on_uplink else usual_lifted_nodes)(problem)
    if on_uplink and problem.objective == "min_rate":  # Bisection finds this optimum sooner than `wmmse` does.
        warm_start = False
    state = start_search(problem, tol, time_limit, node_limit, usual_nodes, warm_start)
    if warm_start and problem.access == "rsma" and problem.users >= _SDMA_START_FROM:
        _offer_sdma_optimum(state, problem)
    return (search_uplink if on_uplink else search_lifted)(state, Setting.of(problem, state.value))


def _offer_sdma_optimum(search: Search, problem: MisoDownlink) -> None:
    """RSMA contains SDMA, whose search costs about as much as a few nodes of RSMA's."""
    sdma = replace(problem, access="sdma")
    if refuses_uplink(sdma) or search.deadline.reached():
        return
    inner = start_search(sdma, search.tol, None, _SDMA_START_NODES, 0, warm_start=False)
    inner.deadline = search.deadline
    if found := search_uplink(inner, Setting.of(sdma, inner.value)).plan:
        plan = problem.plan(np.hstack([*(each.precoder for each in found.streams), np.zeros((problem.antennas, 1))]))
        if search.offer(plan):
            search.offer(polished(problem, plan, search.deadline))
