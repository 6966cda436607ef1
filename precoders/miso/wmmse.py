"""Weighted minimum mean squared error precoding. `ascent` holds the iteration, and `local` the choice of starts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any, Literal

import numpy as np

from precoders.answers import verified
from precoders.arguments import FloatArray
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.miso import convex
from precoders.miso.floors import meeting_floors, unreachable_floors
from precoders.miso.local import Found, Settings, polish, search
from precoders.miso.problem import ERROR_SAMPLES, MisoDownlink
from precoders.miso.stack import MisoStack
from precoders.plan_batch import PlanBatch
from precoders.registry import method
from precoders.solution import Progress, Solution, Variant
from precoders.stopping import Deadline, with_plan


@method(MisoDownlink, "wmmse", batch=True)
def wmmse(
    problems: ProblemBatch,
    *,
    previous: PlanBatch | None = None,
    variant: Variant = "fast",
    init: Literal["search", "svd_mrt"] = "search",
    starts: int = 2,
    seed: int = 0,
    samples: int = ERROR_SAMPLES,
    tol: float = 1e-8,
    max_iterations: int = 1000,
    time_limit: float | None = None,
    accelerate: bool = True,
) -> SolutionBatch | list[Solution]:
    """Accelerated WMMSE from several starts: a local optimum, and for RSMA never below SDMA or two-user NOMA.

    previous: plans from which to start, beside a few designed starts. RSMA then loses its guarantee.
    variant: `paper` is WMMSE as printed: one convex problem per iteration, from the single start `svd_mrt`. It ignores
        `previous`, `init`, `starts` and `accelerate`.
    init: `search` tries the designed starts and the random ones. `svd_mrt` has one start: the leading singular vector
        for the common stream, and MRT for the others.
    starts: the number of random starts.
    seed: for the random starts and the channel errors.
    samples: the number of channel errors to average over. With the default `samples` and `seed`, they are the problem's
        own sample.
    tol: stop when an iteration gains less than this fraction of the objective.
    max_iterations: the limit for each start and each stage of smoothing.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    accelerate: whether to take quasi-Newton steps. False gives plain WMMSE updates.
    """
    deadline, stack = Deadline(time_limit), MisoStack(problems)
    if variant == "paper":
        bound = convex.mse_bound(stack.problem, samples, seed)
        return convex.from_svd_mrt(stack, convex.Iteration(bound, tol, max_iterations, deadline, helped=False))
    ruled_out = unreachable_floors(stack)
    settings = Settings(init, int(starts), int(seed), int(samples), float(tol), int(max_iterations), accelerate)
    found = search(stack, np.delete(np.arange(len(stack)), list(ruled_out)), settings, previous, deadline)
    solutions = stack.solutions(found.rows, found.orders[:, None])
    solutions = replace(solutions, iterations=found.iterations, histories=_Histories(found.history))
    unusual = np.flatnonzero(~solutions.plans.planned | ~found.converged | deadline.cut_short).tolist()
    ends = {member: ruled_out.get(member) or _unusual_end(stack, member, found, deadline) for member in unusual}
    return solutions.replacing(ends, problems)


def _unusual_end(stack: MisoStack, member: int, found: Found, deadline: Deadline) -> Solution:
    """For a member that was stopped early or has missed a floor."""
    problem, plan = stack.problems.member(member), stack.plan(member, found.rows[member], found.orders[member])
    assert isinstance(problem, MisoDownlink)
    if not stack.exact and problem.violation(plan):
        plan = polish(problem, plan, deadline) or plan  # The floors are judged on the problem's own sample.
    history = _Histories(found.history)[member]
    solution = with_plan(plan, history, bool(found.converged[member]), deadline, int(found.iterations[member]))
    return verified(problem, meeting_floors(problem, solution, deadline))


class _Histories(Sequence[tuple[Progress, ...]]):
    """`Found.history`, which becomes Python objects only when it is read."""

    def __init__(self, table: FloatArray) -> None:
        self.table = table

    def __len__(self) -> int:
        return len(self.table)

    def __getitem__(self, member: Any) -> Any:
        return tuple(
            Progress(int(iteration), value) for iteration, value in self.table[member].tolist() if iteration >= 0
        )
