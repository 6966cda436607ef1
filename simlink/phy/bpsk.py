"""The BPSK of TS 38.211, section 5.1.2: QPSK with the same bit on both axes."""

from collections.abc import Callable

import numpy as np

MapBits = Callable[[np.ndarray, int], np.ndarray]
Demap = Callable[[np.ndarray, np.ndarray, int], np.ndarray]


def with_bpsk(map_qam: MapBits, demap_qam: Demap) -> tuple[MapBits, Demap]:
    """A QAM mapper and demapper that also take one bit per symbol."""

    def map_bits(bits: np.ndarray, bits_per_symbol: int) -> np.ndarray:
        return map_qam(bits.repeat(2, axis=1), 2) if bits_per_symbol == 1 else map_qam(bits, bits_per_symbol)

    def demap(received: np.ndarray, noise_variance: np.ndarray, bits_per_symbol: int) -> np.ndarray:
        llr = demap_qam(received, noise_variance, max(bits_per_symbol, 2))
        return llr[:, ::2] + llr[:, 1::2] if bits_per_symbol == 1 else llr

    return map_bits, demap
