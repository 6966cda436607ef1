"""Precoders stored beside a dataset's channels: a design's solutions as training targets, or imported ones."""

import json
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py

from precoders import Solution, SolutionBatch
from precoders.plan_batch import joined
from simlink.errors import StorageError
from simlink.model.axes import LINKS
from simlink.storage.hdf5 import create_array, read_attribute, write_attributes, write_rows
from simlink.storage.results_layout import DESIGN, TEXT_BYTES, Field, Record
from simlink.storage.solutions import solution_arrays

_OF_SOLUTIONS = ("value", "bound", "status", "precoders", "transmitter", "shares", "decoding_step", "ris", "airtime")
LABEL_FIELDS = {name: DESIGN[name] for name in (*_OF_SOLUTIONS, "user_rates")} | {
    "aligned_precoders": DESIGN["precoders"],
    "common_shares": Field(("subband", "receiver"), "", "Each user's part of the common stream"),
    "decoding_order": Field(("position",), "", "NOMA: the streams from the first decoded to the last"),
    "power": Field((), "power", "The limit"),
    "noise": Field(("receiver",), "power", "At each receive antenna"),
    "weights": Field(("receiver",), "", "Of the objective"),
    "error_variance": Field(("receiver",), "power gain", "Of an entry of the estimate"),
    **{f"estimate/{link}": Field(("subcarrier", *axes), "amplitude gain", "CSIT") for link, axes in LINKS.items()},
}
"""A first axis `subband` or `subcarrier` of length one is left out in the file."""
_OPTIONAL_AXES = (("subband",), ("subcarrier",))


@dataclass(frozen=True)
class Labels:
    """One design's solutions at one sweep point, for a batch of drops.

    solutions: for each drop, a solution or one for each subband.
    arrays: instead or besides, those of `LABEL_FIELDS`, with the drop as the first axis.
    common_first: the common stream stands before the private ones.
    """

    design: str
    solutions: Sequence[Solution] | Sequence[Sequence[Solution]] = ()
    point: Mapping[str, Any] = field(default_factory=dict)
    arrays: Record = field(default_factory=dict)
    common_first: bool = False

    def __len__(self) -> int:
        return len(self.solutions or next(iter(self.arrays.values()), ()))


def _group_name(design: str) -> str:
    """Different for different designs. What HDF5 would take for a path is escaped as in a URL."""
    name = re.sub("%(?=2[5EF])", "%25", design).replace("/", "%2F")
    return name if name.strip(".") else name.replace(".", "%2E")


def create_label_group(file: h5py.File, labels: Labels) -> h5py.Group:
    """The design's next group: `labels/DESIGN/0`, `labels/DESIGN/1` and so on."""
    design = file.require_group(f"labels/{_group_name(labels.design)}")
    group = design.create_group(str(len(design)))
    write_attributes(group, design=labels.design, point=json.dumps(dict(labels.point), default=str))
    if labels.common_first:
        write_attributes(group, common="first")
    return group


def write_labels(group: h5py.Group, start: int, labels: Labels) -> None:
    """Store a batch from drop `start` on. Missing plans, streams and layers are zeros."""
    record: Record = {}
    if drops := [[drop] if isinstance(drop, Solution) else drop for drop in labels.solutions]:
        record = solution_arrays(SolutionBatch.of([solution for drop in drops for solution in drop]), len(drops[0]))
        record.pop("user_rates", None)  # Without the problems they are unknown.
    record |= labels.arrays
    for name in sorted(LABEL_FIELDS.keys() & record.keys()):
        values, (axes, unit, _) = record[name], LABEL_FIELDS[name]
        if axes[:1] in _OPTIONAL_AXES and values.shape[1] == 1:
            values, axes = values[:, 0], axes[1:]
        values = values.astype(f"S{TEXT_BYTES[name]}") if name in TEXT_BYTES else values
        if name not in group:
            create_array(group, name, (0, *values.shape[1:]), values.dtype, ["drop", *axes], unit, padded=True)
        write_rows(group[name], start, values)


@dataclass(frozen=True)
class LabelGroup:
    """Where one design's labels at one point are in a file. The other fields are those of `Labels`."""

    path: str
    design: str
    point: Mapping[str, Any]
    common_first: bool

    def read(self, file: h5py.File, drops: range, names: Sequence[str] = tuple(LABEL_FIELDS)) -> Record:
        """Those of the arrays that the group has, each with all its axes."""
        record = {}
        for name in (name for name in names if name in file[self.path]):
            values, axes = file[self.path][name][drops.start : drops.stop], LABEL_FIELDS[name].axes
            record[name] = values[:, None] if axes[:1] in _OPTIONAL_AXES and values.ndim == len(axes) else values
            if record[name].ndim != 1 + len(axes) or (values.dtype.kind not in "iufc" and name not in TEXT_BYTES):
                raise StorageError(f"{file.filename}: {self.path}/{name} is not an array [drop, {', '.join(axes)}]")
        return record


def label_groups(file: h5py.File) -> list[LabelGroup]:
    """All of a dataset's, with each design's points in their order."""
    found = []
    for design in file["labels"] if "labels" in file else ():  # noqa: SIM401 (`get` would take damage for absence)
        for number in range(len(file["labels"][design])):
            group = file[path := f"labels/{design}/{number}"]
            try:
                point = dict(json.loads(read_attribute(group, "point")))
            except (TypeError, ValueError):
                raise StorageError(f"{file.filename}: {path} does not say which point of a sweep it is") from None
            first = read_attribute(group, "common") == "first"
            found.append(LabelGroup(path, str(read_attribute(group, "design")), point, first))
    return found


def joined_records(records: Sequence[Record]) -> Record:
    """End to end, with zeros for what some of them lack."""
    lengths = [len(record["status"]) for record in records]
    names = dict.fromkeys(name for record in records for name in record)
    return {name: joined([record.get(name) for record in records], lengths) for name in names}
