"""What a receiver knows of each layer's channel, and what that costs."""

from typing import NamedTuple

import numpy as np
from scipy.special import gammainccinv

from precoders.beams import powers
from simlink.link.codewords import ControlInfo
from simlink.link.frame import Frame
from simlink.link.layer_map import LayerMap
from simlink.link.lmmse_estimator import lmmse_estimator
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
    fitting = frame.estimator == "polynomial"
    times = frame.data_times if frame.doppler and not fitting else 1
    channel = np.zeros((rows, blocks, subcarriers, times, antennas, layers.precoders.shape[-1]), complex)
    noise = np.ones((rows, blocks, 1 if fitting else subcarriers * times))
    on_air = layers.on_subcarriers(layers.active) & layers.on_air(control.coded)[:, None]
    for count, drops in layers.by_layer_count():
        if len(own := np.flatnonzero(np.isin(reception.drop, drops))):
            sent = on_air[reception.drop[own], :, :count]
            estimator = _fitted if fitting else _interpolated
            channel[own, ..., :count], noise[own] = estimator(reception, control, own, sent)
    channel, noise = channel.reshape(rows * blocks, *channel.shape[2:]), noise.reshape(rows * blocks, -1)
    return ChannelEstimate(channel, noise, np.arange(rows * blocks).reshape(rows, blocks))


