"""The beams of `mrt`, `zf` and `rzf`, and their greedy choice of users, compiled.

Zero forcing inverts the matrix of the served users' rows, here one row at a time (Greville's recursion), so that trying
one more user is cheap. A row that depends on the earlier ones is met by least squares. Regularised zero forcing is the
same on the longer rows `[h, sqrt(regulariser) I]`.
"""

from math import log, log1p, sqrt
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, part, squared
from precoders.lanes import product
from precoders.miso.figures import IntArray, Members
from precoders.vectors import add_multiple, energy, scale

MATCHED, NULLING, REGULARISED = range(3)
DEPENDENT = 1e-9
"""A row counts as dependent if less than this part of its length lies outside the span of the others."""


class Inverse(NamedTuple):
    """The pseudo-inverse of the rows of the first few users in `chosen`. Arrays are [user, tx + user]."""

    chosen: IntArray
    axes: ComplexArray
    """Orthonormal, or zero for a dependent row. They span the conjugate rows."""
    beams: ComplexArray
    trial: ComplexArray
    """The beams with one more user."""
    loads: FloatArray
    """[user]: what brings each trial beam to its part of the power."""

    @classmethod
    def blank(cls, users: int, antennas: int) -> "Inverse":
        axes, beams, trial = np.zeros((3, users, antennas + users), complex)
        return cls(np.empty(users, np.int64), axes, beams, trial, np.empty(users))


@part
def _new_axis(row: ComplexArray, ridge: float, count: int, length: int, axes: ComplexArray) -> float:
    """axes[count] <- the direction that a row adds. Returns the row's length along it, or 0 if it adds none."""
    axis = axes[count, :length]
    for index in range(length):
        axis[index] = row[index].conjugate() if index < len(row) else ridge if index == len(row) + count else 0j
    whole = left = energy(axis)
    for _ in range(2 if count else 0):  # A second pass restores the orthogonality that cancellation has cost.
        for earlier in range(count):
            other, overlap = axes[earlier], 0j
            for index in range(length):
                overlap += other[index].conjugate() * axis[index]
            add_multiple(axis, -overlap, other)
        left = energy(axis)
        if left > 1e-3 * whole:
            break
    height = sqrt(left) if left > DEPENDENT**2 * whole else 0.0
    scale(axis, 1 / height if height else 0.0)
    return height


@part
def _append(row: ComplexArray, ridge: float, count: int, length: int, inverse: Inverse) -> None:
    """trial <- the beams of the first `count` users and of one more. Without a ridge the row counts at unit length."""
    beams, new, weight = inverse.beams, inverse.trial[count, :length], 1.0 if ridge else 1 / sqrt(energy(row))
    height = _new_axis(row, ridge, count, length, inverse.axes) * weight
    for index in range(length):
        new[index] = inverse.axes[count, index]
    if not height:
        height = 1.0
        for earlier in range(count):
            overlap = weight * product(row, beams[earlier])
            add_multiple(new, overlap.conjugate(), beams[earlier])
            height += squared(overlap)
    scale(new, 1 / height)
    for earlier in range(count):
        old, changed = beams[earlier], inverse.trial[earlier]
        overlap = weight * product(row, old)
        for index in range(length):
            changed[index] = old[index] - overlap * new[index]


@part
def _invert(h: ComplexArray, rule: int, count: int, served: int, inverse: Inverse) -> tuple[float, int]:
    """beams <- those of the first `count` chosen users, of `served` in all. Returns the ridge and the length."""
    ridge, length = 0.0, h.shape[1]
    if rule == REGULARISED:
        for index in range(count):
            ridge = max(ridge, energy(h[inverse.chosen[index]]))
        ridge, length = sqrt(served * (1 + 1e-13 * ridge)), length + served
    swapped = Inverse(inverse.chosen, inverse.axes, inverse.trial, inverse.beams, inverse.loads)
    for index in range(count):  # The two tables take turns, and the last turn writes `beams`.
        _append(h[inverse.chosen[index]], ridge, index, length, swapped if (count - index) % 2 else inverse)
    return ridge, length


@part
def _independent(h: ComplexArray, count: int, inverse: Inverse) -> bool:
    rank = 0
    for index in range(count):
        rank += _new_axis(h[inverse.chosen[index]], 0.0, index, h.shape[1], inverse.axes) > 0
    return rank == count


@part
def _sum_rate(members: Members, member: int, count: int, beams: ComplexArray, inverse: Inverse) -> float:
    """The weighted sum rate of the first `count` beams at equal powers, with the channel errors as noise."""
    h, total = members.h[member], 0.0
    for index in range(count):
        inverse.loads[index] = 1 / (count * energy(beams[index, : h.shape[1]]) + 1e-300)
    for index in range(count):
        user = inverse.chosen[index]
        wanted, interference = 0.0, 1 + 2 * members.spread[member, user] ** 2 * (count - 1) / count
        for other in range(count):
            gain = squared(product(h[user], beams[other])) * inverse.loads[other]
            wanted, interference = (gain, interference) if other == index else (wanted, interference + gain)
        total += members.weights[member, user] * min(log1p(wanted / (members.gap * interference)), members.cap * log(2))
    return total


@part
def _schedule(members: Members, member: int, rule: int, candidates: int, inverse: Inverse) -> int:
    """Move the users to serve to the front of `chosen`, and return their number.

    They are those who must be served, and then the best other one for as long as the weighted sum rate grows.
    """
    h, chosen, count, reached = members.h[member], inverse.chosen, candidates - candidates, -1.0
    for index in range(candidates):
        if members.max_min or members.floors[member, chosen[index]] > 0:
            _move_forward(chosen, index, count)
            count += 1
    most = min(candidates, h.shape[1])
    if 0 < count < most:
        _invert(h, rule, count, count, inverse)
        reached = _sum_rate(members, member, count, inverse.beams, inverse)
    while count < most:
        ridge, length = _invert(h, rule, count, count + 1, inverse)
        best = -1
        for index in range(count, candidates):
            chosen[count], chosen[index] = chosen[index], chosen[count]
            _append(h[chosen[count]], ridge, count, length, inverse)
            rate = _sum_rate(members, member, count + 1, inverse.trial, inverse)
            chosen[count], chosen[index] = chosen[index], chosen[count]
            if rate > reached:
                best, reached = index, rate
        if best < 0:
            break
        _move_forward(chosen, best, count)
        count += 1
    return count


@part
def _move_forward(items: IntArray, source: int, target: int) -> None:
    for index in range(source, target, -1):
        items[index], items[index - 1] = items[index - 1], items[index]


@kernel
def private_beams(members: Members, rule: int, inverse: Inverse, rows: ComplexArray) -> None:
    """rows [member, stream, tx] <- a unit beam for each user who is served. The others are left as they are."""
    _, users, antennas = members.h.shape
    for member in range(len(rows)):
        h, count = members.h[member], users - users  # For a literal zero Numba would compile each callee twice.
        for user in range(users):
            if energy(h[user]) > 0 and (members.weights[member, user] > 0 or members.floors[member, user] > 0):
                inverse.chosen[count] = user
                count += 1
        if rule != MATCHED:
            if count > antennas or not _independent(h, count, inverse):
                count = _schedule(members, member, rule, count, inverse)
            _invert(h, rule, count, count, inverse)
        for index in range(count):
            user = inverse.chosen[index]
            beam = rows[member, user]
            for antenna in range(antennas):
                beam[antenna] = h[user, antenna].conjugate() if rule == MATCHED else inverse.beams[index, antenna]
            scale(beam, 1 / sqrt(max(energy(beam), 1e-300)))
