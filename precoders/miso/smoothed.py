"""Every objective and access scheme as one smooth function without constraints, compiled.

A point is one complex vector: the precoders, stream by stream; an amplitude for each user, whose normalised squares are
the shares of the common stream; and the amplitude of the power left unused. The noise is set to the point's whole
energy, so only its direction matters and the power limit always holds.

A decoding step with wanted power S and interference plus noise I has the rate `ln(T / I)`, where `T = I + S / gap`.
Each minimum (over a stream's decoders, with the cap, over users) is softened over a width `smoothing`. The merit is the
logarithm of the objective, less a steep penalty on the worst shortfall below a floor. Its slope in a step's rate is
that step's multiplier, which is the weight that WMMSE gives it.
"""

from math import exp, inf, log, log1p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared

TINY = 1e-100


class Model(NamedTuple):
    """A problem at unit power and unit noise, with rates in nats."""

    channels: ComplexArray
    """[samples, users, tx]"""
    weights: FloatArray
    floors: FloatArray
    max_min: bool
    power_cost: float
    """The objective is divided by `1 + power_cost * power used`."""
    gap: float
    cap: float
    rate_scale: float
    """The size of a typical rate, at most one. Smoothing widths are relative to it."""


class Work(NamedTuple):
    """What `merit` leaves behind for `slope`. A step is indexed by (user, stream)."""

    received: ComplexArray
    """[samples, users, streams]: amplitudes."""
    gain: FloatArray
    """[samples, users, streams]: the slope of a step's rate in S."""
    loss: FloatArray
    """[samples, users, streams]: minus the slope of a step's rate in I."""
    steps: FloatArray
    """[streams, users]: the steps' rates, then their multipliers."""
    stream_rates: FloatArray
    users: FloatArray
    """[3, users]: the merit's slopes in the users' rates, and two rows of scratch."""


@kernel
def workspace(model: Model, streams: int) -> Work:
    samples, users, _ = model.channels.shape
    shape = (samples, users, streams)
    return Work(
        np.empty(shape, np.complex128),
        np.empty(shape),
        np.empty(shape),
        np.empty((streams, users)),
        np.empty(streams),
        np.empty((3, users)),
    )


@kernel
def energy(point: ComplexArray, first: int, end: int) -> float:
    total = 0.0
    for index in range(first, end):
        total += squared(point[index])
    return total


@kernel
def _soft_ramp(value: float, width: float) -> tuple[float, float]:
    """A smooth `max(value, 0)` and its slope."""
    if abs(value) > 40 * width:
        return (value, 1.0) if value > 0 else (0.0, 0.0)
    decay = exp(-abs(value) / width)
    return max(value, 0.0) + width * log1p(decay), (1.0 if value > 0 else decay) / (1 + decay)


@kernel
def _soft_minimum(table: FloatArray, row: int, width: float) -> float:
    """A smooth minimum of a row's finite entries, never below the true one. The row is overwritten by its slopes."""
    least, finite, total = inf, 0, 0.0
    for index in range(table.shape[1]):
        least = min(least, table[row, index])
        finite += table[row, index] < inf
    for index in range(table.shape[1]):
        excess = (table[row, index] - least) / width if table[row, index] < inf else inf
        table[row, index] = 1.0 if excess == 0 else exp(-excess) if excess < 40 else 0.0
        total += table[row, index]
    if finite <= 1:
        return least
    for index in range(table.shape[1]):
        table[row, index] /= total
    return least - width * log(total / finite)


@kernel
def _step_rates(
    model: Model, order: NDArray[np.int64], decodes: NDArray[np.bool_], point: ComplexArray, width: float, work: Work
) -> None:
    channels, received, gain, loss, steps = model.channels, work.received, work.gain, work.loss, work.steps
    samples, users, antennas = channels.shape
    streams = len(order)
    noise = energy(point, 0, streams * antennas) + squared(point[-1])
    for user in range(users):
        for stream in range(streams):
            steps[stream, user] = 0.0 if decodes[user, stream] else inf
        for sample in range(samples):
            interference = noise
            for stream in range(streams):
                amplitude = 0j
                for antenna in range(antennas):
                    amplitude += channels[sample, user, antenna] * point[stream * antennas + antenna]
                received[sample, user, stream] = amplitude
                if not decodes[user, stream]:
                    interference += squared(amplitude)
            for position in range(streams - 1, -1, -1):
                stream = order[position]
                if decodes[user, stream]:
                    wanted = squared(received[sample, user, stream])
                    sinr = wanted / (model.gap * interference)
                    rate = log1p(sinr)
                    excess, capped = _soft_ramp(rate - model.cap, width)
                    steps[stream, user] += (rate - excess) / samples
                    gain[sample, user, stream] = (1 - capped) / (samples * (model.gap * interference + wanted))
                    loss[sample, user, stream] = gain[sample, user, stream] * sinr * model.gap
                    interference += wanted


