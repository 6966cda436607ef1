"""What every channel model is: the scenario's `[channel]` table, and a way to draw drops from it."""

from abc import abstractmethod
from collections.abc import Callable, Mapping
from dataclasses import replace
from functools import lru_cache, wraps
from typing import Annotated, Any, NamedTuple, Self, TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike
from pydantic import AfterValidator, Field, model_validator

from simlink.errors import ScenarioError
from simlink.model.channels import MAX_DROP_ENTRIES, MAX_DROPS, Channels, drop_entries
from simlink.model.motion import Rays
from simlink.model.scattering import Scattering
from simlink.model.scene_map import SceneMap
from simlink.settings import Settings


def _in_seconds(delay_spread: float) -> float:
    if delay_spread > 1e-4:
        raise ScenarioError("a delay spread is in seconds and at most 1e-4: write 100 ns as 100e-9")
    return delay_spread


def _in_hertz(carrier_frequency: float) -> float:
    if not 1e3 <= carrier_frequency <= 1e13:
        raise ScenarioError("carrier_frequency is in Hz, from 1e3 to 1e13: write 3.5 GHz as 3.5e9")
    return carrier_frequency


Carrier = Annotated[float, AfterValidator(_in_hertz)]
Count = Annotated[int, Field(ge=1, le=1024)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
DelaySpread = Annotated[float, Field(ge=0), AfterValidator(_in_seconds)]
PerLink = float | list[float] | list[list[float]]

SPEED_OF_LIGHT = 299_792_458.0
_CHUNK_ENTRIES = 2**12

_Method = TypeVar("_Method", bound=Callable[..., Any])


class ChannelModel(Settings):
    """A source of channel realisations. A drop's channel depends only on the seed and the drop's number."""

    model: str
    """The channel model."""
    users: Count = 1
    """The number of receivers."""
    tx_antennas: Count = 1
    """Antennas per transmitter."""
    rx_antennas: Count = 1
    """Antennas per user."""
    transmitters: Count = 1
    """The number of transmitters. An interference channel has one per user."""
    carrier_frequency: Carrier = 3.5e9
    """In Hz. It turns a speed into a Doppler shift."""

    @property
    def shape(self) -> tuple[int, int, int, int]:
        """(receivers, transmitters, rx antennas, tx antennas)"""
        return self.users, self.transmitters, self.rx_antennas, self.tx_antennas

    @property
    def elements(self) -> int:
        """Elements of the reflecting surface, or 0 without one."""
        return 0

    @property
    def fading(self) -> bool:
        """False when every drop is the same channel."""
        return True

    @property
    def default_drops(self) -> int:
        """The drops of a scenario that names no number."""
        return 100 if self.fading else 1

    @property
    def echo_duration_s(self) -> float:
        """The delay within which a link's echoes arrive, and which a cyclic prefix should cover. 0 when flat."""
        return 0.0

    @property
    def states_statistics(self) -> bool:
        """False when CSIT errors can only follow assumed or fitted statistics, so a target BLER may be missed."""
        return False

    @property
    def standards(self) -> dict[str, str]:
        """The version of each standard that the model follows. Files record them beside the packages' versions."""
        return {}

    @property
    def series_slots(self) -> range | None:
        """As `Channels.series_slots`."""
        return None

    @property
    def series_step_s(self) -> float | None:
        """The seconds between the samples of a time series that states them."""
        return None

    @property
    def recorded_doppler_hz(self) -> np.ndarray | None:
        """[user]: the largest Doppler shifts with which stored rays move, unless the scenario gives others."""
        return None

    def scene_map(self) -> SceneMap | None:
        """The scene in which the paths are traced, if there is one."""
        return None

    def doppler_at(self, speed_kmh: ArrayLike) -> np.ndarray:
        """The largest Doppler shift in Hz at each speed."""
        return np.asarray(speed_kmh, float) / 3.6 * self.carrier_frequency / SPEED_OF_LIGHT

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        """Raise now whatever would stop `draw` from giving that many drops."""
        if drops > MAX_DROPS:
            raise ScenarioError(f"drops: {drops:,} is past the limit of {MAX_DROPS:,}")
        self._check_size(1 if frequencies is None else len(frequencies))

    @abstractmethod
    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        """Consecutive drops, at subcarriers `frequencies` Hz from the carrier, or narrowband."""

    def draw_with_statistics(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        """`draw`, with `Channels.statistics` for imperfect CSIT. A link without an entry there counts as white."""
        return self.draw(seed, drops, frequencies)

    def check_moving(self, doppler_hz: ArrayLike | None, duration_s: float = 0.0, slot_s: float | None = None) -> None:
        """Raise now whatever would stop `draw_moving`, or `Channels.at` before `duration_s`."""
        if self._dopplers(doppler_hz).any():
            raise ScenarioError(
                f'model = "{self.model}" cannot move, so the Doppler shift or speed must be 0; '
                'a fading model such as "rayleigh", "rician" or "tdl" can'
            )

    def draw_moving(
        self,
        seed: int,
        drops: range,
        frequencies: np.ndarray | None = None,
        doppler_hz: ArrayLike | None = None,
        *,
        slot_s: float | None = None,
        statistics: bool = False,
    ) -> Channels:
        """The drops of `draw`, with the motion from which `Channels.at` gives them at any other time.

        doppler_hz: the largest Doppler shift, as one number or one for each user. None is 0, except that a dataset then
        moves as it was recorded. slot_s: the duration of a slot, for a stored time series that does not state its own.
        statistics: whether to add what `draw_with_statistics` adds.
        """
        self.check_moving(doppler_hz)
        return (self.draw_with_statistics if statistics else self.draw)(seed, drops, frequencies)

    def _dopplers(self, doppler_hz: ArrayLike | None) -> np.ndarray:
        """[user]"""
        given, users = np.asarray(0.0 if doppler_hz is None else doppler_hz, float), self.shape[0]
        if given.shape not in ((), (users,)):
            raise ScenarioError(
                f"a Doppler shift or speed must be one number, or a list of {users} (one for each user)"
            )
        if not (np.isfinite(given) & (given >= 0)).all():
            raise ScenarioError("a Doppler shift or speed must be finite and not negative")
        return np.broadcast_to(given, users)

    def _check_size(self, subcarriers: int) -> None:
        entries = drop_entries(self.shape, self.elements, subcarriers)
        if entries > MAX_DROP_ENTRIES:
            raise ScenarioError(
                f"a drop would have {entries:,} channel entries, past the limit of {MAX_DROP_ENTRIES:,}; "
                "use fewer users, antennas or subcarriers"
            )


def cached(size: int) -> Callable[[_Method], _Method]:
    """Keep a method's last results for all equal models. The caller must not change them."""

    def decorate(method: _Method) -> _Method:
        @lru_cache(maxsize=size)
        def compute(kind: type[ChannelModel], settings: str, *arguments: Any) -> Any:
            return method(kind.model_validate_json(settings), *arguments)

        @wraps(method)
        def lookup(model: ChannelModel, *arguments: Any) -> Any:
            return compute(type(model), model.model_dump_json(), *arguments)

        lookup.cache_clear = compute.cache_clear  # type: ignore[attr-defined]
        return cast(_Method, lookup)

    return decorate


class Description(NamedTuple):
    """Drops, with the rays and the statistics of their links by name."""

    channels: Channels
    rays: dict[str, Rays]
    scattering: dict[str, Scattering]


class ChunkedModel(ChannelModel):
    """A model that draws fixed, aligned chunks of drops, so that the range asked for changes no drop."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        self._check_size(1)
        return self

    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        return self._joined(drops, frequencies, lambda *part: self._chunk(seed, *part))

    def draw_with_statistics(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        return self.draw_moving(seed, drops, frequencies, statistics=True)

    def check_moving(self, doppler_hz: ArrayLike | None, duration_s: float = 0.0, slot_s: float | None = None) -> None:
        if not self._ray_entries:
            super().check_moving(doppler_hz)
        if self._dopplers(doppler_hz).any() and self._ray_entries > MAX_DROP_ENTRIES:
            raise ScenarioError(
                f"the rays of a moving drop would have {self._ray_entries:,} entries, past the limit of "
                f"{MAX_DROP_ENTRIES:,}; use fewer users or antennas"
            )

    def draw_moving(
        self,
        seed: int,
        drops: range,
        frequencies: np.ndarray | None = None,
        doppler_hz: ArrayLike | None = None,
        *,
        slot_s: float | None = None,
        statistics: bool = False,
    ) -> Channels:
        self.check_moving(doppler_hz)
        dopplers = self._dopplers(doppler_hz)
        moving = bool(dopplers.any())
        if not moving and not statistics:
            return self.draw(seed, drops, frequencies)

        def chunk(first: int, offsets: np.ndarray, keep: slice) -> Channels:
            channels, rays, scattering = self._describe(seed, first, offsets, keep, moving, statistics)
            if len(offsets) == 1:
                rays = {link: each.narrowband(offsets[0]) for link, each in rays.items()}
                scattering = {link: each.narrowband() for link, each in scattering.items()}
            motion = _named(rays, offsets, len(channels))
            if rays:
                motion["doppler_hz"] = np.tile(dopplers, (len(channels), 1))
            return replace(channels, motion=motion, statistics=_named(scattering, offsets, len(channels)))

        return self._joined(drops, frequencies, chunk)

    def _joined(
        self, drops: range, frequencies: np.ndarray | None, chunk: Callable[[int, np.ndarray, slice], Channels]
    ) -> Channels:
        if drops.step != 1 or not 0 <= drops.start < drops.stop:
            raise ScenarioError(f"drops must be a range of consecutive drops from 0 on, not {drops}")
        offsets = np.zeros(1) if frequencies is None else np.asarray(frequencies, dtype=float)
        size = self._chunk_drops
        parts = [
            chunk(first, offsets, slice(max(drops.start - first, 0), min(drops.stop - first, size)))
            for first in range(drops.start - drops.start % size, drops.stop, size)
        ]
        channels = Channels.concatenate(parts)
        return channels if len(offsets) == 1 else channels.repeated(len(offsets))

    @property
    def states_statistics(self) -> bool:
        return self._ray_entries > 0

    @property
    def _ray_entries(self) -> int:
        """The entries of the largest array of rays in a moving drop; 0 for a model that cannot move."""
        return 0

    def _describe(
        self, seed: int, first: int, frequencies: np.ndarray, keep: slice, moving: bool, statistics: bool
    ) -> Description:
        """`_chunk`, with rays if `moving` and with scattering if `statistics`."""
        return Description(self._chunk(seed, first, frequencies, keep), {}, {})

    @property
    def _chunk_drops(self) -> int:
        return max(_CHUNK_ENTRIES // drop_entries(self.shape, self.elements, 1), 1)

    @abstractmethod
    def _chunk(self, seed: int, first: int, frequencies: np.ndarray, keep: slice) -> Channels:
        """The drops `keep` of the chunk that starts at drop `first`. A flat model gives one subcarrier."""

    def _per_link(self, key: str, low: float, high: float) -> np.ndarray:
        """A key given as one number, one for each user, or a full matrix, as [receiver, transmitter]."""
        value = getattr(self, key)
        rows = value if isinstance(value, list) else [value] * self.users
        rows = [row if isinstance(row, list) else [row] * self.transmitters for row in rows]
        if len(rows) != self.users or any(len(row) != self.transmitters for row in rows):
            raise ScenarioError(
                f"{key} must be one number, a list of {self.users} (one per user), "
                f"or {self.users} lists of {self.transmitters} (one per transmitter)"
            )
        matrix = np.array(rows, dtype=float)
        if matrix.min() < low or matrix.max() > high:
            raise ScenarioError(f"{key} must lie between {low:g} and {high:g}")
        return matrix


def _named(links: Mapping[str, Rays | Scattering], frequencies: np.ndarray, drops: int) -> dict[str, np.ndarray]:
    """`Channels.motion` or `Channels.statistics`. Delays need the frequencies beside them."""
    named = {name: values for link, each in links.items() for name, values in each.named(link).items()}
    if any(each.delays is not None for each in links.values()):
        named["frequencies"] = np.tile(frequencies, (drops, 1))
    return named
