"""The optimal beamforming structure, and the small weight problem that it leaves.

With the channel rows `u_k` scaled to unit length, targets `gamma` and multipliers `lambda`, the optimal beamformer of
group j is `w_j = R^-1 H_j a_j`, where `R = I + sum lambda_k gamma_k u_k^H u_k` and `H_j` holds the members' channels.
Everything is written in an orthonormal basis of the channels' span, so no matrix is larger than users by users.
"""

from dataclasses import dataclass, field, replace
from functools import cached_property

import numpy as np
from numpy.typing import NDArray
from scipy.linalg import qr

from precoders.arguments import ComplexArray, FloatArray
from precoders.multicast.power_control import least_powers
from precoders.multicast.problem import Multicast
from precoders.rates import hermitian
from precoders.stopping import Deadline

_FIXED_POINT_ITERATIONS = 40
_FIXED_POINT_TOL = 1e-3
_DIVERGED = 1e8
RANK_TOL = 1e-10


@dataclass(frozen=True, eq=False)
class Space:
    """Minimise `|x|^2` over weights x [groups, size] such that every user meets its target.

    response: [groups, users, size]. User k receives group j with the amplitude `response[j, k] @ x[j]`.
    stream_of, target, noise: [users].
    deadline: ends the work on this space and on those derived from it.
    """

    response: ComplexArray
    stream_of: NDArray[np.int64]
    target: FloatArray
    noise: FloatArray
    deadline: Deadline = field(default_factory=Deadline)

    @cached_property
    def member(self) -> NDArray[np.bool_]:
        """[groups, users]"""
        return self.stream_of == np.arange(len(self.response))[:, None]

    @property
    def power_without_interference(self) -> float:
        """A lower bound on the power: each group's most demanding user, served alone."""
        return float((self.member * self.target * self.noise).max(axis=1).sum())

    def own(self, values: NDArray) -> NDArray:
        """[groups, users, ...] -> [users, ...]: each user's entry for its own group."""
        return values[self.stream_of, np.arange(len(self.stream_of))]

    def amplitudes(self, weights: ComplexArray) -> ComplexArray:
        """[groups, users]"""
        return apply(self.response, weights)

    def at_level(self, level: float) -> "Space":
        """The same problem with every target multiplied by `level`."""
        return replace(self, target=self.target * level)

    def meet_targets(self, weights: ComplexArray) -> ComplexArray | None:
        """The same directions with the least powers that meet every target, or None if no powers do."""
        powers = least_powers(self.amplitudes(weights), self.stream_of, self.target, self.noise)
        return weights * np.sqrt(powers)[:, None] if powers[0] > 0 else None

    def gram(self, coefficients: FloatArray) -> ComplexArray:
        """[groups, size, size]: `sum_k coefficients[j, k] f^H f` over the rows f of `response[j]`."""
        return (hermitian(self.response) * coefficients[:, None, :]) @ self.response


@dataclass(frozen=True, eq=False)
class Span:
    """A problem on the span of its channels, which loses nothing.

    to_antennas: [size, tx], from weights to precoders. power_unit: the transmit power of weights of unit length.
    """

    space: Space
    to_antennas: ComplexArray
    power_unit: float

    @classmethod
    def of(cls, problem: Multicast, deadline: Deadline | None = None) -> "Span":
        """No user's channel may be zero."""
        basis, triangle = qr(problem.h.conj().T, mode="economic", check_finite=False)
        rows = hermitian(triangle)
        lengths = np.linalg.norm(rows, axis=1)
        noise = problem.noise / lengths**2
        unit = float((noise * problem.sinr_target).max())
        response = np.tile(rows / lengths[:, None], (len(problem.labels), 1, 1))
        users = (problem.stream_of.copy(), problem.sinr_target.copy(), noise / unit)
        space = Space(np.ascontiguousarray(response), *users, deadline or Deadline())
        return cls(space, basis.T * np.sqrt(unit), unit)


def apply(matrices: ComplexArray, vectors: ComplexArray) -> ComplexArray:
    """Each group's matrix times its vector."""
    return (matrices @ vectors[..., None])[..., 0]


def power_of(weights: ComplexArray) -> float:
    return float(np.vdot(weights, weights).real)


def fixed_point(rows: ComplexArray, target: FloatArray) -> FloatArray | None:
    """[users]: the solution of `lambda_k = 1 / ((1 + gamma_k) u_k R^-1 u_k^H)`, or None if the iteration finds none.

    Each step takes the user's own term out of R. That keeps the fixed point, and the rate no longer falls with gamma.
    """
    if (target / (1 + target)).sum() >= rows.shape[1]:
        return None
    multipliers = np.ones(len(rows))
    for _ in range(_FIXED_POINT_ITERATIONS):
        gain = np.einsum("ki,ik->k", rows, _filters(rows, multipliers * target)).real
        previous, multipliers = multipliers, 1 / gain - multipliers * target
        if not 0 < multipliers.min() <= multipliers.max() < _DIVERGED:
            return None
        if np.abs(multipliers / previous - 1).max() < _FIXED_POINT_TOL:
            return multipliers
    return None


def _filters(rows: ComplexArray, loads: FloatArray) -> ComplexArray:
    """[size, users]: `R^-1 H`"""
    columns = hermitian(rows)
    return np.asarray(np.linalg.solve(np.eye(len(columns)) + (columns * loads) @ rows, columns), dtype=complex)


def group_filters(space: Space, lengths: FloatArray | None = None) -> ComplexArray | None:
    """[groups, span size, size]: each `R^-1 H_j` of a span's space, padded with zeros. None without a fixed point.

    lengths: [users], of the channels in `H_j`. By default each column of the result has unit length.
    """
    rows = space.response[0]
    if (multipliers := fixed_point(rows, space.target)) is None:
        return None
    filters = _filters(rows, multipliers * space.target)
    filters = filters / np.linalg.norm(filters, axis=0) if lengths is None else filters * lengths
    columns = np.zeros((len(space.response), len(filters), space.member.sum(axis=1).max()), dtype=complex)
    for group, members in enumerate(space.member):
        columns[group, :, : members.sum()] = filters[:, members]
    return columns


def structured(space: Space) -> tuple[Space, ComplexArray] | None:
    """The weight problem of a span's space, and the bases [groups, span size, size] that lead back to the span.

    Group j's basis is an orthonormal one of `R^-1 H_j`, padded with zero columns. None without a fixed point.
    """
    if len(space.response) == 1 or (columns := group_filters(space)) is None:
        return None
    vectors, values, _ = np.linalg.svd(columns, full_matrices=False)
    bases = vectors * (values > RANK_TOL)[:, None, :]
    return replace(space, response=space.response[0] @ bases), bases
