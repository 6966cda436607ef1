"""Checks of a method's options, by their shared names and their annotations."""

import inspect
from collections.abc import Callable, Hashable
from numbers import Integral, Real
from types import NoneType, UnionType
from typing import Any, Literal, Union, get_args, get_origin

from precoders import arguments
from precoders.errors import InvalidProblem
from precoders.plan import Plan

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


def check_option(option: inspect.Parameter, value: Any) -> None:
    """Raise InvalidProblem unless the value suits the option."""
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
