"""Every objective and access scheme as one smooth function without constraints, compiled.

A point is one complex vector: the precoders, in the order of decoding; with a common stream, an amplitude for each
user, whose normalised squares are its shares; and the amplitude of the power left unused. The noise is set to the
point's whole energy, so only its direction matters and the power limit always holds.

A decoding step with wanted power S and interference plus noise I has the rate `ln(T / I)`, where `T = I + S / gap`.
Each minimum (over a stream's decoders, with the cap, over users) is softened over a width. The merit is the logarithm
of the objective, less a steep penalty on the worst shortfall below a floor. Its slope in a step's rate is that step's
multiplier, which is the weight that WMMSE gives it.

With the MMSE equalisers and weights fixed, the weighted rates are bounded below by a quadratic with curvature B, whose
maximiser is `point + B^-1 gradient`: the closed-form WMMSE update (Christensen et al., 2008).
"""

from math import exp, inf, log, log1p
from typing import NamedTuple

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import part, squared
from precoders.hermitian import add_row, cholesky, solve_factored
from precoders.lanes import product
from precoders.miso.figures import BoolArray, IntArray
from precoders.vectors import add_multiple, energy, scale, times

TINY = 1e-100
WIDTH, ACCELERATE, VALUE, SHORTFALL, RIDGE, SHARE_CURVATURE, UNUSED_CURVATURE, NOTES = range(8)
"""The places in `Landscape.notes`. The caller sets the first two, `merit` the next two, and `slope` the others."""


class Landscape(NamedTuple):
    """One problem at unit power and unit noise, with rates in nats, and what each function leaves for the next."""

    channels: ComplexArray
    """[sample, user, tx]"""
    users: FloatArray
    """[5, user]: the weights, the floors, the merit's slopes in the users' rates, and two rows of scratch."""
    own: IntArray
    """[user]: its private stream, or -1."""
    decodes: BoolArray
    """[user, stream]"""
    common: bool
    """Whether stream 0 is a common one."""
    max_min: bool
    power_cost: float
    """The objective is divided by `1 + power_cost * power used`."""
    gap: float
    cap: float
    rate_scale: float
    """The size of a typical rate, at most one."""
    notes: FloatArray
    received: ComplexArray
    """[sample, user, stream]: amplitudes."""
    slopes: FloatArray
    """[2, sample, user, stream + 1]: of a step's rate in S, and minus that in I."""
    steps: FloatArray
    """[stream, user]: the steps' rates, then their multipliers."""
    streams: FloatArray
    """[3, stream]: the rates, and for `divide` each stream's only decoder, or -1, and the weight of its correction."""
    factors: ComplexArray
    """[stream + 1, tx, tx]"""


@part
def _soft_ramp(value: float, width: float) -> tuple[float, float]:
    """A smooth `max(value, 0)` and its slope."""
    if abs(value) > 40 * width:
        return (value, 1.0) if value > 0 else (0.0, 0.0)
    decay = exp(-abs(value) / width)
    return max(value, 0.0) + width * log1p(decay), (1.0 if value > 0 else decay) / (1 + decay)


@part
def _soft_minimum(row: FloatArray, width: float) -> float:
    """A smooth minimum of the finite entries, never below the true one. The row is overwritten by its slopes."""
    least, finite, total = inf, 0, 0.0
    for index in range(len(row)):
        least = min(least, row[index])
        finite += row[index] < inf
    for index in range(len(row)):
        excess = row[index] - least if row[index] < inf else inf
        row[index] = 1.0 if excess == 0 else exp(-excess / width) if excess < 40 * width else 0.0
        total += row[index]
    if finite <= 1:
        return least
    for index in range(len(row)):
        row[index] /= total
    return least - width * log(total / finite)


