"""The LMMSE receiver with successive interference cancellation."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np

from precoders.rates import gain_matrix, hermitian, layer_sinrs
from simlink.link.medium import Reception, mix
from simlink.link.pilots import pilots
from simlink.link.transmitter import BurstFormat, gather, layers_of

# Keeps the unbiased estimate of a layer that does not arrive at all inside single precision.
LEAST_SINR = 1e-20


@dataclass(frozen=True)
class Decoding:
    """One receiver's attempt at one stream.

    payload: [block, bit]. passed: [block], the CRC's verdict.
    equalised: [block, subcarrier, layer, time], unbiased. sinr: [block or 1, subcarrier, layer], as it saw it.
    """

    stream: int
    payload: np.ndarray
    passed: np.ndarray
    equalised: np.ndarray
    sinr: np.ndarray


def receive(
    reception: Reception | None, told: BurstFormat, receiver: int, genie: Callable[[int], np.ndarray] | None = None
) -> Iterator[Decoding]:
    """Decode a receiver's streams in order.

    A block that passes its CRC is encoded again and cancelled; one that fails stays, and counts as noise from then on.
    A genie gives each stream's true symbols, which are then always cancelled.
    """
    multiplex = told.multiplex
    order = multiplex.orders(told.decoded)[receiver]
    if not order or reception is None:
        yield from (_missed(told, stream) for stream in order)
        return
    on_air = multiplex.on_air(told.decoded)
    channel, deviation = _channel_and_noise(reception, told, receiver)
    samples = reception.samples[..., told.frame.pilot_times :]
    remaining = channel * on_air / deviation
    for stream in order:
        layers, resources = layers_of(multiplex, stream), multiplex.resources[stream]
        weights, sinr = _lmmse(remaining, layers)
        equalised = mix(weights / deviation, samples)
        variance = (1 / sinr).astype(np.float32)[..., None]
        if resources.size > 1:
            variance = gather(np.broadcast_to(variance, (*variance.shape[:3], samples.shape[-1])), resources)
        payload, passed = told.modem(stream).demodulate(
            gather(equalised, resources), variance.reshape(len(variance), -1), told.scrambling[stream]
        )
        yield Decoding(stream, payload, passed, equalised, sinr)
        if stream != order[-1]:
            cancel = (np.ones_like(passed) if genie else passed)[:, None, None, None]
            symbols = genie(stream) if genie else told.symbols(stream, payload)
            samples = samples - mix(channel[..., layers] * cancel, symbols)
            remaining = remaining * ~(cancel & (multiplex.owner == stream))


def _missed(told: BurstFormat, stream: int) -> Decoding:
    """Every block fails. An SINR of zero says that no symbol was seen."""
    mcs = told.formats[stream]
    assert mcs is not None
    shape = (len(told.scrambling[stream]), *told.multiplex.resources[stream].shape)
    payload, symbols = np.zeros((shape[0], mcs.info_bits), np.uint8), (*shape, told.frame.data_times)
    return Decoding(stream, payload, np.zeros(shape[0], bool), np.zeros(symbols, np.complex64), np.zeros(shape))


def _channel_and_noise(reception: Reception, told: BurstFormat, receiver: int) -> tuple[np.ndarray, np.ndarray]:
    """The channel [block or 1, subcarrier, rx, layer], and the deviation of the noise plus the estimate's error."""
    if reception.channel is not None:
        return reception.channel[None], np.sqrt(np.asarray(reception.noise))
    multiplex = told.multiplex
    known = pilots(told.frame, multiplex.layers)
    channel, leftover = known.estimate(reception.samples[..., : told.frame.pilot_times])
    noise, antennas = np.maximum(leftover, reception.noise), channel.shape[-2]
    sent = multiplex.active & multiplex.on_air(told.decoded)
    # The interferers' estimates hold noise too. Taken for interference, it would make every bit look less sure.
    others = sent & ~multiplex.wanted[receiver]
    seen = (np.abs(channel) ** 2 * others[:, None, :]).sum(axis=(1, 2, 3))
    spurious = noise * antennas * (others * known.load).sum()
    real = np.sqrt(np.maximum(seen - spurious, 0.0) / np.where(seen, seen, 1.0))
    channel = channel * np.where(others, real[:, None, None], sent)[:, :, None, :]
    relied = multiplex.relied_layers(told.decoded, antennas)[receiver]
    return channel, np.sqrt(noise * (1 + relied * known.load.mean()))[:, None, None, None]


def _lmmse(channel: np.ndarray, layers: slice) -> tuple[np.ndarray, np.ndarray]:
    """Unbiased weights [..., layers, rx] and SINRs [..., layers] for some layers of a channel at unit noise."""
    signal = channel[..., layers]
    sinr = np.maximum(layer_sinrs(gain_matrix(signal, np.delete(channel, layers, axis=-1))), LEAST_SINR)
    covariance = channel @ hermitian(channel) + np.eye(channel.shape[-2])
    weights = signal / covariance if channel.shape[-2] == 1 else np.linalg.solve(covariance, signal)
    return hermitian(weights) * (1 + 1 / sinr)[..., None], sinr
