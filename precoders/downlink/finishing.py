"""From the best point to a design that a link and a real surface can use."""

from dataclasses import replace
from math import log

import numpy as np

from precoders.arguments import ComplexArray
from precoders.beams import powers
from precoders.downlink import landscape as land
from precoders.downlink.climbing import EXACT
from precoders.downlink.race import Race, Runners, rank
from precoders.mimo.surface import Ris
from precoders.miso.finishing import WEAK_STREAM_PRICE, WEAKEST_STREAM

_STAGES = 5
_SWEEPS = 3


def tidied(race: Race, best: Runners) -> Runners:
    """Uncouple the layers, and switch off those that are dying out or, under a rate cap, too weak to code."""
    model = race.model
    if model.landscape.law.cap < np.inf and model.landscape.goal.objective == land.SUM and best.feasible:
        best = _without_weak_streams(race, best)
    if model.landscape.law.joint:
        best = _uncoupled(race, best)
    coded = model.problem.streams.coded * model.problem.layers
    column_powers = powers(model.beams(best.points[0])[:, :coded])
    for threshold in (1e-3, 1e-5, 1e-8):
        faint = (column_powers < threshold * column_powers.max()) & (column_powers > 0)
        if not faint.any():
            break
        trial = best.take([0])
        model.beams(trial.points[0])[:, :coded][faint] = 0
        if race.measured(trial).feasible and trial.figures[0, EXACT] >= best.figures[0, EXACT] - race.tol / 10:
            return trial
    return best


def _without_weak_streams(race: Race, best: Runners) -> Runners:
    model, trial = race.model, race.measured(best.take([0]))
    rates = model.landscape.tables.streams[0]
    weak = (rates < WEAKEST_STREAM * log(2)) & (rates < rates.max())
    if not (rates[weak] > 1e-4).any():
        return best
    model.beams(trial.points[0])[:, np.flatnonzero(np.repeat(weak, model.problem.layers))] = 0
    trial = replace(race).finish(race.measured(trial))
    return trial if trial.feasible and trial.figures[0, EXACT] >= best.figures[0, EXACT] - WEAK_STREAM_PRICE else best


def _uncoupled(race: Race, best: Runners) -> Runners:
    """Rotate each stream's layers so that their mean error matrix is diagonal, strongest first. No rate changes."""
    model, best = race.model, race.measured(best.take([0]))
    views, streams, layers = model.landscape.views, model.problem.streams.coded, model.problem.layers
    errors = views.errors.reshape(model.shape[0], -1, *views.chains.shape, layers, layers).sum(axis=1)
    summed = np.einsum("kds,bkdij->bsij", views.chains[..., None] == np.arange(streams), errors)
    beams = model.beams(best.points[0])[:, : streams * layers]
    beams[:] = (np.linalg.eigh(summed)[1].swapaxes(2, 3) @ beams.reshape(*summed.shape[:3], -1)).reshape(beams.shape)
    return best


def on_phase_grid(race: Race, best: Runners, ris: Ris) -> Runners:
    """A design with allowed phases: the better of rounding at once and in stages, improved one element at a time."""
    roundings = [_rounded(race, best, ris, stages) for stages in (1, _STAGES)]
    return max((_flipped(race, each, ris) for each in roundings), key=rank)


def _rounded(race: Race, runner: Runners, ris: Ris, stages: int) -> Runners:
    """Round the phases nearest the grid, let the others and the precoders make up for it, and repeat."""
    elements = race.model.elements
    held = np.zeros(elements, bool)
    for stage in range(1, stages + 1):
        coefficients = race.model.coefficients(runner.points[0])
        rounded = ris.quantised(coefficients)
        nearest = np.argsort(np.where(held, -1, np.abs(rounded - coefficients)), kind="stable")
        held[nearest[: int(np.ceil(elements * (1 - (1 - stage / stages) ** 2)))]] = True
        runner = _refitted(race, runner, np.where(held, rounded, coefficients), held)
    return runner


def _flipped(race: Race, runner: Runners, ris: Ris) -> Runners:
    """Move single elements to a neighbouring phase while that helps, and refit the precoders after each sweep."""
    assert ris.phase_bits is not None
    elements = race.model.elements
    turns = np.exp(2j * np.pi / 2**ris.phase_bits * np.array([1, -1]))
    for _ in range(_SWEEPS):
        before = runner
        for element in race.deadline.within(range(elements)):
            trials = runner.take([0, 0])
            trials.points[:, element - 2 * elements] *= turns
            runner = max(runner, race.measured(trials).best(), key=rank)
        if runner is before:
            break
        refitted = _refitted(race, runner, race.model.coefficients(runner.points[0]), np.ones(elements, bool))
        runner = max(runner, refitted, key=rank)
    return runner


def _refitted(race: Race, runner: Runners, coefficients: ComplexArray, held: np.ndarray) -> Runners:
    """The design near a runner when the elements of a mask [elements] stay at their coefficients."""
    direct, inward, outward = race.model.landscape.links
    fixed = ((outward * (held * coefficients)) @ inward).reshape(len(direct), 1, -1, direct.shape[2])
    folded = (direct.reshape(len(direct), -1, *fixed.shape[2:]) + fixed).reshape(direct.shape)
    # A held element stays among the variables, but its path is gone and so is its slope.
    holding = replace(race, model=race.model.with_links((folded, inward, outward * ~held)), tol=max(race.tol, 1e-4))
    start = Runners.at(holding.model, runner.points, runner.chains)
    start.points[0, -2 * len(held) : -len(held)] = coefficients
    found = holding.run(start, 1)
    found.points[0, -2 * len(held) : -len(held)][held] = coefficients[held]
    race.steps += holding.steps
    return race.measured(found)
