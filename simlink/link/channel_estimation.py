"""What a receiver knows of each layer's channel, and what that costs."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from precoders.beams import powers
from simlink.link.codewords import ControlInfo
from simlink.link.layer_map import LayerMap
from simlink.link.medium import Reception
from simlink.link.pilots import Pilots, pilots


class ChannelEstimate(NamedTuple):
    """channel: [estimate, subcarrier, data time or 1, rx, layer]

    noise: [estimate, subcarrier * data time or 1], the power of the noise plus the estimate's error.
    estimate_of: [row of the reception, block]
    """

    channel: np.ndarray
    noise: np.ndarray
    estimate_of: np.ndarray


def estimate_channel(reception: Reception, control: ControlInfo) -> ChannelEstimate:
    """From each block's pilots, unless the receivers are told their channel."""
    rows, blocks, subcarriers, antennas, _ = reception.samples.shape
    if reception.channel is not None:
        return ChannelEstimate(reception.channel, reception.noise[:, None], np.arange(rows)[:, None].repeat(blocks, 1))
    layers, frame = control.layers, control.layers.batch.frame
    channel = np.zeros((rows, blocks, subcarriers, antennas, layers.precoders.shape[-1]), complex)
    noise = np.ones((rows, blocks))
    on_air = layers.on_subcarriers(layers.active) & layers.on_air(control.coded)[:, None]
    wanted = layers.of_layers(layers.decoding_step > 0)
    relied = layers.relied_layers(control.coded)
    for count, drops in layers.by_layer_count():
        if not len(own := np.flatnonzero(np.isin(reception.drop, drops))):
            continue
        known, drop, user = pilots(frame, count), reception.drop[own], reception.user[own]
        heard = reception.samples[own, ..., : frame.pilot_times]
        fitted, leftover = known.estimate(heard.reshape(-1, *heard.shape[2:]))
        fitted = fitted.reshape(len(own), blocks, *fitted.shape[1:])
        noise[own] = np.maximum(leftover.reshape(-1, blocks), reception.noise[own, None])
        sent = on_air[drop, :, :count]
        others = sent & ~wanted[drop, :count, user][:, None]
        channel[own, ..., :count] = fitted * _shrinkage(fitted, noise[own], sent, others, known)[:, :, :, None]
        noise[own] *= 1 + relied[drop, user, None] * known.load.mean()
    channel = channel.reshape(rows * blocks, subcarriers, 1, *channel.shape[3:])
    return ChannelEstimate(channel, noise.reshape(-1, 1), np.arange(rows * blocks).reshape(rows, blocks))


def _shrinkage(
    fitted: np.ndarray, noise: np.ndarray, sent: np.ndarray, others: np.ndarray, known: Pilots
) -> np.ndarray:
    """[row, block, subcarrier, layer]: the factor on each estimate.

    The interferers' estimates hold noise too. Taken for interference, it would make every bit look less sure.
    """
    seen = (np.abs(fitted) ** 2 * others[:, None, :, None]).sum(axis=(2, 3, 4))
    spurious = noise * fitted.shape[3] * (others * known.load).sum(axis=(1, 2))[:, None]
    real = np.sqrt(np.maximum(seen - spurious, 0.0) / np.where(seen, seen, 1.0))
    return np.where(others[:, None], real[..., None, None], sent[:, None])


def with_estimation_loss(effective: np.ndarray, layers: LayerMap, bad_luck: float | None = None) -> np.ndarray:
    """Effective channels [drop, draw, receiver, subcarrier, rx, layer], scaled to the SINRs after estimation.

    The loss varies from block to block. It is taken at its mean, or where it is exceeded with probability `bad_luck`.
    """
    frame, antennas = layers.batch.frame, effective.shape[-2]
    if not frame.pilot_times:
        return effective
    scaled = np.zeros_like(effective)
    relied = layers.relied_layers(layers.payload_streams)
    wanted = layers.of_layers(layers.decoding_step > 0).swapaxes(1, 2)
    for count, drops in layers.by_layer_count():
        known, own = pilots(frame, count), effective[drops, ..., :count]
        noise = 1 + _error_power(known, np.maximum(relied[drops], 1), bad_luck)[..., None] + _misfit(own[:, 0], known)
        # A weak layer's estimate points astray, so less of it is collected. Only the error in its size is harmless.
        snr = powers(own.swapaxes(-1, -2))
        collected = snr / (snr + _error_power(known, antennas - 0.5, bad_luck))
        collected = np.where(wanted[drops, None, :, None, :count], collected, 1.0)
        scaled[drops, ..., :count] = own * np.sqrt(collected / noise[:, None, ..., None])[..., None, :]
    return scaled


def _error_power(known: Pilots, errors: np.ndarray | float, bad_luck: float | None) -> np.ndarray:
    """The power of so many independent errors of a layer's estimate, relative to the noise."""
    terms = known.unknowns / len(known.load)
    return np.asarray(
        known.load.mean() * (errors if bad_luck is None else gammainccinv(errors * terms, bad_luck) / terms)
    )


def _misfit(channel: np.ndarray, known: Pilots) -> np.ndarray:
    """[drop, receiver, subcarrier]: the power that the fit misses of a channel with further axes [rx, layer]."""
    if len(known.basis) == 1:
        return np.zeros(channel.shape[:3])
    rows = channel.reshape(-1, *channel.shape[2:])
    misfit = powers(known.estimate(rows @ known.symbols)[0] - rows).mean(axis=2).reshape(channel.shape[:3])
    # A receiver takes the mean misfit for its noise everywhere, so it gains nothing where the fit is better.
    return np.maximum(misfit, misfit.mean(axis=2, keepdims=True))
