"""The race between starts: all climb a heavily smoothed merit, and the leaders go on as the smoothing shrinks.

It runs for many members at once, but nothing that one member does depends on another.
"""

from collections.abc import Sequence
from dataclasses import dataclass, fields, replace
from math import inf, log, sqrt
from typing import Self

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.miso import ascent
from precoders.miso.ascent import Runs, Stage
from precoders.miso.figures import BoolArray, IntArray, Members
from precoders.stopping import Deadline
from precoders.subsets import leading

STAGES = ((5e-2, 5, 5e-2), (5e-3, 2, 5e-3), (3e-4, 1, 0.0), (2e-5, 1, 0.0), (1e-6, 1, 0.0))
"""(smoothing, how many starts go on afterwards, how far behind the leader's merit they may be)"""
STAGE_TOL = 2e-4
"""A stage ends when the merit gains less than this times its smoothing."""
FINE = 5e-3
"""A coarser smoothing moves the floors so far that distinct local optima merge."""
WORK = 6_000_000
"""The deadline is polled after about this many terms of `samples * users * streams * antennas` a step."""
HEAT = 1_000_000
"""The same terms for one start in the first stage of a plain sum rate, which only has to rank the starts."""


@dataclass(frozen=True)
class Designs:
    """One point of `Runs` per member, with its exact figures. The shortfall is zero where the floors count as met."""

    rows: ComplexArray
    amplitudes: FloatArray
    orders: IntArray
    value: FloatArray
    shortfall: FloatArray
    converged: BoolArray

    @property
    def feasible(self) -> BoolArray:
        return self.shortfall == 0

    def beats(self, other: Self, margin: float = 0.0) -> BoolArray:
        """[member]: nearer to the floors, or else higher in value by that part."""
        higher = (self.shortfall == other.shortfall) & (self.value > other.value * (1 + margin))
        return higher | (self.shortfall < other.shortfall * (1 - margin))

    def unless(self, taken: BoolArray, other: Self) -> Self:
        """With the other design for the members marked in `taken`."""
        if taken.all() or not taken.any():
            return other if taken[0] else self
        merged = [getattr(self, field.name).copy() for field in fields(self)]
        for values, field in zip(merged, fields(self), strict=True):
            values[taken] = getattr(other, field.name)[taken]
        return type(self)(*merged)

    def runs(self) -> Runs:
        return Runs.of(self.rows[:, None], self.amplitudes[:, None], self.orders[:, None])


