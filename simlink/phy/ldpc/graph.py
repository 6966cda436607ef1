"""One LDPC code as Sionna constructs it: base graph, lifting size and the bits that are sent."""

from dataclasses import dataclass
from functools import cache
from typing import Literal

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.backend import sionna_file

BaseGraph = Literal["bg1", "bg2"]

FEWEST_BITS = 12
MOST_BITS = {"bg1": 8448, "bg2": 3840}
INVERSE_LOWEST_RATE = {"bg1": 3, "bg2": 5}
INFO_COLUMNS = {"bg1": 22, "bg2": 10}
CORE_ROWS = 4
PUNCTURED_COLUMNS = 2

# TS 38.212, table 5.3.2-1: each lifting size, with the index of its set of shifts.
_LIFTINGS = sorted(
    (base << power, index)
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
)


def choose_base_graph(k: int, n: int) -> BaseGraph:
    """The rule of TS 38.212, section 7.2.2."""
    return "bg2" if k <= 292 or (k <= 3824 and k / n <= 0.67) or k / n <= 0.25 else "bg1"


@dataclass(frozen=True)
class LdpcCode:
    """`k` bits in a codeword of `n`, without repetition or interleaving.

    The full word is the `k` bits, zero fillers up to the last information column, and the parity columns. Its first two
    columns and the fillers are not sent, and it is cut off after `n` sent bits.
    """

    k: int
    n: int
    base_graph: BaseGraph

    def __post_init__(self) -> None:
        if self.base_graph not in MOST_BITS:
            raise ScenarioError(f'the base graph is "bg1" or "bg2", not {self.base_graph!r}')
        most, inverse_rate = MOST_BITS[self.base_graph], INVERSE_LOWEST_RATE[self.base_graph]
        if not (FEWEST_BITS <= self.k <= most and self.k < self.n <= inverse_rate * self.k):
            raise ScenarioError(
                f"{self.base_graph} takes {FEWEST_BITS} to {most} bits at a rate from 1/{inverse_rate} to below 1, "
                f"not {self.k} bits in {self.n}"
            )

    @property
    def lifting(self) -> int:
        """Z, the number of bits in a column."""
        return self._lifting_and_set()[0]

    @property
    def info_columns(self) -> int:
        return INFO_COLUMNS[self.base_graph]

    @property
    def rows(self) -> int:
        """The rows of the base graph that protect sent bits."""
        return max(CORE_ROWS, PUNCTURED_COLUMNS - (self.k - self.n) // self.lifting)

    @property
    def columns(self) -> int:
        return self.info_columns + self.rows

    def edges(self) -> np.ndarray:
        """`int64[edges, 3]`: row, column and shift, in order. Check `i` of a row sees bit `i + shift` of a column."""
        lifting, index = self._lifting_and_set()
        table = _base_graph(self.base_graph)
        table = table[table[:, 0] < self.rows]
        return np.column_stack([table[:, :2], table[:, 2 + index] % lifting])

    def sent(self) -> np.ndarray:
        """`int64[n]`: where each sent bit lies in the full word."""
        positions = np.arange(self.n) + PUNCTURED_COLUMNS * self.lifting
        return np.where(positions < self.k, positions, positions + self.info_columns * self.lifting - self.k)

    def _lifting_and_set(self) -> tuple[int, int]:
        columns = self.info_columns
        if self.base_graph == "bg2" and self.k <= 640:
            columns = 9 if self.k > 560 else 8 if self.k > 192 else 6
        return next(entry for entry in _LIFTINGS if columns * entry[0] >= self.k)


@cache
def _base_graph(name: BaseGraph) -> np.ndarray:
    """`int64[edges, 10]`: row, column and the eight shifts. Sionna's file names each row only once."""
    lines = sionna_file("phy", "fec", "ldpc", "codes", f"5G_{name}.csv").read_text().splitlines()[2:]
    table = np.array([[int(field or 0) for field in line.split(";")] for line in lines if line.strip()])
    table[:, 0] = np.maximum.accumulate(table[:, 0])
    return table
