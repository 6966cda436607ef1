"""A solver function as a Method: its options, how it is called, and how it is loaded from a path."""

import inspect
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from functools import cache
from importlib import import_module
from operator import attrgetter
from typing import Any, TypeVar

from precoders import answers
from precoders.batch import Context, ProblemBatch
from precoders.errors import InvalidMethod, InvalidProblem, suggestion
from precoders.options import check_option
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.problem import Problem
from precoders.solution import Variant

Solver = Callable[..., Any]
SolverT = TypeVar("SolverT", bound=Solver)


@dataclass(frozen=True)
class Method:
    """A registered method.

    name: its name for `solve` and for scenarios.
    function: the solver `(problem, **options)`. Its docstring explains the options.
    refuses: a function of the problem. It returns the reason why the method cannot solve it, or None if it can.
    """

    name: str
    function: Solver
    refuses: Callable[[Any], str | None] | None = None

    @property
    def summary(self) -> str:
        """The first line of the function's docstring."""
        return (inspect.getdoc(self.function) or "").partition("\n")[0]

    @property
    def options(self) -> Mapping[str, inspect.Parameter]:
        """The options that a caller or a scenario may set, by name."""
        parameters = list(_signature(self.function).parameters.items())[1:]
        return {name: option for name, option in parameters if name != "previous"}

    @property
    def batch(self) -> bool:
        """Whether the function takes a ProblemBatch in place of one problem."""
        return getattr(self.function, "takes_batch", False) is True

    @property
    def built_in(self) -> bool:
        """Whether it is part of this package. Only then is its bound a certificate."""
        # `functools.wraps` would copy `__module__` to a user's wrapper.
        return str(getattr(self.function, "__globals__", {}).get("__name__")).startswith("precoders.")

    def variant(self, options: Mapping[str, Any]) -> Variant | None:
        """The variant that these options select, or None if the method has no `variant: Variant` option."""
        option = self.options.get("variant")
        return options.get("variant", option.default) if option and option.annotation == Variant else None

    def check(self, problem: Problem, options: Mapping[str, Any]) -> None:
        """Raise unless this method can run on the problem with these options."""
        if self.refuses and (reason := self.refuses(problem)):
            raise InvalidMethod(f'method "{self.name}" {reason}')
        known = self.options
        takes_any = any(option.kind is option.VAR_KEYWORD for option in known.values())
        for name, value in options.items():
            if name in known:
                try:
                    check_option(known[name], value)
                except InvalidProblem as error:
                    raise InvalidMethod(f'method "{self.name}": {error}') from None
            elif not takes_any:
                raise InvalidMethod(f'method "{self.name}" has no option "{name}" {suggestion(name, known)}')
        try:
            _signature(self.function).bind(problem, **(self._supplied(context=None, previous=None) | dict(options)))
        except TypeError as error:
            raise InvalidMethod(f'method "{self.name}" cannot be called as (problem, **options): {error}') from None

    def call(self, problem: Problem, options: Mapping[str, Any], previous: Plan | None, context: Context) -> Any:
        """The function's unchecked answer for one problem, with its options, previous plan and context."""
        if self.batch:
            plans = None if previous is None else PlanBatch.of(previous.subbands)
            return answers.each(self.call_batch(ProblemBatch.of(problem, context), options, plans), 1)[0]
        return self.function(problem, **(self._supplied(previous=previous, context=context) | dict(options)))

    def call_batch(self, problems: ProblemBatch, options: Mapping[str, Any], previous: PlanBatch | None) -> Any:
        """The function's unchecked answer for a batch of problems, with their options and previous plans."""
        supplied = self._supplied(previous=previous)
        if self.takes("context"):
            supplied["context"] = [problems.context_of(member) for member in range(len(problems))]
        return self.function(problems, **(supplied | dict(options)))

    def _supplied(self, **offered: Any) -> dict[str, Any]:
        """Those of the offered arguments for which the function has a parameter."""
        return {name: each for name, each in offered.items() if self.takes(name)}

    def takes(self, name: str) -> bool:
        """Whether the function has a parameter with this name."""
        return name in _signature(self.function).parameters


_cached_signature = cache(inspect.signature)


def _signature(function: Solver) -> inspect.Signature:
    """A callable object, such as a dataclass that holds a model, may have no hash, and a cache would keep it alive."""
    return _cached_signature(function) if inspect.isfunction(function) else inspect.signature(function)


def takes_batch(function: SolverT) -> SolverT:
    """Mark a function as a method that takes a whole ProblemBatch, and return it. Use it as a decorator.

    function: is called as `(problems, **options)`. It returns bare precoders stacked along a first axis, a PlanBatch,
        or a list with one answer per member. If it has a parameter `previous`, it gets a PlanBatch or None. If it has a
        parameter `context`, it gets a list with one `Context` per member.
    """
    function.takes_batch = True  # type: ignore[attr-defined]
    return function


def import_function(path: str, kind: str = "method") -> Solver:
    """What a `"module:object"` path names. kind: what messages call it."""
    module, _, attribute = path.partition(":")
    try:
        function = attrgetter(attribute)(import_module(module.removesuffix(".py")))
        if callable(function):
            _signature(function)
    except (Exception, SystemExit) as error:  # A user's module can fail in any way while it loads.
        raise InvalidMethod(f'{kind} "{path}" cannot be loaded: {type(error).__name__}: {error}') from error
    if not callable(function):
        raise InvalidMethod(f'{kind} "{path}" is not a function')
    return function
