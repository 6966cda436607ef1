"""The compiled WMMSE iteration."""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel
from precoders.hermitian import add_outer, cholesky, solve_factored, whiten
from precoders.lanes import dot


@kernel
def _length(vector: ComplexArray) -> float:
    return np.sqrt(dot(vector, vector))


@kernel
def _receive(h: ComplexArray, beams: ComplexArray, combiners: ComplexArray, sinrs: FloatArray) -> None:
    """Fill in each receiver's SINR, and its combiner `D^-1 H v`."""
    users, _, rx, tx = h.shape
    covariance, root = np.empty((rx, rx), np.complex128), np.empty((rx, rx), np.complex128)
    signal, leak = np.empty(rx, np.complex128), np.empty(rx, np.complex128)
    for k in range(users):
        covariance[:] = 0
        for j in range(users):
            for a in range(rx):
                entry = 0j
                for b in range(tx):
                    entry += h[k, j, a, b] * beams[j, b]
                leak[a] = entry
                if j == k:
                    signal[a] = entry
            if j != k:
                add_outer(covariance, 1.0, leak)
        cholesky(covariance, 1.0, root)
        sinrs[k] = solve_factored(root, signal, combiners[k])


@kernel
def _transmit(
    h: ComplexArray, weights: FloatArray, combiners: ComplexArray, sinrs: FloatArray, beams: ComplexArray
) -> None:
    """Fill in the beams `(A + shift I)^-1 b` that minimise the weighted errors, each shifted just to its limit."""
    users, _, rx, tx = h.shape
    curvature, root = np.empty((tx, tx), np.complex128), np.empty((tx, tx), np.complex128)
    seen, target = np.empty(tx, np.complex128), np.empty(tx, np.complex128)
    for j in range(users):
        curvature[:] = 0
        for k in range(users):
            for b in range(tx):
                entry = 0j
                for a in range(rx):
                    entry += h[k, j, a, b].conjugate() * combiners[k, a]
                seen[b] = entry
                if k == j:
                    target[b] = weights[j] * entry
            add_outer(curvature, weights[k] / (1 + sinrs[k]), seen)
        shift, beam, length = 1e-100, beams[j], 0.0
        for b in range(tx):
            shift += 1e-13 * curvature[b, b].real
        for _ in range(50):  # Newton's method on 1 / length rises to the root from below.
            cholesky(curvature, shift, root)
            solve_factored(root, target, beam)
            length = _length(beam)
            if length < 1 + 1e-9 or tx == 1:
                break
            shift += (length - 1) * length**2 / whiten(root, beam, seen)
        # A beam that is dying out would end in slow denormal numbers.
        scale = 0.0 if length < 1e-40 else 1 / max(length, 1.0)
        for b in range(tx):
            beam[b] *= scale


@kernel
def _weighted_rate(weights: FloatArray, sinrs: FloatArray) -> float:
    total = 0.0
    for k in range(len(sinrs)):
        total += weights[k] * np.log1p(sinrs[k])
    return total / np.log(2.0)


@kernel
def iterate_wmmse(
    h: ComplexArray, weights: FloatArray, beams: ComplexArray, tol: float, values: FloatArray, extrapolate: bool
) -> int:
    """Improve the beams in place, write the value of each iterate, and return how many iterations ran.

    Plain WMMSE crawls at high SNR, so each step can be extrapolated. The extrapolation is kept only if it is better.
    """
    users, _, rx, tx = h.shape
    combiners, sinrs = np.empty((users, rx), np.complex128), np.empty(users)
    step, previous = beams.copy(), beams.copy()
    _receive(h, beams, combiners, sinrs)
    values[0] = _weighted_rate(weights, sinrs)
    streak = 0
    for iteration in range(1, len(values)):
        _transmit(h, weights, combiners, sinrs, step)
        for momentum in (streak / (streak + 3), 0.0):
            for j in range(users):
                for b in range(tx):
                    beams[j, b] = step[j, b] + momentum * (step[j, b] - previous[j, b])
                scale = 1 / max(_length(beams[j]), 1.0)
                for b in range(tx):
                    beams[j, b] *= scale
            _receive(h, beams, combiners, sinrs)
            values[iteration] = _weighted_rate(weights, sinrs)
            if values[iteration] >= values[iteration - 1]:
                break
            streak = 0
        streak += extrapolate
        step, previous = previous, step
        if iteration >= 8 and values[iteration] - values[iteration - 8] <= tol:
            return iteration
    return len(values) - 1
