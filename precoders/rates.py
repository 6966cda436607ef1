"""SINRs and rates of any Plan on any channel.

A channel is [..., receivers, transmitters, rx_antennas, tx_antennas] with `y = h x + n`; leading axes are kept.
When a receiver turns to a stream, S is that stream's effective channel and D the covariance of the noise plus every
stream not yet cancelled. Everything follows from the gain matrix `S^H D^-1 S`.
"""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike, NDArray
from scipy.special import ndtri

from precoders.arguments import ComplexArray, FloatArray
from precoders.errors import InvalidPlan, InvalidProblem
from precoders.plan import Plan, Stream

_LOUD = 1e10
"""Above this ratio of interference to noise, their summed covariance keeps too few digits of the noise."""


@dataclass(frozen=True)
class RateModel:
    """How a stream's SINRs become its rate, in bit per channel use. The default is Shannon's rate.

    With `s = sinr / snr_gap` for each eigenmode, the rate is `sum log2(1 + s) - Qinv(error_probability) sqrt(v /
    blocklength) / ln 2`, clipped to the range from 0 to `rate_cap`. The dispersion `v = 2 sum s / (1 + s)` is that of
    Gaussian signalling under interference.

    snr_gap: a linear factor that divides each SINR.
    rate_cap: the highest rate of a stream, in bit per channel use.
    blocklength: in channel uses. None leaves out the second term.
    error_probability: the block error probability of that term.
    """

    snr_gap: float = 1.0
    rate_cap: float = np.inf
    blocklength: int | None = None
    error_probability: float = 1e-5

    def __post_init__(self) -> None:
        for name, value in vars(self).items():
            if value is not None and not value > 0:
                raise InvalidProblem(f"{name}: must be positive, got {value:g}")
        if self.error_probability >= 1:
            raise InvalidProblem(f"error_probability: must be below 1, got {self.error_probability:g}")

    def __call__(self, mode_sinrs: FloatArray) -> FloatArray:
        """[..., modes] -> [...]"""
        sinr = mode_sinrs / self.snr_gap
        nats = np.log1p(sinr).sum(axis=-1)
        if self.blocklength is not None:
            dispersion = 2 * (sinr / (1 + sinr)).sum(axis=-1)
            nats = nats + ndtri(self.error_probability) * np.sqrt(dispersion / self.blocklength)
        return np.clip(nats / np.log(2), 0.0, self.rate_cap)


def backoff(model: RateModel) -> float:
    """The nats that the normal approximation takes off for each unit of the dispersion's root."""
    return 0.0 if model.blocklength is None else abs(float(ndtri(model.error_probability))) / model.blocklength**0.5


SHANNON = RateModel()


def hermitian(matrices: ComplexArray) -> ComplexArray:
    return matrices.conj().swapaxes(-1, -2)


def gain_matrix(signal: ComplexArray, interference: ComplexArray) -> ComplexArray:
    """`S^H D^-1 S` at unit noise, from S [..., rx, layers] and the interferers' channels [..., rx, others]."""
    identity = np.eye(signal.shape[-2])
    covariance = interference @ hermitian(interference) + identity
    if len(identity) == 1:
        return hermitian(signal) @ (signal / covariance)
    if not covariance.real.max(initial=0.0) > _LOUD:
        return hermitian(signal) @ np.linalg.solve(covariance, signal)
    # A QR factorisation gives the root of D without forming the sum.
    rows = np.concatenate([hermitian(interference), np.broadcast_to(identity, covariance.shape)], axis=-2)
    whitened = np.linalg.solve(hermitian(np.asarray(np.linalg.qr(rows, mode="r"))), signal)
    loud = covariance.real.max(axis=(-2, -1), keepdims=True) > _LOUD
    plain = hermitian(signal) @ np.linalg.solve(np.where(loud, identity, covariance), signal)
    return np.where(loud, whitened.conj().swapaxes(-1, -2) @ whitened, plain)


def layer_sinrs(gain: ComplexArray) -> FloatArray:
    """[..., layers]: the SINR of each layer behind an LMMSE equaliser."""
    if gain.shape[-1] == 1:
        return gain[..., 0].real
    error = np.linalg.inv(gain + np.eye(gain.shape[-1]))
    # 1 - mse, written so that it keeps its digits at low SINR.
    captured = np.einsum("...ij,...ji->...i", error, gain).real
    return np.maximum(captured, 0.0) / np.einsum("...ii->...i", error).real


def mode_sinrs(gain: ComplexArray) -> FloatArray:
    """[..., layers]: the SINR of each eigenmode. They equal the layers' when the gain matrix is diagonal."""
    return gain[..., 0].real if gain.shape[-1] == 1 else np.maximum(np.linalg.eigvalsh(gain), 0.0)


def check_fits(plan: Plan, channel: ComplexArray) -> None:
    """Raise unless the plan has the channel's receivers, transmitters and antennas."""
    if channel.ndim < 4 or channel.shape[-4] != plan.users:
        raise InvalidPlan(
            f"expected a channel [{plan.users} receivers, transmitters, rx, tx], got {list(channel.shape)}"
        )
    transmitters, antennas = channel.shape[-3], channel.shape[-1]
    for stream in plan.streams:
        joint = stream.transmitter == 0 and len(stream.precoder) == transmitters * antennas
        if not joint and (stream.transmitter >= transmitters or len(stream.precoder) != antennas):
            raise InvalidPlan(
                f'stream "{stream.name}": uses {len(stream.precoder)} antennas of transmitter {stream.transmitter}, '
                f"but the channel has {transmitters} transmitter(s) with {antennas}"
            )


