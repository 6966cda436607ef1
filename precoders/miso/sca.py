"""Successive convex approximation, the local baseline for energy efficiency in Matthiesen et al. (2022).

A decoding step with wanted amplitude y and interference plus noise at most b has an SINR of at least `|y|^2 / b`. That
is convex, so its tangent lies below it, and the rate of the tangent is concave. Energy efficiency is `u^2 / z` with
`u^2` at most the weighted sum rate and z at least the power consumed, and is replaced by its tangent likewise. Each
convex problem touches the true one at the current design, so the value never falls. While a floor is missed, the worst
shortfall is minimised instead.
"""

from math import log, nan
from typing import Literal

import numpy as np

from precoders.affine import Affine
from precoders.arguments import ComplexArray
from precoders.beams import span
from precoders.conic import Program
from precoders.miso.beams import whitened
from precoders.miso.floors import meeting_floors, unreachable_floor
from precoders.miso.local import LocalSearch
from precoders.miso.problem import MisoDownlink
from precoders.miso.starts import IntArray, interferers, stream_orders, svd_mrt
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Progress, Solution
from precoders.stopping import Deadline, with_plan


def _refuses(problem: MisoDownlink) -> str | None:
    return 'cannot average over channel errors; use "wmmse"' if problem.error_variance.any() else None


@method(MisoDownlink, "sca", refuses=_refuses)
def sca(
    problem: MisoDownlink,
    *,
    init: Literal["search", "svd_mrt"] = "search",
    starts: int = 2,
    seed: int = 0,
    tol: float = 1e-6,
    max_iterations: int = 300,
    time_limit: float | None = None,
) -> Solution:
    """Successive convex approximation with a conic solver: a local optimum.

    init: `search` starts from the best point of the multi-start search of `wmmse`, with `starts` random starts.
        `svd_mrt` is the paper's baseline: the one usual start, in each decoding order.
    tol: the relative gain below which an iteration counts as converged.
    """
    if impossible := unreachable_floor(problem):
        return impossible
    deadline = Deadline(time_limit)
    if init == "search":
        search = LocalSearch(problem, seed=seed, deadline=deadline)
        best = search.from_all_starts(starts)
        openings = [(search.plan(best), best.order)]
    else:
        precoders = np.sqrt(problem.power) * svd_mrt(problem, whitened(problem, problem.h)).T
        openings = [(problem.plan(precoders, order.tolist()), order) for order in stream_orders(problem)]
    runs = [_iterate(problem, plan, order, tol, max_iterations, deadline) for plan, order in deadline.within(openings)]
    plan, history, converged = max(runs, key=lambda run: problem.merit(run[0]))
    solution = with_plan(plan, history, converged, deadline, sum(len(run[1]) for run in runs))
    return meeting_floors(problem, solution, deadline)


def _iterate(
    problem: MisoDownlink, plan: Plan, order: IntArray, tol: float, max_iterations: int, deadline: Deadline
) -> tuple[Plan, list[Progress], bool]:
    """The last plan, the history, and whether it converged."""
    history = []
    slack, value = problem.merit(plan)
    for iteration in range(1, max_iterations + 1):
        if deadline.reached():
            break
        proposal = _convex_step(problem, plan, order, feasible=slack == 0)
        next_slack, next_value = problem.merit(proposal)
        moving = next_slack > slack * (1 - tol) if slack else next_slack == 0 and next_value > value * (1 + tol)
        if (next_slack, next_value) > (slack, value):
            plan, slack, value = proposal, next_slack, next_value
        history.append(Progress(iteration, nan if slack else value))
        if not moving:
            return plan, history, True
    return plan, history, False


def _convex_step(problem: MisoDownlink, plan: Plan, order: IntArray, feasible: bool) -> Plan:
    """The optimum of the approximation around a plan, or the plan itself if the solver gives no point."""
    if plan.power == 0:
        return plan
    # Precoders are in units of the plan's norm, and reach only the span of the channels.
    basis = span(problem.h)
    h = problem.h @ basis * np.sqrt(plan.power / problem.noise)[:, None]
    current = basis.conj().T @ np.hstack([stream.precoder for stream in plan.streams]) / np.sqrt(plan.power)

    program = Program()
    precoders = program.complex_variable(*current.shape)
    headroom = np.sqrt(problem.power / plan.power)
    program.norm_at_most(precoders.reshape(-1) * (1 / headroom), 1)
    rates = _user_rates(program, problem, order, h @ precoders, h @ current)

    floored = np.flatnonzero(problem.rate_floor)
    least = program.variable()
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
    result = program.maximise(least)
    if result.point is None:
        return plan
    found = result[precoders]
    norm = np.linalg.norm(found)
    if norm > headroom or (norm > 0 and problem.objective != "energy_efficiency"):
        found *= headroom / norm  # More power for all streams lowers no SINR.
    return problem.plan(np.sqrt(plan.power) * basis @ found, order.tolist())


def _user_rates(
    program: Program, problem: MisoDownlink, order: IntArray, received: Affine, current: ComplexArray
) -> Affine:
    """[users]: concave lower bounds on the rates in bit, from the amplitudes [users, streams] now and to come."""
    users, streams, others = interferers(problem, order)
    interference = 1 + (np.abs(current[users]) ** 2 * others).sum(axis=1)
    wanted = current[users, streams]
    growth = program.variable(len(users))
    program.squares_at_most(received[users] * (others / np.sqrt(interference)[:, None]), growth - 1 / interference)
    scale = 1 / (problem.snr_gap * interference)
    sinr = np.abs(wanted) ** 2 * scale
    tangent = (received[users, streams] * (2 * scale * wanted.conj())).real - growth * sinr

    stream_rates = program.variable(problem.streams)
    program.log_at_least((tangent + 1) * (1 / (1 + sinr)), stream_rates[streams] * log(2) - np.log1p(sinr))
    if problem.rate_cap:
        program.nonnegative(problem.rate_cap - stream_rates)
    if problem.access != "rsma":
        return stream_rates
    parts = program.variable(problem.users)
    program.nonnegative(parts)
    program.nonnegative(stream_rates[problem.users] - parts.sum(axis=0))
    return stream_rates[: problem.users] + parts


def _efficiency_tangent(program: Program, problem: MisoDownlink, plan: Plan, precoders: Affine, rate: Affine) -> Affine:
    """A lower bound on the energy efficiency. It and the sum `rate` are relative to the plan's."""
    radiated = problem.amplifier_inefficiency * plan.power
    root, power = program.variable(), program.variable()
    program.squares_at_most(root.reshape(1), rate)
    program.squares_at_most(precoders.reshape(-1), power)
    return 2 * root - (power * radiated + problem.static_power) * (1 / (radiated + problem.static_power))
