"""Branch and bound on McCormick envelopes: Wang, Wu, Liu and Liu, Algorithm 1.

A box gives each user an interval `l <= Gamma <= u` for its SINR. The constraint `S >= Gamma (1 + I)` is relaxed by
putting `s` for the product `Gamma I`, between the four planes (15). A small `s` is always best, so it is eliminated
and the two lower planes remain. The user whose relaxed SINR is furthest from the attainable one (18b) has its interval
halved (19).
"""

from math import inf

import numpy as np

from precoders.affine import stack
from precoders.arguments import FloatArray
from precoders.conic import Program, Verdict
from precoders.errors import InvalidMethod
from precoders.isac.covariances import Covariances, easy_bound, refuses_large, too_large
from precoders.isac.problem import Isac
from precoders.isac.span import Design, Span, settled
from precoders.registry import method
from precoders.search import Box, Explored, Search, apart
from precoders.solution import Solution, Variant

_SETTINGS = {"tol_feas": 1e-6, "tol_gap_abs": 1e-5, "tol_gap_rel": 1e-6, "static_regularization_constant": 1e-7}
"""Boxes on the edge of feasibility stall at a higher accuracy. The bound is safe at any."""


@method(Isac, refuses=refuses_large)
def mccormick(
    problem: Isac,
    *,
    tol: float = 0.01,
    time_limit: float | None = None,
    node_limit: int | None = None,
    project: bool = False,
    variant: Variant = "fast",
) -> Solution:
    """Certified optimum by the paper's branch and bound on McCormick envelopes.

    tol: the gap to certify, in nats.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore.
    project: whether to solve the relaxations in the span of the channels. This is faster with more antennas than users.
    variant: `paper` solves both halves of a box when it splits it, counts that as one iteration, and values each point
        by (20). `fast` solves a half only when its turn comes, and uses the true value of the recovered beams.
    """
    if not project and (reason := too_large(*problem.h.shape)):
        raise InvalidMethod(f'method "mccormick" {reason}; set project to work in the span of the channels')
    if answer := settled(problem):
        return answer
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    span = Span(problem, search.deadline, project=project)
    isotropic = span.blended(Design(np.zeros((span.rank, span.users + span.rank), dtype=complex), 0.0), 1.0)
    if variant == "fast":
        search.offer(span.plan(isotropic))
    if search.deadline.reached():
        return search.stopped(easy_bound(span))
    relaxation = _Relaxation(span, span.value(isotropic), search, as_printed=variant == "paper")
    root = np.array([np.zeros(span.users), span.gains])
    if variant == "fast":
        return search.run([root], relaxation.explore, bound=easy_bound(span))
    first = relaxation.explore(root)
    return search.run([first], relaxation.branch, bound=easy_bound(span) if first.bound is None else first.bound)


class _Relaxation:
    """Problem (16). Its variables are measured in units that suit the box, which keeps it solvable at high SNR."""

    def __init__(self, span: Span, known: float, search: Search, *, as_printed: bool) -> None:
        self.span, self.search, self.as_printed = span, search, as_printed
        self.program = Program(**_SETTINGS)
        self.model = Covariances(self.program, span, known)
        self.position = self.program.variable(span.users, magnitude=1)
        self.rates = self.program.variable(span.users, magnitude=float(np.log1p(span.gains.max())))
        self.program.nonnegative(stack([self.position, 1 - self.position]))
        self.planes: int | None = None
        self.logs: int | None = None

    def branch(self, solved: Explored[Box]) -> Explored[Explored[Box]]:
        """One iteration of Algorithm 1, on a box whose relaxation is solved already."""
        halves = [self.explore(half) for half in solved.children]
        keys = [(inf if half.bound is None else half.bound, 0.0) for half in halves]
        return Explored(solved.bound, halves, keys=keys)

    def explore(self, box: Box) -> Explored[Box]:
        lower, upper = box
        b, interference = self.span.gains, self.model.interference
        sinr = lower + self.position * (upper - lower)
        spare = self.model.signals - sinr
        rows = [
            (spare - lower * interference) / np.sqrt((1 + b) * (1 + upper)),
            (spare - upper * interference - (sinr - upper) * b) / ((1 + b) * (1 + upper)),
        ]
        self.planes = self.program.nonnegative(stack(rows), replace=self.planes)
        self.logs = self.program.log_at_least((1 + sinr) / (1 + upper), self.rates - np.log1p(upper), replace=self.logs)
        result = self.program.maximise(self.rates.sum() - self.model.penalty)
        if result.verdict is Verdict.INFEASIBLE:
            return Explored(-inf)
        gaps = (upper - lower) / (1 + lower)
        if result.point is not None:
            relaxed, heard = result[sinr], np.maximum(result[interference], 0.0)
            attainable = (relaxed + lower * heard) / (1 + heard)
            plan = self.span.plan(design := self.model.design(result))
            self.search.offer(plan, self._credit(design, attainable) if self.as_printed else inf)
            if result.solved:
                gaps = (relaxed - attainable) / (1 + attainable)
        user = int(np.argmax(gaps))
        if gaps[user] < 1e-9:  # The relaxation is exact, so a split cannot lower its bound.
            return Explored(result.bound)
        middle = box[:, user].mean()
        return Explored(result.bound, apart(box, user, middle, middle))

    def _credit(self, design: Design, attainable: FloatArray) -> float:
        """(20), with its sign turned."""
        return float(np.log1p(np.maximum(attainable, 0.0)).sum()) - self.span.penalty(design)
