"""What a modem asks of a channel code."""

from typing import Protocol

import numpy as np

from simlink.phy import polar
from simlink.phy.kernels import KernelSet
from simlink.phy.ldpc.transport import LdpcCodec
from simlink.phy.mcs import Kernels, Mcs


class PlainCodec(Protocol):
    """CRC, segmentation, channel code, rate matching and interleaving."""

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p(1)/p(0), `float32[blocks, coded_bits]`, to `uint8[blocks, info_bits]` and `bool[blocks]`."""


class Codec(PlainCodec, Protocol):
    """The same with redundancy `versions`. It keeps its LLRs in the first `soft_bits` of each row of a soft buffer."""

    versions: tuple[int, ...]
    soft_bits: int

    def encode(self, payload: np.ndarray, rv: int = 0) -> np.ndarray: ...

    def combine(self, llr: np.ndarray, rv: int, soft: np.ndarray) -> None:
        """Add the LLRs of one transmission to the soft buffer."""

    def decode_combined(self, soft: np.ndarray, received: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        """Decode a soft buffer that holds these versions, and leave it unchanged."""


def codec(mcs: Mcs, name: Kernels, kernels: KernelSet) -> Codec:
    """The codec of a valid format with one codeword."""
    if mcs.code != "ldpc":
        return Repeating(polar.codec(mcs, name) if mcs.code == "polar" else Uncoded(), mcs.coded_bits)
    return LdpcCodec(mcs, kernels)


class Uncoded:
    def encode(self, payload: np.ndarray) -> np.ndarray:
        return payload

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (llr > 0).view(np.uint8), np.ones(len(llr), bool)


class Repeating:
    """A code whose retransmissions are all alike."""

    versions: tuple[int, ...] = (0,)

    def __init__(self, plain: PlainCodec, coded_bits: int) -> None:
        self._plain, self.soft_bits = plain, coded_bits

    def encode(self, payload: np.ndarray, rv: int = 0) -> np.ndarray:
        return self._plain.encode(payload)

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._plain.decode(llr)

    def combine(self, llr: np.ndarray, rv: int, soft: np.ndarray) -> None:
        soft[:, : self.soft_bits] += llr

    def decode_combined(self, soft: np.ndarray, received: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        return self._plain.decode(soft[:, : self.soft_bits])
