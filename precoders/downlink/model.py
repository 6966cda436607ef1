"""From a Downlink problem to the compiled landscape, and from its points back to plans."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from math import inf, log
from typing import Self

import numpy as np

from precoders.arguments import ComplexArray, FloatArray, label_indices
from precoders.beams import powers
from precoders.downlink import landscape as land
from precoders.downlink.landscape import Goal, IntArray, Landscape, Links, RateLaw, landscape_of
from precoders.downlink.problem import Downlink
from precoders.downlink.promised import columns_of
from precoders.plan import Plan
from precoders.problem import POWER_SLACK
from precoders.rates import backoff
from precoders.units import Units

_OBJECTIVES = {"min_rate": land.LEAST, "proportional_fair": land.GEOMETRIC_MEAN, "power": land.POWER}
_BOUNDLESS = 1e12
"""Without any limit, the power may grow to this many times its first guess."""
_FEW_SUBCARRIERS, _FEW_SAMPLES = 6, 24
_LEAST_SLACK = 0.03
"""A slack of exactly zero could never grow."""


@dataclass(frozen=True, eq=False)
class Model:
    """even: [n], the most even antenna powers that use up the limits, in the units' basis and power."""

    problem: Downlink
    units: Units
    landscape: Landscape
    even: FloatArray

    @classmethod
    def of(cls, problem: Downlink, *, project: bool = True) -> Self:
        subbands, width, tx = problem.subbands, problem.subband_width, problem.antennas
        known = problem.carriers if problem.free_surface else problem.through()
        _, users, rx, _ = known.shape
        if problem.free_surface:
            inward, outward = problem.surface_links
        else:
            inward, outward = known[:, :0, 0], known[..., :0]
        power = _opening_power(problem)
        heard = np.concatenate([known.reshape(len(known), -1, tx), inward], axis=1).reshape(subbands, -1, tx)
        units, antenna_of = _units(problem, power, heard if project else np.eye(tx, dtype=complex)[None])
        size, elements = len(antenna_of), inward.shape[1]
        links = _links(
            units.channel(problem.samples(known).reshape(subbands, -1, tx)),
            units.channel(inward.reshape(subbands, -1, tx)).reshape(subbands, width, elements, size),
            (outward / np.sqrt(problem.noise)[:, None, None]).reshape(subbands, width, users * rx, elements),
        )
        limited = len(problem.limits.powers) > 0
        loads = problem.limits.loads[:, antenna_of] * power if limited else np.full((1, size), 1 / _BOUNDLESS)
        even = problem.limits.even_powers / power if limited else np.full(tx, _BOUNDLESS / tx)
        streams, depth = problem.streams, {"noma": problem.streams.groups, "rsma": 2}.get(problem.access, 1)
        goal = _goal(problem, power, np.ascontiguousarray(loads), even)
        landscape = landscape_of(links, _law(problem), goal, users, streams.coded, problem.layers, depth)
        return cls(problem, units, landscape, even[antenna_of])

    def with_links(self, links: Sequence[ComplexArray], **changes: object) -> Self:
        """The model on other links, and with other entries of its law or goal."""
        _, law, goal, views, tables, _ = self.landscape
        law = law._replace(**{name: value for name, value in changes.items() if name in law._fields})  # type: ignore[arg-type]
        goal = goal._replace(**{name: value for name, value in changes.items() if name in goal._fields})  # type: ignore[arg-type]
        users, depth = views.chains.shape
        sizes = users, tables.streams.shape[1], self.problem.layers, depth
        return replace(self, landscape=landscape_of(_links(*links), law, goal, *sizes))

    def without_common_stream(self) -> Self:
        """The model of the same problem under SDMA."""
        problem, (links, law, goal, *_) = self.problem.without_common_stream(), self.landscape
        sizes = problem.users, problem.streams.groups, problem.layers, 1
        return replace(self, problem=problem, landscape=landscape_of(links, law, goal, *sizes))

    def thinned(self) -> Self:
        """The model on a few of its subcarriers and error draws, which is enough to compare starts."""
        direct, inward, outward = self.landscape.links
        subbands, width, rows, _ = outward.shape
        if direct.shape[1] == rows:
            return self
        samples = direct.reshape(subbands, -1, width, rows, direct.shape[2])
        carriers = _spread(width, _FEW_SUBCARRIERS)
        draws = _spread(samples.shape[1], 2 * max(_FEW_SAMPLES // (2 * len(carriers)), 1))
        if 2 * len(carriers) * len(draws) > width * samples.shape[1]:
            return self
        few = samples[:, draws][:, :, carriers].reshape(subbands, -1, direct.shape[2])
        return self.with_links((few, inward[:, carriers], outward[:, carriers]))

    @property
    def shape(self) -> tuple[int, ...]:
        """Of V: [subbands, columns, n]."""
        return self.landscape.sending.precoders.shape

    @property
    def elements(self) -> int:
        return len(self.landscape.sending.coefficients)

    @property
    def saves_power(self) -> bool:
        return self.landscape.goal.objective == land.POWER or self.landscape.goal.power_cost > 0

    def beams(self, points: ComplexArray) -> ComplexArray:
        """[..., subbands, columns, n]: a view of the points' V."""
        return points[..., : self.landscape.sending.precoders.size].reshape(*points.shape[:-1], *self.shape)

    def slack(self, points: ComplexArray) -> ComplexArray:
        """[..., 1]: a view of s, which turns the power down."""
        return points[..., self.landscape.sending.precoders.size + self.shape[0], None]

    def shares(self, points: ComplexArray) -> ComplexArray:
        """[..., groups]: a view of the shares' amplitudes."""
        first = self.landscape.sending.precoders.size + self.shape[0] + 1
        return points[..., first : first + len(self.landscape.goal.weights)]

    def coefficients(self, point: ComplexArray) -> ComplexArray:
        """[elements]"""
        surface, slack = point[len(point) - 2 * self.elements :].reshape(2, -1)
        return surface / np.hypot(np.abs(surface), np.abs(slack))

    def points(
        self, beams: ComplexArray, outside: FloatArray | float, shares: FloatArray, coefficients: ComplexArray
    ) -> ComplexArray:
        """[count, size]: points that send about these designs, or more if that is free.

        beams: [count, subbands, columns, n]. outside: the power outside the span, up to [count, subbands].
        shares: up to [count, groups]. coefficients: up to [count, elements].
        """
        count, subbands, size = len(beams), self.shape[0], beams[0].size
        points = np.zeros((count, size + len(self.landscape.sending.diagonal)), complex)
        points[:, :size] = beams.reshape(count, -1)
        points[:, size : size + subbands] = np.sqrt(outside)
        if self.saves_power:
            usage = self.usage(beams) + (np.mean(outside) * self.landscape.goal.loads[0, 0])
            self.slack(points)[:, 0] = np.arccosh(np.maximum(1 / np.maximum(usage, 1e-300), 1.02))
        self.shares(points)[:] = np.sqrt(shares)
        if self.elements:
            assert self.problem.free_surface
            slack = np.sqrt(np.maximum(1 - np.abs(coefficients) ** 2, _LEAST_SLACK**2))
            points[:, -2 * self.elements : -self.elements] = coefficients
            points[:, -self.elements :] = 0 if self.problem.free_surface.unit_modulus else slack
        return points

    def usage(self, beams: ComplexArray) -> FloatArray:
        """[...]: the largest `power / limit` of beams [..., subbands, columns, n]."""
        antenna_powers = (beams.real**2 + beams.imag**2).sum(axis=(-3, -2)) / beams.shape[-3]
        return (antenna_powers @ self.landscape.goal.loads.T).max(axis=-1)

    def chains(self, order: Sequence[int] | None) -> IntArray:
        """[users, depth]"""
        depth = self.landscape.views.chains.shape[1]
        return np.array([chain + (-1,) * (depth - len(chain)) for chain in self.problem.streams.chains(order)])

    def multipliers(self, chains: IntArray) -> FloatArray:
        """[count, terms]: those to begin with, for chains [count, users, depth]."""
        shared, streams = self._first_multipliers, self.landscape.tables.streams.shape[1]
        decodes = (chains[:, None] == np.arange(streams)[:, None, None]).any(axis=-1)
        multipliers = np.empty((len(chains), self.landscape.tables.multipliers.shape[1]))
        multipliers[:, : len(shared)] = shared
        multipliers[:, len(shared) :] = (decodes / decodes.sum(axis=-1, keepdims=True)).reshape(len(chains), -1)
        return multipliers

    @cached_property
    def _first_multipliers(self) -> FloatArray:
        """Those of the limits, the groups' minimum, the floors and the sensing constraint."""
        goal = self.landscape.goal
        limits, least, floors = 1 / goal.loads.max(axis=1), np.zeros(len(goal.weights)), np.zeros(len(goal.weights))
        if goal.objective == land.LEAST:
            least = (goal.weights > 0) / np.count_nonzero(goal.weights)
        if goal.objective == land.POWER:
            floors = (goal.floors > 0) * (1 + goal.floors) / (np.count_nonzero(goal.floors) or 1)
        return np.concatenate([limits / limits.sum(), least, floors, [0.0]])

    def columns(self, point: ComplexArray) -> ComplexArray:
        """[subbands, tx, columns]: the precoders of a point that has been measured."""
        columns = self.units.precoders(self.beams(point).swapaxes(1, 2))
        if not self.landscape.goal.spare:
            return columns
        amplitudes = point[self.landscape.sending.precoders.size :][: len(columns)]
        return np.concatenate([columns, self.units.outside(np.abs(amplitudes) ** 2)], axis=2)

    def plan(self, point: ComplexArray, chains: IntArray) -> Plan:
        """For a point that has been measured, so that its V is the precoders."""
        order = chains[chains[:, -1].argmax()].tolist() if self.problem.access == "noma" else None
        return self.problem.plan(self.columns(point), self.coefficients(point) if self.elements else None, order)

    def with_common_stream(self, point: ComplexArray, revived: ComplexArray | float) -> ComplexArray:
        """[1, size]: near a measured point of `without_common_stream`. The common columns come from `revived`."""
        subbands, columns, size = self.shape
        private, coded = (self.problem.streams.groups + np.arange(2)) * self.problem.layers
        count = subbands * (columns - self.problem.layers) * size
        own, beams = point[:count].reshape(subbands, -1, size), np.zeros(self.shape, complex)
        beams[:, :private], beams[:, coded:] = own[:, :private], own[:, private:]
        beams += revived * np.sqrt(np.vdot(own, own).real / subbands or 1.0)
        outside = np.maximum(np.abs(point[count : count + subbands]) ** 2, 1e-9) * bool(self.landscape.goal.spare)
        coefficients = self.coefficients(point) if self.elements else np.ones(0, complex)
        return self.points(beams[None], outside, np.ones(1), np.where(coefficients == 0, 1e-9, coefficients))

    def point(self, plan: Plan, revived: ComplexArray | float = 0.0) -> ComplexArray:
        """[1, size]: near a plan, whose streams are found by name. Columns that it lacks come from `revived`."""
        problem, (columns, owner) = self.problem, columns_of(plan)
        inside, beams = self.units.beams(columns).swapaxes(1, 2), np.zeros(self.shape, complex)
        given = {stream.name: index for index, stream in enumerate(plan.streams)}
        for index, name in enumerate(problem.streams.names):
            own = inside[:, owner == given.get(name, -1)]
            # R has the same covariance as the sensing columns, and no more of them than there are dimensions.
            own = np.asarray(np.linalg.qr(own, mode="r")) if name == "sensing" else own[:, : problem.layers]
            beams[:, index * problem.layers :][:, : own.shape[1]] = own
        outside = (np.abs(columns) ** 2).sum(axis=(1, 2)) / self.units.power - powers(inside).sum(axis=1)
        shares = np.ones(problem.streams.groups)
        if "common" in given:
            shares = problem.streams.largest(plan.streams[given["common"]].shares) + 1e-9
        beams += revived * np.sqrt(powers(beams).sum() / len(beams) or 1.0)
        coefficients = np.ones(self.elements, complex) if plan.ris is None or not self.elements else plan.ris
        outside = np.maximum(outside, 1e-9) * bool(self.landscape.goal.spare)
        return self.points(beams[None], outside, shares, np.where(coefficients == 0, 1e-9, coefficients))


def _spread(count: int, most: int) -> IntArray:
    """Evenly spaced indices. An even number of them holds each draw `e` with its `-e`."""
    chosen = min(count, most)
    return (2 * np.arange(chosen) + 1) * count // (2 * chosen)


def _links(*arrays: np.ndarray) -> Links:
    return Links(*(np.array(array, dtype=complex, order="C") for array in arrays))


def _units(problem: Downlink, power: float, heard: ComplexArray) -> tuple[Units, IntArray]:
    """The smallest space that holds an optimum, and for each of its dimensions an antenna under the same limits.

    heard: [subbands, rows, tx]. Antennas that all limits treat alike may be mixed, so each site has a span of its own.
    """
    tx, limits = problem.antennas, problem.limits
    if limits.total_only:
        units = Units.spanning(power, heard, project=not (problem.senses and problem.error_variance.any()))
        return units, np.arange(units.basis.shape[-1])
    _, block_of = label_indices(tuple(column.tobytes().hex() for column in limits.members.T))
    if problem.senses or np.bincount(block_of).max() <= heard.shape[1]:
        return Units(power, np.eye(tx, dtype=complex)), np.arange(tx)
    bases, antenna_of = [], []
    for block in range(block_of.max() + 1):
        antennas = np.flatnonzero(block_of == block)
        own = Units.spanning(power, heard[..., antennas]).basis
        bases.append(np.zeros((len(heard), tx, own.shape[-1]), complex))
        bases[-1][:, antennas] = own
        antenna_of += [antennas[0]] * own.shape[-1]
    return Units(power, np.concatenate(bases, axis=2)), np.array(antenna_of)


def _opening_power(problem: Downlink) -> float:
    """The power at which the search begins: all that is allowed, unless power is a cost."""
    total = problem.limits.total
    if problem.objective != "power" and not (
        problem.objective == "energy_efficiency" and problem.amplifier_inefficiency
    ):
        return total
    gains = np.maximum(problem.strengths, 1e-100)
    needed = problem.snr_gap * (np.expm1(np.minimum(problem.rate_floor / problem.layers, 100) * log(2)) / gains).sum()
    wish = 2 * needed + (problem.antennas**2 / problem.crb_limit if problem.crb_limit else 0.0)
    if problem.objective == "energy_efficiency":
        # The most efficient power is about the static power, or more where the channel is weak.
        static = problem.static_power / problem.amplifier_inefficiency
        wish = max(wish, static + np.sqrt(static * problem.snr_gap / gains[problem.weights > 0].max()))
    return float(min(total, wish))


def _law(problem: Downlink) -> RateLaw:
    balanced = problem.objective == "balanced_rate" and problem.layers > 1
    joint = problem.layers > 1 and not balanced and problem.snr_gap == 1 and problem.rate_cap is None
    return RateLaw(problem.snr_gap, (problem.rate_cap or inf) * log(2), backoff(problem.rate_model), joint, balanced)


def _goal(problem: Downlink, power: float, loads: FloatArray, even: FloatArray) -> Goal:
    efficiency = problem.objective == "energy_efficiency"
    crb_limit = (problem.crb_limit or inf) * power * (1 + POWER_SLACK / 2)
    weights = problem.group_weights
    return Goal(
        objective=_OBJECTIVES.get(problem.objective, land.SUM),
        weights=weights / weights.sum(),
        floors=problem.streams.largest(problem.rate_floor) * log(2),
        power_cost=problem.amplifier_inefficiency * power / problem.static_power if efficiency else 0.0,
        loads=loads,
        crb_limit=crb_limit,
        crb_room=min(max(log(crb_limit / (1 / even).sum()), 1e-2), 1.0),
        spare=problem.antennas - loads.shape[1] if problem.senses else 0,
    )
