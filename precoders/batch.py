"""Many problems that differ only in their channels, and their solutions, as a few arrays."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields, replace
from functools import cached_property
from itertools import accumulate
from types import MappingProxyType
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray, choice, per_user
from precoders.errors import InvalidProblem
from precoders.plan_batch import Index, PlanBatch, joined
from precoders.problem import Problem
from precoders.solution import Progress, Solution, Status


@dataclass(frozen=True)
class Context:
    """Where in a run a problem stands. A method with a parameter `context` gets it.

    drop, slot, subband: counted from zero. point: the swept values of this case, by their keys.
    """

    drop: int = 0
    slot: int = 0
    subband: int = 0
    point: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ProblemBatch:
    """Problems of one family, its members.

    channels: [member, receiver, transmitter, rx, tx], each as the family's `from_channel` takes it.
    arguments: the keyword arguments that all members share.
    varying: those that differ, such as `weights`, `error_variance` or `ris`, each with an entry for every member.
    context: any of `drop`, `slot`, `subband` and `point`, each with an entry for every member; see `Context`.
    """

    family: type[Problem]
    channels: ComplexArray
    arguments: Mapping[str, Any] = field(default_factory=dict)
    varying: Mapping[str, Sequence[Any] | np.ndarray] = field(default_factory=dict)
    context: Mapping[str, Sequence[Any] | np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        for name in self.context:
            choice("context", name, ("drop", "slot", "subband", "point"))
        for name, values in (*self.varying.items(), *self.context.items()):
            if len(values) != len(self):
                raise InvalidProblem(f"{name}: has {len(values)} entries for {len(self)} members")

    @classmethod
    def of(cls, problem: Problem, context: Context | None = None) -> Self:
        """A batch of one."""
        names = [each.name for each in fields(problem) if each.init and each.name != "h"]  # type: ignore[arg-type]
        arguments = {name: getattr(problem, name) for name in names}
        where = {name: [value] for name, value in vars(context or Context()).items()}
        batch = cls(type(problem), problem.full_channel[None], arguments, {}, where)
        vars(batch)["first"] = problem
        return batch

    def __len__(self) -> int:
        return len(self.channels)

    def member(self, index: int) -> Problem:
        """One member as a Problem."""
        return self._built(index) if index else self.first

    @cached_property
    def first(self) -> Problem:
        """The first member, which holds the shared arguments in their checked form."""
        return self._built(0)

    def _built(self, index: int) -> Problem:
        own = {name: values[index] for name, values in self.varying.items()}
        return self.family.from_channel(self.channels[index], **{**self.arguments, **own})

    def context_of(self, index: int) -> Context:
        """One member's. What `context` does not give is zero, except that the drop is then the member's index."""
        given = {name: values[index] for name, values in self.context.items()}
        point = MappingProxyType(dict(given.pop("point", {})))
        return Context(**{name: int(value) for name, value in ({"drop": index} | given).items()}, point=point)

    def per_user(self, name: str) -> FloatArray:
        """[member, user]: an argument with a number per user, such as `weights`, whether it varies or not."""
        users = self.first.users
        table = np.empty((len(self), users))
        values = self.varying.get(name)
        if values is None:
            table[:] = getattr(self.first, name)
            return table
        zero = name != "noise"
        if isinstance(values, np.ndarray) and values.dtype.kind in "iuf" and values.shape[1:] in ((), (users,)):
            table[:] = values.reshape(len(self), -1)
            per_user(name, table.ravel(), table.size, zero=zero)
        else:
            table[:] = [per_user(name, value, users, zero=zero) for value in values]
        return table

    def take(self, members: Index) -> Self:
        """Some of the members, in that order."""
        if isinstance(members, slice) and members == slice(None):
            return self
        chosen = np.arange(len(self))[members]

        def taken(table: Mapping[str, Any]) -> dict[str, Any]:
            return {
                name: values[chosen] if isinstance(values, np.ndarray) else [values[index] for index in chosen]
                for name, values in table.items()
            }

        context = taken({"drop": np.arange(len(self)), **self.context})
        return replace(self, channels=self.channels[chosen], varying=taken(self.varying), context=context)


def pinned_batch(problems: ProblemBatch, plans: PlanBatch) -> ProblemBatch:
    """Each member with the choices that all subbands must share fixed to those of its plan; see `Problem.pinned_to`.

    The choices go into `varying`. A member without a plan stays free. Returns `problems` if there is nothing to fix.
    """
    if len(plans) != len(problems):
        raise InvalidProblem(f"plans: has {len(plans)} entries for {len(problems)} members")
    pinned = problems.family.pinned_arguments(problems, plans)
    return replace(problems, varying={**problems.varying, **pinned}) if pinned else problems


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

    @classmethod
    def checked(
        cls,
        plans: PlanBatch,
        value: FloatArray,
        stream_rates: FloatArray,
        promises: Mapping[str, np.ndarray],
        faults: Mapping[int, str],
    ) -> Self:
        """From arrays. A member is `converged`, or `failed` if `faults` says what is wrong with its plan."""
        count = len(plans)
        status, message = np.full(count, Status.CONVERGED.value), np.zeros(count, str)
        bound, iterations = np.full(count, np.nan), np.zeros(count, np.int64)
        batch = cls(plans, status, message, value, bound, iterations, np.zeros(count), stream_rates, promises)
        return batch.replacing({member: Solution(None, Status.FAILED, message=text) for member, text in faults.items()})

    def replacing(self, solutions: Mapping[int, Solution], problems: ProblemBatch | None = None) -> Self:
        """The same batch with other solutions for some members. Solutions with plans need the batch's problems."""
        if not solutions:
            return self
        own = None if problems is None else [problems.member(member) for member in solutions]
        sources = np.arange(len(self))
        sources[list(solutions)] = len(self) + np.arange(len(solutions))
        return self.concatenate([self, self.of(list(solutions.values()), own)]).take(sources)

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
