"""What the transmitter knows of a drop without any report: each link's mean and covariance."""

from collections.abc import Mapping
from math import prod

import numpy as np
from scipy.special import j0

from simlink.link.batch import DropBatch
from simlink.link.draws import Key
from simlink.model.channels import Channels
from simlink.model.motion import Rays
from simlink.model.paths import frequency_responses
from simlink.model.scattering import Scattering

Links = Mapping[str, np.ndarray]
"""An array for `h`, and for each link of a surface."""


class ChannelPrior:
    """The statistics that came with `channels`. A link without any has zero mean and is white.

    Arrays below have a link's own axes, "...", which are its nodes and antennas. Any axis but the first may be 1.
    """

    def __init__(self, channels: Channels, batch: DropBatch) -> None:
        self.channels, self._batch = channels.collapsed(), batch
        self.subcarriers = batch.frame.subcarriers
        self._scattering = {
            name: Scattering.of(self.channels.statistics, name) or self._white(name) for name in channels.links()
        }

    def means(self, times_s: np.ndarray) -> Links:
        """[drop, time, 1, ...]: the lines of sight, whose phases turn as the users move."""
        means = {}
        for name, scattering in self._scattering.items():
            mean = np.zeros_like(self.channels.links()[name][:, 0]) if scattering.mean is None else scattering.mean
            turns = np.zeros((len(mean), len(times_s), *mean.shape[1:-2]))
            if rays := Rays.of(self.channels.motion, name):
                sight = Rays(rays.amplitudes, rays.cosines[..., :1]).shifts_hz(self.channels.motion["doppler_hz"])
                turns = np.moveaxis(sight * times_s, -1, 1)
            means[name] = (mean[:, None] * np.exp(2j * np.pi * turns)[..., None, None])[:, :, None]
        return means

    def powers(self) -> Links:
        """[drop, 1, ...]: the mean variance of an entry of each link's scattered part."""
        return {name: each.power.mean(axis=(-2, -1), keepdims=True)[:, None] for name, each in self._scattering.items()}

    def correlation(self, name: str, lags_s: np.ndarray) -> np.ndarray:
        """[drop, *nodes, lag]: `E[s(t + lag) conj(s(t))]` of a link's scattered part, over its power.

        It is that of the drop's own rays where their angles are part of the statistics, and Jakes' otherwise.
        """
        motion, nodes = self.channels.motion, self.channels.links()[name].shape[2:-2]
        rays = Rays.of(motion, name)
        if "doppler_hz" not in motion or not nodes or (rays is None and f"{name}/series" not in motion):
            return np.ones((len(self.channels), *nodes, len(lags_s)))
        if rays is None or self._scattering[name].modes is None:
            doppler = motion["doppler_hz"].reshape(len(self.channels), -1, *[1] * len(nodes))
            return np.broadcast_to(j0(2 * np.pi * doppler * lags_s), (len(doppler), *nodes, len(lags_s)))
        powers = (np.abs(rays.amplitudes[..., 1:, :, :]) ** 2).sum(axis=(-2, -1)) + np.finfo(float).tiny
        shifts = rays.shifts_hz(motion["doppler_hz"])[..., 1:]
        sums = [(powers * np.exp(2j * np.pi * shifts * lag)).sum(axis=-1) for lag in lags_s]
        return np.stack(sums, axis=-1) / powers.sum(axis=-1, keepdims=True)

    def scattered(self, draws: int, key: Key) -> Links:
        """[drop, draw, subcarrier, ...]: new scattered parts, independent of the true ones."""
        shapes = {name: (draws, self._pieces(name), *each.white_shape) for name, each in self._scattering.items()}
        sizes = [prod(shape) for shape in shapes.values()]
        parts = np.split(self._batch.draws.normal(key, sum(sizes)), np.cumsum(sizes)[:-1], axis=1)
        drawn = {}
        for (name, scattering), white in zip(self._scattering.items(), parts, strict=True):
            paths = scattering.paths(white.reshape(len(white), -1, *scattering.white_shape))
            if scattering.delays is not None:
                drawn[name] = frequency_responses(paths, scattering.delays, self.channels.statistics["frequencies"])
                continue
            pieces = paths.reshape(len(white), draws, -1, *paths.shape[2:])[..., 0, :, :]
            drawn[name] = pieces if pieces.shape[2] == 1 else pieces.repeat(self._batch.frame.subband_width, axis=2)
        return drawn

    def _pieces(self, name: str) -> int:
        """A selective link whose delays are unknown gets an independent draw in each subband."""
        selective = self.channels.links()[name].shape[1] > 1
        return self._batch.frame.subbands if selective and self._scattering[name].delays is None else 1

    def _white(self, name: str) -> Scattering:
        link = self.channels.links()[name]
        power = self.channels.gain if name == "h" else np.mean(np.abs(link) ** 2, axis=(1, -2, -1))
        return Scattering(scale=np.broadcast_to(np.sqrt(power)[..., None, None], link[:, 0].shape))
