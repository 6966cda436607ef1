"""The rates that a Downlink promises: one codeword across all samples of the channel."""

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import water_filling
from precoders.plan import Plan
from precoders.rates import RateModel, backoff, layer_sinrs, mode_sinrs, successive_gains, weakest_decoder


def columns_of(plan: Plan) -> tuple[ComplexArray, NDArray[np.intp]]:
    """All subbands' precoders [subbands, tx, columns], and the stream of each column."""
    widths = np.max([[stream.layers for stream in each.streams] for each in plan.subbands], axis=0)
    columns = np.zeros((len(plan.subbands), len(plan.streams[0].precoder), widths.sum()), complex)
    firsts = (np.cumsum(widths) - widths).tolist()
    for subband, each in enumerate(plan.subbands):
        for first, stream in zip(firsts, each.streams, strict=True):
            columns[subband, :, first : first + stream.layers] = stream.precoder
    return columns, np.repeat(np.arange(len(widths)), widths)


def promised_rates(plan: Plan, samples: ComplexArray, model: RateModel, *, balanced: bool) -> FloatArray:
    """[streams], in bit, while each is on air. samples: [subbands, samples, users, rx, tx], at unit noise."""
    columns, owner = columns_of(plan)
    effective = (samples.reshape(len(samples), -1, samples.shape[-1]) @ columns).reshape(*samples.shape[:-1], -1)
    if plan.airtime is not None:
        effective = effective * np.array([np.isin(owner, order) for order in plan.decoding_order])[:, None, :]
    on_air = np.abs(columns).sum(axis=1, keepdims=True) > 0
    by_layer = balanced or model.snr_gap != 1 or model.rate_cap < np.inf
    rates = np.full((plan.users, len(plan.streams)), np.inf)
    for user, stream, gain in successive_gains(effective, owner, plan.decoding_order):
        sinrs = (layer_sinrs(gain) if by_layer else mode_sinrs(gain)) / model.snr_gap
        if balanced:
            live = on_air[..., owner == stream]
            sinrs = np.where(live, sinrs.min(axis=-1, keepdims=True, where=live, initial=np.inf), 0.0)
        nats, count = np.log1p(sinrs), sinrs[..., 0].size
        rate = np.minimum(nats, model.rate_cap * np.log(2)).sum() / count
        if model.blocklength is not None:
            dispersion = 2 * (sinrs / (1 + sinrs)).sum() / count
            rate = min(rate, nats.sum() / count - backoff(model) * np.sqrt(dispersion))
        rates[user, stream] = max(rate, 0.0) / np.log(2)
    return weakest_decoder(rates)


def best_split(
    ground: FloatArray, whole: FloatArray, weights: FloatArray, floors: FloatArray, fair: bool
) -> FloatArray:
    """[groups]: the best parts, adding up to one, when a group's rate is `ground + part * whole`. Floors come first.

    fair: lift the least of `rate / weight`, which also maximises `sum(weights * log(rates))` if `whole` is the same
        for all. Otherwise maximise the weighted sum.
    """
    useful = whole > 0
    whole = np.where(useful, whole, 1.0)
    parts = useful * np.maximum(floors - ground, 0.0) / whole
    spare, worth = 1 - parts.sum(), useful * weights * whole
    if spare > 0 and worth.any():
        if fair:
            parts += water_filling(ground / whole + parts, useful * weights / whole, spare)
        else:
            parts += spare * (worth == worth.max()) / (worth == worth.max()).sum()
    return parts / parts.sum() if parts.any() else np.full(len(parts), 1 / len(parts))