@part
def merit(land: Landscape, point: ComplexArray) -> float:
    """The smooth function. It notes the objective and the worst shortfall below a floor."""
    channels, received, slopes, steps, table = land.channels, land.received, land.slopes, land.steps, land.users
    (samples, users, antennas), streams, width = channels.shape, len(steps), land.notes[WIDTH]
    size, portion = streams * antennas, 1 / samples
    used = energy(point[:size])
    noise = used + squared(point[-1])
    for user in range(users):
        for stream in range(streams):
            steps[stream, user] = 0.0 if land.decodes[user, stream] else inf
        for sample in range(samples):
            interference, row = noise, channels[sample, user]
            for stream in range(streams):
                received[sample, user, stream] = amplitude = product(row, point[stream * antennas :])
                interference += 0.0 if land.decodes[user, stream] else squared(amplitude)
            for stream in range(streams - 1, -1, -1):
                if land.decodes[user, stream]:
                    wanted = squared(received[sample, user, stream])
                    sinr = wanted / (land.gap * interference)
                    rate = log1p(sinr) if sinr < 0.1 else log(1 + sinr)  # The latter is faster.
                    excess, capped = _soft_ramp(rate - land.cap, width)
                    steps[stream, user] += (rate - excess) * portion
                    slopes[0, sample, user, stream] = gain = (1 - capped) * portion / (land.gap * interference + wanted)
                    slopes[1, sample, user, stream] = gain * sinr * land.gap
                    interference += wanted
    rates, shares = land.streams[0], point[size:-1]
    for stream in range(streams):
        rates[stream] = _soft_minimum(steps[stream], width)

    per_share, value = 1 / energy(shares) if land.common else 0.0, 0.0
    for user in range(users):
        rate = rates[land.own[user]] if land.own[user] >= 0 else 0.0
        rate += rates[0] * squared(shares[user]) * per_share if land.common else 0.0
        table[3, user] = rate / table[0, user] if land.max_min and table[0, user] > 0 else inf
        table[4, user] = rate - table[1, user] if table[1, user] > 0 else inf
        value += table[0, user] * rate
    if not (value < inf and noise > 0):  # A trial point without energy has no rates.
        land.notes[VALUE], land.notes[SHORTFALL] = 0.0, inf
        return -inf
    value = max(_soft_minimum(table[3], width) if land.max_min else value, TINY)
    shortfall = -_soft_minimum(table[4], width / 4)
    penalty, pressure = _soft_ramp(shortfall, width / 4)
    steepness, common_slope = 10 / width, 0.0
    for user in range(users):
        weight = table[3, user] / max(table[0, user], TINY) if land.max_min else table[0, user]
        table[2, user] = weight / value + steepness * pressure * table[4, user]
        common_slope += table[2, user] * squared(shares[user]) * per_share if land.common else 0.0
        if land.own[user] >= 0:
            for decoder in range(users):
                steps[land.own[user], decoder] *= table[2, user]
    for decoder in range(users if land.common else 0):
        steps[0, decoder] *= common_slope
    value /= 1 + land.power_cost * used / noise
    land.notes[VALUE], land.notes[SHORTFALL] = value, shortfall
    return log(value) - steepness * penalty


@part
def slope(land: Landscape, point: ComplexArray, gradient: ComplexArray) -> None:
    """After `merit`: its gradient in the conjugate point, and what the curvature of the WMMSE surrogate is made of.

    A precoder's curvature is a ridge plus the sum over samples and users of `h^H h` times a weight. That is the user's
    price of interference, left in the last column of `slopes[1]`, plus for a stream that it decodes a correction, left
    in that stream's column. WMMSE weighs a step's own stream by `(1/I - 1/T) / gap`, which at high SNR is far above the
    rate's true curvature `1 / (gap T)` and is the reason why it crawls there. `ACCELERATE` uses the latter.
    """
    channels, slopes, steps, notes = land.channels, land.slopes, land.steps, land.notes
    (samples, users, antennas), streams = channels.shape, len(steps)
    size, noise_price = streams * antennas, TINY
    for index in range(size):
        gradient[index] = 0
    for sample in range(samples):
        for user in range(users):
            price, row, gains, losses = 0.0, channels[sample, user], slopes[0, sample, user], slopes[1, sample, user]
            for stream in range(streams):
                if land.decodes[user, stream]:
                    own, added = steps[stream, user] * gains[stream], steps[stream, user] * losses[stream]
                    gains[stream], losses[stream] = (
                        own - price,
                        price + (own if notes[ACCELERATE] else added / land.gap),
                    )
                    price += added
            for stream in range(streams):
                pull = times(
                    gains[stream] if land.decodes[user, stream] else -price, land.received[sample, user, stream]
                )
                losses[stream] -= price
                part_of = gradient[stream * antennas :]
                for antenna in range(antennas):
                    part_of[antenna] += pull * row[antenna].conjugate()
            losses[streams] = price
            noise_price += price

    used, unused = energy(point[:size]), squared(point[-1])
    power_price = land.power_cost / ((used + unused + land.power_cost * used) * (used + unused))
    notes[RIDGE], notes[UNUSED_CURVATURE] = noise_price + power_price * unused, noise_price + power_price * used
    for index in range(size):
        gradient[index] -= times(notes[RIDGE], point[index])
    gradient[-1] = times(power_price * used - noise_price, point[-1])
    if land.common:
        shares, user_slopes = point[size:-1], land.users[2]
        per_share, mean_slope, steepest = 1 / energy(shares), 0.0, TINY
        common_rate = land.streams[0, 0] * per_share
        for user in range(users):
            steepest = max(steepest, user_slopes[user])
            mean_slope += user_slopes[user] * squared(shares[user]) * per_share
        for user in range(users):
            gradient[size + user] = times(common_rate * (user_slopes[user] - mean_slope), shares[user])
        # The shares have no WMMSE update. This curvature keeps a step from wiping one out.
        notes[SHARE_CURVATURE] = (abs(common_rate) + 1e-3 * land.rate_scale * per_share) * (steepest + mean_slope)


