"""Arrays of affine functions of real variables, from which `precoders.conic` builds its programs."""

from collections.abc import Iterable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray


class Affine:
    """An array of real or complex affine functions. It broadcasts like NumPy, and `*` and `@` take a constant.

    terms: [..., 1 + variables], the constant and then each variable's coefficient. Later variables count as zero.
    """

    __slots__ = ("terms",)
    __array_ufunc__ = None  # Makes `array + affine` come here.

    def __init__(self, terms: NDArray[Any]) -> None:
        self.terms = terms

    @property
    def shape(self) -> tuple[int, ...]:
        return self.terms.shape[:-1]

    @property
    def real(self) -> "Affine":
        return Affine(self.terms.real)

    @property
    def imag(self) -> "Affine":
        return Affine(self.terms.imag)

    @property
    def T(self) -> "Affine":
        """The transpose of a matrix."""
        return Affine(self.terms.swapaxes(-2, -3))

    def conj(self) -> "Affine":
        return Affine(self.terms.conj())

    def reshape(self, *shape: int) -> "Affine":
        return Affine(self.terms.reshape(*shape, self.terms.shape[-1]))

    def sum(self, axis: int | None = None) -> "Affine":
        if axis is None:
            return Affine(self.reshape(-1).terms.sum(axis=0))
        return Affine(self.terms.sum(axis=axis % len(self.shape)))

    def trace(self) -> "Affine":
        return Affine(self.terms.trace())

    def padded(self, width: int) -> NDArray[Any]:
        """The terms [..., width]."""
        if self.terms.shape[-1] == width:
            return self.terms
        terms = np.zeros((*self.shape, width), dtype=self.terms.dtype)
        terms[..., : self.terms.shape[-1]] = self.terms
        return terms

    def __getitem__(self, index: Any) -> "Affine":
        return Affine(self.terms[(*index, slice(None)) if isinstance(index, tuple) else (index, slice(None))])

    def __add__(self, other: "Operand") -> "Affine":
        other = affine(other)
        width = max(self.terms.shape[-1], other.terms.shape[-1])
        return Affine(self.padded(width) + other.padded(width))

    __radd__ = __add__

    def __neg__(self) -> "Affine":
        return Affine(-self.terms)

    def __sub__(self, other: "Operand") -> "Affine":
        return self + -affine(other)

    def __rsub__(self, other: ArrayLike) -> "Affine":
        return -self + other

    def __mul__(self, factor: ArrayLike) -> "Affine":
        return Affine(self.terms * np.asarray(factor)[..., None])

    __rmul__ = __mul__

    def __truediv__(self, divisor: ArrayLike) -> "Affine":
        return Affine(self.terms / np.asarray(divisor)[..., None])

    def __matmul__(self, matrix: ArrayLike) -> "Affine":
        return Affine(np.asarray(matrix).T @ self.terms)

    def __rmatmul__(self, matrix: ArrayLike) -> "Affine":
        if len(self.shape) == 1:
            return Affine(np.asarray(matrix) @ self.terms)
        return Affine(np.tensordot(np.asarray(matrix), self.terms, axes=1))


Operand = Affine | ArrayLike


def affine(value: Operand) -> Affine:
    """An expression as it is, or a constant as an expression."""
    return value if isinstance(value, Affine) else Affine(np.asarray(value)[..., None] * 1.0)


def _aligned(parts: Iterable[Operand]) -> list[NDArray[Any]]:
    expressions = [affine(part) for part in parts]
    width = max(expression.terms.shape[-1] for expression in expressions)
    return [expression.padded(width) for expression in expressions]


def stack(parts: Iterable[Operand], axis: int = 0) -> Affine:
    """Broadcast the parts and join them along a new axis."""
    return Affine(np.stack(np.broadcast_arrays(*_aligned(parts)), axis=axis - (axis < 0)))


def concatenate(parts: Iterable[Operand], axis: int = 0) -> Affine:
    """Join the parts along an existing axis. A scalar counts as a vector of one."""
    return Affine(np.concatenate([np.atleast_2d(terms) for terms in _aligned(parts)], axis=axis - (axis < 0)))


def real_parts(vectors: Affine) -> Affine:
    """[..., n] -> [..., 2 n] with the same norm if the entries are complex, else unchanged."""
    return concatenate([vectors.real, vectors.imag], axis=-1) if np.iscomplexobj(vectors.terms) else vectors
