"""Precoders that come with imported channels. They are stored as labels without a solver's figures."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import PRECODER_AXIS_NAMES, axes_in
from simlink.storage.importing.elsewhere import located, with_others
from simlink.storage.importing.formats import open_variables
from simlink.storage.importing.joining import Piece
from simlink.storage.importing.links import Link, Reading, assembled, read_pieces, read_plain
from simlink.storage.importing.selection import Selection
from simlink.storage.importing.variables import Variables
from simlink.storage.labels import Labels
from simlink.storage.results_layout import Record

_LEADING = ("drop", "point", "subband")
_PHASE_UNITS = {"rad": 1.0, "deg": np.pi / 180, "linear": None}


@dataclass(frozen=True)
class Precoders:
    """Where precoders are, for `x = P s`. Each array is a variable of the channel's file, a file, or "FILE:VARIABLE".

    axes: such as "tx,stream,drop", from drop, point, subband, stream, transmitter, tx and layer.
    imaginary: a second array with the imaginary part. conjugate: take their conjugate.
    common: "first" or "last", where the common stream stands.
    name: under which the dataset holds them.
    points: the values along the `point` axis, as "snr_db=0,10,20" or "snr_db=VARIABLE".
    shares, share_axes: each user's part of the common stream, in any unit, with the axis `user`.
    surface, surface_axes: the surface's complex coefficients or real phases, with the axis `element`.
    surface_unit: of real ones: "rad", "deg", or "linear" for coefficients. By default radians, unless that is unlikely.
    order, order_axes: for NOMA, the users from the first decoded to the last, counted from 0 or 1, along `user`.
    """

    variable: str
    axes: str | None = None
    imaginary: str | None = None
    conjugate: bool = False
    common: str | None = None
    name: str = "imported"
    points: str | None = None
    shares: str | None = None
    share_axes: str | None = None
    surface: str | None = None
    surface_axes: str | None = None
    surface_unit: str | None = None
    order: str | None = None
    order_axes: str | None = None


@dataclass(frozen=True, eq=False)
class ImportedPrecoders:
    """arrays: by their names as labels, each [drop, point, ...]. points: the swept values of each, if known."""

    source: Precoders
    arrays: Record
    points: list[dict[str, float]]

    def labels(self, drops: np.ndarray) -> list[Labels]:
        """Of these drops of the file, for each point."""
        return [
            Labels(
                self.source.name,
                point=point,
                arrays={name: values[drops, place] for name, values in self.arrays.items()},
                common_first=self.source.common == "first",
            )
            for place, point in enumerate(self.points)
        ]


def read_precoders(
    source: Precoders, files: Sequence[Path], sizes: dict[str, int], reading: Reading, selection: Selection
) -> ImportedPrecoders:
    """sizes: of the channel's axes `drop`, `subcarrier`, `receiver`, `transmitter`, `tx_antenna` and `element`."""
    if source.common not in (None, "first", "last"):
        raise StorageError(f'--common is "first" or "last", not "{source.common}"')
    if not source.name.strip() or "\0" in source.name or len(source.name) > 200:
        raise StorageError("--precoder-name should be visible text of at most 200 characters")
    if selection.users is not None:
        raise StorageError("--users cannot be combined with --precoders, which were made for all users together")
    reading = replace(reading, power_gains=False)
    link = Link(source.variable, source.axes, source.imaginary)
    own = ("stream", "transmitter", "tx_antenna", "layer")
    values = _array(link, "--precoder-", (*_LEADING, *own), files, reading).astype(complex)
    values = values.reshape(*values.shape[:4], -1, values.shape[-1])
    # A solver that fails leaves NaN.
    values[~(np.abs(values) < 1e100).all(axis=(2, 3, 4, 5))] = 0
    if not values.any():
        raise StorageError(f"--precoders {source.variable}: every drop is zero, or has a NaN or an infinity")
    if values.shape[4] not in (sizes["tx_antenna"], sizes["tx_antenna"] * sizes["transmitter"]):
        raise StorageError(
            f"--precoder-axes {source.axes} gives {values.shape[4]} transmit antennas, "
            f"but the channel has {sizes['tx_antenna']}"
        )
    arrays = {"precoders": values.conj() if source.conjugate else values} | _companions(source, files, sizes, reading)
    for name, found in arrays.items():
        wanted = sizes["drop"], values.shape[1]
        shared = name != "precoders" or "drop" not in axes_in(source.axes or "")
        for axis, have, want in zip(_LEADING, found.shape, wanted, strict=False):
            if have != want and not (have == 1 and shared):
                raise StorageError(f"the {axis} axis has length {have} in the {name}, but {want} are needed")
        found = found if name == "decoding_order" else _kept_subbands(name, found, sizes["subcarrier"], selection)
        arrays[name] = np.broadcast_to(found, (*wanted, *found.shape[2:]))
    return ImportedPrecoders(source, arrays, _points(source.points, values.shape[1], files, reading))


