"""WMMSE-SDR, the local baseline of Wang, Wu, Liu and Liu.

With signal S, interference plus noise I and T = S + I, a user's equaliser is `u = sqrt(S) / T` and its weight
`w = T / I`. For fixed u and w, minimising `sum w (u^2 T - 2 u sqrt(S) + 1) + rho tr(R^-1)` is convex in the
covariances, and its optimum has rank-one beams (Theorem 1). The variant `paper` solves that semidefinite program. The
variant `fast` solves it on the covariances' factor, with a square sensing block.
"""

from collections.abc import Callable
from functools import partial
from typing import Literal

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import regularised_beams, unit
from precoders.conic import Program
from precoders.errors import InvalidMethod
from precoders.isac.ascent import Utility, ascend, sum_rate
from precoders.isac.covariances import Covariances, refuses_large
from precoders.isac.problem import Isac
from precoders.isac.span import Design, Span, settled
from precoders.plan import Plan
from precoders.rates import SHANNON, check_fits
from precoders.registry import method
from precoders.solution import Progress, Solution, Status, Variant
from precoders.stopping import Deadline, with_plan
from precoders.subsets import promising_subsets

_ROUGH = 1e-5
"""The precision at which starts are compared."""


@method(Isac, "wmmse_sdr")
def wmmse_sdr(
    problem: Isac,
    *,
    tol: float = 1e-6,
    max_iterations: int = 500,
    time_limit: float | None = None,
    starts: int = 0,
    seed: int = 0,
    init: Plan | Literal["search", "mrt"] = "search",
    variant: Variant = "fast",
) -> Solution:
    """Local optimum: WMMSE weights alternate with the convex problem in the covariances.

    tol: stop when an iteration gains less than this fraction of the sum rate.
    max_iterations: the limit on iterations.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    starts, seed: the number of random starts, and their seed. More are added if there are more users than antennas.
    init: `search` runs from the best of several user selections and the random starts, each improved by quasi-Newton
        steps. A Plan or `mrt` runs the bare iteration from there.
    variant: `paper` solves a semidefinite program in each iteration, and takes no quasi-Newton step. It starts from MRT
        with half the power on isotropic sensing, unless `init` is a Plan.
    """
    if variant == "paper" and (reason := refuses_large(problem) or ("takes no random starts" if starts else None)):
        raise InvalidMethod(f'method "wmmse_sdr" with variant "paper" {reason}')
    if answer := settled(problem):
        return answer
    span = Span(problem, Deadline(time_limit))
    if variant == "paper":
        design = _given_start(span, init) if isinstance(init, Plan) else _plain_start(span)
        return _alternate(span, design, _SemidefiniteStep(span, span.value(design)), tol, max_iterations)
    design = best_start(span, starts, seed) if init == "search" else _given_start(span, init)
    return _alternate(span, design, partial(_factor_step, span), tol, max_iterations)


def _alternate(
    span: Span, design: Design, step: Callable[[Design], Design | None], tol: float, max_iterations: int
) -> Solution:
    history, converged = [Progress(0, span.value(design))], False
    while not converged and len(history) <= max_iterations and not span.deadline.reached():
        nats = sum_rate(*span.received(design.factor))[0]
        if (following := step(design)) is None:
            if span.deadline.cut_short:
                break
            reason = f"the semidefinite program of iteration {len(history)} could not be solved"
            return Solution(span.plan(design), Status.LIMIT, None, len(history) - 1, tuple(history), reason)
        design = max(design, following, key=span.value)  # Only rounding can make a step lose.
        history.append(Progress(len(history), span.value(design)))
        converged = history[-1].value - history[-2].value <= tol * nats
    return with_plan(span.plan(design), history, converged, span.deadline)


def _factor_step(span: Span, design: Design) -> Design:
    return ascend(span, design, mse_surrogate(*span.received(design.factor)))


class _SemidefiniteStep:
    """Minimise the weighted MSE plus the penalty over the covariances. `known` is the value of the start."""

    def __init__(self, span: Span, known: float) -> None:
        self.span, self.program = span, Program(static_regularization_constant=1e-7)
        self.model = Covariances(self.program, span, known)
        self.peaks = np.sqrt(1 + span.gains)
        amplitudes = self.program.variable(span.users, magnitude=1)
        self.program.squares_at_most(amplitudes[:, None], self.model.signals / self.peaks**2)
        self.amplitudes = amplitudes * self.peaks

    def __call__(self, design: Design) -> Design | None:
        model = self.model
        u, w = _equalisers_and_weights(*self.span.received(design.factor))
        errors = (model.signals + model.interference + 1) * u**2 - self.amplitudes * (2 * u) + 1
        result = self.program.minimise(errors @ w + model.penalty)
        if result.point is None:
            return None
        following = model.design(result)
        # An inaccurate solve is a step if it gains. If it does not, that is no sign of convergence.
        return following if result.solved or self.span.value(following) > self.span.value(design) else None


def _equalisers_and_weights(signal: FloatArray, interference: FloatArray) -> tuple[FloatArray, FloatArray]:
    total = signal + interference
    return np.sqrt(signal) / total, total / interference


