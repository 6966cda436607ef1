"""The shared quasi-Newton ascent on the exact objective, in precoders and surface at once.

It chooses starts and speeds up the iteration. The surrogates are far more curved than the objective at high SINR, and
alternation cannot move the surface without undoing the precoders' nulls, so the plain steps become very short.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

import numpy as np
from numba.extending import register_jitable

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort, climber
from precoders.compiled import kernel
from precoders.lanes import add
from precoders.mimo.gradient import Evaluation, Links, evaluate
from precoders.mimo.matrices import invert_plus_identity, scale
from precoders.mimo.merit import BY_REACH, Goal, Penalty
from precoders.multipliers import tighten
from precoders.stopping import Deadline

_MEMORY = 12
_PATIENCE = 3
_ROUNDS = 16
"""The most updates of the multipliers."""
_FIRST_STIFFNESS = 5.0
_AMPLE_REACH = 0.05
"""The search for a feasible start stops at this logarithm of the least reach."""
_UNWATCHED_WORK = 2e7
"""The multiplications, a few hundredths of a second, that an ascent may take without a look at the clock."""
_inlined = register_jitable(error_model="numpy", no_cfunc_wrapper=True)


class _Landscape(NamedTuple):
    """latest: holds the last evaluation. best, best_merit: the best feasible variables so far, and their merit [1]."""

    links: Links
    goal: Goal
    penalty: Penalty
    latest: list[Evaluation]
    best: ComplexArray
    best_merit: FloatArray


@_inlined
def _height(landscape: _Landscape, variables: ComplexArray) -> float:
    here = landscape.latest[0] = evaluate(landscape.links, landscape.goal, landscape.penalty, variables)
    if here.exact > landscape.best_merit[0]:
        landscape.best_merit[0] = here.exact
        add(variables, 0.0, variables, landscape.best)
    return np.inf if landscape.goal.utility == BY_REACH and here.exact > _AMPLE_REACH else here.smooth


@_inlined
def _slope(landscape: _Landscape, variables: ComplexArray, gradient: ComplexArray) -> None:
    add(landscape.latest[0].gradient, 0.0, variables, gradient)


@_inlined
def _curve(landscape: _Landscape, step: int) -> None:
    _invert(landscape.latest[0].blocks, landscape.latest[0].sizes)


@_inlined
def _divide(landscape: _Landscape, vector: ComplexArray) -> None:
    _precondition(landscape.latest[0].blocks, landscape.latest[0].diagonal, vector)


@kernel
def _invert(blocks: ComplexArray, sizes: FloatArray) -> None:
    for user in range(len(blocks)):
        invert_plus_identity(blocks[user])
        scale(blocks[user], sizes[user])


@kernel
def _precondition(blocks: ComplexArray, diagonal: FloatArray, vector: ComplexArray) -> None:
    users, antennas, _ = blocks.shape
    size = len(vector) - len(diagonal)
    columns = size // antennas
    given = vector.copy()
    for column in range(columns):
        user = column * users // columns
        for row in range(antennas):
            total = 0j
            for inner in range(antennas):
                total += blocks[user, row, inner] * given[inner * columns + column]
            vector[row * columns + column] = total
    for index in range(len(diagonal)):
        vector[size + index] *= diagonal[index]


def _with_multipliers(climb: Callable[[_Landscape, ComplexArray, Effort], object]) -> Callable[..., None]:
    """Climbs and updates of the multipliers in turn. `best`, `best_merit` and `multipliers` are updated in place."""

    def rounds(
        links: Links,
        goal: Goal,
        best: ComplexArray,
        best_merit: FloatArray,
        multipliers: FloatArray,
        steps: int,
        tol: float,
    ) -> None:
        variables, margin = best.copy(), min(10 * tol, 3e-3)
        stiffness, residual = _FIRST_STIFFNESS, np.inf
        latest = [evaluate(links, goal, Penalty(multipliers, stiffness, margin), variables)]
        best_merit[0] = latest[0].exact
        effort = Effort(tol / 8, steps, _MEMORY, _PATIENCE, True, np.inf, -np.inf, np.inf)
        for _ in range(_ROUNDS):
            climb(
                _Landscape(links, goal, Penalty(multipliers, stiffness, margin), latest, best, best_merit),
                variables,
                effort,
            )
            if not np.isfinite(latest[0].smooth) or (goal.utility == BY_REACH and best_merit[0] > _AMPLE_REACH):
                break
            stiffness, residual = tighten(multipliers, latest[0].multipliers, stiffness, residual)
            if residual < margin:
                break

    return _inlined(rounds)


_rounds = _with_multipliers(climber(_height, _slope, _curve, _divide))


@kernel
def _compiled_rounds(
    links: Links, goal: Goal, best: ComplexArray, merit: FloatArray, multipliers: FloatArray, steps: int, tol: float
) -> None:
    _rounds(links, goal, best, merit, multipliers, steps, tol)


class _OutOfTime(Exception):
    pass


def ascend(
    links: Links,
    goal: Goal,
    variables: ComplexArray,
    multipliers: FloatArray,
    *,
    steps: int,
    tol: float,
    deadline: Deadline,
) -> tuple[ComplexArray, float, FloatArray]:
    """The best variables seen, their exact merit and the last multipliers, after at most `steps` steps a round.

    A long ascent is driven from Python, so that the deadline and Ctrl-C can end it. Its steps are the same.
    """
    best, merit, multipliers = variables.copy(), np.empty(1), multipliers.copy()
    users, receive, antennas = links.direct.shape
    work = users * antennas * (antennas * (antennas + 3 * receive) + 3 * receive * len(links.to_surface))
    if work * steps * (4 if goal.floors.any() or np.isinf(goal.exponent) else 1) <= _UNWATCHED_WORK:
        _compiled_rounds(links, goal, best, merit, multipliers, steps, tol)
        return best, float(merit[0]), multipliers

    def watched(landscape: _Landscape, trial: ComplexArray) -> float:
        if deadline.reached():
            raise _OutOfTime
        return _height(landscape, trial)

    with suppress(_OutOfTime), np.errstate(all="ignore"):
        _with_multipliers(climber(watched, _slope, _curve, _divide))(links, goal, best, merit, multipliers, steps, tol)
    return best, float(merit[0]), multipliers
