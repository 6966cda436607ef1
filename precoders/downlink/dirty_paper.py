"""The sum capacity of the broadcast channel, which dirty-paper coding reaches and no linear scheme can pass.

By duality (Yu and Lan, 2007) it is a saddle point. For prices `mu` on the limits, which add up to one, let Q be the
diagonal matrix `sum(mu * loads)`. The dual uplink has the noise covariance Q, and the capacity

    C(mu) = max  mean over subcarriers of  ln det(Q + sum_k H_k^H S_k H_k) - ln det(Q)

over covariances `S_k` whose traces add up to one on average. Every `C(mu)` is an upper bound, and the least is exact.
"""

from math import log
from typing import Any

import numpy as np
from scipy.optimize import minimize
from scipy.special import softmax

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort, climber
from precoders.downlink.problem import Downlink
from precoders.errors import InvalidProblem
from precoders.mimo.problem import MimoDownlink
from precoders.miso.problem import MisoDownlink
from precoders.plan import Plan
from precoders.problem import Problem
from precoders.rates import hermitian
from precoders.units import Units

_EFFORT = Effort(tol=1e-13, steps=500, memory=12, rescale=True)
_MOST_SNR = 1e13
_WIDEST_PRICES = 12.0
"""The logarithm of a price stays within this of its first guess."""


def dirty_paper_bound(problem: Problem, plan: Plan | None = None) -> float:
    """Return the sum capacity of the broadcast channel under the problem's power limits, in bit per channel use.

    The result is an upper bound within about 1e-4 bit of the capacity. It assumes perfect CSIT, a separate signal on
    each subcarrier, and a separate message for each user. It ignores weights and floors.

    problem: a `Downlink`, `MisoDownlink` or `MimoDownlink`.
    plan: gives the coefficients of an optimised surface. The bound holds for those coefficients.

    >>> import precoders as pc
    >>> round(pc.dirty_paper_bound(pc.Downlink([[1, 0], [0, 1]], power=6)), 3)
    4.0
    """
    if isinstance(problem, MisoDownlink | MimoDownlink):
        problem = Downlink(problem.h, power=problem.power, noise=problem.noise, ris=getattr(problem, "ris", None))
    if not isinstance(problem, Downlink):
        raise InvalidProblem(
            f"dirty_paper_bound: expected a Downlink, MisoDownlink or MimoDownlink, got {problem!r:.40}"
        )
    if not isinstance(plan, Plan | None):
        raise InvalidProblem(f"dirty_paper_bound: plan: expected a Plan, got {type(plan).__name__}")
    limits = problem.limits
    if not len(limits.powers):
        raise InvalidProblem("dirty_paper_bound: the problem has no power limit")
    if problem.free_surface and plan is None:
        raise InvalidProblem("dirty_paper_bound: the surface is optimized, so give the plan whose coefficients count")
    channel = problem.through(None if plan is None else plan.ris) / np.sqrt(problem.noise)[:, None, None]
    rows = channel.reshape(len(channel), -1, problem.antennas)
    rows = Units.spanning(limits.total, rows, project=limits.total_only).channel(rows)
    if (snr := np.abs(rows).max() ** 2) > _MOST_SNR:
        raise InvalidProblem(
            f"dirty_paper_bound: the SNR is {snr:.2g}; above {_MOST_SNR:g} the noise is lost in rounding"
        )
    uplink = _Uplink(rows, channel.shape[2])
    if limits.total_only:
        return uplink.capacity(np.ones(rows.shape[2]))[0] / log(2)
    loads, least = limits.loads * limits.total, np.inf

    def capacity(logits: FloatArray) -> tuple[float, FloatArray]:
        nonlocal least
        prices = softmax(logits + np.log(limits.powers))
        bound, attained, in_noise = uplink.capacity(prices @ loads)
        least, in_prices = min(least, bound), loads @ in_noise
        return attained, prices * (in_prices - prices @ in_prices)

    box = [(-_WIDEST_PRICES, _WIDEST_PRICES)] * len(loads)
    minimize(capacity, np.zeros(len(loads)), jac=True, method="L-BFGS-B", bounds=box, tol=1e-10)
    return float(least / log(2))


class _Uplink:
    """The dual uplink on rows [subcarriers, users * rx, tx]. A point holds factors F of `S = F F^H`, up to scale."""

    def __init__(self, rows: ComplexArray, rx: int) -> None:
        self.rows, self.rx = rows, rx
        self.even = np.tile(np.eye(rx, dtype=complex), (len(rows), rows.shape[1] // rx, 1, 1))
        self.even /= np.linalg.norm(self.even)
        self.point = self.even.flatten()

    def capacity(self, noise: FloatArray) -> tuple[float, float, FloatArray]:
        """An upper bound on the capacity in nats, the value attained, and its slopes in the noise powers [tx]."""
        self.h = (self.rows / np.sqrt(noise)).reshape(len(self.rows), -1, self.rx, len(noise))
        self.point = self.point / np.linalg.norm(self.point) + 1e-3 * self.even.ravel()  # From zero nothing can grow.
        attained, _ = _climb(self, self.point, _EFFORT)
        gains, spent = self.gains()
        # The objective is concave, so its tangent at the point lies above it.
        bound = attained + np.linalg.eigvalsh(gains).max() - spent
        return float(bound), attained, (np.einsum("ftt->t", self.inverse).real / len(self.h) - 1) / noise

    def height(self, point: ComplexArray) -> float:
        self.factors = point.reshape(self.even.shape) * (np.sqrt(len(self.h)) / np.linalg.norm(point))
        sent = (hermitian(self.factors) @ self.h).reshape(self.rows.shape)
        covariance = hermitian(sent) @ sent + np.eye(self.h.shape[-1])
        self.inverse = np.linalg.inv(covariance)
        return float(np.linalg.slogdet(covariance)[1].mean())

    def gains(self) -> tuple[ComplexArray, float]:
        """The slopes in each S [subcarriers, users, rx, rx], and their inner product with the point's."""
        gains = self.h @ self.inverse[:, None] @ hermitian(self.h)
        return gains, np.vdot(self.factors, gains @ self.factors).real / len(self.h)

    def slope(self, point: ComplexArray, gradient: ComplexArray) -> None:
        gains, spent = self.gains()
        energy = np.vdot(point, point).real
        gradient[:] = ((gains @ point.reshape(self.even.shape)).ravel() - spent * point) / energy
        self.curvature = (spent + 1e-300) / energy

    def curve(self, _: Any) -> None:
        """`slope` has done it."""

    def divide(self, vector: ComplexArray) -> None:
        vector /= self.curvature


_climb = climber(_Uplink.height, _Uplink.slope, _Uplink.curve, _Uplink.divide)
