"""From files or a tensor to a dataset."""

from collections import defaultdict
from dataclasses import replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from simlink.errors import StorageError
from simlink.storage import hdf5
from simlink.storage.importing import paths
from simlink.storage.importing.adding import copy_with_precoders, is_dataset
from simlink.storage.importing.axes import arrange, axes_in
from simlink.storage.importing.elsewhere import with_others
from simlink.storage.importing.formats import Paths, files_of, naming, open_variables
from simlink.storage.importing.joining import Piece
from simlink.storage.importing.links import Link, Reading, as_amplitudes, assembled, read_pieces, read_plain
from simlink.storage.importing.parts import check_form
from simlink.storage.importing.precoder_checks import warn_of_misreading
from simlink.storage.importing.precoders import Precoders, read_precoders
from simlink.storage.importing.selection import Choice, Selection, centred, even_grid
from simlink.storage.importing.tables import TableOptions
from simlink.storage.importing.variables import listing, require_size
from simlink.storage.importing.writing import LINK_AXES, matched, write_dataset

_SIONNA_AXES = {3: "drop,user,tx", 5: "drop,user,rx,transmitter,tx", 7: "drop,user,rx,transmitter,tx,{},subcarrier"}


def import_file(
    path: Paths,
    out: str | Path,
    direct: Link | None = Link(),  # noqa: B008 (immutable)
    *,
    power_gains: bool | None = None,
    parts: str | None = None,
    join: str | None = None,
    to_surface: Link | None = None,
    from_surface: Link | None = None,
    table: TableOptions | None = None,
    drops: Choice | None = None,
    users: Choice | None = None,
    subcarriers: Choice | None = None,
    slots: Choice | None = None,
    skip_bad_drops: bool = False,
    spacing_hz: float | None = None,
    frequencies: str | None = None,
    slot_s: float | None = None,
    precoders: Precoders | None = None,
) -> None:
    """Make a dataset from MATLAB, NumPy, HDF5, CSV or Touchstone files.

    If something is ambiguous, a StorageError names the option that settles it.

    path: a file, or several files that are joined along a new first axis.
    out: the new dataset.
    direct: a `Link` that says where the channel is. With a surface it is the direct link, or None if that is blocked.
    power_gains: whether real values are `|h|^2` or `h`.
    parts: what the two real numbers of a value are: "real-imag", "mag-deg", "mag-rad", "db-deg" or "db-rad".
    join: an existing axis along which several files or variables follow each other.
    to_surface, from_surface: a `Link` for each link of a surface. Give both or neither.
    table: `TableOptions` for a text table whose layout is unclear.
    drops, users, subcarriers, slots: those to keep. Each is a count from the start, or indices from 0 such as "0-99" or
        [0, 3].
    skip_bad_drops: leave out the drops that hold a NaN or an infinity.
    spacing_hz: the subcarrier spacing.
    frequencies: in place of a spacing, the variable with each subcarrier's frequency in Hz.
    slot_s: the seconds between the samples of a `slot` axis. Without it, one sample serves one slot of a scenario.
    precoders: `Precoders` to store with the channels, for `method = "stored"`. `path` may then be a dataset, which is
        copied.

    `Link`, `TableOptions` and `Precoders` are in `simlink.storage.importing`.

    >>> import numpy as np
    >>> import simlink
    >>> from simlink.storage.importing import Link
    >>> np.save("theirs.npy", np.ones((4, 2, 50), complex))
    >>> simlink.import_file("theirs.npy", "channels.h5", Link(axes="tx,user,drop", conjugate=True))
    >>> next(simlink.read_batches("channels.h5", batch_size=50))["h"].shape  # [drop, receiver, transmitter, rx, tx]
    (50, 2, 1, 1, 4)
    """
    hdf5.require_new(out)
    check_form(parts)
    files = files_of(path)
    links = {"h": direct, "to_surface": to_surface, "from_surface": from_surface}
    given = {role: link for role, link in links.items() if link is not None}
    reading = Reading(power_gains, parts, join, whole_drops=drops is not None, table=table)
    selection = Selection(drops, users, subcarriers, slots, skip_bad_drops)
    if direct and direct.variable is None and len(files) == 1 and is_dataset(files[0]):
        changed = given != {"h": Link()} or selection != Selection() or {spacing_hz, frequencies, slot_s} != {None}
        if changed or not precoders:
            raise StorageError(
                f"{files[0]} is a dataset already. --precoders adds precoders for all of its drops to a copy, without "
                "options for the channel. --variable h imports only its direct link, and takes any option"
            )
        copy_with_precoders(files[0], out, precoders, reading)
        warn_of_misreading(out, precoders.name)
        return
    name = str(files[0]) if len(files) == 1 else f"{files[0]} to {files[-1].name} ({len(files)} files)"
    with naming(name):
        if (to_surface is None) != (from_surface is None) or not given:
            raise StorageError(
                "a surface, which a blocked direct link needs, takes both --to-surface and --from-surface"
            )
        if power_gains and to_surface:
            raise StorageError("a surface needs phases, which power gains do not have")
        if spacing_hz is not None and frequencies is not None:
            raise StorageError("--spacing and --frequencies say the same thing; keep one")
    pieces = _read_files(files, given, reading, frequencies)
    with naming(name):
        known = _frequencies(pieces["frequencies"]) if frequencies else None
        arrays: dict[str, Any]
        if direct and "path" in axes_in(direct.axes or pieces["h"][0].variable.axes or ""):
            if to_surface or power_gains:
                raise StorageError("paths cannot be combined with a surface or with power gains")
            known = _sampled_at(known, spacing_hz, subcarriers)
            arrays = {"h": _paths(pieces, direct, reading, known)}
            selection = replace(selection, subcarriers=None)
        else:
            arrays = matched({role: _link(pieces[role], link, role, reading) for role, link in given.items()})
            known = known if spacing_hz is None else even_grid(arrays["h"].shape[2], spacing_hz)
        source = [f"{role} from {link}" for role, link in given.items()] + ["power gains"] * bool(power_gains)
        source += [f"parts {parts}"] * bool(parts) + list(dict.fromkeys(_notes(pieces, given)))
        origin = f"imported from {name.removeprefix(f'{files[0].parent}/')}: " + "; ".join(source)
        write = partial(write_dataset, out, arrays, known, selection=selection, recentre=True, slot_s=slot_s)
        if precoders is None:
            write(origin)
            return
        sizes = {"element": 0}
        for role, values in arrays.items():
            sizes |= zip(LINK_AXES[role], values.shape, strict=True)
        imported = read_precoders(precoders, files, sizes, reading, selection)
        write(f"{origin}; precoders from {precoders.variable} as [{precoders.axes}]", labels=imported.labels)
    warn_of_misreading(out, precoders.name)


