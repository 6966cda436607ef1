"""The classical precoders: fixed beams, a simple rule for the private powers, and a search over what is left.

What is left is the common stream's part of the power (RSMA), the ratio between the powers of successive streams (NOMA),
and the total power (energy efficiency). The design takes `h` as exact.
"""

from collections.abc import Callable
from typing import Literal

import numpy as np
from scipy.special import expit, softmax

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import leading_beam, regularised_beams, unit, water_filling
from precoders.miso.beams import nulling_beams, whitened
from precoders.miso.problem import MisoDownlink
from precoders.miso.starts import IntArray, interferers, stream_orders
from precoders.plan import Plan
from precoders.registry import method

Allocation = Literal["equal", "water_filling"]
BeamRule = Callable[[ComplexArray], ComplexArray]

_COARSE = np.concatenate([[-np.inf], np.linspace(-14, 14, 29), [np.inf]])
_FINE = np.linspace(-1, 1, 11)


@method(MisoDownlink, "mrt")
def mrt(problem: MisoDownlink, *, allocation: Allocation = "equal") -> Plan:
    """Maximum ratio transmission: each beam follows its user's channel. No guarantee."""
    return _design(problem, lambda h: unit(h.conj()), allocation, schedule=False)


@method(MisoDownlink, "zf")
def zf(problem: MisoDownlink, *, allocation: Allocation = "equal") -> Plan:
    """Zero forcing: no interference between private streams if the antennas suffice. No guarantee."""
    return _design(problem, nulling_beams, allocation, schedule=True)


@method(MisoDownlink, "rzf")
def rzf(problem: MisoDownlink, *, allocation: Allocation = "equal") -> Plan:
    """Regularised zero forcing, with the regulariser users * noise / power. No guarantee."""
    return _design(problem, lambda h: regularised_beams(h, np.ones(len(h))), allocation, schedule=True)


def _design(problem: MisoDownlink, rule: BeamRule, allocation: Allocation, schedule: bool) -> Plan:
    h = whitened(problem, problem.h)
    served = np.flatnonzero(h.any(axis=1) & ((problem.weights > 0) | (problem.rate_floor > 0)))
    beams = np.zeros((problem.streams, problem.antennas), complex)
    if len(served):
        if schedule and np.linalg.matrix_rank(unit(h[served]), 1e-9) < len(served):
            served = _scheduled(problem, h, rule, served)
        beams[served] = rule(h[served])
    if problem.access == "rsma":
        beams[-1] = leading_beam(h)
    gains = np.abs(h @ beams.T) ** 2
    searched = [(*_search(problem, gains, order, allocation), order) for order in stream_orders(problem)]
    _, stream_powers, order = max(searched, key=lambda found: found[0])
    return problem.plan(beams.T * np.sqrt(problem.power * stream_powers), order.tolist())


def _scheduled(problem: MisoDownlink, h: ComplexArray, rule: BeamRule, candidates: IntArray) -> IntArray:
    """The users who must be served, and then the best other one for as long as the weighted sum rate grows."""

    def sum_rate(users: list[int]) -> float:
        received = np.abs(h[users] @ rule(h[users]).T) ** 2 / len(users)
        wanted = received.diagonal()
        sinr = wanted / (1 + (received - np.diag(wanted)).sum(axis=1))
        return float(problem.weights[users] @ problem.rate_model(sinr[:, None]))

    chosen = [user for user in candidates if problem.rate_floor[user] > 0 or problem.objective == "min_rate"]
    while len(chosen) < min(len(candidates), problem.antennas):
        grown = max(([*chosen, user] for user in candidates if user not in chosen), key=sum_rate)
        if chosen and sum_rate(grown) <= sum_rate(chosen):
            break
        chosen = grown
    return np.array(chosen)


def _search(
    problem: MisoDownlink, gains: FloatArray, order: IntArray, allocation: Allocation
) -> tuple[tuple[float, float], FloatArray]:
    """The best merit and its powers [streams], by grids that zoom in on the logits of the split and the total."""
    efficiency = problem.objective == "energy_efficiency"
    free = [axis for axis, is_free in enumerate((problem.access != "sdma", efficiency)) if is_free]
    logits = np.array([0.0, np.inf])
    grids = [(axis, zoom) for zoom in (None, None, 1.0, 0.2, 0.04)[len(free) == 1 :] for axis in free]
    for axis, zoom in grids or [(1, 0.0)]:
        line = _COARSE if zoom is None else np.unique(logits[axis] + zoom * _FINE)
        trials = np.tile(logits, (len(line), 1))
        trials[:, axis] = line
        stream_powers = _stream_powers(problem, gains, order, allocation, trials)
        merits = _merits(problem, gains, order, stream_powers)
        best = max(range(len(line)), key=merits.__getitem__)
        logits = trials[best]
    return merits[best], stream_powers[best]


def _stream_powers(
    problem: MisoDownlink, gains: FloatArray, order: IntArray, allocation: Allocation, logits: FloatArray
) -> FloatArray:
    """[trials, 2] -> [trials, streams], as parts of the power limit."""
    split, total = logits[:, :1], expit(logits[:, 1:])
    own = gains.diagonal() / problem.snr_gap
    if not own.any():
        return np.zeros((len(logits), problem.streams))
    if problem.access == "noma":
        ladder = -np.clip(split, -80, 80) * np.argsort(order)
        return total * softmax(np.where(own > 0, ladder, -np.inf), axis=1)
    private = total * expit(-split) if problem.access == "rsma" else total
    if allocation == "water_filling" and problem.weights @ own > 0:
        parts = water_filling(1 / np.maximum(own, 1e-300), problem.weights * (own > 0), private)
        parts *= private / np.maximum(parts.sum(axis=1, keepdims=True), 1e-300)  # Weak channels cost digits.
    else:
        parts = private * (own > 0) / np.count_nonzero(own)
    return np.hstack([parts, total * expit(split)])[:, : problem.streams]


def _merits(
    problem: MisoDownlink, gains: FloatArray, order: IntArray, stream_powers: FloatArray
) -> list[tuple[float, float]]:
    users, streams, others = interferers(problem, order)
    sinr = stream_powers[:, streams] * gains[users, streams] / (1 + stream_powers @ (gains[users] * others).T)
    steps = np.full((len(sinr), *gains.shape), np.inf)
    steps[:, users, streams] = problem.rate_model(sinr[..., None])
    merits = []
    for rates, used in zip(steps.min(axis=1), problem.power * stream_powers.sum(axis=1), strict=True):
        private = rates[: problem.users]
        common = rates[-1] * problem.common_shares(private, rates[-1]) if problem.access == "rsma" else 0
        merits.append(problem.merit_of(private + common, used))
    return merits
