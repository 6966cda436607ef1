"""The system-level models of 3GPP TR 38.901: users dropped in the sectors of sites on a hexagonal grid."""

from functools import partial
from typing import Annotated, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.large_scale import Deployment, median_delay_spread
from simlink.channels.multipath import Chunk, MultipathModel
from simlink.errors import ScenarioError
from simlink.phy.rays import Paths
from simlink.phy.tr38901 import Cells, Panel, system_level
from simlink.randomness import generator

Probability = Annotated[float, Field(ge=0, le=1)]
SiteDistance = Annotated[float, Field(gt=0, le=10_000)]


class SystemLevelModel(MultipathModel):
    """What the models with positions and path loss share. Transmitter `k % transmitters` is user k's own."""

    _HIGHEST_CARRIER: ClassVar[float] = 100e9

    carrier_frequency: float = 3.5e9
    """In Hz. It sets the path loss and the spreads, and turns a speed into a Doppler shift."""
    normalize: bool = False
    """Divide each user's links by its own transmitter's wideband gain, so that `snr_db` is the mean received SNR."""

    @model_validator(mode="after")
    def _carrier_within_the_standard(self) -> Self:
        if not 0.5e9 <= self.carrier_frequency <= self._HIGHEST_CARRIER:
            raise ScenarioError(
                f"carrier_frequency is in Hz and must lie between 0.5e9 and {self._HIGHEST_CARRIER / 1e9:g}e9"
            )
        return self

    def _placed(self, paths: Paths, sites: np.ndarray, users: np.ndarray) -> Chunk:
        """sites: [transmitter, 3]. users: [drop, user, 3]."""
        gain = (np.abs(paths.coefficients) ** 2).sum(axis=3).mean(axis=(3, 4))
        if self.normalize:
            user = np.arange(self.users)
            own = gain[:, user, user % self.transmitters, None]
            gain = gain / own
            paths = paths.times(1 / np.sqrt(own)[..., None, None])
        return Chunk(paths, gain, {"transmitters": np.tile(sites, (len(users), 1, 1)), "users": users})


class Cellular(SystemLevelModel):
    """What UMi, UMa and RMa share."""

    _HEIGHT: ClassVar[float]

    site_distance: SiteDistance
    min_distance: float
    indoor_probability: Probability
    indoor_loss: Literal["low", "high"] = "low"
    """The building penetration model. RMa has only the low one."""
    line_of_sight: bool | None = None
    """Force every link, or its outdoor part, into or out of the line of sight. Default: random, by distance."""
    tx_pattern: Literal["38.901", "omni"] = "38.901"
    """The pattern of a transmit antenna. Users' antennas are omnidirectional."""

    @model_validator(mode="after")
    def _within_the_standard(self) -> Self:
        if not 10 <= self.min_distance < self.site_distance / 2:
            raise ScenarioError("min_distance must be at least 10 m and less than half of site_distance")
        if self.model == "rma" and self.indoor_loss != "low":
            raise ScenarioError('rma has only indoor_loss = "low"')
        return self

    @property
    def echo_duration_s(self) -> float:
        """Delays have no upper limit here: this holds 99% of the scattered power of a median link."""
        sights = (True, False) if self.line_of_sight is None else (self.line_of_sight,)
        states = ["O2I"] * (self.indoor_probability > 0)
        states += ["LoS" if sight else "NLoS" for sight in sights] * (self.indoor_probability < 1)
        return np.log(100) * max(
            median_delay_spread(self.model, state, self.carrier_frequency, self.spec_version) for state in states
        )

    @property
    def _car_probability(self) -> float:
        return 0.0

    def _draw_paths(self, seed: int, first: int, with_rays: bool) -> Chunk:
        places = self.site_distance * _hexagonal_grid(self.transmitters)
        sites = np.stack([places.real, places.imag, np.full(len(places), self._HEIGHT)], axis=1)
        cells = Cells(
            self.model,
            self.users,
            sites,
            self.site_distance,
            self.min_distance,
            self.indoor_probability,
            self.line_of_sight,
            self.spec_version,
        )
        tx = Panel(self.tx_antennas, self.tx_rows, self.spacing, self.tx_pattern)
        rx = Panel(self.rx_antennas, self.rx_rows, self.spacing)
        rng = generator(seed, first, "fading")
        deployment = Deployment(
            self.model,
            sites,
            self.carrier_frequency,
            self.indoor_loss,
            self._car_probability,
            self.line_of_sight,
            self.spec_version,
        )
        settle = partial(deployment.settle, generator(seed, first, "large scale"))
        paths, users = system_level(rng, self._chunk_drops, cells, self.carrier_frequency, tx, rx, settle, with_rays)
        return self._placed(paths, sites, users)


class Umi(Cellular):
    """3GPP TR 38.901 urban micro (street canyon), with path loss and shadowing."""

    _HEIGHT = 10.0

    model: Literal["umi"] = "umi"
    """The channel model."""
    site_distance: SiteDistance = 200.0
    """Distance between sites in metres. A cell reaches about half as far."""
    min_distance: float = 10.0
    """Least ground distance from a site to a user, in metres."""
    indoor_probability: Probability = 0.8
    """The chance that a user is indoors."""


class Uma(Cellular):
    """3GPP TR 38.901 urban macro, with path loss and shadowing."""

    _HEIGHT = 25.0

    model: Literal["uma"] = "uma"
    """The channel model."""
    site_distance: SiteDistance = 500.0
    """Distance between sites in metres. A cell reaches about half as far."""
    min_distance: float = 35.0
    """Least ground distance from a site to a user, in metres."""
    indoor_probability: Probability = 0.8
    """The chance that a user is indoors."""


class Rma(Cellular):
    """3GPP TR 38.901 rural macro, with path loss and shadowing."""

    _HEIGHT = 35.0
    _HIGHEST_CARRIER = 30e9

    model: Literal["rma"] = "rma"
    """The channel model."""
    site_distance: SiteDistance = 5000.0
    """Distance between sites in metres. A cell reaches about half as far."""
    min_distance: float = 35.0
    """Least ground distance from a site to a user, in metres."""
    indoor_probability: Probability = 0.5
    """The chance that a user is indoors."""
    car_probability: Probability = 1.0
    """The chance that a user who is not indoors sits in a car, which costs 9 dB on average."""

    @property
    def _car_probability(self) -> float:
        return self.car_probability


def _hexagonal_grid(count: int) -> np.ndarray:
    """The points x + jy nearest the origin, ring by ring, with neighbours at 30 degrees as Sionna's cells have."""
    reach = int(np.sqrt(count)) + 1
    steps = np.arange(-reach, reach + 1)
    points = (steps[:, None] * np.exp(1j * np.pi / 6) + steps * 1j).ravel()
    return points[np.lexsort((np.angle(points) % (2 * np.pi), np.abs(points).round(6)))[:count]]
