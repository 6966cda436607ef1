"""The layer mapping of TS 38.211, section 7.3.1.3.

A modem's symbols are in the order of the resource elements, and within each in the order of the layers. For one
codeword that is the codeword's own order.
"""

from collections.abc import Sequence

import numpy as np

from simlink.phy.mcs import Mcs


def map_layers(mcs: Mcs, symbols: np.ndarray) -> np.ndarray:
    """A modem's `[blocks, symbols]` as `[blocks, layers, symbols per layer]`."""
    return symbols.reshape(len(symbols), mcs.symbols // mcs.layers, mcs.layers).swapaxes(1, 2)


def join_codewords(mcs: Mcs, codewords: Sequence[np.ndarray]) -> np.ndarray:
    """Each codeword's `[blocks, its coded bits]` to `[blocks, coded_bits]` in the modem's order."""
    elements = mcs.symbols // mcs.layers
    by_element = [bits.reshape(len(bits), elements, bits.shape[1] // elements) for bits in codewords]
    return np.concatenate(by_element, axis=2).reshape(-1, mcs.coded_bits)


def split_codewords(mcs: Mcs, bits: np.ndarray) -> list[np.ndarray]:
    """The inverse of `join_codewords`, for two codewords."""
    by_element = bits.reshape(len(bits), mcs.symbols // mcs.layers, mcs.layers * mcs.bits_per_symbol)
    parts = np.split(by_element, [mcs.layers // 2 * mcs.bits_per_symbol], axis=2)
    return [np.ascontiguousarray(part).reshape(len(bits), part.shape[1] * part.shape[2]) for part in parts]
