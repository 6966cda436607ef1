"""Compiled steps on small Hermitian systems, which work in place and allocate nothing."""

import numpy as np

from precoders.arguments import ComplexArray
from precoders.compiled import part, squared


@part
def cholesky(matrix: ComplexArray, shift: float, root: ComplexArray) -> None:
    """Fill the lower triangle of `root` with the factor of `matrix + shift I`, for a semidefinite lower triangle."""
    for i in range(len(matrix)):
        for j in range(i + 1):
            entry = matrix[i, j]
            for m in range(j):
                entry -= root[i, m] * root[j, m].conjugate()
            root[i, j] = np.sqrt(max(entry.real, 0.0) + shift) if i == j else entry * (1 / root[j, j].real)


@part
def whiten(root: ComplexArray, vector: ComplexArray, out: ComplexArray) -> float:
    """Fill `out` with `root^-1 vector`, and return its squared length."""
    length = 0.0
    for i in range(len(vector)):
        entry = vector[i]
        for m in range(i):
            entry -= root[i, m] * out[m]
        out[i] = entry * (1 / root[i, i].real)
        length += squared(out[i])
    return length


@part
def solve_factored(root: ComplexArray, vector: ComplexArray, out: ComplexArray) -> float:
    """Fill `out` with `A^-1 vector` for `A = root root^H`, and return `vector^H A^-1 vector`."""
    form = whiten(root, vector, out)
    for i in range(len(vector) - 1, -1, -1):
        for m in range(i + 1, len(vector)):
            out[i] -= root[m, i].conjugate() * out[m]
        out[i] *= 1 / root[i, i].real
    return form


@part
def add_outer(matrix: ComplexArray, weight: float, vector: ComplexArray) -> None:
    """Add `weight vector vector^H` to the lower triangle."""
    for i in range(len(vector)):
        for j in range(i + 1):
            matrix[i, j] += weight * vector[i] * vector[j].conjugate()


@part
def add_row(matrix: ComplexArray, weight: float, row: ComplexArray) -> None:
    """Add `weight row^H row` to the lower triangle."""
    for i in range(len(row)):
        factor = complex(weight * row[i].real, -weight * row[i].imag)
        for j in range(i + 1):
            matrix[i, j] += factor * row[j]
