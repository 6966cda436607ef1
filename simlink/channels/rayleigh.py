"""Flat Rayleigh fading with Kronecker correlation.

Antennas `d` spacings apart have correlation `rho^d`, turned toward the user's angle by the array response.
"""

from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from simlink.channels.arrays import ArrayModel, Correlation
from simlink.channels.awgn import GainModel
from simlink.channels.base import PerLink
from simlink.model.channels import Channels
from simlink.randomness import complex_normal, generator


class Scattering(ArrayModel, GainModel):
    """What Rayleigh and Rician fading share."""

    angles_deg: PerLink | None = None
    """Azimuth of each user from broadside, given like `gains_db`. Default: 0 for rayleigh, random for rician."""
    elevations_deg: PerLink = 0.0
    """Elevation of each user above the horizon, given like `gains_db`."""
    tx_correlation: Correlation = 0.0
    """Correlation of the scattered part between neighbouring transmit antennas."""
    rx_correlation: Correlation = 0.0
    """Correlation of the scattered part between a user's neighbouring antennas."""
    user_correlation: Correlation = 0.0
    """Correlation of the scattered part between any two users at the same angle."""

    @model_validator(mode="after")
    def _angles_fit(self) -> Self:
        self._azimuth()
        self._per_link("elevations_deg", -90, 90)
        return self

    def _azimuth(self) -> np.ndarray:
        return np.zeros(()) if self.angles_deg is None else np.radians(self._per_link("angles_deg", -360, 360))

    def _line_of_sight(self, azimuth: np.ndarray) -> np.ndarray:
        return self._steering(azimuth, np.radians(self._per_link("elevations_deg", -90, 90)))

    def _scattered(self, seed: int, first: int) -> np.ndarray:
        """A chunk of unit-power fading at broadside: [drop, receiver, transmitter, rx, tx]."""
        rng = generator(seed, first, "fading")
        h = complex_normal(rng, (self._chunk_drops, *self.shape))
        if self.user_correlation:
            shared = complex_normal(rng, h[:, :1].shape)
            h = np.sqrt(1 - self.user_correlation) * h + np.sqrt(self.user_correlation) * shared
        return self._correlated(h, self.rx_correlation, self.tx_correlation)


class Rayleigh(Scattering):
    """Flat Rayleigh fading, independent from drop to drop."""

    model: Literal["rayleigh"] = "rayleigh"
    """The channel model."""

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        return self._scaled(self._scattered(seed, first)[keep] * self._line_of_sight(self._azimuth()))
