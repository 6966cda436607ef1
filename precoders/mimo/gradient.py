"""The merit of precoders and surface, its gradient, and a guess at its curvature, compiled.

The variables are unconstrained. With a slack `s`, the precoders are `V / |(V, s)|` and each coefficient is
`z / |(z, s)|`. A slack that starts at zero stays there, which gives full power or unit modulus.
One complex vector holds, in order: V [tx, users * layers], its slack, every z, and their slacks.

For one user let S be its own columns of `Y = H W`, D the covariance of the rest plus noise, `U = D^-1 S`, `G = S^H U`
and `E = (I + G)^-1`. If the merit changes by `tr(M dG)`, its gradient is `U M` in S and `-U M U^H Y` in the rest.
"""

from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared
from precoders.mimo.matrices import add, adjoint, invert_plus_identity, scale, times
from precoders.mimo.merit import CAPACITY, CAPTURED, ERROR, POWER, SINR, Goal, Penalty, merit


class Links(NamedTuple):
    """The channel at unit power and noise. A fixed surface is part of `direct` and leaves no elements."""

    direct: ComplexArray
    """[users, rx, tx]"""
    to_surface: ComplexArray
    """[elements, tx]"""
    from_surface: ComplexArray
    """[users, rx, elements]"""


class Receiver(NamedTuple):
    channel: ComplexArray
    others: ComplexArray
    """Y with the user's own columns set to zero."""
    whitened: ComplexArray
    """U"""
    error: ComplexArray
    """E"""


class Evaluation(NamedTuple):
    smooth: float
    exact: float
    multipliers: FloatArray
    gradient: ComplexArray
    """In the conjugate of the variables: half the real gradient."""
    blocks: ComplexArray
    """[users, tx, tx]: A, such that the inverse curvature in a user's columns of V is `size (I + A)^-1`."""
    sizes: FloatArray
    """[users]"""
    diagonal: FloatArray
    """The inverse curvature in the variables after V."""


