"""Many problems that differ only in their channels, and their solutions, as a few arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from itertools import accumulate
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.plan_batch import Index, PlanBatch, joined
from precoders.problem import Problem
from precoders.solution import Progress, Solution, Status


@dataclass(frozen=True, eq=False)
class ProblemBatch:
    """Problems of one family, its members.

    channels: [member, receiver, transmitter, rx, tx], each as the family's `from_channel` takes it.
    arguments: the keyword arguments that all members share.
    varying: those that differ, such as `weights`, `error_variance` or `ris`, each with an entry for every member.
    """

    family: type[Problem]
    channels: ComplexArray
    arguments: Mapping[str, Any] = field(default_factory=dict)
    varying: Mapping[str, Sequence[Any] | np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.channels)

    def member(self, index: int) -> Problem:
        """One member as a Problem."""
        own = {name: values[index] for name, values in self.varying.items()}
        return self.family.from_channel(self.channels[index], **{**self.arguments, **own})

    @cached_property
    def first(self) -> Problem:
        """The first member, which holds the shared arguments in their checked form."""
        return self.member(0)

    def take(self, members: Index) -> Self:
        """Some of the members, in that order."""
        chosen = np.arange(len(self))[members]
        varying = {
            name: values[chosen] if isinstance(values, np.ndarray) else [values[index] for index in chosen]
            for name, values in self.varying.items()
        }
        return replace(self, channels=self.channels[chosen], varying=varying)


@dataclass(frozen=True, eq=False)
class SolutionBatch:
    """A `Solution` for each member, with what its plan promises.

    status, message, value, iterations, seconds: [member]. bound: [member], NaN without one.
    stream_rates: [member, stream], in bit per channel use.
    promises: what `Problem.promises` gives, each [member, ...], and zero for a member without a plan.
    histories: each member's, or None where they were not kept.
    """

    plans: PlanBatch
    status: NDArray[np.str_]
    message: NDArray[np.str_]
    value: FloatArray
    bound: FloatArray
    iterations: NDArray[np.int64]
    seconds: FloatArray
    stream_rates: FloatArray
    promises: Mapping[str, np.ndarray] = field(default_factory=dict)
    histories: Sequence[tuple[Progress, ...]] | None = None

    @classmethod
    def of(cls, solutions: Sequence[Solution], problems: Sequence[Problem] | None = None) -> Self:
        """From single solutions. Their problems give the promises, which are otherwise left at zero.

        A problem of several subbands gives a member for each. They repeat its figures and divide its seconds.
        """
        widths = [problem.subbands for problem in problems] if problems else [len(s.plans) or 1 for s in solutions]
        every = [plan for s, width in zip(solutions, widths, strict=True) for plan in s.plans or [None] * width]
        plans = PlanBatch.of(every)
        stream_rates = np.zeros(plans.layers.shape)
        promised: list[Mapping[str, np.ndarray]] = [{}] * len(every)
        for solution, problem, first in zip(solutions, problems or (), accumulate(widths, initial=0), strict=False):
            rates = problem.stream_rates(solution.plan) if solution.plan else ()
            for member, plan in enumerate(solution.plans, first):
                stream_rates[member, : len(plan.streams)] = rates
                promised[member] = {name: np.asarray(value)[None] for name, value in problem.promises(plan).items()}
        if len(every) > len(solutions):
            shared = zip(solutions, widths, strict=True)
            solutions = [replace(s, seconds=s.seconds / width) for s, width in shared for _ in range(width)]
        return cls(
            plans=plans,
            status=np.array([Status(solution.status).value for solution in solutions], str),
            message=np.array([str(solution.message) for solution in solutions], str),
            value=np.array([solution.value for solution in solutions], float),
            bound=np.array([np.nan if solution.bound is None else solution.bound for solution in solutions], float),
            iterations=np.array([solution.iterations for solution in solutions], np.int64),
            seconds=np.array([solution.seconds for solution in solutions], float),
            stream_rates=stream_rates,
            promises=_joined_promises(promised, [1] * len(solutions)),
            histories=[tuple(solution.history) for solution in solutions],
        )

    def __len__(self) -> int:
        return len(self.status)

    @property
    def user_rates(self) -> FloatArray:
        """[member, user], in bit per channel use."""
        return (self.stream_rates[:, :, None] * self.plans.shares).sum(axis=1)

    def solution(self, member: int) -> Solution:
        """One member's."""
        return Solution(
            self.plans.plan(member),
            Status(self.status[member]),
            bound=None if np.isnan(self.bound[member]) else float(self.bound[member]),
            iterations=int(self.iterations[member]),
            history=() if self.histories is None else self.histories[member],
            message=str(self.message[member]),
            value=float(self.value[member]),
            seconds=float(self.seconds[member]),
        )

    def take(self, members: Index) -> Self:
        """Some of the members, in that order."""
        chosen = np.arange(len(self))[members]
        return type(self)(
            plans=self.plans.take(chosen),
            promises={name: values[chosen] for name, values in self.promises.items()},
            histories=None if self.histories is None else [self.histories[index] for index in chosen],
            **{name: getattr(self, name)[chosen] for name in _PLAIN_ARRAYS},
        )

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """The members of all batches."""
        lengths = [len(batch) for batch in batches]
        kept = any(batch.histories is not None for batch in batches)
        return cls(
            plans=PlanBatch.concatenate([batch.plans for batch in batches]),
            promises=_joined_promises([batch.promises for batch in batches], lengths),
            histories=[each for batch in batches for each in batch.histories or [()] * len(batch)] if kept else None,
            **{name: joined([getattr(batch, name) for batch in batches], lengths) for name in _PLAIN_ARRAYS},
        )


_PLAIN_ARRAYS = ("status", "message", "value", "bound", "iterations", "seconds", "stream_rates")


def _joined_promises(parts: Sequence[Mapping[str, np.ndarray]], lengths: Sequence[int]) -> dict[str, np.ndarray]:
    names = dict.fromkeys(name for part in parts for name in part)
    return {name: joined([part.get(name) for part in parts], lengths) for name in names}
