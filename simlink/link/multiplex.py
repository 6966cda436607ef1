"""The plans of all subbands, laid out as layers on subcarriers."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from precoders import InvalidPlan, Plan
from precoders.rates import successive_gains
from simlink.link.frame import Frame

# An optimiser switches a layer off by leaving it a trace of power. Such a layer is not sent.
TRACE_OF_POWER = 1e-6
TRACE_OF_SNR = 1e-3


@dataclass(frozen=True, eq=False)
class Multiplex:
    """Every layer that has power, over all streams.

    precoders: [subcarrier, antenna, layer], with all transmitters' antennas side by side.
    owner, rank: [layer], its stream and its column in that stream's precoder.
    active: [subcarrier, layer], where it carries symbols.
    shares: [stream, user]
    """

    names: tuple[str, ...]
    decoding_order: tuple[tuple[int, ...], ...]
    shares: np.ndarray
    precoders: np.ndarray
    owner: np.ndarray
    rank: np.ndarray
    active: np.ndarray

    @classmethod
    def of(cls, plans: Sequence[Plan], rates: np.ndarray, known: np.ndarray, frame: Frame) -> "Multiplex":
        """From a plan and its promised stream rates for each subband, and the known channel at unit noise.

        rates: [subband, stream]. known: [subcarrier, receiver, transmitter, rx, tx].
        """
        check_alike(plans)
        transmitters, antennas = known.shape[2], known.shape[4]
        widths = [max(plan.streams[index].layers for plan in plans) for index in range(len(plans[0].streams))]
        owner = np.repeat(np.arange(len(widths)), widths)
        rank = np.concatenate([np.arange(width) for width in widths])
        columns = np.zeros((len(plans), transmitters, antennas, len(owner)), dtype=complex)
        for subband, plan in enumerate(plans):
            for first, stream in zip(np.flatnonzero(rank == 0), plan.streams, strict=True):
                columns[subband, stream.transmitter, :, first : first + stream.layers] = stream.precoder
        precoders = np.repeat(columns.reshape(len(plans), -1, len(owner)), frame.subband_width, axis=0)

        power = (np.abs(precoders) ** 2).sum(axis=1)
        snr = (np.abs(through(known, precoders)) ** 2).sum(axis=2).max(axis=1)
        snr = np.repeat(snr.reshape(len(plans), -1, len(owner)).max(axis=1), frame.subband_width, axis=0)
        # A layer for sensing matters most when it is the weakest.
        least = TRACE_OF_POWER * np.isin(owner, np.concatenate(plans[0].decoding_order))
        active = (power > least * power.sum(axis=1, keepdims=True)) | (snr > TRACE_OF_SNR)
        live = active.any(axis=0)
        return cls(
            names=tuple(stream.name for stream in plans[0].streams),
            decoding_order=plans[0].decoding_order,
            shares=_codeword_shares(plans, rates),
            precoders=(precoders * active[:, None, :])[:, :, live],
            owner=owner[live],
            rank=rank[live],
            active=active[:, live],
        )

    @property
    def layers(self) -> int:
        return len(self.owner)

    @cached_property
    def decoders(self) -> list[list[int]]:
        """For each stream, the receivers that decode it."""
        orders = list(enumerate(self.decoding_order))
        return [[user for user, order in orders if stream in order] for stream in range(len(self.names))]

    @cached_property
    def wanted(self) -> np.ndarray:
        """[receiver, layer]: whether it decodes the layer's stream."""
        return np.array([np.isin(self.owner, order) for order in self.decoding_order])

    @cached_property
    def resources(self) -> list[np.ndarray]:
        """For each stream, where its symbols go: a mask [subcarrier, the stream's layers]."""
        return [self.active[:, self.owner == stream] for stream in range(len(self.names))]

    @cached_property
    def payload_streams(self) -> list[int]:
        """The streams that have power and someone to decode them."""
        return [stream for stream, users in enumerate(self.decoders) if users and self.resources[stream].size]

    def orders(self, decoded: Sequence[int]) -> list[list[int]]:
        """Each receiver's decoding order when only some streams carry a codeword."""
        return [[stream for stream in order if stream in decoded] for order in self.decoding_order]

    def on_air(self, decoded: Sequence[int]) -> np.ndarray:
        """[layer]: what is sent when only some streams carry a codeword.

        A stream too weak to code is switched off. In a plan with a sensing stream the radiation has a purpose of its
        own, so such a stream carries filler instead.
        """
        return np.isin(self.owner, decoded) if all(self.decoders) else np.ones(self.layers, dtype=bool)

    def relied_layers(self, decoded: Sequence[int], antennas: int) -> np.ndarray:
        """[receiver]: the number of layers whose estimation error reaches its last equaliser's output.

        Those are the layers that it cancels, and as many as its antennas can tell apart. The rest it takes as noise,
        whatever their channel is.
        """
        cancelled = np.array([np.isin(self.owner, order[:-1]).sum() for order in self.orders(decoded)])
        return np.minimum(cancelled + antennas, self.on_air(decoded).sum())

    def gains(self, effective: np.ndarray, decoded: Sequence[int]) -> dict[tuple[int, int], np.ndarray]:
        """Gain matrices [..., subcarrier, layers, layers] by (receiver, stream), from channels at unit noise."""
        steps = successive_gains(effective * self.on_air(decoded), self.owner, self.orders(decoded))
        return {(receiver, stream): gain for receiver, stream, gain in steps}


def through(channel: np.ndarray, precoders: np.ndarray) -> np.ndarray:
    """Each layer's effective channel [..., subcarrier, receiver, rx, layer].

    channel: [..., subcarrier, receiver, transmitter, rx, tx]. precoders: [subcarrier, antenna, layer].
    """
    *leading, receivers, _, rx_antennas, _ = channel.shape
    rows = channel.swapaxes(-3, -2).reshape(*leading, receivers * rx_antennas, -1)
    return (rows @ precoders).reshape(*leading, receivers, rx_antennas, precoders.shape[-1])


def check_alike(plans: Sequence[Plan]) -> None:
    """Raise unless one codeword a stream can span these subbands' plans."""
    if len({(plan.decoding_order, *((s.name, s.transmitter) for s in plan.streams)) for plan in plans}) > 1:
        raise InvalidPlan("the subbands share each codeword, so their plans need the same streams and decoding order")
    if not all(np.array_equal(plan.ris, plans[0].ris) for plan in plans):  # type: ignore[arg-type]
        raise InvalidPlan("the subbands share one surface, so their plans need the same coefficients")


def _codeword_shares(plans: Sequence[Plan], rates: np.ndarray) -> np.ndarray:
    """Each subband's shares count in proportion to the rate that it adds to the codeword."""
    shares = np.array([plan.shares for plan in plans])
    if (shares == shares[0]).all():
        return shares[0]
    weights = np.where(rates.any(axis=0), rates, 1.0)
    return np.einsum("bs,bsu->su", weights / weights.sum(axis=0), shares)
