"""The transmitter's choice of each stream's format, made before sending and from what it knows."""

from collections.abc import Sequence
from functools import cached_property
from math import ceil

import numpy as np
from scipy.special import gammainccinv

from precoders.rates import layer_sinrs
from simlink import phy
from simlink.link.frame import Frame
from simlink.link.multiplex import Multiplex
from simlink.link.pilots import pilots
from simlink.link.rate_choice import Ladder, ladder
from simlink.link.settings import FixedMcs, LinkSettings
from simlink.link.transmitter import Formats, carrying
from simlink.phy.mcs import Mcs

SHORTEST_CODEWORD = 16
LOWEST_TARGET = 1e-6


def ladder_for(link: LinkSettings, symbols: int, target_bler: float | None = None) -> Ladder:
    assert link.kernels is not None
    return ladder(link.code, symbols, target_bler or link.target_bler, link.kernels, link.crc)


def fixed_format(link: LinkSettings, fixed: FixedMcs, symbols: int) -> Mcs:
    """The format for a codeword of `symbols`. Its payload grows with the layers, so that the code rate stays."""
    per_layer = fixed.info_bits or fixed.bits_per_symbol * link.symbols
    return Mcs(fixed.bits_per_symbol, per_layer * symbols // link.symbols, symbols, link.code, link.crc)


def guesses_needed(link: LinkSettings, channel_size: int) -> int:
    """How many possible channels an unsure transmitter weighs."""
    wanted = 33 if link.outer_loop else ceil(10 / link.target_bler)
    return min(wanted, 2000, max(33, 2**22 // channel_size))


def with_estimation_loss(
    effective: np.ndarray, frame: Frame, multiplex: Multiplex, bad_luck: float | None = None
) -> np.ndarray:
    """Effective channels [..., subcarrier, receiver, rx, layer], scaled to the SINRs that estimating them leaves.

    The loss varies from block to block. It is taken at its mean, or where it is exceeded with probability `bad_luck`.
    """
    if not frame.pilot_times or not multiplex.payload_streams:
        return effective
    known, antennas = pilots(frame, multiplex.layers), effective.shape[-2]

    def load_of(errors: np.ndarray | float) -> np.ndarray:
        """The power of so many independent errors of a layer's estimate, relative to the noise."""
        terms = known.unknowns / multiplex.layers
        return known.load.mean() * (errors if bad_luck is None else gammainccinv(errors * terms, bad_luck) / terms)

    by_receiver = effective.reshape(-1, *effective.shape[-4:])[0].swapaxes(0, 1)
    misfit = (np.abs(known.estimate(by_receiver @ known.symbols)[0] - by_receiver) ** 2).sum(axis=-1).mean(axis=2).T
    # A receiver takes the mean misfit for its noise everywhere, so it gains nothing where the fit is better.
    misfit = np.maximum(misfit, misfit.mean(axis=0))
    relied = multiplex.relied_layers(multiplex.payload_streams, antennas)
    noise = 1 + load_of(relied) + misfit
    # A weak layer's estimate points astray, so less of the layer is collected. Only the error in its size is harmless.
    snr = (np.abs(effective) ** 2).sum(axis=-2)
    collected = np.where(multiplex.wanted, snr / (snr + load_of(antennas - 0.5)), 1.0)
    return effective * np.sqrt(collected / noise[..., None])[..., None, :]


class RateAdapter:
    """Predicts SINRs and picks formats for one drop.

    effective: [guess, subcarrier, receiver, rx, layer] at unit noise, the channels that the transmitter thinks
        possible. With several, it plans for the one that is as bad as the target BLER allows.
    promised: [stream], the optimiser's rates in bit per channel use.
    """

    def __init__(
        self, link: LinkSettings, frame: Frame, multiplex: Multiplex, effective: np.ndarray, promised: np.ndarray
    ) -> None:
        self.link, self.frame, self.multiplex, self.promised = link, frame, multiplex, promised
        self.effective = with_estimation_loss(effective, frame, multiplex, bad_luck=min(0.3, 2 * link.target_bler))
        self._predictions: dict[tuple[int, ...], dict[int, np.ndarray]] = {}

    @cached_property
    def stream_target(self) -> float:
        """The BLER for each stream on its own, given that a failure takes the streams after it along."""
        depth = max(len(order) for order in self.multiplex.orders(self.multiplex.payload_streams))
        return max(self.link.target_bler * 2 / (max(depth, 1) + 1), min(self.link.target_bler, LOWEST_TARGET))

    def choose(self) -> Formats:
        """Each stream's format. Streams too weak to code are given up one by one, weakest first."""
        decoded = list(self.multiplex.payload_streams)
        while True:
            sinrs = self._predict(decoded)
            formats = self._formats(sinrs, self.stream_target)
            hopeless = sorted(set(decoded) - set(carrying(formats)))
            if not hopeless:
                return formats
            decoded.remove(min(hopeless, key=lambda stream: sinrs[stream].mean(axis=1).min()))

    def steered(self, offsets_db: np.ndarray, target_bler: float) -> Formats:
        """The formats at offsets [stream] from the SINRs with every stream on, so each follows its own offset alone."""
        sinrs = self._predict(self.multiplex.payload_streams)
        return self._formats({each: sinrs[each] * 10 ** (offsets_db[each] / 10) for each in sinrs}, target_bler)

    def _formats(self, sinrs: dict[int, np.ndarray], target_bler: float) -> Formats:
        streams = range(len(self.promised))
        return [self._format(stream, sinrs[stream], target_bler) if stream in sinrs else None for stream in streams]

    def _predict(self, decoded: Sequence[int]) -> dict[int, np.ndarray]:
        """By stream, the SINRs [decoder, resource] to plan for."""
        if tuple(decoded) not in self._predictions:
            gains = self.multiplex.gains(self.effective, decoded)
            outage = 0.5 if self.link.outer_loop else self.stream_target
            rank = max(0, int(outage * (len(self.effective) + 1)) - 1)
            planned = {}
            for stream in decoded:
                used, users = self.multiplex.resources[stream], self.multiplex.decoders[stream]
                sinrs = np.stack([layer_sinrs(gains[user, stream])[:, used] for user in users], axis=1)
                planned[stream] = sinrs[np.argsort(np.log1p(sinrs).mean(axis=2).min(axis=1))[rank]]
            self._predictions[tuple(decoded)] = planned
        return self._predictions[tuple(decoded)]

    def _format(self, stream: int, sinrs: np.ndarray, target_bler: float) -> Mcs | None:
        symbols = sinrs.shape[1] * self.frame.data_times
        rule = self.link.stream_mcs.get(self.multiplex.names[stream], self.link.mcs)
        if isinstance(rule, FixedMcs):
            mcs = fixed_format(self.link, rule, symbols)
            sizes = phy.info_bit_range(mcs.code, mcs.bits_per_symbol, symbols, mcs.crc)
            # A stream that keeps only a few subbands may be too short for the code.
            return mcs if sizes and sizes[0] <= mcs.info_bits <= sizes[1] else None
        if symbols < SHORTEST_CODEWORD:
            return None
        steps = ladder_for(self.link, symbols, target_bler)
        if rule == "promised":
            return steps.at_rate(self.promised[stream] * self.frame.data_uses / symbols)
        return steps.choose(sinrs)
