"""Compiled mapping and exact demapping of the square Gray QAM of TS 38.211, with unit mean power.

Even bits of a symbol set its real part and odd bits its imaginary part, so each axis is demapped on its own: 16 terms a
bit for 256-QAM, not 256.
"""

from functools import cache
from typing import Any

import numpy as np
from numba import njit

from simlink.phy.simd import (
    VECTOR_BYTES,
    aligned_bytes,
    load,
    maximum,
    minimum,
    reinterpret,
    splat,
    store,
    where_negative,
)

# Within these bounds no product overflows in single precision.
LEAST_VARIANCE = 1e-20
LARGEST_VALUE = 1e12
LARGEST_LLR = 1e3
FAINTEST_LLR = 1e-4

_LANES = VECTOR_BYTES // 4
_TILE = 256  # symbols demapped at a time, to stay in the first-level cache
_ROUNDER = 1.5 * 2**23  # adding it leaves the nearest integer in a float's low bits
_ROUNDER_BITS = 0x4B400000
_LOG_2 = float(np.log(2))


@cache
def amplitudes(bits_per_symbol: int) -> np.ndarray:
    """The levels of one axis, indexed by its bits, first bit highest."""
    levels = np.array([1.0, -1.0])
    while len(levels) ** 2 < 2**bits_per_symbol:
        outer = len(levels) - levels
        levels = np.concatenate([outer, -outer])
    return (levels / np.sqrt(2 * np.mean(levels**2))).astype(np.float32)


