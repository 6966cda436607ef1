"""The convex part that both certified methods share: the covariances, the power budget and `tr(R^-1)`."""

from math import sqrt

import numpy as np

from precoders.affine import Affine, affine, concatenate
from precoders.conic import Program, Result, received_powers
from precoders.isac.problem import Isac
from precoders.isac.span import Design, Span
from precoders.leakage import leaky_covariance

_MOST_DIMENSIONS = 16
_MOST_UNKNOWNS = 2000
"""Of `(users + 2) * dimensions^2`. Beyond it a single relaxation takes minutes."""


def too_large(users: int, dimensions: int) -> str | None:
    if (unknowns := (users + 2) * dimensions**2) > _MOST_UNKNOWNS or dimensions > _MOST_DIMENSIONS:
        return (
            f"takes up to {_MOST_DIMENSIONS} dimensions and {_MOST_UNKNOWNS} unknowns, "
            f"but {users} users in {dimensions} dimensions have {unknowns}"
        )
    return None


def refuses_large(problem: Isac) -> str | None:
    return too_large(problem.users, min(problem.h.shape))


class Covariances:
    """A covariance for each user and one for sensing, added to a program.

    signals, interference: [users], over the noise. penalty: `rho tr(R^-1)`, or zero under a limit.
    known: the value of some feasible design. It bounds `tr(R^-1)` at the optimum, which sets that variable's scale.
    """

    def __init__(self, program: Program, span: Span, known: float) -> None:
        self.span, program.deadline = span, span.deadline
        self.streams = [leaky_covariance(program, np.delete(span.h, k, axis=0)) for k in range(span.users)]
        total = sum(self.streams[1:], self.streams[0])
        if span.isotropic:  # The limit leaves one covariance, and a solver needs an interior.
            self.outside = affine(span.spare / span.tx)
            self.streams.append(np.eye(span.rank) / span.tx - total)
            program.semidefinite(self.streams[-1])
            total = total + self.streams[-1]
        else:
            self.outside = program.variable(magnitude=1) if span.spare and span.senses else affine(0.0)
            if span.senses:
                self.streams.append(leaky_covariance(program, span.h))
                total = total + self.streams[-1]
            program.nonnegative(1 - total.trace().real - self.outside)
        self.signals = concatenate([received_powers(span.h[k : k + 1], self.streams[k]) for k in range(span.users)])
        self.interference = received_powers(span.h, total) - self.signals
        self.penalty = affine(0.0)
        if span.limit is not None and not span.isotropic:
            program.nonnegative(1 - self._inverse_trace(program, total, span.limit) / span.limit)
        elif span.rho:
            most = max((float(np.log1p(span.gains).sum()) - known) / span.rho, span.tx**2) * 1.01
            self.penalty = span.rho * self._inverse_trace(program, total, most)

    def _inverse_trace(self, program: Program, total: Affine, most: float) -> Affine:
        """An expression that is held above `tr(R^-1)`, by a Schur complement whose blocks are of order one."""
        tx, spare = self.span.tx, self.span.spare
        unit = min(most / tx, sqrt(most))
        trace = program.inverse_trace(total * unit, magnitude=most / unit)
        if spare:
            each = program.variable(magnitude=most / unit)
            program.squares_at_most(affine([1.0]), self.outside * (unit / spare), each)
            trace = trace + spare * each
        return trace * unit

    def design(self, result: Result) -> Design:
        """The feasible rank-one design that a relaxed point gives."""
        covariances = np.zeros((self.span.users + 1, self.span.rank, self.span.rank), dtype=complex)
        covariances[: len(self.streams)] = [result[stream] for stream in self.streams]
        return self.span.recover(covariances, float(result[self.outside]))


def easy_bound(span: Span) -> float:
    """Every user alone at full power, and isotropic sensing at full power too."""
    return float(np.log1p(span.gains).sum() - span.rho * span.tx**2)
