"""The general ascent as a method, and time sharing."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Literal

import numpy as np

from precoders.arguments import ComplexArray
from precoders.downlink.climbing import EXACT
from precoders.downlink.finishing import on_phase_grid, tidied
from precoders.downlink.local import LocalSearch
from precoders.downlink.model import Model
from precoders.downlink.problem import Downlink
from precoders.downlink.promised import columns_of
from precoders.downlink.race import Race, Runners
from precoders.downlink.restating import as_mimo, as_multicast
from precoders.mimo.problem import too_large
from precoders.plan import Plan
from precoders.problem import RATE_SLACK
from precoders.registry import method, solve
from precoders.solution import Progress, Solution, Status
from precoders.stopping import Deadline, with_plan, without_plan

_STARTS, _TOL, _MAX_ITERATIONS = 8, 1e-5, 1000
_ROUNDING = 1e-8
"""The part of the objective by which the compiled rates may differ from those of the plan."""


@method(Downlink, "ascent")
def ascent(
    problem: Downlink,
    *,
    init: Literal["search", "rzf"] = "search",
    starts: int = _STARTS,
    seed: int = 0,
    tol: float = _TOL,
    max_iterations: int = _MAX_ITERATIONS,
    time_limit: float | None = None,
    previous: Plan | None = None,
) -> Solution:
    """Quasi-Newton ascent with multipliers from several starts: a local optimum of any combination.

    init: `search` compares many starts. One of them is the SDMA design, so RSMA is never below SDMA. `rzf` starts only
        from regularised zero forcing on all users, or from `previous`, and is faster.
    starts, seed: the number of random starts beside the designed ones, and their seed. Groups and an optimised surface
        each add as many starts again. The search ends sooner when several starts reach one optimum, and more starts
        make it ask for more of them.
    tol: the relative accuracy of the objective.
    max_iterations: the limit for each start in each round of the multipliers.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    previous: a plan for a similar problem, such as that of the last slot. It replaces the random starts.
    """
    settings = Settings(starts, seed, tol, max_iterations, Deadline(time_limit), False, init == "search")
    return _solution(problem, settings, previous)


@method(Downlink, "auto")
def auto(
    problem: Downlink,
    *,
    starts: int = _STARTS,
    seed: int = 0,
    tol: float = _TOL,
    max_iterations: int = _MAX_ITERATIONS,
    time_limit: float | None = None,
    previous: Plan | None = None,
) -> Solution:
    """`ascent`, helped by the specialised families where they state the problem.

    `MimoDownlink` gives one more start with an optimised surface, or with more layers than antennas. `Multicast` finds
    the least power for groups on at least as many antennas as users.

    starts, seed, tol, max_iterations, time_limit, previous: as for `ascent`.
    """
    return _solution(problem, Settings(starts, seed, tol, max_iterations, Deadline(time_limit), True), previous)


@dataclass
class Settings:
    """The options of one solve, and the work that it has done. consult: whether other families may help."""

    starts: int
    seed: int
    tol: float
    max_iterations: int
    deadline: Deadline
    consult: bool
    search: bool = True
    steps: int = 0
    converged: bool = True


def best_local(problem: Downlink, deadline: Deadline) -> Plan:
    """The plan of `ascent` within another method's time. It may miss a constraint."""
    return _together(problem, Settings(_STARTS, 0, _TOL, _MAX_ITERATIONS, deadline, False), [])


def _solution(problem: Downlink, settings: Settings, previous: Plan | None) -> Solution:
    if proof := impossibility(problem):
        return Solution(None, Status.INFEASIBLE, message=proof)
    given = [previous] if previous is not None and _fits(problem, previous) else []
    if given:
        settings.starts, settings.consult = 0, False
    plan = (_in_turns if problem.access == "oma" else _together)(problem, settings, given)
    if (problem.rate_floor.any() or problem.senses) and (violation := problem.violation(plan)):
        missed = without_plan(f"found no plan that meets the constraints: {violation}", settings.deadline)
        return replace(missed, iterations=settings.steps)
    return with_plan(plan, [Progress(settings.steps, problem.value(plan))], settings.converged, settings.deadline)


def _together(problem: Downlink, settings: Settings, given: list[Plan]) -> Plan:
    if problem.access != "rsma" or not settings.search:
        return _found(problem, None, settings, given).plan
    model = Model.of(problem)
    narrow = model.without_common_stream()
    sdma = _found(narrow.problem, narrow, settings, given)
    rsma = _searched(model, settings, [*given, sdma.plan if sdma.runner is None else sdma.runner])
    if rsma.beats(sdma):
        return rsma.plan
    columns, coefficients = sdma.precoders
    silent = [problem.streams.groups * problem.layers] * problem.layers
    return problem.plan(np.insert(columns, silent, 0, axis=2), coefficients)


@dataclass
class _Design:
    """A search's best runner, or another family's plan. A plan takes as long as many steps, so it is made on demand."""

    problem: Downlink
    found: tuple[Model, Runners] | Plan

    @property
    def runner(self) -> Runners | None:
        return None if isinstance(self.found, Plan) else self.found[1]

    @cached_property
    def plan(self) -> Plan:
        if isinstance(self.found, Plan):
            return self.found
        model, runner = self.found
        return model.plan(runner.points[0], runner.chains[0])

    @property
    def precoders(self) -> tuple[ComplexArray, ComplexArray | None]:
        """The columns [subbands, tx, columns], and the coefficients of any surface."""
        if isinstance(self.found, Plan):
            return columns_of(self.found)[0], self.found.ris
        model, runner = self.found
        return model.columns(runner.points[0]), model.coefficients(runner.points[0]) if model.elements else None

    def beats(self, other: "_Design") -> bool:
        if self.runner and other.runner and self.runner.feasible and other.runner.feasible:
            return bool(self.runner.figures[0, EXACT] > other.runner.figures[0, EXACT] + _ROUNDING)
        return self.problem.merit(self.plan) >= other.problem.merit(other.plan)


