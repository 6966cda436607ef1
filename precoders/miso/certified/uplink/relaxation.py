"""A bound on a box of uplink powers, by water-filling.

A box may hold a plan better than `goal` only if `sum weight_k r_k - goal (static + cost sum p)` can be positive in it.
The rate `r = ln(1 + p / I)` is convex in the level `I`, so it lies below its chord between the ends of the level's
range. The chord is steeper for a larger `p`. So `r <= ln(1 + p / b) + fall (b - I)` holds for two planes: with `b` the
lower end and the chord's fall at the least `p`, and with `b` the upper end and its fall at the largest `p`. With the
linear functions of `levels` for `I`, each power has a concave term and a price, and `sum p = 1` adds one price for all.

A floor raises its user's weight by a multiplier, and the cap lowers it. Any multipliers give a valid bound.
"""

from typing import NamedTuple

import numpy as np

from precoders.arguments import FloatArray
from precoders.compiled import part
from precoders.miso.certified.uplink.levels import Levels, linear_level, measure
from precoders.stacks import cut_end

_ROUNDS = 4
"""Of choosing planes and multipliers by the last peaks. The last one runs only if a floor or the cap binds."""


class Objective(NamedTuple):
    """`weights . rates / (static + cost sum p)`, for rates in nats. Floors and cap are values of `p / I`."""

    weights: FloatArray
    floors: FloatArray
    cap: float
    static: float
    cost: float


class Terms(NamedTuple):
    """The term `weight ln(1 + p / level) - price p` of each power [users + 1]. The unused power has no weight."""

    weights: FloatArray
    levels: FloatArray
    prices: FloatArray
    peaks: FloatArray
    """The powers that maximise the sum of the terms."""
    expected: FloatArray
    """The linear functions at the peaks."""
    ends: FloatArray
    """[2, users + 1]: a part of the box."""
    marginals: FloatArray
    """[2, users + 1]: the slope of each term at the ends."""


def terms_for(users: int) -> Terms:
    return Terms(*np.zeros((5, users + 1)), *np.zeros((2, 2, users + 1)))


@part
def _peak(terms: Terms, k: int, low: FloatArray, high: FloatArray, water: float) -> float:
    if water >= terms.marginals[0, k]:
        return low[k]
    if water <= terms.marginals[1, k]:
        return high[k]
    return min(max(terms.weights[k] / (water + terms.prices[k]) - terms.levels[k], low[k]), high[k])


@part
def _water_fill(terms: Terms, low: FloatArray, high: FloatArray) -> float:
    """Fill in the peaks, and return the price at which they add up to one."""
    marginals, size = terms.marginals, len(low)
    for k in range(size):
        marginals[0, k] = terms.weights[k] / (low[k] + terms.levels[k]) - terms.prices[k]
        marginals[1, k] = terms.weights[k] / (high[k] + terms.levels[k]) - terms.prices[k]
    cheap, dear = -np.inf, np.inf
    for end in range(2):
        for pivot in range(size):
            water = marginals[end, pivot]
            if cheap < water < dear:
                total = 0.0
                for k in range(size):
                    total += _peak(terms, k, low, high, water)
                cheap, dear = (water, dear) if total > 1 else (cheap, water)
    water = dear if cheap == -np.inf else cheap
    # Between two pivots no power meets an end. Newton's method on the inverse of the sum rises to the root.
    for _ in range(8 if dear - cheap < np.inf else 0):
        wanted, total, slope = 1.0, 0.0, 0.0
        for k in range(size):
            if marginals[1, k] <= cheap and dear <= marginals[0, k]:
                inverse = 1 / max(water + terms.prices[k], terms.weights[k] / (high[k] + terms.levels[k]))
                wanted += terms.levels[k]
                total += terms.weights[k] * inverse
                slope += terms.weights[k] * inverse**2
            else:
                wanted -= low[k] if marginals[0, k] <= cheap else high[k]
        water = min(water + (total / wanted - 1) * total / slope, dear) if slope > 0 and wanted > 0 else dear
        if water == dear or total < wanted * (1 + 1e-4):
            break
    for k in range(size):
        terms.peaks[k] = _peak(terms, k, low, high, water)
    return water


@part
def _set_terms(
    terms: Terms, levels: Levels, low: FloatArray, high: FloatArray, first: bool, power_price: float
) -> float:
    """Choose each user's plane, by the last peaks unless this is the `first` round. Returns the constant of the sum."""
    users, constant = len(levels.rows), 0.0
    for k in range(users):
        terms.prices[k] = power_price
    for k in range(users):
        least, reach = levels.least[k], levels.most[k] - levels.least[k]
        upper = not first and (terms.expected[k] - least) * (high[k] - low[k]) > reach * (high[k] - terms.peaks[k])
        power = high[k] if upper else low[k]
        terms.levels[k] = least + upper * reach
        if power > 0 and reach > 0:
            fall = terms.weights[k] * np.log1p(power * reach / (least * (least + reach + power))) / reach
            constant += fall * (terms.levels[k] - levels.base[k])
            for j in range(users):
                terms.prices[j] += fall * levels.slopes[k, j]
    for k in range(users):
        constant += (terms.prices[k] - power_price) * levels.corner[k]
    return constant


