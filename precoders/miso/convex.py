"""Local methods that solve one conic program per iteration: SCA, and WMMSE as printed.

Both replace the rate of each decoding step by a concave function that lies below it and touches it at the current
design, so the value never falls. A step has the wanted amplitude y and the interference plus noise b.

- SCA: the SINR `|y|^2 / b` is convex, and is replaced by its tangent.
- WMMSE: with the equaliser g and the weight u, the rate in nats is at least `1 + ln u - u e`, where the mean squared
  error is `e = |g y - 1|^2 + |g|^2 b`. It touches at the MMSE equaliser and `u = 1 / e`.

Energy efficiency is `r^2 / z` with `r^2` at most the weighted sum rate and z at least the power consumed, and is
replaced by its tangent. While a floor is missed, the worst shortfall is minimised instead.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from math import log, nan
from typing import NamedTuple, cast

import numpy as np

from precoders.affine import Affine
from precoders.arguments import ComplexArray
from precoders.beams import span, square_root
from precoders.conic import Program
from precoders.errors import InvalidMethod
from precoders.miso.figures import BoolArray, IntArray, mark_decoded
from precoders.miso.floors import meeting_floors, unreachable_floors
from precoders.miso.problem import MisoDownlink
from precoders.miso.stack import MisoStack
from precoders.miso.starts import IDLE, svd_mrt
from precoders.plan import Plan
from precoders.rates import hermitian
from precoders.solution import Progress, Solution
from precoders.stopping import Deadline, with_plan


class Steps(NamedTuple):
    """Each decoding step's user [steps] and stream [steps], and the streams that disturb it [steps, streams]."""

    users: IntArray
    streams: IntArray
    others: BoolArray

    @classmethod
    def of(cls, problem: MisoDownlink, order: IntArray) -> "Steps":
        decodes = np.empty((problem.users, problem.streams), bool)
        mark_decoded(problem.access == "noma", order, decodes)
        users, streams = np.nonzero(decodes)
        position = np.argsort(order)
        return cls(users, streams, ~decodes[users] | (position > position[streams, None]))


class Expansion(NamedTuple):
    """The precoders [n, streams], as variables and as they are now. `mapping` [tx, n] takes them to the antennas."""

    problem: MisoDownlink
    steps: Steps
    mapping: ComplexArray
    precoders: Affine
    current: ComplexArray


Bound = Callable[[Program, Expansion, Affine], None]
"""Adds constraints that hold the last argument [steps] below the steps' rates, in nats."""


def tangent_bound(program: Program, around: Expansion, nats: Affine) -> None:
    """The `Bound` of SCA."""
    problem, (users, streams, others), mapping, precoders, current = around
    h = problem.h @ mapping / np.sqrt(problem.noise)[:, None]
    received, now = h @ precoders, h @ current
    interference = 1 + (np.abs(now[users]) ** 2 * others).sum(axis=1)
    wanted = now[users, streams]
    growth = program.variable(len(users))
    program.squares_at_most(received[users] * (others / np.sqrt(interference)[:, None]), growth - 1 / interference)
    scale = 1 / (problem.snr_gap * interference)
    sinr = np.abs(wanted) ** 2 * scale
    tangent = (received[users, streams] * (2 * scale * wanted.conj())).real - growth * sinr
    program.log_at_least((tangent + 1) * (1 / (1 + sinr)), nats - np.log1p(sinr))


def mse_bound(problem: MisoDownlink, samples: int, seed: int) -> Bound:
    """The `Bound` of WMMSE, averaged over that sample of the channel errors."""
    if problem.rate_cap and problem.error_variance.any():
        raise InvalidMethod('method "wmmse": variant "paper" cannot average a rate_cap over channel errors; use "fast"')
    return partial(_mse_bound, samples, seed)


def _mse_bound(samples: int, seed: int, program: Program, around: Expansion, nats: Affine) -> None:
    problem, steps, mapping, precoders, current = around
    channels = problem.sampled_channels(samples, seed) @ mapping / np.sqrt(problem.noise)[:, None]
    for step, (user, stream, others) in enumerate(zip(*steps, strict=True)):
        h = channels[:, user]
        received = h @ current
        wanted = received[:, stream]
        disturbance = problem.snr_gap * (1 + (np.abs(received[:, others]) ** 2).sum(axis=1))
        weight = 1 + np.abs(wanted) ** 2 / disturbance
        equaliser = wanted.conj() / (weight * disturbance)
        # The mean of `u e` is a sum of squares of `rows @ precoder - target`, which few rows can state as well.
        rows = np.column_stack([equaliser[:, None] * h, np.ones(len(h))]) * np.sqrt(weight / len(h))[:, None]
        rows = hermitian(square_root(hermitian(rows) @ rows)) if len(h) > 1 else rows
        errors = (rows[:, :-1] @ precoders) * (np.sqrt(problem.snr_gap) * others + (np.arange(len(others)) == stream))
        errors = errors - rows[:, -1:] * (np.arange(len(others)) == stream)
        offset = np.mean(1 + np.log(weight) - problem.snr_gap * weight * np.abs(equaliser) ** 2)
        program.squares_at_most(errors.reshape(-1), offset - nats[step])


