"""Channels read from a file that `simlink record` or `simlink import` made."""

from dataclasses import replace
from typing import Annotated, Literal

import numpy as np
from pydantic import Field

from simlink.channels.base import ChannelModel, Count, Decibels
from simlink.errors import ScenarioError
from simlink.model.channels import Channels
from simlink.storage.datasets import DatasetReader, open_dataset

Index = Annotated[int, Field(ge=0)]

_FREQUENCY_TOLERANCE = 1e-3


class Dataset(ChannelModel):
    """The drops of a stored dataset, in order. The seed changes nothing here."""

    model: Literal["dataset"] = "dataset"
    """The channel model."""
    path: str = Field(min_length=1)
    """The dataset file."""
    users: Count | None = None  # type: ignore[assignment]
    """Take only the first so many users. Default: all."""
    tx_antennas: Count | None = None  # type: ignore[assignment]
    """Comes from the file, and must agree with it if given."""
    rx_antennas: Count | None = None  # type: ignore[assignment]
    """Comes from the file, and must agree with it if given."""
    transmitters: Count | None = None  # type: ignore[assignment]
    """Take only the first so many transmitters. Default: all."""
    user_indices: list[Index] | None = Field(None, min_length=1)
    """Take only these users, counted from 0, in this order."""
    first_drop: Index = 0
    """The stored drop to start from."""
    subcarrier: Index | None = None
    """Take this one subcarrier of a wideband file, as a flat channel."""
    gain_db: Decibels = 0.0
    """A power gain applied to the whole channel, to calibrate it or to offset its path loss."""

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

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        with open_dataset(self.path) as stored:
            self._subcarriers(stored, frequencies)
            wanted = self._stored_drops(stored, range(drops))
            super().check(drops, frequencies)
            for _ in stored.channel_batches(wanted):
                pass  # Reading verifies the checksums and the values.

    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        with open_dataset(self.path) as stored:
            users, transmitters = self._selection(stored)
            subcarriers = self._subcarriers(stored, frequencies)
            channels = stored.channels(self._stored_drops(stored, drops))
        channels = channels.select(receiver=users, transmitter=range(transmitters), subcarrier=subcarriers)
        amplitude = 10 ** (self.gain_db / 20)
        return replace(
            channels,
            h=channels.h * amplitude,
            gain=channels.gain * amplitude**2,
            from_surface=None if channels.from_surface is None else channels.from_surface * amplitude,
        )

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

    def _subcarriers(self, stored: DatasetReader, frequencies: np.ndarray | None) -> list[int]:
        """The stored subcarrier that serves each frequency."""
        wanted = np.zeros(1) if frequencies is None else np.asarray(frequencies)
        if self.subcarrier is not None or stored.subcarriers == 1:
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
            f"{wanted.min():g} to {wanted.max():g} Hz; match them, or take one with channel.subcarrier"
        )
