"""Preconditioned L-BFGS on the exact objective, in precoders and surface at once, compiled.

It chooses starts and speeds up the iteration. The surrogates are far more curved than the objective at high SINR, and
alternation cannot move the surface without undoing the precoders' nulls, so the plain steps become very short.
"""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import dot, kernel
from precoders.mimo.gradient import Evaluation, Links, evaluate
from precoders.mimo.merit import BY_REACH, Goal, Penalty

_MEMORY = 12
_PATIENCE = 8
"""A climb ends when this many steps together gain less than the tolerance."""
_ROUNDS = 16
"""The most updates of the multipliers."""
_AMPLE_REACH = 0.05
"""The search for a feasible start stops at this logarithm of the least reach."""


@kernel
def _moved(start: ComplexArray, length: float, direction: ComplexArray) -> ComplexArray:
    end = np.empty(len(start), np.complex128)
    for index in range(len(start)):
        end[index] = start[index] + length * direction[index]
    return end


@kernel
def _preconditioned(here: Evaluation, vector: ComplexArray, factor: float) -> ComplexArray:
    users, antennas, _ = here.blocks.shape
    size = len(vector) - len(here.diagonal)
    columns = size // antennas
    result = np.empty(len(vector), np.complex128)
    for column in range(columns):
        user = column * users // columns
        for row in range(antennas):
            total = 0j
            for inner in range(antennas):
                total += here.blocks[user, row, inner] * vector[inner * columns + column]
            result[row * columns + column] = factor * total
    for index in range(len(here.diagonal)):
        result[size + index] = factor * here.diagonal[index] * vector[size + index]
    return result


@kernel
def _direction(here: Evaluation, moves: ComplexArray, changes: ComplexArray, stored: int) -> ComplexArray:
    """The two-loop recursion over rings [memory, variables] of moves and of the falls in the gradient."""
    direction, factor = here.gradient, 0.3
    loads, curvatures = np.empty(_MEMORY), np.empty(_MEMORY)
    oldest = max(stored - _MEMORY, 0)
    for age in range(stored - 1, oldest - 1, -1):
        slot = age % _MEMORY
        curvatures[slot] = dot(moves[slot], changes[slot])
        loads[slot] = dot(moves[slot], direction) / curvatures[slot]
        direction = _moved(direction, -loads[slot], changes[slot])
        if age == stored - 1:
            factor = curvatures[slot] / dot(changes[slot], _preconditioned(here, changes[slot], 1.0))
    direction = _preconditioned(here, direction, factor)
    for age in range(oldest, stored):
        slot = age % _MEMORY
        direction = _moved(direction, loads[slot] - dot(changes[slot], direction) / curvatures[slot], moves[slot])
    return direction


@kernel
def _climb(
    links: Links, goal: Goal, penalty: Penalty, variables: ComplexArray, steps: int, tol: float
) -> tuple[ComplexArray, Evaluation]:
    """Raise the smooth merit for fixed multipliers."""
    moves = np.empty((_MEMORY, len(variables)), np.complex128)
    changes = np.empty((_MEMORY, len(variables)), np.complex128)
    here = evaluate(links, goal, penalty, variables)
    stored, checkpoint = np.int64(0), here.smooth
    for step in range(1, steps + 1):
        if not np.isfinite(here.smooth) or (goal.utility == BY_REACH and here.exact > _AMPLE_REACH):
            break
        direction = _direction(here, moves, changes, stored)
        slope = 2 * dot(direction, here.gradient)
        if not slope > 1e-6 * tol:
            break
        length = min(1.0, np.sqrt(dot(variables, variables) / dot(direction, direction)))
        trial = _moved(variables, length, direction)
        there = evaluate(links, goal, penalty, trial)
        while not there.smooth >= here.smooth + 1e-4 * length * slope:
            length *= 0.3
            if length * slope < 1e-14:
                return variables, here
            trial = _moved(variables, length, direction)
            there = evaluate(links, goal, penalty, trial)
        if dot(direction, there.gradient) < 0.499 * slope:
            for index in range(len(variables)):
                moves[stored % _MEMORY, index] = length * direction[index]
                changes[stored % _MEMORY, index] = here.gradient[index] - there.gradient[index]
            stored += 1
        elif length == 1:
            # The merit is not concave along this line, so the memory learns nothing: go on while it pays.
            for _ in range(8):
                length *= 3
                further = _moved(variables, length, direction)
                beyond = evaluate(links, goal, penalty, further)
                if not beyond.smooth > there.smooth:
                    break
                trial, there = further, beyond
        variables, here = trial, there
        if step % _PATIENCE == 0:
            if here.smooth - checkpoint < tol:
                break
            checkpoint = here.smooth
    return variables, here


@kernel
def ascend(
    links: Links, goal: Goal, variables: ComplexArray, multipliers: FloatArray, steps: int, tol: float
) -> tuple[ComplexArray, float, FloatArray]:
    """The best variables seen, their exact merit and the last multipliers, after at most `steps` steps a round."""
    floored = False
    for floor in goal.floors:
        floored |= floor > 0 and goal.utility != BY_REACH
    constrained = floored or not np.isfinite(goal.exponent)
    margin = min(10 * tol, 3e-3)
    penalty = Penalty(multipliers, 5.0, margin)
    best, best_merit = variables, evaluate(links, goal, penalty, variables).exact
    last_residual = np.inf
    for _ in range(_ROUNDS if steps else 0):
        variables, here = _climb(links, goal, penalty, variables, steps, tol)
        if here.exact > best_merit:
            best, best_merit = variables, here.exact
        if not constrained or not np.isfinite(here.smooth) or (goal.utility == BY_REACH and best_merit > _AMPLE_REACH):
            break
        residual = 0.0
        for user in range(len(goal.floors)):
            for kind in range(0 if not np.isfinite(goal.exponent) else 1, 2):
                residual = max(residual, abs(here.multipliers[kind, user] - penalty.multipliers[kind, user]))
        residual /= penalty.stiffness
        stiffness = penalty.stiffness * (4 if residual > 0.25 * last_residual else 1)
        penalty, last_residual = Penalty(here.multipliers, stiffness, margin), residual
        if residual < margin:
            break
    return best, best_merit, penalty.multipliers
