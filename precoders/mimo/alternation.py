"""The loop that `fmp` and `dinkelbach` share: choose a start, then alternate between precoders and surface."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from itertools import chain
from operator import attrgetter

import numpy as np

from precoders.errors import InvalidMethod
from precoders.mimo.feasibility import impossibility, meeting_floors, needed_users
from precoders.mimo.layers import pruned
from precoders.mimo.model import Model, Point
from precoders.mimo.problem import MimoDownlink
from precoders.mimo.quantisation import on_phase_grid
from precoders.mimo.starts import candidates, from_plan, neighbours, other_leaders, plain_start, with_seed_layers
from precoders.mimo.subproblem import Subproblem, precoder_subproblem, surface_subproblem
from precoders.plan import Plan
from precoders.solution import Progress, Solution, Status, Variant
from precoders.stopping import Deadline, with_plan, without_plan

Step = Callable[[Subproblem], Iterator[Point]]
"""Solves one subproblem, giving the design after each of its convex problems."""

_HEATS = ((40, 1e-3), (300, 1e-5))
"""The race among the starts: the steps and tolerance of each heat."""
_TIE = 1e-3
_ASCENT_STEPS = 2000
_FADING, _DEAD = 1e-3, 1e-10
"""SINRs below which a layer is removed if that costs nothing, and in any case."""
_merit = attrgetter("merit")


@dataclass(frozen=True)
class Settings:
    """The options of `fmp`."""

    tol: float
    max_iterations: int
    starts: int
    seed: int
    accelerate: bool
    deadline: Deadline
    variant: Variant = "fast"
    previous: Plan | None = None


@dataclass(frozen=True)
class Run:
    """The designs of one run, from its start, each at least as good as the one before."""

    points: list[Point]
    converged: bool = True

    @property
    def merit(self) -> float:
        return self.points[-1].merit


def optimise(problem: MimoDownlink, step: Step, settings: Settings) -> Solution:
    model = Model.of(problem, settings.deadline)
    if settings.variant == "paper" and model.elements and model.unit_modulus:
        raise InvalidMethod(
            'variant "paper" optimises only surfaces of modulus "at_most_one" without phase_bits; use variant "fast"'
        )
    if proof := impossibility(model):
        return Solution(None, Status.INFEASIBLE, message=proof)
    run = _chosen_run(model, step, settings)
    plan = _plan(model, run.points[-1])
    if not np.isfinite(run.merit):
        if problem.form.term == "delay":
            return without_plan("found no plan with finite delays that meets the rate floors", settings.deadline)
        plan = _plan(model, _pruned(model, meeting_floors(model, run.points[-1]), _DEAD))
        if violation := problem.violation(plan):
            return without_plan(f"found no plan that meets the rate floors: {violation}", settings.deadline)
    # A merit is the logarithm of the value up to a constant, so one exact value gives the whole history.
    value, sign = problem.value(plan), 1 if problem.maximise else -1
    ratios = [np.exp(sign * (point.merit - run.merit)) for point in run.points[:-1]] + [1.0]
    history = tuple(Progress(iteration, float(value * ratio)) for iteration, ratio in enumerate(ratios))
    return with_plan(plan, history, run.converged, settings.deadline)


def _chosen_run(model: Model, step: Step, settings: Settings) -> Run:
    """From the paper's start, from the previous plan if that can be made feasible, or from the best of many starts."""
    if settings.variant == "paper":
        return iterate(model, plain_start(model, settings.seed), step, replace(settings, accelerate=False))
    given = None if settings.previous is None else from_plan(model, settings.previous)
    if given is None or not np.isfinite(given.merit):
        return _best_run(model, step, settings)
    ahead = _sped_up(model, with_seed_layers(model, given), settings) if settings.accelerate else given
    run = _run_from(model, max(ahead, given, key=_merit), step, settings)
    if run.merit < given.merit and not model.problem.violation(_plan(model, given)):
        return Run([_pruned(model, given, _DEAD)])  # Rounding the phases again lost more than the ascent gained.
    return run if np.isfinite(run.merit) else _best_run(model, step, settings)


def _best_run(model: Model, step: Step, settings: Settings) -> Run:
    """The run from the best start. If a random or absent surface does better, the run from that design instead."""
    rivals = list(_fixed_surface_designs(model, step, settings))
    start, ahead = best_start(model, settings, rivals)
    run = _run_from(model, ahead if settings.accelerate else start, step, settings)
    if not model.phase_bits and -np.inf < start.merit <= run.points[0].merit and len(run.points) > 1:
        run.points[0] = start  # The ascent in the race counts as part of the first iteration.
    for rival in rivals:
        if rival.merit > run.merit:
            run = max(run, _run_from(model, rival, step, settings), Run([_pruned(model, rival, _DEAD)]), key=_merit)
    return run


