"""The arrays found in a file, whatever its format."""

import math
import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from difflib import get_close_matches
from functools import partial

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.parts import complex_parts, join_parts, words_of

MAX_IMPORT_BYTES = 2**31
_LISTED = 30
_CHANNEL_WORDS = {"h", "channel", "channels", "chan", "csi", "cfr", "cir", "coeff"}
_INDEX = r"[{(]\d+[})]"


@dataclass(frozen=True)
class Variable:
    """An array that is read only once it is chosen.

    dtype: what `read` returns. axes: their names, if the file gives them. refusal: why it cannot be imported.
    member: it is also part of a larger variable. trimmed: the format drops trailing axes of length one.
    text: it holds words or dates, so it is surely no channel. indices: the first axes, as a table's header names them.
    paired: a table's columns were joined in pairs. polar: the text above a table speaks of magnitudes or phases.
    notes: what the reader passed over.
    """

    shape: tuple[int, ...]
    dtype: np.dtype
    read: Callable[[], np.ndarray]
    axes: str | None = None
    refusal: str = ""
    member: bool = False
    trimmed: bool = False
    text: bool = False
    indices: tuple[str, ...] = ()
    paired: bool = False
    polar: bool = False
    notes: tuple[str, ...] = ()

    @property
    def small(self) -> bool:
        """Whether it is known to hold one number or none."""
        return math.prod(self.shape) < 2 and bool(self.shape or not self.refusal)

    def __str__(self) -> str:
        if self.refusal:
            return f"{self.shape or ''} {self.refusal}".strip()
        axes = self.axes or ",".join([*self.indices, "?"] if self.indices else [])
        kind = "complex" if self.dtype.kind == "c" else "real"
        return f"{self.shape} {kind}" + f", axes {axes}" * bool(axes) + "".join(f"; {note}" for note in self.notes)


Variables = Mapping[str, Variable]


def refused(reason: str, *, text: bool = False) -> Variable:
    return Variable((), np.dtype(float), lambda: np.zeros(()), refusal=reason, text=text)


def stored_variables(
    name: str, shape: Sequence[int], dtype: np.dtype, read: Callable[[], np.ndarray]
) -> dict[str, Variable]:
    """The variable of an array as it is stored, or one for each field of a record, named `name.field`.

    An element may be real, complex, a compound of two parts, or an array of these, whose axes then come last.
    """
    while dtype.subdtype:
        shape, dtype = (*shape, *dtype.shape), dtype.base
    fields = dtype.names or ()
    if parts := complex_parts(fields):
        real, imaginary = (dtype[part] for part in parts)
        if real.shape == imaginary.shape and {real.base.kind, imaginary.base.kind} <= set("iuf"):
            return {name: Variable((*shape, *real.shape), np.dtype(complex), partial(_joined, read, *parts))}
    if fields and not dtype.hasobject:
        found: dict[str, Variable] = {}
        for field in fields:
            found |= stored_variables(f"{name}.{field}", shape, dtype[field], partial(_field, read, field))
        return found
    refusal = ""
    if dtype.hasobject:
        refusal = "an object array, which is never unpickled; save it as an array of numbers"
    elif dtype.kind not in "iufc":
        refusal = "not an array of numbers"
    elif not math.prod(shape):
        refusal = "empty"
    return {name: Variable(tuple(shape), dtype, read, refusal=refusal, text=dtype.kind in "SUMmb")}


def _field(read: Callable[[], np.ndarray], field: str) -> np.ndarray:
    return read()[field]


def _joined(read: Callable[[], np.ndarray], real: str, imaginary: str) -> np.ndarray:
    values = read()
    return join_parts(values[real], values[imaginary])


