"""Tries a file in another process first, because the readers of HDF5 and MATLAB files can crash or hang on damage.

Run as a script, this module reads the file and ignores every ordinary error: the real read meets and reports it.
"""

import subprocess
import sys
from contextlib import suppress
from functools import lru_cache
from pathlib import Path
from typing import Any, Literal

_SECONDS = 60
_BYTES_PER_SECOND = 2**20
_READ_BYTES = 2**28
"""Beyond so much data, only the index and the ends of each HDF5 array are tried."""

Reader = Literal["hdf5", "matlab"]


def reader_fault(path: str | Path, reader: Reader) -> str | None:
    """What went wrong in the trial, if anything did."""
    status = Path(path).stat()
    return _tried(Path(path).resolve(), reader, status.st_size, (status.st_ino, status.st_ctime_ns))


@lru_cache(maxsize=64)
def _tried(path: Path, reader: Reader, size: int, version: tuple[int, int]) -> str | None:
    limit = _SECONDS + min(size, 2**31) // _BYTES_PER_SECOND
    try:
        done = subprocess.run([sys.executable, "-P", __file__, reader, path], capture_output=True, timeout=limit)
    except subprocess.TimeoutExpired:
        return f"the reader did not finish in {limit} s"
    return "the reader crashed on it" if done.returncode else None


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

    scipy.io.loadmat(path)


if __name__ == "__main__":
    with suppress(Exception):
        {"hdf5": _read_hdf5, "matlab": _read_matlab}[sys.argv[1]](sys.argv[2])
