"""Compiled depth-first search over boxes of powers `low <= p <= high`, for single-antenna transmitters.

Link k has the rate `ln(1 + p_k q_k)`, where its quality `q_k` falls with every other power. The mixed-monotonic bound
of Matthiesen, Hellings, Jorswieck and Utschick takes `p_k` at its upper end and `q_k` at the lower corner. Here it is
tightened with prices: within the box, raising `p_j` costs the other links at least `price_j (p_j - low_j)`. So

    value(p) <= sum_k  weight_k ln(1 + p_k q_k(low)) - price_k (p_k - low_k),

and each term is maximised on its own by water-filling. Three rules shrink a box: the floors; stationarity, since an
optimal power is the water-filling answer to its true price; and the room between bound and incumbent, by which no term
may fall short of its maximum.

With `D` the covariance at receiver k from the lower corner, `spread_kj = h_kj^H D^-1 h_kj` and
`cross_kj = |h_kk^H D^-1 h_kj|^2`. Powers `d` above the corner take at least `cross_k . d / (1 + spread_k . d)` off
`q_k`, with equality for one receive antenna or one raised power.
"""

from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared
from precoders.hermitian import add_outer, cholesky, whiten
from precoders.stacks import cut_end

_PASSES = 8
_ROUNDING = 1e-10


class Workspace(NamedTuple):
    """A problem, and what is known about the box in hand. Arrays are [users] unless stated."""

    h: ComplexArray
    """[receivers, transmitters, rx], at unit noise and unit power limits."""
    gains: FloatArray
    """[receivers, transmitters]"""
    weights: FloatArray
    """For rates in nats."""
    targets: FloatArray
    """The floors, as SINRs."""
    spread: FloatArray
    """[receivers, transmitters]"""
    cross: FloatArray
    """[receivers, transmitters]"""
    quality: FloatArray
    reach: FloatArray
    """`spread_k . (high - low)`"""
    worst_quality: FloatArray
    least: FloatArray
    """The lower ends as the rules have raised them, while `low` is still the corner of the expansion."""
    prices: FloatArray
    most_prices: FloatArray
    peaks: FloatArray
    """The power that maximises each term."""
    lifts: FloatArray
    """Each term's maximum over its value at the corner."""


def workspace(h: ComplexArray, weights: FloatArray, targets: FloatArray) -> Workspace:
    users = len(h)
    gains = (np.abs(h) ** 2).sum(axis=2)
    return Workspace(
        np.ascontiguousarray(h), gains, weights, targets, *np.zeros((2, users, users)), *np.zeros((8, users))
    )


@kernel
def _measure_scalar(work: Workspace, low: FloatArray) -> None:
    gains, spread, cross = work.gains, work.spread, work.cross
    for k in range(len(low)):
        level = 1.0
        for j in range(len(low)):
            level += gains[k, j] * low[j] * (j != k)
        inverse = 1 / level
        quality = work.quality[k] = gains[k, k] * inverse
        for j in range(len(low)):
            spread[k, j] = gains[k, j] * inverse
            cross[k, j] = gains[k, j] * inverse * quality
        spread[k, k] = cross[k, k] = 0.0


@kernel
def _measure_vector(work: Workspace, low: FloatArray) -> None:
    h, spread, cross = work.h, work.spread, work.cross
    users, _, rx = h.shape
    covariance, root = np.empty((rx, rx), np.complex128), np.empty((rx, rx), np.complex128)
    own, other = np.empty(rx, np.complex128), np.empty(rx, np.complex128)
    for k in range(users):
        covariance[:] = 0
        for j in range(users):
            if j != k and low[j] > 0:
                add_outer(covariance, low[j], h[k, j])
        cholesky(covariance, 1.0, root)
        work.quality[k] = whiten(root, h[k, k], own)
        for j in range(users):
            spread[k, j] = whiten(root, h[k, j], other)
            overlap = 0j
            for a in range(rx):
                overlap += own[a].conjugate() * other[a]
            cross[k, j] = squared(overlap)
        spread[k, k] = cross[k, k] = 0.0


@kernel
def _measure(work: Workspace, low: FloatArray, high: FloatArray) -> None:
    """Expand around the lower corner, and see how far each quality can fall within the box."""
    if work.h.shape[2] == 1:
        _measure_scalar(work, low)
    else:
        _measure_vector(work, low)
    for k in range(len(low)):
        reach, fall = 0.0, 0.0
        for j in range(len(low)):
            reach += work.spread[k, j] * (high[j] - low[j])
            fall += work.cross[k, j] * (high[j] - low[j])
        work.reach[k], work.least[k] = reach, low[k]
        work.worst_quality[k] = max(work.quality[k] - fall, work.quality[k] / (1 + reach))