def _fixed_surface_designs(model: Model, step: Step, settings: Settings) -> Iterator[Point]:
    """The results for the random and the absent surface, as designs that the optimised one may take."""
    problem, ris = model.problem, model.problem.ris
    if ris is None or not model.elements:
        return
    random = replace(ris, mode="random")
    for surface in settings.deadline.within((random, replace(ris, mode="absent"))):
        fixed = Model.of(replace(problem, ris=surface), settings.deadline)
        if impossibility(fixed) or not np.isfinite((run := _best_run(fixed, step, settings)).merit):
            continue
        precoders = model.units.beams(fixed.units.precoders(run.points[-1].precoders))
        assert surface.fixed is not None and random.fixed is not None
        if surface is random or not ris.unit_modulus:
            yield model.point(precoders, surface.fixed)
        else:  # Zero is not allowed. To first order, a surface or its negative does no harm.
            yield max((model.point(precoders, sign * random.fixed) for sign in (1, -1)), key=_merit)


def best_start(model: Model, settings: Settings, rivals: list[Point]) -> tuple[Point, Point]:
    """The winner of a race of short ascents: where it set out, and where it got to."""
    starts = candidates(model, settings.starts, settings.seed, shaped=settings.accelerate)
    entrants = _race(model, chain(rivals if settings.accelerate else [], starts), settings)
    for challengers, finalists in ((other_leaders, 4), (partial(neighbours, most=settings.starts), 2)):
        if not settings.deadline.reached():
            entrants += _race(model, challengers(model, entrants[0][1]), settings, finalists)
            entrants.sort(key=lambda entrant: -entrant[1].merit)
    start, point = entrants[0]
    if not settings.accelerate:
        # The plain iteration takes another path. It is likeliest to reach the same optimum from the best of its starts.
        start = max((origin for origin, end in entrants if end.merit >= point.merit - _TIE), key=_merit)
    return start, _sped_up(model, point, settings) if settings.accelerate and not settings.deadline.reached() else point


def _race(model: Model, starts: Iterable[Point], settings: Settings, finalists: int = 6) -> list[tuple[Point, Point]]:
    """Starts and the ends of their ascents, best first. With acceleration only the finalists go the whole way."""
    entrants = [(start, start) for start in settings.deadline.within(starts)]
    for steps, tol in _HEATS:
        entrants = [
            (start, point if settings.deadline.reached() else model.ascended(point, steps=steps, tol=tol))
            for start, point in entrants
        ]
        entrants.sort(key=lambda entrant: -entrant[1].merit)
        entrants = entrants[:finalists] if settings.accelerate else entrants
    return entrants


def _run_from(model: Model, start: Point, step: Step, settings: Settings) -> Run:
    ris = model.problem.ris
    if ris is None or not model.phase_bits:
        return iterate(model, start, step, settings)
    start = on_phase_grid(model, start, ris)
    held = model.holding(np.ones(model.elements, dtype=bool), start.coefficients)
    run = iterate(held, held.point(start.precoders, start.coefficients[:0]), step, settings)
    return replace(run, points=[replace(point, coefficients=start.coefficients) for point in run.points])


def iterate(model: Model, start: Point, step: Step, settings: Settings) -> Run:
    """Algorithms I and II with alternation. A design that is worse, through rounding, is never taken."""
    points = [start]
    if not np.isfinite(start.merit):
        return Run(points)
    converged = False
    while len(points) <= settings.max_iterations and not settings.deadline.reached():
        before = points[-1]
        for point in step(precoder_subproblem(model, _pruned(model, before, _DEAD))):
            points.append(max(point, points[-1], key=_merit))
            if len(points) > settings.max_iterations:
                break
        if model.elements and not settings.deadline.reached():
            points[-1] = max(*step(surface_subproblem(model, points[-1])), points[-1], key=_merit)
        if settings.accelerate:
            points[-1] = _sped_up(model, replace(points[-1], multipliers=before.multipliers), settings)
        if points[-1].merit - before.merit < settings.tol:
            converged = True
            break
    last = _without_fading_layers(model, points[-1], step, settings)
    return Run([point if point.merit < last.merit else last for point in points[:-1]] + [last], converged)


def _sped_up(model: Model, point: Point, settings: Settings) -> Point:
    return model.ascended(point, steps=_ASCENT_STEPS, tol=settings.tol / 100)


def _without_fading_layers(model: Model, point: Point, step: Step, settings: Settings) -> Point:
    """Layers die out only in the limit, and a link would send symbols on them. Remove those that are not missed."""
    whole = replace(_pruned(model, point, _DEAD), merit=point.merit)
    lean = _pruned(model, point, _FADING)
    if np.count_nonzero(lean.precoders) == np.count_nonzero(whole.precoders):
        return whole
    if lean.merit < point.merit and settings.variant == "fast" and not settings.deadline.reached():
        lean = _pruned(model, max(*step(precoder_subproblem(model, lean)), lean, key=_merit), _DEAD)
    return lean if lean.merit > point.merit - 10 * settings.tol else whole


def _pruned(model: Model, point: Point, threshold: float) -> Point:
    precoders = pruned(model.channel(point.coefficients), point.precoders, threshold, needed_users(model))
    return model.point(precoders, point.coefficients)


def _plan(model: Model, point: Point) -> Plan:
    return model.problem.plan(model.units.precoders(point.precoders), point.coefficients if model.elements else None)