@part
def _set_multipliers(terms: Terms, objective: Objective, low: FloatArray, high: FloatArray) -> bool:
    """Find the weights at which the peaks would just respect floors and cap, and say if any had to move."""
    ends, users, binding = terms.ends, len(objective.weights), False
    ends[0, users], ends[1, users] = low[users], high[users]
    for k in range(users):
        ends[0, k] = min(max(objective.floors[k] * terms.expected[k], low[k]), high[k])
        ends[1, k] = min(max(objective.cap * terms.expected[k], low[k]), high[k])
        binding |= not ends[0, k] <= terms.peaks[k] <= ends[1, k] or terms.weights[k] != objective.weights[k]
        terms.weights[k] = objective.weights[k]
    if not binding:
        return False
    water = _water_fill(terms, ends[0], ends[1])
    for k in range(users):
        needed = (water + terms.prices[k]) * (terms.peaks[k] + terms.levels[k])
        if ends[0, k] > low[k] and terms.peaks[k] <= ends[0, k]:
            terms.weights[k] = max(needed, terms.weights[k])
        if ends[1, k] < high[k] and terms.peaks[k] >= ends[1, k]:
            terms.weights[k] = min(max(needed, 0.0), terms.weights[k])
    return True


@part
def _excess(terms: Terms, objective: Objective, water: float, constant: float) -> float:
    """The Lagrangian at the peaks, with an allowance for rounding."""
    total, size = constant + water, abs(constant) + abs(water)
    for k in range(len(terms.peaks)):
        paid = (water + terms.prices[k]) * terms.peaks[k]
        earned = terms.weights[k] * np.log1p(terms.peaks[k] / terms.levels[k]) if terms.peaks[k] > 0 else 0.0
        total += earned - paid
        size += earned + abs(paid)
    for k in range(len(objective.weights)):
        multiplier = terms.weights[k] - objective.weights[k]
        if multiplier != 0:
            total -= multiplier * np.log1p(objective.floors[k] if multiplier > 0 else objective.cap)
    return total + 1e-13 * size


@part
def _cut_ends(terms: Terms, low: FloatArray, high: FloatArray, water: float, room: float) -> None:
    """No term may fall short of its peak by more than the room."""
    for k in range(len(low)):
        weight, quality, price, peak = terms.weights[k], 1 / terms.levels[k], water + terms.prices[k], terms.peaks[k]
        if (terms.marginals[0, k] - water) * (peak - low[k]) > room:
            low[k] = min(cut_end(weight, quality, price, peak, low[k], room), peak)
        if (water - terms.marginals[1, k]) * (high[k] - peak) > room:
            high[k] = max(cut_end(weight, quality, price, peak, high[k], room), peak)


@part
def apply_floors(levels: Levels, objective: Objective, low: FloatArray, high: FloatArray) -> bool:
    """Raise each power to what its floor needs, cap those that would break another's, and say if any are left."""
    for k in range(len(objective.floors)):
        if objective.floors[k] > 0:
            low[k] = max(low[k], objective.floors[k] * levels.least[k])
            if low[k] > high[k]:
                return False
            bearable = max(high[k] / objective.floors[k] - levels.base[k], 0.0)
            for j in range(len(objective.floors)):
                if levels.slopes[k, j] * (high[j] - levels.corner[j]) > bearable:
                    high[j] = levels.corner[j] + bearable / levels.slopes[k, j]
    return True


@part
def apply_cap(terms: Terms, levels: Levels, objective: Objective, high: FloatArray) -> None:
    """An SINR above the cap earns nothing, so no power need exceed what the cap takes at the box's upper corner."""
    loudest, users, binding = terms.expected, len(objective.weights), False
    for k in range(users):
        binding |= high[k] > objective.cap * levels.least[k]
    if binding:
        measure(levels, high, loudest)
        for k in range(users):
            high[k] = min(high[k], objective.cap * loudest[k] * (1 + users * levels.rounding))


@part
def relax(terms: Terms, levels: Levels, objective: Objective, low: FloatArray, high: FloatArray, goal: float) -> float:
    """The most by which the weighted rates can exceed `goal` times the consumption. It cuts off ends that cannot."""
    users = len(objective.weights)
    room = -goal * objective.static
    for k in range(users):
        terms.weights[k] = objective.weights[k]
        room += objective.weights[k] * np.log1p(min(high[k] / levels.least[k], objective.cap))
        room -= goal * objective.cost * low[k]
    terms.levels[users] = 1.0
    for turn in range(_ROUNDS):
        constant = _set_terms(terms, levels, low, high, turn == 0, goal * objective.cost)
        water = _water_fill(terms, low, high)
        excess = _excess(terms, objective, water, constant - goal * objective.static)
        if not np.isfinite(excess):
            break
        room = min(room, excess)
        if room <= 0:
            break
        _cut_ends(terms, low, high, water, excess)
        for k in range(users):
            terms.expected[k] = linear_level(levels, k, terms.peaks)
        if not _set_multipliers(terms, objective, low, high) and turn >= _ROUNDS - 2:
            break
    return room
