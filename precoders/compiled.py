"""What the compiled kernels of all families share.

Numba's disk cache does not notice an edit to a function in another file: after one here, delete every `__pycache__`.
"""

from numba import njit

from precoders.arguments import ComplexArray

kernel = njit(cache=True, nogil=True, error_model="numpy")
"""No fastmath: with it, freshly compiled kernels round differently from those loaded from the cache."""


@kernel
def squared(number: complex) -> float:
    return number.real * number.real + number.imag * number.imag


@kernel
def dot(left: ComplexArray, right: ComplexArray) -> float:
    """The real part of the inner product of two vectors."""
    total = 0.0
    for index in range(len(left)):
        total += left[index].real * right[index].real + left[index].imag * right[index].imag
    return total
