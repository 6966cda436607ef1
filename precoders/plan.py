"""The Plan: the whole contract between an optimiser and a link."""

from collections.abc import Sequence
from contextlib import suppress
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, FloatArray, ReadOnly, complex_array, count, per_user
from precoders.errors import InvalidPlan, InvalidProblem


@dataclass(frozen=True, eq=False, init=False)
class Stream(ReadOnly):
    """One stream: its precoder, and the users who get its payload. It carries one codeword per block.

    name: its name in the results. The streams of a plan have different names.
    precoder: [tx_antennas, layers], applied to symbols of unit power. A vector is taken as one layer.
    shares: [users], the part of the payload that each user earns by decoding it. A private stream has a 1 for its user.
        The shares of a common stream add up to 1. A multicast stream has a 1 for each member, and a sensing stream has
        only zeros.
    transmitter: the index of the transmitter that sends it. If all transmitters send it jointly, this is 0, and the
        precoder has all their antennas side by side.
    """

    name: str
    precoder: ComplexArray
    shares: FloatArray
    transmitter: int

    def __init__(self, name: str, precoder: ArrayLike, shares: ArrayLike, transmitter: int = 0) -> None:
        columns = np.asarray(precoder)[:, None] if np.ndim(precoder) == 1 else precoder
        try:
            vars(self).update(
                name=str(name),
                precoder=complex_array("precoder", columns, ("tx_antennas", "layers")),
                shares=per_user("shares", shares, np.size(shares), zero=True),
                transmitter=count("transmitter", transmitter, at_least=0),
            )
        except InvalidProblem as error:
            raise InvalidPlan(f'stream "{name}": {error}') from None
        if max(self.shares.tolist(), default=0) > 1 + 1e-9:
            raise InvalidPlan(f'stream "{name}": a share of {self.shares.max():g} is more than the whole payload')

    @property
    def layers(self) -> int:
        """The number of spatial layers, which is the number of columns of the precoder."""
        return self.precoder.shape[1]

    @property
    def power(self) -> float:
        """The transmit power, `sum |precoder|^2`."""
        return float(np.vdot(self.precoder, self.precoder).real)


