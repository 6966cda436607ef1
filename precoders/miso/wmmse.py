"""Weighted minimum mean squared error precoding. `ascent` holds the iteration, and `local` the race between starts."""

from dataclasses import replace
from typing import Literal

import numpy as np

from precoders.arguments import count
from precoders.miso.beams import powers, whitened
from precoders.miso.local import Search
from precoders.miso.problem import ERROR_SAMPLES, MisoDownlink
from precoders.plan import Plan
from precoders.problem import RATE_SLACK
from precoders.registry import method
from precoders.solution import Progress, Solution, Status


@method(MisoDownlink, "wmmse")
def wmmse(
    problem: MisoDownlink,
    *,
    init: Literal["search", "svd_mrt"] = "search",
    starts: int = 2,
    seed: int = 0,
    samples: int = ERROR_SAMPLES,
    tol: float = 1e-8,
    max_iterations: int = 1000,
    accelerate: bool = True,
) -> Solution:
    """Accelerated WMMSE from several starts: a local optimum, and for RSMA never below SDMA or two-user NOMA.

    init: `search` tries the designed starts and `starts` random ones; `svd_mrt` only the usual single start.
    samples, seed: the draws of the channel error to average over. The defaults give the problem's own sample.
    tol: the relative gain below which an iteration counts as converged.
    max_iterations: for each start and stage of smoothing.
    """
    samples = count("samples", samples)
    if reason := unreachable_floor(problem):
        return Solution(None, Status.INFEASIBLE, message=reason)
    search = Search(problem, samples, seed, float(tol), int(max_iterations), accelerate)
    best = search.from_all_starts(starts) if init == "search" else search.from_svd_mrt()
    plan = search.plan(best)
    if problem.rate_floor.any() and problem.error_variance.any() and problem.violation(plan):
        # The floors are judged on the problem's own sample.
        own = Search(problem.pinned_to(plan))
        plan = own.plan(own.from_plan(plan))
    return conclude(problem, plan, best.converged, search.iterations, search.history)


def conclude(problem: MisoDownlink, plan: Plan, converged: bool, iterations: int, history: list[Progress]) -> Solution:
    """The Solution of a local method that ended at a plan."""
    solution = Solution(plan, iterations=iterations, history=tuple(history))
    if problem.rate_floor.any() and (violation := problem.violation(plan)):
        return replace(solution, plan=None, status=Status.FAILED, message=f"no start reached the floors: {violation}")
    return solution if converged else replace(solution, status=Status.LIMIT, message="stopped at max_iterations")


def unreachable_floor(problem: MisoDownlink) -> str | None:
    """A proof that a floor is too high even if its user were served alone, or None."""
    if not problem.rate_floor.any():
        return None
    snr = powers(whitened(problem, problem.sampled_channels()))
    # With a gap, two streams that share the power can carry more than one, but never more than Shannon's rate.
    streams = 2 if problem.access == "rsma" else 1
    alone = np.minimum(streams * problem.rate_model(snr[..., None]), np.log2(1 + snr)).mean(axis=0)
    user = int(np.argmax(problem.rate_floor - alone))
    if problem.rate_floor[user] <= alone[user] + RATE_SLACK:
        return None
    return f"user {user} can get at most {alone[user]:.6g} bit, below its floor of {problem.rate_floor[user]:.6g}"
