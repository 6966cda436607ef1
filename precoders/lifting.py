"""Certified optima by branching on interference.

Lift each beamformer to a covariance `W >= 0`. With unit noise a rate is `ln T - ln I`, where the total power `T` and
the interference plus noise `I` are linear in the covariances. A variable `y` stands for each `ln I`. On an interval
`l <= I <= u` it is held above the secant of the logarithm, which gives a convex program whose error falls with the
square of `ln(u / l)`. A box is one such interval for each `I`.

    lifting = Lifting()
    covariance = lifting.program.covariance(size, magnitude=1)      # and any other convex constraint
    rate = lifting.rates(signal, interference, peak)                # once for each receiver
    search.run([lifting.root()], lambda box: lifting.explore(search, box, objective, propose), bound=easy_bound)

Three things keep the tree small. Under successive cancellation one step's `I` is the next step's `T`, and both use the
same `y`, so its error cancels in their sum. Tangents of the concave envelope of `ln(1 + S / I)` deny a rate to a stream
without power. And the multipliers show which parts of an interval cannot beat the incumbent; those are cut out.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property
from math import inf, log, log1p

import numpy as np

from precoders.affine import Affine, Operand, affine, concatenate
from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import square_root
from precoders.conic import Program, Result, Verdict
from precoders.search import Box, Explored, Search, apart

_GRID = np.linspace(0, 1, 65)[:, None]
TANGENTS = np.array([0.0, 0.25, 0.5, 0.75])
"""Where the envelope's tangents touch, as parts of an interval's logarithmic width."""
_PAULI = np.array([[[1, 0], [0, 1]], [[1, 0], [0, -1]], [[0, 1], [1, 0]], [[0, 1j], [-1j, 0]]])
_NARROWEST = 1e-5
_IDLE_WEIGHT = 0.2
"""How much an overstated rate counts when no multiplier prices it."""
_SETTINGS = {"tol_feas": 1e-7, "tol_gap_abs": 1e-6, "tol_gap_rel": 1e-7, "static_regularization_constant": 1e-7}
"""The bound is safe at any accuracy. With less regularisation Clarabel stalls on Hermitian cones beside logarithms."""


@dataclass(frozen=True)
class Ratio:
    """An objective `benefit / cost`, where the cost is never below `least_cost > 0`."""

    benefit: Affine
    cost: Affine
    least_cost: float


class Lifting:
    """A convex program in covariances, plus the rates that only branching can pin down."""

    def __init__(self) -> None:
        self.program = Program(**_SETTINGS)
        self._steps: list[Affine] = []
        self._peaks: list[float] = []
        self._handle: int | None = None
        self._attained = -inf

    def rates(self, signals: Affine, interference: Operand, peak: float, snr_gap: float = 1.0) -> Affine:
        """[steps]: the relaxed rates, in nats, of the streams that one receiver decodes and cancels in turn.

        signals: [steps] or a scalar, their received powers over the noise. interference: that of all other streams.
        peak: a limit on the sum of both. Call this for every receiver before the search starts.
        """
        signals, level = signals.reshape(-1), affine(interference) + 1.0
        top = 1 + max(peak, _NARROWEST)
        rates: list[Affine] = []
        log_total = log_level = affine(0.0)
        # With a gap, a stream raises the level by a concave function of its rate, so by no less than that chord.
        chord = log(top) / log1p((top - 1) / snr_gap)
        for step in reversed(range(signals.shape[0])):
            signal = signals[step] / snr_gap
            if not level.terms[1:].any():
                log_level = affine(log(level.terms[0]))
            elif rates and snr_gap == 1:
                log_level = log_total
            else:
                below, log_level = log_level, self.program.variable(magnitude=log(top))
                if rates:
                    self.program.nonnegative(log_level - below - chord * rates[0])
            log_total = self.program.variable(magnitude=log(top))
            self.program.log_at_least((level + signal) / top**0.5, log_total - log(top) / 2)
            rates.insert(0, log_total - log_level)
            if level.terms[1:].any():
                self._steps.append(concatenate([level, log_level, signal, rates[0]]))
                self._peaks.append(top)
            level = level + signals[step]
        return concatenate(rates)

    def root(self) -> Box:
        """The box that holds every design."""
        return np.array([np.ones(len(self._peaks)), self._peaks])

    def explore(
        self, search: Search, box: Box, objective: Affine | Ratio, propose: Callable[[Result], float | None]
    ) -> Explored[Box]:
        """Bound one box and split it. The objective is in the problem's own unit.

        propose: turns a relaxed point into plans and offers them to the search. If the lift may be inexact it returns
            the objective that the covariances themselves attain, since no branching gets the bound below that.
        """
        self.program.deadline = search.deadline
        self._restrict(box)
        if isinstance(objective, Ratio):
            level = max(search.threshold, 0.0)
            goal, unit = objective.benefit - level * objective.cost, _unit(objective.benefit)
            worth = unit / objective.least_cost
        else:
            level, goal, unit = 0.0, objective, _unit(objective)
            worth = unit
        result = self.program.maximise(goal / unit)
        if result.verdict is Verdict.INFEASIBLE:
            return Explored(-inf)
        bound = None if result.bound is None else level + worth * result.bound
        if bound is not None and isinstance(objective, Ratio):
            bound = max(bound, level)
        if result.point is not None and (not search.deadline.cut_short if bound is None else bound > search.threshold):
            attained = propose(result)
            if result.solved and attained is not None:
                self._attained = max(self._attained, attained)
        if bound is None:
            return Explored(None, _halves(box, np.log(box[1] / box[0])))
        target = max(search.threshold, self._attained + search.tol / 4)
        if bound <= target or self._handle is None:
            return Explored(bound)
        search.discard(target)
        prices = result.duals[self._handle].reshape(-1, box.shape[1])
        children = split(box, prices, result[Affine(self._terms)], (bound - target) / worth)
        return Explored(target) if children is None else Explored(bound, children)

    @cached_property
    def _terms(self) -> FloatArray:
        """[4, levels, 1 + variables]: each step's level, the level's logarithm, its signal and its rate."""
        return concatenate([step[:, None] for step in self._steps], axis=1).terms

    def _restrict(self, box: Box) -> None:
        """Put in the rows that depend on the box: lower ends, upper ends, secants, envelope tangents."""
        if not self._steps:
            return
        level, log_level, signal, rate = self._terms
        lower, upper = box[:, :, None]
        one = np.eye(1, level.shape[1])
        width = np.log(upper / lower)
        position = (level - lower * one) / (upper - lower)
        # `ln(1 + S / I) - S / knee` is convex in I, so it lies below the chord between its maxima over S at both ends.
        depth = TANGENTS[:, None, None] * width
        knee = lower * np.exp(depth)
        tangents = signal / knee + (one - position) * (depth + np.expm1(-depth)) - rate
        rows = [position, one - position, log_level - np.log(lower) * one - width * position, *tangents]
        self._handle = self.program.nonnegative(Affine(np.array(rows)), replace=self._handle)


def split(box: Box, prices: FloatArray, point: FloatArray, room: float) -> list[Box] | None:
    """Cut out what falls `room` short of the bound (None if all does), and split the level that errs most.

    prices: [rows, levels], the multipliers of the box's rows. point: [4, levels], laid out as `Lifting._terms`.
    """
    width = np.log(box[1] / box[0])
    # A true design leaves slack in the first three rows, and each unit of slack costs its price. This loss is
    # concave in the level, so all that lies between two hopeless grid points is hopeless too.
    position = np.expm1(_GRID * width) / np.expm1(width)
    loss = prices[0] * position + prices[1] * (1 - position) + prices[2] * width * (_GRID - position)
    hopeless = (loss > room) & (width > _NARROWEST)
    if hopeless.all(axis=0).any():
        return None
    first, last = hopeless.argmax(axis=0), len(_GRID) - 1 - hopeless[::-1].argmax(axis=0)
    hole = box[0] * np.exp(_GRID[[first, last], 0] * width)
    reduced = np.where(hopeless[[0, -1]], hole[::-1], box)

    level, log_level, signal, rate = point
    level = np.clip(level, *box)
    secant_error = np.log(level) - log_level
    rate_error = rate - np.log1p(np.maximum(signal, 0) / level)
    scores = prices[2] * secant_error + (prices[3:].sum(axis=0) + _IDLE_WEIGHT) * np.maximum(rate_error, 0)
    scores += 1e-9 * width
    edge = int(np.argmax(scores))
    if hopeless[:, edge].any() and not hopeless[[0, -1], edge].any():
        return apart(reduced, edge, *hole[:, edge])
    return _halves(reduced, scores)


def _unit(objective: Affine) -> float:
    return float(np.abs(objective.terms[1:]).max(initial=0.0)) or 1.0


def _halves(box: Box, scores: FloatArray) -> list[Box]:
    """Split at the geometric mean of the best-scored level that is not yet as narrow as the solver can resolve."""
    wide = box[1] > box[0] * (1 + _NARROWEST)
    if not wide.any():
        return []
    edge = int(np.argmax(np.where(wide, scores, -inf)))
    middle = np.sqrt(box[:, edge].prod())
    return apart(box, edge, middle, middle)


def beam_towards(covariance: ComplexArray, row: ComplexArray) -> ComplexArray:
    """[n]: the beam that gives the receiver `row` [n] the covariance's full signal, and nobody more than it did."""
    root = square_root(covariance)
    heard = row @ root
    return root @ heard.conj() / (np.linalg.norm(heard) or 1.0)


