"""The arrays of MATLAB files, in the shapes and under the names that MATLAB shows: `H{2}`, `s.h`, `s(3).h`.

A cell or struct array whose members have one shape is also one variable, with the array's own axes first. So is a field
that all its members have: `user.channel` stacks every `user{k}.channel`.
"""

import math
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.storage.hdf5 import read_attribute
from simlink.storage.importing.hdf5_files import array_variables
from simlink.storage.importing.variables import Variable, Variables, refused, require_size, stored_variables
from simlink.storage.trial import matlab_pieces, reader_fault

_MAX_DEPTH = 8
_MAX_MEMBERS = 10**6
_TEXT_CLASSES = ("string", "datetime", "duration", "calendarDuration", "categorical", "function_handle")
_OBJECT_MARK = 0xDD000000
"""An object is stored as a few numbers that begin with this one, and that point into an undocumented table."""


class _Cell(NamedTuple):
    """Members in MATLAB's linear order. `field` is set when they are one field of a struct array."""

    shape: tuple[int, ...]
    members: Sequence[Any]
    field: str = ""


def v5_variables(path: Path) -> Variables:
    """MATLAB's formats up to v7. Each variable is read by itself, so that an odd one spoils no other."""
    if crash := reader_fault(path, "matlab"):
        raise StorageError(f"the MATLAB file is truncated or corrupted ({crash})")
    contents: dict[str, Any] = {}
    with path.open("rb") as file, warnings.catch_warnings(action="ignore"):
        try:
            pieces = matlab_pieces(file)
        except Exception as error:  # SciPy's errors have no common base.
            raise StorageError(f"the MATLAB file is truncated or corrupted ({error})") from error
        for name, piece in pieces:
            try:
                contents |= _loaded(name, piece)
            except StorageError as error:
                contents[name] = refused(str(error).replace(f"{name} has", "of", 1))
            except Exception as error:
                contents[name] = refused(f"unreadable: truncated or corrupted ({error})")
    return _collect(contents, None)


def _loaded(name: str, piece: IO[bytes]) -> dict[str, Any]:
    import scipy.io

    if name != "None":  # SciPy's name for any object, of which it cannot tell the shape.
        for each, shape, kind in scipy.io.whosmat(piece):
            require_size(each, shape or (), 0 if kind == "sparse" else 8)
    contents = {key: value for key, value in scipy.io.loadmat(piece).items() if not key.startswith("__")}
    for value in contents.values():
        if isinstance(value, str):
            raise ValueError(value)
        if isinstance(value, scipy.io.matlab.MatlabOpaque) and name == "None":
            return {_opaque_text(value, 0): value}
    return contents


def _opaque_text(value: np.ndarray, field: int) -> str:
    return value.ravel()[0][field].decode(errors="replace")


def v73_variables(file: h5py.File) -> Variables:
    """MATLAB's HDF5 format, which stores every array with its axes reversed."""
    return _collect({name: file[name] for name in file if not name.startswith("#")}, file)


def _collect(contents: dict[str, Any], file: h5py.File | None) -> Variables:
    budget = iter(range(_MAX_MEMBERS))

    def within(node: Any, depth: int) -> dict[str, Variable]:
        """The variables in a node, by what follows its name."""
        if depth > _MAX_DEPTH or next(budget, None) is None:
            raise StorageError(
                f"cells and structs go past the limit of {_MAX_DEPTH} levels or {_MAX_MEMBERS:,} members"
            )
        found: dict[str, Variable] = {}
        for suffix, part in _parts(node, file):
            if isinstance(part, Variable):
                found[suffix] = replace(part, trimmed=True)
            elif isinstance(part, _Cell):
                members = [within(member, depth + 1) for member in part.members]
                stacks = _stacks(part.shape, members)
                found |= {suffix + key: stack for key, stack in stacks.items()}
                for index, member in enumerate(members, 1):
                    place = f"({index}).{part.field}" if part.field else f"{{{index}}}"
                    found |= {
                        place + key: replace(each, member=True) if key in stacks else each
                        for key, each in member.items()
                    }
            else:
                found |= {suffix + key: each for key, each in within(part, depth + 1).items()}
        return found

    return {name + key: each for name, node in contents.items() for key, each in within(node, 0).items()}


