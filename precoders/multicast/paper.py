"""ESCA, ASCA and their baselines as Zhang, Dong and Liang print them, for `variant = "paper"`.

The beamformer of group j is `C_j a_j` with `C_j = R^-1 H_j`. The methods work on the weights `a` themselves, at unit
noise, with the paper's fixed step sizes, from one start. Only the last step, exact power control, is added.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.multicast import kernels
from precoders.multicast.baselines import InteriorPoint, conic_starts
from precoders.multicast.fairness import level_of, scaled
from precoders.multicast.problem import Multicast
from precoders.multicast.relaxation import relaxed_starts
from precoders.multicast.sca import Design
from precoders.multicast.structure import RANK_TOL, Space, apply, group_filters, power_of
from precoders.rates import hermitian

_MOST_INNER_ITERATIONS = 20_000
_UNWATCHED_WORK = 1e7
"""The multiplications between two looks at the clock."""
_LEAST_FALL = 5
_ATTEMPTS = 10
_START_ROUNDS, _ROUND_ITERATIONS = 400, 5
_NEARLY_FEASIBLE = 0.999
_MOST_BISECTIONS = 100
_NO_ANCHOR = np.zeros(0, dtype=complex)


class InnerLoop(NamedTuple):
    """The iterations that solved one convex subproblem.

    power: [iterations], the transmit power of each iterate, which need not meet the targets yet.
    change: [iterations], `|a(n + 1) - a(n)| / |a(n + 1)|`.
    """

    power: FloatArray
    change: FloatArray


@dataclass(frozen=True)
class Printed:
    """How to solve a least-power problem as the paper does.

    method: "esca", "asca", "csca", or "sdr", whose start is its answer.
    step_size, step_safety, penalty: the paper's alpha, c and rho.
    inner_loops: receives the record of each first-order inner loop.
    """

    method: str
    init: str
    tol: float
    seed: int
    max_iterations: int = 1
    inner_tol: float = 1e-3
    step_size: float = 0.1
    step_safety: float = 0.8
    penalty: float = 0.2
    inner_loops: list[InnerLoop] | None = None


@dataclass(frozen=True, eq=False)
class WeightProblem:
    """The paper's problem P1.

    space: the users' responses `f^H` to the weights, at unit noise. Its power is `a^H gram a`, not `|a|^2`.
    to_span: [groups, span size, size], from weights to those of the span's space.
    """

    space: Space
    gram: ComplexArray
    to_span: ComplexArray

    @classmethod
    def of(cls, span: Space, scale: float) -> "WeightProblem":
        """scale: the paper's power of span weights of unit length. Without a fixed point, C is the identity."""
        groups, _, size = span.response.shape
        lengths = (span.noise * scale) ** -0.5
        filters = group_filters(span, lengths)
        if filters is None:
            filters = np.tile(np.eye(size, dtype=complex), (groups, 1, 1))
        space = replace(span, response=(span.response * lengths[:, None]) @ filters, noise=np.ones(len(lengths)))
        return cls(space, hermitian(filters) @ filters, filters / np.sqrt(scale))

    def orthonormal(self, span: Space) -> tuple[Space, ComplexArray, ComplexArray]:
        """The same problem for exact solvers, with the power `|x|^2`, and the maps from a to x and back."""
        vectors, values, _ = np.linalg.svd(self.to_span, full_matrices=False)
        bases = vectors * (values > RANK_TOL * values[:, :1])[:, None, :]
        there = hermitian(bases) @ self.to_span
        return replace(span, response=span.response @ bases), there, np.linalg.pinv(there, RANK_TOL).astype(complex)


Advance = Callable[[float, FloatArray], int]
"""Iterates in place until the change is within a tolerance or the trace [iterations, 2] is full. Gives their number."""


def _extragradient(problem: WeightProblem, recipe: Printed, weights: ComplexArray, anchor: ComplexArray) -> Advance:
    """The inner loop of Algorithm 1, or EIM without an anchor."""
    space, duals = problem.space, np.zeros(len(problem.space.target))
    adjoint = np.ascontiguousarray(hermitian(space.response))
    stated = (space.response, adjoint, space.stream_of, space.target, space.noise, 0 * duals, 1 + duals, anchor)
    steps = (recipe.step_size, recipe.step_safety)
    return lambda tol, trace: kernels.printed_extragradient(stated, problem.gram, weights, duals, *steps, tol, trace)


def _admm(problem: WeightProblem, recipe: Printed, weights: ComplexArray, anchor: ComplexArray) -> Advance:
    """The inner loop of Algorithm 2, or AIM without an anchor."""
    space, half = problem.space, np.full(len(problem.space.target), recipe.penalty / 2)
    system = space.gram(np.ones(space.member.shape)) + (problem.gram / half[0] if len(anchor) else 0)
    update = np.linalg.pinv(system, 1e-14, hermitian=True) @ hermitian(space.response)
    stated = (space.response, update, space.stream_of, space.target, space.noise, half, anchor)
    duals, roots = np.zeros(space.member.shape, dtype=complex), np.zeros(len(half))
    return lambda tol, trace: kernels.printed_admm(stated, problem.gram, weights, duals, roots, tol, trace)


