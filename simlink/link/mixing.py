"""The link's matrix products: channels with precoders, and small matrices with signals."""

from math import prod

import numpy as np

from precoders.compiled import kernel
from simlink.phy.simd import VECTOR_BYTES, load, splat, store, times_j

_LANES = VECTOR_BYTES // 16
"""Complex numbers in a vector."""


def effective_channel(h: np.ndarray, precoders: np.ndarray, subcarriers: int) -> np.ndarray:
    """Each layer's channel [drop, draw, receiver, subcarrier, rx, layer].

    h: [drop * draw, subcarrier or 1, receiver, transmitter, rx, tx]. precoders: [drop, subband, antenna, layer].
    """
    h = h[:, :1] if h.strides[1] == 0 else h
    drops, layers = len(precoders), precoders.shape[-1]
    if precoders.shape[2] != h.shape[3] * h.shape[5] or subcarriers % precoders.shape[1] or len(h) % drops:
        raise ValueError(f"precoders {precoders.shape} do not fit the channels {h.shape} on {subcarriers} subcarriers")
    shape = len(h), h.shape[2], subcarriers, h.shape[4], layers
    columns = np.zeros((*precoders.shape[:3], -(-layers // _LANES) * _LANES), complex)
    columns[..., :layers] = precoders
    effective = np.empty(prod(shape) + _LANES, complex)
    _precode(np.require(h, complex, ["C", "W"]), columns.view(float), effective.view(float), subcarriers, layers)
    return effective[:-_LANES].reshape(drops, len(h) // drops, *shape[1:])


@kernel
def _precode(h: np.ndarray, columns: np.ndarray, effective: np.ndarray, subcarriers: int, layers: int) -> None:
    """Vectors run along the layers. One that reaches past the last layer is overwritten by the next entries."""
    count, stored, receivers, transmitters, rx_antennas, tx_antennas = h.shape
    drops, subbands, antennas, padded = columns.shape
    width, at = subcarriers // subbands, 0
    for row in range(count):
        for receiver in range(receivers):
            for subband in range(subbands):
                matrix = (row // (count // drops) * subbands + subband) * antennas * padded
                for subcarrier in range(subband * width, (subband + 1) * width):
                    if stored == 1 and subcarrier > subband * width:
                        for place in range(np.uint64(at), np.uint64(at + 2 * rx_antennas * layers)):
                            effective[place] = effective[place - np.uint64(2 * rx_antennas * layers)]
                        at += 2 * rx_antennas * layers
                        continue
                    own = np.uint64(min(subcarrier, stored - 1))
                    for rx in range(rx_antennas):
                        for first in range(0, padded, 2 * _LANES):
                            total, column = splat(0.0), matrix + first
                            for transmitter in range(transmitters):
                                for tx in range(tx_antennas):
                                    entry, vector = h[row, own, receiver, transmitter, rx, tx], load(columns, column)
                                    total = total + (vector * entry.real + times_j(vector * entry.imag))
                                    column += padded
                            store(effective, at + first, total)
                        at += 2 * layers


def mix(matrices: np.ndarray, matrix_of: np.ndarray, signals: np.ndarray, signal_of: np.ndarray) -> np.ndarray:
    """`complex64[row, subcarrier, output, time]`: matrix `matrix_of[row]` times signal `signal_of[row]`.

    matrices: [count, subcarrier, time or 1, output, input]. signals: `complex64[count, subcarrier, input, time]`.
    """
    mixed = np.empty((len(matrix_of), signals.shape[1], matrices.shape[3], signals.shape[3]), np.complex64)
    _mix(
        np.ascontiguousarray(matrices, np.complex64),
        matrix_of,
        np.ascontiguousarray(signals).view(np.float32),
        signal_of,
        mixed.view(np.float32),
    )
    return mixed


@kernel
def _mix(
    matrices: np.ndarray, matrix_of: np.ndarray, signals: np.ndarray, signal_of: np.ndarray, mixed: np.ndarray
) -> None:
    """Signals are pairs of floats. Real and imaginary factors are summed apart, so the long loop needs no shuffle."""
    rows, subcarriers, outputs, parts = mixed.shape
    inputs, varies = signals.shape[2], matrices.shape[2] > 1
    by_real, by_imaginary = np.zeros(parts, np.float32), np.zeros(parts, np.float32)
    for row in range(rows):
        matrix, signal = matrix_of[row], signal_of[row]
        for subcarrier in range(subcarriers):
            for output in range(outputs):
                for source in range(inputs):
                    if varies:
                        for part in range(parts):
                            factor = matrices[matrix, subcarrier, part >> 1, output, source]
                            by_real[part] += factor.real * signals[signal, subcarrier, source, part]
                            by_imaginary[part] += factor.imag * signals[signal, subcarrier, source, part]
                    else:
                        factor = matrices[matrix, subcarrier, 0, output, source]
                        for part in range(parts):
                            by_real[part] += factor.real * signals[signal, subcarrier, source, part]
                            by_imaginary[part] += factor.imag * signals[signal, subcarrier, source, part]
                for time in range(parts // 2):
                    mixed[row, subcarrier, output, 2 * time] = by_real[2 * time] - by_imaginary[2 * time + 1]
                    mixed[row, subcarrier, output, 2 * time + 1] = by_real[2 * time + 1] + by_imaginary[2 * time]
                    by_real[2 * time] = by_real[2 * time + 1] = by_imaginary[2 * time] = by_imaginary[2 * time + 1] = 0


def product(matrix: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """`matrix @ signals` in single precision, by BLAS. It suits matrices with many antennas."""
    matrix = matrix.astype(np.complex64)
    # NumPy's matmul is slow for an inner dimension of one.
    return matrix * signals if matrix.shape[-1] == 1 else matrix @ signals
