"""The certified optimum: branching on interference for MISO, and on powers for SISO and SIMO."""

from itertools import islice
from math import log

import numpy as np

from precoders.affine import concatenate
from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import span
from precoders.conic import Result, received_powers
from precoders.interference.boxes import descend, workspace
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo, within_limits
from precoders.interference.wmmse import best_of, patterns, polish
from precoders.leakage import leaky_covariance
from precoders.lifting import Lifting, beam_towards
from precoders.registry import method
from precoders.search import Search
from precoders.solution import Solution, Status
from precoders.stacks import search_stacks

_SLICE_WORK = 4_000_000
"""Nodes times users squared between two looks at the clock."""
_MOST_UNKNOWNS = 2000


def _refuses(problem: InterferenceChannel) -> str | None:
    users, _, rx, tx = problem.h.shape
    if rx == 1 < tx and (unknowns := users * min(users, tx) ** 2) > _MOST_UNKNOWNS:
        return f"takes covariances with up to {_MOST_UNKNOWNS} unknowns in all, but this problem has {unknowns}"
    return refuses_mimo(problem)


@method(InterferenceChannel, "global", refuses=_refuses)
def certified(
    problem: InterferenceChannel, *, tol: float = 0.01, time_limit: float | None = None, node_limit: int | None = None
) -> Solution:
    """Certified optimum by branch and bound: on interference for MISO, on powers (compiled) for SISO and SIMO.

    tol: the gap to certify, in bit per channel use.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore.
    """
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    links = Links(problem)
    # A small search finds the optimum sooner than more starts would.
    starts = islice(patterns(links, starts=0, seed=0), None if links.users * links.tx > 6 else 1)
    local = best_of(links, starts, search.deadline)
    if local.status is Status.INFEASIBLE:
        return local
    search.offer(local.plan)
    easy_bound = float(links.weights @ links.ceilings)
    if search.deadline.reached():
        return search.stopped(easy_bound)
    return (_over_powers if links.tx == 1 else _over_interference)(links, search, easy_bound)


def _roots(links: Links) -> FloatArray:
    """[count, 2, users]: a box for each link that can be the first at full power.

    Raising all powers by one factor raises every SINR, so some link is at full power in an optimum.
    """
    wanted = (links.weights * links.ceilings > 0) | (links.floors > 0)
    just_below = np.nextafter(1.0, 0.0)
    highs = np.where(np.tri(links.users, k=-1), just_below, 1.0) * wanted
    return np.stack([np.eye(links.users), highs], axis=1)[wanted][::-1]


def _over_powers(links: Links, search: Search, easy_bound: float) -> Solution:
    work = workspace(links.h[..., 0], links.weights / log(2), np.expm1(links.lenient_floors * log(2)))
    powers = np.empty(links.users)
    margin = search.tol * 0.999  # The kernel and the shared rate formula round differently.

    def descent(boxes: FloatArray, bounds: FloatArray, count: int, budget: int) -> tuple[int, int]:
        count, nodes, best = descend(work, boxes, bounds, count, search.value, powers, margin, budget)
        if best > search.value:
            _offer(links, search, np.sqrt(powers)[:, None] * links.matched)
        search.discard(min(best + margin, easy_bound))
        return count, nodes

    longest_slice = 1 + _SLICE_WORK // (links.users * links.rx + 8) ** 2
    return search_stacks(search, _roots(links), easy_bound, descent, longest_slice)


def _offer(links: Links, search: Search, beams: ComplexArray) -> None:
    search.offer_with_polished(links.plan(beams), links.plan(polish(links, beams, search.deadline)))


def _over_interference(links: Links, search: Search, easy_bound: float) -> Solution:
    lifting = Lifting()
    program = lifting.program
    bases = [span(links.h[:, j, 0]) for j in range(links.users)]
    rows = [links.h[:, j, 0] @ basis for j, basis in enumerate(bases)]
    covariances = [leaky_covariance(program, np.delete(heard, j, axis=0)) for j, heard in enumerate(rows)]
    program.nonnegative(1 - concatenate([covariance.trace().real for covariance in covariances]))
    received = concatenate([received_powers(*pair)[:, None] for pair in zip(rows, covariances, strict=True)], axis=1)
    signals, interference = (received * (1 - links.others)).sum(axis=1), (received * links.others).sum(axis=1)
    peaks = (np.abs(links.h) ** 2).sum(axis=(1, 2, 3))
    rates = concatenate([lifting.rates(signals[k], interference[k], peaks[k]) for k in range(links.users)])
    if (floored := np.flatnonzero(links.floors)).size:  # A floor is linear in the covariances, so it is kept exactly.
        nats = links.lenient_floors[floored] * log(2)
        units = np.sqrt(peaks[floored] * np.minimum(peaks[floored], 1)) + nats
        program.nonnegative((signals[floored] - np.expm1(nats) * (interference[floored] + 1)) / units)
        program.nonnegative(rates[floored] - nats)
    objective = rates @ links.weights / log(2)

    def propose(result: Result) -> None:
        beams = [bases[j] @ beam_towards(result[covariances[j]], rows[j][j]) for j in range(links.users)]
        scaled = within_limits(np.array(beams))
        if links.weights @ links.rates(scaled) > search.value:
            _offer(links, search, scaled)

    return search.run([lifting.root()], lambda box: lifting.explore(search, box, objective, propose), bound=easy_bound)
