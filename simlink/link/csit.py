"""What the transmitter knows of the channel (CSIT).

A link is its mean plus a scattered part, whose statistics the transmitter knows. Its estimate is the MMSE estimate from
a noisy look at the scattered part, so the error is uncorrelated with the estimate and has the covariance of the
scattered part over antennas, users and subcarriers, times the share that is unknown.
"""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Protocol, Self

import numpy as np

from precoders.rates import reflected
from simlink.link.batch import DropBatch
from simlink.link.draws import Key
from simlink.link.prior import ChannelPrior, Links
from simlink.model.channels import Channels


def whole_channel(channels: Channels, ris: np.ndarray | None) -> np.ndarray:
    """[drop * draw, subcarrier, receiver, transmitter, rx, tx], through the surface if it has `ris` [drop, element]."""
    if ris is None or channels.to_surface is None or channels.from_surface is None:
        return channels.h
    coefficients = ris.repeat(len(channels) // len(ris), axis=0)[:, None, None, None]
    return reflected(channels.h[:, :, :, 0], channels.to_surface, channels.from_surface, coefficients)[:, :, :, None]


class ChannelSampler(Protocol):
    def sample(self, draws: int, key: Key) -> Channels:
        """For each drop in turn, `draws` channels that could be the true one."""


@dataclass(frozen=True, eq=False)
class Posterior:
    """What the channel may be at each of the times for which a plan is used. Draws take these times in turn.

    centres: by link, the expected channel [drop, time, subcarrier, ...].
    shares: by link, the unknown share of the scattered power, which broadcasts to the centres and has their times.
    """

    prior: ChannelPrior
    centres: Links
    shares: Links
    _errors: dict[tuple[int, Key], Links] = field(default_factory=dict)

    def __reduce__(self) -> tuple[type, tuple[ChannelPrior, Links, Links]]:
        return Posterior, (self.prior, self.centres, self.shares)  # The errors are large, and can be drawn again.

    def about(self, centres: Links) -> Self:
        """The same errors about other centres. Those already drawn are used again."""
        return replace(self, centres=centres)

    def centre(self, time: int) -> Channels:
        return self._channels({name: link[:, time, None] for name, link in self.centres.items()})

    def sample(self, draws: int, key: Key) -> Channels:
        times = np.arange(draws) % self.centres["h"].shape[1]
        if (draws, key) not in self._errors:
            scattered = self.prior.scattered(draws, key)
            self._errors[draws, key] = {
                name: np.sqrt(self.shares[name][:, times]) * scattered[name] for name in scattered
            }
        centres = {name: link[:, times] if times.any() else link for name, link in self.centres.items()}
        return self._channels({name: centres[name] + errors for name, errors in self._errors[draws, key].items()})

    def _channels(self, links: Links) -> Channels:
        """From links [drop, draw, subcarrier, ...]."""
        arrays = {name: link.reshape(-1, *link.shape[2:]) for name, link in links.items()}
        gain = self.prior.channels.gain.repeat(links["h"].shape[1], axis=0)
        return Channels.from_arrays(arrays | {"gain": gain}).repeated(self.prior.subcarriers)


@dataclass(frozen=True, eq=False)
class TransmitterCsi:
    """A batch of drops as the transmitter sees them.

    error_variances: by link, the mean variance of an entry's error, in a shape that broadcasts to that link.
    sampler: draws the channels that could be the true one. Both are absent when the estimate is exact.
    """

    estimate: Channels
    error_variances: Mapping[str, np.ndarray] = field(default_factory=dict)
    sampler: ChannelSampler | None = None

    @classmethod
    def of(cls, truth: Channels, error: float, batch: DropBatch, key: Key = ("estimate",)) -> Self:
        """An estimate that lacks the share `error` of each link's scattered power."""
        if error == 0:
            return cls(truth)
        prior = ChannelPrior(truth, batch)
        means, noise = prior.means(np.zeros(1)), prior.scattered(1, key)
        centres = {
            name: error * means[name] + (1 - error) * link[:, None] + np.sqrt(error * (1 - error)) * noise[name]
            for name, link in prior.channels.links().items()
        }
        posterior = Posterior(
            prior, centres, {name: np.full((1,) * link.ndim, error) for name, link in centres.items()}
        )
        return cls(posterior.centre(0), {name: error * power for name, power in prior.powers().items()}, posterior)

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

    def sample_channels(self, draws: int, key: Key = ("guesses",)) -> Channels:
        """For each drop in turn, `draws` channels that could be the true one. With exact CSIT, only the true one."""
        return self.sampler.sample(draws, key) if self.sampler else self.estimate
