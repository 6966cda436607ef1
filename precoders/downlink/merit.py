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
    chains, sinrs, statistics, by_subband = views.chains, views.sinrs, tables.statistics, tables.by_subband
    users, layers, width = len(chains), sinrs.shape[2] - 1, tables.scalars[WIDTH]
    share, per_subband = users / len(sinrs), len(sinrs) // len(by_subband)
    for stream in range(statistics.shape[1]):
        for user in range(users):
            statistics[CAPACITY, stream, user] = statistics[CAPPED, stream, user] = 0
            statistics[CAPTURED, stream, user] = 0
            for subband in range(len(by_subband)):
                by_subband[subband, stream, user] = 0
    for view in range(len(sinrs)):
        user = view % users
        for step in range(chains.shape[1]):
            stream = chains[user, step]
            if stream < 0:
                break
            if law.balanced:
                sinrs[view, step, layers] = _weakest(sinrs[view, step], width)
            capacity, excess = sinrs[view, step, layers] if law.joint else 0.0, 0.0
            for layer in range(layers):
                if sinrs[view, step, layer] > 0:
                    sinr = sinrs[view, step, layers if law.balanced else layer] / law.gap
                    statistics[CAPTURED, stream, user] += share * sinr / (1 + sinr)
                    if not law.joint:
                        rate = log1p(sinr)
                        excess_here, views.slopes[view, step, layer] = _excess(rate - law.cap, width)
                        capacity, excess = capacity + rate, excess + excess_here
            statistics[CAPACITY, stream, user] += share * capacity
            statistics[CAPPED, stream, user] += share * (capacity - excess)
            by_subband[view // per_subband, stream, user] += share * (capacity - excess)


@part
def scatter(law: RateLaw, views: Views, tables: Tables) -> None:
    """The height's slopes in every SINR. `gather` has left in their place how far each layer is capped."""
    chains, sinrs, slopes = views.chains, views.sinrs, views.slopes
    users, layers, width = len(chains), sinrs.shape[2] - 1, tables.scalars[WIDTH]
    share = users / len(sinrs)
    for view in range(len(sinrs)):
        user = view % users
        for step in range(chains.shape[1]):
            stream = chains[user, step]
            if stream < 0:
                break
            worth = share * tables.streams[1, stream]
            capped = worth * tables.slopes[CAPPED, stream, user]
            whole = worth * tables.slopes[CAPACITY, stream, user] + capped
            captured = worth * tables.slopes[CAPTURED, stream, user]
            weight = whole if law.joint else 0.05 * whole
            for layer in range(layers):
                slope = 0.0
                if sinrs[view, step, layer] > 0:
                    sinr = sinrs[view, step, layers if law.balanced else layer]
                    in_rate = 0.0 if law.joint else whole - capped * slopes[view, step, layer]
                    slope = (in_rate + captured * law.gap / (law.gap + sinr)) / (law.gap + sinr)
                    weight = max(weight, in_rate * (1 + sinr) / (law.gap + sinr))
                    if law.balanced:
                        slope *= (sinr / sinrs[view, step, layer]) ** (1 + 1 / width)
                slopes[view, step, layer] = slope
            slopes[view, step, layers], slopes[view, step, layers + 1] = whole if law.joint else 0.0, weight


@part
def stream_rates(law: RateLaw, views: Views, tables: Tables) -> None:
    """Each stream's rate, the least over its decoders, and that rate's slopes in their statistics."""
    statistics, slopes, logs = tables.statistics, tables.slopes, tables.scratch[: len(views.chains)]
    _, streams, users = statistics.shape
    layers, width = views.sinrs.shape[2] - 1, tables.scalars[WIDTH]
    for stream in range(streams):
        decoders = 0
        for user in range(users):
            logs[user] = inf
            if not views.decoded[user, stream * layers]:
                continue
            rate, in_capacity, in_capped, in_captured = statistics[CAPPED, stream, user], 0.0, 1.0, 0.0
            if law.backoff:
                capacity, root = statistics[CAPACITY, stream, user], sqrt(2 * statistics[CAPTURED, stream, user])
                short, in_capacity, in_captured = capacity - law.backoff * root, 1.0, -law.backoff / root
                if not short > _HOPE * capacity:
                    short, in_capacity, in_captured = _HOPE * capacity, _HOPE, 0.0
                excess, in_capped = _excess(short - rate, width)
                rate = short - excess
            rate += TINY
            logs[user], decoders = log(rate), decoders + 1
            slopes[CAPACITY, stream, user] = (1 - in_capped) * in_capacity / rate
            slopes[CAPTURED, stream, user] = (1 - in_capped) * in_captured / rate
            slopes[CAPPED, stream, user] = in_capped / rate
        first = tables.multipliers.shape[1] - (streams - stream) * users
        present, proposed = tables.multipliers[0, first : first + users], tables.multipliers[1, first : first + users]
        rate = tables.streams[0, stream] = exp(
            smooth_minimum(logs, present, tables.scalars[STIFFNESS] / decoders, proposed)
        )
        for user in range(users):
            for kind in range(3):
                slopes[kind, stream, user] *= rate * proposed[user]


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
        logs[group] = log(rates[group] / weights[group]) if weights[group] > 0 else inf

    consumed = scalars[USED] if goal.objective == POWER else 1 + goal.power_cost * scalars[USED]
    height = -log(consumed)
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
