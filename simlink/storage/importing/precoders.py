"""Precoders that come with imported channels. They are stored as labels without a solver's figures."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import AXIS_NAMES
from simlink.storage.importing.formats import files_of, naming, open_variables
from simlink.storage.importing.joining import Piece
from simlink.storage.importing.links import Link, Reading, assembled, read_pieces
from simlink.storage.importing.selection import Selection
from simlink.storage.importing.variables import choose
from simlink.storage.labels import Labels
from simlink.storage.results_layout import Record

_WORDS = {
    "drop": [word for word, axis in AXIS_NAMES.items() if axis == "drop"],
    "point": ["point", "sweep", "snr"],
    "subband": ["subband", "subcarrier"],
    "stream": ["stream", "user", "group", "receiver"],
    "transmitter": ["transmitter", "bs"],
    "tx": ["tx", "tx_antenna"],
    "layer": ["layer"],
    "element": ["element"],
    "part": ["part"],
}
_NAMES = {word + plural: axis for axis, words in _WORDS.items() for word in words for plural in ("", "s")}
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
    reading = Reading(False, reading.parts, reading.join, reading.whole_drops)
    link = Link(source.variable, source.axes, source.imaginary)
    own = ("stream", "transmitter", "tx", "layer")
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
        shared = name != "precoders" or "drop" not in map(_NAMES.get, str(source.axes).replace("*", ",").split(","))
        for axis, have, want in zip(_LEADING, found.shape, wanted, strict=False):
            if have != want and not (have == 1 and shared):
                raise StorageError(f"the {axis} axis has length {have} in the {name}, but {want} are needed")
        found = found if name == "decoding_order" else _kept_subbands(name, found, sizes["subcarrier"], selection)
        arrays[name] = np.broadcast_to(found, (*wanted, *found.shape[2:]))
    return ImportedPrecoders(source, arrays, _points(source.points, values.shape[1], files))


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
        link = Link(source.surface, source.surface_axes)
        surface = _array(link, "--surface-", ("drop", "point", "element"), files, reading)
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


def _points(text: str | None, count: int, files: Sequence[Path]) -> list[dict[str, float]]:
    if text is None:
        return [{} for _ in range(count)]
    key, _, listed = (part.strip() for part in text.partition("="))
    if not key or not listed:
        raise StorageError(f'--points is a key and its values, as in snr_db=0,10,20 or snr_db=VARIABLE; got "{text}"')
    try:
        values = np.array(listed.strip("[]").split(","), float)
    except ValueError:
        file, variable = _located(listed, files)
        with open_variables(file[0]) as variables:
            values = _real(variables[choose(variables, variable)[0]].read(), listed).ravel()
    if len(np.unique(values[np.isfinite(values)])) != count or len(values) != count:
        raise StorageError(f"--points must give {count} different values, one for each of the precoders' points")
    return [{key: value} for value in values.tolist()]


def _located(name: str, files: Sequence[Path]) -> tuple[Sequence[Path], str | None]:
    """The files that hold an array, and its name there. A variable of the channel's file comes first."""
    with open_variables(files[0]) as variables:
        if name in variables:
            return files, name
    file, _, variable = name.rpartition(":")
    for path, inner in (name, None), (file, variable):
        if path and os.path.isfile((found := files_of(path))[0]):  # noqa: PTH113 (pathlib raises on odd names)
            return found, inner
    if Path(file or name).suffix.lower() in (".mat", ".npy", ".npz", ".h5", ".csv"):
        raise StorageError(f"{file or name}: no such file")
    return files, name


def _array(link: Link, prefix: str, wanted: Sequence[str], files: Sequence[Path], reading: Reading) -> np.ndarray:
    """With the `wanted` axes. prefix: how its options begin."""
    sources, variable = _located(str(link.variable), files)
    pieces: list[Piece] = []
    for file in sources:
        with open_variables(file, None, reading.parts) as variables:
            pieces += read_pieces(variables, Link(variable, link.axes, link.imaginary), wanted, reading, prefix)
    with naming(str(sources[0])):
        return assembled(pieces, link.axes, wanted, reading, f"{prefix}axes", _NAMES)
