"""Many plans as a few arrays, for work that should not loop over them in Python."""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from typing import Any, Self

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.errors import InvalidPlan
from precoders.plan import Plan, Stream

Index = slice | NDArray[np.integer] | NDArray[np.bool_]


@dataclass(frozen=True, eq=False)
class PlanBatch:
    """The plans of many problems, as arrays. `Plan` and `Stream` explain the quantities.

    names, transmitter: [member, stream].
    layers: [member, stream], the columns of each precoder. It is 0 for a stream that the member does not have, so a
        member without a plan has only zeros.
    precoders: [member, stream, tx_antenna, layer], with zeros beyond a stream's layers.
    shares: [member, stream, user].
    decoding_step: [member, stream, user], when the user decodes the stream, counted from 1. It is 0 for never.
    ris: [member, element], or None without a surface.
    airtime: [member, stream], or None without time sharing.
    """

    names: NDArray[np.str_]
    transmitter: NDArray[np.int32]
    layers: NDArray[np.int32]
    precoders: ComplexArray
    shares: FloatArray
    decoding_step: NDArray[np.int32]
    ris: ComplexArray | None = None
    airtime: FloatArray | None = None

    @classmethod
    def of(cls, plans: Sequence[Plan | None]) -> Self:
        """From single plans, with None for a member that has none."""
        present = [plan for plan in plans if plan is not None]
        every = [stream for plan in present for stream in plan.streams]
        shape = len(plans), max((len(plan.streams) for plan in present), default=0)
        users = max((plan.users for plan in present), default=0)
        rows, columns = (max((stream.precoder.shape[axis] for stream in every), default=0) for axis in (0, 1))
        elements = max((len(plan.ris) for plan in present if plan.ris is not None), default=0)
        batch = cls(
            names=np.zeros(shape, f"U{max((len(stream.name) for stream in every), default=1)}"),
            transmitter=np.zeros(shape, np.int32),
            layers=np.zeros(shape, np.int32),
            precoders=np.zeros((*shape, rows, columns), complex),
            shares=np.zeros((*shape, users)),
            decoding_step=np.zeros((*shape, users), np.int32),
            ris=np.zeros((len(plans), elements), complex) if elements else None,
            airtime=np.zeros(shape) if any(plan.airtime is not None for plan in present) else None,
        )
        for member, plan in enumerate(plans):
            if plan is not None:
                batch._enter(member, plan)
        return batch

    def _enter(self, member: int, plan: Plan) -> None:
        for index, stream in enumerate(plan.streams):
            at = member, index
            self.names[at], self.transmitter[at], self.layers[at] = stream.name, stream.transmitter, stream.layers
            self.precoders[at][: len(stream.precoder), : stream.layers] = stream.precoder
            self.shares[at] = stream.shares
        for user, order in enumerate(plan.decoding_order):
            for step, index in enumerate(order, 1):
                self.decoding_step[member, index, user] = step
        if self.ris is not None and plan.ris is not None:
            self.ris[member] = plan.ris
        if self.airtime is not None:
            if plan.airtime is None:
                raise InvalidPlan("either all plans of a batch share the time between their streams, or none")
            self.airtime[member, : len(plan.streams)] = plan.airtime

    def __len__(self) -> int:
        return len(self.layers)

    @property
    def planned(self) -> NDArray[np.bool_]:
        """[member]: whether it has a plan."""
        return np.asarray(self.layers.any(axis=1))

    @property
    def power(self) -> FloatArray:
        """[member]: the total over all transmitters, as a mean over time."""
        powers = self.precoders.real**2 + self.precoders.imag**2
        return (powers if self.airtime is None else powers * self.airtime[:, :, None, None]).sum(axis=(1, 2, 3))

    def plan(self, member: int) -> Plan | None:
        """The Plan with the index `member`, or None if that member has none."""
        streams = [
            Stream(
                self.names[member, index],
                self.precoders[member, index, :, : self.layers[member, index]],
                self.shares[member, index],
                int(self.transmitter[member, index]),
            )
            for index in np.flatnonzero(self.layers[member])
        ]
        orders = [[stream for stream in np.argsort(steps) if steps[stream]] for steps in self.decoding_step[member].T]
        airtime = None if self.airtime is None else self.airtime[member, : len(streams)]
        return Plan(streams, orders, None if self.ris is None else self.ris[member], airtime) if streams else None

    def wideband_plan(self, problem: int, subbands: int) -> Plan | None:
        """The Plan with the index `problem`, if each problem has `subbands` consecutive members."""
        first, *others = (self.plan(problem * subbands + subband) for subband in range(subbands))
        return replace(first, other_subbands=tuple(filter(None, others))) if first and others else first

    def take(self, members: Index) -> Self:
        """A batch of some `members`, given as a slice, indices or a mask."""
        taken: list[Any] = [None if values is None else values[members] for values in self._arrays()]
        return type(self)(*taken)

    def only(self, kept: NDArray[np.bool_]) -> Self:
        """The same members, of which those not marked in `kept` [member] have no plan."""
        arrays = [None if values is None else values.copy() for values in self._arrays()]
        for values in arrays:
            if values is not None:
                values[~kept] = values.dtype.type()
        return type(self)(*arrays)  # type: ignore[arg-type]

    @classmethod
    def concatenate(cls, batches: Sequence[Self]) -> Self:
        """The members of all batches, which may differ in their streams and layers."""
        lengths = [len(batch) for batch in batches]
        return cls(*(joined(parts, lengths) for parts in zip(*(batch._arrays() for batch in batches), strict=True)))

    def _arrays(self) -> list[Any]:
        return [getattr(self, field.name) for field in fields(self)]


def joined(parts: Sequence[np.ndarray | None], lengths: Sequence[int]) -> Any:
    """Arrays of those lengths end to end. Zeros fill what is smaller or absent; None if all are absent."""
    present = [part for part in parts if part is not None]
    if not present:
        return None
    shape = [max(sizes) for sizes in zip(*(part.shape[1:] for part in present), strict=True)]
    whole = np.zeros((sum(lengths), *shape), np.result_type(*{part.dtype for part in present}))
    start = 0
    for part, length in zip(parts, lengths, strict=True):
        if part is not None:
            whole[slice(start, start + length), *map(slice, part.shape[1:])] = part
        start += length
    return whole
