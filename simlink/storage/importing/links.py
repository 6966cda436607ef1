"""One link of a channel, taken from the variables of one or more files as the user describes it."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import AXIS_NAMES, arrange, as_indexed, axes_in, short_names, without_parts
from simlink.storage.importing.joining import Piece, joined
from simlink.storage.importing.parts import ASK_FORM, check_part_names, join_parts, speaks_of_polar
from simlink.storage.importing.tables import TableOptions
from simlink.storage.importing.variables import Variables, choose, listing


@dataclass(frozen=True)
class Link:
    """Where a link is in a file.

    variable: its name; for the direct link, None takes the file's only array. Several names, joined by commas or
        given by a pattern with `*`, are joined along a new first axis.
    axes: such as "tx,user,drop"; None works only if the file names them.
    imaginary: a second variable with the imaginary part, or the phase.
    conjugate: the file follows `y = h^H x`, so its entries are conjugated.
    delays: for an axis of paths, the variable with their delays in seconds, or the time between taps.
    delay_axes: the axes of that variable, where they do not follow from `axes`.

    If one file is imported, an array may also be in another file: give that file's name, or "FILE:VARIABLE".
    """

    variable: str | None = None
    axes: str | None = None
    imaginary: str | None = None
    conjugate: bool = False
    delays: str | float | None = None
    delay_axes: str | None = None

    def __str__(self) -> str:
        name = (self.variable or "the only array") + (f" + j {self.imaginary}" if self.imaginary else "")
        text = f"{name} as [{self.axes or 'its own axes'}], " + ("conjugated" if self.conjugate else "not conjugated")
        return text + (f", delays {self.delays}" if self.delays is not None else "")


@dataclass(frozen=True)
class Reading:
    """How values are to be understood, for all links alike. See `import_file`."""

    power_gains: bool | None = None
    parts: str | None = None
    join: str | None = None
    whole_drops: bool = False
    table: TableOptions | None = None


def read_pieces(
    variables: Variables, link: Link, wanted: Sequence[str], reading: Reading, prefix: str = "--"
) -> list[Piece]:
    """A link's arrays in one file, as they are stored. prefix: how its options begin."""
    names = choose(variables, link.variable)
    first = variables[names[0]]
    axes = link.axes or first.axes
    if axes is None:
        raise StorageError(
            f"say what the axes of {names[0]} {first.shape} are with {prefix}axes: a name for each, in order, joined "
            f"by commas, from {short_names(wanted)}. Flattened axes are written like drop*user=2, and real and "
            f"imaginary parts side by side like tx*part. {listing(variables)}"
        )
    if link.imaginary is None:
        real = all(variables[name].dtype.kind != "c" for name in names)
        if real and "part" not in axes_in(axes) and reading.power_gains is None:
            raise StorageError(
                f"{names[0]} is real: say --power-gains if it holds |h|^2 or --amplitudes if it holds h. If it has an "
                f"imaginary part, give {prefix}imaginary or a part axis. {listing(variables)}"
            )
        if real and "part" in axes_in(axes) and reading.parts is None and (first.polar or speaks_of_polar(names[0])):
            raise StorageError(f"{names[0]} seems to hold magnitudes and phases; {ASK_FORM}")
        return [Piece(name, variables[name], variables[name].read()) for name in names]
    seconds = choose(variables, link.imaginary)
    pairs = [(variables[name], variables[second]) for name, second in zip(names, seconds, strict=False)]
    if len(names) != len(seconds) or any(
        one is other or one.shape != other.shape or "c" in (one.dtype.kind, other.dtype.kind) for one, other in pairs
    ):
        raise StorageError(
            f"{names[0]} and {link.imaginary} must be two real arrays of one shape. {listing(variables)}"
        )
    check_part_names(names[0], seconds[0], reading.parts)
    return [
        Piece(name, one, join_parts(one.read(), other.read(), reading.parts))
        for name, (one, other) in zip(names, pairs, strict=True)
    ]


def read_plain(variables: Variables, wanted: str | None) -> list[Piece]:
    """Arrays of real numbers, such as delays."""
    return [Piece(name, variables[name], variables[name].read()) for name in choose(variables, wanted)]


def assembled(
    pieces: Sequence[Piece],
    axes: str | None,
    wanted: Sequence[str],
    reading: Reading,
    option: str = "--axes",
    words: Mapping[str, str] = AXIS_NAMES,
) -> np.ndarray:
    """The pieces as one array with the `wanted` axes, in the files' own number type."""
    name, first, values = pieces[0]
    description = axes or str(first.axes)
    try:
        if any(piece.variable.indices != first.indices for piece in pieces):
            raise StorageError("the tables differ in their index columns, or in the order of these")
        if first.paired:
            description = without_parts(description)
        if first.indices:
            outer, _, inner = description.partition(",")
            if len(pieces) > 1 and description.count(",") == values.ndim:
                description = f"{outer},{as_indexed(inner, first.indices, values.shape, words)}"
            else:
                description = as_indexed(description, first.indices, values.shape, words)
        values = joined(pieces, description, reading.join, reading.parts, words)
        return arrange(
            values,
            description,
            wanted,
            trimmed=first.trimmed,
            parts=reading.parts,
            whole_drops=reading.whole_drops,
            words=words,
        )
    except StorageError as error:
        raise StorageError(f"{option} of {name}: {error}") from None


def as_amplitudes(name: str, values: np.ndarray, link: Link, reading: Reading) -> np.ndarray:
    """A link's values in the convention `y = h x`. Their last two axes are the antennas."""
    if not reading.power_gains:
        return values.conj() if link.conjugate else values
    if (values.dtype.kind == "c" and values.imag.any()) or (values.real < 0).any():
        raise StorageError(f"{name} has complex or negative values, so they are not linear power gains")
    if values.shape[-2:] != (1, 1):
        raise StorageError(
            "power gains have no phases, so they describe only single-antenna links; "
            "name the axes receiver and transmitter, not rx and tx"
        )
    return np.sqrt(values.real, dtype=float)
