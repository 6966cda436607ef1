"""The method registry, and `solve` and `solve_batch`, through which every method runs."""

import time
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np

from precoders import answers
from precoders.batch import Context, ProblemBatch, SolutionBatch
from precoders.errors import InvalidMethod, InvalidPlan, InvalidProblem, suggestion
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.problem import Problem
from precoders.solution import Solution, Status
from precoders.solver import Method, Solver, SolverT, import_function, takes_batch
from precoders.stack import STACKS
from precoders.stopping import on_ctrl_c, starting_drop

_METHODS: dict[type[Problem], dict[str, Method]] = {}


def method(
    family: type[Problem],
    name: str | None = None,
    *,
    refuses: Callable[[Any], str | None] | None = None,
    batch: bool = False,
) -> Callable[[SolverT], SolverT]:
    """Return a decorator that registers a function `(problem, **options)` as a method of a problem family.

    The function returns a Solution, a Plan, or bare precoders in the layout of the family's `plan`. If it has a
    parameter `context`, it gets the problem's `Context`. If it has a parameter `previous`, it gets the last Plan or
    None.

    family: the class of the problems that it solves, such as `MisoDownlink`.
    name: the name for `solve` and for scenarios. By default it is the function's name.
    refuses: a function of the problem. It returns the reason why the method cannot solve it, or None if it can.
    batch: whether the function takes a whole ProblemBatch; see `takes_batch`.

    >>> import precoders as pc
    >>> @pc.method(pc.MisoDownlink)
    ... def first_antenna(problem):
    ...     return [[problem.power**0.5], [0]]  # [tx, streams]
    >>> round(pc.solve(pc.MisoDownlink([[1, 1]], power=3), "first_antenna").value, 3)
    2.0
    """

    def register(function: SolverT) -> SolverT:
        entry = Method(name or function.__name__, takes_batch(function) if batch else function, refuses)
        known = _METHODS.setdefault(family, {})
        if entry.name in known and known[entry.name].built_in:
            raise InvalidMethod(f'{family.family} already has a built-in method "{entry.name}"; choose another name')
        known[entry.name] = entry
        return function

    return register


def families() -> dict[str, type[Problem]]:
    """Return the class of each problem family, by its name in a scenario."""
    return {family.family: family for family in _METHODS}


def methods(family: type[Problem]) -> dict[str, Method]:
    """Return the registered methods of a family, by name.

    family: a problem class, such as `MisoDownlink`.

    `help(methods(family)[name].function)` explains the options of one method.
    """
    return {
        name: entry for base, known in _METHODS.items() if issubclass(family, base) for name, entry in known.items()
    }


def find_method(problem: Problem, name: str | Solver | None) -> Method:
    """The method for a registered name, a `"module:function"` path, a function, or None for the default."""
    if callable(name):
        return Method(getattr(name, "__name__", "custom"), name)
    name = problem.default_method if name is None else name
    if not isinstance(name, str):
        raise InvalidMethod(f"method: expected a name or a function, got {name!r:.60}")
    if ":" in name:
        return Method(name, import_function(name))
    known = methods(type(problem))
    if name not in known:
        raise InvalidMethod(f'{problem.family} has no method "{name}" {suggestion(name, known)}')
    return known[name]


def solve(
    problem: Problem, method: str | Solver | None = None, *, previous: Plan | None = None, **options: Any
) -> Solution:
    """Solve a problem, and return a `Solution`.

    problem: an instance of a family, such as `MisoDownlink` or `Downlink`.
    method: a name from `methods(type(problem))`, a function, or a path `"module:function"`. None takes the problem's
        `default_method`.
    previous: a plan for a similar problem, such as that of the last slot. A local method may start from it.
    options: keyword arguments of the method, such as `tol` or `time_limit`. `help(methods(family)[name].function)`
        explains them.

    The value is always recomputed from the plan, and a plan that breaks a constraint gives the status `failed`. Ctrl-C
    stops an iterative method or a search, which returns its best plan so far with the status `limit`. A second Ctrl-C
    raises KeyboardInterrupt. Bad input raises a `PrecoderError`.

    >>> import precoders as pc
    >>> problem = pc.MisoDownlink([[1, 0], [0, 1]], power=6)
    >>> solution = pc.solve(problem, "wmmse", tol=1e-9)
    >>> print(solution.status, round(solution.value, 3), problem.user_rates(solution.plan).round(2))
    converged 4.0 [2. 2.]
    """
    if not isinstance(problem, Problem):
        advice = "use solve_batch" if isinstance(problem, ProblemBatch) else "state one, such as Downlink(h, power=1)"
        raise InvalidProblem(f"problem: expected a Problem, got {type(problem).__name__}; {advice}")
    problem = _narrowed(problem, method, options)
    entry = find_method(problem, method)
    entry.check(problem, options)
    if entry.built_in and not isinstance(previous, Plan | None):
        raise InvalidPlan(f"previous: expected a Plan, got {previous!r:.60}")
    return _solved(entry, problem, options, previous, Context())


