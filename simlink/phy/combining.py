"""Soft combining for HARQ.

A row of a soft buffer holds, in order:

- the codec's LLRs, summed over all transmissions;
- for 16-QAM and above, the combined estimate of each symbol of version 0 and its variance, then a scrambling mark;
- the versions that have been received, a bit for each.

Adding LLRs is exact for QPSK only. The bits of a larger symbol depend on each other, so that the sum of two demappings
says less than one demapping of the two symbols combined. Repeats of version 0 are therefore combined as symbols, by
maximum ratio, and the buffer gains the change in their LLRs.
"""

from collections.abc import Callable

import numpy as np
from numba import njit

from simlink.phy.codec import Codec
from simlink.phy.mcs import REDUNDANCY_VERSIONS, Mcs
from simlink.phy.qam import LARGEST_VALUE, LEAST_VARIANCE, single_precision

Demap = Callable[[np.ndarray, np.ndarray, np.ndarray], tuple[np.ndarray, np.ndarray]]
"""Symbols, variances and scrambling to descrambled LLRs, and whether each block holds anything but erasures."""

_MARKED_BITS = 20  # of the scrambling; a float32 holds them exactly
_VERSIONS_OF_MASK = [tuple(rv for rv in REDUNDANCY_VERSIONS if mask >> rv & 1) for mask in range(16)]


def soft_bits(mcs: Mcs, codec: Codec) -> int:
    return codec.soft_bits + (3 * mcs.symbols + 1 if mcs.bits_per_symbol > 2 else 0) + 1


def combine_and_decode(
    codec: Codec, demap: Demap, signal: tuple[np.ndarray, np.ndarray, np.ndarray], rv: int, soft: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Add a transmission (symbols, variances, scrambling) to `soft`: the payload, the verdict, and if any was heard."""
    if rv == 0 and soft.shape[1] > codec.soft_bits + 1:
        llr, heard = _repeat_symbols(demap, *signal, soft, codec.soft_bits)
    else:
        llr, heard = demap(*signal)
    codec.combine(llr, rv, soft)
    masks, heard, alike = _note_version(soft, heard, rv)
    if alike:
        return *codec.decode_combined(soft, _VERSIONS_OF_MASK[masks[0]]), heard
    # The graph follows from a block's own history, so that its result does not depend on the batch.
    groups = [np.flatnonzero(masks == mask) for mask in np.unique(masks)]
    results = [codec.decode_combined(soft[group], _VERSIONS_OF_MASK[masks[group[0]]]) for group in groups]
    order = np.argsort(np.concatenate(groups))
    payload, passed = (np.concatenate(parts)[order] for parts in zip(*results, strict=True))
    return payload, passed, heard


def _repeat_symbols(
    demap: Demap, equalised: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, soft: np.ndarray, start: int
) -> tuple[np.ndarray, np.ndarray]:
    """Combine the symbols with those in the buffer, and return what that adds to their LLRs."""
    symbols = equalised.shape[1]
    repeated = _mark(soft, scrambling)
    if repeated < 0:
        raise ValueError("a transport block must keep its scrambling when it is sent again")
    if repeated:
        stored = soft[:, start : start + 3 * symbols]
        variances = np.where(stored[:, 2 * symbols :] > 0, stored[:, 2 * symbols :], np.float32(np.inf))
        earlier = demap(stored[:, : 2 * symbols].copy().view(np.complex64), variances, scrambling)[0]
    axes, variance = _maximum_ratio(*single_precision(equalised, variance), soft, start)
    llr, heard = demap(axes.view(np.complex64), variance, scrambling)
    return llr - earlier if repeated else llr, heard


@njit(cache=True, nogil=True)
def _mark(soft: np.ndarray, scrambling: np.ndarray) -> int:
    """Note each block's scrambling. Returns how many blocks had a mark, or -1 if one had another."""
    repeated = 0
    for block in range(len(soft)):
        mark = 1
        for bit in scrambling[block % len(scrambling), :_MARKED_BITS]:
            mark = 2 * mark + bit
        if soft[block, -2] != 0 and soft[block, -2] != mark:
            return -1
        repeated += soft[block, -2] != 0
        soft[block, -2] = mark
    return repeated


@njit(cache=True, nogil=True, error_model="numpy")
def _maximum_ratio(
    axes: np.ndarray, variance: np.ndarray, soft: np.ndarray, start: int
) -> tuple[np.ndarray, np.ndarray]:
    """Update the buffer's symbols, and return them with their variances. There, a variance of zero means none yet."""
    blocks, symbols = variance.shape
    combined, remaining = np.empty_like(axes), np.empty_like(variance)
    zero, one, least, limit = np.float32(0), np.float32(1), np.float32(LEAST_VARIANCE), np.float32(LARGEST_VALUE)
    for block in range(blocks):
        kept, kept_variance = soft[block, start:], soft[block, start + 2 * symbols :]
        for symbol in range(symbols):
            real, imaginary, new = axes[block, 2 * symbol], axes[block, 2 * symbol + 1], variance[block, symbol]
            if real * zero + imaginary * zero + new * zero == zero:
                old, new = kept_variance[symbol], max(new, least)
                share, rest = (one / (one + new / old), one / (one + old / new)) if old else (one, zero)
                kept[2 * symbol] = rest * kept[2 * symbol] + share * min(max(real, -limit), limit)
                kept[2 * symbol + 1] = rest * kept[2 * symbol + 1] + share * min(max(imaginary, -limit), limit)
                kept_variance[symbol] = max(share * new, rest * old)  # equal, unless one has underflowed
            combined[block, 2 * symbol], combined[block, 2 * symbol + 1] = kept[2 * symbol], kept[2 * symbol + 1]
            remaining[block, symbol] = kept_variance[symbol] if kept_variance[symbol] else np.inf
    return combined, remaining


@njit(cache=True, nogil=True)
def _note_version(soft: np.ndarray, heard: np.ndarray, rv: int) -> tuple[np.ndarray, np.ndarray, bool]:
    """Each block's versions with this one, whether any of them was heard, and whether all blocks have the same."""
    masks, ever, alike = np.empty(len(soft), np.int64), np.empty(len(soft), np.bool_), True
    for block in range(len(soft)):
        mask = np.int64(soft[block, -1]) & 15 | np.int64(heard[block]) << rv
        soft[block, -1], masks[block], ever[block] = mask, mask | 1 << rv, mask > 0
        alike &= masks[block] == masks[0]
    return masks, ever, alike
