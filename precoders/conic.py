"""Conic programs built for Clarabel directly, with a bound that can be trusted.

    program = Program()
    w = program.complex_variable(4)
    program.norm_at_most(w, 1)
    floor = program.nonnegative((h @ w).imag - 0.1)
    result = program.maximise((h @ w).real)          # result.verdict, result.bound, result[w]
    program.nonnegative((h @ w).imag - 0.2, replace=floor)

Clarabel minimises `x'Px / 2 + q'x` subject to `b - Ax` in a cone. For any `z` in the dual cone and any `y`, each
feasible `x` costs at least `-y'Py / 2 - b'z + r'x` with `r = Py + q + A'z`. The bound charges the residual `r` in full
against each variable's `magnitude`, so it does not rest on the solver's tolerances. The same test checks a proof of
infeasibility. For a variable without a magnitude a generous multiple of its value at the solution stands in.
"""

from collections.abc import Generator
from dataclasses import dataclass
from enum import Enum, auto
from functools import cache
from itertools import pairwise
from math import inf, prod
from typing import Any

import clarabel
import numpy as np
from numpy.typing import NDArray
from scipy.sparse import csc_matrix

from precoders.affine import Affine, Operand, affine, concatenate, real_parts, stack
from precoders.arguments import ComplexArray, FloatArray
from precoders.stopping import Deadline

_ROUNDING = 1e-13
_DIVERGED = 1e100
_LONG_SOLVE = 100
"""With more variables than this, a solve is long enough to look at the clock during it."""
_STAND_IN_FACTOR = 10.0
_STAND_IN_FOR_PROOF = 1e4
_QUIET = {"verbose": False, "max_threads": 1, "presolve_enable": False, "chordal_decomposition_enable": False}
_ATTEMPTS: tuple[dict[str, Any], ...] = (
    {},
    {"static_regularization_constant": 1e-10},
    {"static_regularization_constant": 1e-6},
    {"static_regularization_constant": 1e-7, "equilibrate_enable": False, "max_step_fraction": 0.9},
)
"""A solve that ends unreliable is tried again with these changes."""


class Verdict(Enum):
    SOLVED = auto()
    INFEASIBLE = auto()
    """Proved by a dual ray."""
    UNRELIABLE = auto()
    """The solve failed or was inaccurate: nothing is proved."""


@dataclass(frozen=True)
class Result:
    """The end of one solve. `result[expression]` is the expression's value at the point.

    bound: on the optimum, upper when maximising and lower when minimising. It is infinite on the impossible side when
        the program is infeasible, and None when the solve is unreliable.
    point: [variables], the last iterate, or None. After an unreliable solve it may break the constraints.
    """

    verdict: Verdict
    bound: float | None
    point: FloatArray | None
    duals: tuple[FloatArray, ...] = ()
    """The multipliers of a solved program, indexed by the handles of its constraints."""

    @property
    def solved(self) -> bool:
        return self.verdict is Verdict.SOLVED

    def __getitem__(self, expression: Affine) -> NDArray[Any]:
        assert self.point is not None, "this solve gave no point"
        terms = expression.terms
        return terms[..., 0] + terms[..., 1:] @ self.point[: terms.shape[-1] - 1]


