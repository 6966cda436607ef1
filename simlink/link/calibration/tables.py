"""The files of measurements. Each holds one study: a row for each format, and how to interpolate each quantity."""

import json
from dataclasses import asdict, dataclass, field
from pathlib import Path

from simlink.phy.mcs import Code, Mcs

FOLDER = Path(__file__).parent
# Thresholds are measured at the pivot, and the slopes of the waterfall above it and from there to the tail.
PIVOT_BLER = 1e-2
TAIL_BLER = 1e-4


def measured_format(code: Code, bits_per_symbol: int, info_bits: int, symbols: int) -> Mcs:
    """The format of a row. Polar codes are measured with Sionna's puncturing, which the forecast allows for."""
    return Mcs(bits_per_symbol, info_bits, symbols, code, sionna_puncturing=code == "polar")


@dataclass
class Table:
    seed: int
    quantities: list[str] = field(default_factory=list)
    # For each quantity, the parameters of its `Kriging`.
    fits: dict[str, list[float]] = field(default_factory=dict)
    # bits_per_symbol, info_bits, symbols, then the value and standard error of each quantity in dB.
    rows: list[list[float]] = field(default_factory=list)

    @classmethod
    def read(cls, path: Path) -> "Table":
        return cls(**json.loads(path.read_text()))

    def write(self, path: Path) -> None:
        """A row a line. An interrupted run leaves the earlier file whole."""
        draft = path.with_suffix(".part")
        draft.write_text(json.dumps(asdict(self), separators=(",", ":")).replace("],", "],\n") + "\n")
        draft.replace(path)
