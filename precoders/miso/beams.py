"""Closed-form beam directions. Channels are [users, tx] at unit noise and unit power; beams are rows of unit norm."""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.miso.problem import MisoDownlink
from precoders.rates import hermitian


def whitened(problem: MisoDownlink, channels: ComplexArray) -> ComplexArray:
    """Channels [..., users, tx] as seen with unit noise and a power limit of one."""
    return channels * np.sqrt(problem.power / problem.noise)[:, None]


def powers(rows: ComplexArray) -> FloatArray:
    """[..., tx] -> [...]"""
    return (rows.real**2 + rows.imag**2).sum(axis=-1)


def unit(rows: ComplexArray) -> ComplexArray:
    """Each row at unit norm. A zero row stays zero."""
    return rows / np.sqrt(np.maximum(powers(rows), 1e-300))[..., None]


def nulling_beams(h: ComplexArray) -> ComplexArray:
    """[users, tx]: beams that reach no other user, or come as near to that as least squares can."""
    return unit(np.asarray(np.linalg.pinv(unit(h), 1e-10).T, complex))


def regularised_beams(h: ComplexArray, served: FloatArray, leakage: float = 0.0) -> ComplexArray:
    """[..., users, tx]: beams that spare the users marked in `served` [..., users], who share the power equally.

    leakage: the interference from channel errors, which adds to the noise.
    """
    loads = served / np.maximum(served.sum(axis=-1, keepdims=True), 1)
    covariance = (hermitian(h) * loads[..., None, :]) @ h
    ridge = 1 + leakage + 1e-13 * powers(h).max()
    beams = np.linalg.solve(covariance + ridge * np.eye(h.shape[1]), hermitian(h))
    return unit(np.asarray(beams, complex).swapaxes(-1, -2))


def leading_beam(h: ComplexArray) -> ComplexArray:
    """[..., tx]: the leading right singular vector, which delivers the most power to the users together."""
    return np.linalg.svd(h, full_matrices=False)[2][..., 0, :].conj()


def shared_beams(h: ComplexArray, listeners: FloatArray) -> ComplexArray:
    """[..., tx]: beams that reach all the users marked in `listeners` [..., users], even orthogonal ones."""
    directions = unit(h).conj()
    beams = np.zeros((*listeners.shape[:-1], h.shape[1]), complex)
    for user in np.argsort(powers(h)):
        phase = np.exp(1j * np.angle(beams @ h[user]))
        beams += (listeners[..., user] * phase)[..., None] * directions[user]
    return unit(beams)