@kernel
def _apply_floors(work: Workspace, low: FloatArray, high: FloatArray) -> bool:
    """Raise each power to what its floor needs, cap those that would break another's, and say if any are left."""
    for k in range(len(low)):
        if work.targets[k] > 0:
            target = work.targets[k] * (1 - _ROUNDING)
            if work.quality[k] * high[k] < target:
                return False
            work.least[k] = max(low[k], target / work.quality[k])
            spare = work.quality[k] - target / high[k]
            for j in range(len(low)):
                harm = work.cross[k, j] - spare * work.spread[k, j]
                if harm > 0 and harm * (high[j] - low[j]) > spare:
                    high[j] = low[j] + spare / harm
    return True


@kernel
def _apply_stationarity(work: Workspace, low: FloatArray, high: FloatArray) -> bool:
    """Keep the powers that some price within the box makes a best response, and say if any are left."""
    weights, quality, worst, cross = work.weights, work.quality, work.worst_quality, work.cross
    cheapest, dearest, users = work.prices, work.most_prices, len(low)
    cheapest[:] = 0
    dearest[:] = 0
    tight = 0
    for k in range(users):
        tight += work.targets[k] > 0 and low[k] * worst[k] <= work.targets[k] * (1 + _ROUNDING)
        lowest = weights[k] * low[k] / (1 + low[k] * quality[k])
        highest = weights[k] * high[k] / (1 + high[k] * worst[k])
        if work.h.shape[2] == 1:
            lowest = weights[k] * low[k] / ((1 + low[k] * worst[k]) * (1 + work.reach[k]) ** 2)
            highest = weights[k] * high[k] / (1 + high[k] * quality[k])
            for j in range(users):
                cheapest[j] += lowest * cross[k, j]
                dearest[j] += highest * cross[k, j]
        else:  # By Cauchy-Schwarz, the overlap moves by at most the geometric mean of what the two lengths lose.
            loss = (quality[k] - worst[k]) * work.reach[k] / (1 + work.reach[k])
            for j in range(users):
                overlap, drift = np.sqrt(cross[k, j]), np.sqrt(loss * work.spread[k, j])
                cheapest[j] += lowest * max(overlap - drift, 0.0) ** 2
                dearest[j] += highest * (overlap + drift) ** 2
    for k in range(users):
        if quality[k] > 0:
            most = weights[k] / cheapest[k] - 1 / quality[k] if weights[k] > 0 else 0.0
            high[k] = min(high[k], max(most, work.targets[k] / worst[k]) * (1 + _ROUNDING))
            own = work.targets[k] > 0 and low[k] * worst[k] <= work.targets[k] * (1 + _ROUNDING)
            if weights[k] > 0 and tight == own:  # Another link's floor may hold this power down.
                fewest = (weights[k] / dearest[k] - 1 / worst[k]) * (1 - _ROUNDING)
                work.least[k] = max(work.least[k], min(fewest, 1.0))
        if work.least[k] > high[k]:
            return False
    return True


@kernel
def _set_prices(work: Workspace) -> None:
    """A link loses least when its own power is least; that loss is held above a linear function of the others'."""
    prices, users = work.prices, len(work.least)
    prices[:] = 0
    for k in range(users):
        sinr, reach = work.least[k] * work.quality[k], work.reach[k]
        if sinr == 0:
            continue
        if work.h.shape[2] == 1 and reach > 0:  # The loss is concave in the interference, so its secant lies below.
            slope = np.log1p(sinr * reach / (1 + reach + sinr)) / (reach * work.quality[k])
        else:
            slope = work.least[k] / ((1 + sinr) * (1 + reach))
        slope *= work.weights[k]
        for j in range(users):
            prices[j] += slope * work.cross[k, j]


@kernel
def _corner_value(work: Workspace, low: FloatArray) -> tuple[float, bool]:
    """The value of the lower corner, and whether it meets the floors."""
    value, feasible = 0.0, True
    for k in range(len(low)):
        feasible &= low[k] * work.quality[k] >= work.targets[k] * (1 - 3 * _ROUNDING)
        if low[k] > 0:
            value += work.weights[k] * np.log(1 + low[k] * work.quality[k])
    return value, feasible


