"""Real scalar functions of CVXPY variables that can bound themselves at the variables' current values."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from numbers import Real
from typing import Any, Literal

import cvxpy as cp
import numpy as np
from scipy.sparse import issparse

from precoders.errors import InvalidProblem

Side = Literal["lower", "upper"]
OPPOSITE: dict[Side, Side] = {"lower": "upper", "upper": "lower"}
_CURVATURE = {"lower": "concave", "upper": "convex"}


class Term(ABC):
    """A real scalar function of CVXPY variables that can bound itself. This is the base class of all terms.

    Terms can be added, subtracted and multiplied by numbers. `<=` and `>=` make constraints of them.
    """

    __array_ufunc__ = None  # Makes `numpy_number * term` come here.
    parts: tuple["Term", ...] = ()

    @abstractmethod
    def value(self) -> float:
        """The value at the variables' current values."""

    @abstractmethod
    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        """Return a CVXPY expression that bounds the term, and touches it at the variables' current values.

        side: "lower" for a concave lower bound, or "upper" for a convex upper bound.
        constraints: a list to which it appends the constraints of any new variables. The bound touches at their best
            values.
        """

    def size(self) -> float:
        """The current magnitude, before any cancellation in a sum."""
        return abs(self.value())

    def expressions(self) -> list[cp.Expression]:
        """The CVXPY expressions of which the term is made."""
        return [expression for part in self.parts for expression in part.expressions()]

    def __add__(self, other: Any) -> "Term":
        return Sum([self, other])

    __radd__ = __add__

    def __sub__(self, other: Any) -> "Term":
        return Sum([self, other], [1, -1])

    def __rsub__(self, other: Any) -> "Term":
        return Sum([other, self], [1, -1])

    def __mul__(self, factor: float) -> "Term":
        return Sum([self], [factor])

    __rmul__ = __mul__

    def __neg__(self) -> "Term":
        return Sum([self], [-1])

    def __ge__(self, other: Any) -> "Inequality":
        return Inequality(self, as_term(other))

    def __le__(self, other: Any) -> "Inequality":
        return Inequality(as_term(other), self)


@dataclass(frozen=True)
class Inequality:
    """`larger >= smaller`"""

    larger: Term
    smaller: Term

    def __bool__(self) -> bool:
        raise InvalidProblem("a constraint has no truth value: write `a <= term <= b` as two constraints")

    def scale(self) -> float:
        return (self.larger - self.smaller).size() or 1.0

    def shortfall(self) -> float:
        """By how much the current values miss the inequality, relative to its sides; negative if they meet it."""
        return (self.smaller.value() - self.larger.value()) / self.scale()


class Plain(Term):
    """A CVXPY expression. It is its own bound on one side, and its tangent is on the other."""

    def __init__(self, expression: cp.Expression) -> None:
        self._expression = scalar(expression)

    def value(self) -> float:
        return number(self._expression)

    def expressions(self) -> list[cp.Expression]:
        return [self._expression]

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        expression = self._expression
        if has_curvature(expression, side):
            return expression
        if has_curvature(expression, OPPOSITE[side]) and (tangent := _tangent(expression)) is not None:
            constraints.extend(expression.domain)
            return tangent
        raise InvalidProblem(
            f"{expression!s:.80}: is not {_CURVATURE[side]} and has no tangent that bounds it here; "
            f"wrap it as Surrogate(expression, {side}=...)"
        )


class Surrogate(Term):
    """A function with the caller's own bounds (Lemmas 1 and 2).

    function: a CVXPY expression, which need not follow the DCP rules, or a function without arguments that returns the
        value at the current values of `variables`.
    lower, upper: functions without arguments that return a concave lower or a convex upper bound. They read the point
        of contact from the variables' `.value`. Only the side that the problem needs must be given.
    """

    def __init__(
        self,
        function: cp.Expression | Callable[[], float],
        *,
        lower: Callable[[], cp.Expression] | None = None,
        upper: Callable[[], cp.Expression] | None = None,
        variables: Iterable[cp.Variable] = (),
    ) -> None:
        self._function = function if callable(function) else scalar(function)
        self._expressions = list(variables) if callable(function) else [self._function]
        self._bounds = {"lower": lower, "upper": upper}
        if not self._expressions:
            raise InvalidProblem("Surrogate: a Python function needs `variables`, the variables that it reads")
        if not all(bound is None or callable(bound) for bound in (lower, upper)):
            raise InvalidProblem("Surrogate: `lower` and `upper` must be functions, called anew at each point")

    def value(self) -> float:
        return float(self._function()) if callable(self._function) else number(self._function)

    def expressions(self) -> list[cp.Expression]:
        return self._expressions

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        build = self._bounds[side]
        if build is None:
            raise InvalidProblem(f"Surrogate: this problem needs `{side}`, a {_CURVATURE[side]} {side} bound")
        bound = scalar(build())
        if not has_curvature(bound, side):
            raise InvalidProblem(f"Surrogate: `{side}` must be {_CURVATURE[side]} by the DCP rules: {bound!s:.80}")
        if not np.isclose(number(bound), self.value(), rtol=1e-5, atol=1e-7):
            raise InvalidProblem(
                f"Surrogate: `{side}` must touch the function, but is {number(bound):.7g} where that is "
                f"{self.value():.7g}"
            )
        return bound


