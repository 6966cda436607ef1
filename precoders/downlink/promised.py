"""The rates that a Downlink promises: one codeword across all samples of the channel."""

from collections.abc import Iterator, Sequence
from itertools import accumulate
from math import log

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import water_filling
from precoders.plan import Plan
from precoders.rates import RateModel, backoff, gain_matrix, layer_sinrs, mode_sinrs, weakest_decoder

Indices = NDArray[np.intp]


def columns_of(plan: Plan) -> tuple[ComplexArray, Indices]:
    """All subbands' precoders [subbands, tx, columns], and the stream of each column."""
    every = [[stream.precoder for stream in each.streams] for each in plan.subbands]
    layouts = {tuple(precoder.shape[1] for precoder in each) for each in every}
    widths = [max(each) for each in zip(*layouts, strict=True)]
    if len(layouts) > 1:
        every = [
            [np.pad(own, ((0, 0), (0, width - own.shape[1]))) for own, width in zip(each, widths, strict=True)]
            for each in every
        ]
    return np.array([np.concatenate(each, axis=1) for each in every]), np.arange(len(widths)).repeat(widths)


def promised_rates(plan: Plan, samples: ComplexArray, model: RateModel, *, balanced: bool) -> FloatArray:
    """[streams], in bit, while each is on air. samples: [subbands, samples, users, rx, tx], at unit noise."""
    columns, owner = columns_of(plan)
    effective = (samples.reshape(len(samples), -1, samples.shape[-1]) @ columns).reshape(*samples.shape[:-1], -1)
    if plan.airtime is not None:
        effective = effective * np.array([np.isin(owner, order) for order in plan.decoding_order])[:, None, :]
    sent = np.abs(columns).sum(axis=1, keepdims=True) > 0
    by_layer = balanced or model.snr_gap != 1 or model.rate_cap < np.inf
    rates, count = np.full((plan.users, len(plan.streams)), np.inf), effective.shape[0] * effective.shape[1]
    for users, streams, own, gain in _steps(effective, owner, plan.decoding_order):
        sinrs = (layer_sinrs(gain) if by_layer else mode_sinrs(gain)) / model.snr_gap
        if balanced:
            live = sent[..., own]
            sinrs = np.where(live, sinrs.min(axis=-1, keepdims=True, where=live, initial=np.inf), 0.0)
        nats = np.log1p(sinrs)
        rate = np.minimum(nats, model.rate_cap * log(2)).sum(axis=(0, 1, 3)) / count
        if model.blocklength is not None:
            dispersion = 2 * (sinrs / (1 + sinrs)).sum(axis=(0, 1, 3)) / count
            rate = np.minimum(rate, nats.sum(axis=(0, 1, 3)) / count - backoff(model) * np.sqrt(dispersion))
        rates[users, streams] = np.maximum(rate, 0.0) / log(2)
    return weakest_decoder(rates)


def _steps(
    effective: ComplexArray, owner: Indices, decoding_order: Sequence[Sequence[int]]
) -> Iterator[tuple[Indices, Indices, Indices, ComplexArray]]:
    """The decoding steps, at once for all users who decode equally wide streams at the same place in their order.

    Yields those users, their streams, the streams' columns [users, layers] and the gains [..., users, layers, layers].
    """
    widths = np.bincount(owner).tolist()
    firsts, pending = np.array([0, *accumulate(widths)]), np.ones((len(decoding_order), 1, len(owner)), bool)
    alike: dict[tuple[int, int], list[tuple[int, int]]] = {}
    for user, order in enumerate(decoding_order):
        for place, stream in enumerate(order):
            alike.setdefault((place, widths[stream]), []).append((user, stream))
    for (_, width), steps in sorted(alike.items()):
        users, streams = np.array(steps).T
        own = firsts[streams, None] + np.arange(width)
        pending[users[:, None], 0, own] = False
        signal = effective.swapaxes(-1, -2)[..., users[:, None], own, :].swapaxes(-1, -2)
        yield users, streams, own, gain_matrix(signal, effective.take(users, -3) * pending[users])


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
