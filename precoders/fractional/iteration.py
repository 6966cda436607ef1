"""Algorithms I and II: replace every term by its bound, solve the convex problem, and repeat."""

import warnings
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, field, replace
from math import isfinite, nan
from typing import Any

import cvxpy as cp
import numpy as np

from precoders.arguments import count, positive
from precoders.errors import InvalidProblem
from precoders.fractional.terms import Inequality, Term, as_term
from precoders.solution import Progress, Status
from precoders.stopping import Deadline, on_ctrl_c

_FEASIBLE = 1e-6
"""The relative shortfall of a constraint that still counts as rounding."""
_SOLVED = (cp.OPTIMAL, cp.OPTIMAL_INACCURATE)


@dataclass(frozen=True, eq=False)
class Result:
    """What `maximise` and `minimise` return. `result[variable]` is the variable's final value.

    status: `converged`, `limit`, `infeasible` or `failed`; see `precoders.Status`.
    value: the objective. It is NaN without a feasible point.
    history: the objective at the first feasible point and after each iteration. It is monotone.
    message: why there is no point, or why the iteration stopped early.
    point: the final values, by the variables' ids.
    """

    status: Status
    value: float = nan
    history: tuple[Progress, ...] = ()
    message: str = ""
    point: Mapping[int, Any] = field(default_factory=dict, repr=False)

    @property
    def iterations(self) -> int:
        """The number of iterations after the first feasible point."""
        return max(len(self.history) - 1, 0)

    def __getitem__(self, variable: cp.Variable) -> Any:
        if variable.id not in self.point:
            raise InvalidProblem(f"{variable} has no value: {self.message or 'it is not part of the problem'}")
        return self.point[variable.id]


def maximise(
    objective: Any,
    constraints: Iterable[Any] = (),
    *,
    tol: float = 1e-6,
    max_iterations: int = 200,
    time_limit: float | None = None,
) -> Result:
    """Maximise a term to a stationary point (Algorithm II), and return a `Result`.

    objective: a term, or a real scalar CVXPY expression.
    constraints: convex CVXPY constraints, and inequalities between terms in either direction.
    tol: stop when an iteration gains less than this fraction of the objective.
    max_iterations: the limit on iterations.
    time_limit: in seconds. It is checked between iterations. Ctrl-C also ends the run, with the best point so far.

    The start is each variable's `.value`, or all ones, moved into the feasible set. The variables keep their values.

    >>> import cvxpy as cp
    >>> from precoders import fractional as fp
    >>> x = cp.Variable(value=3.0)
    >>> round(fp.maximise(fp.Ratio(x, 1 + cp.square(x)), [x >= 0]).value, 3)
    0.5
    """
    return _Program(as_term(objective), 1, constraints).solve(tol, max_iterations, time_limit)


def minimise(
    objective: Any,
    constraints: Iterable[Any] = (),
    *,
    tol: float = 1e-6,
    max_iterations: int = 200,
    time_limit: float | None = None,
) -> Result:
    """Minimise a term to a stationary point (Algorithm I), and return a `Result`.

    objective, constraints, tol, max_iterations, time_limit: as for `maximise`.

    >>> import cvxpy as cp
    >>> from precoders import fractional as fp
    >>> x = cp.Variable(value=1.0)
    >>> round(fp.minimise(fp.Ratio(4, x) + x, [x >= 0.1]).value, 3)
    4.0
    """
    return _Program(as_term(objective), -1, constraints).solve(tol, max_iterations, time_limit)


