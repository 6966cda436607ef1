"""The method registry, and `solve`, through which every method runs."""

import inspect
import time
from collections.abc import Callable, Hashable, Mapping
from dataclasses import dataclass, replace
from functools import cache
from importlib import import_module
from numbers import Integral, Real
from operator import attrgetter
from types import NoneType, UnionType
from typing import Any, Literal, TypeVar, Union, get_args, get_origin

from precoders import arguments
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.errors import InvalidMethod, InvalidProblem, suggestion
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.problem import Problem
from precoders.solution import Solution, Status, Variant
from precoders.stopping import on_ctrl_c

Solver = Callable[..., Any]
SolverT = TypeVar("SolverT", bound=Solver)

# An option means the same in every family, so it is checked once, here.
_SHARED_OPTIONS: dict[str, Callable[[str, Any], object]] = {
    "tol": arguments.positive,
    "time_limit": lambda name, value: arguments.positive(name, value, zero=True),
    "node_limit": lambda name, value: arguments.count(name, value, at_least=0),
    "max_iterations": arguments.count,
    "samples": arguments.count,
    "starts": lambda name, value: arguments.count(name, value, at_least=0),
    "seed": lambda name, value: arguments.count(name, value, at_least=0),
}
_PLAIN_KINDS: dict[type, tuple[type, str]] = {
    bool: (bool, "true or false"),
    int: (Integral, "a whole number"),
    float: (Real, "a number"),
    Plan: (Plan, "a Plan"),
}


@dataclass(frozen=True)
class Method:
    """A solver function `(problem, **options)` and what it is good for.

    refuses: gives the reason why the method cannot solve a problem, or None when it can.
    """

    name: str
    function: Solver
    refuses: Callable[[Any], str | None] | None = None

    @property
    def summary(self) -> str:
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def options(self) -> Mapping[str, inspect.Parameter]:
        return dict(list(_signature(self.function).parameters.items())[1:])

    @property
    def built_in(self) -> bool:
        """Whether it is part of this package. Only then is its bound a certificate."""
        return str(getattr(self.function, "__module__", "")).startswith("precoders.")

    def variant(self, options: Mapping[str, Any]) -> Variant | None:
        """The variant that these options select, or None if the method has no `variant: Variant` option."""
        option = self.options.get("variant")
        return options.get("variant", option.default) if option and option.annotation == Variant else None

    def check(self, problem: Problem, options: Mapping[str, Any]) -> None:
        """Raise unless this method can run on the problem with these options."""
        if self.refuses and (reason := self.refuses(problem)):
            raise InvalidMethod(f'method "{self.name}" {reason}')
        takes_any = any(option.kind is option.VAR_KEYWORD for option in self.options.values())
        for name, value in options.items():
            if name in self.options:
                try:
                    _check_option(self.options[name], value)
                except InvalidProblem as error:
                    raise InvalidMethod(f'method "{self.name}": {error}') from None
            elif not takes_any:
                raise InvalidMethod(f'method "{self.name}" has no option "{name}" {suggestion(name, self.options)}')
        try:
            _signature(self.function).bind(problem, **options)
        except TypeError as error:
            raise InvalidMethod(f'method "{self.name}" cannot be called as (problem, **options): {error}') from None


@cache
def _signature(function: Solver) -> inspect.Signature:
    return inspect.signature(function)


def _check_option(option: inspect.Parameter, value: Any) -> None:
    if value is None and option.default is None:
        return
    if option.name in _SHARED_OPTIONS:
        _SHARED_OPTIONS[option.name](option.name, value)
    elif get_origin(option.annotation) is Literal:
        arguments.choice(option.name, value, get_args(option.annotation))
    else:
        kinds = (
            get_args(option.annotation) if get_origin(option.annotation) in (Union, UnionType) else [option.annotation]
        )
        if wanted := _unmet([kind for kind in kinds if kind is not NoneType or value is None], value):
            raise InvalidProblem(f"{option.name}: expected {wanted}, got {value!r:.60}")


def _unmet(kinds: list[Any], value: Any) -> str | None:
    """The kinds in words, if the value is of none of them. An annotation that is not plain accepts anything."""
    wanted = []
    for kind in kinds:
        if get_origin(kind) is Literal:
            fits, words = (
                isinstance(value, Hashable) and value in get_args(kind),
                " or ".join(map(repr, get_args(kind))),
            )
        elif isinstance(kind, type) and kind in _PLAIN_KINDS:
            base, words = _PLAIN_KINDS[kind]
            fits = isinstance(value, base) and isinstance(value, bool) == (kind is bool)
        else:
            return None
        if fits:
            return None
        wanted.append(words)
    return " or ".join(wanted)


