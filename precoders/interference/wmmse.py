"""The weighted minimum mean-square error method of Shi, Razaviyayn, Luo and He, with one layer a link.

The local optima differ mostly in which links are on, so it starts from several on/off patterns. Floors raise the
weights of the links that miss them, and a constrained ascent then meets them exactly.
"""

from collections.abc import Iterable, Iterator
from contextlib import suppress
from typing import Literal

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import unit
from precoders.errors import InvalidMethod
from precoders.interference.feasibility import Undecided, feasibility_test
from precoders.interference.floors import ascend
from precoders.interference.kernels import iterate_wmmse
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo
from precoders.plan import Plan
from precoders.registry import method
from precoders.solution import Progress, Solution, Status, Variant
from precoders.stopping import Deadline, with_plan, without_plan

_ROUGH = 1e-3
"""The precision, in bit, at which starts are compared."""
_SLICE_WORK = 20_000_000
"""Multiplications between two looks at the clock."""
_FINALISTS = 3
_CHEAP_ASCENT = 12
"""Up to this many transmit antennas in all, the constrained ascent is quick enough to run from every start."""


@method(InterferenceChannel)
def wmmse(
    problem: InterferenceChannel,
    *,
    tol: float = 1e-8,
    max_iterations: int = 5000,
    time_limit: float | None = None,
    starts: int = 8,
    seed: int = 0,
    init: Plan | Literal["search"] = "search",
    variant: Variant = "fast",
) -> Solution:
    """Local optimum by weighted MMSE from several on/off patterns; honours rate floors.

    tol: stop when eight iterations together gain less than this fraction of the objective.
    max_iterations: the limit on iterations per start.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    starts, seed: the number of random on/off patterns beside the designed ones, and their seed.
    init: `search` tries all those patterns. A Plan is improved in their place.
    variant: `paper` is the plain iteration, without extrapolation or floors. It starts from matched beams at full
        power, or from a Plan in `init`.
    """
    deadline, links = Deadline(time_limit), Links(problem)
    if variant == "paper":
        if links.floors.any():
            raise InvalidMethod('method "wmmse" with variant "paper" cannot honour rate floors; variant "fast" can')
        beams = links.beams(init) if isinstance(init, Plan) else links.matched
        value = float(links.weights @ links.rates(beams))
        return _finish(links, beams, value, deadline, tol, max_iterations, extrapolate=False)
    openings = [links.beams(init)] if isinstance(init, Plan) else patterns(links, starts, seed)
    return best_of(links, openings, deadline, tol, max_iterations)


def best_of(
    links: Links, starts: Iterable[ComplexArray], deadline: Deadline, tol: float = 1e-8, max_iterations: int = 5000
) -> Solution:
    """Compare the starts by short runs, and finish the best. Once time is up, no further start is tried."""
    if links.floors.any():
        return _with_floors(links, starts, deadline, tol, max_iterations)
    rough = min(max_iterations, 300)
    runs = [
        (iterate(links, links.weights, beams, deadline, _ROUGH, rough)[1][-1], beams)
        for beams in deadline.within(starts)
    ]
    value, best = max(runs, key=lambda run: run[0])
    return _finish(links, best, value, deadline, tol, max_iterations)


def _finish(
    links: Links,
    start: ComplexArray,
    value: float,
    deadline: Deadline,
    tol: float,
    max_iterations: int,
    extrapolate: bool = True,
) -> Solution:
    """Iterate until the gain is below `tol` times `value`."""
    precision = min(tol * value / (links.weights.max() or 1.0), _ROUGH)
    beams, values = iterate(links, links.weights, start, deadline, precision, max_iterations, extrapolate)
    history = [Progress(*line) for line in enumerate(values.tolist())]
    return with_plan(links.plan(beams), history, len(values) <= max_iterations, deadline)


