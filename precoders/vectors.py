"""Small complex vectors, for use inside kernels."""

from numba.extending import register_jitable

from precoders.arguments import ComplexArray
from precoders.compiled import squared
from precoders.lanes import add

inlined = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, forceinline=True)
"""A `part` so short that a call would cost as much as its work."""


@inlined
def energy(vector: ComplexArray) -> float:
    total = 0.0
    for index in range(len(vector)):
        total += squared(vector[index])
    return total


@inlined
def times(factor: float, number: complex) -> complex:
    """Numba would first make the factor complex, at twice the cost."""
    return complex(factor * number.real, factor * number.imag)


@inlined
def scale(vector: ComplexArray, factor: float) -> None:
    for index in range(len(vector)):
        vector[index] = times(factor, vector[index])


@inlined
def add_multiple(vector: ComplexArray, factor: complex, other: ComplexArray) -> None:
    """`vector += factor * other`, over the length of `vector`."""
    add(vector, factor, other, vector)
