"""A quick forecast of a polar code's threshold, to tell lucky codes from unlucky ones.

The bits of a QAM symbol differ in reliability, and the interleaver decides where the weak ones land in the mother
code. That moves the threshold by up to 1 dB from one length to the next, which no smooth interpolation follows. On
erasure channels of the same information, the reliability of every input of the code is known exactly.
"""

from functools import cache, lru_cache

import numpy as np
from numba import njit

from simlink.link.effective_sinr import bit_equivocation
from simlink.phy.polar.construction import construct

_SINRS_DB = np.arange(-40, 45, 0.02)
# Raised to this power, an erasure probability falls about like the error probability in Gaussian noise.
_EXPONENT = 0.625


@lru_cache(maxsize=2**14)
def forecast_db(bits_per_symbol: int, k: int, n: int, sionna_puncturing: bool = False) -> float:
    """The SINR at which successive cancellation expects about one doubtful decision."""
    code = construct(k, n, sionna_puncturing)
    index = _first_good(_erasures(bits_per_symbol), code.sent, code.shortened, code.carrying, code.mother_length)
    return float(_SINRS_DB[index])


@cache
def _erasures(bits_per_symbol: int) -> np.ndarray:
    """[SINR, bit of a symbol]. The two axes take turns."""
    knots = _SINRS_DB[::25]
    levels = bit_equivocation(bits_per_symbol, 10 ** (knots / 10)).T
    return np.column_stack([np.interp(_SINRS_DB, knots, level) for level in levels.repeat(2, axis=0)])


@njit(cache=True, nogil=True)
def _first_good(
    erasures: np.ndarray, sent: np.ndarray, shortened: np.ndarray, carrying: np.ndarray, length: int
) -> int:
    low, high = 0, len(erasures) - 1
    erased = np.empty(length)
    while low < high:
        middle = (low + high) // 2
        erased[:] = 1.0
        for position in shortened:
            erased[position] = 0.0
        for symbol in range(0, len(sent), erasures.shape[1]):
            for bit in range(erasures.shape[1]):
                erased[sent[symbol + bit]] *= erasures[middle, bit]
        span = length // 2
        while span:
            for start in range(0, length, 2 * span):
                for upper in range(start, start + span):
                    both = erased[upper] * erased[upper + span]
                    erased[upper] += erased[upper + span] - both
                    erased[upper + span] = both
            span //= 2
        doubt = 0.0
        for position in carrying:
            if doubt <= 1 and erased[position] > 1e-7:
                doubt += float(erased[position]) ** _EXPONENT
        low, high = (middle + 1, high) if doubt > 1 else (low, middle)
    return low
