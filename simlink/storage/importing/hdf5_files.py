"""The arrays of other people's HDF5 files."""

from dataclasses import replace

import h5py
import numpy as np

from simlink.errors import StorageError
from simlink.storage.hdf5 import arrays_in, read_attribute
from simlink.storage.importing.variables import Variable, Variables, complex_parts, join_parts, stored_variable


def hdf5_variables(file: h5py.File) -> Variables:
    """Every array, and every group that holds just a real and an imaginary part."""
    variables = {name: array_variable(array) for name, array in arrays_in(file).items()}
    for group in sorted({name.rpartition("/")[0] for name in variables} - {""}):
        if parts := complex_parts(list(file[group])):
            _add_pair(variables, group, *(f"{group}/{part}" for part in parts))
    return variables


def array_variable(array: h5py.Dataset) -> Variable:
    def read() -> np.ndarray:
        # HDF5 reads what was never written as zeros.
        if array.id.get_space_status() == h5py.h5d.SPACE_STATUS_NOT_ALLOCATED or _has_missing_chunks(array):
            raise StorageError(f"parts of {array.name} were never written, so the file is incomplete")
        return np.asarray(array[()])

    variable = stored_variable((0,) if array.shape is None else array.shape, array.dtype, read)
    if array.dtype.hasobject:
        return replace(variable, refusal="not an array of numbers")
    axes = read_attribute(array, "axes")
    return replace(variable, axes=axes) if isinstance(axes, str) else variable


def _has_missing_chunks(array: h5py.Dataset) -> bool:
    return bool(array.chunks) and array.id.get_num_chunks() < np.prod(-(-np.array(array.shape) // array.chunks))


def _add_pair(variables: dict[str, Variable], name: str, real_name: str, imaginary_name: str) -> None:
    real, imaginary = variables.get(real_name), variables.get(imaginary_name)
    if real and imaginary and real.shape == imaginary.shape and {real.dtype.kind, imaginary.dtype.kind} <= set("iuf"):
        variables[name] = replace(real, dtype=np.dtype(complex), read=lambda: join_parts(real.read(), imaginary.read()))
        variables[real_name], variables[imaginary_name] = replace(real, member=True), replace(imaginary, member=True)
