"""Successive convex approximation, the local baseline for energy efficiency in Matthiesen et al. (2022)."""

from typing import Literal, cast

import numpy as np

from precoders.batch import ProblemBatch
from precoders.miso import convex
from precoders.miso.floors import unreachable_floors
from precoders.miso.local import Settings, search
from precoders.miso.problem import MisoDownlink
from precoders.miso.stack import MisoStack
from precoders.plan_batch import PlanBatch
from precoders.registry import method
from precoders.solution import Solution, Variant
from precoders.stopping import Deadline


def _refuses(problem: MisoDownlink) -> str | None:
    return 'cannot average over channel errors; use "wmmse"' if problem.error_variance.any() else None


@method(MisoDownlink, "sca", refuses=_refuses, batch=True)
def sca(
    problems: ProblemBatch,
    *,
    previous: PlanBatch | None = None,
    variant: Variant = "fast",
    init: Literal["search", "svd_mrt"] = "search",
    starts: int = 2,
    seed: int = 0,
    tol: float = 1e-6,
    max_iterations: int = 300,
    time_limit: float | None = None,
) -> list[Solution]:
    """Successive convex approximation with a conic solver: a local optimum.

    previous: plans from which the search starts, as in `wmmse`.
    variant: `paper` runs only the convex steps, from the paper's single start in each decoding order. It ignores
        `previous`, `init` and `starts`.
    init: `search` starts from the best point of the search of `wmmse`. `svd_mrt` starts from the leading singular
        vector for the common stream and MRT for the others, in each decoding order.
    starts, seed: the number of random starts in that search, and their seed.
    tol: stop when an iteration gains less than this fraction of the objective.
    max_iterations: the largest number of conic programs per start.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    """
    stack = MisoStack(problems)
    iteration = convex.Iteration(convex.tangent_bound, tol, max_iterations, Deadline(time_limit), variant == "fast")
    if variant == "paper" or init == "svd_mrt":
        return convex.from_svd_mrt(stack, iteration)
    ruled_out, everyone = unreachable_floors(stack), np.arange(len(stack))
    settings = Settings(starts=int(starts), seed=int(seed))
    found = search(stack, np.delete(everyone, list(ruled_out)), settings, previous, iteration.deadline)
    return [
        ruled_out.get(member) or iteration.best(cast(MisoDownlink, problems.member(member)), rows[None], order[None])
        for member, (rows, order) in enumerate(zip(found.rows, found.orders, strict=True))
    ]
