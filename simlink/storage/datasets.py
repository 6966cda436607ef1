"""Channel datasets: written as a stream, read in batches. docs/datasets.md gives the layout."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager, suppress
from functools import partial
from importlib import metadata
from itertools import count
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.axes import GROUPS, LINKS, axes_of
from simlink.model.channels import MAX_DROP_ENTRIES, Channels, batches_of, drop_entries
from simlink.phy import tf_data
from simlink.storage import hdf5
from simlink.storage.channels import channel_sizes, read_channels, write_channels
from simlink.storage.labels import Labels, create_label_group, write_labels

KIND = "dataset"
FORMAT_VERSION = 2

Drops = Sequence[int] | np.ndarray
_SPAN_BYTES, _HELD_BYTES = 2**16, 2**28
_PACKAGES = ("numpy", "h5py", "sionna-no-rt", "sionna", "sionna-rt", "tensorflow", "torch")
_OWN_DISTRIBUTIONS = ("simlink-torch", "simlink")


class DatasetWriter:
    """Appends drops to the file that `create_dataset` opened. `drops` counts those that are wholly written."""

    def __init__(self, file: h5py.File, path: str | Path) -> None:
        self.drops = 0
        self.complete = True
        self._file = file
        self._path = path
        self._layout: object = None
        self._subcarriers = 1
        self._shapes: dict[str, tuple[int, ...]] = {}
        self._label_groups: list[h5py.Group] = []

    def append(self, channels: Channels, labels: Sequence[Labels] = ()) -> None:
        """Add a batch. Every batch has the same arrays, and labels for the same designs and points in one order."""
        if fault := channels.first_non_finite():
            raise StorageError(f"{self._path}: {fault[0]} has a NaN or an infinity in drop {self.drops + fault[1]}")
        shapes = {name: values.shape[1:] for name, values in channels.arrays().items()}
        layout = shapes, [(each.design, dict(each.point)) for each in labels]
        stored = channels.collapsed()
        if self._layout is None:
            self._layout, self._subcarriers = layout, channels.subcarriers
            self._shapes = {name: values.shape[1:] for name, values in stored.arrays().items()}
            self._label_groups = [create_label_group(self._file, each) for each in labels]
        if layout != self._layout:
            raise StorageError(f"{self._path}: a batch of {layout} cannot follow batches of {self._layout}")
        lengths = {len(each) for each in labels} | {len(values) for values in channels.arrays().values()}
        if lengths != {len(channels)} or not len(channels):
            raise StorageError(f"{self._path}: a batch needs a drop or more, and as many in every array and label")
        arrays = {name: self._as_stored(name, values) for name, values in stored.arrays().items()}
        write_channels(self._file, self.drops, Channels.from_arrays(arrays))
        for group, each in zip(self._label_groups, labels, strict=True):
            write_labels(group, self.drops, each)
        self.drops += len(channels)

    def _as_stored(self, name: str, values: np.ndarray) -> np.ndarray:
        """The first batch settles which links are stored as flat."""
        shape = (len(values), *self._shapes[name])
        if values.size <= math.prod(shape):
            return np.broadcast_to(values, shape)
        once = values[tuple(map(slice, shape))]
        if (values != once).any():
            raise StorageError(f"{self._path}: {name} was flat over subcarriers so far, but is not in this batch")
        return once

    def _finish(self, complete: bool) -> None:
        if not self.drops:
            raise StorageError(f"{self._path}: there are no drops to store")
        # Cuts off an interrupted batch, and pads labels whose last drops had no plan.
        for array in _drop_arrays(self._file).values():
            array.resize(self.drops, axis=0)
        known = len(self._file["frequencies"]) if "frequencies" in self._file and self._subcarriers == 1 else None
        subcarriers = known or self._subcarriers
        hdf5.write_attributes(self._file, drops=self.drops, subcarriers=subcarriers, complete=int(complete))
        DatasetReader(self._file, self._path)


@contextmanager
def create_dataset(
    path: str | Path,
    *,
    scenario: str = "",
    seed: int | None = None,
    frequencies: np.ndarray | None = None,
    source: str = "",
    standards: Mapping[str, str] | None = None,
) -> Iterator[DatasetWriter]:
    """A new dataset. On Ctrl-C the finished drops are kept as a valid, shorter file, and the interrupt goes on.

    frequencies: the subcarriers' offsets from the carrier in Hz. source: a line on where the channels came from.
    standards: the versions of those that the channels follow.
    """
    interrupt = None
    with hdf5.create_file(path, KIND, FORMAT_VERSION) as file:
        versions = json.dumps(package_versions() | dict(standards or {}))
        hdf5.write_attributes(file, convention="y = h x + n", source=source, versions=versions)
        if seed is not None:
            hdf5.write_attributes(file, seed=seed if seed < 2**63 else str(seed))
        if scenario:
            hdf5.write_text(file, "scenario", scenario)
        if frequencies is not None:
            hdf5.write_array(file, "frequencies", np.asarray(frequencies, float), ["subcarrier"], "Hz")
        writer = DatasetWriter(file, path)
        try:
            yield writer
        except KeyboardInterrupt as error:
            if not writer.drops:
                raise
            interrupt = error
        writer._finish(complete=writer.complete and interrupt is None)
    if interrupt:
        raise interrupt


def package_versions() -> dict[str, str]:
    """The versions of the packages that a channel depends on."""
    versions = {}
    for name in (*_OWN_DISTRIBUTIONS, *_PACKAGES):
        with suppress(metadata.PackageNotFoundError):
            versions["simlink" if name in _OWN_DISTRIBUTIONS else name] = metadata.version(name)
    return versions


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
        self.arrays = _drop_arrays(file)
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
        whole = chosen.ndim == 1 and (chosen.dtype.kind in "iu" or not chosen.size)
        if not whole or ((chosen < 0) | (chosen >= len(self))).any():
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
            found = {key: array for key, array in self.arrays.items() if f"{key}/".startswith(f"{name}/")}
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


def read_batches(
    path: str | Path,
    batch_size: int,
    *,
    names: Sequence[str] | None = None,
    drops: Drops | None = None,
    shuffle: bool = False,
    seed: int | Sequence[int] | None = None,
) -> Iterator[dict[str, np.ndarray]]:
    """Yield a dataset in batches. Each is a dictionary from an array's path in the file to its rows [drop, ...].

    path: the dataset.
    batch_size: drops per batch. The last batch may be shorter.
    names: the arrays or groups to read, such as "h" and "labels/rsma/0". The default is all.
    drops: a range or a list of indices. The default is all.
    shuffle: whether the drops come in random order. Otherwise they come in the order of `drops`.
    seed: for the shuffle. Without a seed, each call has another order.
    """
    with open_dataset(path) as stored:
        arrays, chosen = _selection(stored, batch_size, names, drops)
        held = stored.held(list(arrays), chosen) if shuffle or (np.diff(chosen) != 1).any() else None
        order = np.random.default_rng(seed).permutation(len(chosen)) if shuffle else np.arange(len(chosen))
        for places in (order[start : start + batch_size] for start in range(0, len(order), batch_size)):
            yield {name: stored.take(name, chosen[places]) if held is None else held[name][places] for name in arrays}


def tf_dataset(
    path: str | Path,
    batch_size: int,
    *,
    names: Sequence[str] | None = None,
    drops: Drops | None = None,
    shuffle: bool = False,
    seed: int | None = None,
) -> Any:
    """Return `read_batches` as a `tf.data.Dataset` with known shapes and length.

    path, batch_size, names, drops, shuffle, seed: as for `read_batches`. With `shuffle`, each epoch has a new order.
    """
    with open_dataset(path) as stored:
        arrays, chosen = _selection(stored, batch_size, names, drops)
        empty = {name: stored.rows(name, 0, 0) for name in arrays}
    read = partial(read_batches, Path(path).resolve(), batch_size, names=names, drops=chosen, shuffle=shuffle)
    epochs = count()
    return tf_data.from_batches(
        lambda: read(seed=None if seed is None else (seed, next(epochs))), empty, -(-len(chosen) // batch_size)
    )


def _selection(
    stored: DatasetReader, batch_size: int, names: Sequence[str] | None, drops: Drops | None
) -> tuple[dict[str, h5py.Dataset], np.ndarray]:
    if batch_size < 1:
        raise StorageError(f"batch_size must be at least 1, not {batch_size}")
    return stored.select_arrays(names), stored.indices(drops)


def _drop_arrays(file: h5py.File) -> dict[str, h5py.Dataset]:
    return {name: array for name, array in hdf5.arrays_in(file).items() if name not in ("scenario", "frequencies")}