@dataclass(frozen=True, eq=False, init=False)
class Plan(ReadOnly):
    """What is sent, and in which order each receiver decodes it. Every method returns one, and the link sends it.

    streams: the `Stream` objects.
    decoding_order: for each receiver, the indices of the streams that it decodes, from first to last. It cancels each
        stream before it decodes the next, and treats all others as noise.
    ris: [elements], the reflection coefficients of the surface, if there is one.
    airtime: [streams], for time sharing. The streams take turns, each for this part of the time, and so never
        interfere. None means that all are sent together.
    other_subbands: the plans of the following subbands, if one design covers several. This plan is that of the first
        subband.

    In this NOMA plan, user 1 decodes and cancels the stream of user 0 before its own:

    >>> import precoders as pc
    >>> far, near = pc.Stream("far", [2], shares=[1, 0]), pc.Stream("near", [1], shares=[0, 1])
    >>> plan = pc.Plan([far, near], decoding_order=[[0], [0, 1]])
    >>> plan.power, plan.decoders(0)
    (5.0, (0, 1))
    """

    streams: tuple[Stream, ...]
    decoding_order: tuple[tuple[int, ...], ...]
    ris: ComplexArray | None
    airtime: FloatArray | None
    other_subbands: tuple["Plan", ...]

    def __init__(
        self,
        streams: Sequence[Stream],
        decoding_order: Sequence[Sequence[int]],
        ris: ArrayLike | None = None,
        airtime: ArrayLike | None = None,
        other_subbands: Sequence["Plan"] = (),
    ) -> None:
        vars(self).update(
            streams=tuple(streams),
            decoding_order=_orders(decoding_order),
            ris=None if ris is None else complex_array("ris", ris, ("elements",)),
            airtime=None if airtime is None else per_user("airtime", airtime, len(streams), zero=True),
            other_subbands=tuple(other_subbands),
        )
        self._check()

    def _check(self) -> None:
        if not all(isinstance(stream, Stream) for stream in self.streams):
            raise InvalidPlan("streams: expected Stream objects; `problem.plan` or `Plan.private` takes bare precoders")
        if not self.streams or len({stream.name for stream in self.streams}) < len(self.streams):
            raise InvalidPlan("a plan needs at least one stream, and a different name for each")
        for user, order in enumerate(self.decoding_order):
            if len(set(order)) < len(order) or not all(0 <= index < len(self.streams) for index in order):
                raise InvalidPlan(f"user {user}: decoding order {list(order)} must name existing streams, once each")
        for index, stream in enumerate(self.streams):
            if len(stream.shares) != self.users:
                raise InvalidPlan(f'stream "{stream.name}": has {len(stream.shares)} shares for {self.users} users')
            for user in stream.shares.nonzero()[0].tolist():
                if index not in self.decoding_order[user]:
                    raise InvalidPlan(f'stream "{stream.name}": user {user} has a share but does not decode it')
        if self.airtime is not None and self.airtime.sum() > 1 + 1e-9:
            raise InvalidPlan(f"airtime: the streams' turns add up to {self.airtime.sum():g}, more than all the time")

    @classmethod
    def private(
        cls,
        precoders: Sequence[ArrayLike] | ComplexArray,
        *,
        own_transmitters: bool = False,
        ris: ArrayLike | None = None,
    ) -> "Plan":
        """Return a plan with one private stream per user, and no cancellation.

        precoders: one per user, each [tx_antennas] or [tx_antennas, layers].
        own_transmitters: whether transmitter k sends the stream of user k. Otherwise transmitter 0 sends all.
        ris: [elements], the reflection coefficients of the surface, if there is one.
        """
        owners = np.eye(len(precoders))
        streams = [
            Stream(f"private {user}", precoder, owners[user], user if own_transmitters else 0)
            for user, precoder in enumerate(precoders)
        ]
        return cls(streams, [(user,) for user in range(len(streams))], ris)

    @property
    def users(self) -> int:
        """The number of receivers."""
        return len(self.decoding_order)

    @property
    def subbands(self) -> tuple["Plan", ...]:
        """The plan of each subband, beginning with this one."""
        return self, *self.other_subbands

    @property
    def shares(self) -> FloatArray:
        """[streams, users]: the part of each stream's payload that each user earns."""
        return np.array([stream.shares for stream in self.streams])

    @property
    def power(self) -> float:
        """The total transmit power of all transmitters in this subband, as a mean over time."""
        if self.airtime is not None:
            return float(self.airtime @ [stream.power for stream in self.streams])
        return sum(stream.power for stream in self.streams)

    def transmitter_powers(self, transmitters: int) -> FloatArray:
        """[transmitters]: the power of the streams that each one sends. `transmitters` is their number."""
        powers = np.zeros(transmitters)
        for stream in self.streams:
            powers[stream.transmitter] += stream.power
        return powers

    def decoders(self, stream: int) -> tuple[int, ...]:
        """The receivers that decode the stream with the index `stream`."""
        return tuple(user for user, order in enumerate(self.decoding_order) if stream in order)

    def with_precoders(self, precoders: Sequence[ArrayLike]) -> "Plan":
        """The same plan with other `precoders`: one [tx_antennas, layers] for each stream."""
        streams = [
            Stream(stream.name, precoder, stream.shares, stream.transmitter)
            for stream, precoder in zip(self.streams, precoders, strict=True)
        ]
        return replace(self, streams=tuple(streams))


def _orders(given: Sequence[Sequence[int]]) -> tuple[tuple[int, ...], ...]:
    with suppress(TypeError, ValueError, OverflowError):
        orders = tuple(map(tuple, given))
        if (whole := tuple(tuple(map(int, order)) for order in orders)) == orders:
            return whole
    raise InvalidPlan(f"decoding_order: expected a list of stream indices for each user, got {given!r:.60}")
