"""Compiled arithmetic on tiny complex matrices, where a call to BLAS would cost more than the work."""

import numpy as np

from precoders.arguments import ComplexArray
from precoders.compiled import kernel


@kernel
def times(left: ComplexArray, right: ComplexArray) -> ComplexArray:
    product = np.empty((left.shape[0], right.shape[1]), np.complex128)
    for row in range(left.shape[0]):
        for column in range(right.shape[1]):
            total = 0j
            for inner in range(left.shape[1]):
                total += left[row, inner] * right[inner, column]
            product[row, column] = total
    return product


@kernel
def adjoint(matrix: ComplexArray) -> ComplexArray:
    flipped = np.empty((matrix.shape[1], matrix.shape[0]), np.complex128)
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            flipped[column, row] = matrix[row, column].conjugate()
    return flipped


@kernel
def add(total: ComplexArray, factor: float, term: ComplexArray) -> None:
    """`total += factor * term`"""
    for row in range(total.shape[0]):
        for column in range(total.shape[1]):
            total[row, column] += factor * term[row, column]


@kernel
def scale(matrix: ComplexArray, factor: float) -> None:
    for row in range(matrix.shape[0]):
        for column in range(matrix.shape[1]):
            matrix[row, column] *= factor


@kernel
def invert_plus_identity(matrix: ComplexArray) -> float:
    """Overwrite a semidefinite `A` with `(I + A)^-1` and return `ln det(I + A)`, which keeps its digits at small A."""
    log_determinant = 0.0
    for pivot in range(len(matrix)):
        excess = max(matrix[pivot, pivot].real, 0.0)
        log_determinant += np.log1p(excess)
        reciprocal = 1 / (1 + excess)
        matrix[pivot, pivot] = 1
        for column in range(len(matrix)):
            matrix[pivot, column] *= reciprocal
        for row in range(len(matrix)):
            if row != pivot:
                factor = matrix[row, pivot]
                matrix[row, pivot] = 0
                for column in range(len(matrix)):
                    matrix[row, column] -= factor * matrix[pivot, column]
    return log_determinant
