"""The certified optimum: branching on interference for MISO, and on powers for SISO and SIMO."""

from itertools import islice
from math import inf, log
from typing import NamedTuple

import numpy as np

from precoders.affine import concatenate
from precoders.arguments import FloatArray
from precoders.beams import span
from precoders.conic import Result, received_powers
from precoders.interference.boxes import descend, workspace
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo, within_limits
from precoders.interference.wmmse import best_of, patterns, polish
from precoders.leakage import leaky_covariance
from precoders.lifting import Lifting, beam_towards
from precoders.registry import method
from precoders.search import Explored, Search
from precoders.solution import Solution, Status

_SLICE_WORK = 4_000_000
"""Nodes times users squared between two looks at the clock."""
_STACK_HEADROOM = 256
_MOST_STACKS = 2000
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
    """Certified optimum by branch and bound: on interference for MISO, on powers (compiled) for SISO and SIMO."""
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    links = Links(problem)
    # A small search finds the optimum sooner than more starts would.
    starts = islice(patterns(links, starts=0, seed=0), None if links.users * links.tx > 6 else 1)
    local = best_of(links, starts, search.deadline)
    if local.status is Status.INFEASIBLE:
        return local
    search.offer(local.plan)
    run = _over_powers if links.tx == 1 else _over_interference
    return run(links, search, float(links.weights @ links.ceilings))


class _Stack(NamedTuple):
    boxes: FloatArray
    """[count, 2, users]"""
    bounds: FloatArray


def _roots(links: Links) -> FloatArray:
    """[count, 2, users]: a box for each link that can be the first at full power.

    Raising all powers by one factor raises every SINR, so some link is at full power in an optimum.
    """
    wanted = (links.weights * links.ceilings > 0) | (links.floors > 0)
    just_below = np.nextafter(1.0, 0.0)
    highs = np.where(np.tri(links.users, k=-1), just_below, 1.0) * wanted
    return np.stack([np.eye(links.users), highs], axis=1)[wanted][::-1]


def _over_powers(links: Links, search: Search, easy_bound: float) -> Solution:
    work = workspace(links.h[..., 0], links.weights / log(2), np.expm1(links.floors * log(2)))
    powers = np.empty(links.users)
    margin = search.tol * 0.999  # The kernel and the shared rate formula round differently.
    longest_slice = 1 + _SLICE_WORK // (links.users * links.rx + 8) ** 2
    stacks = 1

    def explore(stack: _Stack) -> Explored[_Stack]:
        nonlocal stacks
        boxes = np.concatenate([stack.boxes, np.empty((_STACK_HEADROOM, 2, links.users))])
        bounds = np.concatenate([stack.bounds, np.empty(_STACK_HEADROOM)])
        # Early slices are short, so that a good plan and a useful bound come early.
        budget = int(min(100 + search.nodes // 8, longest_slice, search.nodes_left))
        count, nodes, best = descend(work, boxes, bounds, len(stack.bounds), search.value, powers, margin, budget)
        if best > search.value:
            search.offer(links.plan(polish(links, np.sqrt(powers)[:, None] * links.matched)))
        search.discard(min(best + margin, easy_bound))
        # Two halves by bound let the driver work where the bound is highest, until memory says stop.
        parts = [np.arange(count)]
        if stacks < _MOST_STACKS:
            parts = np.array_split(np.argsort(bounds[:count], kind="stable"), 2)[::-1]
        children = [_Stack(boxes[part], bounds[part]) for part in parts if len(part)]
        stacks += len(children) - 1
        return Explored(float(bounds[:count].max(initial=-inf)), children, nodes)

    roots = _roots(links)
    return search.run([_Stack(roots, np.full(len(roots), easy_bound))], explore, bound=easy_bound)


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
        targets = np.expm1(links.floors[floored] * log(2))
        program.nonnegative((signals[floored] - targets * (interference[floored] + 1)) / np.sqrt(1 + peaks[floored]))
        program.nonnegative(rates[floored] - links.floors[floored] * log(2))
    objective = rates @ links.weights / log(2)

    def propose(result: Result) -> None:
        beams = [bases[j] @ beam_towards(result[covariances[j]], rows[j][j]) for j in range(links.users)]
        scaled = within_limits(np.array(beams))
        if links.weights @ links.rates(scaled) > search.value:
            search.offer(links.plan(polish(links, scaled)))

    return search.run([lifting.root()], lambda box: lifting.explore(search, box, objective, propose), bound=easy_bound)
