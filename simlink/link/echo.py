"""The sensing receiver of the link: it estimates a new target from every block that is sent."""

import numpy as np

from simlink.link import sensing
from simlink.link.batch import DropBatch
from simlink.link.layer_map import LayerMap
from simlink.link.settings import SensingSettings
from simlink.link.transmitter import Burst
from simlink.randomness import generator


class Echo:
    """errors: [drop], the squared errors of the estimated responses, summed over blocks.

    Each subcarrier has a response of its own, and errors and bounds are means over the subcarriers.
    """

    def __init__(self, settings: SensingSettings, seed: int) -> None:
        self._settings, self._seed = settings, seed
        self.errors = np.zeros(1)

    def add(self, burst: Burst) -> None:
        layers, errors = burst.control.layers, np.zeros(len(burst.data))
        for drop in np.flatnonzero(layers.layer_counts.any(axis=1)).tolist():
            rng = generator(self._seed, layers.batch.drops[drop], *burst.control.slot.key("echo"))
            signals = burst.antenna_signals(drop)
            sent = signals.reshape(-1, *signals.shape[2:]).swapaxes(1, 2)
            antennas, noise = self._receiver(layers.batch)
            errors[drop] = sensing.estimation_errors(sent, rng, antennas=antennas, noise=noise).sum() / signals.shape[1]
        self.errors = self.errors + errors

    def bounds(self, layers: LayerMap) -> np.ndarray:
        """[drop]: the Cramér-Rao bound of each plan's covariance, or 0 without a plan."""
        (antennas, noise), precoders = self._receiver(layers.batch), layers.precoders
        covariances = precoders @ precoders.conj().swapaxes(2, 3)
        bounds = sensing.cramer_rao_bound(covariances, layers.batch.frame.times, antennas=antennas, noise=noise)
        return np.where(layers.layer_counts.any(axis=1), bounds.mean(axis=1), 0.0)

    def _receiver(self, batch: DropBatch) -> tuple[int, float]:
        return self._settings.antennas or batch.shape[1] * batch.shape[3], self._settings.noise or batch.noise
