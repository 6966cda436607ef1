"""Branching that drives a covariance with several decoders to rank one.

What two receivers hear of a covariance is a Hermitian 2 x 2 matrix X, with a trace `t` and a Bloch vector `b` of three
real numbers. Both are linear in the covariance, `|b| <= t`, and X has rank one exactly when `b / t` lies on the unit
sphere. If that point lies in a spherical triangle with corners V, then `b = V c` with `c >= 0` and `sum(c) >= t`. These
four linear rows are the triangle's convex hull, whose distance from the sphere falls with the square of its size.

If every decoder has rank one with the first, the beam towards the first gives each the covariance's whole signal.
"""

from collections.abc import Sequence
from itertools import combinations

import numpy as np

from precoders.affine import Affine, affine, concatenate, stack
from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import unit
from precoders.conic import Program, Result

Triangles = tuple[FloatArray | None, ...]
"""For each pair of receivers three corners [3, 3] as rows, or None for the whole sphere."""

_TETRAHEDRON = np.array([[1, 1, 1], [1, -1, -1], [-1, 1, -1], [-1, -1, 1]]) / np.sqrt(3)
_SMALLEST = 1e-3


class RankOne:
    """pairs: (a covariance [n, n], the rows [2, n] of two of its decoders)."""

    def __init__(self, program: Program, pairs: Sequence[tuple[Affine, ComplexArray]]) -> None:
        self._program, self._handle = program, program.nonnegative(affine([1.0]))
        self._heard = [_bloch(unit(rows) @ covariance @ unit(rows).conj().T) for covariance, rows in pairs]
        self.root: Triangles = (None,) * len(pairs)

    def restrict(self, triangles: Triangles) -> None:
        """Hold the program to these triangles, in place of the last ones."""
        rows = [affine([1.0])]
        for heard, corners in zip(self._heard, triangles, strict=True):
            if corners is not None:
                parts = np.linalg.inv(corners.T)
                hull = np.block([[np.zeros((3, 1)), parts], [-1, parts.sum(axis=0)]])
                rows.append(hull / np.linalg.norm(hull, axis=1, keepdims=True) @ heard)
        self._program.nonnegative(concatenate(rows), replace=self._handle)

    def split(self, triangles: Triangles, result: Result) -> list[Triangles]:
        """Divide the triangle of the pair that is furthest from rank one. Nothing if none is worth dividing."""
        points = np.array([result[heard] for heard in self._heard])
        defects = points[:, 0] - np.linalg.norm(points[:, 1:], axis=1)
        for pair in np.argsort(-defects)[: np.count_nonzero(defects > 1e-9)]:
            if parts := _divided(triangles[pair]):
                return [(*triangles[:pair], part, *triangles[pair + 1 :]) for part in parts]
        return []


def _bloch(heard: Affine) -> Affine:
    """[4]: t, then b."""
    first, second = heard[0, 0].real, heard[1, 1].real
    return stack([first + second, first - second, 2 * heard[0, 1].real, 2 * heard[0, 1].imag])


def _divided(corners: FloatArray | None) -> list[FloatArray]:
    """The sphere in four triangles, or a triangle in two, cut through the middle of its longest side."""
    if corners is None:
        return [np.array(three) for three in combinations(_TETRAHEDRON, 3)]
    sides = np.linalg.norm(np.roll(corners, -1, axis=0) - np.roll(corners, -2, axis=0), axis=1)
    apex, left, right = np.roll(corners, -int(sides.argmax()), axis=0)
    middle = (left + right) / np.linalg.norm(left + right)
    return [np.array([apex, end, middle]) for end in (left, right)] if sides.max() > _SMALLEST else []
