"""Max-min fairness through the least-power problem. A level `t` stands for the targets `t gamma`."""

import numpy as np

from precoders.arguments import ComplexArray, positive
from precoders.errors import InvalidPlan
from precoders.multicast.problem import Multicast
from precoders.multicast.relaxation import least_power
from precoders.multicast.sca import Design, Recipe, improve, minimise_power
from precoders.multicast.structure import Space, Span, power_of
from precoders.plan import Plan

_BOUND_TOL = 1e-4
_ROUNDS = 60


def level_of(space: Space, weights: ComplexArray) -> float:
    """The least SINR over target."""
    powers = np.abs(space.amplitudes(weights)) ** 2
    return float((space.own(powers) / ((powers * ~space.member).sum(axis=0) + space.noise) / space.target).min())


def scaled(weights: ComplexArray, budget: float) -> ComplexArray:
    """Algorithm 3."""
    return weights * np.sqrt(budget / power_of(weights))


def balanced(space: Space, weights: ComplexArray, budget: float) -> ComplexArray:
    """The same directions, with the budget split between the groups for the best level."""
    best = scaled(weights, budget)
    low, high = level_of(space, best), budget / space.power_without_interference
    while high > low * (1 + 1e-7) > 0:
        level = np.sqrt(low * high)
        controlled = space.at_level(level).meet_targets(weights)
        if controlled is not None and power_of(controlled) <= budget:
            best, low = controlled, level
        else:
            high = level
    return scaled(best, budget)


def bisect(space: Space, recipe: Recipe, budget: float) -> Design:
    """Bisection on the level, with one least-power problem a step. The design's values are levels.

    Every step's directions are balanced on the budget, which lifts the lower end. A step continues from the best
    directions so far if they can meet its targets. Once the bracket has closed, steps at the lower end itself
    continue while they gain: they need no start, which is hard to find when interference limits the level.
    """
    groups, _, size = space.response.shape
    best = balanced(space, np.random.default_rng(recipe.seed).standard_normal((groups, 2 * size)).view(complex), budget)
    levels, converged = [level_of(space, best)], True

    def attempt(level: float, fresh: bool) -> bool:
        nonlocal best, converged
        harder = space.at_level(level)
        start = None if fresh or recipe.solver is None else harder.meet_targets(best)
        design = minimise_power(harder, recipe) if start is None else improve(harder, recipe, Design.start(start))
        if design and level_of(space, weights := balanced(space, design.weights, budget)) > levels[-1]:
            best, converged = weights, design.converged
        levels.append(level_of(space, best))
        return levels[-1] >= level

    high = budget / space.power_without_interference
    level = high / 2
    while high > levels[-1] * (1 + 10 * recipe.tol) and len(levels) < _ROUNDS:
        if len(levels) > 1 and space.deadline.reached():
            return Design(best, levels)
        if not attempt(level, fresh=False):
            high = level
        level = np.sqrt(levels[-1] * high)
    attempt(levels[-1], fresh=True)
    for _ in space.deadline.within(range(_ROUNDS)):
        attempt(levels[-1], fresh=False)
        if levels[-1] <= levels[-2] * (1 + recipe.tol):
            return Design(best, levels, converged)
    return Design(best, levels, converged=False)


def highest_level(space: Space, budget: float, reached: float) -> float:
    """A certified upper bound on the level, by bisection on the relaxation.

    The least power grows at least in proportion to the level, so each solve narrows the bracket from both ends.
    """
    high = budget / space.power_without_interference * (1 + 1e-12)
    low = level = max(reached, high * 1e-15)
    for _ in space.deadline.within(range(_ROUNDS)):
        proportional = level * budget / least_power(space.at_level(level))
        low, high = max(low, min(level, proportional)), min(high, max(level, proportional))
        if high <= low * (1 + _BOUND_TOL):
            break
        level = np.sqrt(low * high)
    return float(high)


def scaling_bounds(problem: Multicast, plan: Plan, power: float) -> tuple[float, float]:
    """Proposition 1: a lower and an upper bound on the least `SINR / sinr_target` once `plan` is scaled to `power`.

    The plan must meet the problem's targets. The relaxation's bound stands in for the unknown least power, which can
    only raise the upper bound. These bound the scaled design, not the optimum.
    """
    power = positive("power", power)
    qos = Multicast(problem.h, groups=problem.groups, sinr_target=problem.sinr_target, noise=problem.noise)
    if violation := qos.violation(plan):
        raise InvalidPlan(f"the bounds hold only for a plan that meets the targets, but {violation}")
    received = np.array([np.abs(qos.h @ stream.precoder[:, 0]) ** 2 for stream in plan.streams])
    span = Span.of(qos)
    interference = (received * ~span.space.member).sum(axis=0)
    ratios = (interference + qos.noise) / (power / plan.power * interference + qos.noise)
    least = least_power(span.space) * span.power_unit
    return float(power / plan.power * ratios.min()), float(power / least * ratios.max())
