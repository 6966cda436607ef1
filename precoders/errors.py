"""The errors that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches


class PrecoderError(ValueError):
    """The base of every error that names a fault in the caller's input."""


class InvalidProblem(PrecoderError):
    """An argument of a problem has the wrong shape, type or range."""


class InvalidPlan(PrecoderError):
    """A plan contradicts itself or does not fit its channel."""


class InvalidMethod(PrecoderError):
    """A method is unknown, does not apply to the problem, or got a bad option."""


def suggestion(word: str, known: Iterable[str]) -> str:
    """A hint in brackets: the nearest known word, or else all of them."""
    choices = sorted(known)
    if nearest := get_close_matches(word, choices, n=1):
        return f'(did you mean "{nearest[0]}"?)'
    return f"(choose from {', '.join(choices)})" if choices else "(there are none)"
