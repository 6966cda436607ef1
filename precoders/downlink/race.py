"""Many starts climb together, round by round. The stragglers drop out as the multipliers settle."""

from dataclasses import dataclass, field
from math import inf
from typing import NamedTuple, Self

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort
from precoders.downlink.climbing import EXACT, HARDNESS, MISSED, MOST_STIFFNESS, RESIDUAL, SMOOTH, STEPS, advance
from precoders.downlink.landscape import SUM, IntArray
from precoders.downlink.model import Model
from precoders.stopping import Deadline

HEATS = ((3e-4, 40, 8, 0.08), (3e-5, 60, 4, 0.02), (5e-6, 100, 2, 4e-3), (1e-6, 200, 2, 1e-3))
"""Each heat's tolerance and steps, how many runners go on, and how far behind the leader they may be."""
_ROUNDS = 24
_STIFF, _SOFT = 25.0, 12.0
"""The first stiffness. Much less merges neighbouring optima of a least rate, and more makes the first heat crawl."""
_HORIZON = 250.0
"""A runner gives up if it needs this many steps at its pace to catch up. A faint stream is slow to begin growing."""
_SAME = 2e-3
"""Runners whose heights are this close count as on one summit."""
_FEASIBLE = 1e-8
UNRECORDED = np.empty((0, 0, 0, 0))
"""In place of the earnings that `advance` could record."""
_SLICE = 3e7
"""Multiplications between two looks at the clock."""


class Runners(NamedTuple):
    """Points [runners, size] with their chains, multipliers and figures, as `climbing.advance` takes them."""

    points: ComplexArray
    chains: IntArray
    multipliers: FloatArray
    figures: FloatArray

    @classmethod
    def at(cls, model: Model, points: ComplexArray, chains: IntArray) -> Self:
        """Fresh runners. chains: [users, depth], or that for each."""
        multipliers = model.multipliers(chains.reshape(-1, *chains.shape[-2:]))
        copies = len(points) // len(multipliers)
        figures = np.zeros((len(points), 6))
        figures[:, HARDNESS], figures[:, RESIDUAL] = _first_stiffness(model), np.inf
        chains = chains.reshape(-1, *chains.shape[-2:]).repeat(copies, axis=0)
        return cls(np.array(points, order="C"), chains, multipliers.repeat(copies, axis=0), figures)

    def take(self, chosen: list[int] | IntArray) -> "Runners":
        """A copy of some."""
        points, chains, multipliers, figures = self
        at = np.asarray(chosen, np.intp)
        return Runners(points.take(at, 0), chains.take(at, 0), multipliers.take(at, 0), figures.take(at, 0))

    def __add__(self, other: "Runners") -> "Runners":  # type: ignore[override]
        return Runners(*map(np.concatenate, zip(self, other, strict=True)))  # type: ignore[arg-type]

    @property
    def feasible(self) -> bool:
        """Of the first."""
        return bool(self.figures[0, MISSED] <= _FEASIBLE and self.figures[0, EXACT] > -np.inf)

    def best(self) -> "Runners":
        ranks = [_rank(*each) for each in self.figures[:, EXACT : MISSED + 1].tolist()]
        return self.take([ranks.index(max(ranks))])


