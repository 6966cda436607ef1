"""Quasi-Newton ascent on the factor of the covariances.

It maximises `utility(signal, interference) - rho tr(R^-1)` at full power. A limit on `tr(R^-1)` is met by an augmented
Lagrangian. At high SNR the directions that leak to other users are far stiffer than the rest, so each column is
expressed in a basis that evens out the curvature.
"""

from collections.abc import Callable

import numpy as np
from scipy.optimize import minimize

from precoders.arguments import ComplexArray, FloatArray
from precoders.isac.span import Design, Span

Utility = Callable[[FloatArray, FloatArray], tuple[float, FloatArray, FloatArray]]
"""(signal, interference plus noise) -> the value, and its derivatives by both."""

_RIDGE = 1e-12
"""Keeps the inverse finite on a trial step, and the covariance clear of what counts as singular."""


def sum_rate(signal: FloatArray, interference: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    total = signal + interference
    return np.log(total / interference).sum(), 1 / total, -signal / (total * interference)


def ascend(span: Span, design: Design, utility: Utility = sum_rate, precision: float = 1e-9) -> Design:
    """A feasible stationary point near a design, or the point reached at the span's deadline.

    precision: the relative gain at which a run of steps ends.
    """
    if span.deadline.reached():
        return span.feasible(design)
    if span.limit is None:
        for _ in span.deadline.within(range(2)):  # The second run has a basis that suits the solution.
            design, _ = _run(span, design, utility, lambda crb: (span.rho * crb, span.rho), precision)
        return span.feasible(design)
    lagrangian = _Lagrangian(span.limit, span.tx)
    for _ in span.deadline.within(range(20)):
        design, crb = _run(span, design, utility, lagrangian, precision)
        if lagrangian.update(crb) < np.sqrt(precision):
            break
    return span.feasible(design)


class _Lagrangian:
    """The penalty on `log(crb / limit)`, measured against the room between the limit and the least possible value."""

    def __init__(self, limit: float, tx: int) -> None:
        self.limit = limit
        self.room = float(np.clip(np.log(limit / tx**2), 1e-2, 1.0))
        self.multiplier, self.stiffness, self.residual = 0.0, 10.0, np.inf

    def _pressure(self, crb: float) -> float:
        return max(0.0, self.multiplier + self.stiffness * np.log(crb / self.limit) / self.room)

    def __call__(self, crb: float) -> tuple[float, float]:
        pressure = self._pressure(crb)
        return pressure**2 / (2 * self.stiffness), pressure / (crb * self.room)

    def update(self, crb: float) -> float:
        """Move the multiplier, and return how far the constraint is from complementarity."""
        pressure = self._pressure(crb)
        residual = abs(pressure - self.multiplier) / self.stiffness
        if residual > self.residual / 4:
            self.stiffness *= 4
        self.multiplier, self.residual = pressure, residual
        return residual


def _bases(span: Span, design: Design, utility: Utility) -> ComplexArray:
    """[columns, rank, rank]: the inverse square root of each column's curvature from the leakage that it pays for."""
    signal, interference = span.received(design.factor)
    prices = np.abs(utility(signal, interference)[2]) * (1 - np.eye(span.users + 1, span.users))
    curvature = (span.h.conj().T * prices[:, None, :]) @ span.h
    eigenvalues, vectors = np.linalg.eigh(curvature)
    level = max((signal / (signal + interference)).sum() + span.rho * span.tx**2, 1e-12)
    bases = vectors / np.sqrt(1 + np.maximum(eigenvalues, 0.0) / level)[:, None, :]
    return bases[np.minimum(np.arange(span.users + span.rank), span.users)]


def _run(
    span: Span, design: Design, utility: Utility, penalty: Callable[[float], tuple[float, float]], precision: float
) -> tuple[Design, float]:
    """One run of L-BFGS, and the `tr(R^-1)` at its end."""
    bases = _bases(span, design, utility)
    adjoints, h_adjoint = bases.conj().swapaxes(1, 2), span.h.conj().T
    own = np.eye(span.users, len(bases))
    others, ridge = 1 - own, _RIDGE * np.eye(span.rank)

    def unpack(x: FloatArray) -> tuple[ComplexArray, float, float]:
        factor = (bases @ x[:-1].view(complex).reshape(-1, span.rank, 1))[..., 0].T
        length = np.sqrt(np.vdot(factor, factor).real + x[-1] ** 2)
        return factor / length, x[-1] / length, length

    def sensing_error(factor: ComplexArray, amplitude: float) -> tuple[float, ComplexArray]:
        inverse = np.asarray(np.linalg.inv(factor @ factor.conj().T + ridge), dtype=complex)
        return inverse.trace().real + span.spare**2 / (amplitude**2 + _RIDGE), inverse

    def loss(x: FloatArray) -> tuple[float, FloatArray]:
        factor, amplitude, length = unpack(x)
        seen = span.h @ factor
        powers = seen.real**2 + seen.imag**2
        value, by_signal, by_interference = utility(powers.diagonal(), 1 + (powers * others).sum(axis=1))
        slope = h_adjoint @ (seen * (own * by_signal[:, None] + others * by_interference[:, None]))
        outside_slope = 0.0
        if span.senses:
            crb, inverse = sensing_error(factor, amplitude)
            cost, price = penalty(crb)
            value -= cost
            slope += price * (inverse @ (inverse @ factor))
            outside_slope = price * span.spare**2 * amplitude / (amplitude**2 + _RIDGE) ** 2
        radial = np.vdot(factor, slope).real + amplitude * outside_slope
        gradient = np.empty_like(x)
        gradient[:-1] = (adjoints @ (slope - radial * factor).T[..., None]).ravel().view(float)
        gradient[-1] = outside_slope - radial * amplitude
        return -value, gradient * (-2 / length)

    def stop_in_time(_: FloatArray) -> None:
        if span.deadline.reached():
            raise StopIteration

    coordinates = np.linalg.solve(bases, design.factor.T[..., None])
    start = np.append(coordinates.ravel().view(float), np.sqrt(design.outside))
    options = {"ftol": precision, "gtol": precision, "maxiter": 300, "maxcor": 15, "maxls": 40}
    found = minimize(loss, start, jac=True, method="L-BFGS-B", options=options, callback=stop_in_time)
    factor, amplitude, _ = unpack(found.x)
    return Design(factor, amplitude**2), sensing_error(factor, amplitude)[0]
