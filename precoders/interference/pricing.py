"""The price-based algorithm: Liu, Zhang and Chua, Appendix B.

Each receiver announces what a unit of interference costs it, (60) and (63). Each transmitter then maximises its own
weighted rate less what it pays, (61) and (64). Behind the MMSE combiners the three kinds of channel look alike, so
one update serves them all.
"""

from typing import Literal

import numpy as np
from scipy.optimize import brentq

from precoders.arguments import ComplexArray
from precoders.errors import InvalidMethod
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Progress, Solution, Variant
from precoders.stopping import Deadline, with_plan


def _refuses(problem: InterferenceChannel) -> str | None:
    return 'cannot honour rate floors; "wmmse" and "global" can' if problem.rate_floor.any() else refuses_mimo(problem)


@method(InterferenceChannel, refuses=_refuses)
def pricing(
    problem: InterferenceChannel,
    *,
    tol: float = 1e-7,
    max_iterations: int = 500,
    time_limit: float | None = None,
    schedule: Literal["simultaneous", "sequential"] = "simultaneous",
    init: Plan | Literal["mrt"] = "mrt",
    variant: Variant = "fast",
) -> Solution:
    """Stationary point by interference prices, if they settle; if not, the status is `limit`, with the best iterate.

    tol: stop when no link's rate moves in one iteration by more than this fraction of the largest rate.
    max_iterations: the limit on iterations.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    schedule: `simultaneous` updates all transmitters at once, as in the paper. `sequential` updates one after another,
        which never lowers the value.
    init: `mrt` starts from matched beams at full power. A Plan may be given instead.
    variant: `paper` returns the last iterate even if an earlier one was better, and has only the paper's schedule.
    """
    if variant == "paper" and schedule != "simultaneous":
        raise InvalidMethod(f'method "pricing" with variant "paper" moves all transmitters at once, not "{schedule}"')
    deadline, links = Deadline(time_limit), Links(problem)
    best = beams = links.beams(init) if isinstance(init, Plan) else links.matched
    turns = [range(links.users)] if schedule == "simultaneous" else [range(k, k + 1) for k in range(links.users)]
    rates = links.rates(beams)
    history = [Progress(0, float(links.weights @ rates))]
    best_value = history[0].value
    for iteration in deadline.within(range(1, max_iterations + 1)):
        for movers in deadline.within(turns):
            beams = _respond(links, beams, movers)
        previous, rates = rates, links.rates(beams)
        history.append(Progress(iteration, float(links.weights @ rates)))
        if np.abs(rates - previous).max() <= tol * rates.max():
            return with_plan(links.plan(beams), history, True, deadline)
        if history[-1].value > best_value:
            best, best_value = beams, history[-1].value
    return with_plan(links.plan(beams if variant == "paper" else best), history, False, deadline)


def _respond(links: Links, beams: ComplexArray, movers: range) -> ComplexArray:
    """The beams after some transmitters have answered the current prices."""
    whitened = links.whitened(beams)
    combiners = (whitened @ beams[..., None])[..., 0]
    seen = np.einsum("kr,kjrt->kjt", combiners.conj(), links.h)
    prices = links.others * (links.weights / (1 + links.sinrs(beams)))[:, None]
    costs = np.einsum("kj,kjs,kjt->jst", prices, seen.conj(), seen)
    # An undisturbed beam's SINR is `quality |matched^H beam|^2`, because the direct channel has rank one.
    matched = links.matched[..., None]
    qualities = ((links.direct @ matched).conj() * (whitened @ matched)).sum(axis=(1, 2)).real
    answered = beams.copy()
    for k in movers:
        answered[k] = best_response(links.weights[k], np.sqrt(max(qualities[k], 0.0)) * links.matched[k], costs[k])
    return answered


def best_response(weight: float, channel: ComplexArray, cost: ComplexArray) -> ComplexArray:
    """The beam of length one at most that maximises `weight ln(1 + |channel^H beam|^2) - beam^H cost beam`."""
    enough = weight * np.vdot(channel, channel).real  # At this price of power the transmitter falls silent.
    if enough <= 0:
        return np.zeros_like(channel)
    eigenvalues, vectors = np.linalg.eigh(cost)
    eigenvalues, rotated = np.maximum(eigenvalues, 0.0), vectors.conj().T @ channel

    def beam(log_price: float) -> ComplexArray:
        direction = rotated / (eigenvalues + np.exp(log_price))
        gain = np.vdot(rotated, direction).real
        return direction * np.sqrt(max(weight * gain - 1, 0.0)) / gain

    def excess(log_price: float) -> float:
        return float(np.linalg.norm(beam(log_price)) - 1)

    free = np.log(1e-12 * min(enough, weight))
    unit = beam(free if excess(free) <= 0 else brentq(excess, free, np.log(2 * enough)))
    return vectors @ unit / max(float(np.linalg.norm(unit)), 1.0)
