"""What a method returns."""

from dataclasses import dataclass
from enum import StrEnum
from math import nan
from typing import Literal, NamedTuple

from precoders.plan import Plan

Variant = Literal["fast", "paper"]
"""The option `variant` of a method with a source. "paper" runs the algorithm as printed, from the paper's start."""


class Status(StrEnum):
    """How a method ended. Each member equals its name in lower case, so `status == "optimal"` works.

    optimal: the certified bound is within the tolerance of the value.
    converged: a local or closed-form method ended normally.
    limit: it stopped early. It has the best plan so far, if any, and a valid bound, if the method gives one.
    infeasible: it is proved that no plan meets the constraints.
    failed: no plan was found, and nothing is proved.
    """

    OPTIMAL = "optimal"
    """The bound is within the tolerance of the value."""
    CONVERGED = "converged"
    """A local or closed-form method ended normally."""
    LIMIT = "limit"
    """Stopped early, with the best plan so far, if any, and a valid bound, if the method has one."""
    INFEASIBLE = "infeasible"
    """It is proved that no plan meets the constraints."""
    FAILED = "failed"
    """No plan was found, and nothing is proved."""


class Progress(NamedTuple):
    """One line of a method's history.

    iteration: the iterations or nodes so far.
    value: the objective at that time. It is NaN until there is a feasible plan.
    bound: the certified bound at that time, or None.
    """

    iteration: int
    value: float
    bound: float | None = None


@dataclass(frozen=True, eq=False)
class Solution:
    """A method's result. `solve` fills in `value`, `method`, `variant` and `seconds`.

    plan: the `Plan`, or None if there is none.
    status: how the method ended; see `Status`.
    bound: a certified bound on the optimum (upper when maximising, lower when minimising), or None.
    iterations: the iterations of a local method, or the nodes of a search.
    history: the value and the bound over the iterations, as `Progress` lines.
    message: why there is no plan, or why the method stopped early.
    value: the objective, recomputed from the plan. It is NaN without a plan.
    method: the name of the method that ran.
    seconds: the wall time of the method.
    variant: "fast" or "paper", whichever ran. It is None for a method without that option.
    """

    plan: Plan | None
    status: Status = Status.CONVERGED
    bound: float | None = None
    iterations: int = 0
    history: tuple[Progress, ...] = ()
    message: str = ""
    value: float = nan
    method: str = ""
    seconds: float = 0.0
    variant: Variant | None = None

    @property
    def plans(self) -> tuple[Plan, ...]:
        """One plan for each subband; `plan` is the first. Empty without a plan."""
        return () if self.plan is None else self.plan.subbands

    @property
    def gap(self) -> float | None:
        """`abs(bound - value)`: how far the optimum can be from the value. It is None without a bound."""
        return None if self.bound is None else abs(self.bound - self.value)
