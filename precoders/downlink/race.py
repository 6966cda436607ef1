"""Many starts climb together, round by round. The stragglers drop out as the multipliers settle."""

from dataclasses import dataclass, field
from typing import NamedTuple, Self

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort
from precoders.downlink.climbing import EXACT, HARDNESS, MISSED, MOST_STIFFNESS, RESIDUAL, SMOOTH, STEPS, advance
from precoders.downlink.landscape import IntArray
from precoders.downlink.model import Model
from precoders.stopping import Deadline

HEATS = ((3e-4, 40, 8, 0.08), (3e-5, 60, 4, 0.02), (5e-6, 100, 2, 4e-3), (1e-6, 200, 2, 1e-3))
"""Each heat's tolerance and steps, how many runners go on, and how far behind the leader they may be."""
_ROUNDS = 24
_FIRST_STIFFNESS = 25.0
"""Much less merges neighbouring optima of a least rate into one, and much more makes the first heat crawl."""
_FEASIBLE = 1e-8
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
        chains = np.array(np.broadcast_to(chains, (len(points), *chains.shape[-2:])), order="C")
        figures = np.zeros((len(points), 6))
        figures[:, HARDNESS], figures[:, RESIDUAL] = _FIRST_STIFFNESS, np.inf
        return cls(np.array(points, order="C"), chains, model.multipliers(chains), figures)

    def take(self, chosen: list[int] | IntArray) -> "Runners":
        """A copy of some."""
        return Runners(*(array[chosen] for array in self))  # type: ignore[arg-type]

    def __add__(self, other: "Runners") -> "Runners":  # type: ignore[override]
        return Runners(*map(np.concatenate, zip(self, other, strict=True)))  # type: ignore[arg-type]

    @property
    def feasible(self) -> bool:
        """Of the first."""
        return bool(self.figures[0, MISSED] <= _FEASIBLE and self.figures[0, EXACT] > -np.inf)

    def best(self) -> "Runners":
        exact, missed = self.figures[:, EXACT], self.figures[:, MISSED]
        return self.take(
            [int(np.lexsort((-exact, np.where(exact > -np.inf, np.maximum(missed, _FEASIBLE), np.inf)))[0])]
        )


@dataclass
class Race:
    """tol: the relative accuracy of the objective at which the last runner stops. max_steps: of each round."""

    model: Model
    tol: float
    max_steps: int
    deadline: Deadline
    steps: int = field(default=0, init=False)
    converged: bool = field(default=True, init=False)

    def measured(self, runners: Runners) -> Runners:
        """The runners, with their exact figures and with V scaled to the precoders."""
        advance(self.model.landscape, *runners, 1.0, Effort(0.0, 0, 0), True)
        return runners

    def round(self, runners: Runners, index: int, tol: float, steps: int) -> None:
        """One round of all runners, in slices, between which the deadline is heeded."""
        model, width = self.model, width_of(index)
        shares = model.shares(runners.points)
        shares[:] = np.sqrt(np.abs(shares) ** 2 / (np.abs(shares) ** 2).sum(axis=1, keepdims=True) + width**2)
        if model.elements:  # The length of an element's variables has no effect, so it drifts.
            surface = runners.points[:, -2 * model.elements :]
            surface /= np.tile(np.hypot(*np.split(np.abs(surface), 2, axis=1)), 2)
        affordable = max(int(_SLICE / _work(model)), 30)
        steps = min(steps, self.max_steps, affordable)
        effort = Effort(float(tol), steps, 8 if index < 2 else 24)
        together = max(affordable // steps, 1)
        for first in range(0, len(runners.points), together):
            part = Runners(*(array[first : first + together] for array in runners))  # type: ignore[arg-type]
            advance(
                model.landscape, *part, width, effort._replace(steps=0) if self.deadline.reached() else effort, True
            )
        self.steps += int(runners.figures[:, STEPS].sum())

    def heats(self, runners: Runners, first: int = 0, last: int = len(HEATS)) -> tuple[Runners, Runners]:
        """The leaders after some heats, best first, and the best design that was met on the way."""
        best = None
        for index in range(first, last):
            tol, steps, places, lag = HEATS[index]
            self.round(runners, index, max(tol, self.tol / 100), steps)
            best = runners.best() if best is None else max(best, runners.best(), key=rank)
            runners = runners.take(_leaders(runners.figures[:, SMOOTH], places, lag, tol))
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
    exact, missed = runners.figures[0, EXACT : MISSED + 1].tolist()
    return (0.0 if missed <= _FEASIBLE else -missed, exact) if exact > -np.inf else (-np.inf, -np.inf)


def _work(model: Model) -> float:
    """About the multiplications of one step."""
    subbands, columns, size = model.shape
    rows = model.landscape.links.direct.shape[1]
    return 1e3 + subbands * (rows * (columns * size + 50 + size * model.elements) + columns * size * (2 * size + 30))


def _leaders(heights: FloatArray, places: int, lag: float, tie: float) -> list[int]:
    """The best runners, best first. Of those that tie, which have mostly met at one optimum, only one."""
    first, *others = np.argsort(-heights, kind="stable").tolist()
    leaders = [first]
    for index in others:
        if len(leaders) < places and heights[first] - lag <= heights[index] < heights[leaders[-1]] - tie:
            leaders.append(index)
    return leaders
