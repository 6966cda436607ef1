"""Random draws keyed by (seed, drop, purpose), so that workers, batch sizes and resuming change nothing."""

from zlib import crc32

import numpy as np


def generator(seed: int, drop: int, purpose: str, *indices: int) -> np.random.Generator:
    """The generator for one purpose in one drop. Further indices split it, by user or by chunk of blocks."""
    key = np.random.SeedSequence(seed, spawn_key=(drop, crc32(purpose.encode()), *indices))
    return np.random.Generator(np.random.SFC64(key))


def complex_normal(rng: np.random.Generator, shape: tuple[int, ...]) -> np.ndarray:
    """Circular Gaussian values of unit variance."""
    return rng.standard_normal((*shape, 2)).view(np.complex128)[..., 0] * np.sqrt(0.5)