class Program:
    """Variables and constraints. Each constraint returns a handle; pass it as `replace` to change that constraint.

    A variable's `magnitude` is the caller's promise that no entry exceeds it in absolute value at some optimal point
    (at some feasible point, if there is one). Keep variables and rows of order one. `settings` go to Clarabel.
    Once its `deadline` is reached, if it is given one, a solve ends as unreliable after the current iteration.
    """

    def __init__(self, **settings: Any) -> None:
        self.deadline: Deadline | None = None
        self._magnitudes: list[float] = []
        self._constraints: list[tuple[Affine, list[Any]]] = []
        self._attempts = [_QUIET | settings | change for change in _ATTEMPTS]

    def variable(self, *shape: int, magnitude: float = inf) -> Affine:
        size, first = prod(shape), 1 + len(self._magnitudes)
        self._magnitudes += [magnitude] * size
        return Affine(np.eye(size, first + size, first).reshape(*shape, first + size))

    def complex_variable(self, *shape: int, magnitude: float = inf) -> Affine:
        return self.variable(*shape, magnitude=magnitude) + 1j * self.variable(*shape, magnitude=magnitude)

    def hermitian_variable(self, size: int, *, magnitude: float = inf) -> Affine:
        """A Hermitian matrix [size, size]."""
        free = self.variable(size, size, magnitude=magnitude)
        upper = free * np.triu(np.ones((size, size)), 1) + free.T * (1j * np.triu(np.ones((size, size)), 1))
        return upper + upper.T.conj() + free * np.eye(size)

    def covariance(self, size: int, *, magnitude: float = inf) -> Affine:
        """A Hermitian positive semidefinite matrix [size, size]."""
        matrix = self.hermitian_variable(size, magnitude=magnitude)
        self.semidefinite(matrix)
        return matrix

    def zero(self, values: Affine, *, replace: int | None = None) -> int:
        """Every entry, real or complex, is zero."""
        rows = real_parts(values.reshape(-1))
        return self._add(rows, [clarabel.ZeroConeT(rows.shape[0])], replace)

    def nonnegative(self, values: Affine, *, replace: int | None = None) -> int:
        """Every entry is zero or more."""
        return self._add(values, [clarabel.NonnegativeConeT(prod(values.shape))], replace)

    def norm_at_most(self, vectors: Affine, limits: Operand, *, replace: int | None = None) -> int:
        """`|vector| <= limit` for real or complex vectors [..., n] and limits [...]."""
        limits = affine(limits) + np.zeros(vectors.shape[:-1])
        rows = concatenate([limits[..., None], real_parts(vectors)], axis=-1)
        return self._add(rows, [clarabel.SecondOrderConeT(rows.shape[-1])] * prod(limits.shape), replace)

    def squares_at_most(
        self, vectors: Affine, limits: Operand, factors: Operand = 1.0, *, replace: int | None = None
    ) -> int:
        """`|vector|^2 <= limit * factor`, neither of them negative, for vectors [..., n] and the others [...]."""
        limits = affine(limits) + np.zeros(vectors.shape[:-1])
        joined = concatenate([2 * real_parts(vectors), (limits - factors)[..., None]], axis=-1)
        return self.norm_at_most(joined, limits + factors, replace=replace)

    def log_at_least(self, arguments: Affine, floors: Operand, *, replace: int | None = None) -> int:
        """`ln(argument) >= floor`, entry by entry."""
        rows = stack([floors, 1.0, arguments], axis=-1)
        return self._add(rows, [clarabel.ExponentialConeT()] * prod(rows.shape[:-1]), replace)

    def semidefinite(self, matrix: Affine, *, replace: int | None = None) -> int:
        """A real symmetric or Hermitian matrix [n, n] is positive semidefinite."""
        if matrix.shape[0] == 1:
            return self.nonnegative(matrix.real, replace=replace)
        if matrix.shape[0] == 2:
            return self.squares_at_most(matrix[0, 1:], matrix[0, 0].real, matrix[1, 1].real, replace=replace)
        if np.iscomplexobj(matrix.terms):
            real, imag = matrix.real, matrix.imag
            matrix = concatenate([concatenate([real, -imag], axis=1), concatenate([imag, real], axis=1)])
        columns, rows = np.tril_indices(matrix.shape[0])
        triangle = matrix[rows, columns] * np.where(rows == columns, 1.0, np.sqrt(2))
        return self._add(triangle, [clarabel.PSDTriangleConeT(matrix.shape[0])], replace)

    def inverse_trace(self, matrix: Affine, *, magnitude: float) -> Affine:
        """An expression held above `tr(matrix^-1)` by a Schur complement. `magnitude` is that of the inverse."""
        inverse, identity = self.hermitian_variable(matrix.shape[0], magnitude=magnitude), np.eye(matrix.shape[0])
        halves = concatenate([matrix, identity], axis=1), concatenate([identity, inverse], axis=1)
        self.semidefinite(concatenate(halves))
        return inverse.trace().real

    def _add(self, rows: Affine, cones: list[Any], replace: int | None) -> int:
        assert not np.iscomplexobj(rows.terms), "this constraint takes real expressions: use `.real`"
        if replace is None:
            self._constraints.append((rows.reshape(-1), cones))
            return len(self._constraints) - 1
        self._constraints[replace] = (rows.reshape(-1), cones)
        return replace

    def maximise(self, linear: Operand, squares: Affine | None = None) -> Result:
        """Maximise `linear - |squares|^2`."""
        result = self.minimise(-affine(linear), squares)
        return Result(result.verdict, None if result.bound is None else -result.bound, result.point, result.duals)

    def minimise(self, linear: Operand, squares: Affine | None = None) -> Result:
        """Minimise `linear + |squares|^2`, where `squares` is any real or complex array."""
        width = 1 + len(self._magnitudes)
        cost = affine(linear).padded(width).reshape(width)
        curvature = None
        if squares is not None:
            factor = real_parts(squares.reshape(-1)).padded(width)
            gram = factor.T @ factor
            curvature = 2 * gram[1:, 1:]
            cost = cost + np.append(gram[0, 0], 2 * gram[0, 1:])
        starts = np.cumsum([0] + [len(rows.terms) for rows, _ in self._constraints]).tolist()
        terms = np.zeros((starts[-1], width), order="F")
        for start, (rows, _) in zip(starts, self._constraints, strict=False):
            terms[start : start + len(rows.terms), : rows.terms.shape[1]] = rows.terms
        cones = [cone for _, group in self._constraints for cone in group]
        point = None
        for settings in self._attempts:
            if self.deadline and self.deadline.reached():
                break
            answer = _call_solver(curvature, cost, terms, cones, settings, self.deadline)
            if answer is None:
                continue
            status, iterate, dual = answer
            magnitudes = np.array(self._magnitudes)
            if status in ("PrimalInfeasible", "AlmostPrimalInfeasible"):
                magnitudes[np.isinf(magnitudes)] = _STAND_IN_FOR_PROOF
                if _least(np.zeros(width), terms, dual, magnitudes) > 0:
                    return Result(Verdict.INFEASIBLE, inf, None)
            elif status == "Solved":
                if curvature is not None:
                    slope = curvature @ iterate
                    cost = cost + np.append(-slope @ iterate / 2, slope)
                magnitudes = np.where(np.isinf(magnitudes), _STAND_IN_FACTOR * (1 + np.abs(iterate)), magnitudes)
                duals = tuple(dual[start:end] for start, end in pairwise(starts))
                return Result(Verdict.SOLVED, _least(cost, terms, dual, magnitudes), iterate, duals)
            elif status == "AlmostSolved" or (point is None and "Infeasible" not in status):
                point = iterate
        return Result(Verdict.UNRELIABLE, None, point)