def _found(problem: Downlink, model: Model | None, settings: Settings, given: list[Plan]) -> _Design:
    """The better of the search's design and that of another family."""
    if settings.consult and (plan := _least_multicast_power(problem, settings)):
        return _Design(problem, plan)
    rival = _consulted(problem, settings) if settings.consult else None
    own = _searched(model or Model.of(problem), settings, [*given, *filter(None, [rival])])
    if rival is None or own.beats(_Design(problem, rival)):
        return own
    return _Design(problem, problem.plan(columns_of(rival)[0], rival.ris))


def _searched(model: Model, settings: Settings, given: Sequence[Plan | Runners]) -> _Design:
    race = Race(model, settings.tol, settings.max_iterations, settings.deadline)
    local, surface = LocalSearch(race, settings.starts, settings.seed), model.problem.free_surface
    best = local.best(given) if settings.search else local.single(given)
    if surface and surface.phase_bits:
        best = on_phase_grid(race, best, surface)
    best = tidied(race, best)
    settings.steps, settings.converged = settings.steps + race.steps, race.converged
    return _Design(model.problem, (model, best))


def _least_multicast_power(problem: Downlink, settings: Settings) -> Plan | None:
    """With antennas to spare, `Multicast` finds as good a design sooner."""
    if not problem.multicasts or problem.users > problem.antennas or (special := as_multicast(problem)) is None:
        return None
    found = solve(special, time_limit=settings.deadline.left)
    settings.steps, settings.converged = settings.steps + found.iterations, found.status != Status.LIMIT
    plan = found.plan and problem.plan(columns_of(found.plan)[0])
    return plan if plan and not problem.violation(plan) and not settings.deadline.reached() else None


def _consulted(problem: Downlink, settings: Settings) -> Plan | None:
    hard = problem.free_surface or (problem.layers * problem.users > problem.antennas and problem.restated() is None)
    if not hard or (special := as_mimo(problem)) is None or too_large(special):
        return None
    return solve(special, seed=settings.seed, time_limit=settings.deadline.left).plan


def _in_turns(problem: Downlink, settings: Settings, given: list[Plan]) -> Plan:
    """Each group's best design when it has the channel to itself. The problem divides the time."""
    streams, layers = problem.streams, problem.layers
    objective = "balanced_rate" if problem.objective == "balanced_rate" else "sum_rate"
    columns = np.zeros((problem.subbands, problem.antennas, streams.groups * layers), complex)
    converged = True
    for group, members in enumerate(streams.members):
        if problem.weights[members].any() or problem.rate_floor[members].any():
            alone = replace(
                problem, access="sdma", objective=objective, weights=1.0 * members, rate_floor=0 * problem.weights
            )
            own = slice(group * layers, (group + 1) * layers)
            columns[..., own] = columns_of(_together(alone, settings, given))[0][..., own]
            converged = converged and settings.converged
    settings.converged = converged
    return problem.plan(columns)


def _fits(problem: Downlink, plan: Plan) -> bool:
    """Whether a plan can be a start."""
    order = problem.streams.order_of(plan)
    return (
        (len(plan.subbands), plan.users) == (problem.subbands, problem.users)
        and all(len(stream.precoder) == problem.antennas for stream in plan.streams)
        and (order is None or sorted(order) == list(range(problem.streams.groups)))
        and (plan.ris is None or not problem.free_surface or len(plan.ris) == problem.free_surface.elements)
    )


def impossibility(problem: Downlink) -> str | None:
    """A proof, in words, that no plan meets the constraints: even the sensing alone, or one user alone, fails."""
    least = (1 / problem.limits.even_powers).sum()
    if problem.crb_limit is not None and problem.crb_limit < least * (1 - 1e-12):
        return f"crb_limit is {problem.crb_limit:.7g}, but within the power limits tr(R^-1) is at least {least:.7g}"
    if not problem.rate_floor.any():
        return None
    norms = np.linalg.norm(
        problem.samples(problem.carriers if problem.free_surface else problem.through()), axis=(3, 4)
    )
    if problem.free_surface:
        inward, outward = problem.surface_links
        paths = np.linalg.norm(outward, axis=2) @ np.linalg.norm(inward, axis=2)[..., None]
        norms = norms + paths.max(axis=0)[:, 0] / np.sqrt(problem.noise)
    gains, modes = (norms**2).mean(axis=1).max(axis=0), min(problem.carriers.shape[2:])
    alone = modes * np.log2(1 + np.where(gains > 0, problem.limits.total, 0) * gains / modes)
    alone = np.minimum(alone, (1 + (problem.access == "rsma")) * problem.layers * (problem.rate_cap or np.inf))
    user = int(np.argmax(problem.rate_floor - alone))
    if problem.rate_floor[user] <= alone[user] + RATE_SLACK:
        return None
    return f"user {user} can get at most {alone[user]:.6g} bit, below its floor of {problem.rate_floor[user]:.6g}"
