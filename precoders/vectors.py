"""Small complex vectors and Hermitian matrices, for use inside kernels."""

from math import sqrt

from numba.extending import register_jitable

from precoders.arguments import ComplexArray
from precoders.compiled import part, squared

inlined = register_jitable(error_model="numpy", no_cfunc_wrapper=True, _nrt=False, forceinline=True)
"""A `part` so short that a call would cost as much as its work."""


@inlined
def product(left: ComplexArray, right: ComplexArray) -> complex:
    """`left @ right`, over the length of `left`."""
    total = 0j
    for index in range(len(left)):
        total += left[index] * right[index]
    return total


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
    for index in range(len(vector)):
        vector[index] += factor * other[index]


@part
def add_outer(matrix: ComplexArray, weight: float, row: ComplexArray) -> None:
    """The lower triangle of `matrix += weight * row^H row`."""
    for line in range(len(row)):
        factor = times(weight, row[line].conjugate())
        for column in range(line + 1):
            matrix[line, column] += factor * row[column]


@part
def factorise(matrix: ComplexArray, size: int, ridge: float) -> None:
    """Replace the lower triangle of a matrix's first rows by the Cholesky factor L of `matrix + ridge I`.

    The diagonal is stored inverted. A matrix that rounding has made indefinite still gets a factor.
    """
    for row in range(size):
        for column in range(row + 1):
            entry = matrix[row, column]
            least = ridge + 1e-14 * abs(entry.real)
            for inner in range(column):
                entry -= matrix[row, inner] * matrix[column, inner].conjugate()
            if column < row:
                matrix[row, column] = times(matrix[column, column].real, entry)
            else:
                matrix[row, row] = 1 / sqrt(max(entry.real + ridge, least))


@part
def substitute(factor: ComplexArray, vector: ComplexArray) -> None:
    """vector <- `(L L^H)^-1 vector`, with L from `factorise`."""
    for row in range(len(vector)):
        entry = vector[row]
        for column in range(row):
            entry -= factor[row, column] * vector[column]
        vector[row] = times(factor[row, row].real, entry)
    for row in range(len(vector) - 1, -1, -1):
        vector[row] = entry = times(factor[row, row].real, vector[row])
        for column in range(row):
            vector[column] -= factor[row, column].conjugate() * entry