@kernel
def unpack(links: Links, variables: ComplexArray) -> tuple[ComplexArray, ComplexArray, FloatArray]:
    """The precoders [tx, users * layers], the coefficients [elements] and the norms [1 + elements] divided out."""
    elements, antennas = links.to_surface.shape
    size = len(variables) - 1 - 2 * elements
    norms = np.zeros(1 + elements)
    for index in range(size + 1):
        norms[0] += squared(variables[index])
    norms[0] = np.sqrt(norms[0])
    precoders, coefficients = np.empty(size, np.complex128), np.empty(elements, np.complex128)
    for index in range(size):
        precoders[index] = variables[index] * (1 / norms[0])
    for element in range(elements):
        at = size + 1 + element
        norms[1 + element] = np.sqrt(squared(variables[at]) + squared(variables[at + elements]))
        coefficients[element] = variables[at] * (1 / norms[1 + element])
    return precoders.reshape(antennas, size // antennas), coefficients, norms


@kernel
def _receive(
    links: Links, precoders: ComplexArray, coefficients: ComplexArray, user: int, statistics: FloatArray
) -> Receiver:
    """One user's view. Its row of the statistics [users, 5] is filled in."""
    users, receive, antennas = links.direct.shape
    layers = precoders.shape[1] // users
    channel = links.direct[user].copy()
    for row in range(receive):
        for element in range(len(coefficients)):
            path = links.from_surface[user, row, element] * coefficients[element]
            for antenna in range(antennas):
                channel[row, antenna] += path * links.to_surface[element, antenna]
    others = times(channel, precoders)
    signal = np.empty((receive, layers), np.complex128)
    for layer in range(layers):
        for row in range(receive):
            signal[row, layer], others[row, user * layers + layer] = others[row, user * layers + layer], 0
        for antenna in range(antennas):
            statistics[user, POWER] += squared(precoders[antenna, user * layers + layer])
    whitening = times(others, adjoint(others))
    invert_plus_identity(whitening)
    whitened = times(whitening, signal)
    gain = times(adjoint(signal), whitened)
    error = gain.copy()
    statistics[user, CAPACITY] = invert_plus_identity(error)
    statistics[user, ERROR] = receive - layers
    for layer in range(layers):
        statistics[user, SINR] += gain[layer, layer].real
        statistics[user, ERROR] += error[layer, layer].real
        for other in range(layers):
            statistics[user, CAPTURED] += (gain[layer, other] * error[other, layer]).real
    return Receiver(channel, others, whitened, error)


@kernel
def _sensitivities(receiver: Receiver, slopes: FloatArray, user: int) -> tuple[ComplexArray, ...]:
    """The gradient in Y, and the curvatures [rx, rx] in the others' columns and in the user's own."""
    whitened, error = receiver.whitened, receiver.error
    once = times(whitened, error)
    twice = times(once, error)
    weighted = np.zeros(whitened.shape, np.complex128)
    add(weighted, slopes[user, CAPACITY], once)
    add(weighted, slopes[user, SINR], whitened)
    definite = weighted.copy()
    add(weighted, slopes[user, CAPTURED], twice)
    add(definite, max(slopes[user, CAPTURED], 0.0), twice)
    back = adjoint(whitened)
    gradient = np.zeros(receiver.others.shape, np.complex128)
    add(gradient, -1.0, times(times(weighted, back), receiver.others))
    for row in range(len(gradient)):
        for layer in range(len(error)):
            gradient[row, user * len(error) + layer] = weighted[row, layer]
    return gradient, times(definite, back), times(definite, adjoint(once))


@kernel
def _pull_back(
    gradient: ComplexArray, variables: ComplexArray, first: int, last: int, slack: int, norm: float
) -> float:
    """Turn part of a gradient in `x / |(x, s)|` into one in x and s. Returns its outward component."""
    outward = 0.0
    for index in range(first, last):
        outward += (gradient[index] * variables[index].conjugate()).real / norm
    for index in range(first, last):
        gradient[index] = (gradient[index] - (outward / norm) * variables[index]) * (1 / norm)
    gradient[slack] = -outward / norm**2 * variables[slack]
    return outward


@kernel
def exact_merit(links: Links, goal: Goal, variables: ComplexArray) -> float:
    """The exact merit alone, which costs far less than its gradient."""
    precoders, coefficients, _ = unpack(links, variables)
    statistics = np.zeros((len(links.direct), 5))
    for user in range(len(statistics)):
        _receive(links, precoders, coefficients, user, statistics)
    return merit(goal, Penalty(np.zeros(2 * len(statistics)), 1.0, 0.0), statistics)[1]


@kernel
def evaluate(links: Links, goal: Goal, penalty: Penalty, variables: ComplexArray) -> Evaluation:
    """Everything that one step of the ascent needs."""
    precoders, coefficients, norms = unpack(links, variables)
    users, receive, antennas = links.direct.shape
    elements, size, columns = len(coefficients), precoders.size, precoders.shape[1]
    statistics = np.zeros((users, 5))
    receivers = [_receive(links, precoders, coefficients, user, statistics) for user in range(users)]
    smooth, exact, slopes, multipliers = merit(goal, penalty, statistics)

    gradient = np.zeros(len(variables), np.complex128)
    in_precoders = gradient[:size].reshape(antennas, columns)
    blocks = np.zeros((users, antennas, antennas), np.complex128)
    all_leaked, sizes = np.zeros((antennas, antennas), np.complex128), np.empty(users)
    sent = adjoint(precoders)
    activity = 1e-12
    for user in range(users):
        channel = receivers[user].channel
        back = adjoint(channel)
        in_received, leaked, own = _sensitivities(receivers[user], slopes, user)
        add(in_precoders, 1.0, times(back, in_received))
        leaked, own = times(back, times(leaked, channel)), times(back, times(own, channel))
        add(all_leaked, 1.0, leaked)
        add(blocks[user], -1.0, leaked)
        add(blocks[user], 1.0, own)
        activity += (slopes[user, CAPACITY] + abs(slopes[user, CAPTURED])) * statistics[user, CAPTURED]
        activity += slopes[user, SINR] * statistics[user, SINR]
        in_channel = times(in_received, sent)
        for element in range(elements):
            for row in range(receive):
                total = 0j
                for antenna in range(antennas):
                    total += in_channel[row, antenna] * links.to_surface[element, antenna].conjugate()
                gradient[size + 1 + element] += total * links.from_surface[user, row, element].conjugate()
    for antenna in range(antennas):
        for column in range(columns):
            in_precoders[antenna, column] += slopes[column * users // columns, POWER] * precoders[antenna, column]

    diagonal = np.empty(1 + 2 * elements)
    outward = max(_pull_back(gradient, variables, 0, size, size, norms[0]), 0.0)
    activity = min(activity, 1.0)
    diagonal[0] = norms[0] ** 2 / (outward + activity)
    for user in range(users):
        price = outward - slopes[user, POWER] + 0.01 * activity
        add(blocks[user], 1.0, all_leaked)
        scale(blocks[user], 1 / price)
        sizes[user] = norms[0] ** 2 / price
    typical = 1e-3 * activity
    for element in range(elements):
        typical += abs(gradient[size + 1 + element])
    for element in range(elements):
        at = size + 1 + element
        curvature = abs(gradient[at]) + typical / elements
        diagonal[1 + element] = diagonal[1 + elements + element] = norms[1 + element] ** 2 / curvature
        _pull_back(gradient, variables, at, at + 1, at + elements, norms[1 + element])
    return Evaluation(smooth, exact, multipliers, gradient, blocks, sizes, diagonal)
