"""Arrays that arrive in batches of rows, written in the layout that suits their final size.

A chunked array costs 2.5 KB before its first value, which adds up in a sweep of thousands of cases. So a small array is
kept inside its own header, which HDF5 checksums, and equal small arrays are one object with several names.
"""

import io
import math
from dataclasses import dataclass, field

import h5py
import numpy as np
from h5py import h5a, h5d, h5o, h5p, h5s, h5t

from precoders.plan_batch import joined
from simlink.storage import hdf5

SMALL_BYTES = 2**12
_BUFFER_BYTES = 2**22
_STRETCH_CHUNK_BYTES = 2**16
_REMEMBERED = 2**12


@dataclass
class SmallArrays:
    """Writes the small arrays of one file."""

    _paths: dict[tuple, bytes] = field(default_factory=dict)
    _scratch: h5py.File = field(default_factory=lambda: h5py.File(io.BytesIO(), "w", libver=("v110", "v110")))

    def write(self, group: h5py.Group, name: str, values: np.ndarray, axes: str, unit: str) -> None:
        if "/" in name:
            parent, _, name = name.rpartition("/")
            group = group.require_group(parent)
        key = axes, unit, values.dtype.str, values.shape, values.tobytes()
        # Taken out and put back, so that the least recently used is the first.
        if path := self._paths.pop(key, None):
            group.id.links.create_hard(name.encode(), group.id, path)
        else:
            # A new header has spare room, which its copy leaves out.
            array = _compact(self._scratch, np.ascontiguousarray(values), {b"axes": axes, b"unit": unit})
            h5o.copy(array, b".", group.id, name.encode())
            path = f"{group.name}/{name}".encode()
        self._paths[key] = path
        if len(self._paths) > _REMEMBERED:
            del self._paths[next(iter(self._paths))]


def _compact(file: h5py.File, values: np.ndarray, attributes: dict[bytes, str]) -> h5d.DatasetID:
    """An array without a name, made with h5py's low-level calls, which take a fifth of the time."""
    layout = h5p.create(h5p.DATASET_CREATE)
    layout.set_layout(h5d.COMPACT)
    layout.set_obj_track_times(False)
    kind = h5t.py_create(values.dtype, logical=True)
    array = h5d.create(file.id, None, kind, h5s.create_simple(values.shape), layout)
    array.write(h5s.ALL, h5s.ALL, values)
    for key, text in attributes.items():
        value = hdf5.fixed_text(text)
        h5a.create(array, key, h5t.py_create(value.dtype, logical=True), h5s.create(h5s.SCALAR)).write(value)
    return array


@dataclass
class _Array:
    axes: str
    unit: str
    text_bytes: int
    written: int = 0
    waiting: list[np.ndarray | None] = field(default_factory=list)
    lengths: list[int] = field(default_factory=list)
    stored: h5py.Dataset | None = None


class RowWriter:
    """The arrays of one group, which share their first axis. Zeros fill what a batch lacks."""

    def __init__(self, group: h5py.Group, small: SmallArrays) -> None:
        self._group, self._small = group, small
        self._arrays: dict[str, _Array] = {}

    def write(self, name: str, start: int, values: np.ndarray, axes: str, unit: str, text_bytes: int = 0) -> None:
        """Rows from `start` on, past the earlier ones. text_bytes: the longest text that the array may have to hold."""
        array = self._arrays.setdefault(name, _Array(axes, unit, text_bytes))
        array.waiting += [None, values]
        array.lengths += [start - array.written - sum(array.lengths), len(values)]
        if sum(array.lengths) * values[:1].nbytes >= _BUFFER_BYTES // 8:
            self._flush(name, array)

    def close(self, rows: int) -> None:
        for name, array in self._arrays.items():
            widest = max((values[:1].nbytes for values in array.waiting if values is not None), default=math.inf)
            if array.stored is None and 0 < rows * widest <= SMALL_BYTES:
                whole = joined([*array.waiting, None], [*array.lengths, rows - sum(array.lengths)])
                self._small.write(self._group, name, whole, array.axes, array.unit)
            else:
                self._flush(name, array, rows)
                assert array.stored is not None
                array.stored.resize(rows, axis=0)
        hdf5.check_disk(self._group)

    def _flush(self, name: str, array: _Array, rows: int = 0) -> None:
        if not array.waiting:
            return
        gap, array.lengths[0] = array.lengths[0], 0
        values = array.waiting[1] if len(array.waiting) == 2 else joined(array.waiting, array.lengths)
        assert values is not None
        if array.text_bytes:
            values = values.astype(f"S{array.text_bytes}")
        if array.stored is None:
            shape, axes = (rows, *values.shape[1:]), array.axes.split(",")
            array.stored = hdf5.create_array(self._group, name, shape, values.dtype, axes, array.unit, padded=True)
        hdf5.write_rows(array.stored, array.written + gap, values)
        array.written += gap + len(values)
        array.waiting, array.lengths = [], []


class StretchWriter:
    """The arrays of one group whose first two axes are drops and time. They grow as needed, and zeros fill the rest."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self._open: dict[str, h5py.Dataset] = {}  # An array that is closed compresses its half-filled chunks.
        self._lengths: dict[str, int] = {}
        self._time_axis: dict[str, str] = {}

    def write(self, name: str, start: tuple[int, int], values: np.ndarray, axes: list[str], unit: str) -> None:
        if name not in self._open:
            row, rest = values[0, 0].nbytes, values.shape[2:]
            drops = min(len(values), max(_STRETCH_CHUNK_BYTES // (32 * row), 1))
            chunks = drops, min(max(_STRETCH_CHUNK_BYTES // (drops * row), 1), 1024), *rest
            self._open[name] = hdf5.create_array(
                self._group, name, (0, 0, *rest), values.dtype, axes, unit, padded=True, chunks=chunks
            )
        array, corner = self._open[name], [*start, *[0] * (values.ndim - 2)]
        ends = [low + more for low, more in zip(corner, values.shape, strict=True)]
        array.resize(list(map(max, array.shape, ends)))
        if values.dtype.kind != "S" or (values != b"").any():
            array[*map(slice, corner, ends)] = values
        self._time_axis[name], self._lengths[axes[1]] = axes[1], max(self._lengths.get(axes[1], 0), ends[1])
        hdf5.check_disk(self._group)

    def close(self, drops: int) -> None:
        """Give all arrays these drops, and those with the same time axis the same length."""
        while self._open:
            name, array = self._open.popitem()
            array.resize((drops, self._lengths[self._time_axis[name]], *array.shape[2:]))
        hdf5.check_disk(self._group)
