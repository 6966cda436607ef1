"""The closed-form design for the weighted Shannon sum rate. Under any other objective it serves as a baseline."""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.beams import powers, water_filling
from precoders.mimo.layers import at_full_power, pruned
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.stack import MimoStack
from precoders.rates import hermitian
from precoders.registry import method


def refuses_constraints(problem: MimoDownlink) -> str | None:
    """Why a design for the plain sum rate does not fit the problem, or None."""
    if problem.ris is not None and problem.ris.fixed is None:
        return 'cannot optimise a surface: use "fmp", or a random, absent or given one'
    return 'cannot enforce rate floors: use "fmp"' if problem.rate_floor.any() else None


def _refuses_nulling(problem: MimoDownlink) -> str | None:
    if problem.users > problem.antennas:
        return f"needs a transmit antenna for each user, but has {problem.antennas} for {problem.users}"
    return refuses_constraints(problem)


@method(MimoDownlink, "block_diagonalization", refuses=_refuses_nulling, batch=True)
def block_diagonalization(problems: ProblemBatch) -> SolutionBatch:
    """Block diagonalisation with weighted water-filling: a closed form without interference.

    If the others' antennas leave a user no null space, each user is given only its `tx // users` strongest receive
    directions, and those are kept free of interference.
    """
    stack = MimoStack(problems)
    count, users, receive, antennas = stack.h.shape
    rows = stack.h
    if antennas <= (users - 1) * receive:
        rows = hermitian(np.linalg.svd(rows)[0][..., : antennas // users]) @ rows
    sizes = np.sqrt(powers(rows.reshape(count, users, 1, -1)))
    _, strengths, directions = np.linalg.svd(_unheard_by_others(rows, sizes), full_matrices=False)
    layers = min(stack.problem.layers, strengths.shape[-1])
    gains = (strengths**2 * (strengths > 1e-10 * sizes))[..., :layers]
    weights = (stack.weights[..., None] * (gains > 0)).reshape(count, -1)
    parts = water_filling(1 / np.maximum(gains.reshape(count, -1), 1e-300), weights, 1.0).reshape(count, users, 1, -1)
    precoders = np.zeros((count, users, antennas, stack.problem.layers), complex)
    precoders[..., :layers] = hermitian(directions[..., :layers, :]) * np.sqrt(parts)
    return stack.solutions(at_full_power(pruned(stack.h, precoders, 1e-12, np.zeros(users, bool))))


def _unheard_by_others(rows: ComplexArray, sizes: FloatArray) -> ComplexArray:
    """Each user's rows [member, user, rx, tx], of norm `sizes`, projected on the null space of the others' rows."""
    count, users, _, antennas = rows.shape
    if users == 1:
        return rows
    everyone_else = [[other for other in range(users) if other != user] for user in range(users)]
    alike = rows * (1 / np.maximum(sizes, 1e-300))[..., None]
    others = np.take(alike, everyone_else, axis=1).reshape(count, users, -1, antennas)
    _, strengths, axes = np.linalg.svd(others, full_matrices=False)
    axes = axes * (strengths > np.finfo(float).eps * max(others.shape[2:]) * strengths[..., :1])[..., None]
    for _ in range(2):  # The second pass removes what rounding left.
        rows = rows - rows @ hermitian(axes) @ axes
    return rows