def choose(variables: Variables, wanted: str | None) -> list[str]:
    """The variables meant by a name, by names joined by commas or by a pattern with `*`; checked, but not read.

    Without a name, that is the file's only array.
    """
    if wanted is None:
        names = [_only_array(variables)]
    elif wanted.lstrip("/") in variables:
        names = [wanted.lstrip("/")]
    else:
        names = [name for entry in _names(wanted) for name in _required(variables, entry)]
    if len(set(names)) < len(names):
        raise StorageError(f'"{wanted}" names an array twice')
    for name in names:
        if variables[name].refusal:
            raise StorageError(f"{name} is {variables[name].refusal}")
        require_size(name, variables[name].shape, variables[name].dtype.itemsize)
    require_size(str(wanted), [sum(math.prod(variables[name].shape) for name in names)], variables[name].dtype.itemsize)
    return names


def _only_array(variables: Variables) -> str:
    """An array that cannot be read may be the channel too, so it leaves the choice open."""
    possible = [name for name, found in variables.items() if not (found.member or found.text)]
    arrays = [name for name in possible if not variables[name].small]
    candidates = arrays or possible or list(variables)
    if len(candidates) != 1:
        raise StorageError(f"say which array is the channel with --variable. {listing(variables)}")
    return candidates[0]


def holds(variables: Variables, wanted: str) -> bool:
    """Whether that is a name, a list or a pattern that `choose` would find here."""
    return wanted.lstrip("/") in variables or all(_matching(variables, name) for name in _names(wanted))


def _names(wanted: str) -> list[str]:
    return [entry.strip().lstrip("/") for entry in re.split(r",(?![^{(]*[})])", wanted)]


def _required(variables: Variables, name: str) -> list[str]:
    if not (found := _matching(variables, name)):
        close = get_close_matches(name, _likeliest(variables)[:1000], n=1)
        hint = "".join(f' (did you mean "{each}"?)' for each in close)
        raise StorageError(f'there is no variable "{name}"{hint}. {listing(variables)}')
    return found


def _matching(variables: Variables, name: str) -> list[str]:
    if name in variables:
        return [name]
    # MATLAB writes all members as C{:} or s(:).h.
    whole = re.sub(r"[{(]:[})](?=[^{(]*$)", "", name)
    if whole in variables:
        return [whole]
    pattern = re.escape(re.sub(r"(?<=[{(]):(?=[})])", "*", name)).replace(r"\*", r"[^/.{}()]*")
    found = [key for key in variables if re.fullmatch(pattern, key)]
    if not found:  # Members of different shapes make no variable, but may be joined all the same.
        pattern = pattern.replace(r"\.", rf"(?:{_INDEX})?\.") + f"(?:{_INDEX})?"
        found = [key for key in variables if re.fullmatch(pattern, key)]
        deepest = max((len(re.findall(_INDEX, key)) for key in found), default=0)
        found = [key for key in found if len(re.findall(_INDEX, key)) == deepest]
    return sorted(found, key=natural_order)


def natural_order(name: str) -> list[str | int]:
    """A key that sorts h2 before h10."""
    return [int(part) if index % 2 else part for index, part in enumerate(re.split(r"(\d+)", name))]


def require_size(name: str, shape: Sequence[int], width: int) -> None:
    if math.prod(shape) * width > MAX_IMPORT_BYTES:
        raise StorageError(f"{name} has shape {tuple(shape)}, past the limit of 2 GiB for an imported array")


def _likeliest(variables: Variables) -> list[str]:
    def rank(name: str) -> tuple[bool | int, ...]:
        found = variables[name]
        size, axes = math.prod(found.shape), sum(length > 1 for length in found.shape)
        named = bool(_CHANNEL_WORDS & set(words_of(re.split(r"[./]", name)[-1])))
        return found.member, found.text, found.small, found.dtype.kind != "c", not named, -axes, -size

    return sorted(variables, key=rank)


def listing(variables: Variables) -> str:
    """What the file holds, a line a variable, with the likeliest channels first."""
    names = _likeliest(variables)
    lines = [f"  {name}: {variables[name]}" for name in names[:_LISTED]]
    if len(names) > _LISTED:
        lines.append(f"  and {len(names) - _LISTED} more")
    return "\n".join(["The file holds:", *lines]) if lines else "The file holds no arrays of numbers."
