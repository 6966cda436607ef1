"""Blocks of any length as one or more equal polar codewords, which follow each other on the channel."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from simlink.phy.crc import length as crc_length
from simlink.phy.mcs import BITS_PER_SYMBOL, Crc, Kernels, Mcs
from simlink.phy.polar.compiled import PolarCode, check_rows
from simlink.phy.polar.construction import MAX_LENGTH, MIN_PAYLOAD, crc_name, largest_payload

if TYPE_CHECKING:
    from simlink.phy.polar.reference import SionnaPolarCode


def info_bit_range(coded_bits: int, crc: Crc = "auto") -> tuple[int, int] | None:
    """The least and most payload in any modulation, or None. The CRC is part of the code, whatever `crc` says."""
    count = _segment_count(coded_bits)
    shortest = min(coded_bits // bits // count * bits for bits in (1, *BITS_PER_SYMBOL) if coded_bits % bits == 0)
    largest = largest_payload(shortest)
    return (count * MIN_PAYLOAD, count * largest) if largest >= MIN_PAYLOAD else None


def split(mcs: Mcs) -> tuple[int, int, int]:
    """The number of segments, and the k and n of each. A segment fills whole symbols."""
    count = _segment_count(mcs.coded_bits)
    return count, -(-mcs.info_bits // count), mcs.symbols // count * mcs.bits_per_symbol


def crc_bits(mcs: Mcs) -> int:
    """The CRC bits of all segments together."""
    count, k, _ = split(mcs)
    return count * crc_length(crc_name(k))


def _segment_count(coded_bits: int) -> int:
    return max(1, -(-coded_bits // MAX_LENGTH))


class Codec:
    """Zeros fill up the last segment's payload, and the few symbols that are left over repeat the first ones."""

    def __init__(self, mcs: Mcs, kernels: Kernels) -> None:
        self._mcs = mcs
        self._count, k, n = split(mcs)
        self._code = _code(k, n, kernels, mcs.sionna_puncturing)
        self._padding = self._count * k - mcs.info_bits
        self._spare = mcs.coded_bits - self._count * n

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""
        check_rows(payload, self._mcs.info_bits)
        if self._padding:
            payload = np.pad(payload, ((0, 0), (0, self._padding)))
        coded = self._code.encode(payload.reshape(-1, self._code.k)).reshape(-1, self._count * self._code.n)
        return np.pad(coded, ((0, 0), (0, self._spare)), mode="wrap") if self._spare else coded

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p(1)/p(0) as `float32[blocks, coded_bits]` to the payload and whether every segment passed its CRC."""
        check_rows(llr, self._mcs.coded_bits)
        if self._spare:
            llr, again = llr[:, : -self._spare].copy(), llr[:, -self._spare :]
            llr[:, : self._spare] += again
        payload, passed = self._code.decode(llr.reshape(-1, self._code.n))
        payload = payload.reshape(-1, self._count * self._code.k)[:, : self._mcs.info_bits]
        return np.ascontiguousarray(payload), np.logical_and.reduce(passed.reshape(-1, self._count), axis=1)


@lru_cache(maxsize=1024)
def _code(k: int, n: int, kernels: Kernels, sionna_puncturing: bool) -> "PolarCode | SionnaPolarCode":
    if kernels == "fast":
        return PolarCode(k, n, sionna_puncturing=sionna_puncturing)
    from simlink.phy.polar.reference import SionnaPolarCode

    return SionnaPolarCode(k, n, sionna_puncturing)


def codec(mcs: Mcs, kernels: Kernels) -> Codec:
    """The encoder and list-8 decoder of a format. Threads may share it."""
    return Codec(mcs, kernels)
