"""Uniform linear and planar antenna arrays.

An array stands upright and faces azimuth 0. Its elements are numbered row by row from below.
A row of `h` toward a far point is the response itself, so element n of a half-wavelength linear array has
`exp(+j pi n sin(azimuth))`.
"""

from functools import lru_cache
from typing import Annotated, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.base import ChunkedModel, Count
from simlink.errors import ScenarioError
from simlink.model.scattering import Scattering

Correlation = Annotated[float, Field(ge=0, le=1)]


class ArrayModel(ChunkedModel):
    """A model that knows the layout of the antennas at both ends."""

    tx_rows: Count = 1
    """Rows of the transmit array: 1 is a horizontal line, more make it planar."""
    rx_rows: Count = 1
    """Rows of each user's array."""
    spacing: float = Field(0.5, gt=0, le=100)
    """Distance between neighbouring antennas, in wavelengths."""

    @model_validator(mode="after")
    def _full_rows(self) -> Self:
        for end, antennas, rows in ("tx", self.tx_antennas, self.tx_rows), ("rx", self.rx_antennas, self.rx_rows):
            if antennas % rows:
                raise ScenarioError(f"{end}_rows = {rows} does not divide {end}_antennas = {antennas}")
        return self

    @property
    def _tx_layout(self) -> np.ndarray:
        return self.spacing * grid(self.tx_antennas, self.tx_rows)

    @property
    def _rx_layout(self) -> np.ndarray:
        return self.spacing * grid(self.rx_antennas, self.rx_rows)

    def _steering(self, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
        """The line of sight [..., rx, tx] between parallel arrays, at angles [...] in radians."""
        arrival = response(self._rx_layout, azimuth, elevation).conj()
        return arrival[..., :, None] * response(self._tx_layout, azimuth, elevation)[..., None, :]

    def _correlated(self, h: np.ndarray, rx_correlation: float, tx_correlation: float) -> np.ndarray:
        """Give independent entries [..., rx, tx] the correlation `rho^d` between antennas `d` spacings apart."""
        if rx_correlation:
            h = _correlation_root(self.rx_antennas, self.rx_rows, rx_correlation) @ h
        if tx_correlation:
            h = h @ _correlation_root(self.tx_antennas, self.tx_rows, tx_correlation)
        return h

    def _kronecker(self, scale: np.ndarray, rx_correlation: float, tx_correlation: float) -> Scattering:
        """The statistics of `_correlated` entries times `scale` [drop, ..., rx, tx]."""

        def root(antennas: int, rows: int, correlation: float) -> np.ndarray | None:
            if not correlation or antennas == 1:
                return None
            return np.broadcast_to(_correlation_root(antennas, rows, correlation), (len(scale), antennas, antennas))

        return Scattering(
            scale=scale,
            row_root=root(self.rx_antennas, self.rx_rows, rx_correlation),
            column_root=root(self.tx_antennas, self.tx_rows, tx_correlation),
        )


def grid(elements: int, rows: int) -> np.ndarray:
    """Each element's (column, row): [element, 2]."""
    row, column = np.divmod(np.arange(elements), elements // rows)
    return np.stack([column, row], axis=1)


def squarest_rows(elements: int) -> int:
    """The rows that make an array as nearly square as its count allows."""
    return max(rows for rows in range(1, int(np.sqrt(elements)) + 1) if elements % rows == 0)


def response(layout: np.ndarray, azimuth: np.ndarray, elevation: np.ndarray) -> np.ndarray:
    """The phases [..., element] toward angles [...] in radians, for a `layout` [element, 2] in wavelengths."""
    across, up = np.sin(azimuth) * np.cos(elevation), np.sin(elevation)
    return np.exp(2j * np.pi * (across[..., None] * layout[:, 0] + up[..., None] * layout[:, 1]))


@lru_cache(maxsize=8)
def _correlation_root(antennas: int, rows: int, correlation: float) -> np.ndarray:
    places = grid(antennas, rows)
    values, vectors = np.linalg.eigh(correlation ** np.linalg.norm(places[:, None] - places, axis=-1))
    return vectors * np.sqrt(values.clip(0)) @ vectors.T
