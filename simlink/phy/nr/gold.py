"""The scrambling of TS 38.211, sections 5.2.1 and 7.3.1.1."""

import numpy as np

from simlink.phy.mcs import Mcs
from simlink.phy.nr.tables import whole_number

_DISCARDED = 1600
_DEGREE = 31


def gold_sequence(c_init: int, length: int) -> np.ndarray:
    """Return the pseudo-random sequence c(n) of TS 38.211, section 5.2.1, as `uint8[length]`.

    c_init: the initial value of the second shift register, from 0 to 2^31 - 1.
    length: the number of bits.
    """
    c_init = whole_number("c_init", c_init, 0, 2**_DEGREE - 1)
    total = _DISCARDED + whole_number("length", length, 0)
    return (_shift_register(1, (0, 3), total) ^ _shift_register(c_init, (0, 1, 2, 3), total))[_DISCARDED:]


def scrambling(mcs: Mcs, rnti: int = 1, scrambling_id: int = 1) -> np.ndarray:
    """Return the scrambling bits `uint8[1, coded_bits]` for a modem's `modulate` and `demodulate`.

    mcs: what the function `mcs` returns. The bits of a second codeword follow those of the first.
    rnti: the user's identifier, 0 to 65535.
    scrambling_id: the cell's identity or `dataScramblingIdentityPDSCH`, 0 to 1023.
    """
    c_init = (whole_number("rnti", rnti, 0, 65535) << 15) + whole_number("scrambling_id", scrambling_id, 0, 1023)
    sequences = [gold_sequence(c_init + (q << 14), word.coded_bits)[None] for q, word in enumerate(mcs.codewords())]
    return np.hstack(sequences)


def _shift_register(state: int, taps: tuple[int, ...], length: int) -> np.ndarray:
    """x(n + 31) = the sum of x(n + tap). Squaring the polynomial doubles every distance, and so each step's length."""
    bits = np.zeros(length, np.uint8)
    bits[:_DEGREE] = state >> np.arange(_DEGREE) & 1
    known = _DEGREE
    while known < length:
        scale = 1 << (known // _DEGREE).bit_length() - 1
        step = min((_DEGREE - max(taps)) * scale, length - known)
        for tap in taps:
            start = known - (_DEGREE - tap) * scale
            bits[known : known + step] ^= bits[start : start + step]
        known += step
    return bits
