"""The plans of a Downlink: their rates, value and faults, and the best one for bare precoders."""

from collections.abc import Sequence
from dataclasses import replace
from functools import cached_property
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from precoders import rates
from precoders.arguments import FloatArray, Labels
from precoders.downlink.limits import Limits
from precoders.downlink.promised import best_split, columns_of, promised_rates
from precoders.downlink.sampled import SampledChannel
from precoders.downlink.streams import Streams
from precoders.errors import InvalidPlan
from precoders.isac.problem import inverse_trace
from precoders.miso.problem import candidate_orders, permutation
from precoders.plan import Plan
from precoders.problem import POWER_SLACK, floor_violation, precoder_array

Design = Plan | Sequence[Plan]
"""A solution's `plan`, which carries its other subbands, or its `plans`."""
_RATED: WeakKeyDictionary[Plan, tuple["RatedPlans", FloatArray]] = WeakKeyDictionary()
"""Each plan's stream rates in the last problem that asked. Both are immutable, and one solve asks several times."""


class RatedPlans(SampledChannel):
    """The part of `Downlink` that judges and builds plans. `Downlink` explains the attributes."""

    power: float | None
    access: str
    weights: FloatArray
    rate_floor: FloatArray
    antenna_power: FloatArray | None
    sites: Labels | None
    site_power: FloatArray | None
    groups: Labels | None
    layers: int
    decoding_order: tuple[int, ...] | None
    crb_limit: float | None
    blocklength: int | None
    error_probability: float
    snr_gap: float
    rate_cap: float | None
    static_power: float
    amplifier_inefficiency: float

    @cached_property
    def limits(self) -> Limits:
        """The total, per-site and per-antenna power limits, in one form."""
        return Limits.of(self.antennas, self.power, self.sites, self.site_power, self.antenna_power)

    @cached_property
    def streams(self) -> Streams:
        """The streams of a plan: one per user or group, then any common stream, then any sensing stream."""
        return Streams(self.access, self.groups, self.users, self.senses)

    @property
    def maximise(self) -> bool:
        return self.objective != "power"

    @property
    def senses(self) -> bool:
        return self.crb_limit is not None

    @property
    def rate_model(self) -> rates.RateModel:
        return rates.RateModel(self.snr_gap, self.rate_cap or np.inf, self.blocklength, self.error_probability)

    def stream_rates(self, plan: Design) -> FloatArray:
        whole = self._whole(plan)
        owner, on_air = _RATED.get(whole, (None, None))
        if owner is not self or on_air is None:
            samples = self.samples(self.through(whole.ris))
            on_air = promised_rates(whole, samples, self.rate_model, balanced=self.objective == "balanced_rate")
            _RATED[whole] = self, on_air
        return on_air * (1 if whole.airtime is None else whole.airtime)

    def user_rates(self, plan: Design) -> FloatArray:
        return self.stream_rates(plan) @ self._whole(plan).shares

    def power_used(self, plan: Design) -> float:
        """The total power of `plan`, as a mean over the subbands."""
        return sum(each.power for each in self._whole(plan).subbands) / self.subbands

    def antenna_powers(self, plan: Design) -> FloatArray:
        """[tx]: the power of `plan` on each antenna, as a mean over the subbands.

        With time sharing it is [streams, tx]: the powers of each stream during its turn.
        """
        columns, owner = columns_of(whole := self._whole(plan))
        powers = (np.abs(columns) ** 2).mean(axis=0)
        return powers.sum(axis=1) if whole.airtime is None else np.eye(owner[-1] + 1)[owner].T @ powers.T

    def crb(self, plan: Design) -> float:
        """`tr(R^-1)` of the transmit covariance R of `plan`, as a mean over the subbands. Infinite if R is singular."""
        columns, _ = columns_of(self._whole(plan))
        return float(inverse_trace(columns @ rates.hermitian(columns)).mean())

    def value(self, plan: Design) -> float:
        power_used = self.power_used(plan) if self.objective in ("power", "energy_efficiency") else 0.0
        return self.value_of(self.user_rates(plan) if self.maximise else self.rate_floor, power_used)

    def value_of(self, user_rates: FloatArray, power_used: float) -> float:
        """The objective, from `user_rates` [users] in bit per channel use and the radiated `power_used`."""
        counted = self.weights > 0
        if self.objective == "power":
            return power_used
        if self.objective == "min_rate":
            return float((user_rates[counted] / self.weights[counted]).min())
        if self.objective == "proportional_fair":
            return float(np.prod(user_rates[counted] ** (self.weights[counted] / self.weights.sum())))
        efficiency = self.objective == "energy_efficiency"
        return float(self.weights @ user_rates) / (self._consumed(power_used) if efficiency else 1)

    def _consumed(self, power_used: float) -> float:
        return self.amplifier_inefficiency * power_used + self.static_power

    def promises(self, plan: Plan) -> dict[str, np.ndarray]:
        consumed = {"consumed_power": np.array(self._consumed(plan.power))}
        return super().promises(plan) | (consumed if self.objective == "energy_efficiency" else {})

    def violation(self, plan: Design) -> str | None:
        whole = self._whole(plan)
        if fault := self.streams.violation(whole, self.layers, self.decoding_order):
            return fault
        if self.ris and (fault := self.surfaces[0].violation(whole.ris)):
            return fault
        for powers in np.atleast_2d(self.antenna_powers(whole)):
            if fault := self.limits.violation(powers):
                return fault
        if self.crb_limit is not None and (crb := self.crb(whole)) > self.crb_limit * (1 + POWER_SLACK):
            return f"the plan has tr(R^-1) = {crb:.7g}, above the limit of {self.crb_limit:.7g}"
        return floor_violation(self.user_rates(whole), self.rate_floor) if self.rate_floor.any() else None

    def _whole(self, plan: Design) -> Plan:
        whole = plan if isinstance(plan, Plan) else replace(plan[0], other_subbands=tuple(plan[1:]))
        if len(whole.subbands) != self.subbands:
            raise InvalidPlan(f"expected a plan for each of the {self.subbands} subbands, got {len(whole.subbands)}")
        if _RATED.get(whole, (None,))[0] is not self:
            for each in whole.subbands:
                rates.check_fits(each, self.carriers[0, :, None])
        return whole

    def plan(self, precoders: ArrayLike, ris: ArrayLike | None = None, order: Sequence[int] | None = None) -> Plan:
        """Return the best Plan for bare precoders. It chooses the shares of the common stream or of the time.

        precoders: [tx, columns] or [subbands, tx, columns]. Each user or group has `layers` columns, and then the
            common stream has as many. Any further columns are for sensing.
        ris: [elements], the coefficients of an optimised surface.
        order: the NOMA order. By default the best one is chosen.
        """
        coded = self.streams.coded * self.layers
        sizes = {"tx": self.antennas, "columns": None if self.senses else coded}
        flat = self.subbands == 1 and np.ndim(precoders) == 2
        columns = precoder_array(np.expand_dims(precoders, 0) if flat else precoders, subbands=self.subbands, **sizes)
        if columns.shape[2] < coded:
            raise InvalidPlan(f"precoders: expected shape [{self.antennas} tx, {coded} or more columns]")
        coefficients = self.surfaces[0].fixed if ris is None and self.ris else ris
        orders: Sequence[tuple[int, ...] | None] = [None]
        if self.access == "noma":
            orders = self.decoding_orders() if order is None else [permutation(order, self.streams.groups)]
        plans = [self._shared(self.streams.plan(columns, self.layers, each, coefficients)) for each in orders]
        return plans[0] if len(plans) == 1 else max(plans, key=self.merit)

    def _shared(self, plan: Plan) -> Plan:
        if self.access not in ("rsma", "oma"):
            return plan
        streams, stream_rates = self.streams, self.stream_rates(plan)
        own, fair = stream_rates[: streams.groups], self.objective in ("min_rate", "proportional_fair", "power")
        weights, floors = self.group_weights, streams.largest(self.rate_floor)
        if self.access == "rsma":
            parts = best_split(own, np.full(len(own), stream_rates[len(own)]), weights, floors, fair)
        else:
            whole = own * len(own)  # The plan came with equal turns.
            parts = best_split(
                0 * own, whole, weights * whole if self.objective == "proportional_fair" else weights, floors, fair
            )
        shared = streams.with_parts(plan, parts)
        _RATED[shared] = _RATED[plan]
        return shared

    @property
    def group_weights(self) -> FloatArray:
        """[groups]: the weights that give the same objective on the groups' rates."""
        return (
            self.streams.largest(self.weights) if self.objective == "min_rate" else self.streams.members @ self.weights
        )

    def merit(self, plan: Plan) -> tuple[bool, float]:
        """A key that sorts from the worst plan to the best, among those within the power limits."""
        constrained = self.senses or self.rate_floor.any()
        return not constrained or self.violation(plan) is None, self.value(plan) * (1 if self.maximise else -1)

    def decoding_orders(self) -> list[tuple[int, ...]]:
        """The NOMA orders that are tried: the fixed one, all of them for few streams, or else some likely ones."""
        if self.decoding_order is not None:
            return [self.decoding_order]
        return [tuple(order) for order in candidate_orders(-self.streams.largest(-self.strengths)).tolist()]
