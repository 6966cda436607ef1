"""The registered methods: each is a recipe for the least-power problem, which also serves max-min fairness."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Literal

import numpy as np

from precoders.multicast.baselines import InteriorPoint, conic_starts
from precoders.multicast.fairness import bisect, highest_level, level_of, scaled
from precoders.multicast.first_order import Admm, Extragradient, aim, eim
from precoders.multicast.problem import Multicast
from precoders.multicast.relaxation import (
    certified_power,
    clashing_users,
    least_power,
    randomise,
    relax,
    relaxed_starts,
)
from precoders.multicast.sca import Design, Recipe, Starter, Step, best_start, improve, minimise_power
from precoders.multicast.structure import Space, Span
from precoders.registry import method
from precoders.solution import Progress, Solution, Status
from precoders.stopping import Deadline, with_plan, without_plan

Init = Literal["eim", "aim", "sdr"]
Fairness = Literal["bisection", "scaling"]

_STARTERS: dict[str, Starter] = {"eim": eim, "aim": aim, "sdr": relaxed_starts}
_MAX_SIZE = 10_000_000
_MAX_GAIN_DB = 400
_MAX_CONIC_VARIABLES = 1000
_RESCUE_DRAWS = 5000
_RESCUE_STARTS = 30


def _refuses(problem: Multicast) -> str | None:
    size = len(problem.labels) * problem.users**2
    if size > _MAX_SIZE:
        return f"takes at most {_MAX_SIZE} for groups x users^2, got {size}"
    peaks = np.abs(problem.h).max(axis=1)
    for user in np.flatnonzero(peaks):
        if abs(gain_db := 20 * np.log10(peaks[user]) - 10 * np.log10(problem.noise[user])) > _MAX_GAIN_DB:
            return f"takes channel gains within {_MAX_GAIN_DB} dB of the noise, but user {user} has {gain_db:.0f} dB"
    return None


def _refuses_csca(problem: Multicast) -> str | None:
    if (size := len(problem.labels) * min(problem.h.shape)) > _MAX_CONIC_VARIABLES:
        return f'takes at most {_MAX_CONIC_VARIABLES} for groups x min(users, tx), got {size}; use "asca"'
    return _refuses(problem)


def _register_sca(
    name: str, solver: Callable[[Space], Step], start: Init, refuses: Callable[[Multicast], str | None], summary: str
) -> None:
    def run(
        problem: Multicast,
        *,
        init: Init = start,
        starts: int = 7,
        refine: bool = True,
        fairness: Fairness = "bisection",
        bound: bool = False,
        tol: float = 1e-3,
        max_iterations: int = 2000,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> Solution:
        recipe = Recipe(_STARTERS[init], Deadline(time_limit), solver, starts, refine, tol, max_iterations, seed)
        return _solve(problem, recipe, fairness, bound)

    run.__doc__ = summary
    method(Multicast, name, refuses=refuses)(run)


_register_sca("asca", Admm, "aim", _refuses, "SCA with closed-form ADMM updates: a local optimum.")
_register_sca("esca", Extragradient, "eim", _refuses, "SCA with adaptive extragradient steps: a local optimum.")
_register_sca("csca", InteriorPoint, "aim", _refuses_csca, "SCA with an interior-point solver: a local optimum.")


@method(Multicast, refuses=_refuses)
def sdr(
    problem: Multicast,
    *,
    fairness: Fairness = "bisection",
    bound: bool = False,
    tol: float = 1e-3,
    time_limit: float | None = None,
    seed: int = 0,
) -> Solution:
    """Semidefinite relaxation with Gaussian randomisation: a feasible design, with no guarantee of optimality.

    tol: the relative accuracy that the relaxation and the bisection reach at least.
    """
    recipe = Recipe(partial(conic_starts, tol=tol), Deadline(time_limit), tol=tol, seed=seed)
    return _solve(problem, recipe, fairness, bound)


def _solve(problem: Multicast, recipe: Recipe, fairness: Fairness, bound: bool) -> Solution:
    if len(silent := np.flatnonzero(~problem.h.any(axis=1))):
        return _unreachable_user(problem, int(silent[0]))
    span = Span.of(problem)
    space = span.space
    if problem.power is None:
        found = _meet_targets(span, recipe)
        if isinstance(found, Solution):
            return found
        least = least_power(space) * span.power_unit if bound else None
        return _solution(problem, span, found, span.power_unit, least, recipe.deadline)
    budget = problem.power / span.power_unit
    if fairness == "bisection":
        design = bisect(space, recipe, budget)
    else:
        found = _meet_targets(span, recipe)
        if isinstance(found, Solution):
            advice = 'lower sinr_target, or use fairness = "bisection"'
            return without_plan(f"there is no design to scale ({found.message}); {advice}", recipe.deadline)
        weights = scaled(found.weights, budget)
        design = Design(weights, [level_of(space, weights)], found.converged)
    highest = highest_level(space, budget, design.values[-1], recipe.deadline) if bound else None
    return _solution(problem, span, design, 1.0, highest, recipe.deadline)


def _unreachable_user(problem: Multicast, user: int) -> Solution:
    message = f"user {user} has a zero channel"
    if problem.power is None:
        return Solution(None, Status.INFEASIBLE, message=message)
    plan = problem.plan(np.zeros((len(problem.labels), problem.antennas)))
    return Solution(plan, Status.OPTIMAL, bound=0.0, message=f"{message}, so every design has the value zero")


def _meet_targets(span: Span, recipe: Recipe) -> Design | Solution:
    """A design, or the Solution that says why there is none."""
    space = span.space
    if clash := clashing_users(space):
        message = f"users {clash[0]} and {clash[1]} are in different groups but have parallel channels"
        return Solution(None, Status.INFEASIBLE, message=message)
    if design := minimise_power(space, recipe):
        return design
    if recipe.deadline.reached():
        return without_plan("found no design that meets the targets", recipe.deadline)
    relaxed = relax(space)
    least = certified_power(space, relaxed.multipliers) * span.power_unit
    if least == np.inf:
        return Solution(None, Status.INFEASIBLE, message="even the semidefinite relaxation cannot meet the targets")
    rng = np.random.default_rng(recipe.seed)
    if recipe.solver and (design := best_start(space, replace(recipe, starter=aim, starts=_RESCUE_STARTS), rng)):
        return improve(space, recipe, design)
    if starts := randomise(space, relaxed.covariances, rng, _RESCUE_DRAWS):
        return improve(space, recipe, Design.start(starts[0]))
    message = f"found no design that meets the targets; if there is one, its power is at least {least:.4g}"
    return replace(without_plan(message, recipe.deadline), bound=least)


def _solution(
    problem: Multicast, span: Span, design: Design, unit: float, bound: float | None, deadline: Deadline
) -> Solution:
    history = [Progress(index, value * unit) for index, value in enumerate(design.values)]
    plan = problem.plan(design.weights @ span.to_antennas)
    return replace(with_plan(plan, history, design.converged, deadline), bound=bound)
