"""Constraints and minima as smooth terms of a height: the augmented Lagrangian.

Each term takes its present multipliers and proposes the next ones, which are also its slopes. A family alternates:

    for _ in range(rounds):
        climb(landscape, point, effort)      # `height` leaves the proposals in the landscape
        stiffness, residual = tighten(multipliers, proposed, stiffness, residual)
        if residual < tolerance:
            break

Where the proposals equal the multipliers, the terms are exact and the point is stationary.
"""

from math import inf

from precoders.arguments import FloatArray
from precoders.compiled import kernel


@kernel
def at_least_zero(slack: float, multiplier: float, stiffness: float) -> tuple[float, float]:
    """The term to add to the height for the constraint `slack >= 0`, and its slope in the slack."""
    proposed = max(multiplier - stiffness * slack, 0.0)
    return (multiplier**2 - proposed**2) / (2 * stiffness), proposed


@kernel
def smooth_minimum(values: FloatArray, multipliers: FloatArray, stiffness: float, proposed: FloatArray) -> float:
    """The least `proposed . values + |proposed - multipliers|^2 / (2 stiffness)` with `proposed` on the simplex.

    An infinite value takes no part. With an infinite stiffness the result is the plain minimum.
    """
    least, counted = inf, 0
    for index in range(len(values)):
        least = min(least, values[index])
        counted += values[index] < inf
    if counted < 2 or stiffness == inf or least == -inf:
        taken = False
        for index in range(len(values)):
            proposed[index] = not taken and values[index] == least < inf
            taken = taken or values[index] == least
        return least
    for index in range(len(values)):
        proposed[index] = multipliers[index] - stiffness * (values[index] - least)
    # The projection on the simplex drops the entries below a level until that level settles.
    level, before = -inf, 0
    for _ in range(counted):
        total, kept = 0.0, 0
        for index in range(len(values)):
            if proposed[index] > level:
                total, kept = total + proposed[index], kept + 1
        if kept == before:
            break
        level, before = (total - 1) / kept, kept
    smooth = least
    for index in range(len(values)):
        proposed[index] = max(proposed[index] - level, 0.0)
        if values[index] < inf:
            smooth += proposed[index] * (values[index] - least)
            smooth += (proposed[index] - multipliers[index]) ** 2 / (2 * stiffness)
    return smooth


@kernel
def tighten(multipliers: FloatArray, proposed: FloatArray, stiffness: float, residual: float) -> tuple[float, float]:
    """Accept the proposals. Returns the next stiffness, and the residual: how far the worst term is from exact.

    The stiffness grows unless the residual has fallen to a quarter of the last one. Start with an infinite residual.
    """
    moved = 0.0
    for index in range(len(multipliers)):
        moved = max(moved, abs(proposed[index] - multipliers[index]))
        multipliers[index] = proposed[index]
    return stiffness * (4 if moved / stiffness > residual / 4 else 1), moved / stiffness
