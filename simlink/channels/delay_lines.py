"""The link-level models of 3GPP TR 38.901. Each link is drawn on its own, with unit mean power and no path loss."""

from typing import Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.arrays import Correlation
from simlink.channels.base import DelaySpread, PerLink
from simlink.channels.multipath import Chunk, MultipathModel
from simlink.errors import ScenarioError
from simlink.phy.tr38901 import Panel, Paths, cdl, tdl
from simlink.randomness import generator


class DelayLine(MultipathModel):
    """What CDL and TDL share."""

    profile: Literal["A", "B", "C", "D", "E"] = "C"
    """The standard's profile. D and E have a line of sight."""
    delay_spread: DelaySpread = 100e-9
    """RMS delay spread in seconds."""
    angles_deg: PerLink | None = None
    """Azimuth of each user from broadside, given like `gains_db`. Default: evenly spread over `sector_deg`."""
    sector_deg: float = Field(120.0, ge=0, le=360)
    """Without `angles_deg`, each user stands in the middle of an equal share of a sector this wide."""

    @model_validator(mode="after")
    def _angles_fit(self) -> Self:
        self._azimuth()
        return self

    def _azimuth(self) -> np.ndarray:
        """[receiver, transmitter], in radians."""
        if self.angles_deg is not None:
            return np.radians(self._per_link("angles_deg", -360, 360))
        spread = np.radians(self.sector_deg) * ((np.arange(self.users) + 0.5) / self.users - 0.5)
        return np.tile(spread[:, None], self.transmitters)

    def _links(self, paths: Paths) -> Chunk:
        """Arrange single links, drawn in the order [receiver, transmitter, drop]."""
        coefficients, delays = (
            np.moveaxis(part.reshape(*self.shape[:2], self._chunk_drops, *part.shape[3:]), 2, 0) for part in paths
        )
        return Chunk(Paths(coefficients, delays), np.ones(delays.shape[:3]), {})


class Cdl(DelayLine):
    """3GPP TR 38.901 clustered delay line, with its clusters turned toward each user."""

    model: Literal["cdl"] = "cdl"
    """The channel model."""

    def _draw_paths(self, seed: int, first: int) -> Chunk:
        tx, rx = (
            Panel(self.tx_antennas, self.tx_rows, self.spacing),
            Panel(self.rx_antennas, self.rx_rows, self.spacing),
        )
        rng = generator(seed, first, "fading")
        links = [
            cdl(rng, self._chunk_drops, self.profile, self.delay_spread, azimuth, tx, rx)
            for azimuth in self._azimuth().ravel()
        ]
        return self._links(Paths(*map(np.concatenate, zip(*links, strict=True))))


class Tdl(DelayLine):
    """3GPP TR 38.901 tapped delay line."""

    model: Literal["tdl"] = "tdl"
    """The channel model."""
    tx_correlation: Correlation = 0.0
    """Correlation between neighbouring transmit antennas, for profiles A to C."""
    rx_correlation: Correlation = 0.0
    """Correlation between a user's neighbouring antennas, for profiles A to C."""

    @model_validator(mode="after")
    def _no_correlated_line_of_sight(self) -> Self:
        if self.profile in "DE" and (self.tx_correlation or self.rx_correlation):
            raise ScenarioError(f'correlation would distort the line of sight of profile {self.profile}; use "cdl"')
        return self

    def _draw_paths(self, seed: int, first: int) -> Chunk:
        links = self._chunk_drops * self.users * self.transmitters
        rng = generator(seed, first, "fading")
        chunk = self._links(tdl(rng, links, self.profile, self.delay_spread, self.tx_antennas, self.rx_antennas))
        taps = self._correlated(chunk.paths.coefficients, self.rx_correlation, self.tx_correlation)
        steered = taps * self._steering(self._azimuth(), np.zeros(()))[:, :, None]
        return chunk._replace(paths=Paths(steered, chunk.paths.delays))
