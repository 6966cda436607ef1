"""Users' heights, line of sight, path loss and penetration loss of 3GPP TR 38.901, sections 7.2 and 7.4.

Distances and heights are in metres, `ghz` is the carrier frequency, and losses are in dB.
"""

from typing import NamedTuple

import numpy as np

from simlink.channels.base import SPEED_OF_LIGHT
from simlink.phy.tr38901 import SpecVersion, Users, profile_table

_STREET_WIDTH = 20.0
_BUILDING_HEIGHT = 5.0
_DEEPEST = {"umi": 25.0, "uma": 25.0, "rma": 10.0}
_WALL_DEVIATION = {"low": 4.4, "high": 6.5}
_CAR_LOSS, _CAR_DEVIATION = 9.0, 5.0
_TABLES = {"umi": ("UMi", 2.0), "uma": ("UMa", 6.0), "rma": ("RMa", 0.0)}
"""Each scenario's name in Sionna's tables, and the least frequency in GHz that its spreads are computed for."""


class Deployment(NamedTuple):
    """sites: [transmitter, 3]. carrier: in Hz. line_of_sight: forced, or None for random."""

    scenario: str
    sites: np.ndarray
    carrier: float
    indoor_loss: str
    car_probability: float
    line_of_sight: bool | None
    version: SpecVersion = "16.1"

    def settle(self, rng: np.random.Generator, places: np.ndarray, indoor: np.ndarray) -> Users:
        """Put users at `places` [drop, user, 3] on their floors or in their cars, by `indoor` [drop, user].

        A user's depth in its building and the loss of its wall or car are the same toward every site.
        """
        floor = rng.integers(rng.integers(4, 9, indoor.shape))  # Table 7.2-1: any floor of a building of 4 to 8.
        height = (1.5 + 3 * floor * indoor * (self.scenario != "rma"))[..., None]
        depth = _DEEPEST[self.scenario] * rng.random((2, *indoor.shape)).min(axis=0) * indoor
        wall = wall_loss(self.indoor_loss, self.carrier / 1e9, self.version)
        building = rng.normal(wall, _WALL_DEVIATION[self.indoor_loss], indoor.shape) + 0.5 * depth
        car = rng.normal(_CAR_LOSS, _CAR_DEVIATION, indoor.shape) * (rng.random(indoor.shape) < self.car_probability)
        penetration = np.where(indoor, building, car)[..., None]

        ground = np.linalg.norm(places[:, :, None, :2] - self.sites[:, :2], axis=-1)
        chance = sight_probability(self.scenario, ground - depth[..., None], height)
        indoor_sight = indoor[..., None] & (
            rng.random(ground.shape) < chance if self.line_of_sight is None else self.line_of_sight
        )
        indoor_sight = np.broadcast_to(indoor_sight, ground.shape)
        environment = _environment_height(rng, ground, height) if self.scenario == "uma" else np.ones(())

        def loss_db(outdoor_sight: np.ndarray) -> np.ndarray:
            ends = ground, self.sites[:, 2], height, self.carrier / 1e9
            clear, blocked = (
                _rural_loss(*ends) if self.scenario == "rma" else _urban_loss(self.scenario, *ends, environment)
            )
            return np.where(outdoor_sight | indoor_sight, clear, np.maximum(clear, blocked)) + penetration

        return Users(np.concatenate([places[..., :2], height], axis=-1), indoor_sight, loss_db)


