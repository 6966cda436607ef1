"""A dataset or a run as a MATLAB file.

Channels are `H(user, tx, drop)` and precoders `P(tx, stream, drop)`, so `H(:, :, d) * P(:, :, d)` holds every gain.
Other axes follow these three, if they are longer than one. `NAME_axes` lists them as `simlink import` takes them.
"""

import io
import json
import re
from pathlib import Path
from typing import Any

import numpy as np
import scipy.io

from simlink.errors import StorageError
from simlink.model.axes import AXES
from simlink.report.measures import Measures, Row
from simlink.report.summary import summarise
from simlink.report.tables import as_text
from simlink.storage import hdf5, results
from simlink.storage.datasets import DatasetReader, open_dataset
from simlink.storage.labels import LABEL_FIELDS, label_groups
from simlink.storage.results_layout import Record
from simlink.storage.sink import write_error

MAX_BYTES = 2**31 - 2**20
"""Of a variable in MATLAB's version 7 format, which Octave and SciPy read too."""
_NAMES = {"h": "H", "precoders": "P", "aligned_precoders": "P_aligned", "estimate/h": "H_estimate"}
_WORDS = {"receiver": "user", "tx_antenna": "tx", "rx_antenna": "rx", "position": "user"}
_MATRICES = (("element", "tx"), ("user", "element"), ("user", "tx"), ("tx", "stream"), ("stream", "user"))
_OF_RUNS = ("precoders", "ris", "shares", "airtime", "user_rates", "value", "bound")
Struct = dict[str, Any]


def export_mat(source: Path, out: Path) -> None:
    hdf5.require_new(out)
    if out.suffix != ".mat":
        raise StorageError(f"{out}: the file will be in MATLAB's format, so its name should end in .mat")
    source = results.results_path(source)
    with hdf5.open_any(source) as file:
        is_run = hdf5.kind_of(file) == results.KIND
        if (size := sum(array.nbytes for array in hdf5.arrays_in(file).values())) > MAX_BYTES:
            raise StorageError(f"{source}: its {size / 2**30:.1f} GiB are past the 2 GiB of a .mat file; use h5read")
    if is_run:
        with results.open_results(source) as run:
            variables = _of_run(run)
    else:
        with open_dataset(source) as stored:
            variables = _of_dataset(stored)
    scipy.io.savemat(content := io.BytesIO(), variables, long_field_names=True, oned_as="column")
    try:
        out.parent.mkdir(parents=True, exist_ok=True)
        file = out.open("xb")
    except OSError as error:
        raise write_error(out, error) from None
    try:
        with file:
            file.write(content.getbuffer())
    except BaseException as error:
        out.unlink()
        raise write_error(out, error) if isinstance(error, OSError) else error from None


def _of_dataset(stored: DatasetReader) -> Struct:
    drops = range(len(stored))
    variables = _links(stored.channels(drops, ()).collapsed().links())
    if stored.frequencies is not None:
        variables["frequencies"] = stored.frequencies
    labels = [
        _about(group.design, dict(group.point)) | _plans(group.read(stored.file, drops))
        for group in label_groups(stored.file)
    ]
    return variables | ({"labels": _struct_array(labels)} if labels else {})


def _of_run(run: results.Results) -> Struct:
    summary = summarise(run)
    channels = [
        _links(run.channels(number, range(run.channel_sizes(number)["drop"])).collapsed().links())
        for number in range(1 + max(case.info.channels for case in run.cases))
    ]
    cases = [
        _about(case.info.design, case.info.swept)
        | {"channels": float(case.info.channels + 1)}
        | _plans(case.record(range(case.drops), _OF_RUNS))
        | _array("throughput", Measures(case).throughput, ("drop", "receiver"))
        for case in (run.cases[number] for number in summary.cases)
    ]
    tables = {"results": summary.rows, "users": summary.users, "streams": summary.streams}
    variables = {name: _columns(rows) for name, rows in tables.items() if rows}
    return variables | {
        "notes": _cells(summary.notes),
        "channels": _struct_array(channels),
        "cases": _struct_array(cases),
    }


def _about(design: str, point: Row) -> Struct:
    return {"design": design, "point": json.dumps(point)}


def _links(links: Record) -> Struct:
    return {key: value for name, link in links.items() for key, value in _array(name, link, AXES[name]).items()}


def _plans(record: Record) -> Struct:
    variables: Struct = {}
    for name, values in record.items():
        axes = ("drop", *LABEL_FIELDS[name].axes)
        if name == "status":
            variables[name] = _cells([text.decode() for text in values[:, 0]])
        else:  # MATLAB counts from 1.
            variables |= _array(name, values + (name in ("decoding_order", "transmitter")), axes)
    return variables


def _array(name: str, values: np.ndarray, axes: tuple[str, ...]) -> Struct:
    words = [_WORDS.get(axis, axis) for axis in axes]
    vector = [word for word in words if word not in ("drop", "subband")][:1]
    front = [*next((pair for pair in _MATRICES if set(pair) <= set(words)), vector), "drop"]
    kept = front + [word for word, size in zip(words, values.shape, strict=True) if word not in front and size > 1]
    ordered = values.transpose([words.index(word) for word in (*kept, *(word for word in words if word not in kept))])
    name = _NAMES.get(name) or _field(name)
    numbers = ordered.reshape(ordered.shape[: len(kept)])
    return {name: numbers if numbers.dtype.kind == "c" else numbers.astype(float), f"{name}_axes": ",".join(kept)}


def _field(name: str) -> str:
    """A valid name in MATLAB."""
    return re.sub(r"^(?![A-Za-z])", "x", re.sub(r"[^A-Za-z0-9]", "_", name))[:58]


def _cells(texts: list[str]) -> np.ndarray:
    return np.array(texts, object).reshape(-1, 1)


def _columns(rows: list[Row]) -> Struct:
    """As `struct2table` takes them."""
    columns = {}
    for name in dict.fromkeys(name for row in rows for name in row):
        numeric = all(isinstance(row.get(name, 0), int | float) for row in rows)
        values = [row.get(name, np.nan if numeric else "") for row in rows]
        columns[_field(name)] = np.array(values, float) if numeric else _cells(list(map(as_text, values)))
    return columns


def _struct_array(structs: list[Struct]) -> np.ndarray:
    names = list(dict.fromkeys(name for struct in structs for name in struct))
    array = np.empty(len(structs), [(name, object) for name in names or ["design"]])
    for place, struct in enumerate(structs):
        for name in names:
            array[name][place] = struct.get(name, np.zeros((0, 0)))
    return array
