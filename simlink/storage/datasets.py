"""Channel datasets: written as a stream, read in batches. docs/datasets.md gives the layout."""

import json
import math
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from importlib import metadata
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import MAX_DROP_ENTRIES, Channels, batches_of, drop_entries
from simlink.phy import tf_data
from simlink.storage import hdf5
from simlink.storage.channels import channel_sizes, read_channels, require_drops, write_channels
from simlink.storage.labels import Labels, create_label_group, write_labels

KIND = "dataset"
FORMAT_VERSION = 1

_PACKAGES = ("simlink", "numpy", "h5py", "sionna-no-rt", "sionna", "tensorflow")


class DatasetWriter:
    """Appends drops to the file that `create_dataset` opened. `drops` counts those that are wholly written."""

    def __init__(self, file: h5py.File, path: str | Path) -> None:
        self.drops = 0
        self.complete = True
        self._file = file
        self._path = path
        self._layout: object = None
        self._label_groups: list[h5py.Group] = []

    def append(self, channels: Channels, labels: Sequence[Labels] = ()) -> None:
        """Add a batch. Every batch has the same arrays, and labels for the same designs and points in one order."""
        if fault := channels.first_non_finite():
            raise StorageError(f"{self._path}: {fault[0]} has a NaN or an infinity in drop {self.drops + fault[1]}")
        shapes = {name: values.shape[1:] for name, values in channels.arrays().items()}
        layout = shapes, [(each.design, dict(each.point)) for each in labels]
        if self._layout is None:
            self._layout = layout
            self._label_groups = [create_label_group(self._file, each) for each in labels]
        if layout != self._layout:
            raise StorageError(f"{self._path}: a batch of {layout} cannot follow batches of {self._layout}")
        lengths = {len(each.solutions) for each in labels} | {len(values) for values in channels.arrays().values()}
        if lengths != {len(channels)} or not len(channels):
            raise StorageError(f"{self._path}: a batch needs a drop or more, and as many in every array and label")
        write_channels(self._file, self.drops, channels)
        for group, each in zip(self._label_groups, labels, strict=True):
            write_labels(group, self.drops, each)
        self.drops += len(channels)

    def _finish(self, complete: bool) -> None:
        if not self.drops:
            raise StorageError(f"{self._path}: there are no drops to store")
        # Cuts off an interrupted batch, and pads labels whose last drops had no plan.
        for array in _drop_arrays(self._file).values():
            array.resize(self.drops, axis=0)
        hdf5.write_attributes(self._file, drops=self.drops, complete=int(complete))
        DatasetReader(self._file, self._path)


@contextmanager
def create_dataset(
    path: str | Path,
    *,
    scenario: str = "",
    seed: int | None = None,
    frequencies: np.ndarray | None = None,
    source: str = "",
) -> Iterator[DatasetWriter]:
    """A new dataset. On Ctrl-C the finished drops are kept as a valid, shorter file, and the interrupt goes on.

    frequencies: the subcarriers' offsets from the carrier in Hz. source: a line on where the channels came from.
    """
    interrupt = None
    with hdf5.create_file(path, KIND, FORMAT_VERSION) as file:
        hdf5.write_attributes(file, convention="y = h x + n", source=source, versions=json.dumps(package_versions()))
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
    for name in _PACKAGES:
        with suppress(metadata.PackageNotFoundError):
            versions[name] = metadata.version(name)
    return versions


class DatasetReader:
    """An open dataset. `shape` is (receivers, transmitters, rx, tx), and its length is the count of drops."""

    def __init__(self, file: h5py.File, path: str | Path) -> None:
        self.file = file
        self._path = path
        sizes = channel_sizes(file)
        self._drops = sizes["drop"]
        self.shape = sizes["receiver"], sizes["transmitter"], sizes["rx_antenna"], sizes["tx_antenna"]
        self.subcarriers = sizes["subcarrier"]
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

    def channels(self, drops: range | None = None) -> Channels:
        """Consecutive drops, by default all, which are checked to be finite."""
        drops = range(len(self)) if drops is None else drops
        channels = read_channels(self.file, drops)
        if fault := channels.first_non_finite():
            raise StorageError(f"{self._path}: {fault[0]} has a NaN or an infinity in drop {drops[fault[1]]}")
        return channels

    def channel_batches(self, drops: range) -> Iterator[Channels]:
        """Those drops, a few megabytes at a time."""
        return map(self.channels, batches_of(drops, drop_entries(self.shape, self.elements, self.subcarriers)))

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
    """Open a dataset and check its structure. Checksums are verified as the data is read."""
    with hdf5.open_file(path, KIND, FORMAT_VERSION) as file:
        yield DatasetReader(file, path)


def read_batches(
    path: str | Path, batch_size: int, *, names: Sequence[str] | None = None, drops: range | None = None
) -> Iterator[dict[str, np.ndarray]]:
    """Consecutive batches, each a dict from an array's path in the file to its rows. The last may be shorter.

    names: the arrays or groups to read, such as "h" and "labels/rsma/0". drops: a part of the file, for a split.
    """
    with open_dataset(path) as stored:
        arrays, drops = _selection(stored, batch_size, names, drops)
        for start in drops[::batch_size]:
            yield {name: array[start : min(start + batch_size, drops.stop)] for name, array in arrays.items()}


def tf_dataset(
    path: str | Path, batch_size: int, *, names: Sequence[str] | None = None, drops: range | None = None
) -> Any:
    """`read_batches` as a `tf.data.Dataset` of known shapes and length."""
    with open_dataset(path) as stored:
        arrays, drops = _selection(stored, batch_size, names, drops)
        empty = {name: array[:0] for name, array in arrays.items()}
    path = Path(path).resolve()
    return tf_data.from_batches(
        lambda: read_batches(path, batch_size, names=names, drops=drops), empty, len(drops[::batch_size])
    )


def _selection(
    stored: DatasetReader, batch_size: int, names: Sequence[str] | None, drops: range | None
) -> tuple[dict[str, h5py.Dataset], range]:
    drops = range(len(stored)) if drops is None else drops
    if batch_size < 1:
        raise StorageError(f"batch_size must be at least 1, not {batch_size}")
    require_drops(stored.file, drops, len(stored))
    return stored.select_arrays(names), drops


def _drop_arrays(file: h5py.File) -> dict[str, h5py.Dataset]:
    return {name: array for name, array in hdf5.arrays_in(file).items() if name not in ("scenario", "frequencies")}