def _watch(deadline: Deadline, interrupts: list[KeyboardInterrupt]) -> Generator[bool, object, None]:
    """Answers Clarabel's question whether to stop.

    Clarabel would swallow a KeyboardInterrupt. That is raised as soon as Python code runs, which in a function is
    before its `try`; a generator resumes inside it.
    """
    try:
        while True:
            yield deadline.reached()
    except KeyboardInterrupt as interrupt:
        interrupts.append(interrupt)
    while True:
        yield True


def _call_solver(
    curvature: FloatArray | None,
    cost: FloatArray,
    terms: FloatArray,
    cones: list[Any],
    changes: dict[str, Any],
    deadline: Deadline | None,
) -> tuple[str, FloatArray, FloatArray] | None:
    """Clarabel's status, point and multipliers, or None if it broke down."""
    if not np.isfinite(terms.sum() + cost.sum()):
        return None
    settings = clarabel.DefaultSettings()
    for name, value in changes.items():
        setattr(settings, name, value)
    quadratic = _no_curvature(len(cost) - 1) if curvature is None else _sparse(np.triu(curvature))
    interrupts: list[KeyboardInterrupt] = []
    try:
        solver = clarabel.DefaultSolver(
            quadratic, cost[1:].tolist(), _sparse(-terms[:, 1:]), terms[:, 0].tolist(), cones, settings
        )
        if deadline and len(cost) > _LONG_SOLVE:
            watch = _watch(deadline, interrupts)
            next(watch)
            solver.set_termination_callback(watch.send)
        answer = solver.solve()
    except BaseException as error:
        # A numerical breakdown inside Rust arrives as a panic, whose class cannot be imported.
        if type(error).__name__ != "PanicException":
            raise
        return None
    if interrupts:
        raise interrupts[0]
    point, dual = np.array(answer.x), np.array(answer.z)
    usable = np.abs(np.append(point, dual)).max(initial=0.0) < _DIVERGED
    return (str(answer.status), point, dual) if usable else None


def _least(cost: FloatArray, terms: FloatArray, dual: FloatArray, magnitudes: FloatArray) -> float:
    """The least value of the Lagrangian over the box of magnitudes, less an allowance for rounding."""
    lagrangian = cost - dual @ terms
    rounding = _ROUNDING * (np.abs(dual) @ np.abs(terms))
    return float(lagrangian[0] - rounding[0] - (np.abs(lagrangian[1:]) + rounding[1:]) @ magnitudes)


def _sparse(matrix: FloatArray) -> csc_matrix:
    columns, rows = np.nonzero(matrix.T)
    starts = np.searchsorted(columns, np.arange(matrix.shape[1] + 1))
    return csc_matrix((matrix[rows, columns], rows.astype(np.int32), starts.astype(np.int32)), shape=matrix.shape)


@cache
def _no_curvature(size: int) -> csc_matrix:
    return csc_matrix((size, size))


def received_powers(rows: ComplexArray, covariance: Affine) -> Affine:
    """[receivers]: `h W h^H` for each row `h` of [receivers, n]."""
    return ((rows @ covariance) * rows.conj()).sum(axis=1).real