def _interpolated(
    reception: Reception, control: ControlInfo, own: np.ndarray, sent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The LMMSE estimate and its noise, each [row, block, ...], for some rows whose layers are `sent`.

    sent: [row, subcarrier, layer]
    """
    frame, blocks = control.layers.batch.frame, control.slot.blocks
    heard = reception.samples[own, ..., : frame.pilot_times]
    estimator = lmmse_estimator(frame, sent.shape[-1])
    steps = control.layers.layer_steps(control.coded)[reception.drop[own], reception.user[own], : sent.shape[-1]]
    nominal, wanted = reception.noise[own].repeat(blocks), steps.repeat(blocks, axis=0) > 0
    channel, error, noise = estimator.estimate(heard.reshape(-1, *heard.shape[2:]), nominal, wanted)
    if not sent.all():
        sent = sent.repeat(blocks, axis=0)[:, :, None]
        channel, error = channel * sent[:, :, :, None], error * sent
    noise = noise[:, None, None] + error.sum(axis=-1)
    return channel.reshape(len(own), blocks, *channel.shape[1:]), noise.reshape(len(own), blocks, -1)


def _fitted(
    reception: Reception, control: ControlInfo, own: np.ndarray, sent: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """The same by the polynomial fit."""
    layers, blocks, count = control.layers, control.slot.blocks, sent.shape[-1]
    known, drop, user = pilots(layers.batch.frame, count), reception.drop[own], reception.user[own]
    heard = reception.samples[own, ..., : layers.batch.frame.pilot_times]
    fitted, leftover = known.estimate(heard.reshape(-1, *heard.shape[2:]))
    fitted = fitted.reshape(len(own), blocks, *fitted.shape[1:])
    noise = np.maximum(leftover.reshape(-1, blocks), reception.noise[own, None])
    others = sent & ~layers.of_layers(layers.decoding_step > 0)[drop, :count, user][:, None]
    channel = fitted * _shrinkage(fitted, noise, sent, others, known)[:, :, :, None]
    noise *= 1 + layers.relied_layers(control.coded)[drop, user, None] * known.load.mean()
    return channel[:, :, :, None], noise[..., None]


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
    frame = layers.batch.frame
    if not frame.pilot_times:
        return effective
    scaled = np.zeros_like(effective)
    relied = layers.relied_layers(layers.payload_streams)
    wanted = layers.of_layers(layers.decoding_step > 0).swapaxes(1, 2)
    for count, drops in layers.by_layer_count():
        own = effective[drops, ..., :count]
        decoded, counted = wanted[drops, :, :count], np.maximum(relied[drops], 1)
        if frame.estimator == "polynomial":
            added, astray = _fitting_errors(frame, own[:, 0], counted, bad_luck)
        else:
            added, astray = _interpolation_errors(frame, own[:, 0], decoded, counted, bad_luck)
        # A weak layer's estimate points astray, so less of it is collected. Only the error in its size is harmless.
        snr, noise = powers(own.swapaxes(-1, -2)), 1 + added
        collected = snr / (snr + astray)
        collected = np.where(decoded[:, None, :, None], collected, 1.0)
        scaled[drops, ..., :count] = own * np.sqrt(collected / noise[:, None, ..., None])[..., None, :]
    return scaled


def _interpolation_errors(
    frame: Frame, channel: np.ndarray, wanted: np.ndarray, relied: np.ndarray, bad_luck: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """What the LMMSE estimate of a channel [drop, receiver, subcarrier, rx, layer] costs, relative to the noise.

    wanted: [drop, receiver, layer]. relied: [drop, receiver], how many layers' errors add to the noise.
    Returns their power [drop, receiver, subcarrier], and that of the error in each layer's direction.
    """
    drops, receivers, subcarriers, antennas, count = channel.shape
    error, terms = lmmse_estimator(frame, count).forecast(
        channel.reshape(-1, *channel.shape[2:]), wanted.reshape(-1, count)
    )
    error = error.reshape(drops, receivers, subcarriers, count)
    terms = np.maximum(terms, 1).reshape(drops, receivers, count)
    largest = (np.sort(error)[..., ::-1] * (np.arange(count) < relied[..., None, None])).sum(axis=-1)
    added = largest * (_error_power(terms.max(axis=2), relied, bad_luck) / relied)[..., None]
    # The error of the estimate without its shrinking, which turns no direction.
    power = powers(channel.swapaxes(-1, -2)).mean(axis=2, keepdims=True) / antennas
    unshrunk = error / (1 - error / np.maximum(power, 1.1 * error + np.finfo(float).tiny))
    # Where that matters, an estimate that is too small also makes the decoder too unsure. So plan for a rarer error.
    rarer = bad_luck and bad_luck / 4
    return added, (unshrunk * _error_power(terms, antennas - 0.5, rarer)[:, :, None])[:, None]


def _fitting_errors(
    frame: Frame, channel: np.ndarray, relied: np.ndarray, bad_luck: float | None
) -> tuple[np.ndarray, np.ndarray]:
    """The same for the polynomial fit."""
    known = pilots(frame, channel.shape[-1])
    load, terms = known.load.mean(), known.unknowns / len(known.load)
    added = load * _error_power(terms, relied, bad_luck)[..., None] + _misfit(channel, known)
    return added, load * _error_power(terms, channel.shape[-2] - 0.5, bad_luck)


def _error_power(terms: np.ndarray | float, errors: np.ndarray | float, bad_luck: float | None) -> np.ndarray:
    """The power of so many independent errors over the mean power of one, if each is made of `terms` unknowns."""
    errors = np.broadcast_to(errors, np.broadcast(errors, terms).shape)
    return np.asarray(errors if bad_luck is None else gammainccinv(errors * terms, bad_luck) / terms)


def _misfit(channel: np.ndarray, known: Pilots) -> np.ndarray:
    """[drop, receiver, subcarrier]: the power that the fit misses of a channel with further axes [rx, layer]."""
    if len(known.basis) == 1:
        return np.zeros(channel.shape[:3])
    rows = channel.reshape(-1, *channel.shape[2:])
    misfit = powers(known.estimate(rows @ known.symbols)[0] - rows).mean(axis=2).reshape(channel.shape[:3])
    # A receiver takes the mean misfit for its noise everywhere, so it gains nothing where the fit is better.
    return np.maximum(misfit, misfit.mean(axis=2, keepdims=True))
