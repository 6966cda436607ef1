"""The clock behind `time_limit`, and the Solution with which a local method ends."""

import time
from collections.abc import Iterable, Iterator, Sequence
from math import inf
from typing import TypeVar

from numba.core import event

from precoders.plan import Plan
from precoders.solution import Progress, Solution, Status

Item = TypeVar("Item")

_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)


def _now() -> float:
    """Seconds without Numba's compilation, so that the first solve after installing is as good as later ones."""
    return time.perf_counter() - (_compiling.duration if _compiling.done else 0.0)


class Deadline:
    """A time limit in seconds from now, or None for none. `cut_short` says whether it has stopped any work."""

    def __init__(self, time_limit: float | None = None) -> None:
        self._end = _now() + (inf if time_limit is None else time_limit)
        self.limited = time_limit is not None
        self.cut_short = False

    def reached(self) -> bool:
        """Ask only when there is work left to skip."""
        self.cut_short = self.cut_short or (self.limited and _now() >= self._end)
        return self.cut_short

    def within(self, items: Iterable[Item]) -> Iterator[Item]:
        """The first item in any case, and the others while there is time."""
        for index, item in enumerate(items):
            if index and self.reached():
                return
            yield item


def with_plan(
    plan: Plan, history: Sequence[Progress], converged: bool, deadline: Deadline, iterations: int | None = None
) -> Solution:
    """`converged`, or `limit` with its cause. By default the iterations are those of the history's last line."""
    iterations = history[-1].iteration if iterations is None else iterations
    if converged and not deadline.cut_short:
        return Solution(plan, Status.CONVERGED, None, iterations, tuple(history))
    cause = "reached the time limit" if deadline.cut_short else f"did not converge in {iterations} iterations"
    return Solution(plan, Status.LIMIT, None, iterations, tuple(history), cause)


def without_plan(reason: str, deadline: Deadline) -> Solution:
    """`failed`, or `limit` if more time might have helped."""
    if deadline.cut_short:
        return Solution(None, Status.LIMIT, message=f"reached the time limit; {reason}")
    return Solution(None, Status.FAILED, message=reason)
