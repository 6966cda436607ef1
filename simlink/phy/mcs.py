"""The format of one transport block."""

from dataclasses import dataclass
from typing import Literal

Code = Literal["ldpc", "polar", "none"]
Crc = Literal["auto", "none"]
Kernels = Literal["fast", "sionna"]

BITS_PER_SYMBOL = (2, 4, 6, 8)
REDUNDANCY_VERSIONS: tuple[int, ...] = (0, 1, 2, 3)
LAYERS_PER_CODEWORD = 4
MOST_LAYERS = 2 * LAYERS_PER_CODEWORD


def codeword_layers(layers: int) -> tuple[int, ...]:
    """The layers of each NR codeword: TS 38.211, table 7.3.1.3-1."""
    return (layers,) if layers <= LAYERS_PER_CODEWORD else (layers // 2, layers - layers // 2)


@dataclass(frozen=True, order=True)
class NrFormat:
    """What the standard's chain needs beyond the sizes. `simlink.phy.nr.mcs` fills it in.

    code_rate: the target code rate, which chooses the base graph.
    table, index: the entry of TS 38.214 that this is, or 0 and -1 if it is none.
    pair: above four layers, the formats of the two codewords. Rate, index and modulation are then the first's.
    """

    code_rate: float
    layers: int
    table: int = 0
    index: int = -1
    pair: tuple["Mcs", ...] = ()


@dataclass(frozen=True, order=True)
class Mcs:
    """The modulation, code and size of one transport block.

    bits_per_symbol: the order of the modulation.
    info_bits: the payload, without CRC.
    symbols: the number of QAM symbols, which is channel uses times layers.
    code: "ldpc", "polar" or "none".
    crc: "auto" or "none".
    nr: set for the standard's chain, and None for the flexible one.
    sionna_puncturing: whether a polar code freezes inputs by Sionna's rule, as in version 1.0.0, and not by the
        standard's.
    """

    bits_per_symbol: int
    info_bits: int
    symbols: int
    code: Code = "ldpc"
    crc: Crc = "auto"
    nr: NrFormat | None = None
    sionna_puncturing: bool = False

    @property
    def coded_bits(self) -> int:
        """The number of bits after rate matching, over all codewords."""
        if self.nr and self.nr.pair:
            return sum(word.coded_bits for word in self.nr.pair)
        return self.bits_per_symbol * self.symbols

    @property
    def efficiency(self) -> float:
        """Payload bits per QAM symbol."""
        return self.info_bits / self.symbols

    @property
    def layers(self) -> int:
        """The layers that the coding depends on. The flexible chain is the same for any number."""
        return self.nr.layers if self.nr else 1

    @property
    def mcs_index(self) -> int:
        """Its index in an MCS table of TS 38.214, or -1."""
        return self.nr.index if self.nr else -1

    @property
    def second_mcs_index(self) -> int:
        """The MCS index of the second codeword, or -1."""
        return self.nr.pair[1].mcs_index if self.nr and self.nr.pair else -1

    def codewords(self) -> tuple["Mcs", ...]:
        """The `Mcs` of each transport block."""
        return self.nr.pair if self.nr and self.nr.pair else (self,)
