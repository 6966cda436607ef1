"""Monostatic sensing of an extended target from the block that was sent.

The echo is `Y = G X + N`, with the target response G [antennas, tx] and the block X [tx, symbols]. The transmitter
knows X, so the maximum-likelihood estimate of G is the least-squares one. Errors are summed over all entries of G.
"""

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, FloatArray
from precoders.isac.problem import SINGULAR, inverse_trace
from simlink.errors import ScenarioError
from simlink.randomness import complex_normal


def estimation_errors(x: ArrayLike, rng: np.random.Generator, *, antennas: int, noise: float) -> FloatArray:
    """[blocks]: the squared error `|G_estimate - G|^2` of each block of x [blocks, symbols, tx].

    Each block meets a new response with independent unit-variance entries, and draws the same numbers however the
    blocks are batched. What a block does not illuminate is estimated as zero, and counts in the error.
    """
    _check_receiver(antennas, noise)
    sent = _blocks(x)
    blocks, symbols, tx = sent.shape
    draws = complex_normal(rng, (blocks, tx + symbols, antennas))
    response = draws[:, :tx]
    echo = sent @ response + np.sqrt(noise) * draws[:, tx:]
    estimate = np.linalg.pinv(sent, rcond=np.sqrt(SINGULAR)) @ echo
    return (np.abs(estimate - response) ** 2).sum(axis=(1, 2))


def sample_covariance(x: ArrayLike) -> ComplexArray:
    """[blocks, tx, tx]: `X X^H / symbols` for each block of x [blocks, symbols, tx]."""
    sent = _blocks(x)
    return sent.swapaxes(1, 2) @ sent.conj() / sent.shape[1]


def cramer_rao_bound(covariance: ArrayLike, symbols: int, *, antennas: int, noise: float) -> FloatArray:
    """[...]: `noise * antennas / symbols * tr(R^-1)` for covariances R [..., tx, tx]; infinite where R is singular."""
    _check_receiver(antennas, noise)
    if symbols < 1:
        raise ScenarioError(f"sensing: a block needs at least one symbol, got {symbols}")
    return noise * antennas / symbols * inverse_trace(_covariances(covariance))


def beam_pattern(covariance: ArrayLike, angles: ArrayLike) -> FloatArray:
    """[..., angles]: the power `h R h^H` that covariances R [..., tx, tx] send towards each angle.

    The array is uniform and linear at half a wavelength: `h[n] = exp(j pi n sin(angle))`, in radians from broadside.
    """
    matrices = _covariances(covariance)
    steering = np.exp(1j * np.pi * np.outer(np.sin(angles), np.arange(matrices.shape[-1])))
    return np.maximum(((steering @ matrices) * steering.conj()).sum(axis=-1).real, 0.0)


def _check_receiver(antennas: int, noise: float) -> None:
    if antennas < 1 or not 0 < noise < np.inf:
        raise ScenarioError(f"sensing: needs at least one antenna and a positive noise, got {antennas} and {noise}")


def _blocks(x: ArrayLike) -> ComplexArray:
    sent = np.asarray(x, dtype=np.complex128)
    if sent.ndim != 3 or 0 in sent.shape[1:] or not np.isfinite(sent).all():
        raise ScenarioError(f"sensing: expected finite samples [blocks, symbols, tx], got shape {list(sent.shape)}")
    return sent


def _covariances(covariance: ArrayLike) -> ComplexArray:
    matrices = np.asarray(covariance, dtype=np.complex128)
    if matrices.ndim < 2 or matrices.shape[-1] != matrices.shape[-2] or not np.isfinite(matrices).all():
        raise ScenarioError(f"sensing: expected finite covariances [..., tx, tx], got shape {list(matrices.shape)}")
    return matrices
