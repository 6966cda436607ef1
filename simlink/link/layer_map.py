"""The plans of a batch of drops, laid out as layers on subbands."""

from collections.abc import Iterator
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple, Self

import numpy as np

from precoders import SolutionBatch
from precoders.beams import powers
from simlink.link.batch import DropBatch
from simlink.link.csit import whole_channel
from simlink.link.lmmse import Equaliser, lmmse
from simlink.link.mixing import effective_channel
from simlink.model.channels import Channels

# An optimiser switches a layer off by leaving it a trace of power. Such a layer is not sent.
TRACE_OF_POWER = 1e-6
TRACE_OF_SNR = 1e-3


class Decoders(NamedTuple):
    """Receivers that decode a stream, one per row, sorted by drop and stream."""

    drop: np.ndarray
    stream: np.ndarray
    user: np.ndarray

    @property
    def starts(self) -> np.ndarray:
        """The first row of each stream, as `reduceat` takes them."""
        return np.flatnonzero(np.diff(self.drop, prepend=-1) | np.diff(self.stream, prepend=-1))

    def take(self, rows: np.ndarray) -> "Decoders":
        return Decoders(self.drop[rows], self.stream[rows], self.user[rows])


@dataclass(frozen=True, eq=False)
class LayerMap:
    """Each drop's layers, stream by stream. A drop with fewer layers than others ends in empty ones.

    names: [drop, stream], empty where the drop has no such stream.
    decoding_step: [drop, stream, user], when the user decodes the stream, counted from 1; 0 for never.
    shares: [drop, stream, user], over all subbands.
    promised: [drop, stream], the optimiser's rates in bit per channel use.
    precoders: [drop, subband, antenna, layer], with all transmitters' antennas side by side.
    stream_of_layer: [drop, layer], -1 for an empty one.
    layer_index: [drop, layer], its column in that stream's precoder.
    active: [drop, subband, layer], where it carries symbols.
    ris: [drop, element], the surface's coefficients.
    in_turns: the streams share the time. Each one's blocks then stand for its own turns: a receiver hears no other
        stream in them, `promised` is the rate during a turn, and `shares` include the stream's part of the time.

    A mask `coded` [drop, stream] marks the streams that carry a codeword.
    """

    batch: DropBatch
    names: np.ndarray
    decoding_step: np.ndarray
    shares: np.ndarray
    promised: np.ndarray
    precoders: np.ndarray
    stream_of_layer: np.ndarray
    layer_index: np.ndarray
    active: np.ndarray
    ris: np.ndarray | None
    in_turns: bool = False
    _recent: list[tuple[Channels, np.ndarray]] = field(default_factory=list)

    @classmethod
    def of(cls, batch: DropBatch, solutions: SolutionBatch) -> Self:
        """Every column of the precoders. The solutions are those of each drop's subbands in turn."""
        plans, subbands, drops = solutions.plans, batch.frame.subbands, len(batch)
        users, transmitters, _, tx_antennas = batch.shape

        def by_drop(values: np.ndarray) -> np.ndarray:
            return values.reshape(drops, subbands, *values.shape[1:])

        streams, rows, widest = plans.precoders.shape[1:]
        airtime = np.ones((drops, streams)) if plans.airtime is None else plans.airtime[::subbands]
        real = np.arange(widest) < (by_drop(plans.layers).max(axis=1) * (airtime > 0))[..., None]
        order, real = _to_the_front(real.reshape(drops, streams * widest))
        stream, index = np.divmod(order, max(widest, 1))
        precoders = np.zeros((drops, subbands, transmitters * tx_antennas, order.shape[1]), complex)
        drop, layer = np.nonzero(real)
        sender = plans.transmitter[::subbands][drop, stream[drop, layer]]
        for transmitter in np.unique(sender):
            at = drop[sender == transmitter], layer[sender == transmitter]
            antennas = precoders[:, :, transmitter * tx_antennas :][:, :, :rows]
            columns = by_drop(plans.precoders)[at[0], :, stream[at], : antennas.shape[2], index[at]]
            antennas[at[0], :, :, at[1]] = columns
        rates = by_drop(solutions.stream_rates)
        return cls(
            batch=batch,
            names=plans.names[::subbands],
            decoding_step=plans.decoding_step[::subbands].reshape(drops, streams, users).astype(np.int64),
            shares=_codeword_shares(plans.shares.reshape(drops, subbands, streams, users), rates) * airtime[..., None],
            promised=rates.mean(axis=1) / np.where(airtime > 0, airtime, 1.0),
            precoders=precoders,
            stream_of_layer=np.where(real, stream, -1),
            layer_index=index * real,
            active=np.repeat(real[:, None], subbands, axis=1),
            ris=None if plans.ris is None else plans.ris[::subbands],
            in_turns=plans.airtime is not None,
        )

    def without_traces(self, known: Channels) -> Self:
        """Without the layers that the optimiser switched off, judged on the channel that the transmitter knows."""
        effective, (drops, subbands, layers) = self.effective(known), self.active.shape
        power = powers(self.precoders.swapaxes(2, 3))
        # A layer for sensing matters most when it is the weakest.
        least = TRACE_OF_POWER * self.of_layers(self.decoding_step.sum(axis=2) > 0)[:, None]
        active = power > least * power.sum(axis=2, keepdims=True)
        if (active == self.active).all():
            return self
        snr = powers(effective[:, 0].swapaxes(3, 4)).max(axis=1)
        active |= snr.reshape(drops, subbands, -1, layers).max(axis=2) > TRACE_OF_SNR
        order, live = _to_the_front(active.any(axis=1))

        def kept(values: np.ndarray) -> np.ndarray:
            return np.take_along_axis(values, order.reshape(drops, *[1] * (values.ndim - 2), -1), axis=-1)

        active = kept(active)
        return replace(
            self,
            precoders=kept(self.precoders) * active[:, :, None],
            stream_of_layer=np.where(live, kept(self.stream_of_layer), -1),
            layer_index=kept(self.layer_index) * live,
            active=active,
            _recent=[(known, kept(effective) * self.on_subcarriers(active)[:, None, None, :, None])],
        )

    def effective(self, channels: Channels) -> np.ndarray:
        """[drop, draw, receiver, subcarrier, rx, layer]: each layer's channel at unit noise, for `drop * draw`."""
        for recent, effective in self._recent:
            if recent is channels:
                return effective
        effective = effective_channel(whole_channel(channels, self.ris), self.precoders, self.batch.frame.subcarriers)
        effective *= 1 / np.sqrt(self.batch.noise)
        if self.in_turns:
            effective *= self.of_layers(self.decoding_step > 0).swapaxes(1, 2)[:, None, :, None, None]
        self._recent[:] = [*self._recent[-1:], (channels, effective)]
        return effective

    def on_subcarriers(self, values: np.ndarray) -> np.ndarray:
        """[drop, subband, ...] -> [drop, subcarrier, ...]"""
        return values.repeat(self.batch.frame.subband_width, axis=1)

    def of_layers(self, values: np.ndarray) -> np.ndarray:
        """[drop, stream, ...] -> [drop, layer, ...], with zeros for the empty layers."""
        ended = np.concatenate([values, np.zeros((len(values), 1, *values.shape[2:]), values.dtype)], axis=1)
        return ended[np.arange(len(values))[:, None], self.stream_of_layer]

    @cached_property
    def _membership(self) -> np.ndarray:
        return self.stream_of_layer[:, None] == np.arange(self.names.shape[1])[:, None]

    @cached_property
    def layer_counts(self) -> np.ndarray:
        """[drop, stream]"""
        return self._membership.sum(axis=2)

    @cached_property
    def first_layer(self) -> np.ndarray:
        """[drop, stream]"""
        return self.layer_counts.cumsum(axis=1) - self.layer_counts

    @cached_property
    def resources(self) -> np.ndarray:
        """[drop, stream]: the pairs of a layer and a subcarrier that carry its symbols."""
        return (self._membership * self.active.sum(axis=1)[:, None]).sum(axis=2) * self.batch.frame.subband_width

    @property
    def subband_ranks(self) -> np.ndarray:
        """[drop, stream, subband]: how many of its layers carry symbols there."""
        return self._membership.astype(int) @ self.active.swapaxes(1, 2)

    @cached_property
    def _used(self) -> np.ndarray:
        drops, _, layers = self.active.shape
        index = np.arange(self.layer_counts.max(initial=1))
        layer = np.minimum(self.first_layer[..., None] + index, layers - 1)
        used = self.active.swapaxes(1, 2)[np.arange(drops)[:, None, None], layer]
        used &= (index < self.layer_counts[..., None])[..., None]
        return used.repeat(self.batch.frame.subband_width, axis=3)

    def used(self, drop: np.ndarray, stream: np.ndarray) -> np.ndarray:
        """[row, the stream's layer, subcarrier]: where the symbols of these streams go."""
        return np.ascontiguousarray(self._used[drop, stream, : self.layer_counts[drop, stream].max(initial=1)])

    @cached_property
    def payload_streams(self) -> np.ndarray:
        """[drop, stream]: those that have power and someone to decode them."""
        return self.decoding_step.any(axis=2) & (self.layer_counts > 0)

    def by_layer_count(self) -> Iterator[tuple[int, np.ndarray]]:
        """(layers, the drops that have so many). Pilots depend on that number."""
        totals = self.layer_counts.sum(axis=1)
        return ((int(total), np.flatnonzero(totals == total)) for total in np.unique(totals) if total)

    def on_air(self, coded: np.ndarray) -> np.ndarray:
        """[drop, layer]: what is sent.

        A stream without a codeword is muted. In a plan with a sensing stream the radiation has a purpose of its own,
        so such a stream carries filler instead, as it does without `link.mute_weak_streams`.
        """
        senses = ((self.names != "") & ~self.decoding_step.any(axis=2)).any(axis=1, keepdims=True)
        return self.of_layers(coded | senses | (not self.batch.link.mute_weak_streams))

    def layer_steps(self, coded: np.ndarray) -> np.ndarray:
        """[drop, user, layer]: when the user decodes the layer's stream, or 0."""
        return self.of_layers(self.decoding_step * coded[..., None]).swapaxes(1, 2)

    def relied_layers(self, coded: np.ndarray) -> np.ndarray:
        """[drop, user]: the number of layers whose estimation error reaches its last equaliser's output.

        Those are the layers that it cancels, and as many as its antennas can tell apart. The rest it takes as noise,
        whatever their channel is.
        """
        steps = self.layer_steps(coded)
        cancelled = ((steps > 0) & (steps < steps.max(axis=2, keepdims=True))).sum(axis=2)
        return np.minimum(cancelled + self.batch.shape[2], self.on_air(coded).sum(axis=1, keepdims=True))

    def decoders(self, coded: np.ndarray) -> Decoders:
        return Decoders(*np.nonzero(self.decoding_step * coded[..., None]))

    def equalisers(self, effective: np.ndarray, coded: np.ndarray, decoders: Decoders) -> Equaliser:
        """The SINRs [row, draw, layer, subcarrier] of these decoders, if all their earlier streams are cancelled.

        effective: [drop, draw, receiver, subcarrier, rx, layer]
        """
        drop, stream, user = decoders
        _, draws, users, *rest = effective.shape
        steps, own = self.layer_steps(coded)[drop, user], self.decoding_step[decoders][:, None]
        present = self.on_air(coded)[drop] & ((steps == 0) | (steps >= own))
        channel_of = ((drop * draws)[:, None] + np.arange(draws)) * users + user[:, None]
        layers = (
            each.repeat(draws, axis=0)
            for each in (self.first_layer[drop, stream], self.layer_counts[drop, stream], present)
        )
        sinr, joint, weights = lmmse(effective.reshape(-1, *rest), channel_of.ravel(), *layers)
        shape = len(drop), draws, *sinr.shape[1:]
        return Equaliser(sinr.reshape(shape), joint.reshape(shape), weights)


def _to_the_front(marked: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """For each row, the places of its marked entries and then others, and which are the marked ones. At least one."""
    marked = marked if marked.shape[1] else np.zeros((len(marked), 1), bool)
    order = np.argsort(~marked, axis=1, kind="stable")[:, : marked.sum(axis=1).max(initial=1)]
    return order, np.take_along_axis(marked, order, axis=1)


def _codeword_shares(shares: np.ndarray, rates: np.ndarray) -> np.ndarray:
    """[drop, subband, stream, user] -> [drop, stream, user]. A subband counts for the rate that it adds."""
    alike = (shares == shares[:, :1]).all(axis=(1, 2, 3))
    if alike.all():
        return shares[:, 0]
    weights = np.where(rates.any(axis=1, keepdims=True), rates, 1.0)
    mean = ((weights / weights.sum(axis=1, keepdims=True))[..., None] * shares).sum(axis=1)
    return np.where(alike[:, None, None], shares[:, 0], mean)
