"""Starts for problems with rate floors, which differ in who gets the power that the floors leave over.

When the antennas cannot separate all layers, a good design gives a few of them, the leaders, a high rate and holds
every other user at its floor. Each choice of leaders has a local optimum of its own. With fixed receive filters a layer
is a row `h`, and the choices are compared in the dual uplink. There the SINR of a row at power `p` is `p a`, and its
gain `a` depends only on the other rows' powers.
"""

from collections.abc import Iterator

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import unit
from precoders.duality import downlink_precoders
from precoders.mimo.feasibility import capacity_needed
from precoders.mimo.model import Model, Point
from precoders.rates import hermitian
from precoders.subsets import balanced

_WIDTH = 4
"""The best sets of leaders of one size, which grow into those of the next."""
_MOST_NEWCOMERS = 12
_MARGIN = 1.01
"""On the floors' SINRs, because the balancing stops early."""
_SEED_POWER = 1e-3
"""Of a layer that is left out, relative to the noise. At zero it could never grow."""


def with_leaders(model: Model, rows: ComplexArray, around: Point, most: int) -> Iterator[Point]:
    """The best designs on the rows [users, layers, tx], with the surface and the total power of `around`."""
    users, layers, antennas = rows.shape
    amplitude = np.linalg.norm(around.precoders)
    rows, targets = np.ascontiguousarray(amplitude * rows.reshape(-1, antennas)), np.zeros(users * layers)
    capacities = [capacity_needed(floor, model.goal.backoff) if floor else 0.0 for floor in model.goal.floors]
    targets[::layers] = _MARGIN * np.expm1(capacities)
    weights = np.repeat(model.goal.weights, layers)
    strengths = weights * np.linalg.norm(rows, axis=1)
    newcomers = np.eye(len(rows))[
        np.argsort(-strengths)[: min(np.count_nonzero(strengths), _MOST_NEWCOMERS + antennas)]
    ]
    if not len(newcomers):
        return
    leaders, found, scores = np.zeros((1, len(rows))), [], []
    for size in model.deadline.within(range(1, min(antennas, len(newcomers)) + 1)):
        grown = np.unique(np.maximum(leaders[:, None], newcomers).reshape(-1, len(rows)), axis=0)
        grown = grown[grown.sum(axis=1) == size]
        (powers,), (sinrs,) = balanced(rows[None], targets[None], (grown * weights / (grown @ weights)[:, None])[None])
        score = np.log1p(sinrs) @ weights
        leaders = grown[np.argsort(-score)[:_WIDTH]]
        found.append(powers)
        scores.append(score)
    for powers in np.concatenate(found)[np.argsort(-np.concatenate(scores))[:most]]:
        beams = amplitude * _downlink_beams(rows, powers, weights > 0)
        yield model.point(beams.reshape(users, layers, antennas).swapaxes(1, 2), around.coefficients)


def _filters(rows: ComplexArray, powers: FloatArray) -> ComplexArray:
    """[..., rows, tx]: the uplink's MMSE filters."""
    covariance = (hermitian(rows) * powers[..., None, :]) @ rows
    ridge = 1 + 1e-13 * np.vdot(rows, rows).real
    return np.asarray(np.linalg.solve(covariance + ridge * np.eye(rows.shape[1]), hermitian(rows))).swapaxes(-1, -2)


def _gains(rows: ComplexArray, powers: FloatArray) -> FloatArray:
    """[..., rows]: `a`"""
    response = np.maximum((rows * _filters(rows, powers)).sum(axis=-1).real, 1e-150)
    return response / np.maximum(1 - powers * response, 1e-13)


def _downlink_beams(rows: ComplexArray, powers: FloatArray, seeded: np.ndarray) -> ComplexArray:
    """[rows, tx]: beams of the same total power that give the downlink the uplink's SINRs."""
    gains = _gains(rows, powers)
    powers = np.maximum(powers, _SEED_POWER * seeded / (1 + gains))
    return downlink_precoders(rows, unit(_filters(rows, powers)), powers)
