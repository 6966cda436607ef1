"""From a file or a tensor to a dataset."""

from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import numpy as np
from numpy.typing import ArrayLike

from simlink.errors import StorageError
from simlink.model.channels import AXES, MAX_DROP_ENTRIES, MAX_DROPS, Channels, batches_of, mean_power
from simlink.storage import hdf5
from simlink.storage.datasets import create_dataset
from simlink.storage.importing import matlab
from simlink.storage.importing.axes import arrange
from simlink.storage.importing.hdf5_files import hdf5_variables
from simlink.storage.importing.links import Link, read_link
from simlink.storage.importing.numpy_files import npy_variables, npz_variables
from simlink.storage.importing.tables import TableOptions, table_variables
from simlink.storage.importing.variables import MAX_IMPORT_BYTES, Variables, listing
from simlink.storage.text import read_bytes

_LARGEST = 1e100
_SIONNA_AXES = {3: "drop,user,tx", 5: "drop,user,rx,transmitter,tx", 7: "drop,user,rx,transmitter,tx,{},subcarrier"}


def import_file(
    path: str | Path,
    out: str | Path,
    direct: Link | None = Link(),  # noqa: B008 (immutable)
    *,
    power_gains: bool | None = None,
    to_surface: Link | None = None,
    from_surface: Link | None = None,
    table: TableOptions | None = None,
) -> None:
    """Make the dataset `out` from a MATLAB, NumPy, HDF5 or CSV file. What is ambiguous is asked, never guessed.

    direct: the channel; with a surface the direct link, or None when that is blocked.
    power_gains: whether real values are `|h|^2` or `h`.
    """
    hdf5.require_new(out)
    links = {"h": direct, "to_surface": to_surface, "from_surface": from_surface}
    given = {role: link for role, link in links.items() if link is not None}
    with _variables(Path(path), table) as variables:
        if (to_surface is None) != (from_surface is None) or not given:
            raise StorageError(
                "a surface, which a blocked direct link needs, takes both --to-surface and --from-surface"
            )
        if power_gains and to_surface:
            raise StorageError("a surface needs phases, which power gains do not have")
        arrays = _matched({role: read_link(variables, link, role, power_gains) for role, link in given.items()})
    choices = "; ".join(f"{role} from {link}" for role, link in given.items())
    _write(out, arrays, None, f"imported from {Path(path).name}: {choices}" + "; power gains" * bool(power_gains))


def import_sionna(
    tensor: ArrayLike, out: str | Path, *, frequencies: ArrayLike | None = None, symbol: int | None = None
) -> None:
    """Make the dataset `out` from a channel tensor of Sionna's, whose batch becomes the drops.

    tensor: an OFDM channel [batch, rx, rx_ant, tx, tx_ant, symbol, subcarrier], the same without its last two axes,
        or a flat-fading one [batch, rx_ant, tx_ant], whose receive antennas become users. Turn path coefficients into
        an OFDM channel with Sionna's `cir_to_ofdm_channel` first.
    frequencies: the subcarriers' offsets from the carrier in Hz.
    symbol: the OFDM symbol to take, needed when the channel changes in time.
    """
    hdf5.require_new(out)
    if isinstance(tensor, tuple):
        raise StorageError("these look like path coefficients and delays; apply Sionna's cir_to_ofdm_channel first")
    values = np.asarray(tensor)
    if values.ndim not in _SIONNA_AXES or values.dtype.kind != "c" or not values.size:
        raise StorageError(f"a Sionna channel is complex with 3, 5 or 7 axes, not {values.dtype} of {values.shape}")
    if values.ndim == 7 and symbol is None and not np.allclose(values, values[..., :1, :], 1e-5, 0, equal_nan=True):
        raise StorageError(f"the channel changes over its {values.shape[5]} OFDM symbols; choose one with symbol=")
    h = arrange(values, _SIONNA_AXES[values.ndim].format(symbol or 0), AXES["h"])
    offsets = None if frequencies is None else np.asarray(frequencies, float)
    if offsets is not None and (offsets.shape != h.shape[1:2] or not np.isfinite(offsets).all()):
        raise StorageError(f"frequencies must be {h.shape[1]} finite numbers, one for each subcarrier")
    _write(out, _matched({"h": h}), offsets, "imported from a Sionna tensor")