@dataclass
class Race:
    """Climbs for the members under one access scheme.

    rate_scales: [member], the size of a typical rate in nats. Smoothing widths are relative to it.
    iterations: [member], which every climb adds to.
    """

    members: Members
    noma: bool
    rate_scales: FloatArray
    iterations: IntArray
    tol: float
    max_iterations: int
    accelerate: bool
    deadline: Deadline

    def __post_init__(self) -> None:
        members = self.members
        self.smooth = not (self.noma or members.max_min or members.cap < inf or members.floors.any())
        self.slack = members.slack.min(axis=1, where=members.floors > 0, initial=inf) * (log(2) / 2)
        self.everyone = np.arange(len(members.h))

    def run(
        self, runs: Runs, live: BoolArray, stages: Sequence[tuple[float, int, float]], late: int = 0
    ) -> list[Designs]:
        """The best design so far after each stage. live: [member, start], the runs that take part.

        late: so many of the last starts join only once the smoothing is fine, which keeps their optima apart.
        """
        waiting = live & (np.arange(live.shape[1]) >= live.shape[1] - late)
        live = live & ~waiting
        if self.smooth and runs.orders.shape[2] == self.members.h.shape[1] and len(stages) > 3:
            stages = [*stages[:2], stages[-1]]  # Without a minimum to soften, the stages only tighten the tolerance.
        found: list[Designs] = []
        for smoothing, places, lag in stages:
            if smoothing <= FINE:
                live, waiting = live | waiting, np.zeros_like(live)
            converged = self.climb(runs, live, smoothing)
            leaders = leading(np.where(live, runs.merit, -inf), places, lag, 3 * STAGE_TOL * smoothing)
            leaders[:, 0] = np.where(leaders[:, 0] < 0, live.argmax(axis=1), leaders[:, 0])
            exact = self._exactly_best(runs, live)
            best = self.designs(runs, exact, converged[self.everyone, leaders[:, 0]])
            if found:
                best = replace(best.unless(found[-1].beats(best), found[-1]), converged=best.converged)
            found.append(best)
            going = np.zeros_like(live)
            going[self.everyone[:, None], np.where(leaders < 0, leaders[:, :1], leaders)] = True
            if places > 1:  # Smoothing flatters a stream with several decoders, so the truly best goes on too.
                going[self.everyone, exact] |= best.feasible
            live = live & going
            if self.members.power_cost:
                # On the way to the floors the unused power can die out, and from zero it could never grow again.
                runs.amplitudes[..., -1] = np.maximum(np.abs(runs.amplitudes[..., -1]), sqrt(smoothing))
        return found

    def _exactly_best(self, runs: Runs, live: BoolArray) -> IntArray:
        scores = np.where(runs.shortfall <= self.slack[:, None], runs.value, -runs.shortfall)
        return np.where(live, scores, -inf).argmax(axis=1)

    def designs(self, runs: Runs, starts: IntArray, converged: BoolArray) -> Designs:
        """One start [member] of each member."""
        at = self.everyone, starts
        shortfall = np.where(runs.shortfall[at] <= self.slack, 0.0, runs.shortfall[at])
        return Designs(runs.rows[at], runs.amplitudes[at], runs.orders[at], runs.value[at], shortfall, converged)

    def measured(self, runs: Runs, live: BoolArray, converged: BoolArray) -> Designs:
        """Runs of one start per member, as they are. live: [member], those to measure."""
        self._climb(runs, np.argwhere(live[:, None]), Stage(1.0, 1.0, 0, 0))
        return self.designs(runs, np.zeros_like(self.everyone), converged)

    def climb(self, runs: Runs, live: BoolArray, smoothing: float) -> BoolArray:
        """One stage for the live runs. Returns [member, start]: whether each converged.

        A large problem climbs in legs of a fixed number of steps, so that a deadline changes nothing until it is due.
        """
        cost = self.members.errors.size * runs.orders.shape[2]
        leg, group = max(WORK // cost, min(8 * WORK // cost, 12), 3), max(WORK // (30 * (cost + 200)), 1)
        opening = smoothing == STAGES[0][0]
        plain = ascent.PLAIN_STEPS * (opening and not (self.members.max_min or self.members.floors.any()))
        left = self.max_iterations
        if opening and self.accelerate and len(self.members.errors) == 1:
            left = min(left, max(HEAT // cost, 4) if self.smooth else leg)
        pending, converged = np.argwhere(live), np.ones(live.shape, bool)
        while len(pending) and left:
            steps = min(leg, left)
            plain = min(plain, steps) if self.accelerate else steps
            stage = Stage(smoothing, max(self.tol, STAGE_TOL * smoothing), plain, steps - plain)
            for first in range(0, len(pending), group):
                late = self.deadline.reached()  # Without steps a start is only measured.
                self._climb(
                    runs, pending[first : first + group], stage._replace(plain_steps=0, steps=0) if late else stage
                )
            taken = runs.steps[pending[:, 0], pending[:, 1]]
            np.add.at(self.iterations, pending[:, 0], taken)
            pending, left, plain = pending[taken == steps], left - steps, 0
        converged[pending[:, 0], pending[:, 1]] = False
        return converged

    def _climb(self, runs: Runs, chosen: IntArray, stage: Stage) -> None:
        ascent.climb(self.members, self.noma, self.rate_scales, runs, np.ascontiguousarray(chosen), stage)
