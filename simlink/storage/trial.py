"""Tries a file in another process first, because the readers of HDF5 and MATLAB files can crash or hang on damage.

As a script, it reads the files named on its input and ignores ordinary errors, which the real read reports.
"""

import math
import os
import subprocess
import sys
from collections.abc import Sequence
from contextlib import suppress
from pathlib import Path
from typing import IO, Any, Literal

_SECONDS = 60
_BYTES_PER_SECOND = 2**20
_READ_BYTES = 2**28
"""Beyond so much data, only the index and the ends of each HDF5 array are tried."""

Reader = Literal["hdf5", "matlab"]


_passed: set[tuple[object, ...]] = set()


def reader_fault(paths: str | Path | Sequence[Path], reader: Reader) -> str | None:
    """What went wrong in the trial of a file or of several, if anything did. A file that passes is tried once."""
    untried, size = {}, 0
    for path in map(Path, [paths] if isinstance(paths, str | Path) else paths):
        status = path.stat()
        if (key := (reader, path.resolve(), status.st_ino, status.st_size, status.st_ctime_ns)) not in _passed:
            untried[key], size = bytes(path.resolve()), size + status.st_size
    if not untried:
        return None
    limit = _SECONDS + len(untried) + min(size, 2**31) // _BYTES_PER_SECOND
    command = [sys.executable, "-P", __file__, reader]
    try:
        if subprocess.run(command, input=b"\0".join(untried.values()), capture_output=True, timeout=limit).returncode:
            return "the reader crashed on it"
    except subprocess.TimeoutExpired:
        return f"the reader did not finish in {limit} s"
    _passed.update(untried)
    return None


def matlab_pieces(file: IO[bytes]) -> list[tuple[str, IO[bytes]]]:
    """Each variable's name, with a MATLAB file that holds it alone. A v4 file stays in one piece."""
    from scipy.io import matlab

    if matlab.matfile_version(file)[0] == 0:
        return [("contents", file)]
    return [(name, piece) for name, piece in matlab.varmats_from_mat(file) if name]


def _read_hdf5(path: str) -> None:
    import h5py

    budget = _READ_BYTES

    def read(node: Any) -> None:
        nonlocal budget
        for name in node.attrs:
            with suppress(Exception):
                node.attrs[name]
        if not isinstance(node, h5py.Dataset) or node.is_virtual or node.external:
            return
        if node.chunks:
            node.id.get_num_chunks()
        if node.nbytes > budget:
            node[(0,) * node.ndim], node[(-1,) * node.ndim]
            return
        budget -= node.nbytes
        values = node[()]
        for reference in values.flat if h5py.check_ref_dtype(node.dtype) else ():
            file[reference]

    with h5py.File(path, "r", locking=False) as file:
        names: list[bytes] = [b"/"]
        with suppress(Exception):
            file.id.links.visit(
                lambda name, link: names.append(name) if link.type == h5py.h5l.TYPE_HARD else None, info=True
            )
        for name in names:
            with suppress(Exception):
                read(file[name])


def _read_matlab(path: str) -> None:
    import scipy.io

    with Path(path).open("rb") as file:
        for name, piece in matlab_pieces(file):
            with suppress(Exception):
                arrays = [] if name == "None" else scipy.io.whosmat(piece)
                if all(kind == "sparse" or 8 * math.prod(shape) <= 2**31 for _, shape, kind in arrays):
                    scipy.io.loadmat(piece)


if __name__ == "__main__":
    for name in sys.stdin.buffer.read().split(b"\0"):
        with suppress(Exception):
            {"hdf5": _read_hdf5, "matlab": _read_matlab}[sys.argv[1]](os.fsdecode(name))
