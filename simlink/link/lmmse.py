"""The LMMSE equaliser of `precoders.rates`, compiled for many decodings that each have their own layers.

S holds the channels of the wanted layers, and D is the covariance of the noise and the other layers that are present.
With `G = S^H D^-1 S` and `E = (I + G)^-1`, the equaliser is `E S^H D^-1`, and a layer's SINR is `(E G)_ll / E_ll`.
"""

from math import sqrt
from typing import NamedTuple

import numpy as np

from precoders.compiled import kernel, squared

# Keeps the unbiased estimate of a layer that does not arrive at all inside single precision.
LEAST_SINR = 1e-20


class Equaliser(NamedTuple):
    """Zeros fill the layers past a row's count.

    sinr: [row, layer, resource], behind the linear equaliser.
    joint_sinr: the same if each layer were also cancelled from those before it. These give Shannon's rate.
    weights: [row, resource, layer, rx], unbiased; empty unless asked for.
    """

    sinr: np.ndarray
    joint_sinr: np.ndarray
    weights: np.ndarray


def lmmse(
    channels: np.ndarray,
    channel_of: np.ndarray,
    first: np.ndarray,
    count: np.ndarray,
    present: np.ndarray,
    noise: np.ndarray | None = None,
    *,
    weights: bool = False,
) -> Equaliser:
    """For each row, the `count` layers from `first` on of channel `channel_of`, among those `present` [row, layer].

    channels: [channel, resource, rx, layer]. noise: its power [channel, resource or 1], by default 1.
    """
    rows, widest, (_, resources, antennas, _) = len(first), int(count.max(initial=1)), channels.shape
    sinr, joint_sinr = np.zeros((2, rows, widest, resources))
    found = Equaliser(sinr, joint_sinr, np.zeros((rows * weights, resources, widest, antennas), complex))
    noise = np.ones((len(channels), 1)) if noise is None else np.require(noise, float, ["C", "W"])
    solver = _one_antenna if antennas == widest == 1 else _any_antennas
    solver(np.require(channels, complex, ["C", "W"]), channel_of, first, count, present, noise, *found)
    return found


@kernel
def _one_antenna(
    channels: np.ndarray,
    channel_of: np.ndarray,
    first: np.ndarray,
    count: np.ndarray,
    present: np.ndarray,
    noise: np.ndarray,
    sinr: np.ndarray,
    joint_sinr: np.ndarray,
    weights: np.ndarray,
) -> None:
    for row in range(len(first)):
        channel = channel_of[row]
        for resource in range(channels.shape[1]):
            disturbance = noise[channel, min(resource, noise.shape[1] - 1)]
            for layer in range(channels.shape[3]):
                if present[row, layer] and layer != first[row]:
                    disturbance += squared(channels[channel, resource, 0, layer])
            wanted = channels[channel, resource, 0, first[row]]
            ratio = squared(wanted) / disturbance
            sinr[row, 0, resource] = joint_sinr[row, 0, resource] = ratio
            if len(weights):
                factor = (1 + 1 / max(ratio, LEAST_SINR)) / (disturbance + squared(wanted))
                weights[row, resource, 0, 0] = complex(wanted.real * factor, -wanted.imag * factor)


@kernel
def _whiten(matrix: np.ndarray, size: int, floor: float, excess: np.ndarray, inverse: np.ndarray) -> None:
    """Factor `floor I + matrix` as `C C^H` in place, and give `C^-1`. `excess` is each pivot less the floor."""
    for row in range(size):
        for column in range(row + 1):
            entry = matrix[row, column]
            for inner in range(column):
                entry -= matrix[row, inner] * matrix[column, inner].conjugate()
            if column < row:
                matrix[row, column] = entry * inverse[column, column].real
            else:
                excess[row] = max(entry.real, 0.0)
                inverse[row, row] = 1 / sqrt(floor + excess[row])
        for column in range(row):
            entry = 0j
            for inner in range(column, row):
                entry -= matrix[row, inner] * inverse[inner, column]
            inverse[row, column] = entry * inverse[row, row].real


@kernel
def _any_antennas(
    channels: np.ndarray,
    channel_of: np.ndarray,
    first: np.ndarray,
    count: np.ndarray,
    present: np.ndarray,
    noise: np.ndarray,
    sinr: np.ndarray,
    joint_sinr: np.ndarray,
    weights: np.ndarray,
) -> None:
    antennas = channels.shape[2]
    size = max(antennas, sinr.shape[1])
    work = np.zeros((6, size, size), np.complex128)
    matrix, whitener, signal, gain, root, error = work[0], work[1], work[2], work[3], work[4], work[5]
    excess, combined = np.zeros(size), np.zeros(size, np.complex128)
    for row in range(len(first)):
        channel, low, layers = channel_of[row], first[row], count[row]
        for resource in range(channels.shape[1]):
            for rx in range(antennas):
                for other in range(rx + 1):
                    entry = 0j
                    for layer in range(channels.shape[3]):
                        if present[row, layer] and not low <= layer < low + layers:
                            heard = channels[channel, resource, other, layer].conjugate()
                            entry += channels[channel, resource, rx, layer] * heard
                    matrix[rx, other] = entry
            _whiten(matrix, antennas, noise[channel, min(resource, noise.shape[1] - 1)], excess, whitener)
            for layer in range(layers):
                for rx in range(antennas):
                    entry = 0j
                    for other in range(rx + 1):
                        entry += whitener[rx, other] * channels[channel, resource, other, low + layer]
                    signal[rx, layer] = entry
                for other in range(layer + 1):
                    entry = 0j
                    for rx in range(antennas):
                        entry += signal[rx, layer].conjugate() * signal[rx, other]
                    gain[other, layer] = entry.conjugate()
                    gain[layer, other] = matrix[layer, other] = entry
            _whiten(matrix, layers, 1.0, excess, root)
            for layer in range(layers):
                captured = 0.0
                for other in range(layers):
                    entry = 0j
                    for inner in range(max(layer, other), layers):
                        entry += root[inner, layer].conjugate() * root[inner, other]
                    error[layer, other] = entry
                    captured += (entry * gain[other, layer]).real
                ratio = max(captured, 0.0) / error[layer, layer].real
                sinr[row, layer, resource], joint_sinr[row, layer, resource] = ratio, excess[layer]
                if len(weights):
                    for rx in range(antennas):
                        combined[rx] = 0
                        for other in range(layers):
                            combined[rx] += error[layer, other] * signal[rx, other].conjugate()
                    for rx in range(antennas):
                        entry = 0j
                        for other in range(rx, antennas):
                            entry += combined[other] * whitener[other, rx]
                        weights[row, resource, layer, rx] = entry * (1 + 1 / max(ratio, LEAST_SINR))