def gain_matrices(plan: Plan, channel: ArrayLike, noise: ArrayLike) -> Iterator[tuple[int, int, ComplexArray]]:
    """(receiver, stream, gain matrix [..., layers, layers]) for every decoding step, with perfect cancellation."""
    h = np.asarray(channel, dtype=np.complex128)
    check_fits(plan, h)
    powers = np.asarray(noise, dtype=float)
    if powers.shape not in ((), (1,), (plan.users,)) or not (powers > 0).all():
        raise InvalidProblem(f"noise: expected one positive number or a list of {plan.users}, got {noise!r:.60}")
    h = h / np.sqrt(np.broadcast_to(powers, plan.users))[:, None, None, None]
    effective = np.concatenate([_through(h, stream) for stream in plan.streams], axis=-1)
    owner = np.repeat(np.arange(len(plan.streams)), [stream.layers for stream in plan.streams])
    if plan.airtime is None:
        return _successive_gains(effective, owner, plan.decoding_order)
    return (
        (receiver, stream, gain_matrix(effective[..., receiver, :, :][..., owner == stream], effective[..., 0, :, :0]))
        for receiver, order in enumerate(plan.decoding_order)
        for stream in order
    )


def _through(channel: ComplexArray, stream: Stream) -> ComplexArray:
    """[..., receivers, rx, layers]"""
    if len(stream.precoder) == channel.shape[-1]:
        return channel[..., stream.transmitter, :, :] @ stream.precoder
    return side_by_side(channel) @ stream.precoder


def side_by_side(channel: ComplexArray) -> ComplexArray:
    """[..., transmitters, rx, tx] -> [..., rx, transmitters * tx], as a jointly sent stream sees the antennas."""
    return channel.swapaxes(-3, -2).reshape(*channel.shape[:-3], channel.shape[-2], -1)


def _successive_gains(
    effective: ComplexArray, owner: NDArray[np.intp], decoding_order: Sequence[Sequence[int]]
) -> Iterator[tuple[int, int, ComplexArray]]:
    """The same from each layer's channel [..., receivers, rx, layers] at unit noise and its stream [layers]."""
    for receiver, order in enumerate(decoding_order):
        columns = effective[..., receiver, :, :]
        on_air = np.ones(len(owner), dtype=bool)
        for stream in order:
            on_air &= owner != stream
            yield receiver, stream, gain_matrix(columns[..., owner == stream], columns[..., on_air])


def sinrs(plan: Plan, channel: ArrayLike, noise: ArrayLike) -> dict[tuple[int, int], FloatArray]:
    """Return the linear SINRs [..., layers] of every decoding step, in a dictionary by (receiver, stream).

    Each receiver uses an LMMSE equaliser, and cancels the earlier streams perfectly.

    plan: the `Plan` that is sent.
    channel: [..., receivers, transmitters, rx, tx], with `y = h x + n` and any surface included.
    noise: the power per receive antenna, as one number or [receivers].
    """
    return {(receiver, stream): layer_sinrs(gain) for receiver, stream, gain in gain_matrices(plan, channel, noise)}


def decoding_rates(plan: Plan, channel: ArrayLike, noise: ArrayLike, model: RateModel = SHANNON) -> FloatArray:
    """[..., receivers, streams]: the rate at which a receiver can decode a stream; infinite where it does not try."""
    rates = np.full((*np.shape(channel)[:-4], plan.users, len(plan.streams)), np.inf)
    for receiver, stream, gain in gain_matrices(plan, channel, noise):
        rates[..., receiver, stream] = model(mode_sinrs(gain)) * (1 if plan.airtime is None else plan.airtime[stream])
    return rates


def weakest_decoder(rates: FloatArray) -> FloatArray:
    """[..., receivers, streams] -> [..., streams]. A stream that nobody decodes carries nothing."""
    least = rates.min(axis=-2)
    return np.where(np.isinf(least), 0.0, least)


def stream_rates(plan: Plan, channel: ArrayLike, noise: ArrayLike, model: RateModel = SHANNON) -> FloatArray:
    """Return the rate of each stream, [..., streams], in bit per channel use. It is that of its weakest decoder.

    plan, channel, noise: as for `sinrs`.
    model: the `RateModel`. The default is Shannon's rate.
    """
    return weakest_decoder(decoding_rates(plan, channel, noise, model))


def user_rates(plan: Plan, channel: ArrayLike, noise: ArrayLike, model: RateModel = SHANNON) -> FloatArray:
    """Return the rate of each user, [..., users], in bit per channel use. It is the sum of its shares of the streams.

    plan, channel, noise: as for `sinrs`.
    model: the `RateModel`. The default is Shannon's rate.

    >>> import precoders as pc
    >>> pc.user_rates(pc.Plan.private([[1, 0]]), channel=[[[[3, 4]]]], noise=3).round(3)
    array([2.])
    """
    return stream_rates(plan, channel, noise, model) @ plan.shares


def reflected(
    direct: ComplexArray, to_surface: ComplexArray, from_surface: ComplexArray, ris: ComplexArray
) -> ComplexArray:
    """The channel [..., users, rx, tx] with a surface in it.

    direct [..., users, rx, tx], to_surface [..., elements, tx], from_surface [..., users, rx, elements].
    """
    return direct + (from_surface * ris) @ to_surface[..., None, :, :]
