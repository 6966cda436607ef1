"""Who decodes what, and in which order."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
from numpy.typing import ArrayLike, NDArray

from precoders.arguments import ComplexArray, FloatArray, Labels, label_indices
from precoders.plan import Plan, Stream


@dataclass(frozen=True, eq=False)
class Streams:
    """One stream for each group in sorted order, then the common stream, then the sensing stream.

    Without labels each user is a group of its own.
    """

    access: str
    labels: Labels | None
    users: int
    senses: bool

    @cached_property
    def group_of(self) -> NDArray[np.int64]:
        """[users]"""
        return np.arange(self.users) if self.labels is None else label_indices(self.labels)[1]

    @cached_property
    def members(self) -> NDArray[np.bool_]:
        """[groups, users]"""
        return self.group_of == np.arange(self.group_of.max() + 1)[:, None]

    @property
    def groups(self) -> int:
        return len(self.members)

    @property
    def coded(self) -> int:
        """The number of streams that carry a codeword."""
        return self.groups + (self.access == "rsma")

    @cached_property
    def names(self) -> list[str]:
        own = [f"private {user}" for user in range(self.users)]
        if self.labels is not None:
            own = [f"group {label}" for label in label_indices(self.labels)[0]]
        return own + ["common"] * (self.access == "rsma") + ["sensing"] * self.senses

    def largest(self, values: FloatArray) -> FloatArray:
        """[users] -> [groups]"""
        return np.where(self.members, values, -np.inf).max(axis=1)

    def chains(self, order: Sequence[int] | None = None) -> list[tuple[int, ...]]:
        """The streams that each user decodes, first to last. NOMA needs the order of the groups."""
        if order is not None:
            return [tuple(order[: list(order).index(group) + 1]) for group in self.group_of.tolist()]
        return [(self.groups, group) if self.access == "rsma" else (group,) for group in self.group_of.tolist()]

    def plan(self, columns: ComplexArray, layers: int, order: Sequence[int] | None, ris: ArrayLike | None) -> Plan:
        """From [subbands, tx, columns]. The groups get equal parts of the common stream or of the time."""
        equal = np.full(self.users, 1 / self.groups)
        shares = [*(1.0 * self.members), *[equal] * (self.access == "rsma"), 0 * equal]
        airtime = equal[: self.groups] if self.access == "oma" else None
        if self.senses and columns.shape[2] == self.coded * layers:
            columns = np.pad(columns, ((0, 0), (0, 0), (0, 1)))
        starts = range(0, layers * len(self.names), layers)
        chains, cuts = self.chains(order), list(map(slice, starts, [*starts[1:], None]))
        first, *others = (
            Plan(list(map(Stream, self.names, [each[:, cut] for cut in cuts], shares)), chains, ris, airtime)
            for each in columns
        )
        return replace(first, other_subbands=tuple(others)) if others else first

    def with_parts(self, plan: Plan, parts: FloatArray) -> Plan:
        """The plan with each group's part [groups] of the common stream or of the time."""

        def changed(each: Plan, others: tuple[Plan, ...] = ()) -> Plan:
            if self.access == "oma":
                return replace(each, airtime=parts, other_subbands=others)
            streams = list(each.streams)
            streams[self.groups] = Stream("common", streams[self.groups].precoder, parts[self.group_of])
            return replace(each, streams=tuple(streams), other_subbands=others)

        return changed(plan, tuple(map(changed, plan.other_subbands)))

    def order_of(self, plan: Plan) -> tuple[int, ...] | None:
        """The NOMA order that a plan follows."""
        return max(plan.decoding_order, key=len) if self.access == "noma" else None

    def violation(self, plan: Plan, layers: int, order: Sequence[int] | None) -> str | None:
        """Why a plan, with its other subbands, does not have these streams."""
        order = order or self.order_of(plan)
        if not self.coded <= len(plan.streams) <= self.coded + self.senses:
            return f"the plan must have the streams {', '.join(self.names)}"
        if (order and sorted(order) != list(range(self.groups))) or list(plan.decoding_order) != self.chains(order):
            return f'the plan\'s decoding order is not that of access "{self.access}"'
        if (plan.airtime is None) == (self.access == "oma"):
            return 'a plan has an airtime for access "oma", and only then'
        if ((self.members * plan.shares[:, None]).max(axis=2).sum(axis=1) > 1 + 1e-9).any():
            return "the groups' shares of a stream add up to more than its payload"
        for each in plan.subbands:
            if (most := max(stream.layers for stream in each.streams[: self.coded])) > layers:
                return f"a stream has {most} layers, above the limit of {layers}"
            alike = (each.decoding_order, len(each.streams)) == (plan.decoding_order, len(plan.streams))
            if not (alike and (each.ris is plan.ris or np.array_equal(each.ris, plan.ris))):  # type: ignore[arg-type]
                return "the subbands share each codeword and the surface, so their plans must differ in precoders only"
        return None
