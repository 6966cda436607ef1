"""The ISAC problem at unit power and unit noise, in the span of the channels.

Users see nothing outside the span, and `tr(R^-1)` is least when the covariance there is a multiple of the identity
with no cross terms. So a design is a factor X [rank, users + rank], whose columns are the users' beams and then the
sensing layers, and the total power `outside` that the other `spare` dimensions share:
`tr(R^-1) = tr((X X^H)^-1) + spare^2 / outside`.
"""

from typing import NamedTuple

import numpy as np
from scipy.optimize import brentq

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import square_root
from precoders.isac.problem import Isac
from precoders.lifting import beam_towards
from precoders.plan import Plan
from precoders.solution import Solution, Status
from precoders.stopping import Deadline
from precoders.units import Units

_MOST_CRB = 1e9
"""Beyond this `tr(R^-1)`, at unit power, the smallest eigenvalue has too few digits to check a limit."""


class Design(NamedTuple):
    factor: ComplexArray
    outside: float


def settled(problem: Isac) -> Solution | None:
    """The answer when the limit on `tr(R^-1)` is below its least possible value."""
    least = problem.antennas**2 / problem.power
    if problem.crb_limit is not None and problem.crb_limit < least * (1 - 1e-12):
        message = f"crb_limit is {problem.crb_limit:.7g}, but tr(R^-1) is at least tx^2 / power = {least:.7g}"
        return Solution(None, Status.INFEASIBLE, message=message)
    return None


class Span:
    """h [users, rank], rho and limit are the problem's in these units. Without `project` all dimensions are kept.

    deadline: when all work on it is to stop.
    """

    def __init__(self, problem: Isac, deadline: Deadline | None = None, *, project: bool = True) -> None:
        self.deadline = deadline or Deadline()
        self.problem, (self.users, self.tx) = problem, problem.h.shape
        self.units = Units.spanning(problem.power, problem.h, project=project)
        self.h = self.units.channel(problem.h, problem.noise)
        self.rank = self.h.shape[1]
        self.spare = self.tx - self.rank
        self.gains = (np.abs(self.h) ** 2).sum(axis=1)
        self.limit = None if problem.crb_limit is None else max(problem.crb_limit * problem.power, self.tx**2)
        self.rho = problem.rho / problem.power if self.limit is None else 0.0
        self.isotropic = self.limit is not None and self.limit <= self.tx**2 * (1 + 1e-12)
        self.senses = self.limit is not None or self.rho > 0

    def received(self, factor: ComplexArray) -> tuple[FloatArray, FloatArray]:
        """Each user's signal power, and its interference plus noise."""
        powers = np.abs(self.h @ factor) ** 2
        signal = powers.diagonal().copy()
        np.fill_diagonal(powers, 0.0)
        return signal, 1 + powers.sum(axis=1)

    def spectrum(self, design: Design) -> FloatArray:
        """[tx]: the eigenvalues of the transmit covariance."""
        inside = np.linalg.svd(design.factor, compute_uv=False) ** 2
        return np.concatenate([inside, np.full(self.spare, design.outside / max(self.spare, 1))])

    def penalty(self, design: Design) -> float:
        return float(self.rho * (1 / np.maximum(self.spectrum(design), 1e-150)).sum()) if self.rho else 0.0

    def value(self, design: Design) -> float:
        signal, interference = self.received(design.factor)
        return float(np.log1p(signal / interference).sum()) - self.penalty(design)

    def blended(self, design: Design, share: float) -> Design:
        """The design with a share of its power replaced by isotropic sensing."""
        beams, sensing = np.hsplit(design.factor * np.sqrt(1 - share), [self.users])
        sensing = square_root(sensing @ sensing.conj().T + share / self.tx * np.eye(self.rank))
        return Design(np.hstack([beams, sensing]), (1 - share) * design.outside + share * self.spare / self.tx)

    def feasible(self, design: Design) -> Design:
        """The design at full power, with the covariance's eigenvalues evened out just enough to meet the limit.

        Evening out bends the beams a little. That leaks far less than adding isotropic sensing would.
        """
        power = np.vdot(design.factor, design.factor).real + design.outside
        if not power > 0:
            return self.blended(design, 1.0)
        design = Design(design.factor / np.sqrt(power), design.outside / power)
        if not self.senses:
            return design
        spectrum, limit = self.spectrum(design), min(self.limit or np.inf, _MOST_CRB)

        def evened(share: float) -> FloatArray:
            return np.maximum((1 - share) * spectrum + share / self.tx, 1e-150)

        def room(share: float) -> float:
            return float(limit / (1 / evened(share)).sum() - 1)

        if room(0.0) >= 0 and not self.isotropic:
            return design
        eigenvalues = evened(1.0 if self.isotropic else brentq(room, 0.0, 1.0, xtol=1e-30, rtol=1e-12, disp=False))
        left, _, right = np.linalg.svd(design.factor, full_matrices=False)
        return Design(left * np.sqrt(eigenvalues[: self.rank]) @ right, float(eigenvalues[self.rank :].sum()))

    def recover(self, covariances: ComplexArray, outside: float) -> Design:
        """Theorem 1: rank-one beams from [users + 1, rank, rank]; what is left over joins the sensing covariance."""
        beams = np.array([beam_towards(*pair) for pair in zip(covariances[:-1], self.h, strict=True)]).T
        sensing = square_root(covariances.sum(axis=0) - beams @ beams.conj().T)
        return self.feasible(Design(np.hstack([beams, sensing]), max(outside, 0.0) if self.spare else 0.0))

    def plan(self, design: Design) -> Plan:
        return self.problem.plan(np.hstack([self.units.precoders(design.factor), self.units.outside(design.outside)]).T)

    def design(self, plan: Plan) -> Design:
        """A plan of the problem, brought into the span."""
        columns = np.hstack([stream.precoder for stream in plan.streams])
        inside = self.units.beams(columns)
        outside = np.linalg.norm(columns - self.units.precoders(inside)) ** 2 / self.problem.power if self.spare else 0
        beams, sensing = np.hsplit(inside, [self.users])
        factor = np.hstack([beams, square_root(sensing @ sensing.conj().T)])
        return self.feasible(Design(factor, float(outside)))
