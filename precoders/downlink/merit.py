"""From the SINRs to the height, and its slopes in them, compiled.

The height is the logarithm of the objective, so it has no unit. Minima over decoders and over groups, floors and the
sensing constraint enter by multipliers, all on logarithms. The cap and the weakest layer apply to each sample, which
would need too many multipliers, so they are rounded off over a width that shrinks from round to round.
"""

from math import exp, inf, log, log1p, sqrt

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import part, squared
from precoders.downlink.landscape import (
    CAPACITY,
    CAPPED,
    CAPTURED,
    CRB,
    CRB_SLOPE,
    GEOMETRIC_MEAN,
    LEAST,
    POWER,
    POWER_SLOPE,
    SHORTFALL,
    STIFFNESS,
    SUM,
    USED,
    WIDTH,
    Goal,
    RateLaw,
    Tables,
    Views,
)
from precoders.multipliers import at_least_zero, smooth_minimum

TINY = 1e-100
_HOPE = 1e-9
"""A stream below the rate of zero that finite blocklength allows keeps this part of its capacity, and so a slope."""
_MARGIN = 0.05
"""A constraint aims to be met by this part of the width, so that it holds before the multipliers have settled."""
_LEAST_MARGIN = 2e-6
"""About the accuracy of a climb."""
_LEAK = 0.1
"""The slope above the cap, over the width. It lifts streams clear of the cap's edge where that is free."""


@part
def _excess(value: float, width: float) -> tuple[float, float]:
    """`max(value, 0)`, rounded off from below, and its slope."""
    if value <= 0:
        return 0.0, 0.0
    steepest = 1 - _LEAK * width
    if value >= width:
        return steepest * (value - width / 2), steepest
    return steepest * value * value / (2 * width), steepest * value / width


@part
def _weakest(sinrs: FloatArray, width: float) -> float:
    """The power mean of exponent `-1 / width` of the layers that are on air."""
    least, total, live = inf, 0.0, 0
    for layer in range(len(sinrs) - 1):
        if sinrs[layer] > 0:
            least, live = min(least, sinrs[layer]), live + 1
    if live < 2 or width == 0:
        return least
    for layer in range(len(sinrs) - 1):
        if sinrs[layer] > 0:
            total += (least / sinrs[layer]) ** (1 / width)
    return least * (total / live) ** -width


@part
def gather(law: RateLaw, views: Views, tables: Tables) -> None:
    """The statistics of every step."""
    chains, sinrs, slopes = views.chains, views.sinrs, views.slopes
    statistics, by_subband, width = tables.statistics, tables.by_subband, tables.scalars[WIDTH]
    users, layers, per_subband = len(chains), sinrs.shape[2] - 1, len(sinrs) // len(by_subband)
    share, per_gap, cap = users / len(sinrs), 1 / law.gap, law.cap
    joint, balanced, finite = law.joint, law.balanced, law.backoff > 0
    for user in range(users):
        for step in range(chains.shape[1]):
            stream = chains[user, step]
            if stream < 0:
                break
            capacity = capped = captured = 0.0
            for subband in range(len(by_subband)):
                view, own, excess = subband * per_subband + user, 0.0, 0.0
                while view < (subband + 1) * per_subband:
                    if balanced:
                        sinrs[view, step, layers] = _weakest(sinrs[view, step], width)
                    own += sinrs[view, step, layers] if joint else 0.0
                    for layer in range(layers):
                        if sinrs[view, step, layer] > 0:
                            sinr = sinrs[view, step, layers if balanced else layer] * per_gap
                            if finite:
                                captured += sinr / (1 + sinr)
                            if not joint:
                                rate = log(1 + sinr) if sinr > 0.1 else log1p(sinr)  # `log` is twice as fast.
                                above, slopes[view, step, layer] = _excess(rate - cap, width)
                                own, excess = own + rate, excess + above
                    view += users
                by_subband[subband, stream, user] = share * (own - excess)
                capacity, capped = capacity + own, capped + own - excess
            statistics[CAPACITY, stream, user], statistics[CAPPED, stream, user] = share * capacity, share * capped
            statistics[CAPTURED, stream, user] = share * captured


@part
def scatter(law: RateLaw, views: Views, tables: Tables) -> None:
    """The height's slopes in every SINR. `gather` has left in their place how far each layer is capped."""
    chains, sinrs, slopes = views.chains, views.sinrs, views.slopes
    users, layers, width = len(chains), sinrs.shape[2] - 1, tables.scalars[WIDTH]
    share, gap, joint, balanced = users / len(sinrs), law.gap, law.joint, law.balanced
    streams, in_statistics = tables.streams, tables.slopes
    for user in range(users):
        for step in range(chains.shape[1]):
            stream = chains[user, step]
            if stream < 0:
                break
            worth = share * streams[1, stream]
            capped = worth * in_statistics[CAPPED, stream, user]
            whole = worth * in_statistics[CAPACITY, stream, user] + capped
            captured = worth * in_statistics[CAPTURED, stream, user]
            view = user
            while view < len(sinrs):
                weight = whole if joint else 0.05 * whole
                for layer in range(layers):
                    slope = 0.0
                    if sinrs[view, step, layer] > 0:
                        sinr = sinrs[view, step, layers if balanced else layer]
                        in_rate = 0.0 if joint else whole - capped * slopes[view, step, layer]
                        inverse = 1 / (gap + sinr)
                        slope = (in_rate + captured * gap * inverse) * inverse
                        weight = max(weight, in_rate * (1 + sinr) * inverse)
                        if balanced:
                            slope *= (sinr / sinrs[view, step, layer]) ** (1 + 1 / width)
                    slopes[view, step, layer] = slope
                slopes[view, step, layers], slopes[view, step, layers + 1] = whole if joint else 0.0, weight
                view += users