def _inner_loop(problem: WeightProblem, recipe: Printed, around: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """The weights that solve the convex subproblem, and the trace [iterations, 2] of powers and changes."""
    space, weights = problem.space, around.copy()
    solver = _admm if recipe.method == "asca" else _extragradient
    advance = solver(problem, recipe, weights, space.own(space.amplitudes(around)))
    trace = np.empty((_MOST_INNER_ITERATIONS, 2))
    done, tol = advance(0.0, trace[:1]), recipe.inner_tol
    if recipe.method == "esca":
        # Its multipliers start at zero, so a short first step shows a small step size, not convergence.
        tol = min(tol, trace[0, 1] / _LEAST_FALL)
    stride = max(int(_UNWATCHED_WORK / (6 * space.response.size)), 1)
    while done < len(trace) and trace[done - 1, 1] > tol and not space.deadline.reached():
        done += advance(tol, trace[done : done + stride])
    return weights, trace[:done]


def _first_order_starts(problem: WeightProblem, recipe: Printed, rng: np.random.Generator) -> Iterator[ComplexArray]:
    """EIM or AIM from one random point after another, for those that lead to feasible weights."""
    space, trace = problem.space, np.empty((_ROUND_ITERATIONS, 2))
    groups, _, size = space.response.shape
    for _ in space.deadline.within(range(_ATTEMPTS)):
        weights = rng.standard_normal((groups, 2 * size)).view(complex) / np.sqrt(2) * problem.gram.any(axis=1)
        advance = (_admm if recipe.init == "aim" else _extragradient)(problem, recipe, weights, _NO_ANCHOR)
        for _ in range(_START_ROUNDS):
            advance(0.0, trace)
            if not np.abs(weights).max() < 1e100:
                break
            nearly = level_of(space, weights) >= _NEARLY_FEASIBLE
            if (nearly or space.deadline.reached()) and space.meet_targets(weights) is not None:
                yield weights
                break


def typical_gain(problem: Multicast) -> float:
    """The power of ten nearest the mean gain per antenna over the noise. The paper's step sizes suit a gain of one."""
    return float(10 ** np.round(np.log10(np.mean(np.abs(problem.h) ** 2 / problem.noise[:, None]))))


def least_power_design(span: Space, recipe: Printed, unit: float, gain: float) -> Design | None:
    """Algorithm 1 or 2 on a span's space, whose weights of unit length have the transmit power `unit`.

    The channels are divided by the root of `gain` first.
    """
    problem, rng = WeightProblem.of(span, unit * gain), np.random.default_rng(recipe.seed)
    exact, there, back = problem.orthonormal(span)
    starts: Iterator[ComplexArray]
    if recipe.init == "sdr":
        drawn = (conic_starts if recipe.method == "sdr" else relaxed_starts)(exact, rng, recipe.tol)
        starts = (apply(back, weights) for weights in drawn if weights is not None)
    else:
        starts = _first_order_starts(problem, recipe, rng)
    around = next(starts, None)
    if around is None or (best := span.meet_targets(apply(problem.to_span, around))) is None:
        return None
    values = [power_of(best)]
    if recipe.method == "sdr":
        return Design(best, values)
    interior_point = InteriorPoint(exact) if recipe.method == "csca" else None
    while len(values) <= recipe.max_iterations and not span.deadline.reached():
        if interior_point:
            weights = apply(back, interior_point(apply(there, around), 0.0))
        else:
            weights, trace = _inner_loop(problem, recipe, around)
            if recipe.inner_loops is not None:
                recipe.inner_loops.append(InnerLoop(trace[:, 0] / gain, trace[:, 1].copy()))
        if not np.abs(weights).max() < 1e100:
            break
        feasible = span.meet_targets(apply(problem.to_span, weights))
        if feasible is not None and power_of(feasible) < values[-1]:
            best = feasible
        values.append(power_of(best))
        if power_of(weights - around) <= recipe.tol**2 * power_of(weights):
            return Design(best, values, converged=feasible is not None)
        around = weights
    return Design(best, values, converged=False)


def plain_bisection(span: Space, solve: Callable[[Space], Design | None], budget: float, tol: float) -> Design | None:
    """Halve the bracket on the level until the least power fills the budget. The design's values are levels."""
    low, high = 0.0, budget / span.power_without_interference
    best: Design | None = None
    levels: list[float] = []
    for _ in span.deadline.within(range(_MOST_BISECTIONS)):
        level = (low + high) / 2
        design = solve(span.at_level(level))
        fits = design is not None and design.values[-1] <= budget
        low, high = (level, high) if fits else (low, level)
        # Until a level fits, a design that is turned down to the budget is better than none.
        if design is not None and (fits or not low):
            weights = scaled(design.weights, budget)
            if not levels or level_of(span, weights) > levels[-1]:
                best = design._replace(weights=weights)
        if best is not None:
            levels.append(level_of(span, best.weights))
        if high - low <= tol * high:
            break
    return None if best is None else best._replace(values=levels)
