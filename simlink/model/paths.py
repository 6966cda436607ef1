"""Compiled sums over paths and rays.

Each link is summed alone and in a fixed order, so a drop's values do not depend on the batch that it is in.
"""

import math
from typing import Any

import numpy as np
from numba import njit
from numba.extending import intrinsic

from simlink.phy.simd import call, load, operands, splat, store, times_j

_TILE = 4
"""Complex numbers in a vector, and rows that share it."""
_ANCHOR = 32
"""Subcarriers from one exact phase to the next; those between are reached by rotation."""
_TERMS = 20
_TOLERANCE = 1e-14


def frequency_response(coefficients: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Paths [drop, ..., path, rx, tx] with delays [..., path] in s, summed to [drop, subcarrier, ..., rx, tx]."""
    return frequency_responses(coefficients[:, None], delays, frequencies)[:, 0]


def frequency_responses(coefficients: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Several sets of paths [drop, set, ..., path, rx, tx] that share their delays [drop, ..., path].

    Returns [drop, set, subcarrier, ..., rx, tx] at `frequencies` Hz from the carrier: [subcarrier] or
    [drop, subcarrier].
    """
    drops, sets, *nodes, paths, rx, tx = coefficients.shape
    links, subcarriers = math.prod(nodes), frequencies.shape[-1]
    out = np.zeros((drops, sets, subcarriers, links, rx * tx), complex)
    _add_paths(
        out,
        _plain(coefficients, complex).reshape(drops, sets, links, paths, rx * tx),
        _plain(np.broadcast_to(delays, (drops, *nodes, paths)), float).reshape(drops, links, paths),
        _plain(np.broadcast_to(frequencies, (drops, subcarriers)), float),
    )
    return out.reshape(drops, sets, subcarriers, *nodes, rx, tx)


def moved(
    link: np.ndarray,
    amplitudes: np.ndarray,
    shifts_hz: np.ndarray,
    delays: np.ndarray | None,
    frequencies: np.ndarray,
    times: np.ndarray,
) -> np.ndarray:
    """`link + sum over rays of amplitude (exp(2j pi shift t) - 1) exp(-2j pi delay f)`.

    link: [drop, subcarrier, ..., rx, tx], at time 0. amplitudes: [drop, ..., ray, rx, tx]. shifts_hz and delays:
    [drop, ..., ray]; no delays means a flat link. frequencies: [drop, subcarrier]. times: [time], in order.
    Returns [drop, time, subcarrier, ..., rx, tx].
    """
    drops, *nodes, rays, rx, tx = amplitudes.shape
    links, subcarriers = math.prod(nodes), link.shape[1] if delays is None else frequencies.shape[1]
    out = np.empty((drops, len(times), subcarriers, *nodes, rx, tx), complex)
    out[:] = link[:, None]
    _add_motion(
        out.reshape(drops, len(times), subcarriers, links, rx * tx),
        _plain(amplitudes, complex).reshape(drops, links, rays, rx * tx),
        2 * np.pi * _plain(shifts_hz, float).reshape(drops, links, rays),
        np.zeros((drops, links, rays)) if delays is None else _plain(delays, float).reshape(drops, links, rays),
        np.zeros((drops, subcarriers)) if delays is None else _plain(frequencies, float),
        times,
    )
    out[:, times == 0] = link[:, None]  # The series in `_add_taps` would leave a rounding error there.
    return out


def _plain(values: np.ndarray, dtype: type) -> np.ndarray:
    """Numba would compile a kernel again for a read-only or strided array."""
    plain = values.dtype == dtype and values.flags.c_contiguous and values.flags.writeable
    return values if plain else np.array(values, dtype, order="C")


@intrinsic
def _fma(_: Any, vector: Any, factor: Any, total: Any) -> Any:
    """`vector * factor + total` with one rounding, which is the same on every CPU."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return call(builder, f"llvm.fma.v{vector.lanes}f64", *operands(context, builder, signature, values))

    return vector(vector, factor, total), generate


@njit(cache=True, nogil=True)
def _table(rows: int, columns: int) -> np.ndarray:
    """Complex zeros as pairs of reals, padded to whole vectors."""
    return np.zeros((rows, 2 * _TILE * -(-columns // _TILE)))


@njit(cache=True, nogil=True)
def _add_product(out: np.ndarray, left: np.ndarray, right: np.ndarray, tile: np.ndarray) -> None:
    """`out += left @ right`, where `right` is a `_table` with at least the rows and columns needed.

    tile: scratch space for one tile of `out`, followed by `_TILE` rows of `left`.
    """
    index = np.uint64  # Numba checks signed indices for counting from the end.
    (rows, columns), depth, width = out.shape, left.shape[1], right.shape[1]
    for row in range(0, rows, _TILE):
        height = min(_TILE, rows - row)
        for inner in range(depth):
            for i in range(_TILE):
                tile[index(_TILE * (_TILE + inner) + i)] = left[index(row + min(i, height - 1)), index(inner)]
        parts = tile.view(np.float64)
        for column in range(0, columns, _TILE):
            real0 = real1 = real2 = real3 = imag0 = imag1 = imag2 = imag3 = splat(0.0)
            for inner in range(depth):
                vector, at = load(right, inner * width + 2 * column), _TILE * (_TILE + inner)
                a, b, c, d = tile[index(at)], tile[index(at + 1)], tile[index(at + 2)], tile[index(at + 3)]
                real0, imag0 = _fma(vector, a.real, real0), _fma(vector, a.imag, imag0)
                real1, imag1 = _fma(vector, b.real, real1), _fma(vector, b.imag, imag1)
                real2, imag2 = _fma(vector, c.real, real2), _fma(vector, c.imag, imag2)
                real3, imag3 = _fma(vector, d.real, real3), _fma(vector, d.imag, imag3)
            store(parts, 0, real0 + times_j(imag0))
            store(parts, 8, real1 + times_j(imag1))
            store(parts, 16, real2 + times_j(imag2))
            store(parts, 24, real3 + times_j(imag3))
            if column + _TILE <= columns:
                for i in range(height):
                    for j in range(_TILE):
                        out[index(row + i), index(column + j)] += tile[index(_TILE * i + j)]
            else:
                for i in range(height):
                    for j in range(columns - column):
                        out[index(row + i), index(column + j)] += tile[index(_TILE * i + j)]


@njit(cache=True, nogil=True)
def _phasor(angle: float) -> complex:
    return complex(math.cos(angle), math.sin(angle))


@njit(cache=True, nogil=True)
def _fill_phasors(phasors: np.ndarray, rates: np.ndarray, time: float) -> None:
    """`exp(1j rates time)` into [real and imaginary part, ray], to 1e-15 and in a loop that becomes vector code."""
    reals, imaginaries = phasors[0], phasors[1]
    for ray in range(len(rates)):
        turns = rates[ray] * (time / (2 * np.pi))
        quarter = (turns - np.rint(turns)) * (np.pi / 2)
        square, sine, cosine = quarter * quarter, 1.0, 1.0
        for order in range(16, 0, -2):
            sine = 1 - sine * square * (1 / (order * (order + 1)))
            cosine = 1 - cosine * square * (1 / (order * (order - 1)))
        real, imaginary = cosine * cosine - sine * sine * square, 2 * cosine * sine * quarter
        reals[ray], imaginaries[ray] = real * real - imaginary * imaginary, 2 * real * imaginary


@njit(cache=True, nogil=True)
def _fill_phases(phases: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> None:
    """`exp(-2j pi delay f)` into a `_table` [path, subcarrier]."""
    turns, current = np.ones(len(delays), np.complex128), np.ones(len(delays), np.complex128)
    spacing = 0.0
    for index, frequency in enumerate(frequencies):
        if index % _ANCHOR and frequency - frequencies[index - 1] != spacing:
            spacing = frequency - frequencies[index - 1]
            for path, delay in enumerate(delays):
                turns[path] = _phasor(-2 * np.pi * spacing * delay)
        for path, delay in enumerate(delays):
            phase = current[path] * turns[path] if index % _ANCHOR else _phasor(-2 * np.pi * frequency * delay)
            current[path] = phase
            phases[path, 2 * index], phases[path, 2 * index + 1] = phase.real, phase.imag


@njit(cache=True, nogil=True)
def _add_link(out: np.ndarray, taps: np.ndarray, phases: np.ndarray, tile: np.ndarray) -> None:
    """Add `taps` [set, path, entry] to `out` [set, subcarrier, entry], with rows that fill the tiles."""
    sets, _, entries = taps.shape
    if entries >= min(sets, _TILE):
        for number in range(sets):
            _add_product(out[number].T, taps[number].T, phases, tile)
    else:
        for entry in range(entries):
            _add_product(out[:, :, entry], taps[:, :, entry], phases, tile)


@njit(cache=True, nogil=True)
def _add_paths(out: np.ndarray, taps: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> None:
    drops, links, paths = delays.shape
    phases, tile = _table(paths, frequencies.shape[1]), np.empty(_TILE * (_TILE + paths), np.complex128)
    for drop in range(drops):
        for link in range(links):
            if link == 0 or _differ(delays[drop, link], delays[drop, link - 1]):
                _fill_phases(phases, delays[drop, link], frequencies[drop])
            _add_link(out[drop, :, :, link], taps[drop, :, link], phases, tile)


@njit(cache=True, nogil=True)
def _differ(first: np.ndarray, second: np.ndarray) -> bool:
    index = 0
    while index < len(first) and first[index] == second[index]:
        index += 1
    return index < len(first)


@njit(cache=True, nogil=True)
def _powers(times: np.ndarray, middle: float, half: float, terms: int) -> np.ndarray:
    """A `_table` [term, time] of `((time - middle) / half) ** term`."""
    table = _table(terms + 1, len(times) + _TILE)  # Rows of a power of two in size would collide in the cache.
    offsets, scale = table[terms], 1 / half if terms > 1 else 0.0
    for index, time in enumerate(times):
        table[0, 2 * index], offsets[2 * index] = 1, (time - middle) * scale
    for term in range(1, terms):
        earlier, row = table[term - 1], table[term]
        for index in range(len(row)):
            row[index] = earlier[index] * offsets[index]
    return table


@njit(cache=True, nogil=True)
def _add_taps(
    taps: np.ndarray, amplitudes: np.ndarray, rates: np.ndarray, starts: np.ndarray, times: np.ndarray, tile: np.ndarray
) -> None:
    """Add to `taps` [time, path, entry] the change since time 0 of the rays from `starts[path]` on.

    Over a stretch in which no ray turns by more than a radian from its middle, all rays of a path sum to one short
    Taylor series. The work then grows with rays plus times, and not with their product.
    """
    fastest = 0.0
    for rate in rates:
        fastest = max(fastest, abs(rate))
    phasors, moments = np.empty((2, len(rates))), np.empty((amplitudes.shape[1], _TERMS), np.complex128)
    first = 0
    while first < len(times):
        stop = first + 1
        while stop < len(times) and fastest * abs(times[stop] - times[first]) <= 2:
            stop += 1
        middle, half = (times[first] + times[stop - 1]) / 2, abs(times[stop - 1] - times[first]) / 2
        terms, rest = 1, fastest * half
        while rest > _TOLERANCE:
            terms += 1
            rest *= fastest * half / terms
        _fill_phasors(phasors, rates, middle)
        if stop == first + 1:
            for path in range(len(starts) - 1):
                for entry in range(amplitudes.shape[1]):
                    total = 0j
                    for ray in range(np.uint64(starts[path]), np.uint64(starts[path + 1])):
                        total += amplitudes[ray, entry] * complex(phasors[0, ray] - 1, phasors[1, ray])
                    taps[first, path, entry] += total
            first = stop
            continue
        weights = _table(len(rates), terms)
        for ray, rate in enumerate(rates):
            weight = complex(phasors[0, ray], phasors[1, ray])
            weights[ray, 0], weights[ray, 1] = weight.real - 1, weight.imag
            for term in range(1, terms):
                factor = rate * (half / term)
                weight = complex(-weight.imag * factor, weight.real * factor)
                weights[ray, 2 * term], weights[ray, 2 * term + 1] = weight.real, weight.imag
        powers = _powers(times[first:stop], middle, half, terms)
        for path in range(len(starts) - 1):
            moments[:] = 0
            _add_product(
                moments[:, :terms], amplitudes[starts[path] : starts[path + 1]].T, weights[starts[path] :], tile
            )
            _add_product(taps[first:stop, path].T, moments[:, :terms], powers, tile)
        first = stop


@njit(cache=True, nogil=True)
def _add_motion(
    out: np.ndarray,
    amplitudes: np.ndarray,
    rates: np.ndarray,
    delays: np.ndarray,
    frequencies: np.ndarray,
    times: np.ndarray,
) -> None:
    drops, links, rays, entries = amplitudes.shape
    starts, path_delays = np.empty(rays + 1, np.int64), np.empty(rays)
    tile = np.empty(_TILE * (_TILE + rays + _TERMS), np.complex128)
    for drop in range(drops):
        for link in range(links):
            paths = 0
            for ray in range(rays):  # Neighbouring rays of one delay make a path.
                if ray == 0 or delays[drop, link, ray] != delays[drop, link, ray - 1]:
                    starts[paths], path_delays[paths] = ray, delays[drop, link, ray]
                    paths += 1
            starts[paths] = rays
            flat = paths == 1 and path_delays[0] == 0 and frequencies.shape[1] == 1
            taps = out[drop, :, :, link] if flat else np.zeros((len(times), paths, entries), np.complex128)
            _add_taps(taps, amplitudes[drop, link], rates[drop, link], starts[: paths + 1], times, tile)
            if not flat:
                phases = _table(paths, frequencies.shape[1])
                _fill_phases(phases, path_delays[:paths], frequencies[drop])
                _add_link(out[drop, :, :, link], taps, phases, tile)
