"""Exhaustive search on a grid of powers: the baseline of Liu, Zhang and Chua, section V-A."""

from collections.abc import Iterator
from math import prod

import numpy as np

from precoders.arguments import FloatArray, count
from precoders.errors import InvalidMethod, InvalidProblem
from precoders.interference.problem import InterferenceChannel, Links
from precoders.rates import SHANNON, gain_matrix
from precoders.registry import method
from precoders.solution import Progress, Solution, Variant
from precoders.stopping import Deadline, with_plan, without_plan

_MOST_POINTS = 10**10
_SLICE_WORK = 400_000
"""Points times entries of the channel between two looks at the clock."""


def _refuses(problem: InterferenceChannel) -> str | None:
    if problem.antennas > 1:
        return f'searches powers only, so it needs one transmit antenna, not {problem.antennas}; use "global"'
    return None


@method(InterferenceChannel, refuses=_refuses)
def exhaustive(
    problem: InterferenceChannel, *, levels: int = 31, time_limit: float | None = None, variant: Variant = "fast"
) -> Solution:
    """The best point of a grid of powers, for a few SISO or SIMO links. It proves nothing between the points.

    levels: the number of evenly spaced powers per transmitter, from zero to its limit.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    variant: `paper` tries the whole grid. `fast` tries only the points with a link at full power, because an optimum
        has such a link.
    """
    deadline, links = Deadline(time_limit), Links(problem)
    try:
        levels = count("levels", levels, at_least=2)
    except InvalidProblem as error:
        raise InvalidMethod(f'method "exhaustive": {error}') from None
    if levels**links.users - (variant == "fast") * (levels - 1) ** links.users > _MOST_POINTS:
        raise InvalidMethod(
            f'method "exhaustive": {levels} levels for {links.users} links are more than {_MOST_POINTS:.0e} points; '
            'lower levels, or use "global"'
        )
    best, value, tried, history = None, -np.inf, 0, []
    for powers in deadline.within(_grid(links, levels, whole=variant == "paper")):
        rates = _rates(links, powers)
        values = np.where((rates >= links.lenient_floors).all(axis=1), rates @ links.weights, -np.inf)
        tried += len(powers)
        if values.max() > value:
            best, value = powers[values.argmax()], float(values.max())
            history.append(Progress(tried, value))
    if best is None:
        return without_plan("no point of the grid meets the rate floors", deadline)
    return with_plan(links.plan(np.sqrt(best)[:, None] * links.matched), history, True, deadline, tried)


def _grid(links: Links, levels: int, *, whole: bool) -> Iterator[FloatArray]:
    """Slices [points, users] of the grid, from full power down. Its faces go by the first link at full power."""
    users, length = links.users, 1 + _SLICE_WORK // (links.h.size * links.rx)
    faces = [[levels - 1] * first + [1] + [levels] * (users - 1 - first) for first in range(users)]
    for first, shape in enumerate([[levels] * users] if whole else faces):
        for start in range(0, prod(shape), length):
            steps = np.stack(np.unravel_index(np.arange(start, min(start + length, prod(shape))), shape), axis=1)
            yield 1 - (steps + (np.arange(users) < first)) / (levels - 1)


def _rates(links: Links, powers: FloatArray) -> FloatArray:
    """[points, users] -> [points, users], in bit."""
    arrivals = links.h[..., 0].swapaxes(1, 2) * np.sqrt(powers)[:, None, None, :]
    signals = links.direct * np.sqrt(powers)[:, :, None, None]
    return SHANNON(gain_matrix(signals, arrivals * links.others[:, None, :])[..., 0].real)
