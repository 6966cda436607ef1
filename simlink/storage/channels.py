"""`Channels` in a group of an HDF5 file, as datasets and results both hold them."""

import math
from collections.abc import Iterator, Sequence

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.axes import AXES, COMPLEX_ARRAYS, DESCRIBED_AXES, GROUPS, LINKS, OWN_AXES, axes_of
from simlink.model.channels import MAX_DROP_ENTRIES, MAX_DROPS, Channels
from simlink.storage.hdf5 import create_array, write_rows

_UNITS = dict.fromkeys(COMPLEX_ARRAYS, "amplitude gain") | {
    "gain": "power gain",
    "doppler_hz": "Hz",
    "frequencies": "Hz",
    "delays": "s",
    "slot_s": "s",
}
_NEEDS = {
    f"motion/{link}/{part}": needed
    for link in LINKS
    for part, needed in {
        "amplitudes": (link, f"motion/{link}/cosines", "motion/doppler_hz"),
        "delays": ("motion/frequencies",),
    }.items()
} | {f"statistics/{link}/delays": ("statistics/frequencies",) for link in LINKS}


def stored_arrays(channels: Channels) -> Iterator[tuple[str, np.ndarray, list[str], str]]:
    """(name, values, axes, unit) as in a file. A subcarrier axis of length 1 is left out: pass `collapsed` channels."""
    for name, values in channels.arrays().items():
        axes, kind = list(axes_of(name)), name.rpartition("/")[2]
        if "subcarrier" in axes and values.shape[axes.index("subcarrier")] == 1:
            values = values.squeeze(axes.index("subcarrier"))
            axes.remove("subcarrier")
        dtype = np.complex128 if kind in COMPLEX_ARRAYS else np.float64
        yield (
            name,
            values.astype(dtype, copy=False),
            axes,
            "m" if name.startswith("positions/") else _UNITS.get(kind, ""),
        )


def write_channels(group: h5py.Group, start: int, channels: Channels) -> None:
    """Store a batch from drop `start` on."""
    for name, values, axes, unit in stored_arrays(channels):
        if name not in group:
            create_array(group, name, (0, *values.shape[1:]), values.dtype, axes, unit)
        write_rows(group[name], start, values)


def channel_sizes(group: h5py.Group) -> dict[str, int]:
    """The length of each axis of the stored channels, checked for agreement and against the limits.

    A flat link fits any number of subcarriers. "slot" is the length of a time series, and absent without one.
    "entries" counts the numbers of one drop.
    """
    return _sizes(group, _channel_arrays(group, GROUPS))


def read_channels(group: h5py.Group, drops: range, groups: Sequence[str] = GROUPS) -> Channels:
    """Consecutive drops stored by `write_channels`, with those of positions, motion and statistics in `groups`."""
    arrays = _channel_arrays(group, groups)
    require_drops(group, drops, _sizes(group, arrays)["drop"])
    rows = {name: array[drops.start : drops.stop] for name, array in arrays.items()}
    return Channels.from_arrays({name: part.reshape(_batch_shape(name, part.shape)) for name, part in rows.items()})


def _sizes(group: h5py.Group, arrays: dict[str, h5py.Dataset]) -> dict[str, int]:
    sizes: dict[str, int] = {}
    entries = 0
    for name, array in arrays.items():
        where = f"{group.file.filename}: {name}"
        if not isinstance(array, h5py.Dataset) or array.dtype.kind not in "fc" or not array.shape:
            raise StorageError(f"{where} is not an array of numbers")
        if len(array) > MAX_DROPS or math.prod(array.shape[1:]) > MAX_DROP_ENTRIES:
            raise StorageError(
                f"{where} has shape {array.shape}, past the limit of {MAX_DROPS:,} drops "
                f"of {MAX_DROP_ENTRIES:,} entries"
            )
        axes, shape = axes_of(name), _batch_shape(name, array.shape)
        own = name.rpartition("/")[0]
        if (
            len(shape) != len(axes)
            or 0 in shape[1:]
            or any(
                sizes.setdefault(f"{own}/{axis}" if axis in OWN_AXES else axis, size) != size
                for axis, size in zip(axes, shape, strict=True)
                if axis != "node" and (axis, size) != ("subcarrier", 1)
            )
        ):
            raise StorageError(f"{where} has shape {array.shape}, which does not fit [{', '.join(axes)}] of this file")
        if missing := [needed for needed in _NEEDS.get(name, ()) if needed not in arrays]:
            raise StorageError(f"{where} is of no use without {missing[0]}, so the file is incomplete")
        entries += math.prod(shape[1:])
    return {"element": 0, "subcarrier": 1, "entries": entries} | sizes


def require_drops(group: h5py.Group, drops: range, stored: int) -> None:
    """Refuse a range that is not consecutive or not among the `stored` drops."""
    if drops.step != 1 or not 0 <= drops.start <= drops.stop <= stored:
        raise StorageError(f"{group.file.filename}: it holds {stored} drops, so it cannot give {drops}")


def _channel_arrays(group: h5py.Group, groups: Sequence[str]) -> dict[str, h5py.Dataset]:
    names = list(AXES) if "to_surface" in group or "from_surface" in group else ["h", "gain"]
    present = tuple(f"{name}/" for name in groups if name in group)
    if "positions/" in present:
        names += [f"positions/{name}" for name in group["positions"]]
    names += [name for name in DESCRIBED_AXES if name.startswith(present) and name in group]
    return {name: group[name] for name in names}


def _batch_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape in `Channels` of a stored array, which may lack the subcarrier axis."""
    axes = axes_of(name)
    if "subcarrier" not in axes or len(shape) >= len(axes):
        return shape
    return (*shape[: axes.index("subcarrier")], 1, *shape[axes.index("subcarrier") :])
