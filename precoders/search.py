"""The best-first branch-and-bound driver that every certified method runs under. It maximises.

    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    search.offer(local_plan)
    return search.run([whole_region], explore, bound=easy_bound)

The reported bound is the largest over everything that is open, was pruned within the tolerance, or was given up.
"""

import heapq
import itertools
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from math import inf, isnan, nan
from typing import Generic, TypeVar

from precoders.arguments import FloatArray
from precoders.plan import Plan
from precoders.problem import Problem
from precoders.solution import Progress, Solution, Status
from precoders.stopping import Deadline

Region = TypeVar("Region")
Box = FloatArray
"""[2, edges]: the lower and the upper ends."""

_FAILURES_IN_A_ROW = 8
_HISTORY_LENGTH = 2000
_OUT_OF_TIME = "reached the time limit"
_NOT_TIGHTER = "some regions could not be bounded more tightly"


@dataclass(frozen=True)
class Explored(Generic[Region]):
    """What one look at a region has shown.

    bound: no plan in the region is better. It is `-inf` if the region is proved empty, and None if the solve failed or
        was inaccurate: the region then keeps its parent's bound, and is given up after several failures in a row.
    children: regions that cover this one. Without any, the bound stays in the final result.
    nodes: the work done. A compiled search runs a slice of nodes, and returns its own state as the only child.
    rank: among equal bounds, children of a lower rank go first.
    keys: each child's own (bound, rank), from a method that bounds the children as soon as it makes them.
    """

    bound: float | None
    children: Sequence[Region] = ()
    nodes: int = 1
    rank: float = 0.0
    keys: Sequence[tuple[float, float]] = ()


class Search:
    """The incumbent, the limits and the history of one search. The clock starts here."""

    def __init__(
        self, problem: Problem, *, tol: float, time_limit: float | None = None, node_limit: int | None = None
    ) -> None:
        self.problem = problem
        self.tol = tol
        self.plan: Plan | None = None
        self.value = -inf
        self.nodes = 0
        self._node_limit = inf if node_limit is None else node_limit
        self.deadline = Deadline(time_limit)
        self._closed_bound = -inf
        self._history: list[Progress] = []

    @property
    def threshold(self) -> float:
        """A region whose bound is no higher needs no more work. It leaves room for rounding in `bound - value`."""
        return self.value + self.tol * (1 - 1e-6)

    @property
    def nodes_left(self) -> float:
        return self._node_limit - self.nodes

    def offer(self, plan: Plan | None, at_most: float = inf) -> bool:
        """Keep the plan if it is feasible and the best so far, and say so. Its value is recomputed here.

        at_most: the value to credit it with, for a paper's algorithm that knows only a lower estimate.
        """
        if plan is None:
            return False
        value = min(float(self.problem.value(plan)), at_most)
        if not value > self.value or self.problem.violation(plan):
            return False
        self.plan, self.value = plan, value
        return True

    def offer_with_polished(self, plan: Plan, polished: Plan | None) -> None:
        """Offer the local optimum near a plan. The plan itself may use the floors' slack, so it must gain clearly."""
        self.offer(polished)
        if self.problem.value(plan) > self.value + self.tol * 5e-4:
            self.offer(plan)

    def discard(self, bound: float) -> None:
        """Record that a part of the space, with no plan above `bound`, was cut away outside the driver's sight."""
        self._closed_bound = max(self._closed_bound, bound)

    def run(
        self, roots: Iterable[Region], explore: Callable[[Region], Explored[Region]], *, bound: float = inf
    ) -> Solution:
        """Search the regions, which together hold an optimal plan. `bound` is what is known beforehand."""
        order = itertools.count()
        queue = [(-bound, 0.0, next(order), 0, root) for root in roots]
        while True:
            open_bound = -queue[0][0] if queue else -inf
            overall = float(max(open_bound, self._closed_bound, self.value))
            self._record(overall)
            if open_bound <= self.threshold:
                return self._solution(overall, _OUT_OF_TIME if self.deadline.cut_short else _NOT_TIGHTER)
            if self.nodes_left <= 0 or self.deadline.reached():
                return self._solution(overall, "reached the node limit" if self.nodes_left <= 0 else _OUT_OF_TIME)
            *_, failures, region = heapq.heappop(queue)
            found = explore(region)
            self.nodes += found.nodes
            if found.bound is None or isnan(found.bound):
                own_bound, failures = open_bound, failures + 1
            else:
                own_bound, failures = min(found.bound, open_bound), 0
            if own_bound <= self.threshold or not found.children or failures >= _FAILURES_IN_A_ROW:
                self.discard(own_bound)
                continue
            keys = found.keys or [(own_bound, found.rank)] * len(found.children)
            for child, (child_bound, rank) in zip(found.children, keys, strict=True):
                heapq.heappush(queue, (-min(child_bound, own_bound), rank, next(order), failures, child))

    def stopped(self, bound: float) -> Solution:
        """The result when the time is up before the relaxation is even built. `bound` is what is known beforehand."""
        bound = float(max(bound, self.value))
        self._record(bound)
        return self._solution(bound, _OUT_OF_TIME)

    def _record(self, bound: float) -> None:
        if len(self._history) >= _HISTORY_LENGTH:
            del self._history[1::2]
        self._history.append(Progress(self.nodes, nan if self.plan is None else self.value, bound))

    def _solution(self, bound: float, reason: str) -> Solution:
        history = tuple(self._history)
        if bound == -inf:
            return Solution(None, Status.INFEASIBLE, None, self.nodes, history, "no plan meets the constraints")
        if bound - self.value <= self.tol:
            return Solution(self.plan, Status.OPTIMAL, bound, self.nodes, history)
        remaining = "no feasible plan was found" if self.plan is None else f"a gap of {bound - self.value:.3g} remains"
        return Solution(self.plan, Status.LIMIT, bound, self.nodes, history, f"{reason}; {remaining}")


def by_papers_rule(solution: Solution, rule: str) -> Solution:
    """A search that a paper's own rule ended has ended normally, although that rule may leave a gap."""
    if not solution.message.startswith(_NOT_TIGHTER):
        return solution
    status = Status.FAILED if solution.plan is None else Status.CONVERGED
    return replace(solution, status=status, message=solution.message.replace(_NOT_TIGHTER, rule))


def apart(box: Box, edge: int, below: float, above: float) -> list[Box]:
    """The parts of a box below one point of an edge and above another."""
    low, high = box.copy(), box.copy()
    low[1, edge], high[0, edge] = below, above
    return [low, high]
