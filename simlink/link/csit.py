"""What the transmitter knows of the channel (CSIT).

Every link is `h = estimate + e`, where the error e is white and uncorrelated with the estimate, and holds a given part
of the link's mean power. For Rayleigh fading this is exactly MMSE estimation followed by Gauss-Markov ageing.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field
from math import prod
from typing import Self

import numpy as np

from precoders.rates import reflected
from simlink.link.batch import DropBatch
from simlink.link.draws import Key
from simlink.model.channels import Channels


def whole_channel(channels: Channels, ris: np.ndarray | None) -> np.ndarray:
    """[drop * draw, subcarrier, receiver, transmitter, rx, tx], through the surface if it has `ris` [drop, element]."""
    if ris is None or channels.to_surface is None or channels.from_surface is None:
        return channels.h
    coefficients = ris.repeat(len(channels) // len(ris), axis=0)[:, None, None, None]
    return reflected(channels.h[:, :, :, 0], channels.to_surface, channels.from_surface, coefficients)[:, :, :, None]


@dataclass(frozen=True, eq=False)
class TransmitterCsi:
    """A batch of drops as the transmitter sees them.

    error_variances: by link, the variance of an entry's error, in a shape that broadcasts to that link.
    """

    estimate: Channels
    error_variances: Mapping[str, np.ndarray] = field(default_factory=dict)

    @classmethod
    def of(cls, truth: Channels, error: float, batch: DropBatch, key: Key = ("estimate",)) -> Self:
        """An estimate that lacks the part `error` of each link's mean power."""
        if error == 0:
            return cls(truth)
        variances = {"h": error * truth.gain[:, None, :, :, None, None]}
        if truth.to_surface is not None and truth.from_surface is not None:
            variances["to_surface"] = error * np.mean(np.abs(truth.to_surface) ** 2, axis=(1, 2, 3), keepdims=True)
            variances["from_surface"] = error * np.mean(np.abs(truth.from_surface) ** 2, axis=(1, 3, 4), keepdims=True)
        deviations = {name: np.sqrt((1 - error) * variance) for name, variance in variances.items()}
        return cls(_with_errors(truth, 1 - error, deviations, 1, batch, key), variances)

    @property
    def exact(self) -> bool:
        return not self.error_variances

    def error_variance(self, ris: np.ndarray | None) -> np.ndarray:
        """[drop, receiver]: the mean variance of an entry's error in the whole channel from the first transmitter."""
        variance = self.error_variances["h"][:, 0, :, 0, 0, 0]
        if ris is None or self.estimate.to_surface is None or self.estimate.from_surface is None:
            return variance
        inward, outward = (
            self.error_variances["to_surface"][:, 0, 0],
            self.error_variances["from_surface"][:, 0, :, 0, 0],
        )
        known_inward = np.mean(np.abs(self.estimate.to_surface) ** 2, axis=(1, 2, 3))[:, None]
        known_outward = np.mean(np.abs(self.estimate.from_surface) ** 2, axis=(1, 3, 4))
        reflecting = np.sum(np.abs(ris) ** 2, axis=1, keepdims=True)
        return variance + reflecting * (inward * known_outward + outward * (known_inward + inward))

    def sample_channels(self, draws: int, batch: DropBatch, key: Key = ("guesses",)) -> Channels:
        """For each drop in turn, `draws` channels that could be the true one. With exact CSIT, only the true one."""
        if self.exact:
            return self.estimate
        deviations = {name: np.sqrt(variance) for name, variance in self.error_variances.items()}
        return _with_errors(self.estimate, 1.0, deviations, draws, batch, key)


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
