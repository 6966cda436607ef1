"""The layer mapping of TS 38.211, section 7.3.1.3.

A modem's symbols are in the order of the resource elements, and within each in the order of the layers. For one
codeword that is the codeword's own order.
"""

from collections.abc import Sequence

import numpy as np

from simlink.phy.mcs import Mcs


def map_layers(mcs: Mcs, symbols: np.ndarray) -> np.ndarray:
    """Map a modem's symbols to the layers, and return `[blocks, layers, symbols per layer]`.

    mcs: what the function `mcs` returns.
    symbols: `[blocks, mcs.symbols]`, from the modem's `modulate`.
    """
    return symbols.reshape(len(symbols), mcs.symbols // mcs.layers, mcs.layers).swapaxes(1, 2)


def join_codewords(mcs: Mcs, codewords: Sequence[np.ndarray]) -> np.ndarray:
    """Each codeword's `[blocks, its symbols]` to `[blocks, symbols]` in the modem's order."""
    by_element = [symbols.reshape(len(symbols), mcs.symbols // mcs.layers, -1) for symbols in codewords]
    return np.concatenate(by_element, axis=2).reshape(-1, mcs.symbols)


def split_codewords(mcs: Mcs, symbols: np.ndarray) -> list[np.ndarray]:
    """The inverse of `join_codewords`, for two codewords. It also takes one value for each layer of each subcarrier."""
    parts = np.split(symbols.reshape(len(symbols), -1, mcs.layers), [mcs.layers // 2], axis=2)
    return [part.copy().reshape(len(symbols), -1) for part in parts]
