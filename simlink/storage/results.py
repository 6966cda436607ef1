"""results.h5: everything that a run knew and counted. docs/results.md gives the layout."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from dataclasses import asdict, dataclass
from itertools import islice
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import Channels
from simlink.storage import checkpoint, hdf5
from simlink.storage.channels import channel_sizes, read_channels, write_channels
from simlink.storage.datasets import package_versions
from simlink.storage.results_layout import FIELDS, Record, stack_records

KIND = "results"
FORMAT_VERSION = 1
FILE_NAME = "results.h5"
MAX_READ_BYTES = 2**32
_BATCH_DROPS = 64


@dataclass(frozen=True)
class CaseInfo:
    """What a reader needs to know of one design at one point of the sweep.

    swept: the point's values. channels: the number of its group under /channels.
    problem: the family and all its arguments but the channel. link: the `[link]` table with its defaults.
    uses, data_uses: channel uses a block, with and without pilots.
    fixed_channel: whether all blocks are independent trials, rather than the drops.
    """

    design: str
    point: int
    swept: dict[str, Any]
    channels: int
    problem: dict[str, Any]
    method: str
    maximise: bool
    link: dict[str, Any]
    shape: list[int]
    noise: float
    uses: int
    data_uses: int
    uses_per_second: float | None
    fixed_channel: bool
    fading: bool
    planned_drops: int


class ResultsWriter:
    def __init__(self, file: h5py.File) -> None:
        self._channels, self._cases = file.create_group("channels"), file.create_group("cases")

    def add_channels(self, batches: Iterable[Channels], frequencies: np.ndarray | None) -> None:
        """The next set of channels."""
        group, start = self._channels.create_group(str(len(self._channels))), 0
        if frequencies is not None:
            hdf5.write_array(group, "frequencies", frequencies, ["subcarrier"], "Hz")
        for batch in batches:
            write_channels(group, start, batch)
            start += len(batch)

    def add_case(self, info: CaseInfo, records: Iterable[Record]) -> None:
        """The next case, with one record for each finished drop."""
        group, drops, remaining = self._cases.create_group(str(len(self._cases))), 0, iter(records)
        hdf5.write_text(group, "info", json.dumps(asdict(info)))
        arrays: dict[str, h5py.Dataset] = {}
        while batch := list(islice(remaining, _BATCH_DROPS)):
            for name, values in stack_records(batch).items():
                if name not in arrays:
                    axes, unit, _ = FIELDS[name]
                    # A short case gets small chunks, which matters with thousands of cases.
                    shape = (len(batch) % _BATCH_DROPS, *values.shape[1:])
                    arrays[name] = hdf5.create_array(
                        group, name, shape, values.dtype, ["drop", *axes], unit, padded=True
                    )
                hdf5.write_rows(arrays[name], drops, values)
            drops += len(batch)
        for array in arrays.values():
            array.resize(drops, axis=0)
        hdf5.write_attributes(group, design=info.design, drops=drops)


@contextmanager
def create_results(
    path: Path, *, name: str, text: str, table: dict[str, Any], fingerprint: str, complete: bool
) -> Iterator[ResultsWriter]:
    with hdf5.create_file(path, KIND, FORMAT_VERSION) as file:
        versions = json.dumps(package_versions())
        hdf5.write_attributes(file, name=name, versions=versions, fingerprint=fingerprint, complete=int(complete))
        hdf5.write_text(file, "scenario", json.dumps(table, indent=1))
        hdf5.write_text(file, "scenario_text", text)
        yield ResultsWriter(file)


class CaseResults:
    """One case of an open file. `case[name]` reads an array of `results_layout.FIELDS` for all its finished drops."""

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self.info = CaseInfo(**json.loads(hdf5.stored_text(group, "info")))
        self.drops = int(hdf5.read_attribute(group, "drops"))
        if self.drops and (absent := [name for name in ("status", "value", "slots") if name not in group]):
            raise ValueError(f"{group.name} lacks {absent[0]}")

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def __getitem__(self, name: str) -> np.ndarray:
        """An array that no drop has, such as the counts when nothing was feasible, is zeros with no streams."""
        if name in self._group:
            return self._rows(name, range(self.drops))
        sizes = {"receiver": self.info.shape[0], "stream": 0, "ceiling": 5}
        return np.zeros((self.drops, *(sizes.get(axis, 1) for axis in FIELDS[name].axes)))

    def records(self, drops: range, names: Iterable[str] = FIELDS) -> list[Record]:
        """A record for each of these drops."""
        arrays = {name: self._rows(name, drops) for name in names if name in self._group}
        return [{name: np.asarray(values[index]) for name, values in arrays.items()} for index in range(len(drops))]

    def _rows(self, name: str, drops: range) -> np.ndarray:
        array = self._group[name]
        size = len(drops) * math.prod(array.shape[1:]) * array.dtype.itemsize
        if array.ndim != 1 + len(FIELDS[name].axes) or len(array) != self.drops or size > MAX_READ_BYTES:
            raise StorageError(
                f"{array.name} has shape {array.shape}, which does not fit {self.drops} drops, "
                "or is past the limit of 4 GiB read at once"
            )
        return array[drops.start : drops.stop]


class Results:
    """An open results file. scenario: its content after overrides. complete: False when the run was interrupted."""

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.path, self._file = path, file
        try:
            self.name: str = hdf5.read_attribute(file, "name")
            self.complete = bool(hdf5.read_attribute(file, "complete"))
            self.fingerprint: str = hdf5.read_attribute(file, "fingerprint")
            self.versions: dict[str, str] = json.loads(hdf5.read_attribute(file, "versions"))
            self.scenario: dict[str, Any] = json.loads(hdf5.stored_text(file, "scenario"))
            self.scenario_text = hdf5.stored_text(file, "scenario_text")
            self.cases = [CaseResults(file["cases"][str(index)]) for index in range(len(file["cases"]))]
            if not self.cases or not isinstance(self.scenario["sweep"], dict):
                raise ValueError("it lacks its cases or its sweep")
        except (TypeError, ValueError, KeyError) as error:
            raise StorageError(f"{path}: its description of the run is not valid ({error})") from None

    def channel_sizes(self, number: int) -> dict[str, int]:
        """The length of each axis of one set of channels."""
        return channel_sizes(self._file["channels"][str(number)])

    def channels(self, number: int, drops: range) -> Channels:
        """Some drops of the set that a case's `info.channels` names."""
        return read_channels(self._file["channels"][str(number)], drops)


def results_path(path: str | Path) -> Path:
    """The file itself, or the one in a run's folder."""
    return Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)


def report_folder(path: str | Path) -> Path:
    """Where its tables and report go. A renamed file gets a folder of its own, to spare the files beside it."""
    path = results_path(path)
    return path.parent if path.name == FILE_NAME else path.with_name(f"{path.stem}-report")


@contextmanager
def open_results(path: str | Path) -> Iterator[Results]:
    """Open a results file, or the one in a run's folder."""
    path = results_path(path)
    if not path.exists() and (path.parent / checkpoint.FILE_NAME).exists():
        raise StorageError(f"{path.parent}: its run has not written {FILE_NAME} yet; if it was stopped, use --resume")
    with hdf5.open_file(path, KIND, FORMAT_VERSION) as file:
        yield Results(file, path)
