"""What the TR 38.901 models share: Sionna draws a chunk's paths once, and they are summed at any frequencies."""

from abc import abstractmethod
from functools import lru_cache
from typing import NamedTuple, Self

import numpy as np
from pydantic import model_validator

from simlink.channels.arrays import ArrayModel
from simlink.channels.awgn import GainModel
from simlink.errors import ScenarioError
from simlink.model.channels import Channels
from simlink.phy.tr38901 import Paths

# Sionna holds about 500 rays for each pair of antennas, several times over.
MAX_LINKS = 2**10
MAX_ANTENNA_PAIRS = 2**15
_CHUNK_ANTENNA_PAIRS = 2**12
_CHUNK_DROPS = 128


class Chunk(NamedTuple):
    """A chunk's paths before `gains_db`, with `gain` and `positions` as in `Channels`."""

    paths: Paths
    gain: np.ndarray
    positions: dict[str, np.ndarray]


class MultipathModel(ArrayModel, GainModel):
    """A frequency-selective model made by Sionna."""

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
    def _chunk_drops(self) -> int:
        pairs = self.users * self.transmitters * max(self.rx_antennas * self.tx_antennas, 4)
        return min(max(_CHUNK_ANTENNA_PAIRS // pairs, 1), _CHUNK_DROPS)

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        paths, gain, positions = _cached_chunk(type(self), self.model_dump_json(), seed, first)
        h = frequency_response(paths.coefficients[keep], paths.delays[keep], frequencies)
        return Channels(
            h * np.sqrt(self._gains)[..., None, None],
            gain[keep] * self._gains,
            positions={name: values[keep] for name, values in positions.items()},
        )

    @abstractmethod
    def _draw_paths(self, seed: int, first: int) -> Chunk:
        """The whole chunk that starts at drop `first`."""


@lru_cache(maxsize=32)
def _cached_chunk(kind: type[MultipathModel], settings: str, seed: int, first: int) -> Chunk:
    return kind.model_validate_json(settings)._draw_paths(seed, first)


def frequency_response(coefficients: np.ndarray, delays: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
    """Paths [drop, ..., path, rx, tx] with delays [..., path], summed to [drop, subcarrier, ..., rx, tx]."""
    phases = np.exp(-2j * np.pi * frequencies[:, None] * delays[..., None, :])
    # A matrix product may round differently from one batch size to the next; this sum does not.
    h = sum(phases[..., path, None, None] * coefficients[..., path, None, :, :] for path in range(delays.shape[-1]))
    return np.ascontiguousarray(np.moveaxis(np.asarray(h), -3, 1))
