"""The general downlink, which states streams, channel, limits and objective apart."""

from collections.abc import Mapping, Sequence
from copy import copy
from dataclasses import dataclass, replace
from typing import Any, ClassVar, Self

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
from precoders.downlink.rating import RatedPlans
from precoders.downlink.restating import miso_arguments
from precoders.errors import InvalidProblem
from precoders.mimo.surface import Ris
from precoders.miso.problem import MisoDownlink, permutation
from precoders.plan import Plan

ACCESS_SCHEMES = ("sdma", "noma", "rsma", "oma")


@dataclass(frozen=True, eq=False, init=False)
class Downlink(RatedPlans):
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

    @property
    def default_method(self) -> str:
        return "auto"

    def restated(self) -> MisoDownlink | None:
        arguments = miso_arguments(self)
        return None if arguments is None else MisoDownlink(self.carriers[0, :, 0], **arguments)

    def without_common_stream(self) -> Self:
        """The same problem under SDMA. Unlike `replace`, it checks no argument again."""
        narrower = copy(self)
        vars(narrower).update(access="sdma", streams=replace(self.streams, access="sdma"))
        return narrower

    def pinned_to(self, plan: Plan) -> Self:
        changes: dict[str, Any] = {}
        if self.access == "noma" and self.decoding_order is None:
            changes["decoding_order"] = self.streams.order_of(plan)
        if self.free_surface and plan.ris is not None:
            changes["ris"] = tuple(replace(each, coefficients=plan.ris) for each in self.surfaces)
        return replace(self, **changes) if changes else self

    @property
    def multicasts(self) -> bool:
        return self.streams.groups < self.users

    @property
    def takes_turns(self) -> bool:
        return self.access == "oma"

    @property
    def idle_value(self) -> float | None:
        return None if self.senses else super().idle_value

    def widest_streams(self) -> dict[str, int]:
        return {name: self.antennas if name == "sensing" else self.layers for name in self.streams.names}
