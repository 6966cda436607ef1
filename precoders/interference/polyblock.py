"""Outer polyblock approximation of the rate region: Liu, Zhang and Chua, Algorithm I.

A polyblock is a union of boxes `[0, vertex]` that holds the rate region. Each iteration takes the best vertex, finds
where the ray to it leaves the region (the rate profile, by bisection over feasibility tests), and cuts off all rates
beyond that point.

Rays from the floors make ever thinner cuts near the axes. The paper drops the strips of width epsilon there, and with
them the certificate. By default the rays start one bit below the floors instead, as its conclusion suggests.
"""

from collections.abc import Callable
from math import inf

import numpy as np

from precoders.arguments import ComplexArray, FloatArray, positive
from precoders.errors import InvalidMethod, InvalidProblem
from precoders.interference.feasibility import Undecided, feasibility_test
from precoders.interference.problem import InterferenceChannel, Links, refuses_mimo
from precoders.registry import method
from precoders.search import Explored, Search, by_papers_rule
from precoders.solution import Solution, Status, Variant
from precoders.stopping import Deadline, without_plan

_SHIFT = 1.0
_PAPERS_EPSILON = 0.01
_EXACT = 1e-4
"""In bit: the precision of a boundary point that the paper takes as exact."""
_MOST_VERTICES = 500_000


@method(InterferenceChannel, refuses=refuses_mimo)
def polyblock(
    problem: InterferenceChannel,
    *,
    tol: float = 0.01,
    epsilon: float | None = None,
    time_limit: float | None = None,
    node_limit: int | None = None,
    variant: Variant = "fast",
) -> Solution:
    """Certified optimum by outer polyblock approximation of the rate region; for a few users.

    tol: the gap to certify, in bit per channel use. It is the paper's eta.
    epsilon: use the paper's rays and cuts, which leave out strips of this width in bit along the floors.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore.
    variant: `paper` runs Algorithms I to IV as printed, with an `epsilon` of 0.01 unless another is given. It ends as
        `converged` if only the strips keep the bound away from the value.
    """
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    links = Links(problem)
    as_printed = variant == "paper"
    reach = feasibility_test(links, search.deadline, in_order=as_printed)
    precision = min(tol / 8, _EXACT) if as_printed else tol / 8
    if as_printed and epsilon is None:
        epsilon = _PAPERS_EPSILON
    try:
        whole = _Polyblock(links, None if epsilon is None else positive("epsilon", epsilon))
    except InvalidProblem as error:
        raise InvalidMethod(f'method "polyblock": {error}') from None
    try:
        start = reach(links.floors)
    except Undecided as error:
        return without_plan(f"the floors could be neither met nor ruled out: {error}", search.deadline)
    if start is None:
        return Solution(None, Status.INFEASIBLE, message="no plan meets the rate floors")
    search.offer(links.plan(start))

    def explore(block: _Polyblock) -> Explored[_Polyblock]:
        vertex = block.best_vertex()
        beams, outside = _intersect(links, reach, block.origin, vertex, precision, search.deadline)
        if beams is not None and links.weights @ links.rates(beams) > search.value:
            search.offer(links.plan(beams))
        if outside is None:
            block.give_up(vertex)
        else:
            block.cut(vertex, outside)
        block.close_below(search.threshold)
        return Explored(block.bound, [block] if 0 < len(block.vertices) <= _MOST_VERTICES else [])

    solution = search.run([whole], explore, bound=whole.bound)
    if as_printed and not len(whole.vertices):
        return by_papers_rule(solution, "the paper's rule leaves out the strips along the floors")
    return solution


def _intersect(
    links: Links,
    reach: Callable[[FloatArray], ComplexArray | None],
    origin: FloatArray,
    vertex: FloatArray,
    precision: float,
    deadline: Deadline,
) -> tuple[ComplexArray | None, FloatArray | None]:
    """Beams just inside the region on the ray from the origin to the vertex, and a point proved to be outside."""
    beams, outside = None, None
    low, high = 0.0, 1.0
    while (high - low) * (links.weights @ (vertex - origin)) > precision and not deadline.reached():
        middle = (low + high) / 2
        point = origin + middle * (vertex - origin)
        try:
            found = reach(np.maximum(point, links.lenient_floors))
        except Undecided:
            low = middle
            continue
        if found is None:
            high, outside = middle, point
        else:
            low, beams = middle, found
    return beams, outside


class _Polyblock:
    """The vertices [count, users] that are still open, and a bound that covers the closed ones too."""

    def __init__(self, links: Links, epsilon: float | None) -> None:
        self.weights, self.floors, self.epsilon = links.weights, links.lenient_floors, epsilon
        self.origin = self.floors - (_SHIFT if epsilon is None else 0.0)
        self.vertices = np.where(links.weights > 0, np.maximum(links.ceilings, self.floors), self.floors)[None]
        self.least = np.minimum(self.floors + (epsilon or 0.0), self.vertices[0])
        self.closed = -inf

    @property
    def bound(self) -> float:
        return float((self.vertices @ self.weights).max(initial=self.closed))

    def _close(self, which: np.ndarray) -> None:
        if which.any():
            self.closed = float((self.vertices[which] @ self.weights).max(initial=self.closed))
            self.vertices = self.vertices[~which]

    def close_below(self, threshold: float) -> None:
        self._close(self.vertices @ self.weights <= threshold)

    def give_up(self, vertex: FloatArray) -> None:
        self._close((self.vertices == vertex).all(axis=1))

    def best_vertex(self) -> FloatArray:
        return self.vertices[np.argmax(self.vertices @ self.weights)]

    def cut(self, vertex: FloatArray, outside: FloatArray) -> None:
        """Equations (14) and (15). By default every vertex beyond the point is cut, not just the chosen one."""
        beyond = (self.vertices >= (outside if self.epsilon is None else vertex)).all(axis=1)
        parents, parts = self.vertices[beyond], [self.vertices[~beyond]]
        for user in np.flatnonzero(outside > self.floors):
            children = parents.copy()
            children[:, user] = outside[user]
            parts.append(_undominated(children))
        self.vertices = np.concatenate(parts)
        if self.epsilon is not None:
            self._close((self.vertices < self.least).any(axis=1))


def _undominated(vertices: FloatArray) -> FloatArray:
    """The vertices whose boxes lie in no other's; of equal ones the first."""
    vertices = vertices[np.argsort(-vertices.sum(axis=1), kind="stable")]
    rivals = vertices[:1000]  # Keeps the comparison small. A box that is missed does no harm.
    inside = (vertices[:, None] <= rivals).all(axis=2)
    return vertices[~np.tril(inside, -1).any(axis=1)]