def _read_files(
    files: list[Path], links: dict[str, Link], reading: Reading, frequencies: str | None
) -> dict[str, list[Piece]]:
    """The pieces of each link, and of the "delays" and "frequencies"."""
    pieces: dict[str, list[Piece]] = defaultdict(list)
    delays = links["h"].delays if "h" in links else None
    delays = None if delays is None or _is_number(delays) else str(delays)
    names = [delays, frequencies, *(name for link in links.values() for name in (link.variable, link.imaginary))]
    size = 0
    for file in files:
        with (
            open_variables(file, reading.table, reading.parts) as own,
            with_others(own, () if files[1:] else names, reading.parts) as variables,
        ):
            found = {
                role: read_pieces(variables, link, LINK_AXES[role], reading, _prefix(role))
                for role, link in links.items()
            }
            if delays is not None:
                found["delays"] = read_plain(variables, delays)
            if frequencies is not None:
                found["frequencies"] = read_plain(variables, frequencies)
            if len(files) > 1 and any(len(found[role]) > 1 for role in links) and not reading.join:
                raise StorageError("several variables in each of several files need --join, to follow each other")
            size += sum(piece.values.nbytes for role in links for piece in found[role])
            if len(files) > 1:
                require_size("the data so far", [size], 1)
        for role, some in found.items():
            pieces[role] += [piece._replace(name=f"{file.name}:{piece.name}") if files[1:] else piece for piece in some]
    return pieces


def _prefix(role: str) -> str:
    return "--" if role == "h" else f"--{role.replace('_', '-')}-"


def _notes(pieces: dict[str, list[Piece]], links: dict[str, Link]) -> list[str]:
    notes = [note for role in links for piece in pieces[role] for note in piece.variable.notes]
    for role, link in links.items():
        own = pieces[role][0].variable
        if (
            link.axes
            and own.axes
            and not own.indices
            and axes_in(link.axes)[-len(axes_in(own.axes)) :] != axes_in(own.axes)
        ):
            notes.append(f"the file itself calls the axes {own.axes}")
    return notes


def _link(pieces: list[Piece], link: Link, role: str, reading: Reading) -> np.ndarray:
    if link.delays is not None:
        raise StorageError("--delays needs an axis named path in --axes")
    values = assembled(pieces, link.axes, LINK_AXES[role], reading, f"{_prefix(role)}axes")
    return as_amplitudes(pieces[0].name, values, link, reading)


def _frequencies(pieces: list[Piece]) -> np.ndarray:
    values = pieces[0].values
    if any(not np.array_equal(piece.values, values) for piece in pieces):
        raise StorageError("the files differ in their frequencies")
    if values.dtype.kind == "c" or values.squeeze().ndim > 1 or not np.isfinite(values).all():
        raise StorageError(f"{pieces[0].name} must be one list of real frequencies in Hz")
    gaps = np.diff(np.sort(values.astype(float), axis=None))
    if len(gaps) and gaps.min() < 2:
        raise StorageError(
            f"the frequencies in {pieces[0].name} are {gaps.min():g} apart; they must differ, and be in Hz"
        )
    return values.astype(float).ravel()


def _is_number(text: str | float) -> bool:
    try:
        float(text)
    except ValueError:
        return False
    return True


