"""The downlink from one multi-antenna transmitter to single-antenna users."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property, lru_cache
from itertools import permutations
from typing import Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders import rates, structure
from precoders.arguments import ComplexArray, FloatArray, choice, complex_array, count, per_user, positive
from precoders.batch import ProblemBatch
from precoders.beams import powers
from precoders.errors import InvalidProblem
from precoders.miso.figures import IntArray, share_common
from precoders.plan import Plan, Stream
from precoders.plan_batch import PlanBatch
from precoders.problem import SingleAntennaUsers, floor_slack, floor_violation, power_violation, precoder_array

ACCESS_SCHEMES = ("sdma", "noma", "rsma")
ERROR_SAMPLES = 256
"""The size of the sample over which a problem with channel errors averages its rates."""
EXHAUSTIVE_USERS = 4
"""Up to this many users, every NOMA decoding order is tried."""


@dataclass(frozen=True, eq=False, init=False)
class MisoDownlink(SingleAntennaUsers):
    """Linear precoding for single-antenna users under a limit on the total power: SDMA, NOMA or RSMA.

    h: [users, tx], with `y = h x + n`.
    power: the limit on the total transmit power. It is linear, in the unit of `noise`.
    noise: the noise power, as one number or [users].
    access: `sdma` has only private streams. With `noma` each user cancels the streams before its own, in one shared
        order. With `rsma` every user first cancels one common stream, whose payload they share.
    objective: `sum_rate` is `sum(weights * rates)`. `min_rate` is `min(rates / weights)` over the users of positive
        weight. `energy_efficiency` is the weighted sum rate divided by the consumed power.
    weights: one number or [users]. Zero is allowed.
    rate_floor: the least rate in bit per channel use, as one number or [users].
    static_power, amplifier_inefficiency: the consumed power is `amplifier_inefficiency * power used + static_power`.
    decoding_order: for NOMA, the users from the first decoded to the last. None leaves the choice to the method.
    snr_gap, rate_cap: a stream carries `min(log2(1 + sinr / snr_gap), rate_cap)` bit per channel use.
    error_variance: for imperfect CSIT, as one number or [users]. The true channel is `h + e`, where each entry of `e`
        is complex Gaussian with this variance. Rates are then means over a fixed sample of `e`.

    >>> import precoders as pc
    >>> problem = pc.MisoDownlink([[1, 0], [0, 1]], power=6, access="rsma", objective="min_rate")
    >>> round(pc.solve(problem).value, 2)
    2.0
    """

    family: ClassVar[str] = "miso_downlink"
    objectives: ClassVar[tuple[str, ...]] = ("sum_rate", "min_rate", "energy_efficiency")

    h: ComplexArray
    power: float
    noise: FloatArray
    access: str
    objective: str
    weights: FloatArray
    rate_floor: FloatArray
    static_power: float
    amplifier_inefficiency: float
    decoding_order: tuple[int, ...] | None
    snr_gap: float
    rate_cap: float | None
    error_variance: FloatArray

    def __init__(
        self,
        h: ArrayLike,
        *,
        power: float,
        noise: ArrayLike = 1,
        access: str = "sdma",
        objective: str = "sum_rate",
        weights: ArrayLike = 1,
        rate_floor: ArrayLike = 0,
        static_power: float = 1,
        amplifier_inefficiency: float = 1,
        decoding_order: Sequence[int] | None = None,
        snr_gap: float = 1,
        rate_cap: float | None = None,
        error_variance: ArrayLike = 0,
    ) -> None:
        channel = complex_array("h", h, ("users", "tx"))
        users = len(channel)
        vars(self).update(
            h=channel,
            power=positive("power", power),
            noise=per_user("noise", noise, users),
            access=choice("access", access, ACCESS_SCHEMES),
            objective=choice("objective", objective, self.objectives),
            weights=per_user("weights", weights, users, zero=True),
            rate_floor=per_user("rate_floor", rate_floor, users, zero=True),
            static_power=positive("static_power", static_power, zero=objective != "energy_efficiency"),
            amplifier_inefficiency=positive("amplifier_inefficiency", amplifier_inefficiency, zero=True),
            decoding_order=None if decoding_order is None else permutation(decoding_order, users),
            snr_gap=positive("snr_gap", snr_gap),
            rate_cap=None if rate_cap is None else positive("rate_cap", rate_cap),
            error_variance=per_user("error_variance", error_variance, users, zero=True),
        )
        if not self.weights.any():
            raise InvalidProblem("weights: at least one must be positive")
        if self.snr_gap < 1:
            raise InvalidProblem(f"snr_gap: must be at least 1 (it is linear, not in dB), got {self.snr_gap:g}")
        if decoding_order is not None and access != "noma":
            raise InvalidProblem(f'decoding_order: applies to access "noma" only, not to "{access}"')

    @property
    def streams(self) -> int:
        """The number of streams: one per user, and one more for RSMA."""
        return self.users + (self.access == "rsma")

    @property
    def default_method(self) -> str:
        return "sca" if self.objective == "energy_efficiency" and not self.error_variance.any() else "wmmse"

    @property
    def rate_model(self) -> rates.RateModel:
        return rates.RateModel(self.snr_gap, self.rate_cap or np.inf)

    def sampled_channels(self, samples: int = ERROR_SAMPLES, seed: int = 0) -> ComplexArray:
        """[samples, users, tx]: draws of the true channel from `seed`, in pairs `h + e` and `h - e`.

        Without channel errors it is just `h`.
        """
        if not self.error_variance.any():
            return self.h[None]
        return self.h + error_draws(*self.h.shape, samples, seed) * np.sqrt(self.error_variance / 2)[:, None]

    @cached_property
    def _sample(self) -> ComplexArray:
        return self.sampled_channels()[:, :, None, None, :]

    def stream_rates(self, plan: Plan) -> FloatArray:
        return rates.weakest_decoder(rates.decoding_rates(plan, self._sample, self.noise, self.rate_model).mean(axis=0))

    def lone_rates(self, power: float) -> FloatArray:
        """[users]: with this power no user can earn more, from all its streams together, even if it is served alone."""
        snr = power * powers(self._sample[:, :, 0, 0]) / self.noise
        streams = 2 if self.access == "rsma" else 1
        return rates.RateModel(self.snr_gap, streams * self.rate_model.rate_cap)(snr[..., None]).mean(axis=0)

    def value(self, plan: Plan) -> float:
        return self.value_of(self.user_rates(plan), plan.power)

    def value_of(self, user_rates: FloatArray, power_used: float) -> float:
        """The objective, from `user_rates` [users] in bit per channel use and the radiated `power_used`."""
        if self.objective == "min_rate":
            counted = self.weights > 0
            return float((user_rates[counted] / self.weights[counted]).min())
        total = float(self.weights @ user_rates)
        if self.objective == "sum_rate":
            return total
        return total / (self.amplifier_inefficiency * power_used + self.static_power)

    def promises(self, plan: Plan) -> dict[str, np.ndarray]:
        if self.objective != "energy_efficiency":
            return super().promises(plan)
        consumed = self.amplifier_inefficiency * plan.power + self.static_power
        return super().promises(plan) | {"consumed_power": np.array(consumed)}

    def widest_streams(self) -> dict[str, int]:
        return super().widest_streams() | ({"common": 1} if self.access == "rsma" else {})

    def violation(self, plan: Plan) -> str | None:
        if fault := structure.stream_fault(self, plan) or self._access_fault(plan):
            return fault
        if excess := power_violation(plan.power, self.power):
            return excess
        return floor_violation(self.user_rates(plan), self.rate_floor) if self.rate_floor.any() else None

    def _access_fault(self, plan: Plan) -> str | None:
        if self.access == "noma":
            fault = structure.noma_fault(plan, self.decoding_order)
        else:
            fault = structure.rsma_fault(plan) if self.access == "rsma" else structure.sdma_fault(plan)
        return fault and f'the plan does not fit access "{self.access}": {fault}'

    def merit(self, plan: Plan) -> tuple[float, float]:
        """A key that sorts from the worst plan to the best: first by the shortfall below the floors, then by value."""
        return self.merit_of(self.user_rates(plan), plan.power)

    def merit_of(self, user_rates: FloatArray, power_used: float) -> tuple[float, float]:
        """`merit`, from `user_rates` [users] in bit per channel use and the radiated `power_used`."""
        shortfall = float((self.rate_floor - floor_slack(self.rate_floor) - user_rates).max())
        return -shortfall if shortfall > 0 else 0.0, self.value_of(user_rates, power_used)

    def decoding_orders(self) -> list[tuple[int, ...]]:
        """The NOMA orders to try: the fixed one, or those of `candidate_orders`."""
        if self.decoding_order is not None:
            return [self.decoding_order]
        return [tuple(order) for order in candidate_orders(powers(self.h) / self.noise).tolist()]

    def pinned_to(self, plan: Plan) -> Self:
        if self.access != "noma" or self.decoding_order is not None:
            return self
        depths = [len(order) for order in plan.decoding_order]
        return replace(self, decoding_order=tuple(np.argsort(depths, kind="stable").tolist()))

    @classmethod
    def pinned_arguments(cls, problems: ProblemBatch, plans: PlanBatch) -> dict[str, Any]:
        if "access" in problems.varying:
            return super().pinned_arguments(problems, plans)
        given = problems.varying.get("decoding_order", [problems.arguments.get("decoding_order")] * len(problems))
        if problems.arguments.get("access") != "noma":
            return {}
        free = plans.planned & [order is None for order in given]
        chains = np.argsort(np.count_nonzero(plans.decoding_step, axis=1), axis=1, kind="stable")
        orders = chains if free.all() else [chains[each] if free[each] else order for each, order in enumerate(given)]
        return {"decoding_order": orders} if free.any() else {}

    def plan(self, precoders: ArrayLike, order: Sequence[int] | None = None) -> Plan:
        """The best Plan for `precoders` [tx, streams]: one column per user, and then RSMA's common stream.

        It chooses the shares of the common stream. It also chooses the NOMA order, unless `order` gives one.
        """
        columns = precoder_array(precoders, tx=self.antennas, streams=self.streams).T
        private = Plan.private(columns[: self.users])
        if self.access == "sdma":
            return private
        if self.access == "rsma":
            return self._with_common(private, columns[-1])
        plans = [
            Plan(private.streams, [chain[: chain.index(user) + 1] for user in range(self.users)])
            for chain in (self.decoding_orders() if order is None else [permutation(order, self.users)])
        ]
        return plans[0] if len(plans) == 1 else max(plans, key=self.merit)

    def _with_common(self, private: Plan, precoder: ComplexArray) -> Plan:
        order = [(self.users, user) for user in range(self.users)]
        unshared = Plan([*private.streams, Stream("common", precoder, np.zeros(self.users))], order)
        stream_rates = self.stream_rates(unshared)
        shares = self.common_shares(stream_rates[:-1], stream_rates[-1])
        return Plan([*private.streams, Stream("common", precoder, shares)], order)

    def common_shares(self, private_rates: FloatArray, common_rate: float) -> FloatArray:
        """[users]: the best shares of the common stream. They add up to one, and serve the floors first.

        private_rates, common_rate: [users] and one number, in bit per channel use.
        """
        rates, shares = np.append(private_rates, common_rate), np.empty(self.users)
        share_common(rates, self.weights, self.rate_floor, self.objective == "min_rate", np.empty(self.users), shares)
        return shares


def candidate_orders(strength: FloatArray) -> IntArray:
    """[..., orders, users]: the NOMA orders to try for the users' channel gains [..., users]. For few users, all.

    For more users they run from the weakest channel to the strongest, with each user in turn moved to the end.
    """
    ranks = range(strength.shape[-1])
    if len(ranks) <= EXHAUSTIVE_USERS:
        patterns = list(permutations(ranks))
    else:
        patterns = [(*(rank for rank in ranks if rank != last), last) for last in reversed(ranks)]
    return np.ascontiguousarray(np.argsort(strength, kind="stable")[..., patterns])


@lru_cache(maxsize=4)
def error_draws(users: int, antennas: int, samples: int, seed: int) -> ComplexArray:
    """[samples, users, tx]: pairs `e` and `-e`, whose real and imaginary parts have unit variance. Do not change it."""
    parts = np.random.default_rng(seed).standard_normal((2, (samples + 1) // 2, users, antennas))
    errors = parts[0] + 1j * parts[1]
    return np.concatenate([errors, -errors])[:samples]


def permutation(order: Any, users: int) -> tuple[int, ...]:
    """A decoding order in its checked form."""
    listed = order if isinstance(order, Sequence | np.ndarray) else [order]
    chain = tuple(count("decoding_order", user, at_least=0) for user in listed)
    if sorted(chain) != list(range(users)):
        raise InvalidProblem(f"decoding_order: must list each of the users 0 to {users - 1} once, got {list(chain)}")
    return chain
