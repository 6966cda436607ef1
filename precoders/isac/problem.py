"""Integrated sensing and communication: Wang, Wu, Liu and Liu, problem (7)."""

from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from precoders.arguments import ComplexArray, FloatArray, complex_array, per_user, positive
from precoders.errors import InvalidPlan
from precoders.plan import Plan, Stream
from precoders.problem import POWER_SLACK, SingleAntennaUsers, power_violation, precoder_array
from precoders.structure import sdma_fault, stream_fault

SINGULAR = 1e-13
"""An eigenvalue below this share of the largest is rounding."""


def inverse_trace(covariance: ComplexArray) -> FloatArray:
    """[...]: `tr(R^-1)` of covariances [..., tx, tx]; infinite where R is singular."""
    eigenvalues = np.linalg.eigvalsh(covariance)
    regular = eigenvalues > SINGULAR * eigenvalues[..., -1:]
    return np.divide(1.0, eigenvalues, out=np.full(eigenvalues.shape, np.inf), where=regular).sum(axis=-1)


@dataclass(frozen=True, eq=False, init=False)
class Isac(SingleAntennaUsers):
    """Integrated sensing and communication: one array serves single-antenna users and illuminates a target.

    The value is `sum ln(1 + SINR) - rho tr(R^-1)`, in nats, where R is the transmit covariance. The Cramér-Rao bound on
    the response of the extended target is `tr(R^-1) * sensing noise * sensing antennas / block length`.

    h: [users, tx], with `y = h x + n`.
    power: the limit on the total power for data and sensing. It is linear, in the unit of `noise`.
    noise: the users' noise power, as one number or [users].
    rho: the weight of the sensing error, in nats times power. Zero ignores sensing.
    crb_limit: the largest `tr(R^-1)` allowed, in units of 1 / power. No plan has less than `tx^2 / power`. With a limit
        the value is the sum rate alone, still in nats, and `rho` is not used.

    >>> import precoders as pc
    >>> problem = pc.Isac([[1, 0]], power=4, crb_limit=4 / 3)
    >>> problem.user_rates(pc.solve(problem).plan).round(2)
    array([2.])
    """

    family = "isac"
    objectives = ("rate_minus_crb", "sum_rate")

    h: ComplexArray
    power: float
    noise: FloatArray
    rho: float
    crb_limit: float | None
    objective: str = field(init=False)

    def __init__(
        self, h: ArrayLike, *, power: float, noise: ArrayLike = 1, rho: float = 1, crb_limit: float | None = None
    ) -> None:
        channel = complex_array("h", h, ("users", "tx"))
        vars(self).update(
            h=channel,
            power=positive("power", power),
            noise=per_user("noise", noise, len(channel)),
            rho=positive("rho", rho, zero=True),
            crb_limit=None if crb_limit is None else positive("crb_limit", crb_limit),
            objective="rate_minus_crb" if crb_limit is None else "sum_rate",
        )

    @property
    def default_method(self) -> str:
        return "wmmse_sdr"

    @property
    def senses(self) -> bool:
        return True

    @property
    def idle_value(self) -> None:
        return None

    def widest_streams(self) -> dict[str, int]:
        return super().widest_streams() | {"sensing": self.antennas}

    def plan(self, precoders: ArrayLike) -> Plan:
        """The Plan for `precoders` [users + sensing layers, tx]: one row per user, then any sensing layers."""
        users, tx = self.h.shape
        rows = precoder_array(precoders, layers=None, tx=tx)
        if len(rows) < users:
            raise InvalidPlan(f"precoders: expected shape [{users} or more layers, {tx} tx], got {list(rows.shape)}")
        private = Plan.private(rows[:users])
        sensing = Stream("sensing", rows[users:].T if len(rows) > users else np.zeros(tx), np.zeros(users))
        return Plan([*private.streams, sensing], private.decoding_order)

    @staticmethod
    def covariance(plan: Plan) -> ComplexArray:
        """[tx, tx]: the transmit covariance R of all the plan's streams."""
        columns = np.hstack([stream.precoder for stream in plan.streams])
        return columns @ columns.conj().T

    @staticmethod
    def crb(plan: Plan) -> float:
        """`tr(R^-1)`, the factor of the Cramér-Rao bound that the plan controls; infinite if R is singular."""
        return float(inverse_trace(Isac.covariance(plan)))

    def value(self, plan: Plan) -> float:
        nats = float(self.user_rates(plan).sum() * np.log(2))
        return nats - self.rho * self.crb(plan) if self.crb_limit is None and self.rho else nats

    def violation(self, plan: Plan) -> str | None:
        if fault := stream_fault(self, plan) or sdma_fault(plan):
            return fault
        if self.crb_limit is not None and (crb := self.crb(plan)) > self.crb_limit * (1 + POWER_SLACK):
            return f"the plan has tr(R^-1) = {crb:.7g}, above the limit of {self.crb_limit:.7g}"
        return power_violation(plan.power, self.power)
