"""The WMMSE iteration and its acceleration, compiled.

With the MMSE equalisers and weights fixed, the weighted rates are bounded below by a quadratic with curvature B, whose
maximiser is `point + B^-1 gradient`: the closed-form WMMSE update (Christensen et al., 2008). The accelerated iteration
lengthens that step (see `smoothed.slope`) and corrects it by the last few steps' secants, as L-BFGS does with `B^-1` as
its first guess. A line search keeps both versions monotone.
"""

from math import inf, sqrt

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import dot, kernel, squared
from precoders.miso.smoothed import Model, energy, merit, slope, workspace

EXACT = 1e-13
"""A smoothing that changes nothing."""
PLAIN_STEPS = 2
"""Acceleration waits for this many plain updates, which bring a rough start into shape."""


@kernel
def _factor(channels: ComplexArray, weights: FloatArray, diagonal: FloatArray, factors: ComplexArray) -> None:
    """factors [streams, tx, tx]: the Cholesky factor of each precoder's curvature, with its diagonal inverted."""
    samples, users, antennas = channels.shape
    for stream in range(len(factors)):
        for row in range(antennas):
            for column in range(row + 1):
                entry = 0j
                for sample in range(samples):
                    for user in range(users):
                        outer = channels[sample, user, row].conjugate() * channels[sample, user, column]
                        entry += weights[sample, user, stream] * outer
                ridge = diagonal[0] + 1e-14 * entry.real
                for inner in range(column):
                    entry -= factors[stream, row, inner] * factors[stream, column, inner].conjugate()
                if column < row:
                    factors[stream, row, column] = entry * factors[stream, column, column].real
                else:
                    factors[stream, row, row] = 1 / sqrt(max(entry.real, 0.0) + ridge)


@kernel
def _divide(factors: ComplexArray, diagonal: FloatArray, vector: ComplexArray) -> None:
    """vector <- B^-1 vector"""
    streams, antennas, _ = factors.shape
    for stream in range(streams):
        first = stream * antennas
        for row in range(antennas):
            for column in range(row):
                vector[first + row] -= factors[stream, row, column] * vector[first + column]
            vector[first + row] *= factors[stream, row, row].real
        for row in range(antennas - 1, -1, -1):
            for column in range(row + 1, antennas):
                vector[first + row] -= factors[stream, column, row].conjugate() * vector[first + column]
            vector[first + row] *= factors[stream, row, row].real
    for index in range(streams * antennas, len(vector)):
        vector[index] *= 1 / diagonal[index]


@kernel
def _add(start: ComplexArray, scale: float, step: ComplexArray, out: ComplexArray) -> None:
    for index in range(len(out)):
        out[index] = start[index] + complex(scale * step[index].real, scale * step[index].imag)


@kernel
def _direction(
    factors: ComplexArray,
    diagonal: FloatArray,
    secants: ComplexArray,
    products: FloatArray,
    stored: int,
    vector: ComplexArray,
) -> None:
    """Turn a gradient into a step by the two loops of L-BFGS.

    secants: [2, memory, size], a ring of moves and of the gradient's falls along them.
    products: [2, memory], the inner product of each pair, and scratch.
    """
    memory = secants.shape[1]
    oldest = max(stored - memory, 0)
    for age in range(stored - 1, oldest - 1, -1):
        slot = age % memory
        products[1, slot] = dot(secants[0, slot], vector) / products[0, slot]
        _add(vector, -products[1, slot], secants[1, slot], vector)
    _divide(factors, diagonal, vector)
    for age in range(oldest, stored):
        slot = age % memory
        _add(vector, products[1, slot] - dot(secants[1, slot], vector) / products[0, slot], secants[0, slot], vector)


