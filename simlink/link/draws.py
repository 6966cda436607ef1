"""The link's random draws, for a whole batch of drops at once.

Every value is a function of the seed, the drop, the draw's purpose and its position, so no generator is built and the
batch changes nothing. The function is SplitMix64 (Steele, Lea and Flood, 2014), which mixes a counter.
"""

from dataclasses import dataclass
from typing import ClassVar, Protocol
from zlib import crc32

import numpy as np

from precoders.compiled import kernel
from simlink.link.mixing import mix

Key = tuple[str, *tuple[int, ...]]
"""A draw's purpose, and the numbers that tell it from others of that purpose, such as the slot's."""

_GOLDEN = np.uint64(0x9E3779B97F4A7C15)
_TILE = 256
_BITS_OF_BYTE = np.unpackbits(np.arange(256, dtype=np.uint8)).view(np.uint64)


class Draws(Protocol):
    """A scheme of random draws, with the arithmetic that decides the last digit of a sample.

    drops: the number of each drop of the batch. Each `drop` [row] below is a position in it.
    """

    name: ClassVar[str]
    most_drops: ClassVar[int]
    """In a batch."""

    def __init__(self, seed: int, drops: range) -> None: ...

    def bits(self, key: Key, drop: np.ndarray, stream: np.ndarray, block: np.ndarray, count: np.ndarray) -> np.ndarray:
        """`uint8[row, most bits]`: `count` [row] bits for each codeword, and zeros after them."""

    def quadrants(self, key: Key, drop: np.ndarray, stream: np.ndarray, count: int) -> np.ndarray:
        """[row, count]: whole numbers from 0 to 3."""

    def normal(self, key: Key, count: int) -> np.ndarray:
        """`complex128[drop, count]`: circular Gaussian values of unit variance."""

    def add_noise(self, key: Key, drop: np.ndarray, receiver: np.ndarray, samples: np.ndarray) -> None:
        """Add noise of unit power to contiguous `complex64[row, ...]`."""

    def mix(
        self, matrices: np.ndarray, matrix_of: np.ndarray, signals: np.ndarray, signal_of: np.ndarray
    ) -> np.ndarray:
        """As `simlink.link.mixing.mix`."""


