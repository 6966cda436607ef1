"""Link adaptation: the transmitter's choice of each stream's MCS, made before sending and from what it knows."""

from collections.abc import Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from math import ceil
from typing import NamedTuple, Protocol

import numpy as np
from numpy.typing import ArrayLike

from simlink import phy
from simlink.errors import ScenarioError
from simlink.link import goodput
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.channel_estimation import with_estimation_loss
from simlink.link.codewords import StreamMcs
from simlink.link.csit import TransmitterCsi
from simlink.link.frame import Frame
from simlink.link.layer_map import Decoders, LayerMap
from simlink.link.mcs_table import McsTable, mcs_table
from simlink.link.nr_table import allocation, nr_table
from simlink.link.settings import FixedMcs, LinkSettings, McsChoice
from simlink.link.timing import well_timed
from simlink.phy import nr
from simlink.phy.mcs import BITS_PER_SYMBOL, MOST_LAYERS, Mcs

SHORTEST_CODEWORD = 16
ADAPTIVE_RULES = ("adaptive", "max_throughput")
LOWEST_TARGET = 1e-6


def table_for(link: LinkSettings, frame: Frame, symbols: int, layers: int = 1, target: float | None = None) -> McsTable:
    """The MCS on offer for a codeword of `symbols` over all its layers."""
    assert link.kernels is not None
    target = target or link.target_bler
    if link.standard == "nr":
        return nr_table(link.mcs_table, *allocation(frame, symbols, layers), target, link.kernels)
    return mcs_table(link.code, symbols, target, link.kernels, link.crc, link.sionna_puncturing)


