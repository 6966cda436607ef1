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
    """The rate region of two users, as `rate_region` returns it.

    weights: [points, 2], the users' weights at each point.
    rates: [points, 2], in bit per channel use. A point without a plan has NaN.
    hull: [corners, 2]; see `region_hull`.
    solutions: the `Solution` of each point.
    """

    weights: FloatArray
    rates: FloatArray
    hull: FloatArray
    solutions: tuple[Solution, ...]


def region_weights(points: int = 43) -> FloatArray:
    """Return the weights [points, 2] with which `rate_region` traces a region.

    points: at least 3. The second weight divided by the first is 1e-3 at the first point and 1e3 at the last. Between
        them it runs from 0.1 to 10 in equal ratios.

    The larger weight is one, so that a tolerance means the same at both ends.
    """
    inner = count("points", points, at_least=3) - 2
    exponents = np.concatenate([[-3], np.linspace(-1, 1, inner) if inner > 1 else [0], [3]])
    return 10.0 ** np.minimum(np.stack([-exponents, exponents], axis=1), 0)


def region_hull(rates: ArrayLike) -> FloatArray:
    """Return the corners [corners, 2] of the region that time sharing between rate pairs reaches.

    rates: [points, 2], in any unit. Pairs with NaN are left out.

    The corners run from `(0, best second rate)` to `(best first rate, 0)`.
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
    """Trace the rate region of two users by a sweep of their weights, and return a `RateRegion`.

    problem: a `MisoDownlink` with two users and the objective `sum_rate`. Its own weights are not used.
    method, options: as for `solve`.
    points: the number of weight pairs; see `region_weights`.

    >>> import precoders as pc
    >>> pc.rate_region(pc.MisoDownlink([[1, 0], [0, 1]], power=3), points=3).rates.round(2).tolist()
    [[2.0, 0.0], [1.32, 1.32], [0.0, 2.0]]
    """
    if not isinstance(problem, MisoDownlink) or problem.users != 2 or problem.objective != "sum_rate":
        raise InvalidProblem('a rate region needs a MisoDownlink with two users and the objective "sum_rate"')
    weights = region_weights(points)
    with on_ctrl_c(stop_early=False):  # A region must hold no point that was cut short.
        solutions = tuple(solve(replace(problem, weights=pair), method, **options) for pair in weights)
    rates = np.array([problem.user_rates(each.plan) if each.plan else np.full(2, np.nan) for each in solutions])
    return RateRegion(weights, rates, region_hull(rates), solutions)