def map_bits(bits: np.ndarray, bits_per_symbol: int) -> np.ndarray:
    """`uint8[blocks, symbols * bits_per_symbol]` to `complex64[blocks, symbols]`."""
    pairs = np.ascontiguousarray(bits, np.uint8).reshape(-1).view("<u2")
    symbols = _map(pairs, amplitudes(bits_per_symbol), _counted(bits_per_symbol))
    return symbols.view(np.complex64).reshape(len(bits), bits.shape[1] // bits_per_symbol)


def demap(received: np.ndarray, noise_variance: np.ndarray, bits_per_symbol: int, exact: bool = True) -> np.ndarray:
    """`complex64[blocks, symbols]` to log p(1)/p(0), `float32[blocks, symbols * bits_per_symbol]`.

    The variance is of the complex noise, and broadcasts. A symbol is an erasure where it or its variance is not finite.
    Without `exact`, the result is the max-log approximation.
    """
    axes, variance = single_precision(received, noise_variance)
    llr = _demap(axes.ravel(), variance.ravel(), amplitudes(bits_per_symbol), _counted(bits_per_symbol), exact)
    return llr.reshape(len(received), received.shape[1] * bits_per_symbol)


def single_precision(received: np.ndarray, noise_variance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The axes `float32[blocks, 2 * symbols]` and each symbol's variance `float32[blocks, symbols]`, contiguous."""
    variance = np.asarray(noise_variance)
    if received.dtype != np.complex64 or variance.dtype != np.float32:
        with np.errstate(over="ignore"):
            received, variance = received.astype(np.complex64, copy=False), variance.astype(np.float32)
    if variance.shape != received.shape or not variance.flags.carray:
        given, variance = variance, np.empty(received.shape, np.float32)
        variance[...] = given
    return np.ascontiguousarray(received).view(np.float32), variance


@njit(cache=True, nogil=True)
def is_binary(bits: np.ndarray) -> bool:
    """Whether a contiguous array of `uint8` holds only zeros and ones."""
    flat, seen = bits.ravel(), np.uint8(0)
    for position in range(len(flat)):
        seen = np.uint8(seen | flat[position])
    return bool(seen < 2)


@njit(cache=True, nogil=True)
def descramble(llr: np.ndarray, scrambling: np.ndarray) -> np.ndarray:
    """Negate `float32[blocks, bits]` in place where `uint8[blocks or 1, bits]` is 1, and bound it for safe sums.

    Returns whether each block holds anything but erasures.
    """
    limit, faintest = np.float32(LARGEST_LLR), np.float32(FAINTEST_LLR)
    heard = np.empty(len(llr), np.bool_)
    for block in range(llr.shape[0]):
        audible, flips = False, scrambling[block % len(scrambling)]
        for position in range(llr.shape[1]):
            value = llr[block, position]
            value = value if value < limit else limit
            value = value if value > -limit else -limit
            llr[block, position] = -value if flips[position] else value
            audible |= bool(abs(value) > faintest)
        heard[block] = audible
    return heard


@cache
def _counted(bits_per_symbol: int) -> tuple[int, ...]:
    """A tuple as long as an axis has bits. Its length is part of its type, so Numba unrolls the loops over them."""
    return (0,) * (bits_per_symbol // 2)


@njit(cache=True, nogil=True)
def _map(pairs: np.ndarray, levels: np.ndarray, axis_bits: tuple[int, ...]) -> np.ndarray:
    """A pair is one bit of each axis."""
    depth = len(axis_bits)
    axes = np.empty(2 * (len(pairs) // depth), np.float32)
    if depth == 1:  # a choice of two vectorises, and a table does not
        bits, zero, one = pairs.view(np.uint8), levels[0], levels[1]
        for position in range(len(bits)):
            axes[position] = one if bits[position] else zero
        return axes
    mask = np.uint64((1 << depth) - 1)
    for symbol in range(len(pairs) // depth):
        both = 0
        for bit in range(depth):
            both = 2 * both + pairs[depth * symbol + bit]
        axes[2 * symbol] = levels[np.uint64(both) & mask]
        axes[2 * symbol + 1] = levels[np.uint64(both >> 8) & mask]
    return axes


@njit(inline="always")
def _exp(x: Any) -> Any:
    """Of `x <= 0`, to a relative 4e-6, and never below 2^-120."""
    power = maximum(x * (1 / _LOG_2), -120.0)
    shifted = power + _ROUNDER
    rest = (power - (shifted - _ROUNDER)) * _LOG_2
    series = ((((rest * (1 / 120) + 1 / 24) * rest + 1 / 6) * rest + 0.5) * rest + 1.0) * rest + 1.0
    return reinterpret(reinterpret(series, np.int32) + (reinterpret(shifted, np.int32) << 23), np.float32)


@njit(inline="always")
def _log(x: Any) -> Any:
    """Of a positive normal number, to 2e-6: split off a power of two, then the series of artanh."""
    bits = reinterpret(x, np.int32)
    power = (bits - 0x3F3504F3) >> 23  # the bits of sqrt(1/2)
    mantissa = reinterpret(bits - (power << 23), np.float32)
    ratio = (mantissa - 1.0) / (mantissa + 1.0)
    square = ratio * ratio
    whole = reinterpret(power + _ROUNDER_BITS, np.float32) - _ROUNDER
    return whole * _LOG_2 + ((square * (2 / 5) + 2 / 3) * square + 2.0) * ratio


@njit(inline="always")
def _demap_vector(
    value: Any, weight: Any, levels: np.ndarray, depth: int, exact: bool, work: np.ndarray, planes: np.ndarray, at: int
) -> None:
    """Write the LLR of each bit of an axis into that bit's plane."""
    count = 1 << depth
    best = splat(np.float32(-np.inf))
    for level in range(count):
        metric = (value * (levels[level] + levels[level]) - levels[level] * levels[level]) * weight
        store(work, 2 * level * _LANES, metric)
        best = maximum(best, metric)
    for level in range(count):
        store(work, (2 * level + 1) * _LANES, _exp(load(work, 2 * level * _LANES) - best))
    # Neighbouring entries differ in the last bit. Once it is demapped they merge, and the next bit is last.
    for bit in range(depth - 1, -1, -1):
        best_zero = best_one = second_zero = second_one = splat(np.float32(-np.inf))
        sum_zero = sum_one = splat(np.float32(0))
        for pair in range(1 << bit):
            place = 4 * pair * _LANES
            metric_zero, chance_zero = load(work, place), load(work, place + _LANES)
            metric_one, chance_one = load(work, place + 2 * _LANES), load(work, place + 3 * _LANES)
            second_zero = maximum(second_zero, minimum(best_zero, metric_zero))
            second_one = maximum(second_one, minimum(best_one, metric_one))
            best_zero, best_one = maximum(best_zero, metric_zero), maximum(best_one, metric_one)
            sum_zero, sum_one = sum_zero + chance_zero, sum_one + chance_one
            store(work, 2 * pair * _LANES, maximum(metric_zero, metric_one))
            store(work, (2 * pair + 1) * _LANES, chance_zero + chance_one)
        llr = best_one - best_zero
        if exact:
            # Beyond 70 the smaller sum nears underflow. Only its nearest level on each side counts then, so it is
            # formed again from those two, relative to the larger.
            short = splat(np.float32(1))
            if bit:
                short = short + _exp(where_negative(llr, second_one - best_one, second_zero - best_zero))
            room_one, room_zero = llr + 70.0, splat(np.float32(70)) - llr
            ratio = where_negative(room_one, short, sum_one) / where_negative(room_zero, short, sum_zero)
            llr = where_negative(minimum(room_one, room_zero), llr, splat(np.float32(0))) + _log(ratio)
        store(planes, bit * 2 * _TILE + at, llr)


@njit(cache=True, nogil=True, error_model="numpy")
def _demap(
    axes: np.ndarray, variance: np.ndarray, levels: np.ndarray, axis_bits: tuple[int, ...], exact: bool
) -> np.ndarray:
    depth = len(axis_bits)
    llr = np.empty(len(axes) * depth, np.float32)
    values, weights = np.zeros(2 * _TILE, np.float32), np.zeros(2 * _TILE, np.float32)
    planes = aligned_bytes(4 * depth * 2 * _TILE).view(np.float32)
    work = aligned_bytes(2 * len(levels) * VECTOR_BYTES).view(np.float32)
    # The two axes' LLRs stay side by side, so they move as one 64-bit item.
    plane_pairs, llr_pairs = planes.view(np.uint64), llr.view(np.uint64)
    zero, least = np.float32(0), np.float32(LEAST_VARIANCE)
    for start in range(0, len(variance), _TILE):
        tile_axes, tile_variance = axes[2 * start :], variance[start : start + _TILE]
        symbols = len(tile_variance)
        for symbol in range(symbols):
            real, imaginary, noise = tile_axes[2 * symbol], tile_axes[2 * symbol + 1], tile_variance[symbol]
            usable = real * zero + imaginary * zero + noise * zero == zero
            weight = np.float32(1) / (noise if noise > least else least)
            weights[2 * symbol] = weights[2 * symbol + 1] = weight if usable else zero
            values[2 * symbol] = real if usable else zero
            values[2 * symbol + 1] = imaginary if usable else zero
        for at in range(0, 2 * symbols, _LANES):
            value, scale = minimum(maximum(load(values, at), -LARGEST_VALUE), LARGEST_VALUE), load(weights, at)
            if depth == 1:
                store(planes, at, value * scale * (4 * levels[1]))
            else:
                _demap_vector(value, scale, levels, depth, exact, work, planes, at)
        tile_pairs = llr_pairs[start * depth :]
        for symbol in range(symbols):
            for bit in range(depth):
                tile_pairs[symbol * depth + bit] = plane_pairs[bit * _TILE + symbol]
    return llr