def _sampled_at(known: np.ndarray | None, spacing_hz: float | None, subcarriers: Choice | None) -> np.ndarray | None:
    """The offsets from the carrier at which paths are added up, if the options give them."""
    if known is not None:
        return centred(known)[Selection(subcarriers=subcarriers).indices({"subcarrier": len(known)})["subcarrier"]]
    if subcarriers is None or (spacing_hz is None and str(subcarriers) != "1"):
        return None
    if not str(subcarriers).isdecimal() or not 0 < int(str(subcarriers)[:20]) <= 2**22:
        raise StorageError(f"with paths, --subcarriers is how many to compute, not {subcarriers!s:.60}")
    return even_grid(int(str(subcarriers)), 1.0 if spacing_hz is None else spacing_hz)


def _paths(pieces: dict[str, list[Piece]], link: Link, reading: Reading, offsets: np.ndarray | None) -> paths.PathSum:
    coefficients = assembled(pieces["h"], link.axes, paths.PATH_AXES, reading)
    coefficients = as_amplitudes(pieces["h"][0].name, coefficients, link, reading)
    if offsets is None or (link.delays is None and offsets.any()):
        raise StorageError(paths.ASK_DELAYS)
    if pieces["delays"]:
        description = link.axes or str(pieces["h"][0].variable.axes)
        delays = paths.arranged_delays(pieces["delays"], link.delay_axes, description, coefficients.shape, reading.join)
    else:
        delays = arrange(np.arange(coefficients.shape[2]) * float(link.delays or 0), "path", paths.PATH_AXES)
        if link.delays is not None and not 0 < float(link.delays) < np.inf:
            raise StorageError(f"the time between taps must be positive, not {link.delays}")
    return paths.path_sum(coefficients, delays, offsets)


def import_sionna(
    tensor: ArrayLike | tuple[ArrayLike, ArrayLike],
    out: str | Path,
    *,
    frequencies: ArrayLike | None = None,
    symbol: int | None = None,
    slot_s: float | None = None,
) -> None:
    """Make a dataset from one of Sionna's channel tensors. Its batch axis becomes the drops.

    tensor: an OFDM channel [batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier], or the same without its last two axes.
        Or a flat-fading channel [batch, rx_ant, tx_ant], whose receive antennas become users. Or a tuple of paths `a`
        [batch, rx, rx_ant, tx, tx_ant, path, time] and their delays `tau` in seconds. The paths of Sionna RT have no
        batch axis.
    out: the new dataset.
    frequencies: [subcarriers], the offsets from the carrier in Hz. Paths need them.
    symbol: the OFDM symbol or time step to take. It is needed if the channel changes in time.
    slot_s: in place of `symbol`, keep every symbol or time step as a slot, with this many seconds between them.
    """
    hdf5.require_new(out)
    values = np.asarray(tensor[0] if isinstance(tensor, tuple) else tensor)
    offsets = None if frequencies is None else np.asarray(frequencies, float)
    if offsets is not None and (offsets.ndim != 1 or not offsets.size or not np.isfinite(offsets).all()):
        raise StorageError("frequencies must be a list of finite numbers, one for each subcarrier")
    h: Any
    if isinstance(tensor, tuple):
        if offsets is None or len(tensor) != 2 or values.ndim not in (6, 7) or values.dtype.kind != "c":
            raise StorageError("paths are a tuple (a, tau), with a complex of 6 or 7 axes, and need frequencies=")
        batch, delays = "drop," * (values.ndim - 6), np.asarray(tensor[1])
        axes = f"{batch}user,rx,transmitter,tx,path"
        coefficients = arrange(values, f"{axes},{_time_step(values, -1, symbol, slot_s)}", paths.PATH_AXES)
        delay_axes = axes if delays.ndim == values.ndim - 1 else f"{batch}user,transmitter,path"
        h = paths.path_sum(coefficients, arrange(delays, delay_axes, paths.PATH_AXES), offsets)
    elif values.ndim not in _SIONNA_AXES or values.dtype.kind != "c" or not values.size:
        raise StorageError(f"a Sionna channel is complex with 3, 5 or 7 axes, not {values.dtype} of {values.shape}")
    else:
        step = _time_step(values, -2, symbol, slot_s) if values.ndim == 7 else ""
        h = arrange(values, _SIONNA_AXES[values.ndim].format(step), LINK_AXES["h"])
    write_dataset(out, {"h": h}, offsets, "imported from a Sionna tensor", Selection(), slot_s=slot_s)


def _time_step(values: np.ndarray, axis: int, symbol: int | None, slot_s: float | None) -> str:
    """How to describe the axis of time."""
    if slot_s is not None:
        if symbol is not None:
            raise StorageError("symbol= takes one time step and slot_s= keeps them all; give one")
        return "slot"
    if symbol is None and not np.allclose(values, values.take([0], axis), 1e-5, 0, equal_nan=True):
        raise StorageError(
            f"the channel changes over its {values.shape[axis]} time steps; take one with symbol=, or all with slot_s="
        )
    return str(symbol or 0)


def list_variables(path: str | Path, table: TableOptions | None = None, parts: str | None = None) -> str:
    """The names and shapes of the arrays in a file that `import_file` reads, with the likeliest channels first."""
    check_form(parts)
    with open_variables(Path(path), table, parts) as variables:
        return listing(variables)
