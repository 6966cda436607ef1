"""HDF5 files that are whole or absent, and whose damage is never read silently.

Metadata is written in the HDF5 1.10 format, which checksums it, and every array is stored in checksummed chunks. Text
has a fixed length, because HDF5 keeps variable-length text in a heap without checksums.
"""

import math
import os
import secrets
import traceback
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path
from typing import Any

import h5py
import numpy as np
from numpy.typing import ArrayLike, DTypeLike

from simlink.errors import StorageError
from simlink.storage.checked import CheckedFile, walk_arrays
from simlink.storage.signatures import import_advice, importable_format, unread_format
from simlink.storage.sink import Sink, in_h5py, write_error
from simlink.storage.text import read_bytes
from simlink.storage.trial import reader_fault

SIGNATURE = b"\x89HDF\r\n\x1a\n"
_CHECKSUMMED = (SIGNATURE + b"\2", SIGNATURE + b"\3")
"""The versions of the file's first block that come with checksums on metadata."""
_CHUNK_BYTES = 2**16

_sinks: dict[Any, Sink] = {}


def require_new(path: str | Path) -> None:
    """Refuse a name that is taken."""
    if os.path.lexists(path):
        raise StorageError(f"{path}: it already exists and is never overwritten; choose another name or remove it")


@contextmanager
def create_file(path: str | Path, kind: str, version: int) -> Iterator[h5py.File]:
    """A new file, which appears at `path` only when the block ends without an error."""
    path = Path(path)
    require_new(path)
    temporary = path.with_name(f".{path.name[:50]}.{secrets.token_hex(4)}.partial")
    try:
        path.parent.mkdir(parents=True, exist_ok=True)
        sink = Sink(temporary, path)
    except OSError as error:
        raise write_error(path, error) from error
    with ExitStack() as cleanup:
        cleanup.callback(temporary.unlink, missing_ok=True)
        with sink, sink.holding_interrupts():
            with h5py.File(sink, "w", libver=("v110", "v110")) as file:
                _sinks[file.id.fileno] = sink
                cleanup.callback(_sinks.pop, file.id.fileno)
                write_attributes(file, format=f"simlink {kind}", format_version=version)
                yield file
            sink.check_disk()
        _publish(temporary, path)
        sink.check()


def _publish(temporary: Path, path: Path) -> None:
    try:
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        try:
            path.hardlink_to(temporary)  # Unlike a rename, this fails when the name was taken meanwhile.
        except OSError:
            require_new(path)
            temporary.rename(path)
    except OSError as error:
        raise write_error(path, error) from error


@contextmanager
def open_any(path: str | Path, *, foreign: bool = False) -> Iterator[h5py.File]:
    """Anyone's self-contained HDF5 file. Faults that h5py meets inside the block become StorageErrors too.

    foreign: the block reads parts that may have no checksums, such as text of variable length.
    """
    start = read_bytes(path, 1024)
    try:
        if not h5py.is_hdf5(path):
            raise StorageError(f"{path}: {_not_hdf5(path, start)}")
        if (foreign or not start.startswith(_CHECKSUMMED)) and (crash := reader_fault(path, "hdf5")):
            raise StorageError(f"{path}: the file is corrupted; copy or make it again ({crash})")
        with _opened(path) as file:
            yield file
    except Exception as error:
        if not any(in_h5py(frame) for frame, _ in traceback.walk_tb(error.__traceback__)):
            raise
        fault = "truncated" if "truncated" in str(error) else "corrupted or incomplete"
        raise StorageError(f"{path}: the file is {fault}; copy or make it again (HDF5: {error})") from error


def _not_hdf5(path: str | Path, start: bytes) -> str:
    if kind := importable_format(start, Path(path).suffix):
        return f"this is {kind}, not a simlink file; {import_advice(path)}"
    return unread_format(start) or "this is not an HDF5 file, or its start is damaged"


def _opened(path: str | Path) -> h5py.File:
    """HDF5 opens a file twice in a process only with the same kind of lock, so h5py's default comes first."""
    for locking in None, True, "best-effort":
        with suppress(OSError):
            return CheckedFile(path, "r", locking=locking)
    return CheckedFile(path, "r", locking=False)