def _narrowed(problem: Problem, method: str | Solver | None, options: Mapping[str, Any]) -> Problem:
    """The problem in a narrower family, if no method is named and that family's default has all the options."""
    special = problem.restated() if method is None else None
    if special is None or not options.keys() <= find_method(special, None).options.keys():
        return problem
    find_method(problem, None).check(problem, options)
    return special


def _narrowed_batch(problems: ProblemBatch, method: str | Solver | None, options: Mapping[str, Any]) -> ProblemBatch:
    special = _narrowed(problems.first, method, options)
    if special is problems.first or not problems.varying.keys() <= STACKS[type(special)].stackable:
        return problems
    if any(np.ndim(each) > 1 for each in problems.varying.get("error_variance", ())):
        return problems  # The narrower family has no variances per antenna.
    arguments = {name: value for name, value in problems.arguments.items() if name in vars(special)}
    channels = problems.channels.reshape(len(problems), *special.full_channel.shape)
    return replace(problems, family=type(special), channels=channels, arguments=arguments)


def _solved(
    entry: Method, problem: Problem, options: Mapping[str, Any], previous: Plan | None, context: Context
) -> Solution:
    start = time.perf_counter()
    with on_ctrl_c(stop_early=True) as interruption:
        answer = entry.call(problem, options, previous, context)
    seconds = time.perf_counter() - start
    solution = answers.verified(problem, answer)
    if interruption.obeyed and solution.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        solution = replace(solution, status=Status.LIMIT, message="interrupted by Ctrl-C")
    return replace(solution, method=entry.name, seconds=seconds, variant=entry.variant(options))


def solve_batch(
    problems: ProblemBatch, method: str | Solver | None = None, *, previous: PlanBatch | None = None, **options: Any
) -> SolutionBatch:
    """Solve many problems with one method, and return a `SolutionBatch`.

    problems: a `ProblemBatch`. A member's solution does not depend on the other members.
    method, options: as for `solve`. A `time_limit` holds for each member.
    previous: a `PlanBatch` with a plan for each member, such as that of the last slot. A local method may start from
        it.

    A problem with several subbands has one member per subband, in the result and in `previous`. These members are
    consecutive.

    If a user's method raises an exception or returns an invalid plan, only that member fails, and its message says why.
    An exception in a built-in method, a MemoryError or Ctrl-C ends the whole call.

    >>> import numpy as np
    >>> import precoders as pc
    >>> channels = np.ones((3, 1, 1, 1, 1), complex)  # [member, receiver, transmitter, rx, tx]
    >>> pc.solve_batch(pc.ProblemBatch(pc.MisoDownlink, channels, {"power": 3}), "zf").value.round(6)
    array([2., 2., 2.])
    """
    if not isinstance(problems, ProblemBatch):
        raise InvalidProblem(f"problems: expected a ProblemBatch, got {type(problems).__name__}")
    if not isinstance(previous, PlanBatch | None):
        raise InvalidPlan(f"previous: expected a PlanBatch, such as `solutions.plans`, got {type(previous).__name__}")
    subbands = problems.first.subbands if len(problems) else 1
    if previous is not None and len(previous) != len(problems) * subbands:
        each = f" of {subbands} subbands each" * (subbands > 1)
        raise InvalidPlan(f"previous: has {len(previous)} plans for {len(problems)} problems{each}")
    if not len(problems):
        return SolutionBatch.of([])
    problems = _narrowed_batch(problems, method, options)
    with on_ctrl_c(stop_early=False):
        entry = find_method(problems.first, method)
        if entry.batch and not entry.built_in:
            return _by_own_batch_method(entry, problems, options, previous)
        if (
            problems.family not in STACKS
            or not (entry.batch or method is None)
            or options.get("time_limit") is not None
        ):
            return _one_by_one(problems, method, options, previous)
        return _by_kind(problems, partial(_at_once, problems, method, options, previous))


