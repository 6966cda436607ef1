"""The Plan: the whole contract between an optimiser and a link."""

from collections.abc import Sequence
from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, FloatArray, ReadOnly, complex_array, count, per_user
from precoders.errors import InvalidPlan, InvalidProblem


@dataclass(frozen=True, eq=False, init=False)
class Stream(ReadOnly):
    """One codeword's way to the antennas.

    precoder: [tx_antennas, layers], applied to unit-power symbols. A vector is taken as one layer.
        A stream that all transmitters send jointly has their antennas side by side, and `transmitter = 0`.
    shares: [users], the part of the payload that each user earns by decoding it. A private stream has a single one,
        a common stream's add up to one, a multicast stream has a one for each member, a sensing stream has none.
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
        if (self.shares > 1 + 1e-9).any():
            raise InvalidPlan(f'stream "{name}": a share of {self.shares.max():g} is more than the whole payload')

    @property
    def layers(self) -> int:
        return self.precoder.shape[1]

    @property
    def power(self) -> float:
        return float(np.vdot(self.precoder, self.precoder).real)


@dataclass(frozen=True, eq=False, init=False)
class Plan(ReadOnly):
    """What is sent, and how each receiver takes it apart.

    decoding_order: for each receiver, the indices of the streams that it decodes, first to last. It cancels each one
        before the next, and treats all others as noise.
    ris: [elements], the reflection coefficients of the surface, if there is one.
    airtime: [streams], for time sharing: the streams take turns, each for this part of the time, and so never
        interfere. None when all are on air together.
    other_subbands: the plans of the following subbands, if one design covers several. This plan is the first's.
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
            decoding_order=tuple(tuple(int(index) for index in order) for order in decoding_order),
            ris=None if ris is None else complex_array("ris", ris, ("elements",)),
            airtime=None if airtime is None else per_user("airtime", airtime, len(streams), zero=True),
            other_subbands=tuple(other_subbands),
        )
        self._check()

    def _check(self) -> None:
        if not self.streams or len({stream.name for stream in self.streams}) < len(self.streams):
            raise InvalidPlan("a plan needs at least one stream, and a different name for each")
        for user, order in enumerate(self.decoding_order):
            if len(set(order)) < len(order) or not all(0 <= index < len(self.streams) for index in order):
                raise InvalidPlan(f"user {user}: decoding order {list(order)} must name existing streams, once each")
        for index, stream in enumerate(self.streams):
            if len(stream.shares) != self.users:
                raise InvalidPlan(f'stream "{stream.name}": has {len(stream.shares)} shares for {self.users} users')
            for user in np.flatnonzero(stream.shares).tolist():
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
        """One private stream a user, from one precoder a user, all sent by transmitter 0 or each by its own."""
        owners = np.eye(len(precoders))
        streams = [
            Stream(f"private {user}", precoder, owners[user], user if own_transmitters else 0)
            for user, precoder in enumerate(precoders)
        ]
        return cls(streams, [(user,) for user in range(len(streams))], ris)

    @property
    def users(self) -> int:
        return len(self.decoding_order)

    @property
    def subbands(self) -> tuple["Plan", ...]:
        """The plan of each subband, beginning with this one."""
        return self, *self.other_subbands

    @property
    def shares(self) -> FloatArray:
        """[streams, users]"""
        return np.array([stream.shares for stream in self.streams])

    @property
    def power(self) -> float:
        """The total over all transmitters, as a mean over time."""
        if self.airtime is not None:
            return float(self.airtime @ [stream.power for stream in self.streams])
        return sum(stream.power for stream in self.streams)

    def transmitter_powers(self, transmitters: int) -> FloatArray:
        """[transmitters]"""
        powers = np.zeros(transmitters)
        for stream in self.streams:
            powers[stream.transmitter] += stream.power
        return powers

    def decoders(self, stream: int) -> tuple[int, ...]:
        """The receivers that decode a stream."""
        return tuple(user for user, order in enumerate(self.decoding_order) if stream in order)

    def with_precoders(self, precoders: Sequence[ArrayLike]) -> "Plan":
        """The same plan with another precoder for each stream."""
        streams = [
            Stream(stream.name, precoder, stream.shares, stream.transmitter)
            for stream, precoder in zip(self.streams, precoders, strict=True)
        ]
        return replace(self, streams=tuple(streams))
