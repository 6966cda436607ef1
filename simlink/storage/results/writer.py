"""A new results file, written one set of channels and one case at a time."""

import io
import json
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlink.model.channels import Channels
from simlink.model.scene_map import SceneMap
from simlink.storage import hdf5
from simlink.storage.arrays import SMALL_BYTES, RowWriter, SmallArrays, StretchWriter
from simlink.storage.channels import stored_arrays
from simlink.storage.results.case_info import CaseInfo
from simlink.storage.results.reader import FORMAT_VERSION, KIND, Results
from simlink.storage.results_layout import FIELDS, PLANS, STRETCHED, TEXT_BYTES, Record
from simlink.storage.versions import package_versions


class Stretch(NamedTuple):
    """A record of the arrays that grow with the slots, and the drop, design and slot at which it starts."""

    drop: int
    design: int
    slot: int
    record: Record


class ResultsWriter:
    def __init__(self, file: h5py.File) -> None:
        self._channels, self._cases = file.create_group("channels"), file.create_group("cases")
        self._small = SmallArrays()

    def add_channels(
        self, batches: Iterable[Channels], frequencies: np.ndarray | None, scene: SceneMap | None = None
    ) -> None:
        """The next set of channels."""
        group, start = self._channels.create_group(str(len(self._channels))), 0
        if frequencies is not None:
            hdf5.write_array(group, "frequencies", frequencies, ["subcarrier"], "Hz")
        if scene is not None:
            hdf5.write_array(group, "scene_heights", scene.heights, ["y", "x"], "m")
            hdf5.write_array(group, "scene_corners", scene.corners, ["corner", "xy"], "m")
        rows = RowWriter(group, self._small)
        for batch in batches:
            for name, values, axes, unit in stored_arrays(batch):
                rows.write(name, start, values, ",".join(axes), unit)
            start += len(batch)
        rows.close(start)

    def add_case(self, info: CaseInfo, records: Iterable[Record], stretches: Iterable[Stretch] = ()) -> None:
        """The next case, from the records of its finished drops."""
        group, drops = self._cases.create_group(str(len(self._cases))), 0
        self.write_text(group, "info", json.dumps(asdict(info), separators=(",", ":")))
        rows = RowWriter(group, self._small)
        for record in records:
            for name, values in record.items():
                axes, unit, _ = FIELDS[name]
                rows.write(name, drops, values, ",".join(["drop", *axes]), unit, TEXT_BYTES.get(name, 0))
            drops += len(record["status"])
        rows.close(drops)
        _write_stretches(group, drops, stretches)
        hdf5.write_attributes(group, design=info.design, drops=drops)

    def write_text(self, group: h5py.Group, name: str, text: str) -> None:
        if (value := hdf5.fixed_text(text)).nbytes <= SMALL_BYTES:
            self._small.write(group, name, value[None], "text", "")
        else:
            hdf5.write_text(group, name, text)


def _write_stretches(group: h5py.Group, drops: int, stretches: Iterable[Stretch]) -> None:
    writer = StretchWriter(group)
    for drop, design, slot, record in stretches:
        for name, values in record.items() if drop < drops else ():
            axes, unit, _ = STRETCHED[name]
            start = design if name.startswith(PLANS) else slot
            width = TEXT_BYTES.get(name.removeprefix(PLANS))
            values = values.astype(f"S{width}") if width else values
            writer.write(name, (drop, start), values[: drops - drop], ["drop", *axes], unit)
    writer.close(drops)


@contextmanager
def create_results(
    path: Path,
    *,
    name: str,
    text: str,
    table: dict[str, Any],
    fingerprint: str,
    complete: bool,
    draws: str,
    standards: dict[str, str] | None = None,
) -> Iterator[ResultsWriter]:
    with hdf5.create_file(path, KIND, FORMAT_VERSION) as file:
        yield _begun(
            file, text, table, standards or {}, name=name, fingerprint=fingerprint, complete=int(complete), draws=draws
        )


@contextmanager
def in_memory(table: dict[str, Any], draws: str, fill: Callable[[ResultsWriter], None]) -> Iterator["Results"]:
    """Results that are written by `fill` and then read, without a file."""
    with h5py.File(io.BytesIO(), "w", libver=("v110", "v110")) as file:
        fill(_begun(file, "", table, {}, name="", fingerprint="", complete=1, draws=draws))
        yield Results(file, Path())


def _begun(
    file: h5py.File, text: str, table: dict[str, Any], standards: dict[str, str], **attributes: str | int
) -> ResultsWriter:
    hdf5.write_attributes(file, versions=json.dumps(package_versions() | standards), **attributes)
    writer = ResultsWriter(file)
    writer.write_text(file, "scenario", json.dumps(table, indent=1))
    writer.write_text(file, "scenario_text", text)
    return writer
