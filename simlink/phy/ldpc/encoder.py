"""The compiled LDPC encoder: every parity column is a sum of rotated columns that are already known."""

from functools import lru_cache

import numpy as np
from numba import njit

from simlink.phy.ldpc.graph import CORE_ROWS, PUNCTURED_COLUMNS, Graph, LdpcCode
from simlink.phy.simd import VECTOR_BYTES, load, splat, store


class Encoder:
    """Bit-exact with Sionna's `LDPC5GEncoder` without its interleaver."""

    def __init__(self, code: LdpcCode) -> None:
        self.code = code
        self._stride, self._starts, self._sources = _schedule(code.graph)

    def __call__(self, bits: np.ndarray) -> np.ndarray:
        """`uint8[words, k]` to `uint8[words, n]`."""
        code = self.code
        if bits.ndim != 2 or bits.shape[1] != code.k:
            raise ValueError(f"expected bits of shape [words, {code.k}], not {bits.shape}")
        bits = np.ascontiguousarray(bits, np.uint8)
        return _encode(bits, code.n, code.lifting, code.info_columns, self._stride, self._starts, self._sources)


@lru_cache(maxsize=1024)
def _schedule(graph: Graph) -> tuple[int, np.ndarray, np.ndarray]:
    """The distance between columns, where each parity column's terms start, and where each term lies."""
    code = graph.example
    row, column, shift = code.edges().T
    first_parity = code.info_columns
    # Summing the core rows cancels all their parity but one rotation of the first parity column.
    shifts, counts = np.unique(shift[(row < CORE_ROWS) & (column == first_parity)], return_counts=True)
    summed = (row < CORE_ROWS) & (column < first_parity)
    # Each other column is the last of a row, unshifted. The last core row adds nothing new.
    solved = first_parity + row + (row < CORE_ROWS)
    used = (row != CORE_ROWS - 1) & (column != solved)
    targets = np.concatenate([np.full(summed.sum(), first_parity), solved[used]])
    shift = np.concatenate([(shift[summed] - shifts[counts % 2 == 1]) % code.lifting, shift[used]])
    stride = 2 * code.lifting + VECTOR_BYTES
    sources = np.concatenate([column[summed], column[used]]) * stride + shift
    starts = np.searchsorted(targets, np.arange(first_parity, code.columns + 1))
    return stride, starts, sources


@njit(cache=True, nogil=True)
def _encode(
    bits: np.ndarray, n: int, lifting: int, info_columns: int, stride: int, starts: np.ndarray, sources: np.ndarray
) -> np.ndarray:
    words, k = bits.shape
    rows = len(starts) - 1
    result = np.empty((words, n), np.uint8)
    # Each column is held twice over, so that a rotation is an offset.
    doubled = np.zeros((info_columns + rows) * stride, np.uint8)
    padded = np.zeros(info_columns * lifting + VECTOR_BYTES, np.uint8)
    unfilled = np.zeros(k + rows * lifting + VECTOR_BYTES, np.uint8)
    for word in range(words):
        for position in range(k):
            padded[position] = unfilled[position] = bits[word, position]
        for column in range(info_columns):
            _write_twice(doubled, column * stride, padded, column * lifting, lifting)
        for row in range(rows):
            for offset in range(0, lifting, VECTOR_BYTES):
                total = splat(np.uint8(0))
                for term in range(starts[row], starts[row + 1]):
                    total = total ^ load(doubled, sources[term] + offset)
                store(unfilled, k + row * lifting + offset, total)
            _write_twice(doubled, (info_columns + row) * stride, unfilled, k + row * lifting, lifting)
        sent = unfilled[PUNCTURED_COLUMNS * lifting :]
        for position in range(n):
            result[word, position] = sent[position]
    return result


@njit(inline="always")
def _write_twice(target: np.ndarray, start: int, source: np.ndarray, source_start: int, lifting: int) -> None:
    for copy in range(2):
        for offset in range(0, lifting, VECTOR_BYTES):
            store(target, start + copy * lifting + offset, load(source, source_start + offset))
