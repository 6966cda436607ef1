"""Many problems that differ only in their channels, and their solutions, as a few arrays."""

from collections.abc import Mapping, Sequence, Sized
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
    """Where a problem stands in a run. A method with a parameter `context` gets it.

    drop, slot, subband: counted from zero.
    point: the swept values of this case, by their keys.
    """

    drop: int = 0
    slot: int = 0
    subband: int = 0
    point: Mapping[str, Any] = field(default_factory=dict)


@dataclass(frozen=True, eq=False)
class ProblemBatch:
    """Many problems of one family, for `solve_batch`. Each problem is a member of the batch.

    family: the problem class, such as `MisoDownlink`.
    channels: [member, receiver, transmitter, rx, tx], each as the family's `from_channel` takes it.
    arguments: the keyword arguments that all members share.
    varying: the arguments that differ, such as `weights`, `error_variance` or `ris`. Each has one entry per member.
    context: any of `drop`, `slot`, `subband` and `point`, each with one entry per member; see `Context`.
    """

    family: type[Problem]
    channels: ComplexArray
    arguments: Mapping[str, Any] = field(default_factory=dict)
    varying: Mapping[str, Sequence[Any] | np.ndarray] = field(default_factory=dict)
    context: Mapping[str, Sequence[Any] | np.ndarray] = field(default_factory=dict)

    def __post_init__(self) -> None:
        if not (isinstance(self.family, type) and issubclass(self.family, Problem)):
            raise InvalidProblem(f"family: expected a problem class, such as MisoDownlink, got {self.family!r:.60}")
        if not isinstance(self.channels, np.ndarray):
            try:
                vars(self)["channels"] = np.asarray(self.channels)
            except ValueError:
                raise InvalidProblem("channels: the rows have different lengths") from None
        if self.channels.ndim not in (5, 6) and self.channels.shape[:1] != (0,):
            layout = "[member, receiver, transmitter, rx, tx]"
            raise InvalidProblem(f"channels: expected shape {layout}, got {list(self.channels.shape)}")
        for name in self.context:
            choice("context", name, ("drop", "slot", "subband", "point"))
        for name, values in (*self.varying.items(), *self.context.items()):
            if not isinstance(values, Sized) or getattr(values, "ndim", 1) == 0:
                raise InvalidProblem(f"{name}: expected one entry per member, got {values!r:.60}")
            if len(values) != len(self):
                raise InvalidProblem(f"{name}: has {len(values)} entries for {len(self)} members")

    @classmethod
    def of(cls, problem: Problem, context: Context | None = None) -> Self:
        """A batch whose only member is `problem`, with its `context`."""
        names = [each.name for each in fields(problem) if each.init and each.name != "h"]  # type: ignore[arg-type]
        arguments = {name: getattr(problem, name) for name in names}
        where = {name: [value] for name, value in vars(context or Context()).items()}
        batch = cls(type(problem), problem.full_channel[None], arguments, {}, where)
        vars(batch)["first"] = problem
        return batch

    def __len__(self) -> int:
        return len(self.channels)

    def member(self, index: int) -> Problem:
        """The member with this index, as a Problem."""
        return self._built(index) if index else self.first

    @cached_property
    def first(self) -> Problem:
        """The first member, which holds the shared arguments in their checked form."""
        return self._built(0)

    def _built(self, index: int) -> Problem:
        own = {name: values[index] for name, values in self.varying.items()}
        return self.family.from_channel(self.channels[index], **{**self.arguments, **own})

    def context_of(self, index: int) -> Context:
        """The Context of the member with this index. By default the drop is the index, and the rest is zero."""
        given = {name: values[index] for name, values in self.context.items()}
        point = MappingProxyType(dict(given.pop("point", {})))
        return Context(**{name: int(value) for name, value in ({"drop": index} | given).items()}, point=point)

    def per_user(self, name: str) -> FloatArray:
        """[member, user]: the argument `name`, such as "weights", whether it varies or not."""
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
        """A batch of some `members`, given as a slice, indices or a mask."""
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
    """Return a batch in which each member's decoding order and surface are fixed; see `Problem.pinned_to`.

    problems: the `ProblemBatch`. It is returned itself if there is nothing to fix.
    plans: a `PlanBatch` with the choices of each member. They go into `varying`. A member without a plan stays free.
    """
    if len(plans) != len(problems):
        raise InvalidProblem(f"plans: has {len(plans)} entries for {len(problems)} members")
    pinned = problems.family.pinned_arguments(problems, plans)
    return replace(problems, varying={**problems.varying, **pinned}) if pinned else problems


@dataclass(frozen=True, eq=False)
class SolutionBatch:
    """The result of `solve_batch`: the fields of a `Solution` for each member, as arrays.

    plans: the `PlanBatch`.
    status, message, value, iterations, seconds: [member].
    bound: [member], NaN without a bound.
    stream_rates: [member, stream], the optimised rates in bit per channel use.
    promises: what `Problem.promises` gives, each [member, ...]. It is zero for a member without a plan.
    histories: the history of each member, or None if they were not kept.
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
        """A batch from single `solutions`. Their `problems` give the rates and promises, which are otherwise zero.

        A problem with several subbands gives one member per subband. These repeat its figures and divide its seconds.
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
        """A batch from the fields `plans`, `value`, `stream_rates` and `promises`.

        faults: what is wrong with a plan, by member. These members are `failed`, and the others `converged`.
        """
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
        """[member, user]: the optimised rates, in bit per channel use."""
        return (self.stream_rates[:, :, None] * self.plans.shares).sum(axis=1)

    def solution(self, member: int) -> Solution:
        """The `Solution` with the index `member`."""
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
        """A batch of some `members`, given as a slice, indices or a mask."""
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
