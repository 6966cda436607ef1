"""The general downlink, which states streams, channel, limits and objective apart."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, ClassVar, Self
from weakref import WeakKeyDictionary

import numpy as np
from numpy.typing import ArrayLike

from precoders import rates
from precoders.arguments import (
    ComplexArray,
    FloatArray,
    Labels,
    choice,
    count,
    labels,
    per_user,
    positive,
)
from precoders.downlink import checks
from precoders.downlink.limits import Limits
from precoders.downlink.promised import best_split, columns_of, promised_rates
from precoders.downlink.restating import miso_arguments
from precoders.downlink.sampled import SampledChannel
from precoders.downlink.streams import Streams
from precoders.errors import InvalidPlan, InvalidProblem
from precoders.isac.problem import inverse_trace
from precoders.mimo.surface import Ris
from precoders.miso.problem import MisoDownlink, candidate_orders, permutation
from precoders.plan import Plan
from precoders.problem import POWER_SLACK, floor_violation, precoder_array

ACCESS_SCHEMES = ("sdma", "noma", "rsma", "oma")
Design = Plan | Sequence[Plan]
"""A solution's `plan`, which carries its other subbands, or its `plans`."""
_RATED: WeakKeyDictionary[Plan, tuple["Downlink", FloatArray]] = WeakKeyDictionary()
"""Each plan's stream rates in the last problem that asked. Both are immutable, and one solve asks several times."""


