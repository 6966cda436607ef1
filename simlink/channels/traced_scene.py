"""The keys of the ray-traced model: its scene, and where transmitters, users and a surface stand."""

import math
from pathlib import Path
from typing import Annotated, Any, Literal, Self

import numpy as np
from pydantic import Field, field_validator, model_validator

from precoders.errors import suggestion
from simlink.channels.arrays import ArrayModel
from simlink.channels.base import Count, cached
from simlink.channels.ris import Position
from simlink.errors import ScenarioError
from simlink.model.scene_map import SceneMap
from simlink.phy import tracing
from simlink.phy.tracing import tracer
from simlink.phy.tracing.tracer import Scene

Angles = float | list[float]
Place = Annotated[list[Annotated[float, Field(ge=-1e6, le=1e6)]], Field(min_length=2, max_length=2)]

FREE_SPACE = "free_space"
TRIES = 20
_MAP_POINTS = 240
_FREE_SIDE = 200.0
_NEAREST = 0.01
"""In metres, between the two ends of a link."""


class SceneModel(ArrayModel):
    """The scene, and what stands in it."""

    scene: str
    """One of Sionna RT's scenes, such as "munich"; "free_space"; or a Mitsuba file that ends in .xml."""
    tx_positions: list[Position] = Field(min_length=1)
    """Each transmitter's [x, y, z] in the scene, in metres. They set `transmitters`."""
    tx_azimuth_deg: Angles | None = None
    """Where each transmit array faces, from the x axis toward the y axis. Default: the middle of the users."""
    tx_downtilt_deg: Angles = 0.0
    """How far each transmit array is tilted down."""
    tx_pattern: Literal["38.901", "omni"] = "omni"
    """The pattern of a transmit antenna. Users' antennas are omnidirectional."""
    user_positions: list[Position] | None = Field(None, min_length=1)
    """Each user's [x, y, z], the same in every drop. They set `users`. Default: dropped on open ground."""
    rx_azimuth_deg: Angles | None = None
    """Where each user's array faces. Default: along the x axis at given positions, and at random when dropped."""
    heading_deg: Angles | None = None
    """The azimuth along which each user moves under `[time]`. Default: random in each drop."""
    area_center: Place | None = None
    """The middle [x, y] of the square in which users are dropped. Default: that of the scene."""
    area_side: float | None = Field(None, gt=0, le=1e6)
    """The side of that square in metres. Default: it covers the scene, or 200 in free space."""
    user_height: float = Field(1.5, gt=0, le=1e4)
    """The height of dropped users above the ground, in metres."""
    min_distance: float = Field(5.0, ge=_NEAREST, le=1e6)
    """The least distance from a dropped user to a transmitter or the surface, in metres."""
    unreached: Literal["keep", "redraw"] = "keep"
    """A user whom no ray reaches is kept with a zero channel, or is dropped again elsewhere."""
    max_depth: int = Field(3, ge=0, le=10)
    """The largest number of reflections, refractions and diffractions per path."""
    refraction: bool = True
    """Let rays pass through walls, with their loss."""
    diffraction: bool = False
    """Let rays bend once around an edge."""
    rays: int = Field(100_000, ge=100, le=10_000_000)
    """Rays launched from each source to find the paths."""
    max_paths: int = Field(32, ge=1, le=1024)
    """The number of paths that are kept per link, strongest first."""
    echoes_s: float = Field(1e-6, gt=0, le=1e-4)
    """The delay that the cyclic prefix is checked against, in seconds. It removes no path."""
    surface_position: Position | None = None
    """The [x, y, z] of a reflecting surface's middle. Default: no surface."""
    surface_elements: int = Field(64, ge=1, le=4096)
    """Reflecting elements."""
    surface_rows: Count | None = None
    """Rows of the surface. Default: as nearly square as the count allows."""
    surface_spacing: float = Field(0.5, gt=0, le=100)
    """Distance between neighbouring elements, in wavelengths."""
    surface_azimuth_deg: float | None = None
    """Where the upright surface faces. Default: halfway between the transmitter and the middle of the users."""
    blocked: bool = False
    """With a surface: remove the direct link."""

    @model_validator(mode="before")
    @classmethod
    def _count_positions(cls, keys: Any) -> Any:
        if not isinstance(keys, dict):
            return keys
        for count, name in ("transmitters", "tx_positions"), ("users", "user_positions"):
            if isinstance(positions := keys.get(name), list) and positions:
                if not all(isinstance(each, list | tuple) for each in positions):
                    raise ScenarioError(f"{name} is a list of positions, such as [[0, 0, 25]] for one")
                if keys.get(count, len(positions)) != len(positions):
                    raise ScenarioError(f"{count} = {keys[count]}, but {name} has {len(positions)} positions")
                keys = keys | {count: len(positions)}
        return keys

    @field_validator("scene", mode="before")
    @classmethod
    def _path_as_text(cls, scene: object) -> object:
        return str(scene) if isinstance(scene, Path) else scene

    @model_validator(mode="after")
    def _possible(self) -> Self:
        for name in ("tx_azimuth_deg", "tx_downtilt_deg", "rx_azimuth_deg", "heading_deg"):
            self._angles(name)
        if self.surface_position is None and (self.blocked or self.surface_azimuth_deg is not None):
            raise ScenarioError("blocked and surface_azimuth_deg need a surface: give surface_position")
        if (
            self.surface_position is None
            and self.surface_elements != type(self).model_fields["surface_elements"].default
        ):
            raise ScenarioError("surface_elements needs a surface: give surface_position")
        if self.elements and self.transmitters != 1:
            raise ScenarioError("a surface needs exactly one transmitter")
        if self.surface_elements % (self.surface_rows or 1):
            raise ScenarioError(f"surface_rows does not divide surface_elements = {self.surface_elements}")
        if self.user_positions and (self.area_center or self.area_side or self.unreached == "redraw"):
            raise ScenarioError('area_center, area_side and unreached = "redraw" are for users without user_positions')
        links = [(user, source) for user in self.user_positions or () for source in self._sources]
        links += [(self.tx_positions[0], self._sources[0])] * bool(self.elements)
        if any(math.dist(*ends) < _NEAREST for ends in links):
            raise ScenarioError("a user or the surface stands at the position of a transmitter or the surface")
        return self

    @property
    def elements(self) -> int:
        return self.surface_elements if self.surface_position else 0

    @property
    def fading(self) -> bool:
        return self.user_positions is None

    @property
    def echo_duration_s(self) -> float:
        return self.echoes_s

    def scene_map(self) -> SceneMap:
        return self._map(self._scene)

    @cached(8)
    def _map(self, scene: Scene) -> SceneMap:
        middle, side = self._area
        users = (
            np.array(self.user_positions)[:, :2] if self.user_positions else middle + side * np.array([[-0.5], [0.5]])
        )
        shown = np.vstack([users, self._sources[:, :2]])
        corners = (shown.min(axis=0) + shown.max(axis=0)) / 2 + (1.1 * np.ptp(shown, axis=0).max() + 20) * np.array(
            [[-0.5], [0.5]]
        )
        x, y = (corners[0] + np.ptp(corners, axis=0) * (np.arange(_MAP_POINTS)[:, None] + 0.5) / _MAP_POINTS).T
        heights, _ = tracing.apart(tracer.survey, scene, np.stack(np.meshgrid(x, y), axis=-1).reshape(-1, 2))
        return SceneMap(heights.reshape(len(y), len(x)).round(1), corners)

    @property
    def _scene(self) -> Scene:
        known = tracing.bundled_scenes()
        if self.scene == FREE_SPACE:
            return Scene(None, 0, self.carrier_frequency)
        if not (path := known.get(self.scene, Path(self.scene))).is_file() or path.suffix != ".xml":
            hint = suggestion(self.scene, [FREE_SPACE, *known])
            raise ScenarioError(f'channel.scene: "{self.scene}" is neither an .xml file nor a bundled scene {hint}')
        return Scene(str(path.absolute()), path.stat().st_mtime_ns, self.carrier_frequency)

    @property
    def _sources(self) -> np.ndarray:
        """[node, 3]: the surface if there is one, and the transmitters."""
        return np.array([*[self.surface_position] * bool(self.elements), *self.tx_positions], float)

    @property
    def _area(self) -> tuple[np.ndarray, float]:
        """The middle [2] of the users, and the side of the square in which they are dropped."""
        if self.user_positions:
            return np.mean(self.user_positions, axis=0)[:2], 0.0
        box = tracing.apart(tracer.bounds, self._scene)
        middle = np.array(self.area_center or (np.zeros(2) if box is None else box.mean(axis=0)[:2]), float)
        return middle, self.area_side or (_FREE_SIDE if box is None else 2 * np.abs(box[:, :2] - middle).max())

    def _angles(self, name: str) -> np.ndarray | None:
        """In radians, for each transmitter or user."""
        value, count = getattr(self, name), self.transmitters if name.startswith("tx") else self.users
        if np.shape(value) not in ((), (count,)):
            raise ScenarioError(f"{name} must be one number, or a list of {count}")
        return None if value is None else np.radians(np.broadcast_to(value, count))

    def _on_open_ground(self, rng: np.random.Generator, count: int) -> np.ndarray:
        """[count, 3]: uniform over the part of the area that has nothing above its ground."""
        (middle, side), found = self._area, np.zeros((0, 3))
        for _ in range(TRIES):
            places = middle + side * rng.uniform(-0.5, 0.5, (32 * count, 2))
            heights, free = tracing.apart(tracer.survey, self._scene, places)
            users = np.column_stack([places, heights + self.user_height])[free]
            distance = np.linalg.norm(users[:, None] - self._sources, axis=-1).min(axis=1)
            if len(found := np.vstack([found, users[distance >= self.min_distance]])) >= count:
                return found[:count]
        raise ScenarioError(
            "channel: the area has next to no open ground; change area_center, area_side or min_distance, "
            "or give user_positions, as an indoor scene needs"
        )
