"""Successive convex approximation of the least-power problem, with any solver of the convex subproblem."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import islice
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray
from precoders.multicast.structure import Space, apply, power_of, structured

Step = Callable[[ComplexArray, float], ComplexArray]
"""Solves the subproblem around some weights, to a relative accuracy."""
Starter = Callable[[Space, np.random.Generator], Iterator[ComplexArray | None]]
"""Yields feasible weights, or None for an attempt that missed."""

_RETRIES = 3
_LOOSEST, _TIGHTEST = 1e-2, 1e-9
_SCREENING_TOL = 1e-2


@dataclass(frozen=True)
class Recipe:
    """How to solve a least-power problem. Without a `solver` the best start is the answer."""

    starter: Starter
    solver: Callable[[Space], Step] | None = None
    starts: int = 0
    refine: bool = False
    tol: float = 1e-3
    max_iterations: int = 1
    seed: int = 0


class Design(NamedTuple):
    """weights: [groups, size]. values: the best value at the start and after each iteration."""

    weights: ComplexArray
    values: list[float]
    converged: bool = True

    @classmethod
    def start(cls, weights: ComplexArray) -> "Design":
        return cls(weights, [power_of(weights)])


def descend(space: Space, step: Step, design: Design, tol: float, recipe: Recipe) -> Design:
    """Continue from a feasible design until an iteration moves the weights by less than `tol` of their length.

    An inexact step is only nearly feasible, so each one ends with exact power control. If that costs more than the step
    has gained, the next one is solved more accurately.
    """
    best, values = design.weights, list(design.values)
    around, accuracy = best, _LOOSEST
    while len(values) <= recipe.max_iterations and not space.deadline.reached():
        weights = step(around, accuracy)
        feasible = space.meet_targets(weights)
        power, least = np.inf if feasible is None else power_of(feasible), values[-1]
        values.append(min(power, least))
        if feasible is not None and power < least:
            best = feasible
        if not power < least * (1 + _LOOSEST):
            if accuracy <= _TIGHTEST:
                break
            around, accuracy = best, accuracy / 10
            continue
        moved = np.sqrt(power_of(weights - around) / power)
        inexact = abs(power / power_of(weights) - 1)
        if max(moved, inexact, accuracy) <= tol or accuracy <= _TIGHTEST:
            return Design(best, values)
        around = weights
        accuracy = min(accuracy, max(moved, tol) / 10) / (2 if inexact > max(moved, tol) else 1)
    return Design(best, values, converged=False)


def improve(space: Space, recipe: Recipe, design: Design) -> Design:
    if recipe.solver is None:
        return design
    return descend(space, recipe.solver(space), design, recipe.tol, recipe)


def best_start(space: Space, recipe: Recipe, rng: np.random.Generator) -> Design | None:
    """Of several starts, the one that is cheapest after a coarse descent."""
    attempts = islice(recipe.starter(space, rng), 1 + recipe.starts + _RETRIES)
    found = islice((weights for weights in attempts if weights is not None), 1 + recipe.starts)
    designs = [Design.start(weights) for weights in space.deadline.within(found)]
    if designs and recipe.solver is not None:
        step, tol = recipe.solver(space), max(recipe.tol, _SCREENING_TOL)
        designs = [descend(space, step, design, tol, recipe) for design in designs]
    return min(designs, key=lambda design: design.values[-1], default=None)


def minimise_power(space: Space, recipe: Recipe) -> Design | None:
    """A design on a span's space: through the optimal structure if that yields a start, else on the whole span."""
    rng = np.random.default_rng(recipe.seed)
    if structure := structured(space):
        small, bases = structure
        if design := best_start(small, recipe, rng):
            if not recipe.refine:
                design = improve(small, recipe, design)
            design = design._replace(weights=apply(bases, design.weights))
            return improve(space, recipe, design) if recipe.refine else design
    design = best_start(space, recipe, rng)
    return None if design is None else improve(space, recipe, design)
