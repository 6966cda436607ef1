"""The classical precoders: fixed beams, a simple rule for the private powers, and a search over what is left.

What is left is the common stream's part of the power (RSMA), the ratio between the powers of successive streams (NOMA),
and the total power (energy efficiency). The beams take `h` as exact, but the search averages over the channel errors.
"""

from math import exp, inf, sqrt
from typing import Literal, NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.beams import fill_water, leading_beam
from precoders.compiled import kernel, part, squared
from precoders.lanes import product
from precoders.miso.figures import IntArray, Members, Sheet, appraise, beats, mark_decoded, receive
from precoders.miso.nulling import MATCHED, NULLING, REGULARISED, Inverse, private_beams
from precoders.miso.problem import MisoDownlink
from precoders.miso.stack import MisoStack
from precoders.registry import method
from precoders.vectors import scale

Allocation = Literal["equal", "water_filling"]

_ZOOMS = (0.0, 0.0, 1.0, 0.2, 0.04)
"""The half widths of the successive grids of a logit. Zero is the coarse grid: -14 to 14, and both infinities."""


@method(MisoDownlink, "mrt", batch=True)
def mrt(problems: ProblemBatch, *, allocation: Allocation = "equal") -> SolutionBatch:
    """Maximum ratio transmission: each beam follows its user's channel. No guarantee.

    allocation: `equal` powers, or weighted `water_filling` on each beam's own gain. NOMA does not use it.
    """
    return _design(problems, MATCHED, allocation)


@method(MisoDownlink, "zf", batch=True)
def zf(problems: ProblemBatch, *, allocation: Allocation = "equal") -> SolutionBatch:
    """Zero forcing: no interference between private streams if the antennas suffice. No guarantee.

    allocation: `equal` powers, or weighted `water_filling` on each beam's own gain. NOMA does not use it.
    """
    return _design(problems, NULLING, allocation)


@method(MisoDownlink, "rzf", batch=True)
def rzf(problems: ProblemBatch, *, allocation: Allocation = "equal") -> SolutionBatch:
    """Regularised zero forcing, with the regulariser users * noise / power. No guarantee.

    allocation: `equal` powers, or weighted `water_filling` on each beam's own gain. NOMA does not use it.
    """
    return _design(problems, REGULARISED, allocation)


class _Rule(NamedTuple):
    noma: bool
    water_filling: bool
    efficiency: bool
    ground: FloatArray
    """[user]: room for the noise over each private beam's own gain, which is infinite for a user who is not served."""


def _design(problems: ProblemBatch, beams: int, allocation: Allocation) -> SolutionBatch:
    stack = MisoStack(problems)
    problem = stack.problem
    rows = np.zeros((len(stack), problem.streams, problem.antennas), complex)
    private_beams(stack.members, beams, Inverse.blank(problem.users, problem.antennas), rows)
    if problem.access == "rsma":
        rows[:, -1] = leading_beam(stack.h)
    rule = _Rule(stack.noma, allocation == "water_filling", stack.efficiency, np.empty(problem.users))
    chosen = np.zeros(len(stack), np.int64)
    _allocate(stack.members, rule, stack.orders, Sheet.blank(stack.members, problem.streams), rows, chosen)
    return stack.solutions(rows, stack.orders[np.arange(len(stack)), chosen, None])


@kernel
def _allocate(
    members: Members, rule: _Rule, orders: IntArray, sheet: Sheet, rows: ComplexArray, chosen: IntArray
) -> None:
    """Give the unit beams `rows` [member, stream, tx] their powers, and enter each member's best order in `chosen`."""
    users, streams = sheet.decodes.shape
    for member in range(len(rows)):
        for user in range(users):
            noise = 1 + 2 * members.spread[member, user] ** 2
            rule.ground[user] = members.gap * noise / squared(product(members.h[member, user], rows[member, user]))
        best, split, total = (-inf, -inf), 0.0, inf
        if rule.noma or rule.efficiency or streams > users:
            receive(members, member, rows[member], sheet.gains)
            for index in range(orders.shape[1]):
                merit, its_split, its_total = _search(members, member, rule, orders[member, index], sheet)
                if beats(merit, best):
                    best, split, total, chosen[member] = merit, its_split, its_total, index
        _set_powers(members.weights[member], rule, orders[member, chosen[member]], split, total, sheet.powers)
        for stream in range(streams):
            scale(rows[member, stream], sqrt(sheet.powers[stream]))


@part
def _search(
    members: Members, member: int, rule: _Rule, order: IntArray, sheet: Sheet
) -> tuple[tuple[float, float], float, float]:
    """The best merit, and its logits of the split and of the total power, by grids that zoom in on each in turn."""
    mark_decoded(rule.noma, order, sheet.decodes)
    splits = rule.noma or len(order) > len(rule.ground)
    best, split, total = (-inf, -inf), 0.0, inf
    for zoom in range(0 if splits and rule.efficiency else 1, len(_ZOOMS)):
        for axis in range(0 if splits else 1, 2 if rule.efficiency else 1):
            width, centre = _ZOOMS[zoom], total if axis else split
            best, reach = (-inf, -inf), 15 if not width else 5 if abs(centre) < inf else 0
            for step in range(-reach, reach + 1):
                logit = centre + width * step / 5 if width else step * (inf if abs(step) == reach else 1.0)
                trial = (split, logit) if axis else (logit, total)
                used = _set_powers(members.weights[member], rule, order, trial[0], trial[1], sheet.powers)
                merit = appraise(members, member, order, used, sheet)
                if beats(merit, best):
                    best, (split, total) = merit, trial
    return best, split, total


@part
def _set_powers(
    weights: FloatArray, rule: _Rule, order: IntArray, split: float, total: float, powers: FloatArray
) -> float:
    """powers [streams] <- parts of the power limit, from the two logits. Returns their sum."""
    users, ground = len(weights), rule.ground
    spent, parts, weighted = 1 / (1 + exp(-total)), 0.0, False
    first = last = -1
    for position in range(len(order)):
        if order[position] < users and ground[order[position]] < inf:
            first, last, weighted = position if first < 0 else first, position, weighted or weights[order[position]] > 0
    spent = spent if first >= 0 else 0.0
    private = spent / (1 + exp(split)) if len(order) > users else spent
    if len(order) > users:
        powers[users] = spent / (1 + exp(-split))
    if rule.water_filling and weighted and not rule.noma:
        fill_water(ground, weights, private, powers[:users])
        return spent
    fall, top = min(max(split, -80.0), 80.0), first if split > 0 else last
    for position in range(len(order)):
        user = order[position]
        if user < users:
            powers[user] = 0.0 if ground[user] == inf else exp(fall * (top - position)) if rule.noma else 1.0
            parts += powers[user]
    for user in range(users):
        powers[user] *= private / parts if parts else 0.0
    return spent
