"""What every channel model is: the scenario's `[channel]` table, and a way to draw drops from it."""

from abc import abstractmethod
from typing import Annotated, Self

import numpy as np
from pydantic import AfterValidator, Field, model_validator

from simlink.errors import ScenarioError
from simlink.model.channels import MAX_DROP_ENTRIES, MAX_DROPS, Channels, drop_entries
from simlink.settings import Settings


def _in_seconds(delay_spread: float) -> float:
    if delay_spread > 1e-4:
        raise ScenarioError("a delay spread is in seconds and at most 1e-4: write 100 ns as 100e-9")
    return delay_spread


Count = Annotated[int, Field(ge=1, le=1024)]
Decibels = Annotated[float, Field(ge=-300, le=300)]
DelaySpread = Annotated[float, Field(ge=0), AfterValidator(_in_seconds)]
PerLink = float | list[float] | list[list[float]]

_CHUNK_ENTRIES = 2**12


class ChannelModel(Settings):
    """A source of channel realisations. A drop's channel depends only on the seed and the drop's number."""

    model: str
    """The channel model."""
    users: Count = 1
    """Receivers."""
    tx_antennas: Count = 1
    """Antennas of each transmitter."""
    rx_antennas: Count = 1
    """Antennas of each user."""
    transmitters: Count = 1
    """Transmitters. An interference channel has one for each user."""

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

    def check(self, drops: int, frequencies: np.ndarray | None = None) -> None:
        """Raise now whatever would stop `draw` from giving that many drops."""
        if drops > MAX_DROPS:
            raise ScenarioError(f"drops: {drops:,} is past the limit of {MAX_DROPS:,}")
        self._check_size(1 if frequencies is None else len(frequencies))

    @abstractmethod
    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        """Consecutive drops, at subcarriers `frequencies` Hz from the carrier, or narrowband."""

    def _check_size(self, subcarriers: int) -> None:
        entries = drop_entries(self.shape, self.elements, subcarriers)
        if entries > MAX_DROP_ENTRIES:
            raise ScenarioError(
                f"a drop would have {entries:,} channel entries, past the limit of {MAX_DROP_ENTRIES:,}; "
                "use fewer users, antennas or subcarriers"
            )


class ChunkedModel(ChannelModel):
    """A model that draws fixed, aligned chunks of drops, so that the range asked for changes no drop."""

    @model_validator(mode="after")
    def _within_limit(self) -> Self:
        self._check_size(1)
        return self

    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        if drops.step != 1 or not 0 <= drops.start < drops.stop:
            raise ScenarioError(f"drops must be a range of consecutive drops from 0 on, not {drops}")
        offsets = np.zeros(1) if frequencies is None else np.asarray(frequencies, dtype=float)
        size = self._chunk_drops
        parts = [
            self._chunk(seed, first, offsets, slice(max(drops.start - first, 0), drops.stop - first))
            for first in range(drops.start - drops.start % size, drops.stop, size)
        ]
        channels = Channels.concatenate(parts)
        return channels if channels.h.shape[1] == len(offsets) else channels.repeated(len(offsets))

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
                f"{key} must be one number, a list of {self.users} (one a user), "
                f"or {self.users} lists of {self.transmitters} (one a transmitter)"
            )
        matrix = np.array(rows, dtype=float)
        if matrix.min() < low or matrix.max() > high:
            raise ScenarioError(f"{key} must lie between {low:g} and {high:g}")
        return matrix