@part
def curve(land: Landscape, step: int) -> None:
    """After `slope`: factorise the curvatures. The last factor is that of the prices alone, which all streams share.

    A stream with one decoder and one sample differs from it by rank one, and gets only a vector (Sherman-Morrison).
    """
    channels, weights, factors = land.channels, land.slopes[1], land.factors
    (samples, users, antennas), streams = channels.shape, len(land.steps)
    if samples > 1 and step % 5:  # Refactorising is slow when channel errors are sampled.
        return
    shared = factors[streams]
    for row in range(antennas):
        for column in range(row + 1):
            shared[row, column] = 0
    for sample in range(samples):
        for user in range(users):
            add_row(shared, weights[sample, user, streams], channels[sample, user])
    ridge = land.notes[RIDGE]
    for row in range(antennas):
        ridge += 1e-15 * shared[row, row].real  # What the corrections may lose in rounding.
    for stream in range(streams):
        only, decoders = -1, 0
        for user in range(users):
            if land.decodes[user, stream]:
                only, decoders = user, decoders + 1
        land.streams[1, stream] = only if decoders * samples == 1 else -1
        if land.streams[1, stream] < 0:
            for row in range(antennas):
                for column in range(row + 1):
                    factors[stream, row, column] = shared[row, column]
            for sample in range(samples):
                for user in range(users):
                    if land.decodes[user, stream]:
                        add_row(factors[stream], weights[sample, user, stream], channels[sample, user])
            cholesky(factors[stream], ridge, factors[stream])
    cholesky(shared, ridge, shared)
    for stream in range(streams):
        decoder = int(land.streams[1, stream])
        if decoder >= 0:
            direction, weight, channel = factors[stream, 0], weights[0, decoder, stream], channels[0, decoder]
            for antenna in range(antennas):
                direction[antenna] = channel[antenna].conjugate()
            land.streams[2, stream] = -weight / max(1 + weight * solve_factored(shared, direction, direction), 1e-13)


@part
def divide(land: Landscape, vector: ComplexArray) -> None:
    """After `curve`: vector <- `B^-1 vector`"""
    streams, antennas = len(land.steps), land.channels.shape[2]
    for stream in range(streams):
        piece, only = vector[stream * antennas : (stream + 1) * antennas], int(land.streams[1, stream])
        solve_factored(land.factors[stream if only < 0 else streams], piece, piece)
        if only >= 0:
            overlap = product(land.channels[0, only], piece)
            add_multiple(piece, times(land.streams[2, stream], overlap), land.factors[stream, 0])
    if land.common:
        scale(vector[streams * antennas : -1], 1 / land.notes[SHARE_CURVATURE])
    vector[-1] = times(1 / land.notes[UNUSED_CURVATURE], vector[-1])
