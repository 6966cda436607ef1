"""The registered methods: each is a recipe for the least-power problem, which also serves max-min fairness."""

from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Any, Literal

import numpy as np

from precoders.errors import InvalidMethod, InvalidProblem, suggestion
from precoders.multicast.baselines import InteriorPoint, conic_starts
from precoders.multicast.fairness import bisect, highest_level, level_of, scaled
from precoders.multicast.first_order import Admm, Extragradient, aim, eim
from precoders.multicast.paper import InnerLoop, Printed, least_power_design, plain_bisection, typical_gain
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
from precoders.registry import find_method, method
from precoders.solution import Progress, Solution, Status, Variant
from precoders.stopping import Deadline, with_plan, without_plan

Init = Literal["eim", "aim", "sdr"]
Fairness = Literal["bisection", "scaling"]

_STARTERS: dict[str, Starter] = {"eim": eim, "aim": aim, "sdr": relaxed_starts}
_PAPER_STARTS: dict[str, Init] = {"asca": "aim", "esca": "eim", "csca": "sdr"}
_TAKEN_BY = {"inner_tol": ("asca", "esca"), "step_size": ("esca",), "step_safety": ("esca",), "penalty": ("asca",)}
_MAX_SIZE = 10_000_000
_MAX_GAIN_DB = 400
_MAX_CONIC_VARIABLES = 1000
_RESCUE_DRAWS = 5000
_RESCUE_STARTS = 30
_SCA_OPTIONS = """

variant: `paper` runs the algorithm as printed, from one start and with fixed constants. It ignores `starts`
    and `refine`.
init: how to find a feasible start: `eim` (extragradient), `aim` (ADMM) or `sdr`. The default is `{start}`. In the
    variant `paper` it is `{paper_start}` for the objective `power`, and `sdr` for `min_sinr`.
starts, seed: the number of extra starts, and the seed for them and for Gaussian draws.
refine: whether to finish on the whole span of the channels, and not only within the optimal structure.
fairness: how to solve `min_sinr`. `bisection` searches the level. `scaling` scales one least-power design to the
    power limit.
bound: whether to compute the relaxation's certified bound.
tol: stop when an iteration moves the beamformers by less than this fraction of their norm.
inner_tol: for `paper` of `asca` and `esca`, the same for the inner loop. The default is 0.001, or 0.0002 for `asca`
    from `aim`.
step_size, step_safety: for `paper` of `esca`, the paper's alpha (0.1) and c (0.8).
penalty: for `paper` of `asca`, the paper's rho (0.2).
max_iterations: the limit on SCA iterations per least-power problem.
time_limit: in seconds, for the design and then the bound. When it is reached, the plan is the best so far.
"""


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
        variant: Variant = "fast",
        init: Init | None = None,
        starts: int = 7,
        refine: bool = True,
        fairness: Fairness = "bisection",
        bound: bool = False,
        tol: float = 1e-3,
        inner_tol: float | None = None,
        step_size: float | None = None,
        step_safety: float | None = None,
        penalty: float | None = None,
        max_iterations: int = 2000,
        time_limit: float | None = None,
        seed: int = 0,
    ) -> Solution:
        constants = {"inner_tol": inner_tol, "step_size": step_size, "step_safety": step_safety, "penalty": penalty}
        given = _checked_constants(name, variant, constants)
        recipe: Recipe | Printed
        if variant == "paper":
            recipe = _printed(problem, name, init, tol=tol, seed=seed, max_iterations=max_iterations, **given)
        else:
            recipe = Recipe(_STARTERS[init or start], solver, starts, refine, tol, max_iterations, seed)
        return _solve(problem, recipe, fairness, bound, Deadline(time_limit))

    run.__doc__ = summary + _SCA_OPTIONS.format(start=start, paper_start=_PAPER_STARTS[name])
    method(Multicast, name, refuses=refuses)(run)


def _checked_constants(name: str, variant: Variant, constants: dict[str, float | None]) -> dict[str, Any]:
    """Those of the paper's constants that the caller has set."""
    given = {key: value for key, value in constants.items() if value is not None}
    for key, value in given.items():
        if variant != "paper" or name not in _TAKEN_BY[key]:
            raise InvalidMethod(f'{key}: only for variant "paper" of {" and ".join(_TAKEN_BY[key])}')
        if not 0 < value < (1 if key in ("step_safety", "inner_tol") else np.inf):
            limits = "between 0 and 1" if key in ("step_safety", "inner_tol") else "positive and finite"
            raise InvalidMethod(f"{key}: must be {limits}, got {value:g}")
    return given


def _printed(problem: Multicast, name: str, init: Init | None, **options: Any) -> Printed:
    """The paper's pairing of method and start, and its inner tolerance for that pairing."""
    init = init or ("sdr" if problem.maximise else _PAPER_STARTS[name])
    return Printed(name, init, **{"inner_tol": 2e-4 if (name, init) == ("asca", "aim") else 1e-3, **options})


_register_sca("asca", Admm, "aim", _refuses, "SCA with closed-form ADMM updates: a local optimum.")
_register_sca("esca", Extragradient, "eim", _refuses, "SCA with adaptive extragradient steps: a local optimum.")
_register_sca("csca", InteriorPoint, "aim", _refuses_csca, "SCA with an interior-point solver: a local optimum.")