def iterate(
    links: Links,
    weights: FloatArray,
    beams: ComplexArray,
    deadline: Deadline,
    tol: float,
    max_iterations: int,
    extrapolate: bool = True,
) -> tuple[ComplexArray, FloatArray]:
    """The beams after WMMSE iterations without floors, and the weighted sum rate of every iterate."""
    beams, values = np.array(beams, dtype=complex, order="C"), np.empty(min(max_iterations, 10**6) + 1)
    scale, done = weights.max() or 1.0, 0
    work = links.users * ((links.users + links.tx) * links.tx**2 + (links.users + links.rx) * links.rx**2)
    length = max(_SLICE_WORK // (work + 200), 16)  # A slice must hold the eight iterations that show convergence.
    for start in deadline.within(range(0, len(values) - 1, length)):
        part = values[start : start + length + 1]
        done += iterate_wmmse(links.h, weights / scale, beams, float(tol), part, extrapolate)
        if done < start + length:
            break
    return beams, scale * values[: done + 1]


def polish(links: Links, beams: ComplexArray, deadline: Deadline) -> ComplexArray:
    """A local optimum near the beams, or the beams themselves if that is no better."""
    better = (
        ascend(links, _revived(links, beams), deadline)[0]
        if links.floors.any()
        else iterate(links, links.weights, beams, deadline, 1e-8, 2000)[0]
    )
    return max(beams, better, key=links.value)


def patterns(links: Links, starts: int, seed: int) -> Iterator[ComplexArray]:
    """All links, each alone, all but each, then random sets. A link that is off keeps a faint beam, which may grow."""
    if links.tx > 1:
        yield links.matched
    fixed = np.vstack([np.ones(links.users), 1 - links.others, links.others])
    for on in np.unique(fixed, axis=0)[::-1]:
        yield _revived(links, _considerate(links, on) * on[:, None])
    rng = np.random.default_rng(seed)
    for _ in range(starts):
        on = (rng.permutation(links.users) <= rng.integers(links.users)).astype(float)
        yield _revived(links, _considerate(links, on * rng.random(links.users) ** 4) * on[:, None])


def _considerate(links: Links, regard: FloatArray) -> ComplexArray:
    """Full-power beams with the best ratio of signal to noise plus leakage, which counts by receiver with `regard`."""
    if links.tx == 1:
        return links.matched
    leakage = np.einsum("kj,kjrs,kjrt->jst", regard[:, None] * links.others, links.h.conj(), links.h)
    ridge = 1 + 1e-12 * np.einsum("jss->j", leakage).real
    beams = np.linalg.solve(leakage + ridge[:, None, None] * np.eye(links.tx), links.matched[..., None])[..., 0]
    return unit(np.asarray(beams, complex))


def _revived(links: Links, beams: ComplexArray) -> ComplexArray:
    """A silent link has no slope and would stay silent, so it gets a beam that is well below the noise everywhere."""
    faint = 0.1 / np.sqrt(1 + (np.abs(links.h) ** 2).sum(axis=(2, 3)).max(axis=0))[:, None]
    return np.where(np.linalg.norm(beams, axis=1, keepdims=True) < faint, faint * links.matched, beams)


def _towards_floors(links: Links, beams: ComplexArray, deadline: Deadline) -> tuple[float, ComplexArray]:
    """Short runs of WMMSE with a multiplier on each floor: the beams, and their value less a charge for shortfalls."""
    weights = links.weights / (links.weights.max() or 1.0)
    multipliers = 0.1 * (links.floors > 0)
    for _ in deadline.within(range(12)):
        shortfall = (links.floors - links.rates(beams)) / np.maximum(links.floors, 1e-9)
        multipliers = np.maximum(multipliers + 0.4 * np.clip(shortfall, -0.5, 1.0), 0.0)
        beams = iterate(links, weights + multipliers, _revived(links, beams), deadline, _ROUGH, 4)[0]
    rates = links.rates(beams)
    return float(weights @ rates - (1 + multipliers) @ np.maximum(links.floors - rates, 0.0)), beams


def _distinct(links: Links, candidates: list[ComplexArray]) -> list[ComplexArray]:
    """The candidates whose rates differ clearly from those of all earlier ones."""
    kept: list[tuple[ComplexArray, FloatArray]] = []
    for beams in candidates:
        rates = links.rates(beams)
        if all(np.abs(rates - other).max() > 0.15 * rates.max() for _, other in kept):
            kept.append((beams, rates))
    return [beams for beams, _ in kept]


def _with_floors(
    links: Links, starts: Iterable[ComplexArray], deadline: Deadline, tol: float, max_iterations: int
) -> Solution:
    best = None
    if not refuses_mimo(links.problem):
        with suppress(Undecided):
            if (best := feasibility_test(links, deadline)(links.floors)) is None:
                return Solution(None, Status.INFEASIBLE, message="no plan meets the rate floors")
    tried, runs = [], []
    for beams in deadline.within(starts):
        tried.append(beams)
        runs.append(_towards_floors(links, beams, deadline))
    finalists = _distinct(links, [beams for _, beams in sorted(runs, key=lambda run: -run[0])])[:_FINALISTS]
    # WMMSE steers many starts into one basin. Ascending from them as given also keeps a feasible `init` from harm.
    if len(tried) == 1 or links.users * links.tx <= _CHEAP_ASCENT:
        finalists += tried
    value = -np.inf if best is None else links.value(best)
    history: list[Progress] = []
    converged = True
    for start in deadline.within(finalists if best is None else [*finalists, best]):
        ascended, stopped = ascend(links, _revived(links, start), deadline, tol, max_iterations)
        beams, converged = max(start, ascended, key=links.value), converged and not stopped
        if (found := links.value(beams)) > value:
            best, value = beams, found
        history.append(Progress(len(history) + 1, np.nan if best is None else value))
    if best is None:
        return without_plan("found no plan that meets the rate floors", deadline)
    return with_plan(links.plan(best), history, converged, deadline)