@kernel
def _water_fill(work: Workspace, low: FloatArray, high: FloatArray) -> float:
    """Maximise each term, and return how far their sum is above the corner's value."""
    total = 0.0
    for k in range(len(low)):
        weight, quality, price, peak = work.weights[k], work.quality[k], work.prices[k], work.least[k]
        if weight * quality > price * (1 + peak * quality):
            peak = max(peak, min(weight / price - 1 / quality, high[k]))
        work.peaks[k], work.lifts[k] = peak, 0.0
        if peak > low[k]:
            work.lifts[k] = weight * np.log((1 + peak * quality) / (1 + low[k] * quality)) - price * (peak - low[k])
            total += work.lifts[k]
    return total


@kernel
def _apply_room(work: Workspace, low: FloatArray, high: FloatArray, room: float) -> float:
    """Cut off the ends that cannot beat the incumbent, move the corner, and return roughly the rate that it gained."""
    raised = 0.0
    for k in range(len(low)):
        weight, quality, price = work.weights[k], work.quality[k], work.prices[k]
        peak, start = work.peaks[k], work.least[k]
        if start < peak and work.lifts[k] > room:
            start = max(start, min(cut_end(weight, quality, price, peak, start, room), peak))
        if price * (high[k] - peak) > room:
            high[k] = max(cut_end(weight, quality, price, peak, high[k], room), peak)
        raised += weight * (start - low[k]) * quality / (1 + start * quality)
        low[k] = start
    return raised


@kernel
def _choose_split(work: Workspace, low: FloatArray, high: FloatArray) -> tuple[int, float]:
    """The power to split, and where: at its middle rate. It should lower the bound in both halves.

    The lower half loses the link's own rate, and the upper half what the higher power costs the others.
    """
    split, middle, best, users = -1, 0.0, 0.0, len(low)
    exposure = work.most_prices
    for k in range(users):
        exposure[k] = work.weights[k] * work.peaks[k] / (1 + work.peaks[k] * work.quality[k])
    for j in range(users):
        ratio = (1 + high[j] * work.quality[j]) / (1 + low[j] * work.quality[j])
        if ratio > 1:
            own, step, harm = work.weights[j] * np.log(ratio), (high[j] - low[j]) / (1 + np.sqrt(ratio)), 0.0
            for k in range(users):
                harm += exposure[k] * work.cross[k, j] * step / (1 + 0.3 * work.spread[k, j] * step)
            score = (max(work.lifts[j], 0.0) + 0.3 * own) * (harm + 0.1 * own) ** 2
            if score > best:
                split, middle, best = j, low[j] + step, score
    return split, middle


@kernel
def descend(
    work: Workspace,
    boxes: FloatArray,
    bounds: FloatArray,
    count: int,
    best: float,
    best_powers: FloatArray,
    tol: float,
    budget: int,
) -> tuple[int, int, float]:
    """Work on a stack of boxes [capacity, 2, users] until it is empty or full, or the budget of nodes is spent.

    What is removed holds no optimum above `best + tol`. Returns the boxes left, the nodes visited and the best value,
    whose powers are filled in.
    """
    nodes = 0
    while 0 < count < len(boxes) and nodes < budget:
        nodes += 1
        low, high, bound = boxes[count - 1, 0], boxes[count - 1, 1], bounds[count - 1]
        corner = 0.0
        for _ in range(_PASSES):
            _measure(work, low, high)
            corner, feasible = _corner_value(work, low)
            if feasible and corner > best:
                best = corner
                for k in range(len(low)):
                    best_powers[k] = low[k]
            if not (_apply_floors(work, low, high) and _apply_stationarity(work, low, high)):
                bound = -np.inf
                break
            _set_prices(work)
            relaxed = corner + _water_fill(work, low, high)
            bound = min(bound, relaxed)
            if bound <= best + tol:
                break
            room = relaxed - best - tol
            if _apply_room(work, low, high, room) < 0.1 * room and corner <= best + tol:
                break
        bounds[count - 1] = bounds[count] = bound
        if bound <= best + tol:
            count -= 1
        elif corner <= best + tol:  # Otherwise the corner misses a floor, and more passes settle more than a split.
            split, middle = _choose_split(work, low, high)
            if split >= 0:
                for k in range(len(low)):
                    boxes[count, 0, k], boxes[count, 1, k] = low[k], high[k]
                high[split] = boxes[count, 0, split] = middle
                count += 1
    return count, nodes, best
