"""An open results file, and where a run keeps it."""

import json
import math
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import MAX_DROP_ENTRIES, Channels
from simlink.model.scene_map import SceneMap
from simlink.storage import checkpoint, hdf5
from simlink.storage.channels import channel_sizes, read_channels
from simlink.storage.results.case_info import CaseInfo, upgraded
from simlink.storage.results_layout import FIELDS, STRETCHED, Record

KIND = "results"
FORMAT_VERSION = 2
FILE_NAME = "results.h5"
MAX_READ_BYTES = 2**32
RELEASED_DRAWS = "sfc64"
"""The scheme of random draws of format version 1, which does not name it."""


class CaseResults:
    """One design at one point of the sweep. `case[name]` reads an array [drop, ...] for all finished drops.

    group: its group in the HDF5 file.
    info: its settings, such as `info.design` and `info.swept`.
    drops: the number of finished drops.

    The manual's page on results lists the arrays.
    """

    def __init__(self, group: h5py.Group) -> None:
        self._group = group
        self.info = CaseInfo(**upgraded(json.loads(hdf5.stored_text(group, "info"))))
        self.drops = int(hdf5.read_attribute(group, "drops"))
        if self.drops and (absent := [name for name in ("status", "value", "slots") if name not in group]):
            raise ValueError(f"{group.name} lacks {absent[0]}")

    def __contains__(self, name: str) -> bool:
        return name in self._group

    def __getitem__(self, name: str) -> np.ndarray:
        """An array that no drop has, such as the counts when nothing was feasible, is zeros with no streams."""
        if name in self._group:
            return self._rows(name, range(self.drops))
        sizes = {"receiver": self.info.shape[0], "stream": 0, "ceiling": 5, "muting": 3}
        return np.zeros((self.drops, *(sizes.get(axis, 1) for axis in FIELDS[name].axes)))

    def record(self, drops: range, names: Iterable[str] = FIELDS) -> Record:
        """The arrays with those `names` that the case has, for a range of `drops`."""
        return {name: self._rows(name, drops) for name in names if name in self._group}

    def records(self, drops: range, names: Iterable[str] = FIELDS) -> list[Record]:
        """One `record` of the arrays with those `names` for each of the `drops`, without the drop axis."""
        arrays = self.record(drops, names)
        return [{name: np.asarray(values[index]) for name, values in arrays.items()} for index in range(len(drops))]

    def stretch(self, prefix: str, drops: range, steps: range | None = None) -> Record:
        """The arrays under `prefix`, "plans/" or "trace/", for ranges of `drops` and `steps` (designs or slots)."""
        names = [name for name in STRETCHED if name.startswith(prefix) and name in self._group]
        return {name: self._rows(name, drops, steps) for name in names}

    def _rows(self, name: str, drops: range, steps: range | None = None) -> np.ndarray:
        array, axes = self._group[name], (FIELDS.get(name) or STRETCHED[name]).axes
        kept = [slice(each.start, each.stop) for each in (drops, steps) if each is not None]
        size = math.prod([len(drops), *([] if steps is None else [len(steps)]), *array.shape[len(kept) :]])
        short = steps is not None and array.ndim > 1 and array.shape[1] < steps.stop
        if (
            array.ndim != 1 + len(axes)
            or len(array) != self.drops
            or short
            or size * array.dtype.itemsize > MAX_READ_BYTES
        ):
            raise StorageError(
                f"{array.name} has shape {array.shape}, which does not fit {self.drops} drops, "
                "or is past the limit of 4 GiB read at once"
            )
        return array[*kept]


