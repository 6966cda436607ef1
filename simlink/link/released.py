"""The draws and the rounding of simlink 1.0.0, with which its results replay and its interrupted runs go on."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from simlink.link.draws import Key
from simlink.link.mixing import product
from simlink.randomness import complex_normal, generator


@dataclass(frozen=True)
class ReleasedDraws:
    """A NumPy generator for each drop, purpose and stream. `simlink.link.draws.Draws` describes the methods."""

    seed: int
    drops: range

    name: ClassVar[str] = "sfc64"
    most_drops: ClassVar[int] = 1
    """A batch adds empty layers to its narrower drops, and BLAS rounds differently with them."""

    def bits(self, key: Key, drop: np.ndarray, stream: np.ndarray, block: np.ndarray, count: np.ndarray) -> np.ndarray:
        bits = np.zeros((len(drop), count.max(initial=0)), np.uint8)
        for own in np.unique(stream):
            rows = np.flatnonzero(stream == own)
            size = count[rows[0]]
            words = self._generator(key, own).bit_generator.random_raw((block[rows].max() + 1, -(-size // 64)))
            bits[rows, :size] = np.unpackbits(words.astype("<u8").view(np.uint8), axis=1, count=size)[block[rows]]
        return bits

    def quadrants(self, key: Key, drop: np.ndarray, stream: np.ndarray, count: int) -> np.ndarray:
        return np.array([self._generator(key, own).integers(4, size=count) for own in stream])

    def normal(self, key: Key, count: int) -> np.ndarray:
        return complex_normal(self._generator(key), (1, count))

    def add_noise(self, key: Key, drop: np.ndarray, receiver: np.ndarray, samples: np.ndarray) -> None:
        for own, signal in zip(receiver, samples, strict=True):
            noise = self._generator(key, own).standard_normal((*signal.shape, 2), dtype=np.float32)
            signal += (noise * np.float32(np.sqrt(0.5))).view(np.complex64)[..., 0]

    def mix(
        self, matrices: np.ndarray, matrix_of: np.ndarray, signals: np.ndarray, signal_of: np.ndarray
    ) -> np.ndarray:
        return np.ascontiguousarray(product(np.ascontiguousarray(matrices[matrix_of, :, 0]), signals[signal_of]))

    def _generator(self, key: Key, *indices: int) -> np.random.Generator:
        return generator(self.seed, self.drops.start, *key, *map(int, indices))
