"""The 5G uplink polar code of TS 38.212, sections 5.3.1 and 5.4.1.

k payload bits and their CRC sit on the most reliable inputs of a mother code, whose length is a power of two. Its
output is punctured, shortened or repeated to n bits, and interleaved.
"""

from dataclasses import dataclass
from functools import cache, lru_cache
from typing import Literal

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy import crc
from simlink.phy.backend import sionna_file

MIN_PAYLOAD = 12
MAX_PAYLOAD = 1013
MAX_LENGTH = 1088
MAX_PAYLOAD_UNDER_CRC6 = 19
# Table 5.4.1.1-1.
SUB_BLOCK_ORDER = np.r_[0:3, 4, 3, 5:8, np.arange(8, 24).reshape(2, 8).T.ravel(), 24:27, 28, 27, 29:32]

RateMatching = Literal["repeated", "punctured", "shortened"]


@dataclass(frozen=True, eq=False)
class Construction:
    """Where the bits of one code go. All positions are in the mother code."""

    mother_length: int
    carrying: np.ndarray  # [k + CRC bits], ascending: the inputs that are not frozen
    sent: np.ndarray  # [n]: the output behind each transmitted bit
    shortened: np.ndarray  # the outputs that are always zero, and not sent


def crc_name(k: int) -> str:
    return "CRC6" if k <= MAX_PAYLOAD_UNDER_CRC6 else "CRC11"


def largest_payload(n: int) -> int:
    """Every k from `MIN_PAYLOAD` to this fits in n bits."""
    under_crc11 = min(MAX_PAYLOAD, n - crc.length("CRC11"))
    return max(under_crc11, min(MAX_PAYLOAD_UNDER_CRC6, n - crc.length("CRC6")))


def mother_code(k: int, n: int) -> tuple[int, RateMatching]:
    """The length of the mother code, and how it is matched to n bits."""
    carried = k + crc.length(crc_name(k))
    length = 1 << (n - 1).bit_length()
    if 16 * n <= 9 * length and 16 * carried < 9 * n:
        length //= 2
    length = max(32, min(length, 1 << (8 * carried - 1).bit_length(), 1024))
    if n >= length:
        return length, "repeated"
    return length, "punctured" if 16 * carried <= 7 * n else "shortened"


@lru_cache(maxsize=1024)
def construct(k: int, n: int, sionna_puncturing: bool = False) -> Construction:
    """With `sionna_puncturing`, the code of Sionna's `Polar5GEncoder`, which differs for 1% of the punctured codes."""
    if not (n <= MAX_LENGTH and MIN_PAYLOAD <= k <= largest_payload(n)):
        raise ScenarioError(
            f"there is no 5G uplink polar code with k = {k} and n = {n}: it needs {MIN_PAYLOAD} <= k <= {MAX_PAYLOAD}, "
            f"n <= {MAX_LENGTH}, and room for a CRC of 11 bits (6 bits up to k = {MAX_PAYLOAD_UNDER_CRC6})"
        )
    length, matching = mother_code(k, n)
    buffer = _sub_block_interleaver(length)
    shortened = buffer[n:] if matching == "shortened" else buffer[:0]
    usable = np.ones(length, bool)
    usable[shortened] = False
    if matching == "punctured":
        usable[_frozen_by_puncturing(length, n, sionna_puncturing)] = False
        buffer = buffer[length - n :]
    ranking = _reliability_order()[_reliability_order() < length]
    carrying = np.sort(ranking[usable[ranking]][-k - crc.length(crc_name(k)) :])
    return Construction(length, carrying, buffer[_triangular_interleaver(n) % length], shortened)


def _frozen_by_puncturing(length: int, n: int, sionna_puncturing: bool) -> np.ndarray:
    """The inputs at the places of the missing outputs, and the leading ones."""
    missing = length - n
    leading = -((2 * n - 3 * length) // 4) if 4 * n >= 3 * length else -((4 * n - 9 * length) // 16)
    if sionna_puncturing:  # its interleaver spans only the missing bits, and it freezes one leading input less
        length, leading = -(-missing // 32) * 32, leading - 1
    return np.concatenate([_sub_block_interleaver(length)[:missing], np.arange(leading)])


def _sub_block_interleaver(length: int) -> np.ndarray:
    return np.arange(length).reshape(32, -1)[SUB_BLOCK_ORDER].ravel()


def _triangular_interleaver(n: int) -> np.ndarray:
    """Bits fill the rows of a triangle and leave by its columns."""
    side = int(np.ceil((np.sqrt(8 * n + 1) - 1) / 2))
    column, row = np.indices((side, side))
    written = row * side - row * (row - 1) // 2 + column
    return written[(row + column < side) & (written < n)]


@cache
def _reliability_order() -> np.ndarray:
    """The 1024 inputs, least reliable first."""
    ranks, inputs = np.loadtxt(sionna_file("phy", "fec", "polar", "codes", "polar_5G.csv"), int, delimiter=";").T
    return inputs[np.argsort(ranks)]
