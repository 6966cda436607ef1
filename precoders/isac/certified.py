"""The certified optimum by branching on interference, in the span of the channels."""

from precoders.affine import concatenate
from precoders.conic import Result
from precoders.isac.ascent import ascend
from precoders.isac.covariances import Covariances, easy_bound, refuses_large
from precoders.isac.problem import Isac
from precoders.isac.span import Span, settled
from precoders.isac.wmmse_sdr import best_start
from precoders.lifting import Lifting
from precoders.registry import method
from precoders.search import Search
from precoders.solution import Solution


@method(Isac, "global", refuses=refuses_large)
def certified(
    problem: Isac, *, tol: float = 0.01, time_limit: float | None = None, node_limit: int | None = None
) -> Solution:
    """Certified optimum by branching on interference.

    tol: the gap to certify, in nats.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore.
    """
    if answer := settled(problem):
        return answer
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    span = Span(problem, search.deadline)
    start = best_start(span)
    search.offer(span.plan(start))
    if search.deadline.reached():
        return search.stopped(easy_bound(span))
    lifting = Lifting()
    model = Covariances(lifting.program, span, span.value(start))
    rates = [lifting.rates(model.signals[k], model.interference[k], span.gains[k]) for k in range(span.users)]
    objective = concatenate(rates).sum() - model.penalty

    def propose(result: Result) -> None:
        if search.offer(span.plan(design := model.design(result))):
            search.offer(span.plan(ascend(span, design)))

    return search.run(
        [lifting.root()], lambda box: lifting.explore(search, box, objective, propose), bound=easy_bound(span)
    )