def beam_for_all(covariance: ComplexArray, rows: ComplexArray) -> ComplexArray:
    """[n]: a beam of no more power that gives each receiver of rows [receivers, n] what the covariance gave it.

    That is exact for up to three receivers; for more it is a guess that serves the three weakest. Two columns `F` at a
    time are merged: `F (1 + D) F^H` has four real unknowns in `D`, so some direction keeps three received powers.
    """
    root = square_root(covariance)
    rows = rows[np.argsort(np.linalg.norm(rows @ root, axis=1))[:3]]
    beam = root[:, 0]
    for column in root.T[1:]:
        pair = np.stack([beam, column], axis=1)
        heard = rows @ pair
        heard /= np.linalg.norm(heard, axis=1, keepdims=True) + np.finfo(float).tiny
        direction = np.linalg.svd(np.einsum("ki,pij,kj->kp", heard, _PAULI, heard.conj()).real)[2][-1]
        step = np.tensordot(direction, _PAULI, axes=1)
        # Go the way that saves power. If neither does, go the way that ends sooner, which keeps more digits.
        extra_power = np.vdot(pair, pair @ step).real
        if (extra_power if abs(extra_power) > 1e-9 * np.vdot(pair, pair).real else direction[0]) > 0:
            step = -step
        (least, most), vectors = np.linalg.eigh(step)
        beam = pair @ vectors[:, 1] * np.sqrt(1 - most / least)
    return beam
