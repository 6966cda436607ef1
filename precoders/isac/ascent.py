"""The shared ascent on the factor of the covariances.

It maximises `utility(signal, interference) - rho tr(R^-1)` at full power. A limit on `tr(R^-1)` is met by a multiplier.
At high SNR the directions that leak to other users are far stiffer than the rest, so each column's curvature is guessed
from the leakage that it pays for.
"""

from collections.abc import Callable
from math import inf, log, sqrt

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort, climber
from precoders.isac.span import Design, Span
from precoders.multipliers import at_least_zero, tighten
from precoders.rates import hermitian

Utility = Callable[[FloatArray, FloatArray], tuple[float, FloatArray, FloatArray]]
"""(signal, interference plus noise) -> the value, and its derivatives by both."""

_RIDGE = 1e-12
"""Keeps the inverse finite on a trial step, and the covariance clear of what counts as singular."""
_STEPS_PER_CURVATURE = 10


def sum_rate(signal: FloatArray, interference: FloatArray) -> tuple[float, FloatArray, FloatArray]:
    total = signal + interference
    return np.log(total / interference).sum(), 1 / total, -signal / (total * interference)


def ascend(span: Span, design: Design, utility: Utility = sum_rate, precision: float = 1e-9) -> Design:
    """A feasible stationary point near a design, or the point reached at the span's deadline.

    precision: the relative gain at which a run of steps ends.
    """
    land = _Landscape(span, utility)
    point, residual = np.append(design.factor.T, sqrt(design.outside)), inf
    for _ in range(1 if span.limit is None else 20):
        point /= np.linalg.norm(point)
        size = abs(land.height(point))
        if not size < inf:
            break
        _climb(land, point, Effort(precision * max(size, 1.0), 600, 15, rescale=True))
        land.stiffness, residual = tighten(land.multiplier, land.proposed, land.stiffness, residual)
        if residual < sqrt(precision):
            break
    return span.feasible(Design(point[:-1].reshape(-1, span.rank).T, point[-1].real ** 2))


class _Landscape:
    """A point holds the factor's columns and then the amplitude outside the span. Only its direction matters."""

    def __init__(self, span: Span, utility: Utility) -> None:
        self.span, self.utility = span, utility
        self.own = np.eye(span.users + span.rank, span.users)
        self.others, self.ridge = 1 - self.own, _RIDGE * np.eye(span.rank)
        self.multiplier, self.proposed, self.stiffness = np.zeros(1), np.zeros(1), 10.0
        # The limit is measured against the room between it and the least possible value.
        self.room = min(max(log((span.limit or inf) / span.tx**2), 1e-2), 1.0)

    def height(self, point: ComplexArray) -> float:
        """Nothing has a height after the deadline, which ends the climb."""
        span = self.span
        if span.deadline.reached():
            return -inf
        self.length = sqrt(np.vdot(point, point).real)
        self.unit = point / self.length
        self.columns = self.unit[:-1].reshape(-1, span.rank)
        self.seen = self.columns @ span.h.T
        powers = self.seen.real**2 + self.seen.imag**2
        self.signal, self.interference = powers.diagonal(), 1 + (powers * self.others).sum(axis=0)
        value, self.by_signal, self.by_interference = self.utility(self.signal, self.interference)
        if not span.senses:
            return value
        self.inverse = np.linalg.inv(hermitian(self.columns) @ self.columns + self.ridge)
        self.outside = self.unit[-1].real ** 2 + _RIDGE
        crb = self.inverse.trace().real + span.spare**2 / self.outside
        if not crb > 0:
            return -inf
        if span.limit is None:
            self.price = span.rho
            return value - span.rho * crb
        term, self.proposed[0] = at_least_zero(log(span.limit / crb) / self.room, self.multiplier[0], self.stiffness)
        self.price = self.proposed[0] / (crb * self.room)
        return value + term

    def slope(self, point: ComplexArray, gradient: ComplexArray) -> None:
        span = self.span
        slope = (self.seen * (self.own * self.by_signal + self.others * self.by_interference)) @ span.h.conj()
        gradient[-1] = 0
        if span.senses:
            slope += self.price * (self.columns @ self.inverse @ self.inverse)
            gradient[-1] = self.price * (span.spare / self.outside) ** 2 * self.unit[-1]
        gradient[:-1] = slope.ravel()
        gradient -= np.vdot(self.unit, gradient).real * self.unit
        gradient /= self.length

    def curve(self, step: int) -> None:
        if step % _STEPS_PER_CURVATURE:
            return
        span = self.span
        prices = np.abs(self.by_interference) * self.others[: span.users + 1]
        eigenvalues, vectors = np.linalg.eigh((hermitian(span.h) * prices[:, None, :]) @ span.h)
        level = max((self.signal / (self.signal + self.interference)).sum() + span.rho * span.tx**2, 1e-12)
        inverses = (vectors / (level + np.maximum(eigenvalues, 0.0))[:, None, :]) @ hermitian(vectors)
        self.inverses, self.level = inverses[np.minimum(np.arange(len(self.own)), span.users)], level

    def divide(self, vector: ComplexArray) -> None:
        vector[:-1] = (self.inverses @ vector[:-1].reshape(len(self.own), -1, 1)).ravel()
        vector[-1] /= self.level


_climb = climber(_Landscape.height, _Landscape.slope, _Landscape.curve, _Landscape.divide)
