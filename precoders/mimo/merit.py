"""The objective as one smooth, compiled function of the users' link statistics.

Each user has a utility that grows when it is better off: its term, or one over it for a delay or an MSE. The merit is
the logarithm of their weighted power mean, so it has no unit. Minima and rate floors enter by augmented Lagrangians.

With `C` the Shannon rate in nats and `v` the dispersion, a floor `C - backoff sqrt(v) >= f` is written as
`reach = C / (f + backoff sqrt(v)) >= 1`. Unlike the rate, the reach grows with the SINR all the way from zero.
"""

from typing import NamedTuple

import numpy as np

from precoders.arguments import FloatArray
from precoders.compiled import kernel
from precoders.multipliers import at_least_zero, smooth_minimum

CAPACITY, CAPTURED, SINR, ERROR, POWER = range(5)
"""The columns of the statistics: `ln det(I + G)`, `tr(G (I + G)^-1)`, `tr(G)`, the MSE and the power sent."""
BY_RATE, BY_MSE, BY_SINR, BY_REACH = range(4)


class Goal(NamedTuple):
    """An objective at unit power and noise, with rates in nats. Arrays are [users]."""

    utility: int
    exponent: float
    """Of the power mean: 1, 0, -1 or minus infinity."""
    weights: FloatArray
    rate_share: FloatArray
    pooled: bool
    """Whether a rate is divided by the total consumed power, not the user's own."""
    static_power: FloatArray
    inefficiency: float
    backoff: float
    floors: FloatArray


class Penalty(NamedTuple):
    """The state of the augmented Lagrangians."""

    multipliers: FloatArray
    """[2 * users]: of the minimum, then of the floors."""
    stiffness: float
    margin: float
    """By which the logarithm of each reach aims to exceed zero."""


@kernel
def _log_reach(goal: Goal, statistics: FloatArray, user: int) -> tuple[float, float, float]:
    """The logarithm of the reach, and its slopes in CAPACITY and CAPTURED."""
    root = np.sqrt(2 * statistics[user, CAPTURED]) + 1e-150
    needed = (goal.floors[user] if goal.floors[user] > 0 else 1e-9) + goal.backoff * root
    capacity = statistics[user, CAPACITY]
    return np.log(capacity / needed), 1 / capacity, -goal.backoff / (root * needed)


@kernel
def _utilities(goal: Goal, statistics: FloatArray) -> tuple[FloatArray, FloatArray]:
    """The utilities [users] and the slopes [users, 5] of their logarithms; POWER stands for the consumed power."""
    users = len(statistics)
    utilities, slopes = np.zeros(users), np.zeros((users, 5))
    total = 0.0
    for user in range(users):
        total += goal.static_power[user] + goal.inefficiency * statistics[user, POWER]
    for user in range(users):
        if goal.utility == BY_MSE:
            utilities[user] = slopes[user, CAPTURED] = 1 / statistics[user, ERROR]
        elif statistics[user, CAPACITY] <= 1e-100:
            continue
        elif goal.utility == BY_SINR:
            utilities[user], slopes[user, SINR] = statistics[user, SINR], 1 / statistics[user, SINR]
        elif goal.utility == BY_REACH:
            logarithm, slopes[user, CAPACITY], slopes[user, CAPTURED] = _log_reach(goal, statistics, user)
            utilities[user] = np.exp(logarithm)
        else:
            root = np.sqrt(2 * statistics[user, CAPTURED])
            rate = statistics[user, CAPACITY] - goal.backoff * root
            if rate > 0:
                factor = goal.rate_share[user]
                if factor < 1:
                    own = goal.static_power[user] + goal.inefficiency * statistics[user, POWER]
                    consumed = total if goal.pooled else own
                    factor += (1 - factor) / consumed
                    slopes[user, POWER] = (goal.rate_share[user] - 1) / (consumed**2 * factor)
                utilities[user] = rate * factor
                slopes[user, CAPACITY], slopes[user, CAPTURED] = 1 / rate, -goal.backoff / (root * rate)
    return utilities, slopes


@kernel
def _log_mean(utilities: FloatArray, weights: FloatArray, exponent: float, shares: FloatArray) -> float:
    """The logarithm of the power mean. `shares` receives its slopes in the logarithms of the utilities."""
    total, logs = 0.0, 0.0
    for user in range(len(utilities)):
        if weights[user] > 0:
            shares[user] = weights[user] * utilities[user] ** exponent
            total += shares[user]
            if exponent == 0:
                logs += weights[user] * np.log(utilities[user])
    for user in range(len(utilities)):
        shares[user] /= total
    return logs / total if exponent == 0 else np.log(total) / exponent


@kernel
def merit(goal: Goal, penalty: Penalty, statistics: FloatArray) -> tuple[float, float, FloatArray, FloatArray]:
    """The smooth merit, the exact one, the slopes [users, 5] of the first, and the next multipliers.

    The exact merit is minus infinity where a floor is missed.
    """
    users = len(statistics)
    utilities, slopes = _utilities(goal, statistics)
    multipliers, shares = penalty.multipliers.copy(), np.zeros(users)
    if np.isfinite(goal.exponent):
        smooth = exact = _log_mean(utilities, goal.weights, goal.exponent, shares)
    else:
        logs, exact, shares = np.empty(users), np.inf, multipliers[:users]
        for user in range(users):
            logs[user] = np.log(utilities[user] / goal.weights[user]) if goal.weights[user] > 0 else np.inf
            exact = min(exact, logs[user])
        smooth = smooth_minimum(logs, penalty.multipliers[:users], penalty.stiffness, shares)
    pooled_slope = 0.0
    for user in range(users):
        for column in range(5):
            slopes[user, column] *= shares[user]
        pooled_slope += slopes[user, POWER]
    for user in range(users):
        slopes[user, POWER] = goal.inefficiency * (pooled_slope if goal.pooled else slopes[user, POWER])
        if goal.floors[user] > 0 and goal.utility != BY_REACH:
            logarithm, by_capacity, by_captured = _log_reach(goal, statistics, user)
            term, pull = at_least_zero(logarithm - penalty.margin, multipliers[users + user], penalty.stiffness)
            smooth, multipliers[users + user] = smooth + term, pull
            slopes[user, CAPACITY] += pull * by_capacity
            slopes[user, CAPTURED] += pull * by_captured
            if logarithm < 0:
                exact = -np.inf
    return smooth, exact, slopes, multipliers