@method(Multicast, refuses=_refuses)
def sdr(
    problem: Multicast,
    *,
    variant: Variant = "fast",
    fairness: Fairness = "bisection",
    bound: bool = False,
    tol: float = 1e-3,
    time_limit: float | None = None,
    seed: int = 0,
) -> Solution:
    """Semidefinite relaxation with Gaussian randomisation: a feasible design, with no guarantee of optimality.

    variant: `paper` has one randomisation and plain bisection. `fast` draws more if none is feasible, and rebalances
        the powers during the bisection.
    fairness: how to solve `min_sinr`. `bisection` searches the level. `scaling` scales one least-power design to the
        power limit.
    bound: whether to compute the relaxation's certified bound.
    tol: the relative accuracy that the relaxation and the bisection reach at least.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    seed: for the Gaussian draws.
    """
    fast = Recipe(partial(conic_starts, tol=tol), tol=tol, seed=seed)
    recipe = Printed("sdr", "sdr", tol, seed) if variant == "paper" else fast
    return _solve(problem, recipe, fairness, bound, Deadline(time_limit))


def inner_loops(
    problem: Multicast, method: str = "asca", *, init: Init | None = None, seed: int = 0, **constants: float
) -> list[InnerLoop]:
    """Run the paper's variant of "asca" or "esca" on a least-power problem, and give each SCA iteration's inner loop.

    init, seed: as for the method. constants: any of `inner_tol`, `step_size`, `step_safety` and `penalty`.
    """
    if method not in ("asca", "esca") or not isinstance(problem, Multicast) or problem.maximise:
        raise InvalidMethod('inner_loops: takes "asca" or "esca", and a Multicast with the objective "power"')
    if unknown := constants.keys() - _TAKEN_BY.keys():
        raise InvalidMethod(f'inner_loops: has no option "{min(unknown)}" {suggestion(min(unknown), _TAKEN_BY)}')
    find_method(problem, method).check(problem, {"init": init, "seed": seed, **constants})
    loops: list[InnerLoop] = []
    given = _checked_constants(method, "paper", {**constants})
    recipe = _printed(problem, method, init, tol=1e-3, seed=seed, max_iterations=2000, inner_loops=loops, **given)
    solution = _solve(problem, recipe, "bisection", False, Deadline())
    if solution.plan is None:
        raise InvalidProblem(f"inner_loops: there is no feasible start: {solution.message}")
    return loops


def _solve(
    problem: Multicast, recipe: Recipe | Printed, fairness: Fairness, bound: bool, deadline: Deadline
) -> Solution:
    if len(silent := np.flatnonzero(~problem.h.any(axis=1))):
        return _unreachable_user(problem, int(silent[0]))
    span = Span.of(problem, deadline)
    space = span.space
    if isinstance(recipe, Printed):
        minimise = partial(least_power_design, recipe=recipe, unit=span.power_unit, gain=typical_gain(problem))
    else:
        minimise = partial(minimise_power, recipe=recipe)
    if problem.power is None:
        found = _meet_targets(span, minimise, recipe)
        if isinstance(found, Solution):
            return found
        least = least_power(space) * span.power_unit if bound else None
        return _solution(problem, span, found, span.power_unit, least)
    budget = problem.power / span.power_unit
    design: Design | None
    if fairness == "scaling":
        found = _meet_targets(span, minimise, recipe)
        if isinstance(found, Solution):
            advice = 'lower sinr_target, or use fairness = "bisection"'
            return without_plan(f"there is no design to scale ({found.message}); {advice}", deadline)
        weights = scaled(found.weights, budget)
        design = Design(weights, [level_of(space, weights)], found.converged)
    elif isinstance(recipe, Recipe):
        design = bisect(space, recipe, budget)
    elif (design := plain_bisection(space, minimise, budget, recipe.tol)) is None:
        return without_plan("found no design at any level", deadline)
    highest = highest_level(space, budget, design.values[-1]) if bound else None
    return _solution(problem, span, design, 1.0, highest)


def _unreachable_user(problem: Multicast, user: int) -> Solution:
    message = f"user {user} has a zero channel"
    if problem.power is None:
        return Solution(None, Status.INFEASIBLE, message=message)
    plan = problem.plan(np.zeros((len(problem.labels), problem.antennas)))
    return Solution(plan, Status.OPTIMAL, bound=0.0, message=f"{message}, so every design has the value zero")


def _meet_targets(
    span: Span, minimise: Callable[[Space], Design | None], recipe: Recipe | Printed
) -> Design | Solution:
    """A design, or the Solution that says why there is none."""
    space = span.space
    if clash := clashing_users(space):
        message = f"users {clash[0]} and {clash[1]} are in different groups but have parallel channels"
        return Solution(None, Status.INFEASIBLE, message=message)
    if design := minimise(space):
        return design
    if space.deadline.reached():
        return without_plan("found no design that meets the targets", space.deadline)
    relaxed = relax(space)
    least = certified_power(space, relaxed.multipliers) * span.power_unit
    if least == np.inf:
        return Solution(None, Status.INFEASIBLE, message="even the semidefinite relaxation cannot meet the targets")
    if isinstance(recipe, Recipe) and not space.deadline.reached():
        rng = np.random.default_rng(recipe.seed)
        if recipe.solver and (design := best_start(space, replace(recipe, starter=aim, starts=_RESCUE_STARTS), rng)):
            return improve(space, recipe, design)
        if starts := randomise(space, relaxed.covariances, rng, _RESCUE_DRAWS):
            return improve(space, recipe, Design.start(starts[0]))
    message = f"found no design that meets the targets; if there is one, its power is at least {least:.4g}"
    if isinstance(recipe, Printed):
        message += '; variant "fast" tries harder'
    return replace(without_plan(message, space.deadline), bound=least)


def _solution(problem: Multicast, span: Span, design: Design, unit: float, bound: float | None) -> Solution:
    history = [Progress(index, value * unit) for index, value in enumerate(design.values)]
    plan = problem.plan(design.weights @ span.to_antennas)
    return replace(with_plan(plan, history, design.converged, span.space.deadline), bound=bound)
