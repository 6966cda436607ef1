"""The link's matrix products: channels with precoders, and small matrices with signals."""

import numpy as np

from precoders.compiled import kernel


def effective_channel(h: np.ndarray, precoders: np.ndarray, subcarriers: int) -> np.ndarray:
    """Each layer's channel [drop, draw, receiver, subcarrier, rx, layer].

    h: [drop * draw, subcarrier or 1, receiver, transmitter, rx, tx]. precoders: [drop, subband, antenna, layer].
    """
    h = h[:, :1] if h.strides[1] == 0 else h
    drops, layers = len(precoders), precoders.shape[-1]
    effective = np.empty((len(h), h.shape[2], subcarriers, h.shape[4], layers), complex)
    columns = np.require(precoders.swapaxes(2, 3), complex, ["C", "W"])
    _precode(np.require(h, complex, ["C", "W"]), columns, effective)
    return effective.reshape(drops, len(h) // drops, *effective.shape[1:])


@kernel
def _precode(h: np.ndarray, columns: np.ndarray, effective: np.ndarray) -> None:
    count, receivers, subcarriers, rx_antennas, layers = effective.shape
    transmitters, tx_antennas = h.shape[3], h.shape[5]
    width, draws, flat = subcarriers // columns.shape[1], count // len(columns), h.shape[1] == 1
    for row in range(count):
        drop = row // draws
        for subcarrier in range(subcarriers):
            subband, stored = subcarrier // width, 0 if flat else subcarrier
            repeats = flat and subcarrier % width > 0
            for receiver in range(receivers):
                for rx in range(rx_antennas):
                    for layer in range(layers):
                        total = effective[row, receiver, subcarrier - 1, rx, layer] if repeats else 0j
                        for transmitter in range(0 if repeats else transmitters):
                            first = transmitter * tx_antennas
                            for tx in range(tx_antennas):
                                entry = h[row, stored, receiver, transmitter, rx, tx]
                                total += entry * columns[drop, subband, layer, np.uint64(first + tx)]
                        effective[row, receiver, subcarrier, rx, layer] = total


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
