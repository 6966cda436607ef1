"""A summary of a simlink file, made while reading every byte of it."""

import json
import math
from collections import Counter
from dataclasses import dataclass
from pathlib import Path

import h5py
import numpy as np

from simlink.errors import StorageError, visible
from simlink.model.channels import MAX_DROP_ENTRIES, batches_of, mean_power
from simlink.storage import hdf5
from simlink.storage.checked import attribute_names, walk_arrays
from simlink.storage.datasets import DatasetReader, open_dataset

_LISTED_USERS = 16
_LISTED_ARRAYS = 500


@dataclass(frozen=True)
class Inspection:
    """What a file holds. `print` shows it as tables.

    facts: a text for each heading.
    arrays: the path, type, named sizes and unit of each array, for up to 500 arrays.
    """

    facts: dict[str, str]
    arrays: list[tuple[str, str, str, str]]

    def __str__(self) -> str:
        return "\n\n".join(
            [_table(list(self.facts.items())), _table([("array", "type", "axes", "unit"), *self.arrays])]
        )


def inspect_dataset(path: str | Path) -> Inspection:
    """Verify the structure, checksums and values of the dataset at `path`, and return an `Inspection`.

    Any fault raises StorageError.
    """
    with open_dataset(path) as stored:
        facts = _dataset_facts(stored)
        whole = inspect_file(stored.file)
        return Inspection(whole.facts | facts | _label_facts(stored), whole.arrays)


def inspect_file(file: h5py.File) -> Inspection:
    """Verify the checksums of an open simlink file of any kind, and list its attributes and arrays."""
    rows, count, checked = [], 0, True
    for count, (name, array) in enumerate(walk_arrays(file, distinct=True), 1):
        entries = math.prod(array.shape[1:]) if array.shape else 0
        if entries > 16 * MAX_DROP_ENTRIES:
            raise StorageError(f"{file.filename}: {name} has shape {array.shape}, past the limit of a row")
        for batch in batches_of(range(len(array)), entries) if entries else ():
            array[batch.start : batch.stop]
        # A compact array lies in its object's header, whose checksum was verified on opening it.
        checked &= array.fletcher32 or array.id.get_create_plist().get_layout() == h5py.h5d.COMPACT
        if count <= _LISTED_ARRAYS:
            rows.append(_row(name, array))
    if count > _LISTED_ARRAYS:
        rows.append((f"and {count - _LISTED_ARRAYS:,} more", "", "", ""))
    facts = {name.replace("_", " "): str(hdf5.read_attribute(file, name)) for name in attribute_names(file)}
    checked &= file.id.get_create_plist().get_version()[0] >= 2
    facts["verified"] = "every checksum holds" if checked else "readable, but some arrays have no checksums"
    return Inspection({name: fact for name, fact in facts.items() if fact}, rows)


def _dataset_facts(stored: DatasetReader) -> dict[str, str]:
    power = sum(mean_power(batch.h).sum(axis=0) for batch in stored.channel_batches(range(len(stored))))
    with np.errstate(divide="ignore"):
        gains_db = 10 * np.log10(np.mean(power, axis=1) / len(stored))
    gains = ", ".join(f"{gain:.1f}" for gain in gains_db[:_LISTED_USERS]) + ", ..." * (len(gains_db) > _LISTED_USERS)
    shape = "users {}, transmitters {}, rx antennas {}, tx antennas {}".format(*stored.shape)
    return {
        "complete": "yes" if hdf5.read_attribute(stored.file, "complete") else "no, the recording was interrupted",
        "shape": f"{shape}, subcarriers {stored.subcarriers}, surface elements {stored.elements}",
        "mean |h|^2 by user": f"{gains} dB",
    } | _time_facts(stored)


def _time_facts(stored: DatasetReader) -> dict[str, str]:
    if stored.slots:
        return {"time": f"a series of {stored.slots} slots" + (f", {stored.slot_s:g} s apart" if stored.slot_s else "")}
    return {"time": "rays, from which the channel at any time follows"} if stored.moving else {}


def _label_facts(stored: DatasetReader) -> dict[str, str]:
    facts = {}
    for name, array in stored.arrays.items():
        if name.startswith("labels/") and name.endswith("/status"):
            counts: Counter[bytes] = Counter()
            for rows in batches_of(range(len(array)), array.size // len(array)):
                counts.update(array[rows.start : rows.stop].ravel().tolist())
            point = json.loads(hdf5.read_attribute(array.parent, "point"))
            parts = [f"{key} = {value}" for key, value in point.items()]
            parts += [f"{count} {status.decode()}" for status, count in counts.most_common()]
            facts[name.removesuffix("/status")] = ", ".join(parts)
    return facts


def _row(name: str, array: h5py.Dataset) -> tuple[str, str, str, str]:
    axes = str(hdf5.read_attribute(array, "axes") or "").split(",")
    shape = array.shape or ()
    sizes = [f"{axis} {size}" for axis, size in zip(axes, shape, strict=True)] if len(axes) == len(shape) else shape
    kind = "text" if array.dtype.kind == "S" else str(array.dtype)
    return name, kind, f"[{', '.join(map(str, sizes))}]", hdf5.read_attribute(array, "unit") or ""


def _table(rows: list[tuple[str, ...]]) -> str:
    rows = [tuple(visible(str(cell)) for cell in row) for row in rows]
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in rows)
