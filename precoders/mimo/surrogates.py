"""Concave quadratic bounds on rates, MSEs and SINRs, after Soleymani, Jorswieck, Schober and Hanzo (2025).

Every bound is a function of what a user receives, `Y = H W` [rx, users * layers]. Y is linear in the precoders for a
fixed surface and in the surface for fixed precoders, so the same bounds serve both steps. S is the user's own columns
of Y, `D = I + (the rest)(the rest)^H`, `T = D + S S^H`, `U = D^-1 S` and `E = (I + S^H U)^-1`, at unit noise.
"""

from dataclasses import dataclass

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.rates import hermitian


@dataclass(frozen=True)
class Bound:
    """For each user, `value + 2 Re tr(slope^H X) - |root X[:, curved]|^2` at a change X of its Y."""

    value: FloatArray
    """[users]"""
    slope: ComplexArray
    """[users, rx, columns]"""
    root: ComplexArray
    """[users, rows, rx]"""
    curved: np.ndarray
    """[users, columns], a mask."""

    def __call__(self, change: ComplexArray) -> FloatArray:
        """[users, rx, columns] -> [users]"""
        linear = 2 * np.sum(self.slope.conj() * change, axis=(1, 2)).real
        return self.value + linear - np.sum(np.abs(self.root @ change * self.curved[:, None]) ** 2, axis=(1, 2))


class Expansion:
    """The bounds that touch at the received matrices `Y` [users, rx, users * layers]."""

    def __init__(self, received: ComplexArray) -> None:
        users, receive, columns = received.shape
        self._own = np.arange(columns) * users // columns == np.arange(users)[:, None]
        self._others = received * ~self._own[:, None]
        signal = received.reshape(users, receive, users, -1)[np.arange(users), :, np.arange(users)]
        self._interference = np.eye(receive) + self._others @ hermitian(self._others)
        self._total = self._interference + signal @ hermitian(signal)
        self._whitened = np.linalg.solve(self._interference, signal)
        sinrs, self._modes = np.linalg.eigh(hermitian(signal) @ self._whitened)
        self._sinrs = np.maximum(sinrs, 0.0)

    def capacity(self) -> Bound:
        """Below `ln det(I + D^-1 S S^H)`, by Lemma 7. Its curvature is `D^-1 - T^-1 = U E U^H`."""
        return self._bound(np.log1p(self._sinrs).sum(axis=1), 1 / (1 + self._sinrs), True)

    def negated_mse(self) -> Bound:
        """Below `tr(T^-1 S S^H) - rx`, by Lemma 8. Its curvature is `T^-1 S S^H T^-1 = U E^2 U^H`."""
        unused = self._total.shape[1] - self._sinrs.shape[1]
        return self._bound(-unused - np.sum(1 / (1 + self._sinrs), axis=1), (1 + self._sinrs) ** -2, True)

    def sinr(self) -> Bound:
        """Below `tr(S^H D^-1 S)`, by Lemma 8. Its curvature is `U U^H`, in the other users' columns only."""
        return self._bound(self._sinrs.sum(axis=1), np.ones_like(self._sinrs), ~self._own)

    def negated_dispersion(self) -> Bound:
        """Below `-v = 2 tr(T^-1 D) - 2 rx`, by Lemma 8 on a factor of D. Its curvature is `2 T^-1 D T^-1`."""
        root = hermitian(np.linalg.solve(self._total, np.linalg.cholesky(self._interference)))
        dispersion = 2 * np.sum(self._sinrs / (1 + self._sinrs), axis=1)
        return Bound(-dispersion, -2 * self.negated_mse().slope, np.sqrt(2) * root, np.ones_like(self._own))

    def rate(self, backoff: float) -> Bound:
        """Below `capacity - backoff sqrt(v)` in nats (Lemma 3), with the square root replaced by its tangent."""
        capacity = self.capacity()
        if not backoff:
            return capacity
        negated = self.negated_dispersion()
        deviation = np.sqrt(-negated.value)
        tangent = (backoff / (2 * np.maximum(deviation, 1e-100)))[:, None, None]
        root = np.linalg.qr(np.concatenate([capacity.root, np.sqrt(tangent) * negated.root], axis=1))[1]
        slope = capacity.slope + tangent * negated.slope
        return Bound(capacity.value - backoff * deviation, slope, root, capacity.curved)

    def _bound(self, value: FloatArray, slopes: FloatArray, curved: np.ndarray | bool) -> Bound:
        """The bound on a sum over the eigenmodes, from its slopes [users, layers] in their SINRs."""
        half = self._whitened @ self._modes * np.sqrt(slopes)[:, None]
        in_own = half * np.sqrt(slopes)[:, None] @ hermitian(self._modes)
        slope = np.tile(in_own, len(value)) * self._own[:, None] - half @ hermitian(half) @ self._others
        return Bound(value, slope, hermitian(half), np.broadcast_to(curved, self._own.shape))