def list_variables(path: str | Path, table: TableOptions | None = None) -> str:
    """The names and shapes of the arrays in a file that `import_file` reads."""
    with _variables(Path(path), table) as variables:
        return listing(variables)


@contextmanager
def _variables(path: Path, table: TableOptions | None) -> Iterator[Variables]:
    """The file's variables, by its content and not its name. Errors inside the block gain that name."""
    start = read_bytes(path, 1024)
    try:
        if start.startswith(b"MATLAB 7."):
            with hdf5.open_any(path, foreign=True) as file:
                yield matlab.v73_variables(file)
        elif hdf5.SIGNATURE in (start[:8], start[512:520]) or path.suffix.lower() in (".h5", ".hdf5"):
            with hdf5.open_any(path, foreign=True) as file:
                yield hdf5_variables(file)
        elif start.startswith(b"\x93NUMPY"):
            yield npy_variables(path)
        elif start.startswith(b"PK\x03\x04"):
            yield npz_variables(path)
        elif start.startswith(b"MATLAB 5.0") or (path.suffix.lower() == ".mat" and b"\0" in start):
            if path.stat().st_size > MAX_IMPORT_BYTES:
                raise StorageError("the file is past the limit of 2 GiB; save the channel alone, or with -v7.3")
            yield matlab.v5_variables(path)
        elif start.startswith(b"# Created by Octave"):
            raise StorageError("this is Octave's text format; write it with save -v7")
        elif path.suffix.lower() in (".npy", ".npz", ".pkl", ".pickle", ".xls"):
            raise StorageError("the file is damaged, or not in a format that is read: MATLAB, NumPy, HDF5 or CSV")
        else:
            yield table_variables(path, table or TableOptions())
    except StorageError as error:
        if str(error).startswith(f"{path}:"):
            raise
        raise StorageError(f"{path}: {error}") from error


def _matched(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The links with agreeing axes. A link with one drop or subcarrier serves them all; no direct link is zero."""
    sizes = {"transmitter": 1} if len(arrays) > 1 else {}
    for role, values in arrays.items():
        for axis, size in zip(AXES[role], values.shape, strict=True):
            shared = axis in ("drop", "subcarrier") and 1 in (size, sizes.get(axis))
            if sizes.setdefault(axis, size) != size and not shared:
                raise StorageError(f"the {axis} axis has length {size} in {role}, but {sizes[axis]} in another link")
            sizes[axis] = max(size, sizes[axis])
    matched = {
        role: np.broadcast_to(values, [sizes[axis] for axis in AXES[role]])
        for role, values in ({"h": np.zeros(())} | arrays).items()
    }
    if sizes["drop"] > MAX_DROPS or _entries(matched) > MAX_DROP_ENTRIES:
        raise StorageError(
            f"the axes {sizes} are past the limit of {MAX_DROPS:,} drops of {MAX_DROP_ENTRIES:,} entries"
        )
    return matched


def _entries(arrays: dict[str, np.ndarray]) -> int:
    return sum(values[0].size for values in arrays.values())


def _write(out: str | Path, arrays: dict[str, np.ndarray], frequencies: np.ndarray | None, source: str) -> None:
    """The large-scale gain of a foreign channel is unknown, so `gain` is each link's mean over all drops."""
    batches = list(batches_of(range(len(arrays["h"])), _entries(arrays)))

    def batch(drops: range) -> dict[str, np.ndarray]:
        parts = {role: values[drops.start : drops.stop].astype(complex) for role, values in arrays.items()}
        for role, part in parts.items():
            if not (sound := np.abs(part) < _LARGEST).all():
                drop = drops[np.unravel_index(sound.argmin(), sound.shape)[0]]
                raise StorageError(
                    f"{role} has a NaN, an infinity or a value past 1e100 in drop {drop}, counted from 0"
                )
        return parts

    gain = np.sum([mean_power(batch(drops)["h"]).sum(axis=0) for drops in batches], axis=0) / len(arrays["h"])
    with create_dataset(out, frequencies=frequencies, source=source) as writer:
        for drops in batches:
            writer.append(Channels.from_arrays(batch(drops) | {"gain": np.tile(gain, (len(drops), 1, 1))}))