def _companions(source: Precoders, files: Sequence[Path], sizes: dict[str, int], reading: Reading) -> Record:
    arrays = {}
    if source.shares:
        shares = _array(Link(source.shares, source.share_axes), "--share-", (*_LEADING, "stream"), files, reading)
        shares = np.nan_to_num(_real(shares, source.shares), posinf=0)
        # Solvers return a rate of zero as a tiny negative number.
        if (shares < -1e-4 * max(shares.max(), 1)).any():
            raise StorageError(f"--common-shares {source.shares}: a share is negative")
        arrays["common_shares"] = np.maximum(shares, 0)
    if source.surface:
        surface = _surface(source, files, reading)
        if surface.shape[2] != sizes["element"]:
            raise StorageError(
                f"--surface-phases {source.surface} has {surface.shape[2]} elements, but the channel's surface has "
                f"{sizes['element']}" + "; give its links with --to-surface and --from-surface" * (not sizes["element"])
            )
        arrays["ris"] = _coefficients(np.nan_to_num(surface), source.surface_unit)[:, :, None]
    if source.order:
        link = Link(source.order, source.order_axes)
        order = _real(_array(link, "--order-", ("drop", "point", "stream"), files, reading), source.order)
        order = order - (order.min() == 1)
        if (np.sort(order) != np.arange(order.shape[2])).any():
            raise StorageError(f"--decoding-order {source.order}: each drop must list every user once")
        arrays["decoding_order"] = order.astype(np.int64)
    return arrays


def _surface(source: Precoders, files: Sequence[Path], reading: Reading) -> np.ndarray:
    """[drop, point, element]. With two element axes they are the diagonal matrices that papers write."""
    axes, wanted = source.surface_axes, ("drop", "point", "element")
    if axes_in(axes or "").count("element") != 2:
        return _array(Link(source.surface, axes), "--surface-", wanted, files, reading)
    link = Link(source.surface, re.sub("(?i)element", "layer", str(axes), count=1))
    matrices = np.nan_to_num(_array(link, "--surface-", (*wanted, "layer"), files, reading))
    diagonals = matrices.diagonal(axis1=2, axis2=3)
    if matrices.shape[2] != matrices.shape[3] or np.count_nonzero(matrices) > np.count_nonzero(diagonals):
        raise StorageError(f"--surface-phases {source.surface}: with two element axes, the matrices must be diagonal")
    return diagonals


def _real(values: np.ndarray, name: str) -> np.ndarray:
    if values.imag.any():
        raise StorageError(f"{name} must hold real numbers")
    return values.real.astype(float)


def _coefficients(values: np.ndarray, unit: str | None) -> np.ndarray:
    if unit not in (None, *_PHASE_UNITS):
        raise StorageError(f'--surface-unit is one of {", ".join(_PHASE_UNITS)}, not "{unit}"')
    if values.dtype.kind == "c":
        return values.astype(complex)
    if unit is None and (np.abs(values).max() > 4 * np.pi or not (values % 1).any()):
        raise StorageError(
            "the surface's values are real, and do not look like radians; give --surface-unit rad, deg or linear"
        )
    factor = _PHASE_UNITS[unit or "rad"]
    return values.astype(complex) if factor is None else np.exp(1j * factor * values.astype(float))


def _kept_subbands(name: str, values: np.ndarray, subcarriers: int, selection: Selection) -> np.ndarray:
    subbands = values.shape[2]
    if subcarriers > 1 and subcarriers % subbands:
        raise StorageError(f"the {subbands} subbands of the {name} do not divide the {subcarriers} subcarriers")
    if subbands == 1 or selection.subcarriers is None:
        return values
    return values[:, :, selection.indices({"subcarrier": subcarriers})["subcarrier"] * subbands // subcarriers]


def _points(text: str | None, count: int, files: Sequence[Path], reading: Reading) -> list[dict[str, float]]:
    if text is None:
        return [{} for _ in range(count)]
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise StorageError(f'--points is a key and its values, as in snr_db=0,10,20 or snr_db=VARIABLE; got "{text}"')
    try:
        values = np.array(listed.strip("[]").split(","), float)
    except ValueError:
        values = _real(_pieces(listed, files[:1], reading, read_plain)[0].values, listed).ravel()
    if len(np.unique(values[np.isfinite(values)])) != count or len(values) != count:
        raise StorageError(f"--points must give {count} different values, one for each of the precoders' points")
    return [{key: value} for value in values.tolist()]


def _pieces(
    name: str,
    files: Sequence[Path],
    reading: Reading,
    read: Callable[[Variables, str | None], list[Piece]],
    beside: str | None = None,
) -> list[Piece]:
    """What `read` takes from the channel's files, or from the files that `name` stands for. beside: a second array."""
    with open_variables(files[0], reading.table, reading.parts) as variables:
        place = located(name, variables)
    sources, variable = place or (files, name)
    pieces = []
    for file in sources:
        with (
            open_variables(file, None if place else reading.table, reading.parts) as own,
            with_others(own, () if sources[1:] else [beside], reading.parts) as variables,
        ):
            found = read(variables, variable)
        pieces += [piece._replace(name=f"{file.name}:{piece.name}") for piece in found] if place or files[1:] else found
    return pieces


def _array(link: Link, prefix: str, wanted: Sequence[str], files: Sequence[Path], reading: Reading) -> np.ndarray:
    """With the `wanted` axes. prefix: how its options begin."""

    def read(variables: Variables, variable: str | None) -> list[Piece]:
        return read_pieces(variables, replace(link, variable=variable), wanted, reading, prefix)

    pieces = _pieces(str(link.variable), files, reading, read, link.imaginary)
    return assembled(pieces, link.axes, wanted, reading, f"{prefix}axes", PRECODER_AXIS_NAMES)
