"""Late and noisy channel reports on a moving channel, and the Wiener filter that predicts from them.

A report of a link's scattered part s is `y = s + noise`, where the noise has the covariance of s times
`error / (1 - error)`. With the correlations R between the last reports and r between them and s at a later time, the
best linear prediction is `r^H R^-1 y`, and its error holds the share `1 - r^H R^-1 r` of the power of s.
"""

from typing import NamedTuple

import numpy as np

from simlink.link.batch import DropBatch, Slot
from simlink.link.csit import Posterior, TransmitterCsi
from simlink.link.layer_map import LayerMap
from simlink.link.prior import ChannelPrior, Links
from simlink.model.channels import Channels

_MOST_TIMES = 8
"""Slots of a period at which the channel is predicted."""
_LOADING = 1e-9
"""Noise that the filter assumes at least, since noiseless reports of a slow channel make R singular."""


class _Filter(NamedTuple):
    """For one link. "..." are its nodes, and two axes of length 1.

    weights: [report, drop, time, 1, ...], newest report first. shares: [drop, time, 1, ...], each prediction's error.
    held_share: [drop, 1, ...], the mean error over the period of the middle prediction, apart from a common phase.
    """

    weights: np.ndarray
    shares: np.ndarray
    held_share: np.ndarray


class LateCsi:
    """A report every `period` slots, which is `delay` slots old when it is first used.

    error: the share of the scattered power that a report lacks. reports: how many of the latest the prediction uses.
    With one, it only weighs that report by its age. Precoders are designed on the prediction for the middle of the
    period, and the MCS on those for all of its slots.
    block_s: how long the channel moves under a slot's symbols. A report describes their middle.
    """

    def __init__(
        self,
        moving: Channels,
        batch: DropBatch,
        error: float,
        slot_s: float,
        period: int = 1,
        delay: int = 0,
        reports: int = 1,
        block_s: float = 0.0,
    ) -> None:
        self._prior = ChannelPrior(moving, batch)
        self._batch, self._error, self._slot_s = batch, error, slot_s
        self._period, self._delay, self._reports = period, delay, reports
        count, self._middle_s = min(period, _MOST_TIMES), block_s / 2
        self._ages_s = slot_s * (delay + (np.arange(count) + 0.5) * period / count - 0.5)
        if block_s and not self._ages_s.any():
            # A fresh report still ages within its slot. These three times have the mean square age of the symbols.
            self._ages_s = block_s * np.sqrt(1 / 8) * np.array([-1, 0, 1])
        self._exact = not error and not np.any(moving.motion.get("doppler_hz", 0))
        self._filters = {} if self._exact else {name: self._filter(name) for name in moving.links()}
        self._powers = {} if self._exact else self._prior.powers()
        self._posterior: Posterior | None = None
        self._heard: dict[int, Links] = {}
        self._latest: tuple[int, TransmitterCsi] | None = None

    def report(self, slot: Slot) -> TransmitterCsi:
        number = slot.number // self._period
        if self._latest is None or self._latest[0] != number:
            self._latest = number, self._predicted(number)
        return self._latest[1]

    def probe(self, slot: Slot, layers: LayerMap) -> TransmitterCsi:
        return self.report(slot)

    def _taken_s(self, number: int) -> float:
        return (number * self._period - self._delay) * self._slot_s + self._middle_s

    def _predicted(self, number: int) -> TransmitterCsi:
        if self._exact:
            return TransmitterCsi(self._prior.channels.at(self._taken_s(number)))
        numbers = range(number, number - self._reports, -1)
        self._heard = {each: self._heard.get(each) or self._hear(each) for each in numbers}
        means = self._prior.means(self._taken_s(number) + self._ages_s)
        centres = {
            name: means[name]
            + sum(w * heard[name] for w, heard in zip(each.weights, self._heard.values(), strict=True))
            for name, each in self._filters.items()
        }
        shares = {name: each.shares for name, each in self._filters.items()}
        self._posterior = self._posterior.about(centres) if self._posterior else Posterior(self._prior, centres, shares)
        variances = {name: each.held_share * self._powers[name] for name, each in self._filters.items()}
        return TransmitterCsi(self._posterior.centre(len(self._ages_s) // 2), variances, self._posterior)

    def _hear(self, number: int) -> Links:
        """[drop, 1, subcarrier, ...]: a report of the scattered parts."""
        time_s = self._taken_s(number)
        means, links = self._prior.means(np.array([time_s])), self._prior.channels.at(time_s).links()
        heard = {name: link[:, None] - means[name] for name, link in links.items()}
        if not self._error:
            return heard
        noise, scale = self._prior.scattered(1, ("report", number)), np.sqrt(self._error / (1 - self._error))
        return {name: link + scale * noise[name] for name, link in heard.items()}

    def _filter(self, name: str) -> _Filter:
        back_s = np.arange(self._reports) * self._period * self._slot_s
        between = self._prior.correlation(name, back_s)
        row, column = np.indices((self._reports, self._reports))
        covariance = np.where(column >= row, between[..., abs(column - row)], between[..., abs(column - row)].conj())
        covariance = covariance + max(self._error / (1 - self._error), _LOADING) * np.eye(self._reports)
        ahead = self._prior.correlation(name, (back_s[:, None] + self._ages_s).ravel()).conj()
        ahead = ahead.reshape(*ahead.shape[:-1], self._reports, -1)
        weights = np.linalg.solve(covariance, ahead).conj()
        known = (weights * ahead).sum(axis=-2).real
        middle = len(self._ages_s) // 2
        matched = np.abs((weights[..., middle, None] * ahead).sum(axis=-2)).mean(axis=-1)
        held_share = (1 - 2 * matched + known[..., middle]).clip(0)
        return _Filter(
            np.moveaxis(weights, (-2, -1), (0, 2))[:, :, :, None, ..., None, None],
            np.moveaxis((1 - known).clip(0), -1, 1)[:, :, None, ..., None, None],
            held_share[:, None, ..., None, None],
        )