def _parts(node: Any, file: h5py.File | None) -> Iterator[tuple[str, Any]]:
    """What a node is made of: (suffix to its name, a Variable, a _Cell or another node)."""
    if isinstance(node, Variable):
        yield "", node
    elif kind := _object_class(node):
        yield "", refused(f"a {kind} object; save its numbers as a plain array", text=kind in _TEXT_CLASSES)
    elif isinstance(node, h5py.Group) and "MATLAB_sparse" not in node.attrs:
        for field in node:
            child = node[field]
            in_array = _holds_references(child) and read_attribute(child, "MATLAB_class") is None
            yield f".{field}", _referenced(child, file, field) if in_array else child
    elif _holds_references(node):
        yield "", _referenced(node, file)
    elif isinstance(node, h5py.Dataset):
        if read_attribute(node, "MATLAB_class") != "char" and "MATLAB_empty" not in node.attrs:
            yield from ((key, _reversed(stored)) for key, stored in array_variables("", node).items())
    elif not isinstance(node, np.ndarray):
        yield "", refused("a sparse matrix; save it with full()", text=node is None)
    elif node.dtype.names:
        for field in node.dtype.names:
            members = list(node[field].ravel(order="F"))
            yield f".{field}", members[0] if len(members) == 1 else _Cell(node.shape, members, field)
    elif node.dtype.hasobject:
        yield "", _Cell(node.shape, list(node.ravel(order="F")))
    elif node.dtype.kind in "iufc":
        yield from stored_variables("", node.shape, node.dtype, lambda: node).items()


def _object_class(node: Any) -> str | None:
    """The class of an object whose numbers cannot be reached. Objects of the old kind are read as structs."""
    if isinstance(node, h5py.HLObject):
        hidden = read_attribute(node, "MATLAB_object_decode") not in (None, 2) or _marked(node)
        return str(read_attribute(node, "MATLAB_class") or "MATLAB") if hidden else None
    match type(node).__name__:
        case "MatlabOpaque":
            return _opaque_text(node, 2)
        case "MatlabFunction":
            return "function_handle"
    return "MATLAB" if isinstance(node, np.ndarray) and _marked(node) else None


def _marked(array: Any) -> bool:
    if getattr(array, "dtype", None) != np.uint32 or (array.size or 0) < 6:
        return False
    return bool(array[(0,) * array.ndim] == _OBJECT_MARK)


def _reversed(stored: Variable) -> Variable:
    return replace(stored, shape=stored.shape[::-1], read=lambda: stored.read().T)


def _holds_references(node: Any) -> bool:
    return isinstance(node, h5py.Dataset) and h5py.check_ref_dtype(node.dtype) is not None


def _referenced(array: h5py.Dataset, file: Any, field: str = "") -> _Cell:
    if array.size > _MAX_MEMBERS:
        raise StorageError(f"{array.name} has shape {array.shape[::-1]}, past the limit of {_MAX_MEMBERS:,} members")
    return _Cell(array.shape[::-1], [file[reference] for reference in np.ravel(array[()])], field)


def _stacks(outer: tuple[int, ...], members: list[dict[str, Variable]]) -> dict[str, Variable]:
    """A stack of each thing that all members hold in one shape."""
    stacks = {}
    for key in members[0] if members else ():
        if "{" not in key and "(" not in key:
            parts = [member[key] for member in members if key in member and not member[key].refusal]
            if len(parts) == len(members) and len({part.shape for part in parts}) == 1:
                stacks[key] = _stack(tuple(size for size in outer if size > 1), parts)
    return stacks


def _stack(outer: tuple[int, ...], members: list[Variable]) -> Variable:
    def read() -> np.ndarray:
        order = np.arange(math.prod(outer)).reshape(outer, order="F")
        return np.stack([member.read() for member in members])[order]

    dtype = np.result_type(*{member.dtype for member in members})
    return Variable((*outer, *members[0].shape), dtype, read, trimmed=True)
