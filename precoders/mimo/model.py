"""A problem at unit power and noise, in the form that the iterative methods work on."""

from dataclasses import dataclass, replace
from typing import Self

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.mimo.ascent import ascend
from precoders.mimo.gradient import Links, exact_merit, unpack
from precoders.mimo.merit import BY_MSE, BY_RATE, BY_SINR, Goal
from precoders.mimo.problem import MimoDownlink
from precoders.rates import backoff, reflected
from precoders.stopping import Deadline
from precoders.units import Units

_LEAST_SLACK = 1e-4
"""A slack of exactly zero could never grow."""


@dataclass(frozen=True, eq=False)
class Point:
    """A design.

    precoders: [users, tx, layers], of total power at most one.
    coefficients: [elements], empty when the surface is not optimised.
    merit: the logarithm of the objective up to a constant, signed so that more is better. It is minus infinity when a
        floor is missed or the objective is as bad as can be.
    multipliers: those of the ascent that ended here, which warm the next one.
    """

    precoders: ComplexArray
    coefficients: ComplexArray
    merit: float = -np.inf
    multipliers: FloatArray | None = None


@dataclass(frozen=True, eq=False)
class Model:
    """units: lead from the precoders here, in the span of the links, to those of the problem.
    deadline: ends the work on this model and on those derived from it.
    """

    problem: MimoDownlink
    links: Links
    goal: Goal
    units: Units
    deadline: Deadline

    @classmethod
    def of(cls, problem: MimoDownlink, deadline: Deadline | None = None) -> Self:
        users, receive, antennas = problem.h.shape
        if problem.ris is not None and problem.ris.fixed is None:
            direct, to_surface, from_surface = problem.h, problem.ris.to_surface, problem.ris.from_surface
        else:
            direct = problem.through()
            to_surface, from_surface = np.zeros((0, antennas), complex), np.zeros((users, receive, 0), complex)
        units = Units.spanning(problem.power, np.concatenate([direct.reshape(-1, antennas), to_surface]))
        noise = problem.noise[:, None]
        links = _links(
            units.channel(direct, noise), units.channel(to_surface), from_surface / np.sqrt(noise[..., None])
        )
        return cls(problem, links, _goal(problem), units, deadline or Deadline())

    @property
    def elements(self) -> int:
        return len(self.links.to_surface)

    @property
    def unit_modulus(self) -> bool:
        return self.problem.ris is not None and self.problem.ris.unit_modulus

    @property
    def phase_bits(self) -> int | None:
        """Of the phases that are still to be chosen."""
        return self.problem.ris.phase_bits if self.problem.ris and self.elements else None

    def channel(self, coefficients: ComplexArray) -> ComplexArray:
        """[users, rx, tx]"""
        return reflected(*self.links, coefficients)

    def holding(self, held: np.ndarray, coefficients: ComplexArray) -> Self:
        """The model without the elements of a mask [elements], which stay at their coefficients [elements]."""
        _, to_surface, from_surface = self.links
        direct = self.channel(np.where(held, coefficients, 0))
        return replace(self, links=_links(direct, to_surface[~held], from_surface[..., ~held]))

    def point(self, precoders: ComplexArray, coefficients: ComplexArray) -> Point:
        """The design with its merit. Any excess of power or modulus is scaled away."""
        given = Point(precoders, coefficients)
        variables = self._variables(given, 0.0)
        return self._point_at(variables, exact_merit(self.links, self.goal, variables), given)

    def ascended(self, start: Point, *, steps: int, tol: float) -> Point:
        """The best design on a quasi-Newton ascent. It is never worse than the start."""
        if start.multipliers is None:
            counted = self.goal.weights > 0
            multipliers = np.append(counted / counted.sum(), np.zeros(len(counted)))
        else:
            multipliers = start.multipliers
        variables = self._variables(start, _LEAST_SLACK)
        variables, merit, multipliers = ascend(
            self.links, self.goal, variables, multipliers, steps=steps, tol=tol, deadline=self.deadline
        )
        return self._point_at(variables, merit, start, multipliers)

    def _point_at(
        self, variables: ComplexArray, merit: float, start: Point, multipliers: FloatArray | None = None
    ) -> Point:
        """The design that the variables stand for, unless the start is better."""
        if not merit >= start.merit:
            return start
        columns, coefficients, _ = unpack(self.links, variables)
        precoders = columns.reshape(len(columns), len(start.precoders), -1).swapaxes(0, 1)
        return Point(precoders, coefficients, merit, multipliers)

    def _variables(self, point: Point, least_slack: float) -> ComplexArray:
        columns = point.precoders.swapaxes(0, 1).ravel()
        spare_power = max(1 - np.vdot(columns, columns).real, least_slack if self.problem.form.consumption else 0.0)
        spare_modulus = np.maximum(1 - np.abs(point.coefficients) ** 2, least_slack) * (not self.unit_modulus)
        return np.concatenate([columns, [np.sqrt(spare_power)], point.coefficients, np.sqrt(spare_modulus)])


def _links(*arrays: np.ndarray) -> Links:
    return Links(*(np.array(array, dtype=complex, order="C") for array in arrays))


def _goal(problem: MimoDownlink) -> Goal:
    form = problem.form
    exponent = {"sum": 1.0 if form.maximise else -1.0, "geomean": 0.0, "worst": -np.inf}[form.combination]
    sizes = problem.packet_bits if form.term == "delay" and form.combination == "sum" else 1.0
    weights = problem.weights * sizes
    return Goal(
        utility={"mse": BY_MSE, "sinr": BY_SINR}.get(form.term, BY_RATE),
        exponent=exponent,
        weights=weights / weights.sum(),
        rate_share=problem.rate_share.copy(),
        pooled=form.consumption == "total",
        static_power=problem.static_power.copy(),
        inefficiency=problem.amplifier_inefficiency * problem.power,
        backoff=backoff(problem.rate_model),
        floors=problem.rate_floor * np.log(2),
    )