@kernel
def merit(
    model: Model,
    order: NDArray[np.int64],
    decodes: NDArray[np.bool_],
    point: ComplexArray,
    smoothing: float,
    work: Work,
) -> tuple[float, float, float]:
    """(merit, objective, worst shortfall below a floor).

    order: [streams], from the first decoded to the last. decodes: [users, streams].
    """
    _, users, antennas = model.channels.shape
    streams, size = len(order), len(order) * antennas
    width = smoothing * model.rate_scale
    steps, stream_rates, table, weights = work.steps, work.stream_rates, work.users, model.weights
    _step_rates(model, order, decodes, point, width, work)
    for stream in range(streams):
        stream_rates[stream] = _soft_minimum(steps, stream, width)

    share_energy = energy(point, size, size + users)
    value = 0.0
    for user in range(users):
        rate = stream_rates[user]
        if streams > users:
            rate += stream_rates[users] * squared(point[size + user]) / share_energy
        table[1, user] = rate / weights[user] if weights[user] > 0 else inf
        table[2, user] = rate - model.floors[user] if model.floors[user] > 0 else inf
        value += weights[user] * rate
    if not value < inf:  # A trial point without energy has no rates.
        return -inf, 0.0, inf
    if model.max_min:
        value = _soft_minimum(table, 1, width)
    value = max(value, TINY)
    shortfall = -_soft_minimum(table, 2, width / 4)
    penalty, pressure = _soft_ramp(shortfall, width / 4)
    steepness = 10 / width

    common_slope = 0.0
    for user in range(users):
        share = table[1, user] / max(weights[user], TINY) if model.max_min else weights[user]
        table[0, user] = share / value + steepness * pressure * table[2, user]
        common_slope += table[0, user] * squared(point[size + user]) / share_energy
    for stream in range(streams):
        for user in range(users):
            steps[stream, user] *= table[0, stream] if stream < users else common_slope
    used = energy(point, 0, size)
    value /= 1 + model.power_cost * used / (used + squared(point[-1]))
    return log(value) - steepness * penalty, value, shortfall


@kernel
def slope(
    model: Model,
    order: NDArray[np.int64],
    decodes: NDArray[np.bool_],
    point: ComplexArray,
    work: Work,
    accelerate: bool,
    gradient: ComplexArray,
    diagonal: FloatArray,
) -> None:
    """After `merit`: its gradient in the conjugate point, and the curvature of the WMMSE surrogate.

    A precoder's curvature is `diagonal` plus the sum over samples and users of `h^H h` times a weight, which
    overwrites `work.loss`. WMMSE weighs a step's own stream by `(1/I - 1/T) / gap`, which at high SNR is far above the
    rate's true curvature `1 / (gap T)` and is the reason why it crawls there. `accelerate` uses the latter.
    """
    channels, received, gain, loss, steps = model.channels, work.received, work.gain, work.loss, work.steps
    samples, users, antennas = channels.shape
    streams, size = len(order), len(order) * antennas
    for index in range(len(point)):
        gradient[index] = 0
    noise_price = TINY
    for sample in range(samples):
        for user in range(users):
            price = 0.0
            for position in range(2 * streams):  # The decoded streams in order, then the others.
                stream = order[position if position < streams else position - streams]
                if decodes[user, stream] != (position < streams):
                    continue
                own, added = 0.0, 0.0
                if position < streams:
                    own = steps[stream, user] * gain[sample, user, stream]
                    added = steps[stream, user] * loss[sample, user, stream]
                pull = (own - price) * received[sample, user, stream]
                for antenna in range(antennas):
                    gradient[stream * antennas + antenna] += pull * channels[sample, user, antenna].conjugate()
                loss[sample, user, stream] = price + (own if accelerate else added / model.gap)
                price += added
            noise_price += price

    used, unused = energy(point, 0, size), squared(point[-1])
    power_price = model.power_cost / ((used + unused + model.power_cost * used) * (used + unused))
    for index in range(size):
        diagonal[index] = noise_price + power_price * unused
        gradient[index] -= diagonal[index] * point[index]
    gradient[-1] = (power_price * used - noise_price) * point[-1]
    diagonal[-1] = power_price * used + noise_price

    share_energy, slopes = energy(point, size, size + users), work.users[0]
    common_rate = work.stream_rates[users] / share_energy if streams > users else 0.0
    mean_slope, steepest = 0.0, TINY
    for user in range(users):
        steepest = max(steepest, slopes[user])
        mean_slope += slopes[user] * squared(point[size + user]) / share_energy
    for user in range(users):
        gradient[size + user] = common_rate * (slopes[user] - mean_slope) * point[size + user]
        # The shares have no WMMSE update. This curvature keeps a step from wiping one out.
        diagonal[size + user] = (abs(common_rate) + 1e-3 * model.rate_scale / share_energy) * (steepest + mean_slope)
