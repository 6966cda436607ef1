"""What Gray-labelled QAM can carry to a decoder that treats its bits separately (BICM), and the effective SINR."""

from functools import cache

import numpy as np
from numpy.typing import ArrayLike
from scipy.interpolate import CubicSpline
from scipy.special import expit

from simlink.errors import ScenarioError
from simlink.phy.mcs import BITS_PER_SYMBOL

_TINY = np.finfo(float).tiny


def qam_information(bits_per_symbol: int, sinr: ArrayLike) -> np.ndarray:
    """The BICM mutual information in Gaussian noise, in bit per symbol, at each linear SINR."""
    log_sinr, log_odds = _curve(bits_per_symbol)
    return bits_per_symbol * expit(np.interp(np.log(np.maximum(sinr, _TINY)), log_sinr, log_odds))


def qam_sinr(bits_per_symbol: int, information: ArrayLike) -> np.ndarray:
    """The inverse of `qam_information`. It stops where the constellation is full to twelve digits."""
    log_sinr, log_odds = _curve(bits_per_symbol)
    missing = np.maximum(np.subtract(bits_per_symbol, information), _TINY)
    return np.exp(np.interp(np.log(np.maximum(information, _TINY)) - np.log(missing), log_odds, log_sinr))


def effective_sinr(bits_per_symbol: int, sinrs: ArrayLike) -> np.ndarray:
    """The one SINR that carries the mean information of `sinrs[..., resources]`."""
    sinrs = np.atleast_1d(sinrs)
    mean = qam_information(bits_per_symbol, sinrs).mean(axis=-1)
    return np.clip(qam_sinr(bits_per_symbol, mean), sinrs.min(axis=-1), sinrs.max(axis=-1))


def unevenness(bits_per_symbol: int, sinrs: ArrayLike) -> np.ndarray:
    """The variance of the information over `sinrs[..., resources]`, as a part of the most that its mean allows.

    It is 0 for equal resources, and 1 if each is either perfect or useless.
    """
    information = qam_information(bits_per_symbol, sinrs)
    mean = information.mean(axis=-1)
    return information.var(axis=-1) / (mean * (bits_per_symbol - mean) + 1e-12)


@cache
def _curve(bits_per_symbol: int) -> tuple[np.ndarray, np.ndarray]:
    """log SINR and log(information / what it lacks of the full constellation), dense enough for straight lines."""
    if bits_per_symbol == 1:  # BPSK is one axis of QPSK with the power of both.
        log_sinr, log_odds = _curve(2)
        return log_sinr - np.log(2), log_odds
    if bits_per_symbol not in BITS_PER_SYMBOL:
        raise ScenarioError(f"bits_per_symbol is {bits_per_symbol!r}, but must be one of {BITS_PER_SYMBOL}")
    full = 50 * (2**bits_per_symbol - 1) / 3
    knots = np.concatenate([np.arange(-14.0, -4.0), np.linspace(-4, np.log(full), 80)])
    missing = 2 * bit_equivocation(bits_per_symbol, np.exp(knots)).sum(axis=1)
    dense = np.linspace(knots[0], knots[-1], 4000)
    log_odds = CubicSpline(knots, np.log(bits_per_symbol / missing - 1))(dense)
    # Further down, information is proportional to the SINR.
    return np.r_[np.log(_TINY), dense], np.r_[log_odds[0] + np.log(_TINY) - dense[0], log_odds]


def bit_equivocation(bits_per_symbol: int, sinrs: np.ndarray) -> np.ndarray:
    """H(bit | received) as [SINR, bit of one axis], sign bit first, by the trapezoidal rule over the noise."""
    count = 2 ** (bits_per_symbol // 2)
    index = np.arange(count)
    labels = ((index ^ index >> 1)[:, None] >> np.arange(bits_per_symbol // 2)[::-1]) & 1
    levels = np.sqrt(3 * sinrs / (count**2 - 1))[:, None] * (2 * index - count + 1)  # in standard deviations of noise
    noise = np.linspace(-10, 10, 161)
    weights = np.exp(-(noise**2) / 2)
    total = np.zeros((len(sinrs), bits_per_symbol // 2))
    for sent in range(count // 2):  # the other half mirrors these
        likelihoods = np.exp(-((levels[:, None, [sent]] + noise[:, None] - levels[:, None, :]) ** 2) / 2)
        wrong = (labels != labels[sent]).astype(float)
        total += weights @ np.log1p(likelihoods @ wrong / (likelihoods @ (1 - wrong)))
    return 2 * total / (count * weights.sum() * np.log(2))
