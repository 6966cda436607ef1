"""The exact rates and value of one member's precoders, compiled. `precoders.rates` gives the same for any Plan.

Channels are at unit noise and a power limit of one. Precoders are rows [streams, tx]: one per user, and then for RSMA
the common stream's. An order [streams] lists the streams from the first decoded to the last.
"""

from math import expm1, inf, log, log1p
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import fill_water
from precoders.compiled import part, squared
from precoders.lanes import product
from precoders.vectors import energy

IntArray = NDArray[np.int64]
BoolArray = NDArray[np.bool_]


class Members(NamedTuple):
    """The problems of a batch. Rates are in bit."""

    h: ComplexArray
    """[member, user, tx]"""
    spread: FloatArray
    """[member, user]: the true channel is `h + spread * errors`."""
    errors: ComplexArray
    """[sample, user, tx]; one sample of zeros for exact channels."""
    weights: FloatArray
    floors: FloatArray
    slack: FloatArray
    """[member, user]: the shortfall below a floor that counts as rounding."""
    max_min: bool
    power_cost: float
    """The objective is divided by `1 + power_cost * power used`."""
    gap: float
    cap: float

    def of(self, chosen: IntArray) -> "Members":
        """Some of them."""
        return self._replace(
            **{name: getattr(self, name)[chosen] for name in ("h", "spread", "weights", "floors", "slack")}
        )


class Sheet(NamedTuple):
    """Room for one member's figures."""

    gains: FloatArray
    """[user, stream, sample]: received powers."""
    powers: FloatArray
    """[stream]: factors on the gains."""
    decodes: BoolArray
    """[user, stream]"""
    stream_rates: FloatArray
    shares: FloatArray
    """[user]: of the common stream."""
    user_rates: FloatArray
    interference: FloatArray
    """[sample]"""

    @classmethod
    def blank(cls, members: Members, streams: int) -> "Sheet":
        samples, users, _ = members.errors.shape
        tables = np.empty((users, streams, samples)), np.empty(streams), np.empty((users, streams), bool)
        return cls(*tables, np.empty(streams), np.zeros(users), np.empty(users), np.empty(samples))


@part
def mark_decoded(noma: bool, order: IntArray, decodes: BoolArray) -> None:
    """decodes [user, stream] <- whether the user decodes the stream."""
    users, streams = decodes.shape
    for user in range(users):
        earlier = noma
        for position in range(streams):
            stream = order[position]
            decodes[user, stream] = earlier or stream == user or stream >= users
            earlier = earlier and stream != user


@part
def receive(members: Members, member: int, rows: ComplexArray, gains: FloatArray) -> None:
    """gains [user, stream, sample] <- the power with which each row arrives."""
    users, streams, samples = gains.shape
    for stream in range(streams):
        silent = energy(rows[stream]) == 0
        for user in range(users):
            known = 0j if silent else product(members.h[member, user], rows[stream])
            gains[user, stream, 0] = squared(known)
            if samples > 1:
                for sample in range(samples):
                    error = 0j if silent else product(members.errors[sample, user], rows[stream])
                    gains[user, stream, sample] = squared(known + members.spread[member, user] * error)


@part
def share_common(
    stream_rates: FloatArray,
    weights: FloatArray,
    floors: FloatArray,
    max_min: bool,
    ground: FloatArray,
    shares: FloatArray,
) -> None:
    """shares [users] <- the best split of the common stream, adding up to one. `ground` [users] is scratch."""
    users = len(shares)
    spare, heaviest, ties = stream_rates[users], 0.0, 0
    for user in range(users):
        ground[user] = max(floors[user], stream_rates[user])
        spare -= ground[user] - stream_rates[user]
        ties = 1 if weights[user] > heaviest else ties + (weights[user] == heaviest)
        heaviest = max(heaviest, weights[user])
    spare, total = max(spare, 0.0), 0.0
    if max_min:
        fill_water(ground, weights, spare, shares)
    for user in range(users):
        extra = shares[user] if max_min else spare / ties if weights[user] == heaviest else 0.0
        shares[user] = ground[user] - stream_rates[user] + extra
        total += shares[user]
    for user in range(users):
        shares[user] = shares[user] / total if total > 0 else 1 / users


@part
def _stream_rates(members: Members, order: IntArray, sheet: Sheet) -> None:
    gains, powers, interference, rates = sheet.gains, sheet.powers, sheet.interference, sheet.stream_rates
    users, streams, samples = gains.shape
    highest = expm1(members.cap * log(2)) if members.cap < inf else inf
    for stream in range(streams):
        rates[stream] = inf
    for user in range(users):
        for sample in range(samples):
            heard = 1.0
            for stream in range(streams):
                heard += 0.0 if sheet.decodes[user, stream] else powers[stream] * gains[user, stream, sample]
            interference[sample] = heard
        for position in range(streams - 1, -1, -1):
            stream = order[position]
            if sheet.decodes[user, stream]:
                nats = growth = 0.0  # `1 + growth` is a product of several `1 + sinr`, which saves logarithms.
                for sample in range(samples):
                    wanted = powers[stream] * gains[user, stream, sample]
                    sinr = min(wanted / (members.gap * interference[sample]), highest)
                    interference[sample] += wanted
                    growth = growth * (1 + sinr) + sinr
                    if growth > 1e50:
                        nats, growth = nats + log(growth), 0.0
                rate = (nats + (log1p(growth) if growth else 0.0)) / (samples * log(2))
                rates[stream] = min(rate, rates[stream], members.cap)


@part
def appraise(members: Members, member: int, order: IntArray, used: float, sheet: Sheet) -> tuple[float, float]:
    """`MisoDownlink.merit`, from the sheet's gains, powers and decodes. It fills in the rest of the sheet.

    used: the part of the power limit that is spent. An energy efficiency is not yet divided by the static power.
    """
    weights, floors, rates = members.weights[member], members.floors[member], sheet.user_rates
    users, streams = sheet.decodes.shape
    _stream_rates(members, order, sheet)
    if streams > users:
        share_common(sheet.stream_rates, weights, floors, members.max_min, rates, sheet.shares)
    total, least, shortfall = 0.0, inf, 0.0
    for user in range(users):
        rates[user] = sheet.stream_rates[user] + (
            sheet.stream_rates[users] * sheet.shares[user] if streams > users else 0.0
        )
        total += weights[user] * rates[user]
        least = min(least, rates[user] / weights[user]) if weights[user] > 0 else least
        shortfall = max(shortfall, floors[user] - members.slack[member, user] - rates[user])
    value = least if members.max_min else total / (1 + members.power_cost * used)
    return -shortfall, value


@part
def beats(merit: tuple[float, float], other: tuple[float, float]) -> bool:
    return merit[0] > other[0] or (merit[0] == other[0] and merit[1] > other[1])
