"""The arrays of .npy and .npz files, found from their headers alone. Nothing is unpickled."""

import warnings
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import AbstractContextManager, contextmanager
from functools import partial
from pathlib import Path
from tokenize import TokenError
from typing import IO

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.variables import Variables, stored_variables

# What NumPy's header parser and zipfile raise on damaged bytes.
_FAULTS = (
    OSError,
    EOFError,
    ValueError,
    TypeError,
    RuntimeError,
    SyntaxError,
    TokenError,
    zipfile.BadZipFile,
    zlib.error,
)


def npy_variables(path: Path) -> Variables:
    return _variables("array", lambda: path.open("rb"))


def npz_variables(path: Path) -> Variables:
    @contextmanager
    def member(name: str) -> Iterator[IO[bytes]]:
        with zipfile.ZipFile(path) as archive, archive.open(name) as stream:
            yield stream

    with _reading(), zipfile.ZipFile(path) as archive:
        names = [name for name in archive.namelist() if name.endswith(".npy")]
    if not names:
        raise StorageError(
            "this ZIP archive holds no NumPy arrays; unpack it, save a spreadsheet as CSV, or tensors with numpy.save"
        )
    members = (_variables(name.removesuffix(".npy"), partial(member, name)) for name in names)
    return {name: variable for found in members for name, variable in found.items()}


def _variables(name: str, opened: Callable[[], AbstractContextManager[IO[bytes]]]) -> Variables:
    def read() -> np.ndarray:
        with _reading(), opened() as stream:
            values = np.lib.format.read_array(stream, allow_pickle=False)
            if stream.read(1):
                raise ValueError("more data follows the array")
            return values

    with _reading(), opened() as stream:
        first_version = np.lib.format.read_magic(stream) == (1, 0)
        read_header = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
        shape, _, dtype = read_header(stream)
    return stored_variables(name, shape, dtype, read)


@contextmanager
def _reading() -> Iterator[None]:
    try:
        with warnings.catch_warnings(action="ignore"):  # Such as the one about files from Python 2.
            yield
    except _FAULTS as error:
        raise StorageError(f"the file is truncated or corrupted ({error})") from error
