"""Solutions stored beside a dataset's channels, as training targets for learned precoders."""

import json
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import h5py
import numpy as np

from precoders.solution import Solution
from simlink.storage.hdf5 import create_array, write_attributes, write_rows

# Each array's axes after the drop and any subband, its type and its unit.
_LAYOUT = {
    "value": ((), "float64", "the objective's"),
    "bound": ((), "float64", "the objective's"),
    "status": ((), "S12", ""),
    "precoders": (("stream", "tx_antenna", "layer"), "complex128", "square root of power"),
    "transmitter": (("stream",), "int32", ""),
    "shares": (("stream", "receiver"), "float64", ""),
    "decoding_step": (("stream", "receiver"), "int32", ""),
    "ris": (("element",), "complex128", "amplitude gain"),
}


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
    rows = [_arrays(solution) for drop in drops for solution in drop]
    for name, (axes, dtype, unit) in _LAYOUT.items():
        if any(name in row for row in rows):
            values = _padded([row.get(name, np.zeros([0] * len(axes), dtype)) for row in rows]).astype(dtype)
            values = values.reshape(*leading.values(), *values.shape[1:])
            if name not in group:
                create_array(group, name, (0, *values.shape[1:]), dtype, [*leading, *axes], unit, padded=True)
            write_rows(group[name], start, values)


def _arrays(solution: Solution) -> dict[str, np.ndarray]:
    arrays = {
        "value": np.array(solution.value, float),
        "bound": np.array(solution.bound, float),
        "status": np.array(str(solution.status), "S12"),
    }
    if (plan := solution.plan) is None:
        return arrays
    steps = np.zeros((len(plan.streams), plan.users), int)
    for receiver, order in enumerate(plan.decoding_order):
        steps[list(order), receiver] = np.arange(1, len(order) + 1)
    arrays |= {
        "precoders": _padded([stream.precoder for stream in plan.streams]),
        "transmitter": np.array([stream.transmitter for stream in plan.streams]),
        "shares": np.array([stream.shares for stream in plan.streams]),
        "decoding_step": steps,
    }
    return arrays if plan.ris is None else arrays | {"ris": plan.ris}


def _padded(parts: Sequence[np.ndarray]) -> np.ndarray:
    """A stack of arrays of different sizes."""
    shape = [max(sizes) for sizes in zip(*(part.shape for part in parts), strict=True)]
    stack = np.zeros((len(parts), *shape), parts[0].dtype)
    for index, part in enumerate(parts):
        stack[index, *map(slice, part.shape)] = part
    return stack