@dataclass(frozen=True)
class CounterDraws:
    seed: int
    drops: range

    name: ClassVar[str] = "splitmix64"
    most_drops: ClassVar[int] = 4096

    def bits(self, key: Key, drop: np.ndarray, stream: np.ndarray, block: np.ndarray, count: np.ndarray) -> np.ndarray:
        most = int(count.max(initial=0))
        words = np.zeros((len(drop), -(-most // 64) * 8), np.uint64)
        _fill_bits(_descend(self._states(key, drop, stream), block), count, _BITS_OF_BYTE, words, words.view(np.uint8))
        return words.view(np.uint8)[:, :most]

    def quadrants(self, key: Key, drop: np.ndarray, stream: np.ndarray, count: int) -> np.ndarray:
        bits = self.bits(key, drop, stream, np.zeros_like(drop), np.full(len(drop), 2 * count))
        return 2 * bits[:, ::2] + bits[:, 1::2]

    def normal(self, key: Key, count: int) -> np.ndarray:
        values, drop = np.zeros((len(self.drops), count), np.complex64), np.arange(len(self.drops))
        self.add_noise(key, drop, np.zeros_like(drop), values)
        return values.astype(complex)

    def add_noise(self, key: Key, drop: np.ndarray, receiver: np.ndarray, samples: np.ndarray) -> None:
        if samples.size:
            _add_gaussian(self._states(key, drop, receiver), samples.reshape(len(drop), -1).view(np.float32))

    mix = staticmethod(mix)

    def _states(self, key: Key, drop: np.ndarray, index: np.ndarray) -> np.ndarray:
        state = np.zeros(1, np.uint64)
        for number in (self.seed, crc32(key[0].encode()), *key[1:]):
            state = _descend(state, np.array([number], np.int64))
        return _descend(_descend(state.repeat(len(drop)), drop + self.drops.start), index)


@kernel
def _word(state: np.uint64, position: int) -> np.uint64:
    """The 64 random bits at a position of the sequence that starts from `state`."""
    value = state + np.uint64(position + 1) * _GOLDEN
    value = (value ^ (value >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    value = (value ^ (value >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    return value ^ (value >> np.uint64(31))


@kernel
def _descend(states: np.ndarray, branches: np.ndarray) -> np.ndarray:
    """The state of one branch of each sequence."""
    children = np.empty_like(states)
    for row in range(len(states)):
        children[row] = _word(states[row], branches[row])
    return children


@kernel
def _fill_bits(states: np.ndarray, count: np.ndarray, table: np.ndarray, words: np.ndarray, bits: np.ndarray) -> None:
    """`words` and `bits` are the same memory, which is written eight bits at a time."""
    for row in range(len(states)):
        used = (count[row] + 63) // 64
        for position in range(used):
            value = _word(states[row], position)
            for byte in range(8):
                words[row, 8 * position + byte] = table[(value >> np.uint64(8 * byte)) & np.uint64(255)]
        for position in range(count[row], 64 * used):
            bits[row, position] = 0


@kernel
def _add_gaussian(states: np.ndarray, parts: np.ndarray) -> None:
    """Box and Muller's method on `float32[row, real and imaginary parts]`, in loops that become vector code.

    The radius takes 40 bits, which reaches 7.4 standard deviations on each axis. The series are exact to 1e-6.
    """
    real = np.float32
    uniform, angle, mantissa = np.empty(_TILE, real), np.empty(_TILE, real), np.empty(_TILE, real)
    sign, power = np.empty(_TILE, real), np.empty(_TILE, real)
    uniform_bits, mantissa_bits = uniform.view(np.int32), mantissa.view(np.int32)
    for row in range(len(states)):
        for start in range(0, parts.shape[1] // 2, _TILE):
            tile = parts[row, 2 * start : 2 * (start + _TILE)]
            for index in range(len(tile) // 2):
                word = _word(states[row], start + index)
                high, low = np.int32(word >> np.uint64(44)), np.int32(word >> np.uint64(24) & np.uint64(0xFFFFF))
                uniform[index] = (real(high) + (real(low) + real(0.5)) * real(2.0**-20)) * real(2.0**-20)
                turn = np.int32(word & np.uint64(0x7FFFFF))
                angle[index] = (real(turn) + real(0.5 - 2.0**22)) * real(np.pi * 2.0**-23)
                sign[index] = real(np.int32(word >> np.uint64(22) & np.uint64(2))) - real(1)
            for index in range(len(tile) // 2):
                exponent = np.int32((uniform_bits[index] - 0x3F3504F3) >> 23)  # The bits of sqrt(1/2).
                mantissa_bits[index] = uniform_bits[index] - (exponent << 23)
                power[index] = real(exponent)
            for index in range(len(tile) // 2):
                ratio = (mantissa[index] - real(1)) / (mantissa[index] + real(1))
                square = ratio * ratio
                series = ((square * real(2 / 7) + real(2 / 5)) * square + real(2 / 3)) * square + real(2)
                radius = sign[index] * np.sqrt(abs(power[index] * real(np.log(2)) + series * ratio))
                square = angle[index] * angle[index]
                sine, cosine = real(-1 / 39916800), real(-1 / 3628800)
                sine, cosine = sine * square + real(1 / 362880), cosine * square + real(1 / 40320)
                sine, cosine = sine * square - real(1 / 5040), cosine * square - real(1 / 720)
                sine, cosine = sine * square + real(1 / 120), cosine * square + real(1 / 24)
                sine, cosine = sine * square - real(1 / 6), cosine * square - real(1 / 2)
                tile[2 * index] += radius * (cosine * square + real(1))
                tile[2 * index + 1] += radius * angle[index] * (sine * square + real(1))
