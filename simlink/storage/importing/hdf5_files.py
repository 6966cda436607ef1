"""The arrays of other people's HDF5 files."""

from dataclasses import replace

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.storage.checked import walk_arrays
from simlink.storage.hdf5 import read_attribute
from simlink.storage.importing.parts import complex_parts, join_parts
from simlink.storage.importing.variables import Variable, Variables, stored_variables


def hdf5_variables(file: h5py.File) -> Variables:
    """Every array, and every group that holds just a real and an imaginary part."""
    variables: dict[str, Variable] = {}
    for name, array in walk_arrays(file):
        variables |= array_variables(name, array)
    for group in sorted({name.rpartition("/")[0] for name in variables} - {""}):
        if group in file and (parts := complex_parts(list(file[group]))):
            _add_pair(variables, group, *(f"{group}/{part}" for part in parts))
    return variables


def array_variables(name: str, array: h5py.Dataset) -> Variables:
    def read() -> np.ndarray:
        # HDF5 reads what was never written as zeros.
        if array.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED or _has_missing_chunks(array):
            raise StorageError(f"parts of {array.name} were never written, so the file is incomplete")
        return np.asarray(array[()])

    shape = (0,) if array.shape is None else array.shape
    try:
        dtype = array.dtype
    except (TypeError, ValueError):
        return {name: Variable(shape, np.dtype(float), read, refusal="of a type that NumPy does not have")}
    if dtype.hasobject:
        text = h5py.check_string_dtype(dtype) is not None
        return {name: Variable(shape, dtype, read, refusal="not an array of numbers of one shape", text=text)}
    found = stored_variables(name, shape, dtype, read)
    axes = read_attribute(array, "axes")
    return {name: replace(found[name], axes=axes)} if name in found and isinstance(axes, str) else found


def _has_missing_chunks(array: h5py.Dataset) -> bool:
    return bool(array.chunks) and array.id.get_num_chunks() < np.prod(-(-np.array(array.shape) // array.chunks))


def _add_pair(variables: dict[str, Variable], name: str, real_name: str, imaginary_name: str) -> None:
    real, imaginary = variables.get(real_name), variables.get(imaginary_name)
    if real and imaginary and real.shape == imaginary.shape and {real.dtype.kind, imaginary.dtype.kind} <= set("iuf"):
        variables[name] = replace(real, dtype=np.dtype(complex), read=lambda: join_parts(real.read(), imaginary.read()))
        variables[real_name], variables[imaginary_name] = replace(real, member=True), replace(imaginary, member=True)
