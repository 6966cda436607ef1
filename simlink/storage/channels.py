"""`Channels` in a group of an HDF5 file, as datasets and results both hold them."""

import math

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.model.channels import AXES, MAX_DROP_ENTRIES, MAX_DROPS, Channels, axes_of
from simlink.storage.hdf5 import create_array, write_rows

_UNITS = {"h": "amplitude gain", "gain": "power gain", "to_surface": "amplitude gain", "from_surface": "amplitude gain"}


def write_channels(group: h5py.Group, start: int, channels: Channels) -> None:
    """Store a batch from drop `start` on. Narrowband channels are stored without their subcarrier axis."""
    for name, values in channels.arrays().items():
        axes = list(axes_of(name))
        dtype = np.complex128 if "subcarrier" in axes else np.float64
        if "subcarrier" in axes and values.shape[1] == 1:
            axes.remove("subcarrier")
            values = values[:, 0]
        if name not in group:
            create_array(group, name, (0, *values.shape[1:]), dtype, axes, _UNITS.get(name, "m"))
        write_rows(group[name], start, values.astype(dtype, copy=False))


def channel_sizes(group: h5py.Group) -> dict[str, int]:
    """The length of each axis of the stored channels, checked for agreement and against the limits."""
    sizes: dict[str, int] = {}
    for name, array in _channel_arrays(group).items():
        where = f"{group.file.filename}: {name}"
        if not isinstance(array, h5py.Dataset) or array.dtype.kind not in "fc" or not array.shape:
            raise StorageError(f"{where} is not an array of numbers")
        if len(array) > MAX_DROPS or math.prod(array.shape[1:]) > MAX_DROP_ENTRIES:
            raise StorageError(
                f"{where} has shape {array.shape}, past the limit of {MAX_DROPS:,} drops "
                f"of {MAX_DROP_ENTRIES:,} entries"
            )
        axes, shape = axes_of(name), _batch_shape(name, array.shape)
        if (
            len(shape) != len(axes)
            or 0 in shape[1:]
            or any(
                axis != "node" and sizes.setdefault(axis, size) != size for axis, size in zip(axes, shape, strict=True)
            )
        ):
            raise StorageError(f"{where} has shape {array.shape}, which does not fit [{', '.join(axes)}] of this file")
    return {"element": 0} | sizes


def read_channels(group: h5py.Group, drops: range) -> Channels:
    """Consecutive drops stored by `write_channels`."""
    require_drops(group, drops, channel_sizes(group)["drop"])
    rows = {name: array[drops.start : drops.stop] for name, array in _channel_arrays(group).items()}
    return Channels.from_arrays({name: part.reshape(_batch_shape(name, part.shape)) for name, part in rows.items()})


def require_drops(group: h5py.Group, drops: range, stored: int) -> None:
    """Refuse a range that is not consecutive or not among the `stored` drops."""
    if drops.step != 1 or not 0 <= drops.start <= drops.stop <= stored:
        raise StorageError(f"{group.file.filename}: it holds {stored} drops, so it cannot give {drops}")


def _channel_arrays(group: h5py.Group) -> dict[str, h5py.Dataset]:
    names = list(AXES) if "to_surface" in group or "from_surface" in group else ["h", "gain"]
    if "positions" in group:
        names += [f"positions/{name}" for name in group["positions"]]
    return {name: group[name] for name in names}


def _batch_shape(name: str, shape: tuple[int, ...]) -> tuple[int, ...]:
    """The shape in `Channels` of a stored array, which may lack the subcarrier axis."""
    narrowband = "subcarrier" in axes_of(name) and len(shape) < len(axes_of(name))
    return (shape[0], 1, *shape[1:]) if narrowband else shape