@dataclass(frozen=True, eq=False, init=False)
class Downlink(SampledChannel):
    """Linear precoding with any combination of access scheme, groups, subbands, surface, sensing and power limits.

    h: [users, tx], [users, rx, tx] or [subbands, users, rx, tx], with `y = h x + n`. With a surface it is the direct
        link. Rates and powers are means over the subbands, and a stream has one codeword across them.
    power: the limit on the total power. All powers are linear, in the unit of `noise`.
    antenna_power: the limit per antenna, as one number or [tx].
    sites, site_power: a label for each antenna [tx], and the limit per site. That is one number, or one for each label
        in sorted order. All the limits that are given hold together.
    noise: the noise power per receive antenna, as one number or [users].
    access: `sdma`, `noma` or `rsma` as in `MisoDownlink`. With `oma` the streams take turns, each within the limits.
    objective: `sum_rate` is `sum(weights * rates)` over the users, and `min_rate` is `min(rates / weights)`.
        `proportional_fair` is the geometric mean of the rates, with the weights as exponents. `energy_efficiency` is
        the weighted sum rate divided by the consumed power. `power` is the least total power that meets the floors.
        `balanced_rate` is the sum rate when every layer of a stream carries only what its weakest layer can.
    weights: one number or [users]. A user of zero weight does not count.
    rate_floor: the least rate in bit per channel use, as one number or [users].
    groups: a multicast label for each user. The members of a group share one stream and one part of the common stream,
        and each member earns all of it.
    layers: the largest number of layers per stream. The default is `min(rx, tx)`.
    decoding_order: for NOMA, the users (or the groups, counted in sorted order) from the first decoded to the last.
    ris: a `Ris`, or a list with one for each entry of the first axis of `h`. All subbands share its coefficients.
    crb_limit: the largest `tr(R^-1)` allowed, as in `Isac`. It adds a sensing stream to the plan.
    rho: is refused, because only `Isac` has that trade-off.
    blocklength, error_probability: for the normal approximation, as in `MimoDownlink`.
    snr_gap, rate_cap: a layer carries `min(log2(1 + sinr / snr_gap), rate_cap)` bit behind an LMMSE equaliser.
    error_variance: for imperfect CSIT, the variance of each entry's error, as one number, [users] or [users, tx]. Rates
        are then means over a fixed sample of errors.
    static_power, amplifier_inefficiency: the consumed power is `amplifier_inefficiency * power used + static_power`.
    subband_width: the number of consecutive entries of the first axis of `h` that share one precoder. Those entries are
        then subcarriers.

    >>> import precoders as pc
    >>> problem = pc.Downlink([[1, 0], [0, 1]], antenna_power=[3, 15])
    >>> round(pc.solve(problem).value, 3)
    6.0
    """

    family: ClassVar[str] = "downlink"
    objectives: ClassVar[tuple[str, ...]] = (
        "sum_rate",
        "min_rate",
        "proportional_fair",
        "energy_efficiency",
        "power",
        "balanced_rate",
    )

    h: ComplexArray
    power: float | None
    noise: FloatArray
    access: str
    objective: str
    weights: FloatArray
    rate_floor: FloatArray
    antenna_power: FloatArray | None
    sites: Labels | None
    site_power: FloatArray | None
    groups: Labels | None
    layers: int
    decoding_order: tuple[int, ...] | None
    ris: Ris | tuple[Ris, ...] | None
    crb_limit: float | None
    blocklength: int | None
    error_probability: float
    snr_gap: float
    rate_cap: float | None
    error_variance: FloatArray
    static_power: float
    amplifier_inefficiency: float
    subband_width: int

    def __init__(
        self,
        h: ArrayLike,
        *,
        power: float | None = None,
        noise: ArrayLike = 1,
        access: str = "sdma",
        objective: str = "sum_rate",
        weights: ArrayLike = 1,
        rate_floor: ArrayLike = 0,
        antenna_power: ArrayLike | None = None,
        sites: ArrayLike | None = None,
        site_power: ArrayLike | None = None,
        groups: ArrayLike | None = None,
        layers: int | None = None,
        decoding_order: Sequence[int] | None = None,
        ris: Ris | Sequence[Ris] | None = None,
        crb_limit: float | None = None,
        rho: None = None,
        blocklength: int | None = None,
        error_probability: float = 1e-5,
        snr_gap: float = 1,
        rate_cap: float | None = None,
        error_variance: ArrayLike = 0,
        static_power: float = 1,
        amplifier_inefficiency: float = 1,
        subband_width: int = 1,
    ) -> None:
        vars(self)["h"] = checks.channel(h)
        _, users, rx, tx = self.carriers.shape
        if rho is not None:
            raise InvalidProblem("rho: downlink takes sensing as a constraint, crb_limit; isac has the trade-off")
        if (sites is None) != (site_power is None):
            raise InvalidProblem("sites, site_power: give both, a label for each antenna and a limit for each site")
        site_labels = None if sites is None else labels("sites", sites, tx, "antenna")
        group_labels = None if groups is None else labels("groups", groups, users, "user")
        streams = users if group_labels is None else len(set(group_labels))
        vars(self).update(
            power=None if power is None else positive("power", power),
            noise=per_user("noise", noise, users),
            access=choice("access", access, ACCESS_SCHEMES),
            objective=choice("objective", objective, self.objectives),
            weights=per_user("weights", weights, users, zero=True),
            rate_floor=per_user("rate_floor", rate_floor, users, zero=True),
            antenna_power=None if antenna_power is None else per_user("antenna_power", antenna_power, tx),
            sites=site_labels,
            site_power=None if site_labels is None else per_user("site_power", site_power, len(set(site_labels))),
            groups=group_labels,
            layers=min(rx, tx) if layers is None else count("layers", layers),
            decoding_order=None if decoding_order is None else permutation(decoding_order, streams),
            ris=checks.surfaces(ris, self.carriers.shape),
            crb_limit=None if crb_limit is None else positive("crb_limit", crb_limit),
            blocklength=None if blocklength is None else count("blocklength", blocklength),
            error_probability=positive("error_probability", error_probability),
            snr_gap=positive("snr_gap", snr_gap),
            rate_cap=None if rate_cap is None else positive("rate_cap", rate_cap),
            error_variance=checks.error_variances(error_variance, users, tx),
            static_power=positive("static_power", static_power, zero=objective != "energy_efficiency"),
            amplifier_inefficiency=positive("amplifier_inefficiency", amplifier_inefficiency, zero=True),
            subband_width=count("subband_width", subband_width),
        )
        if fault := checks.fault(self):
            raise InvalidProblem(fault)

    @classmethod
    def from_channel(cls, channel: ComplexArray, **arguments: Any) -> Self:
        """Return the problem on a full channel. Several transmitters send jointly, and each is a site.

        channel: [receivers, transmitters, rx, tx], with or without an axis of subcarriers in front.
        arguments: the other keyword arguments. Each site is limited to `power` and to its `site_power`.
        """
        transmitters, _, tx = channel.shape[-3:]
        if transmitters > 1:
            if arguments.get("sites") is not None:
                raise InvalidProblem(f"sites: the channel has {transmitters} transmitters, and each of them is a site")
            given = {name: arguments.pop(name, None) for name in ("power", "site_power")}
            limits = [per_user(name, limit, transmitters) for name, limit in given.items() if limit is not None]
            if limits:
                arguments |= {"sites": np.repeat(range(transmitters), tx), "site_power": np.min(limits, axis=0)}
        return cls(rates.side_by_side(channel), **arguments)

    @classmethod
    def takes_power(cls, arguments: Mapping[str, Any]) -> bool:
        return arguments.get("objective") != "power"

    @cached_property
    def limits(self) -> Limits:
        """The total, per-site and per-antenna power limits, in one form."""
        return Limits.of(self.antennas, self.power, self.sites, self.site_power, self.antenna_power)

    @cached_property
    def streams(self) -> Streams:
        """The streams of a plan: one per user or group, then any common stream, then any sensing stream."""
        return Streams(self.access, self.groups, self.users, self.senses)

    @property
    def default_method(self) -> str:
        return "auto"

    def restated(self) -> MisoDownlink | None:
        arguments = miso_arguments(self)
        return None if arguments is None else MisoDownlink(self.carriers[0, :, 0], **arguments)

    def pinned_to(self, plan: Plan) -> Self:
        changes: dict[str, Any] = {}
        if self.access == "noma" and self.decoding_order is None:
            changes["decoding_order"] = self.streams.order_of(plan)
        if self.free_surface and plan.ris is not None:
            changes["ris"] = tuple(replace(each, coefficients=plan.ris) for each in self.surfaces)
        return replace(self, **changes) if changes else self

    @property
    def maximise(self) -> bool:
        return self.objective != "power"

    @property
    def senses(self) -> bool:
        return self.crb_limit is not None

    @property
    def multicasts(self) -> bool:
        return self.streams.groups < self.users

    @property
    def takes_turns(self) -> bool:
        return self.access == "oma"

    @property
    def idle_value(self) -> float | None:
        return None if self.senses else super().idle_value

    @property
    def rate_model(self) -> rates.RateModel:
        return rates.RateModel(self.snr_gap, self.rate_cap or np.inf, self.blocklength, self.error_probability)

    def widest_streams(self) -> dict[str, int]:
        return {name: self.antennas if name == "sensing" else self.layers for name in self.streams.names}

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
        return self.value_of(self.user_rates(plan) if self.maximise else self.rate_floor, self.power_used(plan))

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
