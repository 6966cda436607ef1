"""What all certified methods start from: a first plan, a first bound, and the channel in convenient units."""

from dataclasses import dataclass
from functools import cached_property
from itertools import pairwise, permutations
from typing import Self

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import span
from precoders.miso.local import polish
from precoders.miso.problem import MisoDownlink
from precoders.plan import Plan
from precoders.problem import lenient_floors
from precoders.registry import solve
from precoders.search import Search
from precoders.stopping import Deadline
from precoders.units import Units

Order = tuple[int, ...] | None
"""A NOMA decoding order, or None for the other schemes."""


@dataclass(frozen=True)
class Setting:
    """A problem at unit noise and unit power, projected on the span of its channels.

    units: their power is the limit, or less if a plan that spends more cannot beat the incumbent's energy efficiency.
    rows: [users, n], the channels.
    """

    problem: MisoDownlink
    units: Units
    rows: ComplexArray

    @classmethod
    def of(cls, problem: MisoDownlink, incumbent: float) -> Self:
        units = Units(_useful_power(problem, incumbent), span(problem.h / np.sqrt(problem.noise)[:, None]))
        return cls(problem, units, units.channel(problem.h, problem.noise))

    @property
    def power(self) -> float:
        return self.units.power

    @cached_property
    def gains(self) -> FloatArray:
        """[users]: the SNR of a user that is served alone."""
        return np.linalg.norm(self.rows, axis=1) ** 2

    @cached_property
    def floors(self) -> FloatArray:
        """[users]: the floors under which to bound, in bit."""
        return lenient_floors(self.problem.rate_floor)

    @cached_property
    def ceiling(self) -> float:
        """A bound that needs no search: every user has the transmitter to itself. `-inf` if a floor is still missed."""
        problem = self.problem
        if (problem.lone_rates(problem.power) < self.floors).any():
            return -np.inf
        if problem.objective != "energy_efficiency":
            return problem.value_of(problem.lone_rates(self.power), 0.0)
        # On each step of a ladder of powers, take the rates of the top and the consumption of the bottom.
        ladder = np.append(0.0, np.geomspace(1e-6, 1, 60) * self.power)
        return max(problem.value_of(problem.lone_rates(top), bottom) for bottom, top in pairwise(ladder))

    @property
    def wanted(self) -> NDArray[np.bool_]:
        """[users]: whose own stream can earn anything. Any other only does harm, and stays silent."""
        return ((self.problem.weights > 0) | (self.problem.rate_floor > 0)) & (self.gains > 0)

    @property
    def orders(self) -> list[Order]:
        """Every decoding order that the problem allows."""
        problem = self.problem
        if problem.access != "noma" or problem.decoding_order is not None:
            return [problem.decoding_order]
        return list(permutations(np.argsort(self.gains, kind="stable").tolist()))

    def plan(self, beams: ComplexArray, order: Order) -> Plan:
        """The Plan for beams [streams, n], pulled back within the power limit if rounding left them outside."""
        return self.problem.plan(self.units.precoders(beams.T) / max(1.0, float(np.linalg.norm(beams))), order)


def start_search(
    problem: MisoDownlink,
    tol: float,
    time_limit: float | None,
    node_limit: int | None,
    usual_nodes: int,
    warm_start: bool = True,
) -> Search:
    """A search that holds the local method's plan, or else silence. Without any limit it gets `usual_nodes` nodes."""
    if time_limit is None and node_limit is None:
        node_limit = usual_nodes
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    if not (warm_start and search.offer(solve(problem, "wmmse", time_limit=time_limit).plan)):
        search.offer(problem.plan(np.zeros((problem.antennas, problem.streams))))
    return search


def polished(problem: MisoDownlink, plan: Plan, deadline: Deadline) -> Plan | None:
    """A local optimum near a plan, if there is time to look for one."""
    return None if deadline.reached() else polish(problem, plan, deadline)


def needs_exact_channel(problem: MisoDownlink) -> str | None:
    if problem.error_variance.any():
        return 'certifies rates on an exactly known channel, so it takes no error_variance; use "wmmse"'
    return None


def _useful_power(problem: MisoDownlink, incumbent: float) -> float:
    power = problem.power
    if problem.objective == "energy_efficiency" and incumbent > 0 and problem.amplifier_inefficiency > 0:
        for _ in range(8):
            consumption = float(problem.weights @ problem.lone_rates(power)) / incumbent
            affordable = (consumption * (1 + 1e-6) - problem.static_power) / problem.amplifier_inefficiency
            power = min(power, affordable)
    return power
