"""The weighted minimum mean-square error method of Shi, Razaviyayn, Luo and He, with one layer a link.

The local optima differ mostly in which links are on, so it starts from several on/off patterns. Floors raise the
weights of the links that miss them, and a constrained ascent then meets them exactly.
"""

from collections.abc import Iterator
from contextlib import suppress

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.interference.feasibility import Undecided, feasibility_test
from precoders.interference.floors import ascend
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Progress, Solution, Status

_ROUGH = 1e-3
"""The precision, in bit, at which starts are compared."""
_FINALISTS = 3


@method(InterferenceChannel)
def wmmse(
    problem: InterferenceChannel,
    *,
    tol: float = 1e-7,
    max_iterations: int = 5000,
    starts: int = 8,
    seed: int = 0,
    init: Plan | None = None,
) -> Solution:
    """Local optimum by weighted MMSE from several on/off patterns; honours rate floors.

    init: a plan to improve, in place of the patterns and the `starts` random ones.
    """
    links = Links(problem)
    if (links.floors > links.ceilings * (1 + 1e-9)).any() and not refuses_mimo(problem):
        return Solution(None, Status.INFEASIBLE, message="a link cannot meet its rate floor even when it is alone")
    origins = list(_patterns(links, starts, seed)) if init is None else [links.beams(init)]
    if links.floors.any():
        return _with_floors(links, origins, max_iterations)
    best = origins[0]
    if init is None:
        runs = [iterate(links, links.weights, beams, _ROUGH, min(max_iterations, 300))[1][-1] for beams in origins]
        best = origins[int(np.argmax(runs))]
    beams, values = iterate(links, links.weights, best, tol, max_iterations + 1)
    history = tuple(Progress(*line) for line in enumerate(values[: max_iterations + 1].tolist()))
    if len(values) <= max_iterations + 1:
        return Solution(links.plan(beams), Status.CONVERGED, None, len(history) - 1, history)
    beams = iterate(links, links.weights, best, tol, max_iterations)[0]
    message = f"still improving after {max_iterations} iterations"
    return Solution(links.plan(beams), Status.LIMIT, None, max_iterations, history, message)


def iterate(
    links: Links, weights: FloatArray, beams: ComplexArray, tol: float, max_iterations: int
) -> tuple[ComplexArray, FloatArray]:
    """The beams after WMMSE iterations without floors, and the weighted sum rate of every iterate."""
    from precoders.interference.kernels import iterate_wmmse  # Numba is slow to import.

    beams, values = np.array(beams, dtype=complex, order="C"), np.empty(min(max_iterations, 10**6) + 1)
    scale = weights.max() or 1.0
    iterations = iterate_wmmse(links.h, weights / scale, beams, float(tol), values)
    return beams, scale * values[: iterations + 1]


def polish(links: Links, beams: ComplexArray) -> ComplexArray:
    """A local optimum near the beams, or the beams themselves if that is no better."""
    better = ascend(links, beams) if links.floors.any() else iterate(links, links.weights, beams, 1e-8, 2000)[0]
    return max(beams, better, key=links.value)


def _patterns(links: Links, starts: int, seed: int) -> Iterator[ComplexArray]:
    """All links, each alone, all but each, then random sets. A link that is off keeps a faint beam, which may grow."""
    faint = 0.1 / np.sqrt(1 + (np.abs(links.h) ** 2).sum(axis=(2, 3)).max(axis=0))
    patterns = np.vstack([np.ones(links.users), 1 - links.others, links.others])
    for on in np.unique(patterns, axis=0)[::-1]:
        yield links.matched * np.where(on, 1.0, faint)[:, None]
    rng = np.random.default_rng(seed)
    for _ in range(starts):
        directions = rng.standard_normal((links.users, 2 * links.tx)).view(complex)
        on = rng.permutation(links.users) <= rng.integers(links.users)
        yield directions * (np.where(on, 1.0, faint) / np.linalg.norm(directions, axis=1))[:, None]


def _towards_floors(links: Links, beams: ComplexArray) -> tuple[float, ComplexArray]:
    """Short runs of WMMSE with a multiplier on each floor: the beams, and their value less a charge for shortfalls."""
    weights = links.weights / (links.weights.max() or 1.0)
    multipliers = np.zeros(links.users)
    for _ in range(12):
        shortfall = (links.floors - links.rates(beams)) / np.maximum(links.floors, 1e-9)
        multipliers = np.maximum(multipliers + 0.4 * np.clip(shortfall, -0.5, 1.0), 0.0)
        beams = iterate(links, weights + multipliers, beams, _ROUGH, 4)[0]
    rates = links.rates(beams)
    return float(weights @ rates - (1 + multipliers) @ np.maximum(links.floors - rates, 0.0)), beams


def _with_floors(links: Links, origins: list[ComplexArray], max_iterations: int) -> Solution:
    feasible = []
    if not refuses_mimo(links.problem):
        with suppress(Undecided):
            if (least := feasibility_test(links)(links.floors)) is None:
                return Solution(None, Status.INFEASIBLE, message="no beams meet the rate floors")
            feasible = [least]
    if len(origins) > 1:
        ranked = sorted((_towards_floors(links, beams) for beams in origins), key=lambda run: -run[0])
        origins = [beams for _, beams in ranked[:_FINALISTS]]
    best, value, history = None, -np.inf, []
    for start in [*origins, *feasible]:
        beams = polish(links, start)
        if (found := links.value(beams)) > value:
            best, value = beams, found
        history.append(Progress(len(history) + 1, np.nan if best is None else value))
    if best is None:
        return Solution(None, Status.FAILED, message="found no beams that meet the rate floors")
    return Solution(links.plan(best), Status.CONVERGED, None, len(history), tuple(history))
