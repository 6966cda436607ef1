"""Multi-group multicast: every member of a group wants the same message."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any, ClassVar

import numpy as np
from numpy.typing import ArrayLike, NDArray

from precoders import rates
from precoders.arguments import (
    ComplexArray,
    FloatArray,
    Labels,
    choice,
    complex_array,
    label_indices,
    labels,
    per_user,
    positive,
)
from precoders.errors import InvalidProblem
from precoders.plan import Plan, Stream
from precoders.problem import SingleAntennaUsers, power_violation, precoder_array
from precoders.structure import multicast_fault, stream_fault

SINR_SLACK = 1e-6
"""Relative shortfall below an SINR target that still counts as rounding."""


@dataclass(frozen=True, eq=False, init=False)
class Multicast(SingleAntennaUsers):
    """One beamformer per group of single-antenna users, for the least power or for max-min fairness.

    h: [users, tx], with `y = h x + n`.
    groups: a label for each user. The labels are all integers or all strings.
    sinr_target, noise: linear, as one number or [users].
    objective: `power` minimises the transmit power that meets every target. `min_sinr` maximises the least
        `SINR / sinr_target`.
    power: the limit on the total transmit power, in the unit of `noise`. Only `min_sinr` takes it.

    >>> import precoders as pc
    >>> problem = pc.Multicast([[1, 0], [0, 1]], groups=["news", "news"], sinr_target=[1, 3])
    >>> round(pc.solve(problem).value, 1)
    4.0
    """

    family: ClassVar[str] = "multicast"
    objectives: ClassVar[tuple[str, ...]] = ("power", "min_sinr")
    h: ComplexArray
    groups: Labels
    sinr_target: FloatArray
    noise: FloatArray
    objective: str
    power: float | None

    def __init__(
        self,
        h: ArrayLike,
        *,
        groups: ArrayLike,
        sinr_target: ArrayLike = 1,
        noise: ArrayLike = 1,
        objective: str = "power",
        power: float | None = None,
    ) -> None:
        channel = complex_array("h", h, ("users", "tx"))
        if choice("objective", objective, self.objectives) == "min_sinr" and power is None:
            raise InvalidProblem('power: objective "min_sinr" needs a power budget')
        if objective == "power" and power is not None:
            raise InvalidProblem('power: objective "power" finds the power itself; leave it out, or use "min_sinr"')
        vars(self).update(
            h=channel,
            groups=labels("groups", groups, len(channel), "user"),
            sinr_target=per_user("sinr_target", sinr_target, len(channel)),
            noise=per_user("noise", noise, len(channel)),
            objective=objective,
            power=None if power is None else positive("power", power),
        )

    @classmethod
    def takes_power(cls, arguments: Mapping[str, Any]) -> bool:
        return arguments.get("objective", "power") != "power"

    @property
    def multicasts(self) -> bool:
        return True

    def widest_streams(self) -> dict[str, int]:
        return {f"group {label}": 1 for label in self.labels}

    @cached_property
    def labels(self) -> Labels:
        """The groups' labels in sorted order, which is the order of the streams."""
        return label_indices(self.groups)[0]

    @cached_property
    def stream_of(self) -> NDArray[np.int64]:
        """[users]: the index of the stream that each user decodes."""
        return label_indices(self.groups)[1]

    @property
    def default_method(self) -> str:
        return "asca"

    @property
    def maximise(self) -> bool:
        return self.objective == "min_sinr"

    def plan(self, precoders: ArrayLike) -> Plan:
        """The Plan for `precoders` [groups, tx], in the sorted order of the labels."""
        beams = precoder_array(precoders, groups=len(self.labels), tx=self.antennas)
        streams = [
            Stream(f"group {label}", beams[stream], 1.0 * (self.stream_of == stream))
            for stream, label in enumerate(self.labels)
        ]
        return Plan(streams, self.stream_of[:, None].tolist())

    def sinrs(self, plan: Plan) -> FloatArray:
        """[users]: the linear SINR at which each user receives its group's stream under `plan`."""
        found = rates.sinrs(plan, self.channel(plan), self.noise)
        return np.array([found.get(step, [0.0])[0] for step in enumerate(self.stream_of.tolist())])

    def value(self, plan: Plan) -> float:
        return float((self.sinrs(plan) / self.sinr_target).min()) if self.maximise else plan.power

    def violation(self, plan: Plan) -> str | None:
        if fault := stream_fault(self, plan) or multicast_fault(plan, self.stream_of.tolist()):
            return fault
        if self.power is not None:
            return power_violation(plan.power, self.power)
        sinrs = self.sinrs(plan)
        user = int(np.argmin(sinrs / self.sinr_target))
        if sinrs[user] >= self.sinr_target[user] * (1 - SINR_SLACK):
            return None
        return f"user {user} gets an SINR of {sinrs[user]:.7g}, below its target of {self.sinr_target[user]:.7g}"
