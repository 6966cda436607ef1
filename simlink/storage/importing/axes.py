"""A user's description of an array's axes, such as `tx,user,drop` or `drop*user=2,tx*part`."""

import math
from collections.abc import Sequence

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.variables import join_parts

_SPELLINGS = {
    "drop": ("drop", "sample", "batch", "realization", "realisation", "trial"),
    "subcarrier": ("subcarrier", "frequency"),
    "receiver": ("user", "receiver"),
    "transmitter": ("transmitter",),
    "rx_antenna": ("rx", "rx_antenna"),
    "tx_antenna": ("tx", "tx_antenna"),
    "element": ("element",),
    "part": ("part",),
}
AXIS_NAMES = {word + plural: axis for axis, words in _SPELLINGS.items() for word in words for plural in ("", "s")}


def short_names(axes: Sequence[str]) -> str:
    return ", ".join(_SPELLINGS[axis][0] for axis in axes)


def arrange(values: np.ndarray, description: str, wanted: Sequence[str], *, trimmed: bool = False) -> np.ndarray:
    """`values` with exactly the `wanted` axes, of length one where the description does not name them.

    An entry of the description is a name, an index to take, or names joined by `*` for axes that were flattened into
    one, slowest first, with `=length` on all but one. `part` is an axis of real and imaginary parts.
    """
    entries = [entry.strip().lower() for entry in description.split(",")]
    if trimmed:
        values = values.reshape(values.shape + (1,) * (len(entries) - values.ndim))
    if len(entries) < values.ndim and len(entries) == values.squeeze().ndim:
        values = values.squeeze()
    if len(entries) != values.ndim:
        raise StorageError(f'the shape is {values.shape}, so it needs {values.ndim} axes, but "{description}" differs')
    taken: list[int | slice] = []
    named: list[tuple[str, int]] = []
    for entry, size in zip(entries, values.shape, strict=True):
        if not entry.isdecimal():
            named += _factors(entry, size, [*wanted, "part"])
        elif int(entry) >= size:
            raise StorageError(f"index {entry} is outside an axis of length {size}; indices count from 0")
        taken.append(int(entry) if entry.isdecimal() else slice(None))
    sizes = dict(named)
    if len(sizes) < len(named):
        raise StorageError(f'"{description}" names an axis twice')
    values = np.reshape(values[tuple(taken)], list(sizes.values()))
    names = list(sizes)
    if "part" in names:
        if values.dtype.kind == "c":
            raise StorageError("the values are complex already, so they have no part axis")
        values = join_parts(*np.moveaxis(values, names.index("part"), 0))
        names.remove("part")
    ordered = values.transpose([names.index(axis) for axis in wanted if axis in names])
    return ordered.reshape([sizes.get(axis, 1) for axis in wanted])


def _factors(entry: str, size: int, allowed: Sequence[str]) -> list[tuple[str, int]]:
    """The axes, with their lengths, that make up one stored axis."""
    factors = []
    for factor in entry.split("*"):
        word, equals, length = (piece.strip() for piece in factor.partition("="))
        axis = AXIS_NAMES.get(word)
        if axis is None or axis not in allowed:
            raise StorageError(f'"{word}" is not an axis here; the axes are {short_names(allowed)}')
        if equals and not (length.isdecimal() and int(length) > 0):
            raise StorageError(f'"{factor}" needs a positive whole length, as in {word}=2')
        factors.append((axis, 2 if axis == "part" else int(length or 0)))
    known = math.prod(length or 1 for _, length in factors)
    unknown = sum(not length for _, length in factors)
    if unknown > 1:
        raise StorageError(f'"{entry}" needs the length of all its axes but one, as in drop*user=2')
    if size % known or (not unknown and size != known):
        raise StorageError(f'"{entry}" does not fit an axis of length {size}')
    return [(axis, length or size // known) for axis, length in factors]
