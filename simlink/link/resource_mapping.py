"""A codeword's symbols on its resources, and back. A resource is one layer on one subcarrier.

Symbols take turns on the resources, each round from an irregular start. A fixed start resonates with the cyclic
structure of the LDPC codes, which then need up to 0.7 dB more than the effective SINR says. The NR chain has
that fixed start all the same, as the standard does: frequency first, then time.
"""

from functools import lru_cache

import numpy as np

from precoders.compiled import kernel


@lru_cache(maxsize=64)
def symbol_interleaver(symbols: int, resources: int) -> np.ndarray:
    """`int[rounds, resources]`: the symbol of a codeword that each resource carries in each round."""
    rounds = symbols // resources
    order = np.arange(rounds * resources).astype(np.complex64)[None]
    grid, zero = np.zeros((1, 1, resources, rounds), np.complex64), np.zeros(1, np.int64)
    map_to_resources(order, np.ones((1, resources, 1), bool), grid, zero, zero, False)
    places = grid[0, 0].real.T.astype(np.int64)
    places.flags.writeable = False
    return places


@kernel
def _round_starts(resources: int, starts: np.ndarray) -> None:
    """The resource at which each round starts: the fractional parts of the multiples of sqrt(2)."""
    for time in range(len(starts)):
        starts[time] = (time * 0x6A09E667 & 0xFFFFFFFF) * resources >> 32


@kernel
def map_to_resources(
    symbols: np.ndarray,
    used: np.ndarray,
    grid: np.ndarray,
    place: np.ndarray,
    first_layer: np.ndarray,
    in_order: bool = False,
) -> None:
    """Write codewords [row, symbol] into `grid` [count, subcarrier, layer, time], at `place` and from `first_layer` on.

    used: [row, the codeword's layer, subcarrier]
    """
    times = grid.shape[3]
    starts = np.zeros(times, np.int64)
    for row in range(len(symbols)):
        resources, resource = used[row].sum(), 0
        _round_starts(0 if in_order else resources, starts)
        for subcarrier in range(used.shape[2]):
            for layer in range(used.shape[1]):
                if used[row, layer, subcarrier]:
                    line = grid[place[row], subcarrier, first_layer[row] + layer]
                    for time in range(times):
                        turn = resource - starts[time]
                        line[time] = symbols[row, np.uint64(time * resources + turn + (turn < 0) * resources)]
                    resource += 1


@kernel
def collect_from_resources(
    grid: np.ndarray,
    sinr: np.ndarray,
    used: np.ndarray,
    symbols: np.ndarray,
    variance: np.ndarray,
    in_order: bool = False,
) -> None:
    """The inverse: `grid` [row, subcarrier, layer, time] into `symbols` [row, symbol], with the variance of each.

    sinr: [row, layer, subcarrier, time or 1]
    """
    times = grid.shape[3]
    starts = np.zeros(times, np.int64)
    for row in range(len(grid)):
        resources, resource = used[row].sum(), 0
        _round_starts(0 if in_order else resources, starts)
        for subcarrier in range(used.shape[2]):
            for layer in range(used.shape[1]):
                if used[row, layer, subcarrier]:
                    error = 1 / sinr[row, layer, subcarrier, 0]
                    for time in range(times):
                        turn = resource - starts[time]
                        symbol = np.uint64(time * resources + turn + (turn < 0) * resources)
                        symbols[row, symbol] = grid[row, subcarrier, layer, time]
                        variance[row, symbol] = 1 / sinr[row, layer, subcarrier, time] if sinr.shape[3] > 1 else error
                    resource += 1