def mse_surrogate(signal_now: FloatArray, interference_now: FloatArray) -> Utility:
    """The lower bound on the sum rate that the equalisers and weights of one point give."""
    equalisers, weights = _equalisers_and_weights(signal_now, interference_now)
    prices = weights * equalisers**2

    def utility(signal: FloatArray, interference: FloatArray) -> tuple[float, FloatArray, FloatArray]:
        amplitude = np.sqrt(signal) + 1e-150
        errors = (1 - equalisers * amplitude) ** 2 + equalisers**2 * interference
        return (np.log(weights) + 1 - weights * errors).sum(), weights * equalisers / amplitude - prices, -prices

    return utility


def best_start(span: Span, starts: int = 0, seed: int = 0) -> Design:
    """The best stationary point from the user selections and some random beams."""
    rng, deadline = np.random.default_rng(seed), span.deadline
    designs = _selections(span)
    # With more users than antennas the choice of users matters most, and zero forcing judges it poorly.
    for _ in deadline.within(range(starts + 2 * min(span.users - span.rank, 8))):
        beams = rng.standard_normal((span.rank, 2 * span.users)).view(complex) * rng.random(span.users)
        designs.append(_with_sensing(span, beams))
    best = max((ascend(span, design, precision=_ROUGH) for design in deadline.within(designs)), key=span.value)
    if deadline.cut_short:  # A start that had no turn may be better than one whose turn was cut short.
        return max(best, *designs, key=span.value)
    return max(best, ascend(span, best, precision=1e-11), key=span.value)


def _plain_start(span: Span) -> Design:
    """MRT at equal powers. If the problem senses, half the power is isotropic."""
    bare = Design(np.hstack([unit(span.h.conj()).T / np.sqrt(span.users), np.zeros((span.rank, span.rank))]), 0.0)
    return span.feasible(span.blended(bare, 0.5) if span.senses else bare)


def _given_start(span: Span, init: Plan | str) -> Design:
    if not isinstance(init, Plan):
        return _with_sensing(span, span.h.conj().T)
    check_fits(init, span.problem.channel(init))
    if len(init.streams) < span.users or any(stream.layers > 1 for stream in init.streams[: span.users]):
        raise InvalidMethod('method "wmmse_sdr": init: the plan must start with a one-layer stream for each user')
    # A layer without any power has no slope, and would stay off.
    return span.blended(span.design(init), 1e-9)


def _with_sensing(span: Span, beams: ComplexArray) -> Design:
    """Beams [rank, users] with the best of a few shares of isotropic sensing."""
    bare = span.feasible(Design(np.hstack([beams, np.zeros((span.rank, span.rank))]), 0.0))
    if not span.senses:
        return bare
    return max((span.blended(bare, share) for share in (0.9, 0.3, 0.03, 1e-3)), key=span.value)


def _zero_forcing(span: Span, served: list[int]) -> Design:
    """Regularised zero forcing at equal powers. The other users get a faint beam, which may grow.

    The sensing signal is isotropic or shuns the users served, whichever is better.
    """
    on = np.isin(np.arange(span.users), served)
    faint = 0.03 / np.sqrt(1 + span.gains.max())
    beams = regularised_beams(span.h, on.astype(float)).T * np.where(on, 1.0, faint)
    if not span.senses:
        return _with_sensing(span, beams)
    gains, directions = np.linalg.eigh(span.h[on].conj().T @ span.h[on])
    unheard = directions / np.sqrt(1 + 10 * np.maximum(gains, 0.0))
    shunning = [
        span.feasible(Design(np.hstack([beams, np.sqrt(level) * unheard]), level * span.spare))
        for level in (1.0, 0.2, 0.02)
    ]
    return max(_with_sensing(span, beams), *shunning, key=span.value)


def _selections(span: Span, kept: int = 5) -> list[Design]:
    """Starts that serve everyone, the strongest user, and the best sets met by dropping, adding or swapping."""
    everyone, deadline = frozenset(range(span.users)), span.deadline
    tried: dict[frozenset[int], tuple[float, Design]] = {}

    def value(served: frozenset[int]) -> float:
        if served not in tried:
            design = _zero_forcing(span, sorted(served))
            tried[served] = span.value(design), design
        return tried[served][0]

    fixed = [everyone, frozenset([int(span.gains.argmax())])]
    served = everyone
    while len(served) > 1 and not deadline.reached():
        served = max((served - {user} for user in deadline.within(served)), key=value)
    if span.users > span.rank and not deadline.reached():
        for on in promising_subsets(span.h, np.ones(span.users), SHANNON, span.deadline):
            value(frozenset(np.flatnonzero(on).tolist()))
    previous, served = None, max([*fixed, *tried], key=value)
    while served != previous and not deadline.reached():
        swaps = [(served - {out}) | {into} for out in served for into in everyone - served]
        previous, served = served, max(deadline.within([served, *swaps]), key=value)
    return [tried[served][1] for served in dict.fromkeys([*fixed, *sorted(tried, key=value)[-kept:]])]
