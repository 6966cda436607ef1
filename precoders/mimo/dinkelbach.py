"""Dinkelbach's algorithm inside minorisation: the two-loop baseline of Soleymani et al. (2025, Algorithm III).

The outer loop bounds the rates. The inner loop maximises `rate - price * power`, summed over the users or for the worst
of them, and sets the price to the efficiency that the bounds then give, until the price stops rising.
"""

from collections.abc import Iterator
from functools import partial

from precoders.mimo.alternation import Settings, optimise
from precoders.mimo.model import Point
from precoders.mimo.problem import MimoDownlink, too_large
from precoders.mimo.subproblem import Subproblem
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Solution, Variant
from precoders.stopping import Deadline

_MOST_INNER_ITERATIONS = 30


def _refuses(problem: MimoDownlink) -> str | None:
    if problem.objective not in ("global_ee", "min_ee"):
        return f'solves one ratio ("global_ee") or the least of several ("min_ee"), not "{problem.objective}"'
    return too_large(problem)


@method(MimoDownlink, "dinkelbach", refuses=_refuses)
def dinkelbach(
    problem: MimoDownlink,
    *,
    variant: Variant = "fast",
    tol: float = 1e-5,
    max_iterations: int = 2000,
    starts: int = 12,
    seed: int = 0,
    accelerate: bool = False,
    previous: Plan | None = None,
    time_limit: float | None = None,
) -> Solution:
    """Dinkelbach's two loops: monotone steps to a stationary point of the global or least energy efficiency.

    variant: `paper` runs the two loops alone, from equal powers. It ignores `starts`, `accelerate` and `previous`.
    tol: stop when an iteration gains less than this fraction of the objective.
    max_iterations: the limit on updates of the precoders. Each inner step counts, as in the paper.
    starts, seed: the number of random starts beside the designed ones, and their seed.
    accelerate: whether quasi-Newton steps follow each iteration.
    previous: a plan to continue from, in place of the search for a start.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    """
    settings = Settings(tol, max_iterations, starts, seed, accelerate, Deadline(time_limit), variant, previous)
    return optimise(problem, partial(_inner_loop, tol=tol), settings)


def _inner_loop(step: Subproblem, tol: float) -> Iterator[Point]:
    program = step.program
    if step.model.goal.pooled:
        rates = (step.relative @ (step.weights * step.scores / (step.weights @ step.scores)))[None]
        powers = step.relative_power[:1]
    else:
        consumed = step.weights * step.consumed
        efficiency = (step.scores / consumed).min()
        rates = step.relative * (step.scores / (efficiency * consumed.mean()))
        powers = step.relative_power * (consumed / consumed.mean())
    least = program.variable()
    price, handle = 1.0, None  # The price is relative to the current efficiency.
    for _ in range(_MOST_INNER_ITERATIONS):
        handle = program.nonnegative(rates - price * powers - least, replace=handle)
        result = program.maximise(least)
        yield step.outcome(result)
        if result.point is None:
            return
        last, price = price, float((result[rates] / result[powers]).min())
        if price < last * (1 + tol):
            return