@part
def stream_rates(law: RateLaw, views: Views, tables: Tables) -> None:
    """Each stream's rate, the least over its decoders, and that rate's slopes in their statistics."""
    statistics, slopes = tables.statistics, tables.slopes
    _, streams, users = statistics.shape
    logs, rates = tables.scratch[:users], tables.scratch[users:]
    layers, width = views.sinrs.shape[2] - 1, tables.scalars[WIDTH]
    decoded, multipliers, backoff = views.decoded, tables.multipliers, law.backoff
    for stream in range(streams):
        decoders, last = 0, 0
        for user in range(users):
            rates[user] = inf
            if not decoded[user, stream * layers]:
                continue
            rate, in_capacity, in_capped, in_captured = statistics[CAPPED, stream, user], 0.0, 1.0, 0.0
            if backoff:
                capacity, root = statistics[CAPACITY, stream, user], sqrt(2 * statistics[CAPTURED, stream, user])
                short, in_capacity, in_captured = capacity - backoff * root, 1.0, -backoff / root
                if not short > _HOPE * capacity:
                    short, in_capacity, in_captured = _HOPE * capacity, _HOPE, 0.0
                excess, in_capped = _excess(short - rate, width)
                rate = short - excess
            rates[user], decoders, last = rate + TINY, decoders + 1, user
            slopes[CAPACITY, stream, user] = (1 - in_capped) * in_capacity
            slopes[CAPTURED, stream, user] = (1 - in_capped) * in_captured
            slopes[CAPPED, stream, user] = in_capped
        tables.streams[0, stream] = rates[last]
        if decoders == 1:  # Its multiplier stays at one.
            continue
        for user in range(users):
            logs[user] = log(rates[user]) if rates[user] != inf else inf
        first = multipliers.shape[1] - (streams - stream) * users
        present, proposed = multipliers[0, first : first + users], multipliers[1, first : first + users]
        least = exp(smooth_minimum(logs, present, tables.scalars[STIFFNESS] / decoders, proposed))
        tables.streams[0, stream] = least
        for user in range(users):
            in_rate = least * proposed[user] / rates[user]
            for kind in range(3):
                slopes[kind, stream, user] *= in_rate


@part
def _constraint(tables: Tables, term: int, slack: float) -> tuple[float, float]:
    scalars = tables.scalars
    scalars[SHORTFALL] = max(scalars[SHORTFALL], -slack)
    if scalars[STIFFNESS] == inf:
        return 0.0, 0.0
    aim = slack - _MARGIN * scalars[WIDTH] - _LEAST_MARGIN
    value, tables.multipliers[1, term] = at_least_zero(aim, tables.multipliers[0, term], scalars[STIFFNESS])
    return value, tables.multipliers[1, term]


@part
def utility(goal: Goal, tables: Tables, shares: ComplexArray) -> float:
    """The height, from the streams' rates and the amplitudes [groups] of the common stream's shares."""
    rates, slopes, scalars, weights = tables.groups[0], tables.groups[1], tables.scalars, goal.weights
    groups, first = len(weights), len(goal.loads)
    common, energy, total = tables.streams[0, -1] if tables.streams.shape[1] > groups else 0.0, 0.0, 0.0
    for group in range(groups):
        energy += squared(shares[group])
    logs = tables.scratch[:groups]
    for group in range(groups):
        rates[group] = tables.streams[0, group] + common * squared(shares[group]) / energy
        total += weights[group] * rates[group]
        logs[group] = log(rates[group] / weights[group]) if goal.objective == LEAST and weights[group] > 0 else inf

    consumed = scalars[USED] if goal.objective == POWER else 1 + goal.power_cost * scalars[USED]
    height = -log(consumed) if consumed != 1 else 0.0
    scalars[POWER_SLOPE] = -(1.0 if goal.objective == POWER else goal.power_cost) / consumed
    proposed = tables.multipliers[1, first : first + groups]
    if goal.objective == SUM:
        height += log(total)
    elif goal.objective == LEAST:
        present = tables.multipliers[0, first : first + groups]
        height += smooth_minimum(logs, present, scalars[STIFFNESS] / groups, proposed)

    scalars[SHORTFALL] = scalars[CRB_SLOPE] = in_common = 0.0
    for group in range(groups):
        slope = 0.0  # In the logarithm of the rate.
        if goal.objective == SUM:
            slope = weights[group] * rates[group] / total
        elif goal.objective == LEAST:
            slope = proposed[group]
        elif goal.objective == GEOMETRIC_MEAN:
            height, slope = height + weights[group] * log(rates[group]), weights[group]
        if goal.floors[group] > 0:
            term, pressure = _constraint(tables, first + groups + group, log(rates[group] / goal.floors[group]))
            height, slope = height + term, slope + pressure
        slopes[group] = tables.streams[1, group] = slope / rates[group]
        in_common += slopes[group] * squared(shares[group]) / energy
    if tables.streams.shape[1] > groups:
        tables.streams[1, -1] = in_common
    if goal.crb_limit < inf:
        term, pressure = _constraint(tables, first + 2 * groups, log(goal.crb_limit / scalars[CRB]) / goal.crb_room)
        height, scalars[CRB_SLOPE] = height + term, -pressure / (goal.crb_room * scalars[CRB])
    return height
