"""The classical designs for the weighted Shannon sum rate. Under any other objective they serve as baselines."""

from dataclasses import replace

import numpy as np
from scipy.linalg import null_space
from scipy.optimize import brentq

from precoders.arguments import ComplexArray
from precoders.beams import water_filling
from precoders.mimo.layers import at_full_power, pruned, received
from precoders.mimo.model import Model
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.starts import candidates
from precoders.plan import Plan
from precoders.rates import hermitian
from precoders.registry import method
from precoders.solution import Progress, Solution
from precoders.stopping import Deadline, with_plan

_FADING = 1e-4
"""The SINR, relative to the strongest layer's or to one, below which a layer is not sent."""


def _refuses(problem: MimoDownlink) -> str | None:
    if problem.ris is not None and problem.ris.fixed is None:
        return 'cannot optimise a surface: use "fmp", or a random, absent or given one'
    return 'cannot enforce rate floors: use "fmp"' if problem.rate_floor.any() else None


def _refuses_nulling(problem: MimoDownlink) -> str | None:
    if problem.users > problem.antennas:
        return f"needs a transmit antenna for each user, but has {problem.antennas} for {problem.users}"
    return _refuses(problem)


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


@method(MimoDownlink, "wmmse", refuses=_refuses)
def wmmse(
    problem: MimoDownlink, *, tol: float = 1e-6, max_iterations: int = 2000, time_limit: float | None = None
) -> Solution:
    """WMMSE (Shi, Razaviyayn, Luo and He, 2011): a stationary point of the weighted Shannon sum rate.

    The history holds that sum rate, whatever the objective. The iteration stops at a relative gain below `tol`.
    """
    channel, weights = _scaled_channel(problem), problem.weights[:, None, None]
    deadline = Deadline(time_limit)
    precoders = _start(problem)
    history: list[Progress] = []
    for iteration in range(max_iterations + 1):
        signal, others = received(channel, precoders)
        whitened = np.linalg.solve(np.eye(channel.shape[1]) + others @ hermitian(others), signal)
        mse_weights = np.eye(problem.layers) + hermitian(signal) @ whitened
        history.append(Progress(iteration, float(problem.weights @ np.linalg.slogdet(mse_weights)[1] / np.log(2))))
        converged = iteration > 0 and history[-1].value <= history[-2].value * (1 + tol)
        if converged or iteration == max_iterations or deadline.reached():
            break
        targets = weights * hermitian(channel) @ whitened
        equalised = hermitian(whitened @ np.linalg.inv(mse_weights)) @ channel
        precoders = _within_power((targets @ equalised).sum(axis=0), targets)
    return with_plan(_plan(problem, channel, precoders, _FADING), history, converged, deadline)


def _start(problem: MimoDownlink) -> ComplexArray:
    """The best zero forcing. At high SNR the steps are too short to get away from any strong interference."""
    model = Model.of(replace(problem, objective="sum_rate", blocklength=None))
    damping = 1 / (1 + 0.03 * np.linalg.norm(model.links.direct))  # Puts the layers left out at the noise level.
    points = []
    for point in candidates(model, starts=0, seed=0, shaped=False):
        amplitudes = np.linalg.norm(point.precoders, axis=1, keepdims=True)
        factors = np.where(amplitudes < amplitudes.max() / 2, damping, 1.0)
        points.append(model.point(at_full_power(point.precoders * factors), point.coefficients))
    return model.basis @ max(points, key=lambda point: point.merit).precoders


def _within_power(curvature: ComplexArray, targets: ComplexArray) -> ComplexArray:
    """`(curvature + price I)^-1 targets` [users, tx, layers] at the least price that keeps the power within one."""
    levels, axes = np.linalg.eigh(curvature)
    along = hermitian(axes) @ targets
    loads, levels = np.sum(np.abs(along) ** 2, axis=(0, 2)), np.maximum(levels, 0.0)
    if not loads.any():
        return targets

    def excess(log_price: float) -> float:
        return float(np.log(np.sum(loads / (levels + np.exp(log_price)) ** 2)))

    highest = np.log(loads.sum()) / 2 + 1
    lowest = highest - 30
    price = np.exp(lowest if excess(lowest) <= 0 else brentq(excess, lowest, highest))
    return axes @ (along / (levels + price)[:, None])


def _scaled_channel(problem: MimoDownlink) -> ComplexArray:
    return problem.through() * np.sqrt(problem.power / problem.noise)[:, None, None]


def _plan(problem: MimoDownlink, channel: ComplexArray, precoders: ComplexArray, threshold: float) -> Plan:
    kept = pruned(channel, precoders, threshold, np.zeros(problem.users, dtype=bool))
    return problem.plan(np.sqrt(problem.power) * at_full_power(kept))
