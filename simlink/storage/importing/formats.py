"""Opens a user's file by its content, whatever its name."""

import glob
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from pathlib import Path

from simlink.errors import StorageError
from simlink.storage import hdf5
from simlink.storage.importing import matlab
from simlink.storage.importing.hdf5_files import hdf5_variables
from simlink.storage.importing.numpy_files import npy_variables, npz_variables
from simlink.storage.importing.tables import TableOptions, table_variables
from simlink.storage.importing.variables import MAX_IMPORT_BYTES, Variables, natural_order
from simlink.storage.signatures import unread_format
from simlink.storage.text import read_bytes
from simlink.storage.trial import reader_fault

Paths = str | Path | Sequence[str | Path]


def files_of(paths: Paths) -> list[Path]:
    """The files in the order given, with `*` expanded. Numbered names that a shell sorted go by their numbers."""
    names: list[str] = []
    for name in map(str, paths if isinstance(paths, Sequence) and not isinstance(paths, str) else [paths]):
        found = sorted(glob.glob(name), key=natural_order) if "*" in name else []  # noqa: PTH207 (may be absolute)
        names += found or [name]
    if not names:
        raise StorageError("name a file to import")
    # Some locales sort without regard to punctuation.
    by_shell = names in (sorted(names), sorted(names, key=lambda name: "".join(filter(str.isalnum, name))))
    if by_shell and len({tuple(natural_order(name)[::2]) for name in names}) == 1:
        names.sort(key=natural_order)
    files = [Path(name) for name in names]
    if len({file.resolve() for file in files}) < len(files):
        raise StorageError("a file is named twice")
    if len(files) > 1:  # One trial for all is far quicker. After a fault each is tried alone, and so is named.
        kinds = {file: _format_of(file) for file in files}
        reader_fault([file for file in files if kinds[file] == "matlab"], "matlab")
        reader_fault([file for file in files if kinds[file] in ("matlab73", "hdf5")], "hdf5")
    return files


@contextmanager
def open_variables(path: Path, table: TableOptions | None = None, parts: str | None = None) -> Iterator[Variables]:
    """The file's variables. Errors inside the block gain the file's name."""
    kind = _format_of(path)
    with naming(str(path)):
        if kind in ("matlab73", "hdf5"):
            with hdf5.open_any(path, foreign=True) as file:
                yield hdf5_variables(file) if kind == "hdf5" else matlab.v73_variables(file)
        elif kind == "table":
            yield table_variables(path, table or TableOptions(), parts)
        else:
            yield {"npy": npy_variables, "npz": npz_variables, "matlab": matlab.v5_variables}[kind](path)


@contextmanager
def naming(source: str) -> Iterator[None]:
    """Put the source in front of errors."""
    try:
        yield
    except StorageError as error:
        if str(error).startswith(f"{source}:"):
            raise
        raise StorageError(f"{source}: {error}") from error


def _format_of(path: Path) -> str:
    start, suffix = read_bytes(path, 1024), path.suffix.lower()
    if start.startswith(b"MATLAB 7."):
        return "matlab73"
    if hdf5.SIGNATURE in (start[:8], start[512:520]):
        return "hdf5"
    if start.startswith(b"\x93NUMPY"):
        return "npy"
    if start.startswith(b"PK\x03\x04"):
        return "npz"
    if advice := unread_format(start):
        raise StorageError(f"{path}: {advice}")
    if start.startswith(b"MATLAB 5.0") or (suffix == ".mat" and b"\0" in start):
        if path.stat().st_size > MAX_IMPORT_BYTES:
            raise StorageError(f"{path}: the file is past the limit of 2 GiB; save the channel alone, or with -v7.3")
        return "matlab"
    if suffix in (".npy", ".npz", ".pkl", ".pickle", ".xls"):
        raise StorageError(f"{path}: the file is damaged, or not in a format that is read: MATLAB, NumPy, HDF5 or CSV")
    return "hdf5" if suffix in (".h5", ".hdf5") else "table"
