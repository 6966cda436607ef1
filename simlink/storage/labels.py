"""Solutions stored beside a dataset's channels, as training targets for learned precoders."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py

from precoders import Solution, SolutionBatch
from simlink.storage.hdf5 import create_array, write_attributes, write_rows
from simlink.storage.results_layout import DESIGN, TEXT_BYTES
from simlink.storage.solutions import solution_arrays

_STORED = {"value", "bound", "status", "precoders", "transmitter", "shares", "decoding_step", "ris", "airtime"}


@dataclass(frozen=True)
class Labels:
    """One design's solutions at one sweep point: for each drop of a batch, a solution or one for each subband."""

    design: str
    solutions: Sequence[Solution] | Sequence[Sequence[Solution]]
    point: Mapping[str, Any] = field(default_factory=dict)


def create_label_group(file: h5py.File, labels: Labels) -> h5py.Group:
    """The design's next group: `labels/DESIGN/0`, `labels/DESIGN/1` and so on."""
    name = labels.design.replace("/", "_") if labels.design.strip(".") else "_"
    design = file.require_group(f"labels/{name}")
    group = design.create_group(str(len(design)))
    write_attributes(group, design=labels.design, point=json.dumps(dict(labels.point), default=str))
    return group


def write_labels(group: h5py.Group, start: int, labels: Labels) -> None:
    """Store a batch from drop `start` on. Missing plans, streams and layers are zeros."""
    drops = [[drop] if isinstance(drop, Solution) else drop for drop in labels.solutions]
    leading = {"drop": len(drops)} | ({"subband": len(drops[0])} if len(drops[0]) > 1 else {})
    record = solution_arrays(SolutionBatch.of([solution for drop in drops for solution in drop]), 1)
    for name in sorted(_STORED & record.keys()):
        values = record[name].reshape(*leading.values(), *record[name].shape[2:])
        values = values.astype(f"S{TEXT_BYTES[name]}") if name in TEXT_BYTES else values
        if name not in group:
            axes = [*leading, *DESIGN[name].axes[1:]]
            create_array(group, name, (0, *values.shape[1:]), values.dtype, axes, DESIGN[name].unit, padded=True)
        write_rows(group[name], start, values)