_METHODS: dict[type[Problem], dict[str, Method]] = {}


def method(
    family: type[Problem], name: str | None = None, *, refuses: Callable[[Any], str | None] | None = None
) -> Callable[[SolverT], SolverT]:
    """Register a function `(problem, **options)` as a method of a problem family.

    It returns a Solution, a Plan, or bare precoders in the layout of the family's `plan`.
    """

    def register(function: SolverT) -> SolverT:
        entry = Method(name or function.__name__, function, refuses)
        known = _METHODS.setdefault(family, {})
        if entry.name in known and known[entry.name].built_in:
            raise InvalidMethod(f'{family.family} already has a built-in method "{entry.name}"; choose another name')
        known[entry.name] = entry
        return function

    return register


def families() -> dict[str, type[Problem]]:
    """The problem families, by their name in a scenario."""
    return {family.family: family for family in _METHODS}


def methods(family: type[Problem]) -> dict[str, Method]:
    """The registered methods of a family, by name."""
    return {
        name: entry for base, known in _METHODS.items() if issubclass(family, base) for name, entry in known.items()
    }


def find_method(problem: Problem, name: str | Solver | None) -> Method:
    """The method for a registered name, a `"module:function"` path, a function, or None for the default."""
    if callable(name):
        return Method(getattr(name, "__name__", "custom"), name)
    name = problem.default_method if name is None else name
    if ":" in name:
        return Method(name, _import_function(name))
    known = methods(type(problem))
    if name not in known:
        raise InvalidMethod(f'{problem.family} has no method "{name}" {suggestion(name, known)}')
    return known[name]


def _import_function(path: str) -> Solver:
    module, _, attribute = path.partition(":")
    try:
        function = attrgetter(attribute)(import_module(module.removesuffix(".py")))
        if callable(function):
            _signature(function)
    except (Exception, SystemExit) as error:  # A user's module can fail in any way while it loads.
        raise InvalidMethod(f'method "{path}" cannot be loaded: {type(error).__name__}: {error}') from error
    if not callable(function):
        raise InvalidMethod(f'method "{path}" is not a function')
    return function


def solve(problem: Problem, method: str | Solver | None = None, **options: Any) -> Solution:
    """Solve a problem with a method, by default the best fast one.

    Whatever the method says, the value is recomputed from the plan, and a plan that breaks a constraint is `failed`.
    Ctrl-C stops an iterative method or a search, which returns its best plan so far with the status `limit`.
    A second Ctrl-C raises KeyboardInterrupt.
    """
    entry = find_method(problem, method)
    entry.check(problem, options)
    start = time.perf_counter()
    with on_ctrl_c(stop_early=True) as interruption:
        result = entry.function(problem, **options)
    seconds = time.perf_counter() - start
    if result is None:
        result = Solution(None, Status.FAILED, message="the method returned nothing")
    elif not isinstance(result, Solution):
        result = Solution(result if isinstance(result, Plan) else problem.plan(result))
    solution = replace(result, method=entry.name, seconds=seconds, variant=entry.variant(options))
    if interruption.obeyed and solution.status not in (Status.OPTIMAL, Status.INFEASIBLE):
        solution = replace(solution, status=Status.LIMIT, message="interrupted by Ctrl-C")
    if solution.plan is None:
        return replace(solution, value=float("nan"))
    if violation := problem.violation(solution.plan):
        return replace(solution, plan=None, status=Status.FAILED, value=float("nan"), message=violation)
    return replace(solution, value=float(problem.value(solution.plan)))


def solve_batch(
    problems: ProblemBatch, method: str | Solver | None = None, *, previous: PlanBatch | None = None, **options: Any
) -> SolutionBatch:
    """Solve many problems with one method. A member's solution does not depend on the other members.

    previous: a plan for each member, such as that of the last slot, from which a local method may start.
    Ctrl-C raises KeyboardInterrupt, so no member is ever cut short by it.
    """
    members = [problems.member(index) for index in range(len(problems))]
    with on_ctrl_c(stop_early=False):
        return SolutionBatch.of([solve(problem, method, **options) for problem in members], members)
