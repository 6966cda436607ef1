"""Weighted minimum mean squared error precoding. `ascent` holds the iteration, and `local` the race between starts."""

from typing import Literal

from precoders.miso.floors import meeting_floors, unreachable_floor
from precoders.miso.local import LocalSearch
from precoders.miso.problem import ERROR_SAMPLES, MisoDownlink
from precoders.registry import method
from precoders.solution import Solution
from precoders.stopping import Deadline, with_plan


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
    time_limit: float | None = None,
    accelerate: bool = True,
) -> Solution:
    """Accelerated WMMSE from several starts: a local optimum, and for RSMA never below SDMA or two-user NOMA.

    init: `search` tries the designed starts and `starts` random ones; `svd_mrt` only the usual single start.
    samples, seed: the draws of the channel error to average over. The defaults give the problem's own sample.
    tol: the relative gain below which an iteration counts as converged.
    max_iterations: for each start and stage of smoothing.
    """
    if impossible := unreachable_floor(problem):
        return impossible
    deadline = Deadline(time_limit)
    search = LocalSearch(problem, samples, seed, float(tol), int(max_iterations), accelerate, deadline)
    best = search.from_all_starts(starts) if init == "search" else search.from_svd_mrt()
    plan = search.plan(best)
    if problem.rate_floor.any() and problem.error_variance.any() and problem.violation(plan):
        # The floors are judged on the problem's own sample.
        own = LocalSearch(problem.pinned_to(plan))
        plan = own.plan(own.from_plan(plan))
    solution = with_plan(plan, search.history, best.converged, deadline, search.iterations)
    return meeting_floors(problem, solution, deadline)