@kernel
def _climb(
    model: Model,
    order: NDArray[np.int64],
    decodes: NDArray[np.bool_],
    point: ComplexArray,
    smoothing: float,
    tol: float,
    max_iterations: int,
    plain_steps: int,
) -> tuple[float, float, float, int]:
    """Move `point` uphill. Returns its merit, its exact objective and shortfall, and the iterations taken."""
    streams, antennas, size = len(order), model.channels.shape[2], len(point)
    memory = 6 * streams + 4
    work = workspace(model, streams)
    factors = np.empty((streams, antennas, antennas), np.complex128)
    secants, products = np.empty((2, memory, size), np.complex128), np.empty((2, memory))
    vectors, diagonal = np.empty((4, size), np.complex128), np.empty(size)
    gradient, step, trial, next_gradient = vectors[0], vectors[1], vectors[2], vectors[3]

    height = merit(model, order, decodes, point, smoothing, work)[0]
    slope(model, order, decodes, point, work, plain_steps == 0, gradient, diagonal)
    iterations = stored = quiet = 0
    while iterations < max_iterations and quiet < 2:
        plain = iterations < plain_steps
        if plain or len(model.channels) == 1 or (iterations - plain_steps) % 5 == 0:  # A sample makes this dear.
            _factor(model.channels, work.loss, diagonal, factors)
        _add(gradient, 0.0, gradient, step)
        _direction(factors, diagonal, secants, products, stored, step)
        rise = 2 * dot(gradient, step)
        if not rise > 1e-15:
            break
        iterations += 1

        # Weak Wolfe search: shorten until the merit rises, lengthen while the slope has hardly fallen.
        longest = sqrt(energy(point, 0, size) / energy(step, 0, size))
        # A whole first step would wipe out the streams whose multipliers are zero for the moment.
        short, length, long = 0.0, 1.0 if plain else min(1.0 if stored > 1 else 0.6, longest), inf
        reached, found = height, False
        for attempt in range(40):
            _add(point, length, step, trial)
            reached = merit(model, order, decodes, trial, smoothing, work)[0]
            if reached >= height + 1e-4 * length * rise:
                slope(model, order, decodes, trial, work, iterations >= plain_steps, next_gradient, diagonal)
                found = plain or attempt > 25 or length >= longest or 2 * dot(next_gradient, step) < 0.9 * rise
                if found:
                    break
                short, length = length, min(3 * length, longest) if long == inf else (length + long) / 2
            elif short > 0:
                long, length = length, (short + length) / 2
            else:
                parabola = length * rise / (2 * (height + length * rise - reached))
                long, length = length, length * (parabola if parabola > 0.1 else 0.1)
        if not found:
            break

        _add(gradient, -1.0, next_gradient, gradient)
        bend = length * dot(step, gradient)
        if not plain and bend > 1e-6 * length * rise:
            slot = stored % memory
            _add(trial, -1.0, point, secants[0, slot])
            _add(gradient, 0.0, gradient, secants[1, slot])
            products[0, slot] = bend
            stored += 1
        quiet = quiet + 1 if max(reached - height, rise / 2) < tol else 0
        height = reached
        _add(trial, 0.0, trial, point)
        _add(next_gradient, 0.0, next_gradient, gradient)

    scale = 1 / sqrt(energy(point, 0, streams * antennas) + squared(point[-1]))
    share_scale = 1 / sqrt(energy(point, streams * antennas, size - 1))
    for index in range(size):
        point[index] *= share_scale if streams * antennas <= index < size - 1 else scale
    _, value, shortfall = merit(model, order, decodes, point, EXACT, work)
    return height, value, shortfall, iterations


@kernel
def climb(
    model: Model,
    orders: NDArray[np.int64],
    decodes: NDArray[np.bool_],
    points: ComplexArray,
    smoothing: float,
    tol: float,
    max_iterations: int,
    plain_steps: int,
) -> FloatArray:
    """Move each of `points` [starts, size] uphill, in place, until its merit gains less than `tol`.

    Returns [4, starts]: the merit, the exact objective, the exact worst shortfall, and the iterations taken.
    """
    results = np.empty((4, len(points)))
    for start in range(len(points)):
        results[0, start], results[1, start], results[2, start], results[3, start] = _climb(
            model, orders[start], decodes[start], points[start], smoothing, tol, max_iterations, plain_steps
        )
    return results