@dataclass
class Race:
    """tol: the relative accuracy of the objective at which the last runner stops. max_steps: of each round."""

    model: Model
    tol: float
    max_steps: int
    deadline: Deadline
    steps: int = field(default=0, init=False)
    converged: bool = field(default=True, init=False)

    def measured(self, runners: Runners, earnings: FloatArray = UNRECORDED) -> Runners:
        """The runners, with their exact figures and with V scaled to the precoders. earnings: as for `advance`."""
        advance(self.model.landscape, *runners, earnings, 1.0, Effort(0.0, 0, 0), True)
        return runners

    def round(
        self, runners: Runners, index: int, tol: float, steps: int, rival: float | None = None, quorum: int = 0
    ) -> int:
        """One round of the runners in order, in slices, between which the deadline is heeded. Returns how many ran.

        rival: a height to beat. With it, a runner gives up when it gains too slowly to catch up with the highest.
        quorum: the others do not run once this many have reached the same highest summit.
        """
        affordable = max(int(_SLICE / _work(self.model)), 30)
        steps, heights = min(steps, self.max_steps, affordable), runners.figures[:, SMOOTH]
        highest, horizon = (-inf, inf) if rival is None else (rival, _HORIZON)
        done, missing = 0, quorum or len(heights)
        while done < len(heights) and missing > 0:
            first, done = done, min(done + min(missing, max(affordable // steps, 1)), len(heights))
            part = runners if done - first == len(heights) else [array[first:done] for array in runners]
            allowed = 0 if self.deadline.reached() else steps
            effort = Effort(float(tol), allowed, 8 if index < 2 else 24, 2, False, inf, highest, horizon)
            advance(self.model.landscape, *part, UNRECORDED, width_of(index), effort, True)
            reached = heights[:done].tolist()
            highest = max(highest, *reached)
            missing = quorum - sum(each > highest - _SAME for each in reached) if quorum else missing
        self.steps += int(sum(runners.figures[:done, STEPS].tolist()))
        return done

    def heats(
        self, runners: Runners, first: int = 0, last: int = len(HEATS), rival: float = -inf, quorum: int = 0
    ) -> tuple[Runners, Runners]:
        """The leaders after some heats, best first, and the best design that was met on the way.

        rival: as for `round`. quorum: the same, for the first of the heats.
        """
        best = None
        for index in range(first, last):
            tol, steps, places, lag = HEATS[index]
            ran = self.round(runners, index, max(tol, self.tol / 100), steps, rival, quorum * (index == first))
            best = runners.best() if best is None else max(best, runners.best(), key=rank)
            runners = runners.take(_leaders(runners.figures[:ran, SMOOTH], places, lag, tol))
        assert best is not None
        return runners, best

    def finish(self, runners: Runners, first: int = len(HEATS)) -> Runners:
        """The best design of the leader's further rounds."""
        runner = best = runners.take([0])
        for index in range(first, _ROUNDS):
            runner, before = runner.take([0]), runner.figures[0, EXACT]
            self.round(runner, index, self.tol / 100, self.max_steps)
            best = max(best, runner, key=rank)
            smooth, exact = runner.figures[0, : EXACT + 1]
            self.converged = runner.feasible and max(abs(smooth - exact), abs(exact - before)) < self.tol
            if not runner.feasible:
                runner = runner.take([0])
                runner.figures[0, HARDNESS] = min(3 * runner.figures[0, HARDNESS], MOST_STIFFNESS)
            hopeless = index > 12 and runner.figures[0, MISSED] > 1e-3
            if self.converged or hopeless or not smooth > -np.inf or self.deadline.reached():
                break
        return best if runner.feasible or not self.model.saves_power else max(best, self._louder(runner), key=rank)

    def _louder(self, runner: Runners) -> Runners:
        """The best of the runner at several higher powers, which may close a last small shortfall."""
        trials, rises = runner.take([0] * 12), np.geomspace(1e-5, 1, 12)
        slack = self.model.slack(trials.points)
        slack[:] = np.arccosh(np.maximum(np.cosh(slack.real) / (1 + rises[:, None]), 1))
        return self.measured(trials).best()

    def run(self, runners: Runners, first: int = 0) -> Runners:
        """The best design of a whole race."""
        leaders, best = self.heats(runners, first)
        return max(self.finish(leaders), best, key=rank)


def width_of(index: int) -> float:
    """The rounding-off in a round."""
    return max(0.1 * 0.3**index, 1e-6)


def rank(runners: Runners) -> tuple[float, float]:
    """A key that sorts by the first runner, from worst to best: by its shortfall, then by its value."""
    return _rank(*runners.figures[0, EXACT : MISSED + 1].tolist())


def _rank(exact: float, missed: float) -> tuple[float, float]:
    return (0.0 if missed <= _FEASIBLE else -missed, exact) if exact > -np.inf else (-np.inf, -np.inf)


def _first_stiffness(model: Model) -> float:
    """Stiff where the minima or the constraints decide between the optima."""
    goal, problem = model.landscape.goal, model.problem
    constrained = problem.multicasts or problem.access == "noma" or problem.senses or goal.floors.any()
    return _SOFT if goal.objective == SUM and not constrained else _STIFF


def _work(model: Model) -> float:
    """About the multiplications of one step."""
    subbands, columns, size = model.shape
    rows = model.landscape.links.direct.shape[1]
    return 1e3 + subbands * (rows * (columns * size + 50 + size * model.elements) + columns * size * (2 * size + 30))


def _leaders(heights: FloatArray, places: int, lag: float, tie: float) -> list[int]:
    """The best runners, best first. Of those that tie, which have mostly met at one optimum, only one."""
    first, *others = np.argsort(-heights, kind="stable").tolist()
    leaders, listed = [first], heights.tolist()
    for index in others:
        if len(leaders) < places and listed[first] - lag <= listed[index] < listed[leaders[-1]] - tie:
            leaders.append(index)
    return leaders