def _by_kind(problems: ProblemBatch, solve_some: Callable[[Any], SolutionBatch]) -> SolutionBatch:
    """Solve each set of members that one Stack can hold, and put the results back in order."""
    kinds = STACKS[problems.family].kinds(problems)
    if len(kinds) == 1:
        return solve_some(slice(None))
    return SolutionBatch.concatenate([solve_some(kind) for kind in kinds]).take(np.argsort(np.concatenate(kinds)))


def _at_once(
    problems: ProblemBatch,
    method: str | Solver | None,
    options: Mapping[str, Any],
    previous: PlanBatch | None,
    members: Any,
) -> SolutionBatch:
    """Some members of one kind, by a built-in method. A SolutionBatch from it is already checked."""
    some, previous = problems.take(members), None if previous is None else previous.take(members)
    entry = find_method(some.first, method)
    if not entry.batch:
        return _one_by_one(some, method, options, previous)
    entry.check(some.first, options)
    start = time.perf_counter()
    solutions = entry.call_batch(some, options, previous)
    if not isinstance(solutions, SolutionBatch):
        each = [some.member(index) for index in range(len(some))]
        solutions = SolutionBatch.of(list(map(answers.verified, each, solutions)), each)
    return replace(solutions, seconds=np.full(len(some), (time.perf_counter() - start) / len(some)))


def _one_by_one(
    problems: ProblemBatch, method: str | Solver | None, options: Mapping[str, Any], previous: PlanBatch | None
) -> SolutionBatch:
    members = [_narrowed(problems.member(index), method, options) for index in range(len(problems))]
    solutions = []
    for index, problem in enumerate(members):
        entry = find_method(problem, method)
        entry.check(problem, options)
        start = (
            previous.wideband_plan(index, problem.subbands)
            if previous is not None and entry.takes("previous")
            else None
        )
        if "drop" in problems.context:
            starting_drop(int(problems.context["drop"][index]))
        work = partial(_solved, entry, problem, options, start, problems.context_of(index))
        solutions.append(work() if entry.built_in else answers.guarded(entry.function, work))
    return SolutionBatch.of(solutions, members)


def _by_own_batch_method(
    entry: Method, problems: ProblemBatch, options: Mapping[str, Any], previous: PlanBatch | None
) -> SolutionBatch:
    """A user's method that takes a batch. If it raises, each member is tried alone, so that only the cause fails."""
    count = len(problems)
    for index in range(count if entry.refuses else 1):
        entry.check(problems.member(index), options)
    start = time.perf_counter()
    try:
        answer = entry.call_batch(problems, options, previous)
        each = answers.each(answer, count)
    except MemoryError:
        raise
    except (Exception, SystemExit) as error:
        if count == 1:
            return SolutionBatch.of([answers.failure(entry.function, error)], [problems.first])
        alone = [slice(index, index + 1) for index in range(count)]
        subbands = problems.first.subbands
        return SolutionBatch.concatenate(
            [
                _by_own_batch_method(
                    entry,
                    problems.take(one),
                    options,
                    None if previous is None else previous.take(slice(one.start * subbands, one.stop * subbands)),
                )
                for one in alone
            ]
        )
    seconds = (time.perf_counter() - start) / count
    if isinstance(each, np.ndarray) and (stack := STACKS.get(problems.family)):
        with suppress(InvalidPlan):  # The loop below explains what is wrong with the array.
            solutions = _by_kind(problems, lambda some: stack(problems.take(some)).from_bare(each[some]))
            return replace(solutions, seconds=np.full(count, seconds))
    members = [problems.member(index) for index in range(count)]
    checked = [
        answers.guarded(entry.function, partial(answers.verified, *pair)) for pair in zip(members, each, strict=True)
    ]
    return SolutionBatch.of([replace(solution, seconds=seconds) for solution in checked], members)