class Sum(Term):
    """A weighted sum.

    terms: terms, real scalar CVXPY expressions or numbers.
    weights: one number per term, of either sign. The default is 1.
    """

    def __init__(self, terms: Iterable[Any], weights: Iterable[float] | None = None) -> None:
        parts = as_terms(terms)
        factors = [1.0] * len(parts) if weights is None else list(weights)
        if len(factors) != len(parts) or not all(isinstance(f, Real) and np.isfinite(float(f)) for f in factors):
            raise InvalidProblem(
                f"weights: expected {len(parts)} finite number(s), got {factors!r:.60}; terms multiply with Product"
            )
        # Nested sums are flattened, so that adding many terms one by one does not build a deep tree.
        self._weighted: list[tuple[float, Term]] = []
        for factor, part in zip(factors, parts, strict=True):
            inner = part._weighted if isinstance(part, Sum) else [(1.0, part)]
            self._weighted += [(float(factor) * weight, term) for weight, term in inner if factor]
        self.parts = tuple(term for _, term in self._weighted)

    def value(self) -> float:
        return float(sum(weight * term.value() for weight, term in self._weighted))

    def size(self) -> float:
        return float(sum(abs(weight) * term.size() for weight, term in self._weighted))

    def bound(self, side: Side, constraints: list[cp.Constraint]) -> cp.Expression:
        return sum(
            (
                weight * term.bound(side if weight > 0 else OPPOSITE[side], constraints)
                for weight, term in self._weighted
            ),
            cp.Constant(0.0),
        )


def as_term(value: Any) -> Term:
    return value if isinstance(value, Term) else Plain(value)


def as_terms(values: Iterable[Any]) -> tuple[Term, ...]:
    if isinstance(values, Term) or not (terms := tuple(as_term(value) for value in values)):
        raise InvalidProblem("expected a list of at least one term")
    return terms


def scalar(value: Any) -> cp.Expression:
    """A real CVXPY expression of shape ()."""
    if isinstance(value, Real) and np.isfinite(float(value)):
        return cp.Constant(float(value))
    if not isinstance(value, cp.Expression):
        raise InvalidProblem(f"expected a term, a CVXPY expression or a finite number, got {value!r:.60}")
    if value.size != 1 or value.is_complex():
        fault = "is complex; use cp.real" if value.size == 1 else f"has shape {list(value.shape)}"
        raise InvalidProblem(f"{value!s:.80}: must be a real scalar, but {fault}")
    return cp.sum(value) if value.shape else value


def number(expression: cp.Expression) -> float:
    """The value of a scalar expression; NaN outside its domain."""
    with np.errstate(all="ignore"):
        value = expression.value
    if value is None:
        raise InvalidProblem(f"{expression!s:.80}: holds a variable or parameter without a value")
    return float(np.asarray(value).real.item())


def _tangent(expression: cp.Expression) -> cp.Expression | None:
    """None where CVXPY has no gradient: for complex numbers, some atoms, and the edge of a domain."""
    if any(leaf.is_complex() for leaf in expression.variables() + expression.constants() + expression.parameters()):
        return None
    try:
        gradients = expression.grad
    except NotImplementedError:
        return None
    tangent = cp.Constant(number(expression))
    for variable, gradient in gradients.items():
        if gradient is None:
            return None
        slopes = np.ravel(gradient.toarray() if issparse(gradient) else gradient)
        tangent += slopes @ cp.vec(variable - variable.value, order="F")
    return tangent


def has_curvature(expression: cp.Expression, side: Side) -> bool:
    return bool(expression.is_concave() if side == "lower" else expression.is_convex())
