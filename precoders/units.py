"""A channel at unit noise and unit power, in the few dimensions that its receivers can hear."""

from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import span
from precoders.rates import hermitian


class Units(NamedTuple):
    """The change of variables `precoder = sqrt(power) * basis @ beam`, with every receiver's noise scaled to one.

    basis: [..., tx, n], orthonormal columns. Under a total power limit, power outside the channels' span is wasted.
    """

    power: float
    basis: ComplexArray

    @classmethod
    def spanning(cls, power: float, rows: ComplexArray, *, project: bool = True) -> "Units":
        """For receivers that hear through rows [..., receivers, tx]. Only fewer rows than antennas shrink it."""
        if project and rows.shape[-2] < rows.shape[-1]:
            return cls(power, span(rows))
        return cls(power, np.eye(rows.shape[-1], dtype=complex))

    def channel(self, rows: ComplexArray, noise: FloatArray | float = 1.0) -> ComplexArray:
        """[..., receivers, tx] -> [..., receivers, n]. The noise is one number or [..., receivers]."""
        return np.sqrt(self.power / np.asarray(noise))[..., None] * (rows @ self.basis)

    def precoders(self, beams: ComplexArray) -> ComplexArray:
        """[..., n, columns] -> [..., tx, columns]"""
        return np.sqrt(self.power) * (self.basis @ beams)

    def beams(self, precoders: ComplexArray) -> ComplexArray:
        """[..., tx, columns] -> [..., n, columns], without what lies outside the span."""
        return hermitian(self.basis) @ precoders / np.sqrt(self.power)

    def outside(self, share: FloatArray | float) -> ComplexArray:
        """[..., tx, tx - n]: precoders that spread a share [...] of the power over the dimensions that nobody hears."""
        columns = np.linalg.qr(self.basis, mode="complete").Q[..., self.basis.shape[-1] :]
        return columns * np.sqrt(self.power * np.asarray(share) / max(columns.shape[-1], 1))[..., None, None]
