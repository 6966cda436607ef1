"""Channels read from a file that `simlink record` or `simlink import` made."""

import json
from contextlib import suppress
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Annotated, Any, Literal

import numpy as np
from numpy.typing import ArrayLike
from pydantic import Field, model_validator

from simlink.channels.base import Carrier, ChannelModel, Count, Decibels
from simlink.channels.fitted import Fit, fit
from simlink.errors import ScenarioError, SimlinkError
from simlink.model.channels import Channels, drop_entries
from simlink.storage.datasets import DatasetReader, open_dataset

Index = Annotated[int, Field(ge=0)]

_FREQUENCY_TOLERANCE = 1e-3
_FIT_DROPS = 2048
_FIT_ENTRIES = 2**22


class Dataset(ChannelModel):
    """The drops of a stored dataset, in order. The seed changes nothing here."""

    model: Literal["dataset"] = "dataset"
    """The channel model."""
    path: str = Field(min_length=1)
    """The dataset file."""
    users: Count | None = None  # type: ignore[assignment]
    """Take only this many users, from the first one on. Default: all."""
    tx_antennas: Count | None = None  # type: ignore[assignment]
    """Comes from the file, and must agree with it if given."""
    rx_antennas: Count | None = None  # type: ignore[assignment]
    """Comes from the file, and must agree with it if given."""
    transmitters: Count | None = None  # type: ignore[assignment]
    """Take only this many transmitters, from the first one on. Default: all."""
    carrier_frequency: Carrier = 3.5e9
    """In Hz. It turns a speed into a Doppler shift. A recorded file brings the carrier of its scenario."""
    user_indices: list[Index] | None = Field(None, min_length=1)
    """Take only these users, counted from 0, in this order."""
    first_drop: Index = 0
    """The stored drop to start from."""
    subcarrier: Index | None = None
    """Take this one subcarrier of a wideband file, as a flat channel."""
    gain_db: Decibels = 0.0
    """A power gain applied to the whole channel, to calibrate it or to offset its path loss."""
    first_slot: Index = 0
    """The slot of a stored time series to start from. Delayed channel reports can then use the earlier slots."""
    slot_s: float | None = Field(None, gt=0)
    """Seconds between the samples of a stored time series. Default: as the file says, or else one sample per slot."""

    @model_validator(mode="before")
    @classmethod
    def _take_carrier(cls, keys: Any) -> Any:
        if not isinstance(keys, dict) or "carrier_frequency" in keys or not isinstance(path := keys.get("path"), str):
            return keys
        carrier = _recorded_carrier(path)
        return keys if carrier is None else keys | {"carrier_frequency": carrier}

    @property
    def shape(self) -> tuple[int, int, int, int]:
        with open_dataset(self.path) as stored:
            users, transmitters = self._selection(stored)
            return len(users), transmitters, *stored.shape[2:]

    @property
    def elements(self) -> int:
        with open_dataset(self.path) as stored:
            return stored.elements

    @property
    def fading(self) -> bool:
        with open_dataset(self.path) as stored:
            return len(stored) > 1

    @property
    def default_drops(self) -> int:
        with open_dataset(self.path) as stored:
            return max(len(stored) - self.first_drop, 1)

    @property
    def states_statistics(self) -> bool:
        with open_dataset(self.path) as stored:
            return "statistics" in stored.file

    @property
    def echo_duration_s(self) -> float:
        """An estimate for an exponential profile with the RMS delay spread that neighbouring subcarriers show."""
        with open_dataset(self.path) as stored:
            if stored.flat or self.subcarrier is not None or (frequencies := stored.frequencies) is None:
                return 0.0
            h = stored.channels(range(min(len(stored), _drops_to_fit(stored), 64)), ()).h
        order = np.argsort(frequencies)
        low, high, summed = h[:, order[:-1]], h[:, order[1:]], (1, 4, 5)
        powers = (np.abs(low) ** 2).sum(axis=summed) * (np.abs(high) ** 2).sum(axis=summed)
        spacing = np.median(np.diff(frequencies[order]))
        if not powers.any() or not spacing:
            return 0.0
        coherence = np.abs((low * high.conj()).sum(axis=summed))[powers > 0] ** 2 / powers[powers > 0]
        return float(np.log(100) * np.sqrt(max(1 - np.median(coherence), 0)) / (2 * np.pi * spacing))

    @property
    def series_slots(self) -> range | None:
        with open_dataset(self.path) as stored:
            return range(-self.first_slot, stored.slots - self.first_slot) if stored.slots else None

    @property
    def series_step_s(self) -> float | None:
        with open_dataset(self.path) as stored:
            return (self.slot_s or stored.slot_s) if stored.slots else None

    @property
    def recorded_doppler_hz(self) -> np.ndarray | None:
        with open_dataset(self.path) as stored:
            if not stored.moving or "motion/doppler_hz" not in stored.file:
                return None
            return stored.file["motion/doppler_hz"][0][self._selection(stored)[0]]

    def doppler_at(self, speed_kmh: ArrayLike) -> np.ndarray:
        if "carrier_frequency" not in self.model_fields_set and self.recorded_doppler_hz is not None:
            raise ScenarioError(
                f"time.speed_kmh: {self.path} does not say at which carrier its rays were recorded; "
                "give channel.carrier_frequency, or time.doppler_hz in place of the speed"
            )
        return super().doppler_at(speed_kmh)

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        with open_dataset(self.path) as stored:
            self.serving_subcarriers(stored, frequencies)
            wanted = self._stored_drops(stored, range(drops))
            self._check_first_slot(stored)
            super().check(drops, frequencies)
            for _ in stored.channel_batches(wanted):
                pass  # Reading verifies the checksums and the values.

    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        return self._read(drops, frequencies, moving=False, statistics=False)

    def draw_with_statistics(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        return self._read(drops, frequencies, moving=False, statistics=True)

    def check_moving(self, doppler_hz: ArrayLike | None, duration_s: float = 0.0, slot_s: float | None = None) -> None:
        with open_dataset(self.path) as stored:
            if self._dopplers(doppler_hz).any() and not stored.moving:
                raise ScenarioError(
                    f'model = "dataset" cannot move, as {self.path} holds neither rays nor a time series; '
                    "record it from a scenario with [time], or import it with a slot axis"
                )
            slots, step = stored.slots - self.first_slot, self.slot_s or stored.slot_s or slot_s
            if stored.slots and step and duration_s > (slots + 1e-6) * step:
                raise ScenarioError(
                    f"{self.path} holds {slots} slots of {step:g} s from slot {self.first_slot} on, "
                    f"but the run lasts {duration_s:g} s; lower time.slots"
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
        """`doppler_hz` replaces that of recorded rays. For a time series it is only what the transmitter assumes."""
        self.check_moving(doppler_hz)
        channels = self._read(drops, frequencies, moving=True, statistics=statistics)
        motion = dict(channels.motion)
        if motion and doppler_hz is not None:
            motion["doppler_hz"] = np.tile(self._dopplers(doppler_hz), (len(drops), 1))
        if "first_slot" in motion and (step := self.slot_s or (None if "slot_s" in motion else slot_s)):
            motion["slot_s"] = np.full(len(drops), step)
        return replace(channels, motion=motion)

    def _read(self, drops: range, frequencies: np.ndarray | None, moving: bool, statistics: bool) -> Channels:
        groups = ["positions"] + ["motion"] * (moving or self.first_slot > 0) + ["statistics"] * statistics
        with open_dataset(self.path) as stored:
            users, transmitters = self._selection(stored)
            subcarriers = self.serving_subcarriers(stored, frequencies)
            self._check_first_slot(stored)
            channels = stored.channels(self._stored_drops(stored, drops), groups)
            if stored.slots and channels.motion:
                channels = _from_slot(channels, self.first_slot)
        if statistics and not channels.statistics:
            status = Path(self.path).stat()
            fits = _fits(Path(self.path).resolve(), status.st_mtime_ns, status.st_size)
            fitted = [each.scattering(channels.links()[link]).named(link) for link, each in fits.items()]
            channels = replace(channels, statistics={name: part[name] for part in fitted for name in part})
        if not moving:
            channels = replace(channels, motion={})
        channels = channels.select(receiver=users, transmitter=range(transmitters), subcarrier=subcarriers)
        return channels.scaled(10 ** (self.gain_db / 20))

    def _check_first_slot(self, stored: DatasetReader) -> None:
        if self.first_slot >= max(stored.slots, 1):
            held = f"{stored.slots} slots" if stored.slots else "no time series"
            raise ScenarioError(f"channel.first_slot counts from 0, and {self.path} holds {held}")

    def _stored_drops(self, stored: DatasetReader, drops: range) -> range:
        if self.first_drop + drops.stop > len(stored):
            raise ScenarioError(
                f"{self.path} holds {len(stored)} drops, but {self.first_drop + drops.stop} are needed; lower drops"
            )
        return range(self.first_drop + drops.start, self.first_drop + drops.stop, drops.step)

    def _selection(self, stored: DatasetReader) -> tuple[list[int], int]:
        """The users to take, and how many transmitters."""
        receivers, transmitters, rx, tx = stored.shape
        for key, given, found in ("rx_antennas", self.rx_antennas, rx), ("tx_antennas", self.tx_antennas, tx):
            if given not in (None, found):
                raise ScenarioError(f"channel.{key} is {given}, but {self.path} has {found}")
        if (self.transmitters or 0) > transmitters:
            raise ScenarioError(f"channel.transmitters is {self.transmitters}, but {self.path} has {transmitters}")
        users = self.user_indices or list(range(self.users or receivers))
        if max(users) >= receivers:
            raise ScenarioError(f"{self.path} has {receivers} users, but the scenario needs {max(users) + 1}")
        if len(set(users)) != len(users) or self.users not in (None, len(users)):
            raise ScenarioError("channel.user_indices must list different users, as many as channel.users")
        return users, self.transmitters or transmitters

    def serving_subcarriers(self, stored: DatasetReader, frequencies: np.ndarray | None) -> list[int]:
        """The stored subcarrier that serves each frequency."""
        wanted = np.zeros(1) if frequencies is None else np.asarray(frequencies)
        if self.subcarrier is not None or stored.flat:
            if (self.subcarrier or 0) >= stored.subcarriers:
                raise ScenarioError(f"channel.subcarrier counts from 0, and {self.path} has {stored.subcarriers}")
            return [self.subcarrier or 0] * len(wanted)
        known = stored.frequencies
        if known is None and len(wanted) == stored.subcarriers:
            return list(range(len(wanted)))
        if known is not None:
            nearest = [int(np.abs(known - frequency).argmin()) for frequency in wanted]
            if np.abs(known[nearest] - wanted).max() <= _FREQUENCY_TOLERANCE:
                return nearest
        span = "" if known is None else f" from {known.min():g} to {known.max():g} Hz"
        raise ScenarioError(
            f"{self.path} has {stored.subcarriers} subcarriers{span}, but the link needs {len(wanted)} from "
            f"{wanted.min():g} to {wanted.max():g} Hz; match them, take one with channel.subcarrier"
            + (", or import the file again with --spacing or --frequencies" if known is None else "")
        )


def _recorded_carrier(path: str) -> float | None:
    """The carrier of the scenario that recorded a file, if it states one. `check` reports a file that is unreadable."""
    with suppress(SimlinkError, ValueError, LookupError, TypeError, AttributeError), open_dataset(path) as stored:
        table = json.loads(stored.scenario)
        if {"channel", "channel.carrier_frequency"}.isdisjoint(table.get("sweep", {})):
            usual = ChannelModel.model_fields["carrier_frequency"].default
            return table["channel"].get("carrier_frequency", None if table["channel"]["model"] == "dataset" else usual)
    return None


def _from_slot(channels: Channels, slot: int) -> Channels:
    """A time series whose time 0 is that slot."""
    series = {link: channels.motion.get(f"{link}/series") for link in channels.links()}
    links = {link: values[:, slot] for link, values in series.items() if values is not None}
    return Channels.from_arrays(channels.arrays() | links | {"motion/first_slot": np.full(len(channels), float(slot))})


def _drops_to_fit(stored: DatasetReader) -> int:
    entries = drop_entries(stored.shape, stored.elements, 1 if stored.flat else stored.subcarriers)
    return min(len(stored), _FIT_DROPS, max(_FIT_ENTRIES // entries, 1))


@lru_cache(maxsize=4)
def _fits(path: Path, modified: int, size: int) -> dict[str, Fit]:
    """Each link's fit to the first drops of a file. The other arguments tell a changed file from the one cached."""
    with open_dataset(path) as stored:
        links = stored.channels(range(_drops_to_fit(stored)), ()).collapsed().links()
    return {name: found for name, link in links.items() if (found := fit(link))}
