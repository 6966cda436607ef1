"""The compiled depth-first search over boxes of uplink powers. A box is [2, users + 1]; the last power is unused."""

import numpy as np

from precoders.arguments import FloatArray
from precoders.compiled import kernel, part
from precoders.miso.certified.uplink.levels import Levels, linearise, measure
from precoders.miso.certified.uplink.relaxation import Objective, Terms, apply_cap, apply_floors, relax

_PASSES = 8
_WORTH_A_PASS = 0.85
"""A box that has shrunk below this part of its extent is bounded again before it is split."""
_REPAIRS = 30
_ROUNDING = 1e-14


@part
def _fit_budget(low: FloatArray, high: FloatArray) -> bool:
    """Keep the powers that can add up to one, and say if any are left."""
    spare, surplus = 1 + _ROUNDING, _ROUNDING - 1
    for k in range(len(low)):
        spare -= low[k]
        surplus += high[k]
    for k in range(len(low)):
        low[k], high[k] = max(low[k], high[k] - surplus), min(high[k], low[k] + spare)
        if low[k] > high[k]:
            return False
    return True


@part
def _extent(levels: Levels, low: FloatArray, high: FloatArray) -> float:
    """Roughly the sum of the box's edges, as rates."""
    total = 0.0
    for k in range(len(levels.rows)):
        total += (high[k] - low[k]) / (high[k] + low[k] + 2 * levels.least[k])
    return total


@part
def _bound(terms: Terms, levels: Levels, objective: Objective, low: FloatArray, high: FloatArray, goal: float) -> float:
    """Bound and shrink a box while that pays. If nothing in it is above the goal, the bound is the goal."""
    bound = np.inf
    for _ in range(_PASSES):
        if not _fit_budget(low, high):
            return goal
        linearise(levels, low, high)
        extent = _extent(levels, low, high)
        apply_cap(terms, levels, objective, high)
        if not (apply_floors(levels, objective, low, high) and _fit_budget(low, high)):
            return goal
        consumption = objective.static + objective.cost * (1 - high[-1])
        room = relax(terms, levels, objective, low, high, goal)
        if room <= 0:
            return goal
        bound = min(bound, goal + room / consumption)
        if _extent(levels, low, high) > _WORTH_A_PASS * extent:
            break
    return bound if _fit_budget(low, high) else goal


@part
def _choose_split(terms: Terms, levels: Levels, low: FloatArray, high: FloatArray) -> tuple[int, float]:
    """The power to split, and where.

    The bound errs most in what a power above its lower end costs the others, so the score is an estimate of that harm.
    The split is near the middle rate of the part around the peak. The constants were tuned on Rayleigh channels.
    """
    users, split, middle, best = len(levels.rows), -1, 0.0, -1.0
    peaks, least, gram = terms.peaks, levels.least, levels.gram
    for j in range(users):
        width = high[j] - low[j]
        to_peak = min(max(peaks[j] - low[j], 0.0), width)
        step, harm = (to_peak + width) / 2, 0.0
        for k in range(users):
            spread = max(gram[j, j].real - levels.overlaps[k, j] * gram[k, k].real, 0.0)
            rise = levels.snr_gap * levels.overlaps[k, j] * step / (1 + 0.3 * spread * step)
            harm += terms.weights[k] * peaks[k] / (peaks[k] + least[k]) * rise / (least[k] + 0.15 * rise)
        own = np.log1p(step / (low[j] + least[j]))
        score = (harm + 0.05 * terms.weights[j] * own + 1e-30) * np.sqrt(own)
        around = min(max(1.5 * to_peak, 0.3 * width), width)
        point = low[j] + around / (1 + (1 + around / (low[j] + least[j])) ** 0.6)
        if score > best and low[j] < point < high[j]:
            split, middle, best = j, point, score
    return split, middle


@part
def _try_peaks(terms: Terms, levels: Levels, objective: Objective, best: float) -> float:
    """The value of the peaks, which are first moved to meet the floors. Minus infinity if they cannot beat `best`."""
    powers, heard, pinned, users = terms.peaks, terms.expected, terms.prices, len(levels.rows)
    overshoot = 1e-6 + levels.rounding
    for k in range(users):
        pinned[k] = 0.0
    for _ in range(_REPAIRS):
        free, left = 0.0, 1.0
        for k in range(users):
            free += powers[k] * (1 - pinned[k])
            left -= powers[k] * pinned[k]
        if not left >= 0:
            break
        scale = left / free if free > left or (free > 0 and objective.cost == 0) else 1.0
        for k in range(users):
            powers[k] *= 1.0 if pinned[k] else scale
        measure(levels, powers, heard)
        value, feasible = 0.0, True
        for k in range(users):
            value += objective.weights[k] * np.log1p(min(powers[k] / heard[k], objective.cap))
            if powers[k] < objective.floors[k] * heard[k] * (1 + levels.rounding):
                pinned[k], feasible = 1.0, False
        value /= objective.static + objective.cost * (1 - left + scale * free)
        if feasible or value <= best:
            return value if value > best else -np.inf
        for k in range(users):
            powers[k] = objective.floors[k] * heard[k] * (1 + overshoot) if pinned[k] else powers[k]
        overshoot *= 1.5
    return -np.inf


@kernel
def descend(
    terms: Terms,
    levels: Levels,
    objective: Objective,
    boxes: FloatArray,
    bounds: FloatArray,
    count: int,
    best: float,
    best_powers: FloatArray,
    tol: float,
    budget: int,
) -> tuple[int, int, float, float]:
    """Work on a stack of boxes until it is empty or full, or the budget of nodes is spent.

    Returns the boxes left, the nodes visited, the best value, whose powers are filled in, and a bound on all that was
    removed. That is `best + tol`, unless a box became too narrow to split.
    """
    nodes, given_up = 0, -np.inf
    while 0 < count < len(boxes) and nodes < budget:
        nodes += 1
        count -= 1
        low, high, bound = boxes[count, 0], boxes[count, 1], bounds[count]
        if bound > best + tol:
            bound = min(bound, _bound(terms, levels, objective, low, high, best + tol))
        if bound <= best + tol:
            continue
        split, middle = _choose_split(terms, levels, low, high)
        value = _try_peaks(terms, levels, objective, best + tol / 100)
        if value > best:
            best = value
            for k in range(len(best_powers)):
                best_powers[k] = terms.peaks[k]
        if split < 0:
            given_up = max(given_up, bound)
            continue
        for k in range(len(low)):
            boxes[count + 1, 0, k], boxes[count + 1, 1, k] = low[k], high[k]
        high[split] = boxes[count + 1, 0, split] = middle
        bounds[count] = bounds[count + 1] = bound
        count += 2
    return count, nodes, best, max(best + tol, given_up)
