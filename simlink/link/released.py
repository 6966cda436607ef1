"""The draws, rounding and CSIT errors of simlink 1.0.0, with which its results replay and its runs resume."""

from collections.abc import Mapping
from dataclasses import dataclass
from math import prod
from typing import ClassVar

import numpy as np

from simlink.link.batch import DropBatch
from simlink.link.csit import TransmitterCsi
from simlink.link.draws import Key
from simlink.link.mixing import product
from simlink.model.channels import Channels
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


def white_csi(truth: Channels, error: float, batch: DropBatch) -> TransmitterCsi:
    """An estimate that takes every link for i.i.d. Rayleigh fading, and lacks the share `error` of its mean power."""
    if error == 0:
        return TransmitterCsi(truth)
    variances = {"h": error * truth.gain[:, None, :, :, None, None]}
    if truth.to_surface is not None and truth.from_surface is not None:
        variances["to_surface"] = error * np.mean(np.abs(truth.to_surface) ** 2, axis=(1, 2, 3), keepdims=True)
        variances["from_surface"] = error * np.mean(np.abs(truth.from_surface) ** 2, axis=(1, 3, 4), keepdims=True)
    deviations = {name: np.sqrt((1 - error) * variance) for name, variance in variances.items()}
    estimate = _with_errors(truth, 1 - error, deviations, 1, batch, ("estimate",))
    return TransmitterCsi(estimate, variances, _WhiteSampler(estimate, variances, batch))


@dataclass(frozen=True, eq=False)
class _WhiteSampler:
    estimate: Channels
    variances: Mapping[str, np.ndarray]
    batch: DropBatch

    def sample(self, draws: int, key: Key) -> Channels:
        deviations = {name: np.sqrt(variance) for name, variance in self.variances.items()}
        return _with_errors(self.estimate, 1.0, deviations, draws, self.batch, key)


def _with_errors(
    channels: Channels, scale: float, deviations: Mapping[str, np.ndarray], draws: int, batch: DropBatch, key: Key
) -> Channels:
    """`scale` times each link plus white errors: one for each subband, as the transmitter gets one report for each."""
    arrays, frame = {"gain": channels.gain} | channels.links(), batch.frame
    shapes = {name: (draws, frame.subbands, *arrays[name].shape[2:]) for name in deviations}
    sizes = [prod(shape) for shape in shapes.values()]
    parts = np.split(batch.draws.normal(key, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
    changed = {name: values.repeat(draws, axis=0) for name, values in arrays.items() if name not in shapes}
    for (name, shape), white in zip(shapes.items(), parts, strict=True):
        errors = (deviations[name][:, None] * white.reshape(-1, *shape)).repeat(frame.subband_width, axis=2)
        errors += scale * arrays[name][:, None]
        changed[name] = errors.reshape(-1, *errors.shape[2:])
    return Channels.from_arrays(changed)
