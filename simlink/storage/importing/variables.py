"""The arrays found in a file, whatever its format."""

import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches

import numpy as np

from simlink.errors import StorageError

MAX_IMPORT_BYTES = 2**31
COMPLEX_PARTS = (("real", "imag"), ("real", "imaginary"), ("re", "im"), ("r", "i"), ("i", "q"))
_LISTED = 30


@dataclass(frozen=True)
class Variable:
    """An array that is read only once it is chosen.

    dtype: what `read` returns. axes: their names, if the file gives them. refusal: why it cannot be imported.
    member: it is also part of a larger variable. trimmed: the format drops trailing axes of length one.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    axes: str | None = None
    refusal: str = ""
    member: bool = False
    trimmed: bool = False

    def __str__(self) -> str:
        kind = self.refusal or ("complex" if self.dtype.kind == "c" else "real")
        return f"{self.shape} {kind}" + (f", axes {self.axes}" if self.axes else "")


Variables = Mapping[str, Variable]


def stored_variable(shape: Sequence[int], dtype: np.dtype, read: Callable[[], np.ndarray]) -> Variable:
    """A variable for an array as it is stored: real, complex, or a compound of real and imaginary parts."""
    if parts := complex_parts(dtype.names or ()):
        real, imaginary = parts
        if all(dtype[part].kind in "iuf" for part in parts):

            def combine() -> np.ndarray:
                values = read()
                return join_parts(values[real], values[imaginary])

            return Variable(tuple(shape), np.dtype(complex), combine)
    refusal = ""
    if dtype.hasobject:
        refusal = "an object array, which is never unpickled; save it as an array of numbers"
    elif dtype.kind not in "iufc":
        refusal = "not an array of numbers"
    elif not math.prod(shape):
        refusal = "empty"
    return Variable(tuple(shape), dtype, read, refusal=refusal)


def complex_parts(names: Sequence[str]) -> tuple[str, str] | None:
    """(real, imaginary), if those two are all the names."""
    spelling = {name.lower(): name for name in names}
    for real, imaginary in COMPLEX_PARTS:
        if len(names) == 2 and set(spelling) == {real, imaginary}:
            return spelling[real], spelling[imaginary]
    return None


def join_parts(real: np.ndarray, imaginary: np.ndarray) -> np.ndarray:
    values = real.astype(complex)
    values.imag = imaginary
    return values


def choose(variables: Variables, name: str | None) -> str:
    """The variable of that name, or without a name the file's only array. It is checked, but not read."""
    if name is None:
        arrays = [key for key, found in variables.items() if not found.member and math.prod(found.shape) != 1]
        candidates = [key for key in arrays if not variables[key].refusal] or arrays or list(variables)
        if len(candidates) != 1:
            raise StorageError(f"say which array is the channel with --variable. {listing(variables)}")
        name = candidates[0]
    name = name.lstrip("/")
    if name not in variables:
        hint = "".join(f' (did you mean "{close}"?)' for close in get_close_matches(name, variables, n=1))
        raise StorageError(f'there is no variable "{name}"{hint}. {listing(variables)}')
    variable = variables[name]
    if variable.refusal:
        raise StorageError(f"{name} is {variable.refusal}")
    require_size(name, variable.shape, variable.dtype.itemsize)
    return name


def require_size(name: str, shape: Sequence[int], width: int) -> None:
    if math.prod(shape) * width > MAX_IMPORT_BYTES:
        raise StorageError(f"{name} has shape {tuple(shape)}, past the limit of 2 GiB for an imported array")


def listing(variables: Variables) -> str:
    """What the file holds, a line a variable."""
    names = sorted(variables, key=lambda name: variables[name].member)
    lines = [f"  {name}: {variables[name]}" for name in names[:_LISTED]]
    if len(names) > _LISTED:
        lines.append(f"  and {len(names) - _LISTED} more")
    return "\n".join(["The file holds:", *lines]) if lines else "The file holds no arrays of numbers."
