"""Fractional matrix programming (Soleymani, Jorswieck, Schober and Hanzo, 2025, Sections III to V).

Each step maximises a concave function that touches the objective at the current design and lies below it elsewhere.
In terms of a score `r` and a power `p` that are both one at the current design, a ratio has the bounds
`r / p >= 2 t - p` with `t^2 <= r` (Algorithm II) and `1 / r <= u` with `u r >= 1` (Algorithm I).
"""

from collections.abc import Iterator
from functools import partial
from typing import Literal

import numpy as np

from precoders.affine import Affine, affine
from precoders.arguments import FloatArray
from precoders.mimo.alternation import Settings, optimise
from precoders.mimo.model import Point
from precoders.mimo.problem import MimoDownlink, too_large
from precoders.mimo.subproblem import Subproblem
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Solution, Variant
from precoders.stopping import Deadline


@method(MimoDownlink, "fmp", refuses=too_large)
def fmp(
    problem: MimoDownlink,
    *,
    variant: Variant = "fast",
    tol: float = 1e-5,
    max_iterations: int = 500,
    starts: int = 12,
    seed: int = 0,
    accelerate: bool = True,
    product: Literal["geometric_mean", "linearised"] = "geometric_mean",
    previous: Plan | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Fractional matrix programming: monotone steps to a stationary point, for every objective and surface.

    variant: `paper` runs Algorithm I or II alone, from equal powers. It ignores `starts`, `accelerate` and `previous`.
    tol: stop when an iteration gains less than this fraction of the objective.
    max_iterations: the limit on updates of the precoders.
    starts, seed: the number of random starts beside the designed ones, and their seed.
    accelerate: whether quasi-Newton steps follow each iteration.
    product: the step for `geomean_ee`. `geometric_mean` is a true bound. `linearised` is the paper's (48) and (49), and
        a step that loses is shortened.
    previous: a plan to continue from, in place of the search for a start.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    """
    settings = Settings(tol, max_iterations, starts, seed, accelerate, Deadline(time_limit), variant, previous)
    return optimise(
        problem, partial(single_loop, linearised=True) if product == "linearised" else single_loop, settings
    )


def single_loop(step: Subproblem, linearised: bool = False) -> Iterator[Point]:
    """The one convex problem of a step."""
    yield step.outcome(step.program.maximise(surrogate(step, linearised)))


def surrogate(step: Subproblem, linearised: bool = False) -> Affine:
    """The concave objective to maximise. Its auxiliary variables and their constraints join the program."""
    form, program, weights = step.model.problem.form, step.program, step.weights
    terms, relative = _delays(step) if form.term == "delay" else _terms(step)
    sign = 1 if form.maximise else -1
    if form.combination == "worst":
        sizes = terms / weights if form.maximise else terms * weights
        worst = program.variable()
        program.nonnegative(sign * (relative - worst * ((sizes.min() if form.maximise else sizes.max()) / sizes)))
        return sign * worst
    if form.combination == "sum":
        return sign * (relative @ (weights * terms / (weights @ terms)))
    if linearised or not form.maximise:
        # A geometric mean lies below its tangent (Lemma 9), so the tangent is a bound only when minimising.
        return sign * (relative @ weights)
    logarithms = program.variable(len(terms))
    program.log_at_least(relative, logarithms)
    return logarithms @ weights


def _terms(step: Subproblem) -> tuple[FloatArray, Affine]:
    """The users' current terms, and bounds on the new ones over them."""
    if step.model.problem.form.consumption is None:
        return step.scores, step.relative
    share = step.model.goal.rate_share[step.users]
    plain, efficient = share * step.scores, (1 - share) * step.scores / step.consumed
    rates = step.relative
    if step.model.goal.pooled and efficient.any():  # One ratio, whose numerator is the sum rate.
        rates = (rates @ (step.weights * efficient / (step.weights @ efficient)))[None]
    roots = step.program.variable(*rates.shape)
    step.program.squares_at_most(roots[:, None], rates)
    terms = plain + efficient
    return terms, (plain * step.relative + efficient * (2 * roots - step.relative_power)) / terms


def _delays(step: Subproblem) -> tuple[FloatArray, Affine]:
    """The same for delays. The packet sizes are part of the weights."""
    relative = step.program.variable(len(step.users))
    step.program.squares_at_most(affine(np.ones((len(step.users), 1))), relative, step.relative)
    return 1 / step.scores, relative
