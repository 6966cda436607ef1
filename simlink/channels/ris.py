"""A base station, a reconfigurable intelligent surface and users in an area, with the three links kept apart.

The defaults follow Appendix G of Soleymani, Jorswieck, Schober and Hanzo on fractional matrix programming. That
appendix gives neither coordinates nor a reference loss, so those are ours.
"""

from typing import Annotated, Literal, NamedTuple, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.arrays import ArrayModel, grid, response, squarest_rows
from simlink.channels.base import Count, Decibels, DelaySpread, Description
from simlink.channels.jakes import SINUSOIDS, jakes_rays
from simlink.channels.rician import KFactor
from simlink.errors import ScenarioError
from simlink.model.channels import Channels
from simlink.model.paths import frequency_response
from simlink.model.scattering import Scattering
from simlink.randomness import complex_normal, generator

Position = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=3, max_length=3)]
Exponent = Annotated[float, Field(ge=0, le=10)]

_TAPS = 12


class _Node(NamedTuple):
    """position: [..., 3]; facing: [...], the azimuth of broadside; layout: [element, 2] in wavelengths."""

    position: np.ndarray
    facing: np.ndarray
    layout: np.ndarray

    def toward(self, other: "_Node") -> np.ndarray:
        x, y, z = np.moveaxis(other.position - self.position, -1, 0)
        return response(self.layout, np.arctan2(y, x) - self.facing, np.arctan2(z, np.hypot(x, y)))