@dataclass(frozen=True)
class Iteration:
    """helped: each step is scaled up to the power limit, and missed SDMA floors go to an exact program."""

    bound: Bound
    tol: float
    max_iterations: int
    deadline: Deadline
    helped: bool

    def best(self, problem: MisoDownlink, starts: ComplexArray, orders: IntArray) -> Solution:
        """The best result from starts [count, streams, tx] at unit power, each with its order [count, streams]."""
        runs = [
            self._run(problem, problem.plan(np.sqrt(problem.power) * rows.T, order.tolist()), order)
            for rows, order in self.deadline.within(zip(starts, orders, strict=True))
        ]
        plan, history, converged = max(runs, key=lambda run: problem.merit(run[0]))
        solution = with_plan(plan, history, converged, self.deadline, sum(len(run[1]) for run in runs))
        return meeting_floors(problem, solution, self.deadline, exactly=self.helped)

    def _run(self, problem: MisoDownlink, plan: Plan, order: IntArray) -> tuple[Plan, list[Progress], bool]:
        """The last plan, the history, and whether it converged."""
        history, tol = [], self.tol
        slack, value = problem.merit(plan)
        for iteration in range(1, self.max_iterations + 1):
            if self.deadline.reached():
                break
            proposal = self.step(problem, plan, order, feasible=slack == 0)
            next_slack, next_value = problem.merit(proposal)
            moving = next_slack > slack * (1 - tol) if slack else next_slack == 0 and next_value > value * (1 + tol)
            if (next_slack, next_value) > (slack, value):
                plan, slack, value = proposal, next_slack, next_value
            history.append(Progress(iteration, nan if slack else value))
            if not moving:
                return plan, history, True
        return plan, history, False

    def step(self, problem: MisoDownlink, plan: Plan, order: IntArray, feasible: bool) -> Plan:
        """The optimum of the approximation around a plan, or the plan itself if the solver gives no point."""
        if plan.power == 0:
            return plan
        # Precoders are in units of the plan's norm. On exact channels they reach only the channels' span.
        basis = np.eye(problem.antennas, dtype=complex) if problem.error_variance.any() else span(problem.h)
        mapping, headroom = basis * np.sqrt(plan.power), np.sqrt(problem.power / plan.power)
        current = hermitian(basis) @ np.hstack([stream.precoder for stream in plan.streams]) / np.sqrt(plan.power)

        program, steps = Program(), Steps.of(problem, order)
        program.deadline = self.deadline
        precoders, stream_rates = program.complex_variable(*current.shape), program.variable(problem.streams)
        program.norm_at_most(precoders.reshape(-1) * (1 / headroom), 1)
        self.bound(
            program, Expansion(problem, steps, mapping, precoders, current), stream_rates[steps.streams] * log(2)
        )
        rates = _user_rates(program, problem, stream_rates)
        result = program.maximise(_objective(program, problem, plan, precoders, rates, feasible))
        if result.point is None:
            return plan
        found = result[precoders]
        norm = np.linalg.norm(found)
        if norm > headroom or (self.helped and norm > 0 and problem.objective != "energy_efficiency"):
            found *= headroom / norm  # More power for all streams lowers no SINR.
        return problem.plan(mapping @ found, order.tolist())


def from_svd_mrt(stack: MisoStack, iteration: Iteration) -> list[Solution]:
    """For each member, the best over its decoding orders from the one usual start."""
    ruled_out = unreachable_floors(stack)
    starts = svd_mrt(stack.h, stack.problem.access == "rsma", IDLE * iteration.helped)
    return [
        ruled_out.get(member)
        or iteration.best(cast(MisoDownlink, stack.problems.member(member)), start.repeat(len(orders), axis=0), orders)
        for member, (start, orders) in enumerate(zip(starts, stack.orders, strict=True))
    ]


def _user_rates(program: Program, problem: MisoDownlink, stream_rates: Affine) -> Affine:
    """[users], in bit."""
    if problem.rate_cap:
        program.nonnegative(problem.rate_cap - stream_rates)
    if problem.access != "rsma":
        return stream_rates
    parts = program.variable(problem.users)
    program.nonnegative(parts)
    program.nonnegative(stream_rates[problem.users] - parts.sum(axis=0))
    return stream_rates[: problem.users] + parts


def _objective(
    program: Program, problem: MisoDownlink, plan: Plan, precoders: Affine, rates: Affine, feasible: bool
) -> Affine:
    """What to maximise, under the floors if the plan meets them."""
    floored, least = np.flatnonzero(problem.rate_floor), program.variable()
    if len(floored):
        program.nonnegative(rates[floored] - problem.rate_floor[floored] - (0 if feasible else least))
    if not feasible:
        program.nonnegative(0.01 - least)
    elif problem.objective == "min_rate":
        counted = np.flatnonzero(problem.weights)
        program.nonnegative(rates[counted] - least * (problem.weights[counted] / problem.weights.max()))
    else:
        present = float(problem.weights @ problem.user_rates(plan))
        total = (rates * (problem.weights / (present or 1))).sum(axis=0)
        if problem.objective == "energy_efficiency":
            total = _efficiency_tangent(program, problem, plan, precoders, total)
        program.nonnegative(total - least)
    return least


def _efficiency_tangent(program: Program, problem: MisoDownlink, plan: Plan, precoders: Affine, rate: Affine) -> Affine:
    """A lower bound on the energy efficiency. It and the sum `rate` are relative to the plan's."""
    radiated = problem.amplifier_inefficiency * plan.power
    root, power = program.variable(), program.variable()
    program.squares_at_most(root.reshape(1), rate)
    program.squares_at_most(precoders.reshape(-1), power)
    return 2 * root - (power * radiated + problem.static_power) * (1 / (radiated + problem.static_power))
