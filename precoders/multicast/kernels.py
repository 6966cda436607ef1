"""The compiled inner loops: extragradient and ADMM, each for the convex subproblem and for the search for a start.

User k has the amplitudes `d_j = response[j, k] @ x[j]`, of which `d` is its own group's. Its constraint is
`gamma (sum of the other |d_j|^2 + noise) - |d|^2 <= 0`. The convex subproblem puts the tangent at the anchor `v`,
`2 Re(conj(v) d) - |v|^2`, in place of `|d|^2`. An empty `anchor` selects the constraint itself.
"""

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared

Indices = NDArray[np.int64]

_STEP_SAFETY = 0.8
"""The paper's c."""
_LONGEST_STEP = 0.7
"""The paper's alpha, for variables scaled to unit curvature."""


@kernel
def _multiply(matrices: ComplexArray, vectors: ComplexArray, out: ComplexArray) -> None:
    """`out[j] = matrices[j] @ vectors[j]`"""
    for group in range(matrices.shape[0]):
        for row in range(matrices.shape[1]):
            real = imag = 0.0
            for column in range(matrices.shape[2]):
                left, right = matrices[group, row, column], vectors[group, column]
                real += left.real * right.real - left.imag * right.imag
                imag += left.real * right.imag + left.imag * right.real
            out[group, row] = complex(real, imag)


@kernel
def _distance(first: ComplexArray, second: ComplexArray) -> float:
    """Squared."""
    total = 0.0
    for row in range(first.shape[0]):
        for column in range(first.shape[1]):
            total += squared(first[row, column] - second[row, column])
    return total


@kernel
def _interference(amplitudes: ComplexArray, user: int, own: int) -> float:
    total = 0.0
    for group in range(len(amplitudes)):
        if group != own:
            total += squared(amplitudes[group, user])
    return total


@kernel
def project_on_tangent(
    shortfall: float, interference: float, own_slope: float, cross_slope: float, guess: float
) -> float:
    """The root nu >= 0 of the cubic `shortfall + interference / (1 + cross_slope nu)^2 - own_slope nu`, else zero.

    The function is convex and falling, so Newton's steps reach the root from any guess, without the cancellation that
    Cardano's formula suffers.
    """
    if shortfall + interference <= 0:
        return 0.0
    root = guess
    for _ in range(100):
        shrink = 1 / (1 + cross_slope * root)
        left = interference * shrink * shrink
        step = (shortfall + left - own_slope * root) / (2 * left * shrink * cross_slope + own_slope)
        root = max(root + step, 0.0)
        if abs(step) <= 1e-6 * root:
            break
    return root


@kernel
def project_on_target(signal: float, interference: float, floor: float, cross_slope: float) -> float:
    """The root mu in [0, 1) of the quartic `floor + interference / (1 + cross_slope mu)^2 - signal / (1 - mu)^2`."""
    if floor + interference <= signal:
        return 0.0
    low, high = 0.0, 1.0
    for _ in range(30):
        middle = (low + high) / 2
        if (floor + interference / (1 + cross_slope * middle) ** 2) * (1 - middle) ** 2 > signal:
            low = middle
        else:
            high = middle
    return low


