"""The Gaussian interference channel: Liu, Zhang and Chua, problems (P1.1) to (P1.3)."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, FloatArray, complex_array, per_user
from precoders.beams import leading_beam
from precoders.errors import InvalidMethod, InvalidProblem
from precoders.plan import Plan
from precoders.problem import Problem, floor_slack, floor_violation, lenient_floors, power_violation, precoder_array
from precoders.rates import SHANNON
from precoders.structure import sdma_fault, stream_fault, transmitter_fault


@dataclass(frozen=True, eq=False, init=False)
class InterferenceChannel(Problem):
    """Transmitter k sends to receiver k, which treats the other links as noise behind an MMSE combiner.

    The value is the weighted sum rate, in bit per channel use.

    h: [receivers, transmitters, rx, tx], with `y = h x + n`.
    power: the limit of each transmitter. It is linear, in the unit of `noise`.
    noise: the noise power per receive antenna.
    weights: the factors of the rates. Zero is allowed.
    rate_floor: the least rate, in bit per channel use.

    All arguments but `h` take one number or [links]. Under this strong interference, one link stays silent:

    >>> import numpy as np
    >>> import precoders as pc
    >>> round(pc.solve(pc.InterferenceChannel(np.ones((2, 2, 1, 1)), power=15)).value, 2)
    4.0
    """

    family = "interference_channel"
    objectives = ("sum_rate",)
    objective = "sum_rate"

    h: ComplexArray
    power: FloatArray
    noise: FloatArray
    weights: FloatArray
    rate_floor: FloatArray

    def __init__(
        self, h: ArrayLike, *, power: ArrayLike, noise: ArrayLike = 1, weights: ArrayLike = 1, rate_floor: ArrayLike = 0
    ) -> None:
        channel = complex_array("h", h, ("receivers", "transmitters", "rx", "tx"))
        users, transmitters = channel.shape[:2]
        if users != transmitters:
            raise InvalidProblem(
                f"h: {self.family} needs a transmitter for each receiver, "
                f"got {users} receiver(s) and {transmitters} transmitter(s)"
            )
        vars(self).update(
            h=channel,
            power=per_user("power", power, users),
            noise=per_user("noise", noise, users),
            weights=per_user("weights", weights, users, zero=True),
            rate_floor=per_user("rate_floor", rate_floor, users, zero=True),
        )
        with np.errstate(over="ignore"):
            loudest = ((np.abs(channel) ** 2).sum(axis=(2, 3)) @ self.power / self.noise).max()
        if loudest > (limit := 1e13 if channel.shape[2] > 1 else 1e30):
            raise InvalidProblem(
                f"h, power and noise give a receiver {loudest:.2g} times its noise power; "
                f"above {limit:g} the noise is lost in rounding"
            )

    @classmethod
    def from_channel(cls, channel: ComplexArray, **arguments: Any) -> Self:
        return cls(channel, **arguments)

    @property
    def default_method(self) -> str:
        return "wmmse"

    def channel(self, plan: Plan) -> ComplexArray:
        return self.h

    def plan(self, precoders: ArrayLike) -> Plan:
        """The Plan for `precoders` [transmitters, tx]. The squared norm of a row is that transmitter's power."""
        beams = precoder_array(precoders, transmitters=self.users, tx=self.antennas)
        return Plan.private(beams, own_transmitters=True)

    def value(self, plan: Plan) -> float:
        return float(self.weights @ self.user_rates(plan))

    def violation(self, plan: Plan) -> str | None:
        if fault := stream_fault(self, plan) or sdma_fault(plan) or transmitter_fault(plan, self.antennas):
            return fault
        if excess := power_violation(plan.transmitter_powers(self.users), self.power):
            return excess
        return floor_violation(self.user_rates(plan), self.rate_floor) if self.rate_floor.any() else None


class Links:
    """A problem at unit noise and unit power limits, where beams [users, tx] have a length of one at most."""

    def __init__(self, problem: InterferenceChannel) -> None:
        self.problem = problem
        self.h = problem.h * np.sqrt(problem.power / problem.noise[:, None])[:, :, None, None]
        self.users, _, self.rx, self.tx = self.h.shape
        self.weights, self.floors = problem.weights.copy(), problem.rate_floor.copy()
        self.lenient_floors = lenient_floors(self.floors)
        self.direct = self.h[np.arange(self.users), np.arange(self.users)]
        self.others = 1 - np.eye(self.users)

    @cached_property
    def matched(self) -> ComplexArray:
        """[users, tx]: the full-power beams that are best without interference."""
        if self.tx == 1:
            return np.ones((self.users, 1), dtype=complex)
        return np.ascontiguousarray(leading_beam(self.direct))

    @cached_property
    def ceilings(self) -> FloatArray:
        """[users]: each link's rate when it is alone, in bit."""
        return SHANNON((np.abs(self.direct @ self.matched[..., None]) ** 2).sum(axis=1).sum(axis=1, keepdims=True))

    def arrivals(self, beams: ComplexArray) -> ComplexArray:
        """[receivers, transmitters, rx]"""
        return (self.h @ beams[..., None])[..., 0]

    def whitened(self, beams: ComplexArray) -> ComplexArray:
        """[users, rx, tx]: `D^-1 H` for each direct channel H, with D the covariance of interference plus noise."""
        interference = self.arrivals(beams) * self.others[..., None]
        covariance = interference.swapaxes(1, 2) @ interference.conj() + np.eye(self.rx)
        return np.asarray(np.linalg.solve(covariance, self.direct), dtype=complex)

    def sinrs(self, beams: ComplexArray) -> FloatArray:
        columns = beams[..., None]
        return np.maximum(((self.direct @ columns).conj() * (self.whitened(beams) @ columns)).sum(axis=(1, 2)).real, 0)

    def rates(self, beams: ComplexArray) -> FloatArray:
        return SHANNON(self.sinrs(beams)[:, None])

    def value(self, beams: ComplexArray) -> float:
        """The weighted sum rate, or minus infinity if a floor is missed by more than rounding."""
        rates = self.rates(beams)
        return float(self.weights @ rates) if (rates >= self.floors - floor_slack(self.floors) / 10).all() else -np.inf

    def plan(self, beams: ComplexArray) -> Plan:
        return self.problem.plan(beams * np.sqrt(self.problem.power)[:, None])

    def beams(self, plan: Plan) -> ComplexArray:
        """The beams of a plan that a caller gave as `init`."""
        layout = [(user, (self.tx, 1)) for user in range(self.users)]
        if [(each.transmitter, each.precoder.shape) for each in plan.streams] != layout:
            raise InvalidMethod(f"init: expected a Plan with one beam of {self.tx} antenna(s) for each transmitter")
        beams = np.array([stream.precoder[:, 0] for stream in plan.streams])
        return within_limits(beams / np.sqrt(self.problem.power)[:, None])


def within_limits(beams: ComplexArray) -> ComplexArray:
    return beams / np.maximum(np.linalg.norm(beams, axis=1, keepdims=True), 1.0)


def refuses_mimo(problem: InterferenceChannel) -> str | None:
    rx, tx = problem.h.shape[2:]
    if min(rx, tx) > 1:
        return f'needs one antenna at the receivers or at the transmitters, got {rx} and {tx}; "wmmse" takes both'
    return None
