"""The format of one transport block."""

from dataclasses import dataclass
from typing import Literal

Code = Literal["ldpc", "polar", "none"]
Crc = Literal["auto", "none"]
Kernels = Literal["fast", "sionna"]

BITS_PER_SYMBOL = (2, 4, 6, 8)


@dataclass(frozen=True, order=True)
class Mcs:
    """`info_bits` of payload, without CRC, in `symbols` QAM symbols (channel uses times layers)."""

    bits_per_symbol: int
    info_bits: int
    symbols: int
    code: Code = "ldpc"
    crc: Crc = "auto"

    @property
    def coded_bits(self) -> int:
        return self.bits_per_symbol * self.symbols

    @property
    def efficiency(self) -> float:
        """Payload bits per QAM symbol."""
        return self.info_bits / self.symbols
