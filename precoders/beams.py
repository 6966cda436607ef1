"""Closed forms that several families use. Channels are [users, tx] at unit noise and unit power; beams are rows."""

from math import inf

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, part
from precoders.rates import hermitian


def powers(rows: ComplexArray) -> FloatArray:
    """[..., tx] -> [...]"""
    return (rows.real**2 + rows.imag**2).sum(axis=-1)


def unit(rows: ComplexArray) -> ComplexArray:
    """Each row at unit norm. A zero row stays zero."""
    return rows / np.sqrt(np.maximum(powers(rows), 1e-300))[..., None]


def span(rows: ComplexArray) -> ComplexArray:
    """[n, min(receivers, n)]: orthonormal columns whose span holds every beam that the rows [receivers, n] can hear."""
    return hermitian(np.linalg.svd(rows, full_matrices=False)[2])


def square_root(covariance: ComplexArray) -> ComplexArray:
    """[..., n, n]: `F` with `F F^H` the nearest positive semidefinite matrix, strongest column first."""
    values, vectors = np.linalg.eigh(covariance)
    return (vectors * np.sqrt(np.maximum(values, 0.0))[..., None, :])[..., ::-1]


def leading_beam(h: ComplexArray) -> ComplexArray:
    """[..., tx]: the leading right singular vector, which delivers the most power to the users together."""
    return span(h)[..., 0]


def regularised_beams(h: ComplexArray, served: FloatArray) -> ComplexArray:
    """[..., users, tx]: unit beams that spare the users in proportion to `served` [..., users]."""
    loads = served / np.maximum(served.sum(axis=-1, keepdims=True), 1e-300)
    covariance = (hermitian(h) * loads[..., None, :]) @ h
    ridge = 1 + 1e-13 * powers(h).max(axis=-1)[..., None, None]
    beams = np.linalg.solve(covariance + ridge * np.eye(h.shape[-1]), hermitian(h))
    return unit(np.ascontiguousarray(beams.swapaxes(-1, -2), complex))


@part
def fill_water(ground: FloatArray, weights: FloatArray, amount: float, parts: FloatArray) -> None:
    """parts [users] <- the parts of `amount` that lift the least of `(ground + parts) / weights` the most.

    A user of zero weight or infinite ground gets none.
    """
    lowest = inf
    for user in range(len(parts)):
        parts[user] = ground[user] / weights[user] if weights[user] > 0 else inf
        lowest = min(lowest, parts[user])
    level = inf  # Measured from the lowest ground, so that weak channels cost no digits.
    while lowest < inf:
        volume, area = amount, 0.0
        for user in range(len(parts)):
            if parts[user] < inf and parts[user] - lowest <= level:
                volume += (parts[user] - lowest) * weights[user]
                area += weights[user]
        if not volume / area < level:
            break
        level = volume / area
    for user in range(len(parts)):
        parts[user] = max(level - (parts[user] - lowest), 0.0) * weights[user] if parts[user] < inf else 0.0


@kernel
def _fill_rows(ground: FloatArray, weights: FloatArray, amounts: FloatArray, parts: FloatArray) -> None:
    for row in range(len(parts)):
        fill_water(ground[row], weights[row], amounts[row, 0], parts[row])


def water_filling(ground: FloatArray, weights: FloatArray, amount: float | FloatArray) -> FloatArray:
    """[..., users]: `fill_water` for ground and weights [..., users] and an amount [..., 1]."""
    given = np.broadcast_arrays(ground, weights, amount)
    rows = [np.array(each, float, order="C").reshape(-1, each.shape[-1]) for each in given]
    parts = np.empty(rows[0].shape)
    _fill_rows(rows[0], rows[1], rows[2], parts)
    return parts.reshape(given[0].shape)
