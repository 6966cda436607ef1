"""The errors that bad input raises."""

from collections.abc import Iterable
from difflib import get_close_matches

# The field's other names for a thing, where the nearest spelling would point the wrong way.
_OTHER_NAMES = {
    **dict.fromkeys(("mmse", "lmmse", "mmse_zf", "regularized_zf", "regularised_zf", "rci", "slnr"), ("rzf",)),
    **dict.fromkeys(("zero_forcing", "zeroforcing", "zfbf"), ("zf", "block_diagonalization")),
    **dict.fromkeys(("mf", "mr", "mrc", "matched_filter", "conjugate"), ("mrt",)),
    "bd": ("block_diagonalization",),
}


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
    plain = word.lower().replace("-", "_").replace(" ", "_")
    meant = [choice for choice in (plain, *_OTHER_NAMES.get(plain, ())) if choice in choices and choice != word]
    if nearest := meant or get_close_matches(word, choices, n=1):
        return f'(did you mean "{nearest[0]}"?)'
    return f"(choose from {', '.join(choices)})" if choices else "(there are none)"
