"""What the TR 38.901 models share: Sionna draws a chunk's paths once, and they are summed at any frequencies."""

import math
from abc import abstractmethod
from typing import NamedTuple, Self

import numpy as np
from pydantic import field_validator, model_validator

from simlink.channels.arrays import ArrayModel
from simlink.channels.awgn import GainModel
from simlink.channels.base import Description, cached
from simlink.errors import ScenarioError
from simlink.model.channels import Channels
from simlink.model.motion import Rays
from simlink.model.paths import frequency_response
from simlink.model.scattering import Scattering, fewest_modes
from simlink.phy.rays import PathRays, Paths
from simlink.phy.tr38901 import SpecVersion, require_sionna_2

# Sionna holds about 500 rays for each pair of antennas, several times over.
_RAYS = 500
MAX_LINKS = 2**10
MAX_ANTENNA_PAIRS = 2**15
_CHUNK_ANTENNA_PAIRS = 2**12
_CHUNK_DROPS = 128
STANDARD = "TR 38.901"


class Chunk(NamedTuple):
    """A chunk's paths before `gains_db`, with `gain` and `positions` as in `Channels`."""

    paths: Paths
    gain: np.ndarray
    positions: dict[str, np.ndarray]


class MultipathModel(ArrayModel, GainModel):
    """A frequency-selective model made by Sionna."""

    spec_version: SpecVersion = "16.1"
    """The version of TR 38.901, the same by default with every Sionna. "19.2" needs Sionna 2.1 or later."""

    @field_validator("spec_version", mode="before")
    @classmethod
    def _number_as_text(cls, version: object) -> object:
        return str(version) if isinstance(version, float) else version

    @model_validator(mode="after")
    def _within_ray_limit(self) -> Self:
        links = self.users * self.transmitters
        if links > MAX_LINKS or links * self.rx_antennas * self.tx_antennas > MAX_ANTENNA_PAIRS:
            raise ScenarioError(
                f"the shape {self.shape} is past the limit of {self.model}: {MAX_LINKS} links "
                f"and {MAX_ANTENNA_PAIRS:,} pairs of antennas in a drop"
            )
        return self

    @property
    def standards(self) -> dict[str, str]:
        return {STANDARD: self.spec_version}

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        super().check(drops, frequencies)
        if self.spec_version != "16.1":
            require_sionna_2(f'spec_version = "{self.spec_version}"')

    @property
    def _chunk_drops(self) -> int:
        pairs = self.users * self.transmitters * max(self.rx_antennas * self.tx_antennas, 4)
        return min(max(_CHUNK_ANTENNA_PAIRS // pairs, 1), _CHUNK_DROPS)

    @property
    def _ray_entries(self) -> int:
        return _RAYS * math.prod(self.shape)

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        self.check(1)
        return self._channels(self._without_rays(seed, first), frequencies, keep)

    def _describe(
        self, seed: int, first: int, frequencies: np.ndarray, keep: slice, moving: bool, statistics: bool
    ) -> Description:
        self.check(1)
        chunk = self._with_rays(seed, first)
        assert chunk.paths.rays is not None
        rays = PathRays(*(part[keep] for part in chunk.paths.rays)).times(np.sqrt(self._gains)[..., None, None])
        return Description(
            self._channels(chunk, frequencies, keep),
            {"h": Rays.of_paths(*rays)} if moving else {},
            {"h": self._scattering(rays)} if statistics else {},
        )

    def _scattering(self, rays: PathRays) -> Scattering:
        """The rays keep their angles and powers, and only their phases are unknown."""
        return Scattering(rays.sight, modes=fewest_modes(rays.amplitudes), delays=rays.delays)

    def _channels(self, chunk: Chunk, frequencies: np.ndarray, keep: slice) -> Channels:
        h = frequency_response(chunk.paths.coefficients[keep], chunk.paths.delays[keep], frequencies)
        gains = self._gains
        if (gains != 1).any():
            h *= np.sqrt(gains)[..., None, None]
        positions = {name: values[keep] for name, values in chunk.positions.items()}
        return Channels(h, chunk.gain[keep] * gains, positions=positions)

    @cached(32)
    def _without_rays(self, seed: int, first: int) -> Chunk:
        return self._draw_paths(seed, first, False)

    @cached(2)
    def _with_rays(self, seed: int, first: int) -> Chunk:
        return self._draw_paths(seed, first, True)

    @abstractmethod
    def _draw_paths(self, seed: int, first: int, with_rays: bool) -> Chunk:
        """The whole chunk that starts at drop `first`. Asking for the rays changes no path."""
