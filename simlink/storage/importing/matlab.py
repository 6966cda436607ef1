"""The arrays of MATLAB files, in the shapes and under the names that MATLAB shows: `H{2}`, `s.h`, `s(3).h`.

A cell or struct array whose members have one shape is also one variable, with the array's own axes first.
"""

import math
import subprocess
import sys
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.storage.hdf5 import read_attribute
from simlink.storage.importing.hdf5_files import array_variable
from simlink.storage.importing.variables import Variable, Variables, require_size, stored_variable

_MAX_DEPTH = 8
_MAX_MEMBERS = 10**6
_TRIAL_SECONDS = 300
# It exits normally unless the reader crashes: an ordinary error is met again, and reported, by the real read.
_TRIAL = "import sys, contextlib, scipy.io\nwith contextlib.suppress(Exception): scipy.io.loadmat(sys.argv[1])"


class _Cell(NamedTuple):
    """Members in MATLAB's linear order. `field` is set when they are one field of a struct array."""

    shape: tuple[int, ...]
    members: Sequence[Any]
    field: str = ""


def v5_variables(path: Path) -> Variables:
    """MATLAB's formats up to v7."""
    import scipy.io

    # SciPy's reader can crash the interpreter on damaged bytes, so it tries the file in another process first.
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("ignore")
            for name, shape, kind in scipy.io.whosmat(path):
                require_size(name, shape or (), 0 if kind == "sparse" else 8)
            trial = [sys.executable, "-P", "-c", _TRIAL, str(path.resolve())]
            subprocess.run(trial, capture_output=True, check=True, timeout=_TRIAL_SECONDS)
            contents = scipy.io.loadmat(path.resolve())
    except StorageError:
        raise
    except Exception as error:  # Its errors have no common base.
        cause = "the reader crashed on it" if isinstance(error, subprocess.SubprocessError) else error
        raise StorageError(f"the MATLAB file is truncated or corrupted ({cause})") from error
    return _collect({name: value for name, value in contents.items() if not name.startswith("__")})


def v73_variables(file: h5py.File) -> Variables:
    """MATLAB's HDF5 format, which stores every array with its axes reversed."""
    return _collect({name: file[name] for name in file if not name.startswith("#")})


def _collect(contents: dict[str, Any]) -> Variables:
    variables: dict[str, Variable] = {}
    budget = iter(range(_MAX_MEMBERS))

    def add(name: str, node: Any, depth: int) -> None:
        if depth > _MAX_DEPTH or next(budget, None) is None:
            raise StorageError(
                f"cells and structs go past the limit of {_MAX_DEPTH} levels or {_MAX_MEMBERS:,} members"
            )
        for suffix, part in _parts(node):
            if isinstance(part, Variable):
                variables[name] = replace(part, trimmed=True)
            elif isinstance(part, _Cell):
                pattern = "({})." + part.field if part.field else "{{{}}}"
                members = [name + pattern.format(index + 1) for index in range(len(part.members))]
                for member, value in zip(members, part.members, strict=True):
                    add(member, value, depth + 1)
                _add_stack(variables, name + suffix, part.shape, members)
            else:
                add(name + suffix, part, depth + 1)

    for name, node in contents.items():
        add(name, node, 0)
    return variables


def _parts(node: Any) -> Iterator[tuple[str, Any]]:
    """What a node is made of: (suffix to its name, a Variable, a _Cell or another node)."""
    if isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
        for field, child in node.items():
            in_array = _holds_references(child) and read_attribute(child, "MATLAB_class") is None
            yield f".{field}", _referenced(child, field) if in_array else child
    elif _holds_references(node):
        yield "", _referenced(node)
    elif isinstance(node, h5py.Dataset):
        if read_attribute(node, "MATLAB_class") != "char" and "MATLAB_empty" not in node.attrs:
            stored = array_variable(node)
            yield "", replace(stored, shape=stored.shape[::-1], read=lambda: stored.read().T)
    elif not isinstance(node, np.ndarray):
        refusal = "a sparse matrix or an object; save it with full()"
        yield "", Variable((), np.dtype(float), lambda: np.zeros(()), refusal=refusal)
    elif node.dtype.names:
        for field in node.dtype.names:
            members = list(node[field].ravel(order="F"))
            yield f".{field}", members[0] if len(members) == 1 else _Cell(node.shape, members, field)
    elif node.dtype.hasobject:
        yield "", _Cell(node.shape, list(node.ravel(order="F")))
    elif node.dtype.kind in "iufc":
        yield "", stored_variable(node.shape, node.dtype, lambda: node)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _referenced(array: h5py.Dataset, field: str = "") -> _Cell:
    if array.size > _MAX_MEMBERS:
        raise StorageError(f"{array.name} has shape {array.shape[::-1]}, past the limit of {_MAX_MEMBERS:,} members")
    file = array.file
    return _Cell(array.shape[::-1], [file[reference] for reference in np.ravel(array[()])], field)


def _add_stack(variables: dict[str, Variable], name: str, outer: tuple[int, ...], names: list[str]) -> None:
    members = [variables[member] for member in names if member in variables and not variables[member].refusal]
    if len(members) < len(names) or len({member.shape for member in members}) != 1:
        return
    outer = tuple(size for size in outer if size > 1)
    inner = members[0].shape

    def read() -> np.ndarray:
        order = np.arange(math.prod(outer)).reshape(outer, order="F")
        return np.stack([member.read() for member in members])[order]

    dtype = np.result_type(*{member.dtype for member in members})
    variables[name] = Variable((*outer, *inner), dtype, read, trimmed=True)
    variables |= {key: replace(member, member=True) for key, member in zip(names, members, strict=True)}
