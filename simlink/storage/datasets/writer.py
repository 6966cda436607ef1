"""A new dataset, written as a stream of batches."""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import Channels
from simlink.storage import hdf5
from simlink.storage.channels import write_channels
from simlink.storage.datasets.reader import FORMAT_VERSION, KIND, DatasetReader, drop_arrays
from simlink.storage.labels import Labels, create_label_group, write_labels
from simlink.storage.versions import package_versions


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
        for array in drop_arrays(self._file).values():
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