@kernel
def admm(
    response: ComplexArray,
    update: ComplexArray,
    stream_of: Indices,
    target: FloatArray,
    noise: FloatArray,
    own_penalty: FloatArray,
    cross_penalty: FloatArray,
    anchor: ComplexArray,
    weights: ComplexArray,
    duals: ComplexArray,
    multipliers: FloatArray,
    tol: float,
    iterations: int,
) -> None:
    """Advance `weights`, the scaled `duals` [groups, users] and the constraints' `multipliers` in place.

    update: [groups, size, users], the closed-form map from amplitudes plus duals to weights.
    """
    groups, users = duals.shape
    amplitudes, wanted, previous = np.empty_like(duals), np.empty_like(duals), np.zeros_like(weights)
    threshold = tol * tol * _distance(weights, previous)
    _multiply(response, weights, amplitudes)
    for _ in range(iterations):
        for user in range(users):
            own, gamma = stream_of[user], target[user]
            for group in range(groups):
                wanted[group, user] = amplitudes[group, user] - duals[group, user]
            interference, signal = gamma * _interference(wanted, user, own), wanted[own, user]
            cross_slope = gamma / cross_penalty[user]
            if len(anchor):
                point = anchor[user]
                shortfall = squared(point) + gamma * noise[user] - 2 * (point.conjugate() * signal).real
                own_slope = 2 * squared(point) / own_penalty[user]
                root = project_on_tangent(shortfall, interference, own_slope, cross_slope, multipliers[user])
                signal += point * (root / own_penalty[user])
            else:
                root = project_on_target(
                    squared(signal), interference, gamma * noise[user], cross_slope * own_penalty[user]
                )
                signal *= 1 / (1 - root)
                root *= own_penalty[user]
            multipliers[user] = root
            shrink = 1 / (1 + root * cross_slope)
            for group in range(groups):
                projected = signal if group == own else wanted[group, user] * shrink
                wanted[group, user] = projected + duals[group, user]
        for group in range(groups):
            for index in range(weights.shape[1]):
                previous[group, index] = weights[group, index]
        _multiply(update, wanted, weights)
        _multiply(response, weights, amplitudes)
        change = _distance(weights, previous)
        for group in range(groups):
            for user in range(users):
                dual = wanted[group, user] - amplitudes[group, user]
                penalty = own_penalty[user] if group == stream_of[user] else cross_penalty[user]
                change += penalty * squared(dual - duals[group, user])
                duals[group, user] = dual
        if not change > threshold:
            break


@kernel
def _saddle_gradient(
    problem: tuple, point: tuple[ComplexArray, FloatArray], out: tuple[ComplexArray, FloatArray], work: ComplexArray
) -> None:
    """The paper's operator g: half the Lagrangian's gradient in the weights, and minus half that in the duals."""
    response, adjoint, stream_of, target, noise, absorbed, scale, anchor = problem
    (weights, duals), (weight_gradient, dual_gradient) = point, out
    _multiply(response, weights, work)
    for user in range(len(duals)):
        own, gamma = stream_of[user], target[user]
        signal = work[own, user]
        tangent = anchor[user] if len(anchor) else signal
        received = 2 * (tangent.conjugate() * signal).real - squared(tangent)
        dual_gradient[user] = scale[user] * (received - gamma * (_interference(work, user, own) + noise[user])) / 2
        multiplier = duals[user] * scale[user]
        for group in range(len(work)):
            work[group, user] *= gamma * (multiplier - absorbed[user])
        work[own, user] = -multiplier * tangent
    _multiply(adjoint, work, weight_gradient)
    if len(anchor):
        for group in range(weights.shape[0]):
            for index in range(weights.shape[1]):
                weight_gradient[group, index] += weights[group, index]


@kernel
def _descend(point: tuple, gradient: tuple, step: float, out: tuple) -> None:
    for group in range(point[0].shape[0]):
        for index in range(point[0].shape[1]):
            out[0][group, index] = point[0][group, index] - step * gradient[0][group, index]
    for user in range(len(point[1])):
        out[1][user] = max(point[1][user] - step * gradient[1][user], 0.0)


@kernel
def _pair_distance(first: tuple, second: tuple) -> float:
    total = _distance(first[0], second[0])
    for user in range(len(first[1])):
        total += (first[1][user] - second[1][user]) ** 2
    return total


@kernel
def extragradient(problem: tuple, weights: ComplexArray, duals: FloatArray, tol: float, iterations: int) -> None:
    """Advance `weights` and `duals` in place, with the prediction-correction step size.

    problem: response, its adjoint, stream_of, target, noise, absorbed, scale, anchor. The weights are in coordinates
    where the power is `|x|^2 - sum_k absorbed_k gamma_k interference_k`, and constraint k is multiplied by `scale[k]`.
    """
    point = (weights, duals)
    trial = (np.zeros_like(weights), np.zeros_like(duals))
    gradient = (np.zeros_like(weights), np.zeros_like(duals))
    trial_gradient = (np.zeros_like(weights), np.zeros_like(duals))
    work = np.empty((len(weights), len(duals)), dtype=np.complex128)
    threshold = tol * tol * _distance(weights, trial[0])
    step = _LONGEST_STEP
    for _ in range(iterations):
        _saddle_gradient(problem, point, gradient, work)
        moved = 0.0
        for _ in range(30):
            _descend(point, gradient, step, trial)
            _saddle_gradient(problem, trial, trial_gradient, work)
            moved = _pair_distance(point, trial)
            safe = _STEP_SAFETY * np.sqrt(moved / _pair_distance(gradient, trial_gradient))
            if not step > safe:
                break
            step = 0.9 * safe
        _descend(point, trial_gradient, step, point)
        if not moved > threshold * step * step:
            break
        step = min(_LONGEST_STEP, 1.02 * step)


