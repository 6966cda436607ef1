"""A user's description of an array's axes, such as `tx,user,drop` or `drop*user=2,tx*part`."""

import math
import re
from collections.abc import Mapping, Sequence

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.parts import join_parts

_SPELLINGS = {
    "drop": ("drop", "sample", "batch", "realization", "realisation", "trial"),
    "slot": ("slot", "time", "snapshot"),
    "subcarrier": ("subcarrier", "frequency"),
    "receiver": ("user", "receiver", "ue"),
    "transmitter": ("transmitter", "bs"),
    "rx_antenna": ("rx", "rx_antenna"),
    "tx_antenna": ("tx", "tx_antenna"),
    "element": ("element",),
    "path": ("path", "tap"),
    "part": ("part",),
}
_PRECODER_SPELLINGS = {axis: _SPELLINGS[axis] for axis in ("drop", "transmitter", "tx_antenna", "element", "part")} | {
    "point": ("point", "sweep", "snr"),
    "subband": ("subband", "subcarrier"),
    "stream": ("stream", "group", *_SPELLINGS["receiver"]),
    "layer": ("layer",),
}
AXIS_NAMES, PRECODER_AXIS_NAMES = (
    {word + plural: axis for axis, words in spellings.items() for word in words for plural in ("", "s")}
    for spellings in (_SPELLINGS, _PRECODER_SPELLINGS)
)
_SIDES = ({"receiver", "rx_antenna"}, {"transmitter", "tx_antenna"})
"""Headers call a node and its antenna alike."""


def short_names(axes: Sequence[str]) -> str:
    return ", ".join(_SPELLINGS.get(axis, [axis])[0] for axis in axes)


def entries_of(description: str) -> list[str]:
    """One for each stored axis."""
    return [entry.strip().lower() for entry in description.split(",")]


def axes_in(entry: str, words: Mapping[str, str] = AXIS_NAMES) -> list[str]:
    """The known axes that an entry, or a whole description, names."""
    return [words[word] for word in re.findall(r"[a-z_]+", entry.lower()) if word in words]


def without_parts(description: str) -> str:
    """The description for values whose parts are joined already."""
    entries = [
        "*".join(factor for factor in entry.split("*") if axes_in(factor) != ["part"])
        for entry in entries_of(description)
    ]
    return ",".join(filter(None, entries))


def as_indexed(description: str, indices: Sequence[str], shape: Sequence[int], words: Mapping[str, str]) -> str:
    """The description in the order of a table whose header names its first axes. The header is never overruled."""
    entries, named = entries_of(description), [words.get(word, word) for word in indices]
    own = {found[0]: entry for entry in entries if len(found := axes_in(entry, words)) == 1 and found[0] in named}
    if all(axis in own or size == 1 for axis, size in zip(named, shape, strict=False)):
        others = [entry for entry in entries if entry not in own.values()]
        if len(others) <= len(shape) - len(named) and len(own) + len(others) == len(entries):
            spare = ["0"] * (len(shape) - len(named) - len(others)) if shape[-1] == 1 else []
            return ",".join([*(own.get(axis, "0") for axis in named), *others, *spare])
    for entry, word, axis in zip(entries, indices, named, strict=False):
        stated = set(axes_in(entry, words))
        fits = axis in stated or word.startswith("sample") or any({axis, *stated} <= side for side in _SIDES)
        if stated and (not fits or stated & set(named) - {axis}):
            raise StorageError(
                f'"{description}" contradicts the header, whose index columns are {",".join(indices)}; '
                "use those names, or rename the columns"
            )
    return description


def arrange(
    values: np.ndarray,
    description: str,
    wanted: Sequence[str],
    *,
    trimmed: bool = False,
    parts: str | None = None,
    whole_drops: bool = False,
    words: Mapping[str, str] = AXIS_NAMES,
) -> np.ndarray:
    """`values` with exactly the `wanted` axes, of length one where the description does not name them.

    An entry of the description is a name, an index to take, or names joined by `*` for axes that were flattened into
    one, slowest first, with `=length` on all but one. `part` is an axis of two parts, which `parts` explains.
    With `whole_drops`, what is left over after the last whole drop of a flattened axis is cut off.
    `words` gives the axis that each name stands for.
    """
    entries = entries_of(description)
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
            factors = _factors(entry, size, [*wanted, "part"], whole_drops, words)
            named += factors
            taken.append(slice(math.prod(length for _, length in factors)))
        elif int(entry) >= size:
            raise StorageError(f"index {entry} is outside an axis of length {size}; indices count from 0")
        else:
            taken.append(int(entry))
    sizes = dict(named)
    if len(sizes) < len(named):
        raise StorageError(f'"{description}" names an axis twice')
    values = np.reshape(values[tuple(taken)], list(sizes.values()))
    names = list(sizes)
    if "part" in names:
        if values.dtype.kind == "c":
            raise StorageError("the values are complex already, so they have no part axis")
        first, second = np.moveaxis(values, names.index("part"), 0)
        values = join_parts(np.asarray(first), np.asarray(second), parts)
        names.remove("part")
    ordered = values.transpose([names.index(axis) for axis in wanted if axis in names])
    return ordered.reshape([sizes.get(axis, 1) for axis in wanted])


def _factors(
    entry: str, size: int, allowed: Sequence[str], whole_drops: bool, words: Mapping[str, str]
) -> list[tuple[str, int]]:
    """The axes, with their lengths, that make up one stored axis."""
    factors = []
    for factor in entry.split("*"):
        word, equals, length = (piece.strip() for piece in factor.partition("="))
        axis = words.get(word)
        if axis is None or axis not in allowed:
            raise StorageError(f'"{word}" is not an axis here; the axes are {short_names(allowed)}')
        if equals and not (length.isdecimal() and int(length) > 0):
            raise StorageError(f'"{factor}" needs a positive whole length, as in {word}=2')
        factors.append((axis, 2 if axis == "part" else int(length or 0)))
    known = math.prod(length or 1 for _, length in factors)
    unknown = sum(not length for _, length in factors)
    if unknown > 1:
        raise StorageError(f'"{entry}" needs the length of all its axes but one, as in drop*user=2')
    cuttable = factors[0] == ("drop", 0) and size > known
    if (size % known and not (whole_drops and cuttable)) or (not unknown and size != known):
        remedy = f"; --drops {size // known} keeps the whole drops" if cuttable else ""
        raise StorageError(f'"{entry}" does not fit an axis of length {size}{remedy}')
    return [(axis, length or size // known) for axis, length in factors]
