"""Ratios, and the ways to combine them. Each bound is written relative to the current values, which scales it well."""

from collections.abc import Callable, Iterable
from math import nan, prod
from typing import Any

import cvxpy as cp
import numpy as np

from precoders.fractional.terms import OPPOSITE, Plain, Side, Term, as_term, as_terms

_ROUNDING = 1e-7
"""How far below zero a solver may leave a quantity that is zero."""
_NEAR_ZERO = 1e-6
"""The bounds have no slope at a numerator or factor of zero, so they are taken at this value there."""


class Ratio(Term):
    """The term `f / g`, for `f >= 0` and `g > 0`. Elsewhere its value is NaN.

    numerator, denominator: f and g. Each is a term, a real scalar CVXPY expression or a number.

    With `f0` and `g0` their current values, the upper bound (Algorithm I) is `(f0 / g0) u^2 / t`, with
    `2 u - 1 >= f / f0` and `t <= g / g0`. The lower bound (Algorithm II) is `(f0 / g0) (2 t - g / g0)`, with
    `t^2 <= f / f0`.
    """

    def __init__(self, numerator: Any, denominator: Any) -> None:
        self.parts = (as_term(numerator), as_term(denominator))

    def value(self) -> float:
        numerator, denominator = (part.value() for part in self.parts)
        return max(numerator, 0.0) / denominator if numerator >= -_ROUNDING and denominator > 0 else nan

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        numerator, denominator = self.parts
        above, below = numerator.bound(side, constraints), denominator.bound(OPPOSITE[side], constraints)
        f0, g0 = _anchor(numerator), denominator.value()
        t = cp.Variable(nonneg=True)
        if side == "lower":
            constraints.append(cp.square(t) <= above / f0)
            return f0 / g0 * (2 * t - below / g0)
        u = cp.Variable()
        constraints += [2 * u - 1 >= above / f0, u >= 0.5, t <= below / g0]
        return f0 / g0 * cp.quad_over_lin(u, t)


class GeometricMean(Term):
    """The geometric mean of `terms` that are not negative. It is its own lower bound, and its tangent is the upper."""

    def __init__(self, terms: Iterable[Any]) -> None:
        self.parts = as_terms(terms)

    def value(self) -> float:
        values = [part.value() for part in self.parts]
        if not all(value >= -_ROUNDING for value in values):
            return nan
        return float(prod(max(value, 0.0) ** (1 / len(values)) for value in values))

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        anchors = [_anchor(part) for part in self.parts]
        relative = cp.hstack([part.bound(side, constraints) / at for part, at in zip(self.parts, anchors, strict=True)])
        mean = cp.geo_mean(relative) if side == "lower" and len(anchors) > 1 else cp.sum(relative) / len(anchors)
        return prod(anchor ** (1 / len(anchors)) for anchor in anchors) * mean


class Product(Term):
    """The product of n `terms` that are not negative. It is bounded as the n-th power of their geometric mean."""

    def __init__(self, terms: Iterable[Any]) -> None:
        self.parts = as_terms(terms)
        self._mean = GeometricMean(self.parts)

    def value(self) -> float:
        return float(self._mean.value() ** len(self.parts))

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        anchor, count = _anchor(self._mean), len(self.parts)
        relative = self._mean.bound(side, constraints) / anchor
        return anchor**count * (1 + count * (relative - 1) if side == "lower" else cp.pos(relative) ** count)


class Minimum(Term):
    """The least of some `terms`. The one that is least at the current point bounds it from above."""

    def __init__(self, terms: Iterable[Any]) -> None:
        self.parts = as_terms(terms)

    def value(self) -> float:
        return float(np.min([part.value() for part in self.parts]))

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        if side == "upper":
            return min(self.parts, key=lambda part: part.value()).bound(side, constraints)
        return cp.min(cp.hstack([part.bound(side, constraints) for part in self.parts]))


class Maximum(Term):
    """The greatest of some `terms`."""

    def __init__(self, terms: Iterable[Any]) -> None:
        self.parts = (-Minimum([-term for term in as_terms(terms)]),)

    def value(self) -> float:
        return self.parts[0].value()

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        return self.parts[0].bound(side, constraints)


class Increasing(Term):
    """The term `function(term)`.

    function: a convex or concave CVXPY function, such as `cvxpy.log1p`. It must increase wherever the term can be.
    term: a term, a real scalar CVXPY expression or a number.
    """

    def __init__(self, function: Callable[[cp.Expression], cp.Expression], term: Any) -> None:
        self.parts = (as_term(term),)
        self._function = function

    def value(self) -> float:
        inner = self.parts[0].value()
        return Plain(self._function(cp.Constant(inner))).value() if np.isfinite(inner) else nan

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        stand_in, inner = cp.Variable(value=self.parts[0].value()), self.parts[0].bound(side, constraints)
        constraints.append(stand_in <= inner if side == "lower" else stand_in >= inner)
        return Plain(self._function(stand_in)).bound(side, constraints)


def _anchor(term: Term) -> float:
    value = term.value()
    return value if value > 0 else _NEAR_ZERO
