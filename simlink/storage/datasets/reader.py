"""An open dataset, and its drops in any order."""

import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.axes import GROUPS, LINKS, axes_of
from simlink.model.channels import MAX_DROP_ENTRIES, Channels, batches_of, drop_entries
from simlink.storage import hdf5
from simlink.storage.channels import channel_sizes, read_channels

KIND = "dataset"
FORMAT_VERSION = 2

Drops = Sequence[int] | np.ndarray
_SPAN_BYTES, _HELD_BYTES = 2**16, 2**28


class DatasetReader:
    """An open dataset, as `open_dataset` gives it. Its length is the number of drops.

    file, path: the open HDF5 file and its path.
    shape: (receivers, transmitters, rx, tx).
    subcarriers, elements: the number of subcarriers, and of surface elements.
    flat: whether every link is the same on all subcarriers.
    moving: whether it holds rays or a time series.
    slots: the length of a time series, or 0.
    arrays: the HDF5 arrays that have one row per drop, by path.
    """

    def __init__(self, file: h5py.File, path: str | Path) -> None:
        self.file = file
        self._path = path
        sizes = channel_sizes(file)
        self._drops = sizes["drop"]
        self.shape = sizes["receiver"], sizes["transmitter"], sizes["rx_antenna"], sizes["tx_antenna"]
        self.flat = sizes["subcarrier"] == 1
        self.subcarriers = hdf5.read_attribute(file, "subcarriers") or sizes["subcarrier"]
        if (
            not isinstance(self.subcarriers, int)
            or not 1 <= self.subcarriers <= MAX_DROP_ENTRIES
            or sizes["subcarrier"] not in (1, self.subcarriers)
        ):
            raise StorageError(f"{path}: it declares {self.subcarriers!r} subcarriers, but has {sizes['subcarrier']}")
        self.moving = "motion" in file
        self.slots = sizes.get("slot", 0)
        self._entries = sizes["entries"]
        self.elements = sizes["element"]
        self.arrays = drop_arrays(file)
        declared = hdf5.read_attribute(file, "drops")
        for name, array in self.arrays.items():
            if (
                not array.shape
                or not declared
                or len(array) != declared
                or math.prod(array.shape[1:]) > MAX_DROP_ENTRIES
            ):
                raise StorageError(
                    f"{path}: {name} has shape {array.shape}, but the file declares {declared} drops "
                    f"and the limit is {MAX_DROP_ENTRIES:,} entries a drop"
                )
        if "frequencies" in file and file["frequencies"].shape != (self.subcarriers,):
            raise StorageError(f"{path}: there must be one frequency for each of the {self.subcarriers} subcarriers")

    def __len__(self) -> int:
        return self._drops

    @property
    def frequencies(self) -> np.ndarray | None:
        """The subcarriers' offsets from the carrier in Hz, if known."""
        return self.file["frequencies"][:] if "frequencies" in self.file else None

    @property
    def scenario(self) -> str:
        """The text of the scenario that made the file, if one did."""
        return hdf5.stored_text(self.file, "scenario") if "scenario" in self.file else ""

    @property
    def slot_s(self) -> float | None:
        """The seconds between the samples of a time series, if known."""
        return float(self.file["motion/slot_s"][0]) if "motion/slot_s" in self.file else None

    def channels(self, drops: range | None = None, groups: Sequence[str] = GROUPS) -> Channels:
        """Read channels, check that they are finite, and return them as `Channels`.

        drops: a range of consecutive drops. The default is all.
        groups: which of "positions", "motion" and "statistics" to read with them.
        """
        drops = range(len(self)) if drops is None else drops
        if not isinstance(drops, range) or drops.step != 1:
            raise StorageError(f"drops must be a range of step 1, not {drops!r:.60}; read_batches takes any indices")
        channels = read_channels(self.file, drops, groups)
        if fault := channels.first_non_finite():
            raise StorageError(f"{self._path}: {fault[0]} has a NaN or an infinity in drop {drops[fault[1]]}")
        if (channels.motion.get("slot_s", np.ones(1)) <= 0).any():
            raise StorageError(f"{self._path}: motion/slot_s must be positive")
        return channels.repeated(self.subcarriers)

    def channel_batches(self, drops: range) -> Iterator[Channels]:
        """Yield the `Channels` of a range of `drops`, a few megabytes at a time."""
        entries = max(drop_entries(self.shape, self.elements, self.subcarriers), self._entries)
        return map(self.channels, batches_of(drops, entries))

    def rows(self, name: str, start: int, stop: int) -> np.ndarray:
        """The drops from `start` to before `stop` of the array `name`. A flat link gets its subcarrier axis back."""
        rows = self.arrays[name][start:stop]
        if name in LINKS and self.subcarriers > 1 and rows.ndim < len(axes_of(name)):
            return rows[:, None].repeat(self.subcarriers, axis=1)
        return rows

    def indices(self, drops: Drops | None) -> np.ndarray:
        """Those drops, by default all, as an array that is checked to be within the file."""
        chosen = np.arange(len(self)) if drops is None else np.asarray(drops)
        if chosen.ndim != 1 or (chosen.size and chosen.dtype.kind not in "iu"):
            raise StorageError(f"drops must be a range or a list of whole numbers, not {drops!r:.60}")
        if ((chosen < 0) | (chosen >= len(self))).any():
            raise StorageError(f"{self._path}: it holds {len(self)} drops, so it cannot give {drops!r:.60}")
        return chosen.astype(np.int64)

    def take(self, name: str, drops: np.ndarray) -> np.ndarray:
        """The `rows` of the array `name` for any indices `drops`. Those that lie close together are read at once."""
        if len(drops) and (np.diff(drops) == 1).all():
            return self.rows(name, drops[0], drops[-1] + 1)
        wanted, places = np.unique(drops, return_inverse=True)
        span = max(_SPAN_BYTES * len(self) // max(self.arrays[name].nbytes, 1), 1)
        runs = np.split(wanted, np.flatnonzero(np.diff(wanted // span)) + 1) if len(wanted) else []
        parts = [self.rows(name, run[0], run[-1] + 1)[run - run[0]] for run in runs]
        return np.concatenate([self.rows(name, 0, 0), *parts])[places]

    def held(self, names: Sequence[str], drops: np.ndarray) -> dict[str, np.ndarray] | None:
        """Those `drops` of the arrays with those `names`, or None if they are too large to keep in memory."""
        size = len(drops) * sum(self.rows(name, 0, 1).nbytes for name in names)
        return {name: self.take(name, drops) for name in names} if size <= _HELD_BYTES else None

    def select_arrays(self, names: Sequence[str] | None) -> dict[str, h5py.Dataset]:
        """The arrays with those names or in those groups; by default all that have a row for each drop."""
        if names is None:
            return self.arrays
        chosen: dict[str, h5py.Dataset] = {}
        for name in [names] if isinstance(names, str) else names:
            found = {key: array for key, array in self.arrays.items() if f"{key}/".startswith(f"{name.strip('/')}/")}
            if not found:
                raise StorageError(f"{self._path}: there is no {name}; it holds {', '.join(self.arrays)}")
            chosen |= found
        return chosen


@contextmanager
def open_dataset(path: str | Path) -> Iterator[DatasetReader]:
    """Open the dataset at `path` for a `with` statement, which gives a `DatasetReader`.

    Its structure is checked at once. Checksums are verified as the data is read.

    >>> import simlink
    >>> channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    >>> path = simlink.record({"snr_db": 10, "drops": 8, "channel": channel}, "channels.h5", workers=1, quiet=True)
    >>> with simlink.open_dataset(path) as dataset:
    ...     len(dataset), dataset.shape
    (8, (2, 1, 1, 2))
    """
    with hdf5.open_file(path, KIND, FORMAT_VERSION) as file:
        yield DatasetReader(file, path)


def drop_arrays(file: h5py.File) -> dict[str, h5py.Dataset]:
    """Those with a row for each drop."""
    return {name: array for name, array in hdf5.arrays_in(file).items() if name not in ("scenario", "frequencies")}
