"""The link-level models of 3GPP TR 38.901. Each link is drawn on its own, with unit mean power and no path loss."""

from typing import Any, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.arrays import Correlation
from simlink.channels.base import DelaySpread, PerLink
from simlink.channels.multipath import Chunk, MultipathModel
from simlink.errors import ScenarioError
from simlink.model.scattering import Scattering
from simlink.phy.rays import PathRays, Paths
from simlink.phy.tr38901 import Panel, cdl, profile_table, tdl
from simlink.randomness import generator

_FIXED_SPREADS = {"A30": 30e-9, "B100": 100e-9, "C300": 300e-9}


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

    @property
    def echo_duration_s(self) -> float:
        unit = 1e-9 if self.profile in _FIXED_SPREADS else self.delay_spread
        return unit * max(profile_table(f"{self.model.upper()}-{self.profile}", self.spec_version)["delays"])

    def _azimuth(self) -> np.ndarray:
        """[receiver, transmitter], in radians."""
        if self.angles_deg is not None:
            return np.radians(self._per_link("angles_deg", -360, 360))
        spread = np.radians(self.sector_deg) * ((np.arange(self.users) + 0.5) / self.users - 0.5)
        return np.tile(spread[:, None], self.transmitters)

    def _links(self, paths: Paths) -> Chunk:
        """Arrange single links, drawn in the order [receiver, transmitter, drop]."""
        paths = paths.map(
            lambda part: np.moveaxis(part.reshape(*self.shape[:2], self._chunk_drops, *part.shape[3:]), 2, 0)
        )
        return Chunk(paths, np.ones(paths.delays.shape[:3]), {})


class Cdl(DelayLine):
    """3GPP TR 38.901 clustered delay line, with its clusters turned toward each user."""

    model: Literal["cdl"] = "cdl"
    """The channel model."""

    def _draw_paths(self, seed: int, first: int, with_rays: bool) -> Chunk:
        tx, rx = (
            Panel(self.tx_antennas, self.tx_rows, self.spacing),
            Panel(self.rx_antennas, self.rx_rows, self.spacing),
        )
        rng = generator(seed, first, "fading")
        links = [
            cdl(rng, self._chunk_drops, self.profile, self.delay_spread, azimuth, tx, rx, with_rays, self.spec_version)
            for azimuth in self._azimuth().ravel()
        ]
        return self._links(links[0].map(lambda *parts: np.concatenate(parts), *links[1:]))


class Tdl(DelayLine):
    """3GPP TR 38.901 tapped delay line."""

    model: Literal["tdl"] = "tdl"
    """The channel model."""
    profile: Literal["A", "B", "C", "D", "E", "A30", "B100", "C300"] = "C"  # type: ignore[assignment]
    """The standard's profile. D and E have a line of sight. A30, B100 and C300 (TS 38.104) fix the delay spread."""
    tx_correlation: Correlation = 0.0
    """Correlation between neighbouring transmit antennas, except for profiles D and E."""
    rx_correlation: Correlation = 0.0
    """Correlation between a user's neighbouring antennas, except for profiles D and E."""

    @model_validator(mode="before")
    @classmethod
    def _take_delay_spread(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or (fixed := _FIXED_SPREADS.get(str(keys.get("profile")))) is None:
            return keys
        if keys.get("delay_spread", fixed) != fixed:
            raise ScenarioError(
                f"profile {keys['profile']} has a fixed delay_spread of {fixed:g}; leave the key out, "
                f'or use profile = "{keys["profile"][0]}"'
            )
        return keys | {"delay_spread": fixed}

    @model_validator(mode="after")
    def _no_correlated_line_of_sight(self) -> Self:
        if self.profile in ("D", "E") and (self.tx_correlation or self.rx_correlation):
            raise ScenarioError(f'correlation would distort the line of sight of profile {self.profile}; use "cdl"')
        return self

    def _draw_paths(self, seed: int, first: int, with_rays: bool) -> Chunk:
        links = self._chunk_drops * self.users * self.transmitters
        rng = generator(seed, first, "fading")
        chunk = self._links(
            tdl(
                rng,
                links,
                self.profile,
                self.delay_spread,
                self.tx_antennas,
                self.rx_antennas,
                with_rays,
                self.spec_version,
            )
        )
        paths = chunk.paths.map_matrices(lambda h: self._correlated(h, self.rx_correlation, self.tx_correlation))
        return chunk._replace(paths=paths.times(self._steering(self._azimuth(), np.zeros(()))))

    def _scattering(self, rays: PathRays) -> Scattering:
        """Each antenna has its own phases, so the taps fade as the Kronecker model does."""
        table = profile_table(f"TDL-{self.profile}", self.spec_version)
        powers = 10 ** (np.array(table["powers"]) / 10)
        taps = powers[table["los"] :]
        amplitude = np.sqrt(self._gains * taps.sum() / powers.sum())[..., None, None]
        scale = np.broadcast_to(amplitude * self._steering(self._azimuth(), np.zeros(())), rays.sight.shape)
        return self._kronecker(scale, self.rx_correlation, self.tx_correlation)._replace(
            mean=rays.sight if table["los"] else None,
            path_powers=np.tile(taps / taps.sum(), (len(scale), 1)),
            delays=rays.delays,
        )
