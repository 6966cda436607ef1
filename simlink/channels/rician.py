"""Flat Rician fading: a line of sight from the array responses, plus Rayleigh scattering."""

from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simlink.channels.rayleigh import FlatFading
from simlink.randomness import generator

KFactor = Annotated[float, Field(ge=0)]


class Rician(FlatFading):
    """Flat Rician fading, with users at given or random angles."""

    model: Literal["rician"] = "rician"
    """The channel model."""
    k_factor: KFactor = 3.0
    """The power of the line of sight divided by that of the scattered part (linear)."""
    sector_deg: float = Field(120.0, ge=0, le=360)
    """Without `angles_deg`, each drop draws the azimuths uniformly from a sector this wide."""

    @property
    def _k_factor(self) -> float:
        return self.k_factor

    def _fading(self, seed: int, first: int) -> tuple[np.ndarray, np.ndarray]:
        azimuth = self._azimuth()
        if self.angles_deg is None:
            fractions = generator(seed, first, "angles").uniform(-0.5, 0.5, (self._chunk_drops, *self.shape[:2]))
            azimuth = np.radians(self.sector_deg) * fractions
        h = (np.sqrt(self.k_factor) + self._scattered(seed, first)) / np.sqrt(self.k_factor + 1)
        return h, self._line_of_sight(azimuth)
