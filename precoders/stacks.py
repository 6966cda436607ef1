"""Runs a compiled depth-first search under the best-first driver of `precoders.search`, a slice of nodes at a time."""

from collections.abc import Callable
from math import inf
from typing import NamedTuple

import numpy as np

from precoders.arguments import FloatArray
from precoders.compiled import part
from precoders.search import Explored, Search
from precoders.solution import Solution

Descent = Callable[[FloatArray, FloatArray, int, int], tuple[int, int]]
"""(boxes [capacity, 2, edges], their bounds [capacity], how many are in use, most nodes) -> (in use, nodes visited).

It works on the top of the stack in place, offers its plans to the search, and tells it what it discards.
"""

_HEADROOM = 256
_MOST_STACKS = 2000


class _Stack(NamedTuple):
    boxes: FloatArray
    bounds: FloatArray


def search_stacks(search: Search, roots: FloatArray, bound: float, descend: Descent, longest_slice: int) -> Solution:
    """Search boxes [count, 2, edges], under a `bound` known beforehand. The clock is read after each slice of nodes."""
    stacks = 1

    def explore(stack: _Stack) -> Explored[_Stack]:
        nonlocal stacks
        boxes = np.concatenate([stack.boxes, np.empty((_HEADROOM, *roots.shape[1:]))])
        bounds = np.concatenate([stack.bounds, np.empty(_HEADROOM)])
        # Early slices are short, so that a good plan and a useful bound come early.
        budget = int(min(100 + search.nodes // 8, longest_slice, search.nodes_left))
        count, nodes = descend(boxes, bounds, len(stack.bounds), budget)
        # Two halves by bound let the driver work where the bound is highest, until memory says stop.
        halves = [np.arange(count)]
        if stacks < _MOST_STACKS:
            halves = np.array_split(np.argsort(bounds[:count], kind="stable"), 2)[::-1]
        children = [_Stack(boxes[half], bounds[half]) for half in halves if len(half)]
        stacks += len(children) - 1
        keys = [(float(child.bounds.max()), 0.0) for child in children]
        return Explored(float(bounds[:count].max(initial=-inf)), children, nodes, keys=keys)

    return search.run([_Stack(roots, np.full(len(roots), bound))], explore, bound=bound)


@part
def cut_end(weight: float, quality: float, price: float, peak: float, end: float, room: float) -> float:
    """Move an end of an interval of powers towards the peak, but past none whose term is within `room` of the peak's.

    The term `weight ln(1 + power quality) - price power` is concave, so Newton's steps from outside never overshoot.
    """
    for _ in range(2):
        shortfall = weight * np.log((1 + peak * quality) / (1 + end * quality)) - price * (peak - end) - room
        if shortfall <= 0:
            break
        if price == 0:
            return ((1 + peak * quality) * np.exp(-room / weight) - 1) / quality
        end += shortfall / (weight * quality / (1 + end * quality) - price)
    return end