class Results:
    """An open results file, as `open_results` gives it.

    file, path: the HDF5 file to read, and its path.
    name: the scenario's name.
    cases: a `CaseResults` for each design at each point of the sweep.
    scenario, scenario_text: the scenario's content after the overrides, and its file as written.
    complete: False if the run was interrupted.
    versions: those of the software that wrote it.
    draws: the scheme by which payloads, noise and channel errors were drawn.
    """

    def __init__(self, file: h5py.File, path: Path) -> None:
        self.path, self._file = path, file
        try:
            self.name: str = hdf5.read_attribute(file, "name")
            self.complete = bool(hdf5.read_attribute(file, "complete"))
            self.fingerprint: str = hdf5.read_attribute(file, "fingerprint")
            self.draws: str = hdf5.read_attribute(file, "draws") or RELEASED_DRAWS
            self.versions: dict[str, str] = json.loads(hdf5.read_attribute(file, "versions"))
            self.scenario: dict[str, Any] = json.loads(hdf5.stored_text(file, "scenario"))
            self.scenario_text = hdf5.stored_text(file, "scenario_text")
            self.cases = [CaseResults(file["cases"][str(index)]) for index in range(len(file["cases"]))]
            if not self.cases or not isinstance(self.scenario["sweep"], dict):
                raise ValueError("it lacks its cases or its sweep")
        except (TypeError, ValueError, KeyError) as error:
            raise StorageError(f"{path}: its description of the run is not valid ({error})") from None

    def channel_sizes(self, number: int) -> dict[str, int]:
        """The length of each axis of the channel set `number`, by the name of the axis."""
        group = self._file["channels"][str(number)]
        return channel_sizes(group) | ({"subcarrier": len(group["frequencies"])} if "frequencies" in group else {})

    def scene_map(self, number: int) -> SceneMap | None:
        """The map of the scene of the channel set `number`, or None if that set was not ray-traced."""
        group = self._file["channels"][str(number)]
        if "scene_heights" not in group:
            return None
        heights, corners = group["scene_heights"], group["scene_corners"]
        if heights.ndim != 2 or not 0 < heights.size <= MAX_DROP_ENTRIES or corners.shape != (2, 2):
            raise StorageError(f"{self.path}: the map of the scene has an impossible shape")
        return SceneMap(heights[()].astype(float), corners[()].astype(float))

    def channels(self, number: int, drops: range) -> Channels:
        """The `Channels` of a range of `drops` of the set `number`. A case's `info.channels` gives that number."""
        group = self._file["channels"][str(number)]
        return read_channels(group, drops).repeated(len(group["frequencies"]) if "frequencies" in group else 1)


def results_path(path: str | Path) -> Path:
    """The file itself, or the one in a run's folder."""
    return Path(path) / FILE_NAME if Path(path).is_dir() else Path(path)


def report_folder(path: str | Path) -> Path:
    """Where its tables and report go. A renamed file gets a folder of its own, to spare the files beside it."""
    path = results_path(path)
    return path.parent if path.name == FILE_NAME else path.with_name(f"{path.stem}-report")


@contextmanager
def open_results(path: str | Path) -> Iterator[Results]:
    """Open a run's results for a `with` statement, which gives a `Results`.

    path: the run's folder, or its results.h5.

    >>> import simlink
    >>> channel = {"model": "rayleigh", "users": 2, "tx_antennas": 2}
    >>> design = {"name": "ZF", "problem": "miso_downlink", "method": "zf"}
    >>> scenario = {"snr_db": 20, "drops": 2, "channel": channel, "design": [design], "link": {"blocks": 2}}
    >>> summary = simlink.run(scenario, "first", workers=1, report=False, quiet=True)
    >>> with simlink.open_results("first") as results:
    ...     results.cases[0].info.design, len(results.cases[0]["value"])
    ('ZF', 2)
    """
    path = results_path(path)
    if not path.exists() and (path.parent / checkpoint.FILE_NAME).exists():
        raise StorageError(f"{path.parent}: its run has not written {FILE_NAME} yet; if it was stopped, use --resume")
    with hdf5.open_file(path, KIND, FORMAT_VERSION) as file:
        yield Results(file, path)
