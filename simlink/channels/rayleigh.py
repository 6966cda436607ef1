"""Flat Rayleigh fading with Kronecker correlation.

Antennas `d` spacings apart have correlation `rho^d`, turned toward the user's angle by the array response.
"""

import math
from abc import abstractmethod
from typing import Literal, Self

import numpy as np
from pydantic import model_validator

from simlink.channels.arrays import ArrayModel, Correlation
from simlink.channels.awgn import GainModel
from simlink.channels.base import Description, PerLink, cached
from simlink.channels.jakes import SINUSOIDS, jakes_rays
from simlink.model.channels import Channels
from simlink.model.scattering import Scattering
from simlink.randomness import complex_normal, generator


class FlatFading(ArrayModel, GainModel):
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

    @property
    def _k_factor(self) -> float:
        return 0.0

    @abstractmethod
    def _fading(self, seed: int, first: int) -> tuple[np.ndarray, np.ndarray]:
        """A whole chunk at unit power and broadside, and the steering that turns it toward the users."""

    @cached(4)
    def _whole_chunk(self, seed: int, first: int) -> tuple[Channels, np.ndarray]:
        h, steering = self._fading(seed, first)
        return self._scaled(h * steering), np.broadcast_to(steering, h.shape)

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        return self._whole_chunk(seed, first)[0][keep]

    @property
    def _ray_entries(self) -> int:
        return (SINUSOIDS + 1) * math.prod(self.shape)

    def _describe(
        self, seed: int, first: int, frequencies: np.ndarray, keep: slice, moving: bool, statistics: bool
    ) -> Description:
        chunk, steering = self._whole_chunk(seed, first)
        channels = chunk[keep]
        scale = steering[keep] * np.sqrt(channels.gain / (self._k_factor + 1))[..., None, None]
        scattering = self._kronecker(scale, self.rx_correlation, self.tx_correlation)._replace(
            mean=scale * np.sqrt(self._k_factor) if self._k_factor else None,
            user_correlation=np.full(len(scale), self.user_correlation) if self.user_correlation else None,
        )
        rays = {}
        if moving:
            drops = range(first + keep.start, first + keep.stop)
            rays["h"] = jakes_rays(seed, drops, "motion", channels.h[:, 0, :, :, None], scattering)
        if not (self._k_factor or self.tx_correlation or self.rx_correlation or self.user_correlation):
            scattering = Scattering(user_correlation=np.zeros(len(scale)))  # One number says that the link is white.
        return Description(channels, rays, {"h": scattering} if statistics else {})


class Rayleigh(FlatFading):
    """Flat Rayleigh fading, independent from drop to drop."""

    model: Literal["rayleigh"] = "rayleigh"
    """The channel model."""

    def _fading(self, seed: int, first: int) -> tuple[np.ndarray, np.ndarray]:
        return self._scattered(seed, first), self._line_of_sight(self._azimuth())
