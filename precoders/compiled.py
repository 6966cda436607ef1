"""What the compiled kernels of all families share.

Numba's disk cache does not notice an edit to a function in another file: after one here, delete every `__pycache__`.
"""

from numba import njit
from numba.extending import register_jitable

kernel = njit(cache=True, nogil=True, error_model="numpy", _nrt=True)
"""No fastmath: with it, freshly compiled kernels round differently from those loaded from the cache."""
part = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False)
"""A piece of a kernel that allocates no array. It compiles much faster, because it has no entry from Python and counts
no references. It is cached with the kernels that call it, and called from Python it runs as plain Python."""


@kernel
def squared(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag
