"""Rate floors: the search for a start that meets them, and proofs that none can."""

from dataclasses import replace

import numpy as np
from scipy.optimize import brentq

from precoders.arguments import ComplexArray, FloatArray
from precoders.mimo.layers import at_full_power
from precoders.mimo.merit import BY_REACH
from precoders.mimo.model import Model, Point


def needed_users(model: Model) -> np.ndarray:
    """[users]: a mask of those without whom a design is infeasible or worthless."""
    return (model.goal.floors > 0) | ((model.goal.weights > 0) & model.problem.form.serves_everyone)


def made_feasible(model: Model, start: Point) -> Point:
    """Raise the least reach of the needed users until all have a positive rate above their floors, if that works."""
    needed = needed_users(model)
    if not (needed & (model.goal.weights > 0)).any() and model.problem.form.of_rates:
        strengths = np.linalg.norm(model.channel(start.coefficients) @ start.precoders, axis=(1, 2))
        needed[np.argmax(np.where(model.goal.weights > 0, strengths, -1))] = True
    return best_reach(model, start, needed) if needed.any() else start


def meeting_floors(model: Model, start: Point) -> Point:
    """The attempt to meet the floors alone, for problems whose objective stays at zero."""
    floored = model.goal.floors > 0
    return best_reach(model, start, floored) if floored.any() else start


def best_reach(model: Model, start: Point, users: np.ndarray) -> Point:
    """The design at full power that lifts the users of a mask [users] just clear of their floors, if one is found."""
    goal = model.goal._replace(utility=BY_REACH, exponent=-np.inf, weights=users.astype(float))
    start = Point(at_full_power(start.precoders), start.coefficients)
    found = replace(model, goal=goal).ascended(start, steps=150, tol=1e-6)
    return model.point(found.precoders, found.coefficients)


def impossibility(model: Model) -> str | None:
    """A proof, in words, that no design meets the floors or gives finite delays; None if none is found.

    A user cannot do better than without interference, nor all users together better than if they cooperated.
    """
    goal, (direct, to_surface, from_surface) = model.goal, model.links
    must = (goal.floors > 0) | ((goal.weights > 0) & (model.problem.form.term == "delay"))
    if not must.any():
        return None
    capacities = np.array([capacity_needed(floor, goal.backoff) for floor in goal.floors]) * must
    powers = np.zeros(len(must))
    for user in np.flatnonzero(must):
        gains = _gains(direct[user], to_surface, from_surface[user])[: model.problem.layers]
        powers[user] = _power_needed(gains, capacities[user])
        if powers[user] > 1 + 1e-6:
            target = "reach its rate floor" if goal.floors[user] else "have a positive rate, so a finite delay,"
            return f"user {user} cannot {target} even with all the power and no interference"
    if powers.sum() > 1 + 1e-6:
        return f"even without interference the rates needed take {powers.sum():.4g} times the power"
    jointly = _gains(np.concatenate(direct[must]), to_surface, np.concatenate(from_surface[must]))
    if _power_needed(jointly, capacities.sum()) > 1 + 1e-6:
        return "the rates needed add up to more than the users could receive if they cooperated"
    return None


def capacity_needed(floor: float, backoff: float) -> float:
    """The least Shannon rate `C` behind a positive rate of `floor` nats: the dispersion is at least `2 (1 - e^-C)`."""

    def surplus(capacity: float) -> float:
        return capacity - backoff * np.sqrt(-2 * np.expm1(-capacity)) - floor

    least = floor + 1e-30
    return floor if surplus(least) >= 0 else float(brentq(surplus, least, floor + 2 * backoff + 1))


def _gains(direct: ComplexArray, to_surface: ComplexArray, from_surface: ComplexArray) -> FloatArray:
    """Upper bounds, largest first, on the squared singular values of the channel through any surface."""
    reflection = np.linalg.norm(from_surface, axis=0) @ np.linalg.norm(to_surface, axis=1)
    return (np.linalg.svd(direct, compute_uv=False) + reflection) ** 2


def _power_needed(gains: FloatArray, capacity: float) -> float:
    """The least power with which parallel channels of descending gains carry `capacity` nats."""
    gains = gains[gains > 0]
    for used in range(len(gains), 0, -1):
        log_level = (capacity - np.log(gains[:used]).sum()) / used
        if used == 1 or log_level + np.log(gains[used - 1]) >= 0:
            return float(np.sum(np.expm1(np.minimum(log_level + np.log(gains[:used]), 300)) / gains[:used]))
    return np.inf