class _Program:
    """The CVXPY variables hold the current point."""

    def __init__(self, objective: Term, sign: int, constraints: Iterable[Any]) -> None:
        self.objective, self.sign = objective, sign
        self.convex: list[cp.Constraint] = []
        self.inequalities: list[Inequality] = []
        for constraint in constraints:
            if isinstance(constraint, Inequality):
                self.inequalities.append(constraint)
            elif isinstance(constraint, cp.Constraint) and constraint.is_dcp():
                self.convex.append(constraint)
            else:
                raise InvalidProblem(
                    f"constraints: {constraint!s:.80} is neither convex by the DCP rules nor an inequality of terms"
                )
        self.terms = [objective, *(side for each in self.inequalities for side in (each.larger, each.smaller))]
        expressions = [expression for term in self.terms for expression in term.expressions()]
        self.domain = [limit for expression in expressions for limit in expression.domain if limit.is_dcp()]
        self.variables = list({v.id: v for part in expressions + self.convex for v in part.variables()}.values())
        if not self.variables:
            raise InvalidProblem("the problem has no variables")
        if any(variable.attributes["integer"] or variable.attributes["boolean"] for variable in self.variables):
            raise InvalidProblem("the variables must be continuous")

    def solve(self, tol: float, max_iterations: int, time_limit: float | None) -> Result:
        tol, max_iterations = positive("tol", tol), count("max_iterations", max_iterations)
        time_limit = None if time_limit is None else positive("time_limit", time_limit, zero=True)
        given = self.point()
        try:
            with on_ctrl_c(stop_early=True) as interruption:
                deadline = Deadline(time_limit)
                result = (
                    self.enter_convex_set()
                    or self.meet_inequalities(tol, max_iterations, deadline)
                    or self.climb(tol, max_iterations, deadline)
                )
            return replace(result, message="interrupted by Ctrl-C") if interruption.obeyed else result
        finally:
            self.move_to(given)

    def enter_convex_set(self) -> Result | None:
        """Move to the nearest point that meets the convex constraints, or give the reason why there is none."""
        for variable in self.variables:
            if variable.value is None:
                square = any(variable.attributes[kind] for kind in ("PSD", "symmetric", "hermitian"))
                variable.value = variable.project(np.eye(variable.shape[0]) if square else np.ones(variable.shape))
        with np.errstate(all="ignore"):
            inside = all(np.all(limit.violation() <= 0) for limit in self.convex + self.domain)
        if not inside:
            distance = cp.norm(cp.hstack([cp.vec(cp.abs(v - v.value), order="F") for v in self.variables]))
            status = _solve(cp.Maximize(-distance), self.convex + self.domain)
            if status == cp.INFEASIBLE:
                return Result(Status.INFEASIBLE, message="the convex constraints contradict each other")
            if status not in _SOLVED:
                return Result(Status.FAILED, message=f"the search for a start ended as {status}")
        if not self.defined():
            raise InvalidProblem(
                "a term is undefined at the start: a numerator or factor is negative, or a denominator is not "
                "positive. Set the variables' .value to a point where all are defined"
            )
        return None

    def meet_inequalities(self, tol: float, max_iterations: int, deadline: Deadline) -> Result | None:
        """Shrink the largest shortfall by the same iteration until none is left."""
        scales = [inequality.scale() for inequality in self.inequalities]
        last = np.inf
        for _ in deadline.within(range(max_iterations)):
            if self.feasible():
                return None
            # The shortfall may go a little below zero, so that the start is strictly inside if it can be.
            shortfall, constraints = cp.Variable(), list(self.convex)
            for inequality, scale in zip(self.inequalities, scales, strict=True):
                constraints.append(_surplus(inequality, constraints) / scale >= -shortfall)
            status = _solve(cp.Maximize(-shortfall), [*constraints, shortfall >= -1e-3])
            if status not in _SOLVED or not self.defined() or shortfall.value > last - tol * abs(shortfall.value):
                break
            last = float(shortfall.value)
        if all(variable.value is not None for variable in self.variables) and self.feasible():
            return None
        if deadline.cut_short:
            return Result(Status.LIMIT, message="reached the time limit before a point that meets the constraints")
        return Result(Status.FAILED, message="found no point that meets the constraints; try another start")

    def climb(self, tol: float, max_iterations: int, deadline: Deadline) -> Result:
        values, best = [self.objective.value()], self.point()
        status, message = Status.LIMIT, f"did not converge in {max_iterations} iterations"
        for _ in range(max_iterations):
            if deadline.reached():
                message = "reached the time limit"
                break
            constraints = list(self.convex)
            for inequality in self.inequalities:
                constraints.append(_surplus(inequality, constraints) / inequality.scale() >= 0)
            bound = self.objective.bound("lower" if self.sign > 0 else "upper", constraints)
            size = self.objective.size() or 1.0
            ending = _solve(cp.Maximize(self.sign * bound / size), constraints)
            if ending not in _SOLVED:
                status, message = Status.FAILED, f"a convex subproblem ended as {ending}"
                break
            if not self.feasible():
                status, message = Status.FAILED, "a step left the feasible set: check the surrogates and the signs"
                break
            gain = self.sign * (self.objective.value() - values[-1]) / size
            if gain > 0:
                values.append(self.objective.value())
                best = self.point()
            if gain < tol:
                status, message = Status.CONVERGED, ""
                if gain < -1e-3 and abs(self.objective.value() - values[-1]) > 1e-5:
                    status, message = Status.FAILED, "a step made the objective worse: a surrogate is not a bound"
                break
        return Result(status, values[-1], tuple(Progress(*line) for line in enumerate(values)), message, best)

    def defined(self) -> bool:
        return all(isfinite(term.value()) for term in self.terms)

    def feasible(self) -> bool:
        return self.defined() and all(inequality.shortfall() <= _FEASIBLE for inequality in self.inequalities)

    def point(self) -> dict[int, Any]:
        return {variable.id: variable.value for variable in self.variables}

    def move_to(self, point: Mapping[int, Any]) -> None:
        for variable in self.variables:
            variable.save_value(point[variable.id])


def _surplus(inequality: Inequality, constraints: list[cp.Constraint]) -> cp.Expression:
    return (inequality.larger - inequality.smaller).bound("lower", constraints)


def _solve(objective: cp.Maximize, constraints: list[cp.Constraint]) -> str:
    """CVXPY's status. Its warnings about accuracy are dropped, because every step is checked on the true functions."""
    problem = cp.Problem(objective, constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")
        try:
            problem.solve(solver=cp.CLARABEL)
        except cp.SolverError:
            return "a solver error"
    return str(problem.status)
