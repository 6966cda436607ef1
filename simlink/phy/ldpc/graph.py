"""One LDPC code as Sionna constructs it: base graph, lifting size and the bits that are sent."""

from bisect import bisect_left
from dataclasses import dataclass, field
from functools import cache, cached_property
from typing import Literal

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.backend import sionna_file

BaseGraph = Literal["bg1", "bg2"]

FEWEST_BITS = 12
MOST_BITS = {"bg1": 8448, "bg2": 3840}
INVERSE_LOWEST_RATE = {"bg1": 3, "bg2": 5}
INFO_COLUMNS = {"bg1": 22, "bg2": 10}
ROWS = {"bg1": 46, "bg2": 42}
CORE_ROWS = 4
PUNCTURED_COLUMNS = 2
# TS 38.212, table 5.4.2.1-2: the column of the circular buffer at which each redundancy version starts.
_VERSION_COLUMNS = {"bg1": (0, 17, 33, 56), "bg2": (0, 13, 25, 43)}

# TS 38.212, table 5.3.2-1: each lifting size, with the index of its set of shifts.
_LIFTINGS = sorted(
    (base << power, index)
    for index, base in enumerate((2, 3, 5, 7, 9, 11, 13, 15))
    for power in range(8)
    if base << power <= 384
)


def choose_base_graph(k: int, n: int) -> BaseGraph:
    """Sionna's choice: the standard's rule, on the bits that enter the encoder and their actual rate."""
    return standard_base_graph(k, k / n)


def standard_base_graph(size: int, rate: float) -> BaseGraph:
    """TS 38.212, section 7.2.2, where the size is the payload without CRC and the rate is the MCS's target."""
    return "bg2" if size <= 292 or (size <= 3824 and rate <= 0.67) or rate <= 0.25 else "bg1"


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

    @cached_property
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
        edges = _lifted(self.base_graph, lifting, index)
        rows = self.graph_rows
        edges = edges[: np.searchsorted(edges[:, 0], rows[-1] + 1)]
        if rows[-1] + 1 == len(rows):
            return edges.copy()
        edges = edges[np.isin(edges[:, 0], rows)]
        # A row beyond the core has a parity column of its own, so both can be numbered anew.
        renumbered = np.searchsorted(rows, edges[:, 0])
        own_column = edges[:, 1] >= self.info_columns + CORE_ROWS
        return np.column_stack(
            [renumbered, np.where(own_column, self.info_columns + renumbered, edges[:, 1]), edges[:, 2]]
        )

    @property
    def graph_rows(self) -> tuple[int, ...]:
        """Which rows of the base graph those are."""
        return tuple(range(self.rows))

    @cached_property
    def graph(self) -> "Graph":
        return Graph(self.base_graph, self.lifting, self.graph_rows, self)

    def mother(self) -> "BufferCode":
        """The code that sends the whole circular buffer."""
        n = self.k + (ROWS[self.base_graph] - PUNCTURED_COLUMNS) * self.lifting
        return BufferCode(self.k, n, self.base_graph)

    def version_start(self, rv: int) -> int:
        """k0: where a redundancy version starts in the circular buffer, which here holds no fillers."""
        start = _VERSION_COLUMNS[self.base_graph][rv] * self.lifting
        systematic = self.k - PUNCTURED_COLUMNS * self.lifting
        return min(start, max(systematic, start - (self.info_columns * self.lifting - self.k)))

    def sent(self) -> np.ndarray:
        """`int64[n]`: where each sent bit lies in the full word."""
        positions = np.arange(self.n) + PUNCTURED_COLUMNS * self.lifting
        return np.where(positions < self.k, positions, positions + self.info_columns * self.lifting - self.k)

    def _lifting_and_set(self) -> tuple[int, int]:
        columns = self.info_columns
        if self.base_graph == "bg2" and self.k <= 640:
            columns = 9 if self.k > 560 else 8 if self.k > 192 else 6
        return _LIFTINGS[bisect_left(_LIFTINGS, (-(-self.k // columns), 0))]


@dataclass(frozen=True)
class BufferCode(LdpcCode):
    """The first `n` bits of the circular buffer, at any rate, once the parity of the `skipped` rows is taken out."""

    skipped: tuple[int, ...] = ()

    def __post_init__(self) -> None:
        """Sionna's limits on the rate do not apply."""

    @property
    def graph_rows(self) -> tuple[int, ...]:
        return tuple(row for row in range(self.rows + len(self.skipped)) if row not in self.skipped)

    def restricted_to(self, places: np.ndarray) -> "BufferCode":
        """The mother code without the rows that have no parity bit among `places`, and so tell a decoder nothing."""
        systematic = self.k - PUNCTURED_COLUMNS * self.lifting
        heard = np.bincount((places[places >= systematic] - systematic) // self.lifting)
        rows = sorted({*range(CORE_ROWS), *np.flatnonzero(heard).tolist()})
        skipped = tuple(row for row in range(rows[-1]) if row not in rows)
        return BufferCode(self.k, systematic + len(rows) * self.lifting, self.base_graph, skipped)

    def spans(self) -> list[slice]:
        """The parts of the circular buffer that hold its whole columns, in order."""
        systematic, rows = self.k - PUNCTURED_COLUMNS * self.lifting, self.graph_rows
        starts = [0] + [systematic + row * self.lifting for row in rows[1:] if row - 1 not in rows]
        stops = [systematic + (row + 1) * self.lifting for row in rows if row + 1 not in rows]
        return [slice(*ends) for ends in zip(starts, stops, strict=True)]


@dataclass(frozen=True)
class Graph:
    """A key under which codes with equal parity checks share their tables. `example` is any of them."""

    base_graph: BaseGraph
    lifting: int
    rows: tuple[int, ...]
    example: LdpcCode = field(compare=False)


@cache
def _lifted(name: BaseGraph, lifting: int, index: int) -> np.ndarray:
    table = _base_graph(name)
    return np.column_stack([table[:, :2], table[:, 2 + index] % lifting])


@cache
def _base_graph(name: BaseGraph) -> np.ndarray:
    """`int64[edges, 10]`: row, column and the eight shifts. Sionna's file names each row only once."""
    lines = sionna_file("phy", "fec", "ldpc", "codes", f"5G_{name}.csv").read_text().splitlines()[2:]
    table = np.array([[int(field or 0) for field in line.split(";")] for line in lines if line.strip()])
    table[:, 0] = np.maximum.accumulate(table[:, 0])
    return table