class Ris(ArrayModel):
    """A reflecting surface beside the users, with Rician links and path loss from 3-D positions."""

    model: Literal["ris"] = "ris"
    """The channel model."""
    surface_elements: int = Field(20, ge=1, le=4096)
    """Reflecting elements."""
    surface_rows: Count | None = None
    """Rows of the surface. Default: as nearly square as the count allows."""
    surface_spacing: float = Field(0.5, gt=0, le=100)
    """Distance between neighbouring elements, in wavelengths."""
    tx_position: Position = Field([0.0, 0.0, 25.0])
    """The base station's [x, y, height] in metres."""
    surface_position: Position = Field([307.0, 7.0, 5.0])
    """The surface's [x, y, height] in metres."""
    area_center: Position = Field([300.0, 0.0, 1.5])
    """The middle of the users' square, [x, y, height] in metres. Base station and surface face it."""
    area_side: float = Field(10.0, ge=0, le=1e6)
    """Side of that square in metres. Each drop places the users uniformly in it."""
    reference_loss_db: Decibels = 30.0
    """Path loss of each link at 1 m."""
    direct_exponent: Exponent = 3.75
    """Path loss exponent of the direct link."""
    surface_exponent: Exponent = 2.2
    """Path loss exponent of the links to and from the surface."""
    direct_k_factor: KFactor = 0.0
    """Rician factor of the direct link (linear); 0 is Rayleigh fading."""
    k_factor: KFactor = 3.0
    """Rician factor of the links to and from the surface (linear)."""
    blocked: bool = False
    """Remove the direct link."""
    delay_spread: DelaySpread = 0.0
    """RMS delay spread of each link's scattered part, in seconds; 0 is flat."""
    normalize: bool = False
    """Divide the channel by one constant, the direct path gain at `area_center`. The surface keeps its relative gain.
    """

    @model_validator(mode="after")
    def _possible(self) -> Self:
        if self.transmitters != 1:
            raise ScenarioError("ris has one base station, so transmitters must be 1")
        if self.surface_elements % (self.surface_rows or 1):
            raise ScenarioError(f"surface_rows does not divide surface_elements = {self.surface_elements}")
        return self

    @property
    def elements(self) -> int:
        return self.surface_elements

    @property
    def echo_duration_s(self) -> float:
        # A reflected signal passes two links, each with its own echoes.
        return 2 * float(_exponential_profile(self.delay_spread)[1][-1])

    @property
    def _ray_entries(self) -> int:
        rays = len(_exponential_profile(self.delay_spread)[0]) * SINUSOIDS + 1
        return rays * self.users * self.rx_antennas * max(self.tx_antennas, self.elements)

    @property
    def _surface_layout(self) -> np.ndarray:
        return self.surface_spacing * grid(self.elements, self.surface_rows or squarest_rows(self.elements))

    @property
    def _chunk_drops(self) -> int:
        # Independent of the surface, so that a sweep over its size keeps the users and their direct links.
        return max(64 // (self.users * self.rx_antennas + self.tx_antennas), 1)

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        return self._describe(seed, first, frequencies, keep, False, False).channels

    def _describe(
        self, seed: int, first: int, frequencies: np.ndarray, keep: slice, moving: bool, statistics: bool
    ) -> Description:
        station = self._fixed_node(self.tx_position, self._tx_layout)
        surface = self._fixed_node(self.surface_position, self._surface_layout)
        x, y, facing = generator(seed, first, "places").uniform(-0.5, 0.5, (3, self._chunk_drops, self.users))
        places = self.area_center + self.area_side * np.stack([x, y, np.zeros_like(x)], axis=-1)
        users = _Node(places, 2 * np.pi * facing, self._rx_layout)
        scale = 1.0
        if self.normalize:
            scale /= float(self._path_gain(np.subtract(self.area_center, self.tx_position), self.direct_exponent))

        def link(name: str, source: _Node, target: _Node, gain: np.ndarray, k_factor: float) -> tuple[np.ndarray, ...]:
            taps, sight = self._taps(generator(seed, first, name), source, target, k_factor)
            scale = np.sqrt(gain / (k_factor + 1))[..., None, None] * np.ones_like(sight)
            return (
                (taps * np.sqrt(gain)[..., None, None, None])[keep],
                (np.sqrt(k_factor) * sight * scale)[keep],
                scale[keep],
            )

        direct = scale * self._path_gain(places - station.position, self.direct_exponent) * (not self.blocked)
        incoming = self._path_gain(surface.position - station.position, self.surface_exponent)
        outgoing = scale * self._path_gain(places - surface.position, self.surface_exponent)
        links = {
            "h": [part[:, :, None] for part in link("direct", station, users, direct, self.direct_k_factor)],
            "to_surface": [part[:, 0] for part in link("to_surface", station, surface, incoming, self.k_factor)],
            "from_surface": [*link("from_surface", surface, users, outgoing, self.k_factor)],
        }
        channels = Channels(
            gain=direct[keep, :, None],
            positions={
                "transmitters": station.position[keep],
                "surface": surface.position[keep],
                "users": places[keep],
            },
            **{name: self._response(taps, frequencies) for name, (taps, _, _) in links.items()},  # type: ignore[arg-type]
        )
        scattering = {name: self._scattering(mean, scale) for name, (_, mean, scale) in links.items()}
        # Base station and surface stand still, and so does the link between them.
        drops, users_links = range(first + keep.start, first + keep.stop), ["from_surface"] + ["h"] * (not self.blocked)
        rays = {
            name: jakes_rays(seed, drops, f"motion of {name}", links[name][0], scattering[name])
            for name in users_links * moving
        }
        return Description(channels, rays, scattering if statistics else {})

    def _response(self, taps: np.ndarray, frequencies: np.ndarray) -> np.ndarray:
        if not self.delay_spread:
            return taps[:, None, ..., 0, :, :]
        return frequency_response(taps, _exponential_profile(self.delay_spread)[1], frequencies)

    def _scattering(self, mean: np.ndarray, scale: np.ndarray) -> Scattering:
        if not self.delay_spread:
            return Scattering(mean, scale)
        powers, delays = _exponential_profile(self.delay_spread)
        return Scattering(
            mean, scale, path_powers=np.tile(powers, (len(mean), 1)), delays=np.tile(delays, (*mean.shape[:-2], 1))
        )

    def _fixed_node(self, position: list[float], layout: np.ndarray) -> _Node:
        x, y, _ = np.subtract(self.area_center, position)
        return _Node(np.tile(position, (self._chunk_drops, 1, 1)), np.arctan2(y, x), layout)

    def _path_gain(self, offset: np.ndarray, exponent: float) -> np.ndarray:
        return 10 ** (-self.reference_loss_db / 10) * np.maximum(np.linalg.norm(offset, axis=-1), 1) ** -exponent

    def _taps(
        self, rng: np.random.Generator, source: _Node, target: _Node, k_factor: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unit-power Rician taps [drop, target, tap, its element, source element] and the bare line of sight."""
        sight = target.toward(source)[..., :, None] * source.toward(target)[..., None, :]
        sight *= np.exp(2j * np.pi * rng.random(sight.shape[:2]))[..., None, None]
        powers, _ = _exponential_profile(self.delay_spread)
        taps = complex_normal(rng, (*sight.shape[:2], len(powers), *sight.shape[2:])) * np.sqrt(powers)[:, None, None]
        taps[:, :, 0] += np.sqrt(k_factor) * sight
        return taps / np.sqrt(k_factor + 1), sight


def _exponential_profile(delay_spread: float) -> tuple[np.ndarray, np.ndarray]:
    """Tap powers that sum to one, and delays with exactly that RMS spread."""
    if not delay_spread:
        return np.ones(1), np.zeros(1)
    steps = np.arange(_TAPS)
    powers = np.exp(-steps / 2) / np.exp(-steps / 2).sum()
    return powers, steps * delay_spread / np.sqrt(powers @ steps**2 - (powers @ steps) ** 2)
