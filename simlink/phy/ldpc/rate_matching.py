"""Moving bits between the code blocks' circular buffers and their places on the channel."""

import numpy as np
from numba import njit

from simlink.phy.simd import VECTOR_BYTES, load, load_strided, store

_LANES = VECTOR_BYTES // 4
_SHORTEST_RUN = 16  # symbols, on average; with shorter runs it is quicker to move bit by bit


class RateMatcher:
    """`sources[coded_bits]` holds the place of each transmitted bit in a row of joined buffers.

    The bit interleaver of TS 38.212 is a transposition. So there are usually long runs of symbols in which every bit's
    place goes up by one, and a run moves as whole vectors.
    """

    def __init__(self, sources: np.ndarray, bits_per_symbol: int) -> None:
        self._sources = sources
        self._symbol = (0,) * bits_per_symbol  # its length is part of its type, so Numba unrolls the loops over it
        self._runs = _find_runs(sources, bits_per_symbol)
        self._in_runs = _SHORTEST_RUN * bits_per_symbol * (len(self._runs) - 1) <= len(sources)

    def match(self, words: np.ndarray) -> np.ndarray:
        """`uint8[blocks, places]` to `uint8[blocks, coded_bits]`."""
        if self._in_runs:
            return _match_runs(words, self._sources, self._runs, self._symbol)
        return _match_bits(words, self._sources)

    def recover(self, llr: np.ndarray, buffers: np.ndarray) -> None:
        """Add `float32[blocks, coded_bits]` to `float32[blocks, places]`. Both are contiguous."""
        if self._in_runs:
            _recover_runs(llr, buffers, self._sources, self._runs, self._symbol)
        else:
            _recover_bits(llr, buffers, self._sources)


@njit(cache=True, nogil=True)
def _find_runs(sources: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """Where each run starts, and where the last ends, in transmitted bits.

    No place occurs twice in a run, so repeated bits are added in the order in which they were sent.
    """
    starts = np.zeros(len(sources) // bits_per_symbol + 1, np.int64)
    last_run = np.zeros(sources.max() + 1, np.int64)
    runs = 1
    for at in range(0, len(sources), bits_per_symbol):
        follows = True
        for position in range(at, at + bits_per_symbol if at else 0):
            place = sources[position]
            follows &= place == sources[position - bits_per_symbol] + 1 and last_run[place] != runs
        if not follows:
            starts[runs] = at
            runs += 1
        for position in range(at, at + bits_per_symbol):
            last_run[sources[position]] = runs
    starts[runs] = len(sources)
    return starts[: runs + 1].copy()


@njit(cache=True, nogil=True)
def _match_runs(words: np.ndarray, sources: np.ndarray, runs: np.ndarray, symbol: tuple[int, ...]) -> np.ndarray:
    depth = np.uint64(len(symbol))
    sent = np.empty((len(words), len(sources)), np.uint8)
    for block in range(len(words)):
        word = words[block]
        for run in range(len(runs) - 1):
            part, at = sent[block, runs[run] : runs[run + 1]], runs[run]
            # Held in variables, the places cannot alias what the loop writes, and it vectorises.
            a, b = np.uint64(sources[at]), np.uint64(sources[at + 1 % len(symbol)])
            c, d = np.uint64(sources[at + 2 % len(symbol)]), np.uint64(sources[at + 3 % len(symbol)])
            e, f = np.uint64(sources[at + 4 % len(symbol)]), np.uint64(sources[at + 5 % len(symbol)])
            g, h = np.uint64(sources[at + 6 % len(symbol)]), np.uint64(sources[at + 7 % len(symbol)])
            for index in range(np.uint64(len(part)) // depth):
                first = index * depth
                part[first] = word[a + index]
                if depth > 1:
                    part[first + np.uint64(1)] = word[b + index]
                if depth > 2:
                    part[first + np.uint64(2)], part[first + np.uint64(3)] = word[c + index], word[d + index]
                if depth > 4:
                    part[first + np.uint64(4)], part[first + np.uint64(5)] = word[e + index], word[f + index]
                if depth > 6:
                    part[first + np.uint64(6)], part[first + np.uint64(7)] = word[g + index], word[h + index]
    return sent


@njit(cache=True, nogil=True)
def _recover_runs(
    llr: np.ndarray, buffers: np.ndarray, sources: np.ndarray, runs: np.ndarray, symbol: tuple[int, ...]
) -> None:
    depth = len(symbol)
    for block in range(len(llr)):
        for run in range(len(runs) - 1):
            count = (runs[run + 1] - runs[run]) // depth
            for at in range(runs[run], runs[run] + depth):
                source, target = block * llr.shape[1] + at, block * buffers.shape[1] + sources[at]
                for index in range(0, count - _LANES + 1, _LANES):
                    added = load_strided(llr, source + index * depth, symbol)
                    store(buffers, target + index, load(buffers, target + index) + added)
                for index in range(count - count % _LANES, count):
                    buffers[block, np.uint64(sources[at] + index)] += llr[block, np.uint64(at + index * depth)]


@njit(cache=True, nogil=True)
def _match_bits(words: np.ndarray, sources: np.ndarray) -> np.ndarray:
    sent = np.empty((len(words), len(sources)), np.uint8)
    for block in range(len(words)):
        for position in range(len(sources)):
            sent[block, position] = words[block, sources[position]]
    return sent


@njit(cache=True, nogil=True)
def _recover_bits(llr: np.ndarray, buffers: np.ndarray, sources: np.ndarray) -> None:
    for block in range(len(llr)):
        for position in range(len(sources)):
            buffers[block, sources[position]] += llr[block, position]