@kernel
def _record(gram: ComplexArray, weights: ComplexArray, previous: ComplexArray, line: FloatArray) -> None:
    """Write the power of the weights and their relative change, and copy them to `previous`."""
    moved, length, power = _distance(weights, previous), 0.0, 0.0
    _multiply(gram, weights, previous)
    for group in range(weights.shape[0]):
        for index in range(weights.shape[1]):
            power += (weights[group, index].conjugate() * previous[group, index]).real
            length += squared(weights[group, index])
            previous[group, index] = weights[group, index]
    line[0], line[1] = power, np.sqrt(moved / length)


@kernel
def _printed_gradient(problem: tuple, gram: ComplexArray, point: tuple, out: tuple, work: ComplexArray) -> None:
    """Half of (13) and (14): `_saddle_gradient` with the power `a^H gram a` in place of `|a|^2`."""
    _saddle_gradient(problem, point, out, work)
    weights = point[0]
    for group in range(len(weights) if len(problem[-1]) else 0):
        for row in range(weights.shape[1]):
            out[0][group, row] -= weights[group, row]
            for column in range(weights.shape[1]):
                out[0][group, row] += gram[group, row, column] * weights[group, column]


@kernel
def printed_extragradient(
    problem: tuple,
    gram: ComplexArray,
    weights: ComplexArray,
    duals: FloatArray,
    step_size: float,
    step_safety: float,
    tol: float,
    trace: FloatArray,
) -> int:
    """Lines 5 to 17 of Algorithm 1, in place. Each iteration fills a row of `trace`; returns how many ran."""
    point, previous = (weights, duals), weights.copy()
    trial = (np.zeros_like(weights), np.zeros_like(duals))
    gradient = (np.zeros_like(weights), np.zeros_like(duals))
    trial_gradient = (np.zeros_like(weights), np.zeros_like(duals))
    work = np.empty((len(weights), len(duals)), dtype=np.complex128)
    for iteration in range(len(trace)):
        step = 2 * step_size  # The gradients are halved.
        _printed_gradient(problem, gram, point, gradient, work)
        _descend(point, gradient, step, trial)
        _printed_gradient(problem, gram, trial, trial_gradient, work)
        predicted = step_safety * np.sqrt(_pair_distance(point, trial) / _pair_distance(gradient, trial_gradient))
        if predicted < step:
            step = predicted
            _descend(point, gradient, step, trial)
            _printed_gradient(problem, gram, trial, trial_gradient, work)
        _descend(point, trial_gradient, step, point)
        _record(gram, weights, previous, trace[iteration])
        if not trace[iteration, 1] > tol:
            return iteration + 1
    return len(trace)


@kernel
def printed_admm(
    problem: tuple,
    gram: ComplexArray,
    weights: ComplexArray,
    duals: ComplexArray,
    roots: FloatArray,
    tol: float,
    trace: FloatArray,
) -> int:
    """Lines 5 to 10 of Algorithm 2, likewise. problem: the arguments of `admm`, with one penalty for all amplitudes."""
    response, update, stream_of, target, noise, penalty, anchor = problem
    previous, once = weights.copy(), min(len(trace), 1)
    for iteration in range(len(trace)):
        admm(response, update, stream_of, target, noise, penalty, penalty, anchor, weights, duals, roots, tol, once)
        _record(gram, weights, previous, trace[iteration])
        if not trace[iteration, 1] > tol:
            return iteration + 1
    return len(trace)
