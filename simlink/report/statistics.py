"""95% intervals. On a fixed channel the block is the sample; over fading it is the drop."""

from typing import NamedTuple

import numpy as np
from scipy.special import betaincinv, ndtri, stdtrit

RISK = 0.05


class Interval(NamedTuple):
    low: float
    high: float


def clopper_pearson(errors: float, trials: float) -> Interval:
    low = betaincinv(errors, trials - errors + 1, RISK / 2) if errors > 0 else 0.0
    high = betaincinv(errors + 1, trials - errors, 1 - RISK / 2) if errors < trials else 1.0
    return Interval(float(low), float(high))


def mean_interval(samples: np.ndarray) -> Interval:
    """Student's interval for the mean of at least two samples."""
    half = stdtrit(len(samples) - 1, 1 - RISK / 2) * samples.std(ddof=1) / np.sqrt(len(samples))
    return Interval(float(samples.mean() - half), float(samples.mean() + half))


def unpaired_gain(first: float, first_limits: Interval, second: float, second_limits: Interval) -> Interval:
    """For `second - first`, from the distances of each to its own limits (Newcombe's interval)."""
    down = np.hypot(second - second_limits.low, first_limits.high - first)
    up = np.hypot(second_limits.high - second, first - first_limits.low)
    return Interval(float(second - first - down), float(second - first + up))


def error_rate_interval(errors: np.ndarray, trials: np.ndarray, independent: bool, together: float = 1.0) -> Interval:
    """For the pooled rate of errors [drop] in trials [drop], of which `together` fail as one.

    When a drop's trials are correlated, Clopper-Pearson is applied to as many independent trials as would give the
    variance seen between drops (Korn and Graubard). Without errors nothing shows that variance, and a drop counts once.
    """
    total, drops = float(trials.sum()), np.count_nonzero(trials)
    if independent or drops < 2:
        return clopper_pearson(float(errors.sum()) / together, total / together)
    rate = errors.sum() / total
    effective = float(drops)
    if 0 < rate < 1:
        variance = drops / (drops - 1) * np.sum((errors - rate * trials) ** 2) / total**2
        few_drops = (ndtri(1 - RISK / 2) / stdtrit(drops - 1, 1 - RISK / 2)) ** 2
        effective = min(total / together, few_drops * rate * (1 - rate) / variance if variance else total)
    return clopper_pearson(rate * effective, effective)


def throughput_over_drops(delivered: np.ndarray, offered: np.ndarray, blocks: float, adaptive: bool) -> Interval:
    """For the mean of delivered [drop], which is what arrived of offered [drop] in so many blocks in all.

    Student's interval is blind to an outage that is rare enough to hit few of the drops or none. So it is widened to
    hold the interval of the part that is lost. An adaptive MCS follows the drop, which leaves its errors scattered.
    """
    per_rate = blocks / offered.sum()
    lost = error_rate_interval((offered - delivered) * per_rate, offered * per_rate, independent=adaptive)
    student, rate = mean_interval(delivered), float(offered.mean())
    return Interval(max(0.0, min(student.low, rate * (1 - lost.high))), max(student.high, rate * (1 - lost.low)))
