"""The closed-form design for the weighted Shannon sum rate. Under any other objective it serves as a baseline."""

import numpy as np
from scipy.linalg import null_space

from precoders.arguments import ComplexArray
from precoders.beams import water_filling
from precoders.mimo.layers import at_full_power, pruned
from precoders.mimo.problem import MimoDownlink
from precoders.plan import Plan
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


@method(MimoDownlink, "block_diagonalization", refuses=_refuses_nulling)
def block_diagonalization(problem: MimoDownlink) -> Plan:
    """Block diagonalisation with weighted water-filling: a closed form without interference.

    If the others' antennas leave a user no null space, each user is given only its `tx // users` strongest receive
    directions, and those are kept free of interference.
    """
    channel = _scaled_channel(problem)
    users, receive, antennas = channel.shape
    rows = channel
    if antennas <= (users - 1) * receive:
        rows = hermitian(np.linalg.svd(channel)[0][..., : antennas // users]) @ channel
    rows_alike = rows / np.maximum(np.linalg.norm(rows, axis=(1, 2), keepdims=True), 1e-300)
    beams = np.zeros((users, antennas, problem.layers), dtype=complex)
    gains = np.zeros((users, problem.layers))
    for user in range(users):
        others = np.delete(rows_alike, user, axis=0).reshape(-1, antennas)
        free = null_space(others) if len(others) else np.eye(antennas)
        _, strengths, directions = np.linalg.svd(rows[user] @ free, full_matrices=False)
        layers = min(problem.layers, int(np.sum(strengths > 1e-10 * np.linalg.norm(rows[user]))))
        beams[user, :, :layers] = free @ hermitian(directions[:layers])
        gains[user, :layers] = strengths[:layers] ** 2
    weights = (problem.weights[:, None] * (gains > 0)).ravel()
    powers = water_filling(1 / np.maximum(gains.ravel(), 1e-300), weights, 1.0) if weights.any() else weights
    return _plan(problem, channel, beams * np.sqrt(powers).reshape(users, 1, -1), threshold=1e-12)


def _scaled_channel(problem: MimoDownlink) -> ComplexArray:
    return problem.through() * np.sqrt(problem.power / problem.noise)[:, None, None]


def _plan(problem: MimoDownlink, channel: ComplexArray, precoders: ComplexArray, threshold: float) -> Plan:
    kept = pruned(channel, precoders, threshold, np.zeros(problem.users, dtype=bool))
    return problem.plan(np.sqrt(problem.power) * at_full_power(kept))
