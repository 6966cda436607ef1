"""The multi-user MIMO downlink with finite blocklength and an optional surface."""

from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders import rates
from precoders.arguments import ComplexArray, FloatArray, choice, complex_array, count, per_user, positive
from precoders.errors import InvalidPlan, InvalidProblem
from precoders.mimo.objectives import OBJECTIVES, Objective
from precoders.mimo.surface import Ris
from precoders.plan import Plan
from precoders.problem import Problem, floor_violation, one_transmitter, power_violation, precoder_array
from precoders.structure import stream_fault

MOST_PRECODER_ENTRIES = 2048
MOST_ELEMENTS = 1024


@dataclass(frozen=True, eq=False, init=False)
class MimoDownlink(Problem):
    """Linear precoding with several layers per user, under a limit on the total power. Interference counts as noise.

    h: [users, rx, tx], with `y = h x + n`. With a surface it is the direct link, and may be zero.
    power: the limit on the total transmit power. It is linear, in the unit of `noise`.
    noise: the noise power per receive antenna.
    objective: `sum_rate`, `min_rate`, `sum_delay`, `geomean_delay`, `sum_mse`, `max_mse`, `sum_ee`, `geomean_ee`,
        `min_ee`, `global_ee`, `see_tradeoff`, `min_see_tradeoff`, `sum_sinr` or `min_sinr`. Delays and MSEs are
        minimised, and the others are maximised. "ee" is energy efficiency: rate divided by consumed power.
    blocklength, error_probability: for the normal approximation; see `RateModel`. The blocklength is in channel uses.
        Without it the rate is Shannon's.
    packet_bits: a user's delay is `packet_bits / rate` channel uses.
    static_power, amplifier_inefficiency: each user consumes `static_power + amplifier_inefficiency * power sent`.
    weights: factors in a sum, and exponents in a geometric mean. A minimum is `min(term / weight)`, and a maximum is
        `max(weight * term)`.
    rate_floor: the least rate, in bit per channel use.
    tradeoff: the weight of the rate in the trade-off objectives, from 0 to 1. Energy efficiency gets the rest.
    ris: a reconfigurable intelligent surface, as a `Ris`.
    layers: the largest number of layers per user. The default is `min(rx, tx)`, and one for the SINR objectives.

    `noise`, `packet_bits`, `static_power`, `weights`, `rate_floor` and `tradeoff` take one number or [users].

    >>> import precoders as pc
    >>> problem = pc.MimoDownlink([[[1, 0], [0, 1]]], power=6, objective="sum_delay", packet_bits=100)
    >>> round(pc.solve(problem).value, 1)
    25.0
    """

    family: ClassVar[str] = "mimo_downlink"
    objectives: ClassVar[tuple[str, ...]] = tuple(OBJECTIVES)

    h: ComplexArray
    power: float
    noise: FloatArray
    objective: str
    blocklength: int | None
    error_probability: float
    packet_bits: FloatArray
    static_power: FloatArray
    amplifier_inefficiency: float
    weights: FloatArray
    rate_floor: FloatArray
    tradeoff: FloatArray
    ris: Ris | None
    layers: int

    def __init__(
        self,
        h: ArrayLike,
        *,
        power: float,
        noise: ArrayLike = 1,
        objective: str = "sum_rate",
        blocklength: int | None = None,
        error_probability: float = 1e-5,
        packet_bits: ArrayLike = 256,
        static_power: ArrayLike = 1,
        amplifier_inefficiency: float = 1,
        weights: ArrayLike = 1,
        rate_floor: ArrayLike = 0,
        tradeoff: ArrayLike = 0.5,
        ris: Ris | None = None,
        layers: int | None = None,
    ) -> None:
        channel = complex_array("h", h, ("users", "rx", "tx"))
        users = len(channel)
        form = OBJECTIVES[choice("objective", objective, self.objectives)]
        most_layers = 1 if form.term == "sinr" else min(channel.shape[1:])
        vars(self).update(
            h=channel,
            power=positive("power", power),
            noise=per_user("noise", noise, users),
            objective=objective,
            blocklength=None if blocklength is None else count("blocklength", blocklength),
            error_probability=positive("error_probability", error_probability),
            packet_bits=per_user("packet_bits", packet_bits, users),
            static_power=per_user("static_power", static_power, users, zero=form.consumption is None),
            amplifier_inefficiency=positive("amplifier_inefficiency", amplifier_inefficiency, zero=True),
            weights=per_user("weights", weights, users, zero=True),
            rate_floor=per_user("rate_floor", rate_floor, users, zero=True),
            tradeoff=per_user("tradeoff", tradeoff, users, zero=True),
            ris=ris,
            layers=most_layers if layers is None else count("layers", layers),
        )
        if not self.weights.any():
            raise InvalidProblem("weights: at least one must be positive")
        if self.error_probability > 0.5:
            raise InvalidProblem(f"error_probability: must be at most 0.5, got {self.error_probability:g}")
        if self.tradeoff.max() > 1:
            raise InvalidProblem(f"tradeoff: must be from 0 to 1, got {self.tradeoff.max():g}")
        if self.layers > most_layers:
            raise InvalidProblem(
                f'layers: at most {most_layers} for "{objective}" with {channel.shape[1]} receive and '
                f"{channel.shape[2]} transmit antennas, got {self.layers}"
            )
        if ris is not None:
            check_surface(ris, channel)

    @classmethod
    def from_channel(cls, channel: ComplexArray, **arguments: Any) -> Self:
        return cls(one_transmitter(cls.family, channel), **arguments)

    @property
    def form(self) -> Objective:
        """The parts of the objective: each user's term, and how the terms are combined."""
        return OBJECTIVES[self.objective]

    @property
    def default_method(self) -> str:
        shannon_sum = self.objective == "sum_rate" and self.blocklength is None and not self.rate_floor.any()
        return "wmmse" if too_large(self) and shannon_sum and not self.free_elements else "fmp"

    @property
    def free_elements(self) -> int:
        """The number of surface elements whose coefficients a method must choose."""
        return self.ris.elements if self.ris and self.ris.fixed is None else 0

    @property
    def maximise(self) -> bool:
        return self.form.maximise

    @property
    def rate_model(self) -> rates.RateModel:
        return rates.RateModel(blocklength=self.blocklength, error_probability=self.error_probability)

    @property
    def rate_share(self) -> FloatArray:
        """[users]: `a` in the term `a rate + (1 - a) rate / power`."""
        return self.tradeoff if self.form.tradeoff else np.full(self.users, float(self.form.consumption is None))

    def through(self, coefficients: ComplexArray | None = None) -> ComplexArray:
        """[users, rx, tx]: the whole channel with these coefficients [elements], by default the fixed ones."""
        if self.ris is None:
            return self.h
        coefficients = self.ris.fixed if coefficients is None else coefficients
        if coefficients is None or len(coefficients) != self.ris.elements:
            raise InvalidPlan(f"the plan needs the {self.ris.elements} coefficients of the surface in `ris`")
        return rates.reflected(self.h, self.ris.to_surface, self.ris.from_surface, coefficients)

    def channel(self, plan: Plan) -> ComplexArray:
        return self.through(plan.ris)[:, None]

    def plan(self, precoders: ArrayLike, ris: ArrayLike | None = None) -> Plan:
        """The Plan for `precoders` [users, tx, layers], and for the coefficients `ris` [elements] of an optimised
        surface.
        """
        matrices = precoder_array(precoders, users=self.users, tx=self.antennas, layers=None)
        if matrices.shape[2] > self.layers:
            raise InvalidPlan(f"precoders: expected at most {self.layers} layers, got shape {list(matrices.shape)}")
        return Plan.private(matrices, ris=self.ris.fixed if ris is None and self.ris else ris)

    def pinned_to(self, plan: Plan) -> Self:
        if self.ris is None or plan.ris is None:
            return self
        return replace(self, ris=replace(self.ris, coefficients=plan.ris))

    def delays(self, plan: Plan) -> FloatArray:
        """[users]: `packet_bits / rate` under `plan`, in channel uses. It is infinite at a rate of zero."""
        return self._delays(self.user_rates(plan))

    def mses(self, plan: Plan) -> FloatArray:
        """[users]: the LMMSE errors of the layers of `plan`, summed, plus one for each further receive antenna."""
        return self._mses(self._sinrs(plan))

    def consumed_powers(self, plan: Plan) -> FloatArray:
        """[users]: `static_power + amplifier_inefficiency * power sent` under `plan`, in the unit of `power`."""
        return self._consumed(self._sent(plan))

    def energy_efficiencies(self, plan: Plan) -> FloatArray:
        """[users]: rate divided by consumed power under `plan`. It is zero if nothing is consumed."""
        consumed = self.consumed_powers(plan)
        return self.user_rates(plan) / np.where(consumed > 0, consumed, np.inf)

    def value(self, plan: Plan) -> float:
        sinrs = np.empty(0) if self.form.of_rates else self._sinrs(plan)
        return float(self.form.combine(self.terms(self.user_rates(plan), sinrs, self._sent(plan)), self.weights))

    def promises(self, plan: Plan) -> dict[str, np.ndarray]:
        return self.promises_of(self._sinrs(plan), self._sent(plan)) | super().promises(plan)

    def promises_of(self, sinrs: FloatArray, sent: FloatArray) -> dict[str, np.ndarray]:
        """`promises`, from the layers' `sinrs` [..., users, layers] and the powers `sent` [..., users]."""
        return {
            "power_used": np.asarray(sent.sum(axis=-1)),
            "consumed_power": np.asarray(self._consumed(sent).sum(axis=-1)),
            "promised_mse": self._mses(sinrs),
            "packet_bits": self.packet_bits * np.ones_like(sent),
        }

    def widest_streams(self) -> dict[str, int]:
        return dict.fromkeys(super().widest_streams(), min(self.h.shape[1:]))

    def violation(self, plan: Plan) -> str | None:
        if plan.decoding_order != tuple((user,) for user in range(self.users)) or len(plan.streams) != self.users:
            return f"the plan must have one private stream for each of the {self.users} users, in their order"
        return (
            (self.ris.violation(plan.ris) if self.ris else None)
            or stream_fault(self, plan, self.layers)
            or power_violation(plan.power, self.power)
            or floor_violation(self.user_rates(plan), self.rate_floor)
        )

    def terms(self, user_rates: FloatArray, sinrs: FloatArray, sent: FloatArray) -> FloatArray:
        """[..., users]: the terms that the objective combines.

        user_rates, sent: [..., users], in bit per channel use and in the unit of `power`.
        sinrs: [..., users, layers], linear.
        """
        if self.form.term == "delay":
            return self._delays(user_rates)
        if self.form.term == "mse":
            return self._mses(sinrs)
        if self.form.term == "sinr":
            return sinrs.sum(axis=-1)
        if self.form.consumption is None:
            return user_rates
        consumed = self._consumed(sent)
        divisor = consumed if self.form.consumption == "own" else consumed.sum(axis=-1, keepdims=True)
        return user_rates * (self.rate_share + (1 - self.rate_share) / divisor)

    def _sinrs(self, plan: Plan) -> FloatArray:
        """[users, layers], zero past a stream's layers."""
        by_step = rates.sinrs(plan, self.channel(plan), self.noise)
        table = np.zeros((self.users, max(stream.layers for stream in plan.streams)))
        for user in range(self.users):
            table[user, : len(by_step[user, user])] = by_step[user, user]
        return table

    @staticmethod
    def _sent(plan: Plan) -> FloatArray:
        return np.array([stream.power for stream in plan.streams]) @ plan.shares

    def _delays(self, user_rates: FloatArray) -> FloatArray:
        with np.errstate(divide="ignore"):
            return self.packet_bits / user_rates

    def _mses(self, sinrs: FloatArray) -> FloatArray:
        return (1 / (1 + sinrs)).sum(axis=-1) + (self.h.shape[1] - sinrs.shape[-1])

    def _consumed(self, sent: FloatArray) -> FloatArray:
        return self.static_power + self.amplifier_inefficiency * sent


def too_large(problem: MimoDownlink) -> str | None:
    """Why the convex subproblems of `fmp` and `dinkelbach` would take too long, or None."""
    (users, receive, antennas), elements = problem.h.shape, problem.free_elements
    if elements > MOST_ELEMENTS:
        return f"optimises at most {MOST_ELEMENTS} surface elements, not {elements}"
    entries = users * problem.layers * min(antennas, users * receive + elements)
    if entries > MOST_PRECODER_ENTRIES:
        return f"takes at most {MOST_PRECODER_ENTRIES} precoder entries, not {entries}: use fewer users or layers"
    return None


def check_surface(ris: object, channel: ComplexArray) -> None:
    """Raise unless `ris` is a surface for the channel [users, rx, tx]."""
    if not isinstance(ris, Ris):
        raise InvalidProblem(f"ris: expected a Ris(to_surface, from_surface), got {ris!r:.60}")
    joined = (*ris.from_surface.shape[:2], ris.to_surface.shape[1])
    if joined != channel.shape:
        raise InvalidProblem(f"ris: its links give [users, rx, tx] = {list(joined)}, but h is {list(channel.shape)}")
