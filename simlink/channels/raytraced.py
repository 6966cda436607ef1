"""Channels traced through a 3-D scene by Sionna RT, with their physical path loss."""

from functools import partial
from typing import Literal, NamedTuple

import numpy as np

from simlink.channels.arrays import grid, squarest_rows
from simlink.channels.base import Description, cached
from simlink.channels.traced_links import Link, array_response, axes_of, element_gain
from simlink.channels.traced_scene import TRIES, SceneModel
from simlink.errors import ScenarioError
from simlink.model.channels import Channels
from simlink.phy import tracing
from simlink.phy.tracing import tracer
from simlink.phy.tracing.tracer import Effects, Scene, Source, Traced
from simlink.randomness import generator

_CHUNK_USERS = 16


class _Drops(NamedTuple):
    """users: [drop, user, 3]. links: by their names in `Channels`, with delays from the moment of sending."""

    users: np.ndarray
    links: dict[str, Link]


class Raytraced(SceneModel):
    """Paths traced through a 3-D scene, with physical path loss. It needs Sionna RT."""

    model: Literal["raytraced"] = "raytraced"
    """The channel model."""

    @property
    def states_statistics(self) -> bool:
        """Users at given positions have the same phases in every drop, although the statistics make them random."""
        return self.fading

    @property
    def _ray_entries(self) -> int:
        columns = max(self.transmitters * self.tx_antennas, self.elements)
        return (self.max_paths + 1) * max(self.users * self.rx_antennas * columns, self.elements * self.tx_antennas)

    @property
    def _chunk_drops(self) -> int:
        return max(_CHUNK_USERS // self.users, 1)

    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        return self._describe(seed, first, frequencies, keep, False, False).channels

    def _describe(
        self, seed: int, first: int, frequencies: np.ndarray, keep: slice, moving: bool, statistics: bool
    ) -> Description:
        users, links = self._traced(self._scene, *((seed, first) if self.fading else (0, 0)))
        drops = np.arange(self._chunk_drops)[keep] % len(users)
        links = _timed({name: Link(*(part[drops] for part in link)) for name, link in links.items()})
        places = {"transmitters": self._sources[-self.transmitters :]} | (
            {"surface": self._sources[:1]} if self.elements else {}
        )
        channels = Channels(
            gain=links["h"].gain,
            positions={name: np.tile(each, (len(drops), 1, 1)) for name, each in places.items()}
            | {"users": users[drops]},
            **{name: link.response(frequencies) for name, link in links.items()},  # type: ignore[arg-type]
        )
        azimuths, given = (
            generator(seed, first, "headings").uniform(0, 2 * np.pi, (self._chunk_drops, self.users)),
            self._angles("heading_deg"),
        )
        ahead = axes_of(azimuths[keep] if given is None else given + 0 * azimuths[keep])[..., 0, :]
        headings = {"h": ahead[:, :, None], "from_surface": ahead}
        return Description(
            channels,
            {name: link.rays(headings[name]) for name, link in links.items() if moving and name in headings},
            {name: link.scattering() for name, link in links.items() if statistics},
        )

    @cached(4)
    def _traced(self, scene: Scene, seed: int, first: int) -> _Drops:
        """A whole chunk, or one drop if the users' positions are given."""
        rng, given = generator(seed, first, "places"), self._angles("rx_azimuth_deg")
        shape = self._chunk_drops if self.fading else 1, self.users
        facing = rng.uniform(0, 2 * np.pi, shape) * self.fading
        facing = (facing if given is None else given + 0 * facing).ravel()
        users = np.array(self.user_positions, float) if self.user_positions else self._on_open_ground(rng, facing.size)
        links = self._to_users(users, facing)
        inward = self._to_surface() if self.elements else None
        for attempt in range(TRIES + 1 if self.unreached == "redraw" else 0):
            lost = ~links["h"].gain.any(axis=1)
            if inward is not None and inward.gain.any():
                lost &= links["from_surface"].gain == 0
            if not lost.any():
                break
            if attempt == TRIES:
                raise ScenarioError(
                    f"channel: no ray reaches a user in {TRIES} tries; move the area, or raise max_depth"
                )
            users[lost] = self._on_open_ground(rng, int(lost.sum()))
            for name, link in self._to_users(users[lost], facing[lost]).items():
                for whole, part in zip(links[name], link, strict=True):
                    whole[lost] = part
        links = {name: Link(*(part.reshape(*shape, *part.shape[1:]) for part in link)) for name, link in links.items()}
        if inward is not None:
            links["to_surface"] = Link(*(np.broadcast_to(part, (shape[0], *part.shape[1:])) for part in inward))
        return _Drops(users.reshape(*shape, 3), links)

    def _paths(self, source: Source, targets: np.ndarray) -> tuple[Traced, np.ndarray]:
        """With the distances [target]."""
        effects = Effects(self.rays, self.max_paths, self.max_depth, self.refraction, self.diffraction)
        paths = tracing.apart(tracer.trace, self._scene, effects, source, targets)
        return paths, np.linalg.norm(targets - source.position, axis=-1)

    def _from_site(self, site: int, targets: np.ndarray) -> tuple[Traced, np.ndarray, np.ndarray]:
        """`_paths`, and the transmit array's response."""
        position, azimuths, downtilts = (
            np.array(self.tx_positions[site]),
            self._angles("tx_azimuth_deg"),
            self._angles("tx_downtilt_deg"),
        )
        assert downtilts is not None
        orientation = _azimuth(self._area[0] - position[:2]) if azimuths is None else azimuths[site], downtilts[site]
        pattern = "iso" if self.tx_pattern == "omni" else "tr38901"
        paths, distance = self._paths(Source(position, orientation, pattern), targets)
        return paths, distance, array_response(self._tx_layout, axes_of(*orientation), paths.departures)

    def _to_users(self, users: np.ndarray, facing: np.ndarray) -> dict[str, Link]:
        """The links to users [n, 3] whose arrays face azimuths [n]."""
        receiving, direct = partial(array_response, self._rx_layout, axes_of(facing)), []
        for site in range(self.transmitters):
            paths, distance, sending = self._from_site(site, users)
            if self.blocked:
                paths = paths._replace(amplitudes=0 * paths.amplitudes, delays=paths.delays + np.inf)
            direct.append(Link.of(paths, distance, receiving(paths.arrivals), sending))
        links = {"h": Link(*(np.stack(parts, axis=1) for parts in zip(*direct, strict=True)))}
        if self.elements:
            paths, distance = self._paths(Source(self._sources[0]), users)
            links["from_surface"] = Link.of(
                paths, distance, receiving(paths.arrivals), self._reflecting(paths.departures)
            )
        return links

    def _to_surface(self) -> Link:
        paths, distance, sending = self._from_site(0, self._sources[:1])
        return Link.of(paths, distance, self._reflecting(paths.arrivals), sending)

    def _reflecting(self, directions: np.ndarray) -> np.ndarray:
        """The surface's response [..., path, element]."""
        surface, station = self._sources[:, :2]
        halfway = sum(np.exp(1j * _azimuth(end - surface)) for end in (station, self._area[0]))
        axes = axes_of(np.angle(halfway) if self.surface_azimuth_deg is None else np.radians(self.surface_azimuth_deg))
        layout = self.surface_spacing * grid(self.elements, self.surface_rows or squarest_rows(self.elements))
        return array_response(layout, axes, directions) * element_gain(self.surface_spacing, axes, directions)


def _azimuth(offset: np.ndarray) -> float:
    return float(np.arctan2(offset[1], offset[0]))


def _timed(links: dict[str, Link]) -> dict[str, Link]:
    """Delays count from the first path between a transmitter and a user, be it direct or over the surface."""
    first = links["h"].delays[..., 0]
    if "to_surface" not in links:
        return {"h": links["h"].timed_from(first)}
    inward, outward = links["to_surface"].delays[:, 0], links["from_surface"].delays[..., 0]
    direct, over = first[..., 0], inward[:, None] + outward
    lag = np.subtract(over, direct, np.zeros(over.shape), where=np.isfinite(over) & np.isfinite(direct))
    return {
        "h": links["h"].timed_from(first + lag.clip(max=0)[..., None]),
        "to_surface": links["to_surface"].timed_from(inward),
        "from_surface": links["from_surface"].timed_from(outward - lag.clip(min=0)),
    }