def sight_probability(scenario: str, outdoor_distance: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Table 7.4.2-1."""
    if scenario == "rma":
        return np.exp(-np.maximum(outdoor_distance - 10, 0) / 1000)
    distance = np.maximum(outdoor_distance, 18)
    chance = 18 / distance + np.exp(-distance / (36 if scenario == "umi" else 63)) * (1 - 18 / distance)
    return chance if scenario == "umi" else chance * (1 + _high_floor_factor(distance, height))


def wall_loss(kind: str, ghz: float, version: SpecVersion = "16.1") -> float:
    """The mean loss through the outer wall, by tables 7.4.3-1 and 7.4.3-2."""
    coated = 23 + 0.3 * ghz if version == "16.1" else 25.4 + 0.11 * ghz
    glass_share, glass = (0.3, 2 + 0.2 * ghz) if kind == "low" else (0.7, coated)
    return 5 - 10 * np.log10(glass_share * 10 ** (-glass / 10) + (1 - glass_share) * 10 ** (-(5 + 4 * ghz) / 10))


def median_delay_spread(scenario: str, state: str, carrier: float, version: SpecVersion = "16.1") -> float:
    """In s, by table 7.5-6, for the state "LoS", "NLoS" or "O2I"."""
    name, lowest = _TABLES[scenario]
    table = profile_table(f"{name}_{state}", version)
    return 10 ** (table["muDSa"] * np.log10(table["muDSb"] + max(carrier / 1e9, lowest)) + table["muDSc"])


def _high_floor_factor(distance: np.ndarray, height: np.ndarray) -> np.ndarray:
    """UMa's C(d, h), which is zero up to a height of 13 m."""
    return (np.maximum(height - 13, 0) / 10) ** 1.5 * 1.25 * (distance / 100) ** 3 * np.exp(-distance / 150)


def _environment_height(rng: np.random.Generator, ground: np.ndarray, height: np.ndarray) -> np.ndarray:
    """Note 1 of table 7.4.1-1: 1 m, or for a high user in UMa one of 12, 15, ... up to 1.5 m below that user."""
    street = rng.random(ground.shape) * (1 + _high_floor_factor(ground, height) * (ground > 18)) < 1
    return np.where(street, 1, 12 + 3 * np.floor(rng.random(ground.shape) * (height - 10.5) / 3))


def _urban_loss(
    scenario: str, ground: np.ndarray, site: np.ndarray, user: np.ndarray, ghz: float, environment: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Table 7.4.1-1, with and without a line of sight. `site` and `user` are heights."""
    distance, frequency = np.log10(np.hypot(ground, site - user)), np.log10(ghz)
    knee = 4 * (site - environment) * (user - environment) * ghz * 1e9 / SPEED_OF_LIGHT
    offset, slope = (32.4, 21) if scenario == "umi" else (28, 22)
    far = 40 * distance - (40 - slope) / 2 * np.log10(knee**2 + (site - user) ** 2)
    clear = offset + 20 * frequency + np.where(ground < knee, slope * distance, far)
    if scenario == "umi":
        return clear, 22.4 + 35.3 * distance + 21.3 * frequency - 0.3 * (user - 1.5)
    return clear, 13.54 + 39.08 * distance + 20 * frequency - 0.6 * (user - 1.5)


def _rural_loss(ground: np.ndarray, site: np.ndarray, user: np.ndarray, ghz: float) -> tuple[np.ndarray, np.ndarray]:
    distance, knee = np.hypot(ground, site - user), 2 * np.pi * site * user * ghz * 1e9 / SPEED_OF_LIGHT
    near = np.where(ground < knee, distance, knee)
    clear = (
        20 * np.log10(40 * np.pi * near * ghz / 3)
        + 0.03 * _BUILDING_HEIGHT**1.72 * np.log10(near)
        - 0.044 * _BUILDING_HEIGHT**1.72
        + 0.002 * np.log10(_BUILDING_HEIGHT) * near
        + 40 * np.log10(distance / near)
    )
    blocked = (
        161.04
        - 7.1 * np.log10(_STREET_WIDTH)
        + 7.5 * np.log10(_BUILDING_HEIGHT)
        - (24.37 - 3.7 * (_BUILDING_HEIGHT / site) ** 2) * np.log10(site)
        + (43.42 - 3.1 * np.log10(site)) * (np.log10(distance) - 3)
        + 20 * np.log10(ghz)
        - (3.2 * np.log10(11.75 * user) ** 2 - 4.97)
    )
    return clear, blocked