def fixed_mcs(link: LinkSettings, frame: Frame, fixed: FixedMcs, symbols: int, layers: int = 1) -> Mcs:
    """The MCS for a codeword of `symbols`, or a `ScenarioError` if it does not fit.

    Its payload grows with the layers, so that the code rate stays.
    """
    if fixed.index is not None:
        return nr.mcs(link.mcs_table, fixed.index, *allocation(frame, symbols, layers))
    assert fixed.bits_per_symbol is not None
    per_layer = fixed.info_bits or max(round((fixed.code_rate or 1) * fixed.bits_per_symbol * link.symbols), 1)
    mcs = flexible_mcs(link, fixed.bits_per_symbol, per_layer * symbols // link.symbols, symbols)
    phy.check_mcs(mcs)
    return mcs


def flexible_mcs(link: LinkSettings, bits_per_symbol: int, info_bits: int, symbols: int) -> Mcs:
    return Mcs(bits_per_symbol, info_bits, symbols, link.code, link.crc, sionna_puncturing=link.sionna_puncturing)


def modulations(link: LinkSettings, rule: McsChoice) -> set[int | None]:
    """The bits per symbol that a rule may use."""
    if link.standard != "nr":
        return {rule.bits_per_symbol} if isinstance(rule, FixedMcs) else set(BITS_PER_SYMBOL)
    rows = enumerate(nr.MCS_TABLES[link.mcs_table])
    return {bits for index, (bits, _) in rows if not isinstance(rule, FixedMcs) or index == rule.index}


def mcs_rules(layers: LayerMap) -> list[tuple[McsChoice, np.ndarray]]:
    """Each value of `link.mcs` and `link.stream_mcs`, with the streams [drop, stream] that it governs."""
    link = layers.batch.link
    named = [(rule, layers.names == name) for name, rule in link.stream_mcs.items()]
    return [*named, (link.mcs, ~np.isin(layers.names, list(link.stream_mcs)))]


def samples_needed(link: LinkSettings, channel_size: int, timed: bool = False) -> int:
    """How many possible channels a transmitter with imperfect CSIT weighs. timed: it does so for every report."""
    if link.mcs == "max_throughput":
        wanted = goodput.SAMPLES
    else:
        wanted = 33 if link.outer_loop and not timed else ceil((4 if timed else 10) / link.target_bler)
    return min(wanted, 2000, max(33, 2**22 // channel_size))


class PredictedSinrs(NamedTuple):
    """sinr: [decoder, the stream's layer, subcarrier], linear, and zero where `used` is false."""

    decoders: Decoders
    sinr: np.ndarray
    used: np.ndarray


class Outlook:
    """What the transmitter expects of one set of plans: the SINRs that it predicts, and the MCS that they allow.

    With imperfect CSIT it samples possible channels, and plans for the one that is as bad as the target BLER allows.
    """

    def __init__(self, layers: LayerMap, csi: TransmitterCsi) -> None:
        self.layers, self.csi, self.link, self.frame = layers, csi, layers.batch.link, layers.batch.frame

    @cached_property
    def symbols(self) -> np.ndarray:
        """[drop, stream]: the length of each stream's codeword, or 0 if it can carry none."""
        return self.layers.resources * self.layers.payload_streams * self.layers.batch.frame.data_times

    @cached_property
    def coded_layers(self) -> np.ndarray:
        """[drop, stream]: the layers that each is coded for, as `Mcs.layers`.

        NR has one rank across the band. A stream whose rank changes between subbands is coded as for one layer.
        """
        if self.link.standard != "nr":
            return np.ones_like(self.symbols)
        ranks = self.layers.subband_ranks
        highest = ranks.max(axis=2)
        constant = ((ranks == highest[..., None]) | (ranks == 0)).all(axis=2)
        return np.where(constant & (highest > 0) & (highest <= MOST_LAYERS), highest, 1)

    def nr_mcs(self, drop: int, stream: int, index: int, second_index: int = -1) -> Mcs:
        """With `standard = "nr"`: an index of the link's table on this stream's resources.

        second_index: above four layers, that of the second codeword if it has another.
        """
        sizes = int(self.symbols[drop, stream]), int(self.coded_layers[drop, stream])
        return nr.mcs(
            self.link.mcs_table, index if second_index < 0 else (index, second_index), *allocation(self.frame, *sizes)
        )

    @cached_property
    def stream_target(self) -> np.ndarray:
        """[drop]: the BLER for each stream on its own.

        If a stream fails it is not cancelled, so the later streams usually fail too.
        """
        layers, target = self.layers, self.link.target_bler
        depth = ((layers.decoding_step > 0) & layers.payload_streams[..., None]).sum(axis=1).max(axis=1, initial=1)
        return np.maximum(target * 2 / (depth + 1), min(target, LOWEST_TARGET))

    @cached_property
    def sinrs(self) -> PredictedSinrs:
        """With every stream on the air."""
        return self._predict(self.layers.payload_streams, np.ones(len(self.symbols), bool))

    def choose(self, offset_db: ArrayLike = 0.0) -> StreamMcs:
        """Each stream's MCS by the scenario's rule, at an offset (a number or [drop, stream]) from the predicted SINR.

        Streams too weak for any MCS are muted one by one, weakest first, and the others predicted again.
        """
        coded, pending = self.layers.payload_streams.copy(), np.ones(len(self.symbols), bool)
        choices = self._given()
        adaptive = self._adaptive & coded
        predicted = self.sinrs if adaptive.any() else None
        while predicted:
            choices[adaptive & pending[:, None]] = None
            if self.link.mcs == "max_throughput":
                self._maximise(choices, coded, predicted, offset_db)
            else:
                self._adapt(choices, predicted, offset_db, self.stream_target)
            drop, stream, _ = (each[predicted.decoders.starts] for each in predicted.decoders)
            mean = predicted.sinr.sum(axis=(1, 2)) / predicted.used.sum(axis=(1, 2))
            strength = np.full(coded.shape, np.inf)
            strength[drop, stream] = np.minimum.reduceat(mean, predicted.decoders.starts)
            strength[choices.astype(bool)] = np.inf
            pending = np.isfinite(strength).any(axis=1)
            coded[pending, strength.argmin(axis=1)[pending]] = False
            pending &= coded.any(axis=1)
            predicted = self._predict(coded, pending) if pending.any() else None
        return StreamMcs.of(choices)

    def steered(self, offset_db: ArrayLike, target_bler: ArrayLike) -> StreamMcs:
        """The same with every stream on the air, so that each follows its own offset alone."""
        choices = self._given()
        if (self._adaptive & self.layers.payload_streams).any():
            self._adapt(choices, self.sinrs, offset_db, np.broadcast_to(target_bler, len(choices)))
        return StreamMcs.of(choices)

    @cached_property
    def _adaptive(self) -> np.ndarray:
        return np.logical_or.reduce([streams & (rule in ADAPTIVE_RULES) for rule, streams in mcs_rules(self.layers)])

    @cached_property
    def _effective(self) -> np.ndarray:
        estimate = self.csi.estimate
        size = sum(values[0].size for values in estimate.links().values())
        possible = self.csi.sample_channels(samples_needed(self.link, size, bool(self.layers.batch.timetable)))
        bad_luck = min(0.3, 2 * self.link.target_bler)
        return with_estimation_loss(well_timed(self.layers, possible, estimate), self.layers, bad_luck)

    def _predict(self, coded: np.ndarray, drops: np.ndarray) -> PredictedSinrs:
        decoders = self.layers.decoders(coded & drops[:, None])
        used = self.layers.used(decoders.drop, decoders.stream)
        sinr = self.layers.equalisers(self._effective, coded, decoders).sinr
        if (draws := sinr.shape[1]) == 1:
            return PredictedSinrs(decoders, sinr[:, 0], used)
        starts = decoders.starts
        worst = np.minimum.reduceat(np.log1p(sinr).sum(axis=3).sum(axis=2), starts)
        # An outer loop that searches for its offset starts from the median.
        searches = self.link.outer_loop and not self.layers.batch.timetable
        outage = np.full(len(starts), 0.5) if searches else self.stream_target[decoders.drop[starts]]
        rank = np.maximum(0, (outage * (draws + 1)).astype(int) - 1)
        draw = np.argsort(worst, axis=1)[np.arange(len(starts)), rank].repeat(np.diff(starts, append=len(sinr)))
        return PredictedSinrs(decoders, sinr[np.arange(len(sinr)), draw], used)

    def _given(self) -> np.ndarray:
        """[drop, stream]: the `Mcs` of the streams whose rule needs no prediction, and None elsewhere."""
        choices = np.full(self.symbols.shape, None)
        for rule, streams in mcs_rules(self.layers):
            if isinstance(rule, FixedMcs):
                for symbols, layers, own in self._alike(streams & (self.symbols > 0)):
                    # A stream that keeps only a few subbands may be too short for the code.
                    with suppress(ScenarioError):
                        choices[own] = fixed_mcs(self.link, self.frame, rule, symbols, layers)
            elif rule == "promised":
                for at in zip(*np.nonzero(streams & (self.symbols >= SHORTEST_CODEWORD)), strict=True):
                    table = table_for(
                        self.link,
                        self.frame,
                        int(self.symbols[at]),
                        int(self.coded_layers[at]),
                        float(self.stream_target[at[0]]),
                    )
                    rate = self.layers.promised[at] * self.layers.batch.frame.data_uses / self.symbols[at]
                    choices[at] = table.at_rate(rate)
        return choices

    def _adapt(self, choices: np.ndarray, predicted: PredictedSinrs, offset_db: ArrayLike, target: np.ndarray) -> None:
        """Enter the largest payload that meets the target [drop], for the adaptive streams among those predicted."""
        drop, stream, _ = predicted.decoders
        factor = 10 ** (np.broadcast_to(offset_db, choices.shape)[drop, stream] / 10)
        for symbols, layers, streams in self._alike(self._adaptive & (self.symbols >= SHORTEST_CODEWORD)):
            own = streams[drop, stream]
            for aim in np.unique(target[drop[own]]).tolist():
                rows = np.flatnonzero(own & (target[drop] == aim))
                starts = predicted.decoders.take(rows).starts
                sinrs = self._in_order(predicted.sinr[rows], predicted.used[rows]) * factor[rows, None]
                table = table_for(self.link, self.frame, symbols, layers, aim)
                choices[drop[rows[starts]], stream[rows[starts]]] = table.select(sinrs, starts)

    def _maximise(
        self, choices: np.ndarray, coded: np.ndarray, predicted: PredictedSinrs, offset_db: ArrayLike
    ) -> None:
        """The same for the payloads with the most expected goodput."""
        drop, stream, user = decoders = predicted.decoders
        sinr = self.layers.equalisers(self._effective, coded, decoders).sinr
        sinr *= 10 ** (np.broadcast_to(offset_db, choices.shape)[drop, stream, None, None, None] / 10)
        received = np.full((len(drop), len(goodput.BLER_LEVELS), sinr.shape[1]), None)
        for symbols, layers, streams in self._alike(coded & (self.symbols >= SHORTEST_CODEWORD)):
            if len(rows := np.flatnonzero(streams[drop, stream])):
                used = predicted.used[rows].repeat(sinr.shape[1], axis=0)
                sinrs = self._in_order(sinr[rows].reshape(used.shape), used)
                for level, aim in enumerate(goodput.BLER_LEVELS):
                    table = table_for(self.link, self.frame, symbols, layers, aim)
                    received[rows, level] = table.select(sinrs, np.arange(len(sinrs))).reshape(len(rows), -1)
        payloads, given = _payloads(received), _payloads(choices)
        steps, shares = self.layers.decoding_step[decoders], self.layers.shares[decoders]
        for own, rows in enumerate(np.split(np.arange(len(drop)), np.searchsorted(drop, np.arange(1, len(choices))))):
            best = goodput.best_payloads(
                payloads[rows], stream[rows], user[rows], steps[rows], shares[rows], given[own]
            )
            for index in np.flatnonzero(self._adaptive[own] & (best > given[own])):
                mine = rows[stream[rows] == index]
                choices[own, index] = received[mine][payloads[mine] == best[index]][0]

    def _in_order(self, sinr: np.ndarray, used: np.ndarray) -> np.ndarray:
        """[row, layer, subcarrier] -> [row, resource]. NR tells its two codewords apart by their layers."""
        if self.link.standard == "nr":
            sinr, used = sinr.swapaxes(1, 2), used.swapaxes(1, 2)
        return sinr[used].reshape(len(sinr), -1)

    def _alike(self, streams: np.ndarray) -> Iterator[tuple[int, int, np.ndarray]]:
        """Each length and number of layers among some streams [drop, stream], and the streams that have them."""
        sizes = self.symbols * (MOST_LAYERS + 1) + self.coded_layers
        for size in np.unique(sizes[streams]).tolist():
            yield *divmod(size, MOST_LAYERS + 1), streams & (sizes == size)


def _payloads(choices: np.ndarray) -> np.ndarray:
    """The payload of each `Mcs`, and 0 for None."""
    return np.array([mcs.info_bits if mcs else 0 for mcs in choices.ravel().tolist()], np.int64).reshape(choices.shape)


class LinkAdaptation(Protocol):
    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        """Each stream's MCS for this slot. feedback: the acknowledgements that have arrived since the last call."""


class InnerLoop:
    """The MCS follows from the predicted SINR alone, so it changes only with the outlook."""

    def __init__(self, batch: DropBatch) -> None:
        self._chosen: tuple[Outlook, StreamMcs] | None = None

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        if self._chosen is None or self._chosen[0] is not outlook:
            self._chosen = outlook, outlook.choose()
        return self._chosen[1]