@contextmanager
def open_file(path: str | Path, kind: str, version: int) -> Iterator[h5py.File]:
    """A file made by `create_file`, of that kind and at most that format version."""
    with open_any(path) as file:
        found = kind_of(file)
        if found != kind:
            hint = f"it holds simlink {found}" if found else import_advice(path)
            raise StorageError(f"{path}: this is not a simlink {kind} file; {hint}")
        stored = read_attribute(file, "format_version")
        if not isinstance(stored, int) or stored < 1:
            raise StorageError(f"{path}: the format version {stored!r} is not valid")
        if stored > version:
            raise StorageError(
                f"{path}: format version {stored} is newer than this simlink reads (up to {version}); upgrade simlink"
            )
        yield file


def kind_of(file: h5py.File) -> str | None:
    """The kind given to `create_file`, or None for someone else's file."""
    name = read_attribute(file, "format")
    return name.removeprefix("simlink ") if isinstance(name, str) and name.startswith("simlink ") else None


def arrays_in(group: h5py.Group) -> dict[str, h5py.Dataset]:
    """Every array below a group, by its path from there."""
    return dict(walk_arrays(group))


def fixed_text(text: str) -> np.ndarray:
    data = text.encode(errors="replace")
    return np.array(data, dtype=h5py.string_dtype("utf-8", max(len(data), 1)))


def write_attributes(node: h5py.HLObject, **values: str | float) -> None:
    """Numbers and short text. Use `write_text` for more than a line."""
    for name, value in values.items():
        node.attrs[name] = fixed_text(value) if isinstance(value, str) else value


def read_attribute(node: h5py.HLObject, name: str) -> Any:
    """An attribute as a Python value, or None when it is absent."""
    value = node.attrs[name] if name in node.attrs else None  # noqa: SIM401 (`get` would take damage for absence)
    if isinstance(value, bytes):
        return value.decode(errors="replace")
    return value.item() if isinstance(value, np.generic) else value


def write_text(group: h5py.Group, name: str, text: str) -> None:
    """Text of any length, which plain h5py reads as `group[name].asstr()[0]`."""
    write_array(group, name, fixed_text(text)[None], ["text"])


def stored_text(group: h5py.Group, name: str) -> str:
    """What `write_text` stored."""
    return group[name].asstr(errors="replace")[0]


def create_array(
    group: h5py.Group,
    name: str,
    shape: Sequence[int],
    dtype: DTypeLike,
    axes: Sequence[str],
    unit: str = "",
    *,
    padded: bool = False,
    chunks: Sequence[int] | None = None,
) -> h5py.Dataset:
    """A chunked, checksummed array with named axes, to be filled with `write_rows`.

    Its first axis can grow. In a `padded` array every axis can, and zeros fill what is never written.
    """
    dtype = np.dtype(dtype)
    row = [max(size, 1) for size in shape[1:]]
    rows = max(_CHUNK_BYTES // (dtype.itemsize * math.prod(row)), 1)
    array = group.create_dataset(
        name,
        shape=tuple(shape),
        dtype=dtype,
        maxshape=(None, *(None if padded else size or None for size in shape[1:])),
        chunks=tuple(chunks or (min(rows, shape[0] or rows), *row)),
        fletcher32=True,
        # Fletcher's checksum accepts a chunk that was overwritten with zeros; the zlib wrapper does not.
        # Fading does not compress, so complex values are only wrapped.
        compression="gzip",
        compression_opts=0 if dtype.kind == "c" else 1,
    )
    write_attributes(array, axes=",".join(axes), unit=unit)
    return array


def write_rows(array: h5py.Dataset, start: int, values: ArrayLike) -> None:
    """Write from row `start` on, growing the array as needed. A full disk is reported here."""
    values = np.asarray(values)
    shape = (max(start + len(values), len(array)), *map(max, values.shape[1:], array.shape[1:]))
    if values.ndim != array.ndim or (values.shape[1:] != array.shape[1:] and any(array.maxshape)):
        raise StorageError(f"{array.name}: rows of shape {values.shape[1:]} cannot join rows of {array.shape[1:]}")
    if shape != array.shape:
        array.resize(shape)
    array[slice(start, start + len(values)), *map(slice, values.shape[1:])] = values
    check_disk(array)


def check_disk(node: h5py.HLObject) -> None:
    """Raise a full disk or a Ctrl-C that writing to this node's file has met."""
    if sink := _sinks.get(node.id.fileno):
        sink.check()


def write_array(group: h5py.Group, name: str, values: ArrayLike, axes: Sequence[str], unit: str = "") -> None:
    """A whole array at once."""
    values = np.asarray(values)
    write_rows(create_array(group, name, values.shape, values.dtype, axes, unit), 0, values)
