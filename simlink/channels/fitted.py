"""Statistics for stored channels that came without any: a Gaussian model fitted to the file's own drops."""

import math
from typing import NamedTuple

import numpy as np

from simlink.model.scattering import Scattering

_MOST_ENTRIES = 128
_DROPS_PER_ENTRY = 8
_POWER_SPREAD = 2.0
"""How many times more than a Gaussian link's the power must vary, to count as path loss that changes between drops."""


class Fit(NamedTuple):
    """One link of every drop: its mean [..., rx, tx], and modes [..., mode, rx, tx] with its covariance.

    own_power: whether these are for unit power, and each drop's own mean power scales them.
    """

    mean: np.ndarray
    modes: np.ndarray
    own_power: bool

    def scattering(self, link: np.ndarray) -> Scattering:
        """For the drops `link` [drop, subcarrier, ..., rx, tx]."""
        power = _power(link)
        amplitude = np.sqrt(power if self.own_power else np.ones_like(power))[..., None, None]
        return Scattering(amplitude * self.mean, modes=(amplitude[..., None] * self.modes)[..., None, :, :, :])


def fit(link: np.ndarray) -> Fit | None:
    """The fit to drops [drop, subcarrier, ..., rx, tx], or None when they are too few for that many antennas."""
    drops, _, *nodes, rx, tx = link.shape
    if rx * tx > _MOST_ENTRIES or drops < _DROPS_PER_ENTRY * rx * tx:
        return None
    power = _power(link)
    mean, covariance = _moments(link)
    # The variance of the mean power of a Gaussian link, which averaging over subcarriers could only lower.
    expected = (np.abs(covariance) ** 2).sum(axis=(-2, -1))
    expected += 2 * np.einsum("...i,...ij,...j", mean, covariance, mean.conj()).real
    own_power = bool((power.var(axis=0) > _POWER_SPREAD * expected / (rx * tx) ** 2).any())
    if own_power:
        mean, covariance = _moments(link / np.sqrt(np.where(power > 0, power, 1))[:, None, ..., None, None])
    values, vectors = np.linalg.eigh(covariance)
    modes = np.sqrt(values.clip(0))[..., None] * vectors.conj().swapaxes(-1, -2)
    return Fit(mean.reshape(*nodes, rx, tx), modes.reshape(*nodes, rx * tx, rx, tx), own_power)


def _power(link: np.ndarray) -> np.ndarray:
    return np.mean(np.abs(link) ** 2, axis=(1, -2, -1))


def _moments(link: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The mean [..., entry] and the covariance `E[conj(x_i) x_j]` over drops and subcarriers."""
    samples = np.moveaxis(link.reshape(math.prod(link.shape[:2]), *link.shape[2:-2], -1), 0, -2)
    mean = samples.mean(axis=-2)
    centred = samples - mean[..., None, :]
    return mean, centred.conj().swapaxes(-1, -2) @ centred / samples.shape[-2]
