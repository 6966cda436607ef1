"""The cyclic redundancy checks of TS 38.212, section 5.1, under Sionna's names, on one bit per byte."""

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
    return _divide(np.ascontiguousarray(bits, np.uint8), *_tables(name))


def attach(bits: np.ndarray, name: str) -> np.ndarray:
    """`uint8[blocks, k]` to `uint8[blocks, k + length(name)]`."""
    return _attach(np.ascontiguousarray(bits, np.uint8), *_tables(name))


def check(bits: np.ndarray, name: str) -> np.ndarray:
    """Whether each row of `bits[blocks, k + length(name)]` ends in its own parity: `bool[blocks]`."""
    return np.logical_not(remainders(bits, name))


@cache
def _tables(name: str) -> tuple[np.ndarray, int]:
    """The remainder of every byte when 0 to 7 zero bytes follow it, at the top of a 32-bit register, and its length."""
    polynomial = POLYNOMIALS[name] << (32 - length(name))
    table, tables = np.arange(256, dtype=np.int64) << 24, []
    for _ in range(8):
        for _ in range(8):
            table = (table << 1) ^ (table >> 31) * polynomial
        tables.append(table)
    return np.array(tables, np.uint32), length(name)


@njit(inline="always")
def _byte(word: np.uint64) -> np.int64:
    """One multiplication gathers eight bytes of 0 or 1 into the top byte, first bit highest."""
    return np.int64((word * np.uint64(0x8040201008040201)) >> np.uint64(56))


@njit(cache=True, nogil=True)
def _divide(bits: np.ndarray, tables: np.ndarray, parity_bits: int) -> np.ndarray:
    blocks, size = bits.shape
    result = np.empty(blocks, np.int64)
    head = size % 8
    for block in range(blocks):
        # Leading zeros change no remainder, so the odd bits make up the first byte.
        byte = 0
        for position in range(head):
            byte = (byte << 1) | bits[block, position]
        register = np.int64(tables[0, byte & 255])
        words = bits[block, head:].view(np.uint64)
        for index in range(len(words) % 8):
            register = ((register << 8) & 0xFFFFFFFF) ^ tables[0, np.uint64((register >> 24) ^ _byte(words[index]))]
        # Eight look-ups at a time do not wait for each other.
        for start in range(len(words) % 8, len(words), 8):
            total = np.int64(0)
            for index in range(8):
                carried = (register << 8 * index >> 24) & 255
                total ^= tables[7 - index, np.uint64(carried ^ _byte(words[np.uint64(start + index)]))]
            register = total
        result[block] = register >> (32 - parity_bits)
    return result


@njit(cache=True, nogil=True)
def _attach(bits: np.ndarray, tables: np.ndarray, parity_bits: int) -> np.ndarray:
    blocks, size = bits.shape
    parity = _divide(bits, tables, parity_bits)
    result = np.empty((blocks, size + parity_bits), np.uint8)
    for block in range(blocks):
        for position in range(size):
            result[block, position] = bits[block, position]
        for position in range(parity_bits):
            result[block, size + position] = parity[block] >> (parity_bits - 1 - position) & 1
    return result
