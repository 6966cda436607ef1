"""Successive-cancellation list decoding (Tal and Vardy, 2015), with the paths side by side in one SIMD vector.

The decoder walks the code's binary tree. A node of `size` bits reads its beliefs, log p(0)/p(1), from rows `size` to
`2 size` of one array, and writes its code bits, as +1 and -1, to its own span of another. A path's metric is minus the
logarithm of its probability. Nodes that are all frozen, all free or a repetition are decided at once (Hashemi, Condo
and Gross, 2017). When paths fork, each depth of the tree only notes in which lane a path's values lie.
"""

from typing import Any

import numpy as np
from numba import njit

from simlink.phy.polar import lanes
from simlink.phy.polar.lanes import copysign, fill, load, maximum, minimum, permute, store, where_equal

# The steps of a schedule.
LEFT, RIGHT, JOIN, SKIP, FROZEN, REPETITION, FREE = range(7)
# The metric of a lane without a path.
UNUSED = 1e30
# log(1 + exp(-x)) is within 0.02 of (REACH - x)^4 / (8 REACH^3), which has the same value and slope at zero.
REACH = 8 * np.log(2)
SCALE = 1 / (8 * REACH**3)


def schedule(carrying: np.ndarray, length: int) -> np.ndarray:
    """The walk through the tree: `int32[steps, 4]` of step, depth, and the node's size and first bit."""
    before = np.searchsorted(carrying, np.arange(length + 1)).tolist()
    steps: list[int] = []

    def visit(depth: int, size: int, start: int) -> None:
        free, half = before[start + size] - before[start], size // 2
        if free == 0:
            steps.extend((FROZEN, depth, size, start))
        elif free == 1 and before[start + size - 1] == before[start]:
            steps.extend((REPETITION, depth, size, start))
        elif free == size:
            steps.extend((FREE, depth, size, start))
        else:
            if before[start + half] == 0:
                # Until the first fork there is one path, and its metric does not matter.
                steps.extend((SKIP, depth, size, start))
            else:
                steps.extend((LEFT, depth, size, start))
                visit(depth + 1, half, start)
            steps.extend((RIGHT, depth, size, start))
            visit(depth + 1, half, start + half)
            steps.extend((JOIN, depth, size, start))

    visit(0, length, 0)
    return np.array(steps, np.int32).reshape(-1, 4)


@njit(nogil=True, inline="always")
def _unscaled_softplus(size: Any) -> Any:
    """log(1 + exp(-size)) / SCALE, for size >= 0."""
    rest = maximum(REACH - size, 0.0)
    square = rest * rest
    return square * square


@njit(nogil=True)
def _box_plus(a: Any, b: Any) -> Any:
    """The belief in the sum of two bits."""
    size_a, size_b = copysign(a, 1.0), copysign(b, 1.0)
    correction = _unscaled_softplus(size_a + size_b) - _unscaled_softplus(copysign(size_a - size_b, 1.0))
    return copysign(minimum(size_a, size_b) + SCALE * correction, a * b)


@njit(nogil=True)
def _fork(metric: Any, rival: Any, identity: Any) -> Any:
    """The best of all paths and their rivals: metrics, the lanes they come from, and -1 where it is the rival."""
    source, flip = identity, fill(identity, 1.0)
    worst = lanes.greatest(metric)
    while lanes.any_less(rival, worst):
        best = lanes.least(rival)
        winner, loser = lanes.first_equal(rival, best), lanes.first_equal(metric, worst)
        metric = where_equal(identity, loser, best, metric)
        source = where_equal(identity, loser, winner, source)
        flip = where_equal(identity, loser, -1.0, flip)
        rival = where_equal(identity, winner, np.inf, rival)
        worst = lanes.greatest(metric)
    return metric, source, flip


@njit(nogil=True, inline="always")
def _costs(beliefs: np.ndarray, size: int, metric: Any) -> Any:
    """The metrics if a node's bits are all zero, and if they are all one."""
    shared = against = total = fill(metric, 0.0)
    for row in range(size, 2 * size):
        belief = load(beliefs, row, metric)
        shared = shared + _unscaled_softplus(copysign(belief, 1.0))
        against = against - minimum(belief, 0.0)
        total = total + maximum(belief, 0.0)
    metric = metric + SCALE * shared
    return metric + against, metric + total


@njit(nogil=True, inline="always")
def _decide_free(beliefs: np.ndarray, signs: np.ndarray, size: int, start: int, metric: Any, identity: Any) -> Any:
    """Take hard decisions, then fork on ever more reliable bits for as long as a rival gets into the list."""
    weakest, shared, source = fill(metric, np.inf), fill(metric, 0.0), identity
    place = shared
    for bit in range(size):
        belief = load(beliefs, size + bit, metric)
        store(signs, start + bit, copysign(1.0, belief))
        strength = copysign(belief, 1.0)
        store(beliefs, size + bit, strength)
        shared = shared + _unscaled_softplus(strength)
        weakest = minimum(weakest, strength)
        place = where_equal(weakest, strength, bit, place)
    metric = metric + SCALE * shared
    while lanes.any_less(metric + weakest, lanes.greatest(metric)):
        metric, moved, flip = _fork(metric, metric + weakest, identity)
        source, forked = permute(source, moved), permute(place, moved)
        weakest = fill(metric, np.inf)
        for bit in range(size):
            sign = permute(load(signs, start + bit, metric), moved)
            store(signs, start + bit, where_equal(forked, bit, sign * flip, sign))
            strength = where_equal(forked, bit, np.inf, permute(load(beliefs, size + bit, metric), moved))
            store(beliefs, size + bit, strength)
            weakest = minimum(weakest, strength)
            place = where_equal(weakest, strength, bit, place)
    return metric, source


@njit(nogil=True)
def search(steps: np.ndarray, beliefs: np.ndarray, signs: np.ndarray, origins: np.ndarray, identity: Any) -> Any:
    """Decode the beliefs at the root. Leaves each path's codeword in `signs[length, paths]`; returns their metrics.

    `source` is the lane in which each path was when the last finished node began; `origins[depth]` keeps that of the
    left child while the right child is decoded.
    """
    metric = where_equal(identity, 0.0, 0.0, UNUSED)
    source = identity
    for index in range(len(steps)):
        step, depth, size, start = steps[index, 0], steps[index, 1], np.int64(steps[index, 2]), steps[index, 3]
        half = size >> 1
        if step == LEFT:
            for row in range(size, size + half):
                store(beliefs, row - half, _box_plus(load(beliefs, row, metric), load(beliefs, row + half, metric)))
        elif step == RIGHT:
            store(origins, depth, source)
            for bit in range(half):
                upper = permute(load(beliefs, size + bit, metric), source)
                lower = permute(load(beliefs, size + half + bit, metric), source)
                store(beliefs, half + bit, lower + upper * load(signs, start + bit, metric))
        elif step == JOIN:
            for row in range(start, start + half):
                store(signs, row, permute(load(signs, row, metric), source) * load(signs, row + half, metric))
            source = permute(load(origins, depth, metric), source)
        elif step == FREE:
            metric, source = _decide_free(beliefs, signs, size, start, metric, identity)
        else:
            sign, source = fill(metric, 1.0), identity
            if step != SKIP:
                metric, ones = _costs(beliefs, size, metric)
                if step == REPETITION:
                    sign = copysign(1.0, ones - metric)
                    metric, source, flip = _fork(minimum(metric, ones), maximum(metric, ones), identity)
                    sign = permute(sign, source) * flip
            for row in range(start, start + (half if step == SKIP else size)):
                store(signs, row, sign)
    return metric
