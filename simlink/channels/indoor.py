"""The indoor office and factory of 3GPP TR 38.901, which Sionna has from version 2.1 on."""

from abc import abstractmethod
from typing import Annotated, Any, ClassVar, Literal, Self

import numpy as np
from pydantic import Field, model_validator

from simlink.channels.cellular import SystemLevelModel
from simlink.channels.multipath import Chunk
from simlink.errors import ScenarioError
from simlink.phy.tr38901 import Hall, Panel, indoor, require_sionna_2
from simlink.randomness import generator

Length = Annotated[float, Field(ge=3, le=600)]
Size = Annotated[list[Length], Field(min_length=3, max_length=3)]
Height = Annotated[float, Field(gt=0)]

_LEAST_DISTANCE = 1.0
"""In metres: the path loss is defined from there on."""
_HALLS = {"SL": [120, 60, 10], "DL": [300, 150, 10], "SH": [300, 150, 10], "DH": [120, 60, 10], "HH": [300, 150, 10]}
_CLUTTER_HEIGHTS = {"SH": 2.0, "DH": 6.0}


class Indoor(SystemLevelModel):
    """The floor is divided into equal cells with a transmitter in the middle of each. Users stand in their own's."""

    _SCENARIO: ClassVar[str]

    hall_size: Size | None = None
    """[length, width, height] in metres. Default: [120, 50, 3] for `inh`; for `inf` that of the kind of factory."""
    tx_height: Height | None = None
    """In metres. Default: 3 for `inh`; for `inf` 1.5 with low transmitters and 8 with high ones."""
    user_height: Height | None = None
    """In metres. Default: 1 for `inh`; for `inf` 1.5, or 8 in the kind HH."""
    line_of_sight: bool | None = None
    """Force every link into or out of the line of sight. Default: random, by distance."""

    @model_validator(mode="after")
    def _fits_the_hall(self) -> Self:
        size, tx_height, user_height = self._dimensions
        if max(tx_height, user_height) > size[2]:
            raise ScenarioError(f"tx_height and user_height must not exceed the hall's height of {size[2]:g} m")
        if self._cell.min() < 3 * _LEAST_DISTANCE:
            raise ScenarioError("each transmitter needs a cell of 3 m by 3 m: raise hall_size or lower transmitters")
        return self

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        require_sionna_2(f'model = "{self.model}"')
        super().check(drops, frequencies)

    @property
    @abstractmethod
    def _dimensions(self) -> tuple[list[float], float, float]:
        """The hall's size, and the heights of transmitters and users."""

    @property
    @abstractmethod
    def _options(self) -> dict[str, Any]:
        """Of Sionna's class."""

    @property
    def _cell(self) -> np.ndarray:
        """The length and width of a cell, as nearly square as the number of transmitters allows."""
        floor, count = np.array(self._dimensions[0][:2], float), self.transmitters
        cells = [floor / [count // rows, rows] for rows in range(1, count + 1) if count % rows == 0]
        return max(cells, key=lambda cell: cell.min() / cell.max())

    def _draw_paths(self, seed: int, first: int, with_rays: bool) -> Chunk:
        (size, tx_height, user_height), cell = self._dimensions, self._cell
        rows, columns = np.divmod(np.arange(self.transmitters), round(size[0] / cell[0]))
        sites = np.column_stack([(np.column_stack([columns, rows]) + 0.5) * cell, np.full(len(rows), tx_height)])
        rng = generator(seed, first, "places")
        offsets = np.full((self._chunk_drops, self.users, 3), user_height - tx_height, float)
        too_near = np.ones(offsets.shape[:2], bool)
        while too_near.any():
            offsets[too_near, :2] = rng.uniform(-0.5, 0.5, (too_near.sum(), 2)) * cell
            too_near = np.linalg.norm(offsets, axis=-1) < _LEAST_DISTANCE
        users = sites[np.arange(self.users) % len(sites)] + offsets
        hall = Hall(self._SCENARIO, self._options, sites, users, self.line_of_sight, self.spec_version)
        tx = Panel(self.tx_antennas, self.tx_rows, self.spacing)
        rx = Panel(self.rx_antennas, self.rx_rows, self.spacing)
        paths = indoor(generator(seed, first, "fading"), hall, self.carrier_frequency, tx, rx, with_rays)
        return self._placed(paths, sites, users)


class Office(Indoor):
    """3GPP TR 38.901 indoor office, with path loss and shadowing. It needs Sionna 2."""

    _SCENARIO = "InH"

    model: Literal["inh"] = "inh"
    """The channel model."""
    office: Literal["open", "mixed"] = "open"
    """The kind of office, which sets the chance of a line of sight."""

    @property
    def echo_duration_s(self) -> float:
        """As for the cellular models, from table 7.5-6."""
        slope, offset = (-0.01, -7.692) if self.line_of_sight else (-0.28, -7.173)
        return np.log(100) * 10**offset * (1 + max(self.carrier_frequency / 1e9, 6)) ** slope

    @property
    def _dimensions(self) -> tuple[list[float], float, float]:
        return self.hall_size or [120.0, 50.0, 3.0], self.tx_height or 3.0, self.user_height or 1.0

    @property
    def _options(self) -> dict[str, Any]:
        return {"indoor_scenario": self.office}


class Factory(Indoor):
    """3GPP TR 38.901 indoor factory, with path loss and shadowing. It needs Sionna 2."""

    _SCENARIO = "InF"

    model: Literal["inf"] = "inf"
    """The channel model."""
    factory: Literal["SL", "DL", "SH", "DH", "HH"] = "SH"
    """Sparse or dense clutter with low or high transmitters. In HH both ends stand above the clutter."""

    @model_validator(mode="after")
    def _of_its_kind(self) -> Self:
        if self.factory == "HH" and self.line_of_sight is False:
            raise ScenarioError('factory = "HH" always has a line of sight')
        (_, tx_height, user_height), clutter = self._dimensions, _CLUTTER_HEIGHTS.get(self.factory)
        if clutter and not user_height < clutter < tx_height:
            raise ScenarioError(
                f'factory = "{self.factory}" needs user_height below and tx_height above its clutter of {clutter:g} m'
            )
        return self

    @property
    def echo_duration_s(self) -> float:
        """As for the cellular models. The delay spread grows with the hall's volume over its surface (table 7.5-6)."""
        ratio = 1 / (2 * sum(1 / side for side in self._dimensions[0]))
        return np.log(100) * max((26 * ratio + 14) * 10**-9.35, (30 * ratio + 32) * 10**-9.44)

    @property
    def _dimensions(self) -> tuple[list[float], float, float]:
        return (
            self.hall_size or [float(side) for side in _HALLS[self.factory]],
            self.tx_height or (8.0 if self.factory.endswith("H") else 1.5),
            self.user_height or (8.0 if self.factory == "HH" else 1.5),
        )

    @property
    def _options(self) -> dict[str, Any]:
        return {"factory_scenario": self.factory, "hall_dimensions": tuple(self._dimensions[0])}
