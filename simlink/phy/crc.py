"""The cyclic redundancy checks of TS 38.212, section 5.1, under Sionna's names, on one bit a byte."""

from functools import cache

import numpy as np
from numba import njit

# Generator polynomials, leading term included.
POLYNOMIALS = {
    "CRC24A": 0x1864CFB,
    "CRC24B": 0x1800063,
    "CRC24C": 0x1B2B117,
    "CRC16": 0x11021,
    "CRC11": 0xE21,
    "CRC6": 0x61,
}


def length(name: str) -> int:
    """The number of parity bits."""
    return POLYNOMIALS[name].bit_length() - 1


def remainders(bits: np.ndarray, name: str) -> np.ndarray:
    """The parity of each row of `bits[blocks, k]` as an integer, first parity bit highest: `int64[blocks]`."""
    return _divide(np.ascontiguousarray(bits, np.uint8), _table(name)) >> (32 - length(name))


def attach(bits: np.ndarray, name: str) -> np.ndarray:
    """`uint8[blocks, k]` to `uint8[blocks, k + length(name)]`."""
    parity = (remainders(bits, name)[:, None] >> np.arange(length(name) - 1, -1, -1)) & 1
    return np.concatenate([bits, parity], axis=1, dtype=np.uint8, casting="unsafe")


def check(bits: np.ndarray, name: str) -> np.ndarray:
    """Whether each row of `bits[blocks, k + length(name)]` ends in its own parity: `bool[blocks]`."""
    return remainders(bits, name) == 0


@cache
def _table(name: str) -> np.ndarray:
    """The remainder of every byte, at the top of a 32-bit register."""
    polynomial = POLYNOMIALS[name] << (32 - length(name))
    table = np.arange(256, dtype=np.int64) << 24
    for _ in range(8):
        table = (table << 1) ^ (table >> 31) * polynomial
    return table


@njit(cache=True, nogil=True)
def _divide(bits: np.ndarray, table: np.ndarray) -> np.ndarray:
    blocks, size = bits.shape
    result = np.empty(blocks, np.int64)
    head = size % 8
    for block in range(blocks):
        # Leading zeros change no remainder, so the odd bits make up the first byte.
        byte = 0
        for position in range(head):
            byte = (byte << 1) | bits[block, position]
        register = table[byte & 255]
        for word in bits[block, head:].view(np.uint64):
            # One multiplication gathers eight bytes of 0 or 1 into the top byte, first bit highest.
            top = np.int64((word * np.uint64(0x8040201008040201)) >> np.uint64(56))
            register = ((register << 8) & 0xFFFFFFFF) ^ table[(register >> 24) ^ top]
        result[block] = register
    return result
