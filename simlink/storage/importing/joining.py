"""One array from the pieces of a channel that is split over variables, cells or files."""

from collections.abc import Mapping, Sequence
from typing import NamedTuple

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import axes_in, entries_of
from simlink.storage.importing.parts import check_part_names
from simlink.storage.importing.variables import Variable


class Piece(NamedTuple):
    """A variable that has been read."""

    name: str
    variable: Variable
    values: np.ndarray


def joined(
    pieces: Sequence[Piece], description: str, along: str | None, parts: str | None, words: Mapping[str, str]
) -> np.ndarray:
    """The pieces along a new first axis, or end to end along the axis `along`, which they all have.

    When the description has no room for a new axis, their drops are put end to end.
    parts, words: as for `arrange`.
    """
    if len(pieces) == 1:
        return pieces[0].values
    entries = entries_of(description)
    arrays = [piece.values for piece in pieces]
    stored = max(values.ndim for values in arrays)
    if along is None and len(entries) == stored and any(values.shape[0] != 1 for values in arrays):
        # An axis of length one may have been left unnamed to make room.
        if "drop" not in axes_in(description) or any(1 in values.shape for values in arrays):
            raise StorageError(
                f"each of the {len(pieces)} arrays has {stored} axes, like {pieces[0].name} {arrays[0].shape}, so say "
                "how they join: name one more axis, the first, which runs over them (0 stands for an axis of length "
                "one), or name the axis along which they follow each other with --join"
            )
        along = "drop"
    if along is None:
        arrays, axis = [values[None] for values in arrays], 0
    else:
        meant = axes_in(along, words)
        places = [place for place, entry in enumerate(entries) if meant and axes_in(entry, words)[:1] == meant]
        if not places:
            raise StorageError(f'--join {along} must be one of the axes "{description}"')
        axis = places[0]
    if len(pieces) == 2 and axes_in(entries[axis])[:1] == ["part"]:
        check_part_names(pieces[0].name, pieces[1].name, parts)
    if all(piece.variable.trimmed for piece in pieces):
        most = max(len(entries), *(values.ndim for values in arrays))
        arrays = [values.reshape(values.shape + (1,) * (most - values.ndim)) for values in arrays]
    if along and arrays[0].ndim != len(entries):
        raise StorageError(f'the shape is {arrays[0].shape}, so it needs {arrays[0].ndim} axes, not "{description}"')
    arrays = _with_equal_paths(arrays, entries, axis)
    for piece, values in zip(pieces, arrays, strict=True):
        if values.ndim != arrays[0].ndim or np.delete(np.subtract(values.shape, arrays[0].shape), axis).any():
            raise StorageError(
                f"{piece.name} {piece.values.shape} does not fit {pieces[0].name} {pieces[0].values.shape}; "
                "their lengths may differ only along the axis given to --join"
            )
    return np.concatenate(arrays, axis)


def _with_equal_paths(arrays: list[np.ndarray], entries: list[str], joined_axis: int) -> list[np.ndarray]:
    """Links have different numbers of paths, and a path of zero adds nothing."""
    for axis, entry in enumerate(entries):
        if axes_in(entry) == ["path"] and axis != joined_axis and all(each.ndim == len(entries) for each in arrays):
            most = max(values.shape[axis] for values in arrays)
            widths = np.outer(np.arange(len(entries)) == axis, [0, 1])
            return [np.pad(values, widths * (most - values.shape[axis])) for values in arrays]
    return arrays
