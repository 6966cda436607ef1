"""The rate region of two users, by a sweep of weights."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import ArrayLike
from scipy.spatial import ConvexHull

from precoders.arguments import FloatArray, count
from precoders.errors import InvalidProblem
from precoders.miso.problem import MisoDownlink
from precoders.registry import Solver, solve
from precoders.solution import Solution
from precoders.stopping import on_ctrl_c


@dataclass(frozen=True, eq=False)
class RateRegion:
    """weights, rates: [points, 2]. A point without a plan has NaN rates. hull: see `region_hull`."""

    weights: FloatArray
    rates: FloatArray
    hull: FloatArray
    solutions: tuple[Solution, ...]


def region_weights(points: int = 43) -> FloatArray:
    """[points, 2]: the second weight over the first is 1e-3, then from 0.1 to 10 in even ratios, then 1e3.

    The larger weight is one, so that a tolerance means the same at both ends.
    """
    inner = count("points", points, at_least=3) - 2
    exponents = np.concatenate([[-3], np.linspace(-1, 1, inner) if inner > 1 else [0], [3]])
    return 10.0 ** np.minimum(np.stack([-exponents, exponents], axis=1), 0)


def region_hull(rates: ArrayLike) -> FloatArray:
    """[corners, 2]: the edge of what time sharing between rate pairs [points, 2] reaches, from axis to axis.

    It runs from `(0, best second rate)` to `(best first rate, 0)`. Pairs with NaN are left out.
    """
    pairs = np.asarray(rates, dtype=float)
    if pairs.ndim != 2 or pairs.shape[1] != 2 or (pairs < 0).any() or np.isinf(pairs).any():
        raise InvalidProblem(f"rates: expected finite rates of zero or more, [points, 2], got {list(pairs.shape)}")
    pairs = pairs[~np.isnan(pairs).any(axis=1)]
    best = pairs.max(axis=0, initial=0.0)
    ends = np.diag(best)[::-1]
    if not best.all():
        return ends
    points = np.vstack([[0, 0], ends, pairs])
    corners = points[ConvexHull(points / best).vertices]
    corners = np.unique(np.vstack([ends, corners[(corners > 1e-12 * best).all(axis=1)]]), axis=0)
    return corners[np.lexsort((-corners[:, 1], corners[:, 0]))]


def rate_region(
    problem: MisoDownlink, method: str | Solver | None = None, points: int = 43, **options: Any
) -> RateRegion:
    """Solve a two-user sum-rate problem for each of `region_weights(points)`, in place of its own weights."""
    if not isinstance(problem, MisoDownlink) or problem.users != 2 or problem.objective != "sum_rate":
        raise InvalidProblem('a rate region needs a MisoDownlink with two users and the objective "sum_rate"')
    weights = region_weights(points)
    with on_ctrl_c(stop_early=False):  # A region must hold no point that was cut short.
        solutions = tuple(solve(replace(problem, weights=pair), method, **options) for pair in weights)
    rates = np.array([problem.user_rates(each.plan) if each.plan else np.full(2, np.nan) for each in solutions])
    return RateRegion(weights, rates, region_hull(rates), solutions)
