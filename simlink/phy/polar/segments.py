"""Blocks of any length as one or more polar codewords, which follow each other on the channel."""

from dataclasses import dataclass
from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.crc import length as crc_length
from simlink.phy.mcs import Crc, Kernels, Mcs
from simlink.phy.polar.compiled import PolarCode
from simlink.phy.polar.construction import MAX_LENGTH, MIN_PAYLOAD, crc_name, largest_payload

if TYPE_CHECKING:
    from simlink.phy.polar.reference import SionnaPolarCode


def info_bit_range(coded_bits: int, crc: Crc = "auto") -> tuple[int, int] | None:
    """The smallest and largest payload, or None if none fits. The code's CRC is part of it, whatever `crc` says."""
    count = _segment_count(coded_bits)
    largest = largest_payload(coded_bits // count)
    return (count * MIN_PAYLOAD, count * largest) if largest >= MIN_PAYLOAD else None


def crc_bits(mcs: Mcs) -> int:
    """The CRC bits of all segments together."""
    return sum(count * crc_length(crc_name(k)) for count, k, _ in split(mcs.info_bits, mcs.coded_bits))


def split(info_bits: int, coded_bits: int) -> list[tuple[int, int, int]]:
    """The fewest and most even segments, in order, as runs of (count, k, n). There are at most three runs."""
    count = _segment_count(coded_bits)
    (k, spare_k), (n, spare_n) = divmod(info_bits, count), divmod(coded_bits, count)
    ends = sorted({spare_k, spare_n, count} - {0})
    starts = [0, *ends[:-1]]
    return [(end - at, k + (at < spare_k), n + (at < spare_n)) for at, end in zip(starts, ends, strict=True)]


def _segment_count(coded_bits: int) -> int:
    return max(1, -(-coded_bits // MAX_LENGTH))


@dataclass(frozen=True)
class Codec:
    """Runs of equal segments, each as its count and its code."""

    runs: "tuple[tuple[int, PolarCode | SionnaPolarCode], ...]"

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""
        parts = _cut(payload, [count * code.k for count, code in self.runs])
        coded = [
            code.encode(part.reshape(-1, code.k)).reshape(-1, count * code.n)
            for (count, code), part in zip(self.runs, parts, strict=True)
        ]
        return np.concatenate(coded, axis=1)

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p(1)/p(0) as `float32[blocks, coded_bits]` to the payload and whether every segment passed its CRC."""
        parts = _cut(llr, [count * code.n for count, code in self.runs])
        payloads, passed = [], np.ones(len(llr), bool)
        for (count, code), part in zip(self.runs, parts, strict=True):
            payload, verdicts = code.decode(part.reshape(-1, code.n))
            payloads.append(payload.reshape(-1, count * code.k))
            passed &= verdicts.reshape(-1, count).all(axis=1)
        return np.concatenate(payloads, axis=1), passed


def _cut(values: np.ndarray, widths: list[int]) -> list[np.ndarray]:
    if values.ndim != 2 or values.shape[1] != sum(widths):
        raise ScenarioError(f"this format takes an array of shape [blocks, {sum(widths)}], not {list(values.shape)}")
    return [values] if len(widths) == 1 else np.split(values, np.cumsum(widths[:-1]), axis=1)


@lru_cache(maxsize=1024)
def _code(k: int, n: int, kernels: Kernels) -> "PolarCode | SionnaPolarCode":
    if kernels == "fast":
        return PolarCode(k, n)
    from simlink.phy.polar.reference import SionnaPolarCode

    return SionnaPolarCode(k, n)


def codec(mcs: Mcs, kernels: Kernels) -> Codec:
    """The encoder and list-8 decoder of a format. Codes are cached."""
    return Codec(tuple((count, _code(k, n, kernels)) for count, k, n in split(mcs.info_bits, mcs.coded_bits)))
