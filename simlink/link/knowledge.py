"""What the transmitter knows of the channel.

Every link is `h = estimate + e`, where the error e is white and uncorrelated with the estimate, and holds a given part
of the link's mean power. For Rayleigh fading this is exactly MMSE estimation followed by Gauss-Markov ageing.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from precoders.rates import reflected
from simlink.link.frame import Frame
from simlink.model.channels import Channels
from simlink.randomness import complex_normal


def whole_channel(channels: Channels, ris: np.ndarray | None) -> np.ndarray:
    """[drop, subcarrier, receiver, transmitter, rx, tx], through the surface if it has coefficients."""
    if ris is None or channels.to_surface is None or channels.from_surface is None:
        return channels.h
    return reflected(channels.h[:, :, :, 0], channels.to_surface, channels.from_surface, ris)[:, :, :, None]


def _change_links(channels: Channels, change: Callable[[str, np.ndarray], np.ndarray]) -> Channels:
    arrays = channels.arrays()
    links = {name: change(name, arrays[name]) for name in ("h", "to_surface", "from_surface") if name in arrays}
    return Channels.from_arrays(arrays | links)


def _white(rng: np.random.Generator, draws: int, link: np.ndarray, frame: Frame) -> np.ndarray:
    """Unit errors for a link, one for each subband, as the transmitter gets one report for each."""
    return np.repeat(complex_normal(rng, (draws, frame.subbands, *link.shape[2:])), frame.subband_width, axis=1)


@dataclass(frozen=True)
class Knowledge:
    """One drop as the transmitter sees it. `error_variances` holds, by link, the variance of an entry's error."""

    estimate: Channels
    error_variances: dict[str, np.ndarray]

    @classmethod
    def of(cls, truth: Channels, error: float, frame: Frame, rng: np.random.Generator) -> "Knowledge":
        if error == 0:
            return cls(truth, {})
        variances = {"h": error * truth.gain[0][:, :, None, None]}
        if truth.to_surface is not None and truth.from_surface is not None:
            variances["to_surface"] = error * np.mean(np.abs(truth.to_surface) ** 2)
            variances["from_surface"] = (
                error * np.mean(np.abs(truth.from_surface) ** 2, axis=(0, 1, 3, 4))[:, None, None]
            )

        def estimated(name: str, link: np.ndarray) -> np.ndarray:
            return (1 - error) * link + np.sqrt((1 - error) * variances[name]) * _white(rng, 1, link, frame)

        return cls(_change_links(truth, estimated), variances)

    @property
    def exact(self) -> bool:
        return not self.error_variances

    def error_variance(self, ris: np.ndarray | None) -> np.ndarray:
        """[receiver]: the mean variance of an entry's error in the whole channel from the first transmitter."""
        variance = self.error_variances["h"][:, 0, 0, 0]
        if ris is None or self.estimate.to_surface is None or self.estimate.from_surface is None:
            return variance
        inward, outward = self.error_variances["to_surface"], self.error_variances["from_surface"][:, 0, 0]
        known_inward = np.mean(np.abs(self.estimate.to_surface) ** 2)
        known_outward = np.mean(np.abs(self.estimate.from_surface) ** 2, axis=(0, 1, 3, 4))
        return variance + np.sum(np.abs(ris) ** 2) * (inward * known_outward + outward * (known_inward + inward))

    def guesses(self, draws: int, frame: Frame, rng: np.random.Generator) -> Channels:
        """Channels that could be the true one, along the drop axis."""

        def guessed(name: str, link: np.ndarray) -> np.ndarray:
            return link + np.sqrt(self.error_variances[name]) * _white(rng, draws, link, frame)

        return self.estimate if self.exact else _change_links(self.estimate, guessed)
