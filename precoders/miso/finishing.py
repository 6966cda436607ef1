"""The last changes to a design: dying streams go, and with a rate cap the design is suited to a real link."""

from dataclasses import replace
from math import inf

import numpy as np

from precoders.arguments import FloatArray
from precoders.beams import powers
from precoders.miso.ascent import Runs
from precoders.miso.figures import BoolArray
from precoders.miso.race import STAGES, Designs, Race
from precoders.miso.stack import figures

WEAKEST_STREAM = 0.1
"""The least rate that is worth coding, in bit: QPSK at a code rate of 0.05."""
WEAK_STREAM_PRICE = 8e-3
"""The part of the objective that may be given up to be rid of weaker streams."""
MARGINS = (3.0, 1.5, 0.7, 0.3)
"""How far above the cap to aim, in bit. The first that costs less than `MARGIN_PRICE` of the objective is kept."""
MARGIN_PRICE = 3e-4
NEGLIGIBLE = 1e-6
"""A stream is switched off if that costs less than this part of the objective."""


def finished(race: Race, designs: Designs) -> Designs:
    """The designs, ready to be sent."""
    if race.members.cap < inf:
        designs = _with_margin(race, _without_weak_streams(race, designs))
    least = designs.value * (1 - NEGLIGIBLE)
    stream_powers = powers(designs.rows)
    dying = (stream_powers > 0) & (stream_powers < 1e-3 * stream_powers.max(axis=1, keepdims=True))
    # Mostly all can go at once. If not, they are tried one by one.
    for streams in (np.ones(dying.shape[1], bool), *np.eye(dying.shape[1], dtype=bool)):
        if (trying := (dying & streams).any(axis=1)).any():
            trial = race.measured(_silenced(designs, dying & streams), trying, designs.converged)
            taken = trying & trial.feasible & (trial.value >= least)
            designs = designs.unless(taken, trial)
            dying &= ~(taken[:, None] & streams)
        if not dying.any():
            break
    return designs


def _without_weak_streams(race: Race, designs: Designs) -> Designs:
    """Hand the power of streams too weak to code to the others, unless fairness or a floor needs them."""
    least, trying = designs.value * (1 - WEAK_STREAM_PRICE), designs.feasible & (not race.members.max_min)
    while trying.any():
        rates = _stream_rates(race, designs)
        on_air = rates > NEGLIGIBLE * designs.value[:, None]
        weakest = rates.min(axis=1, where=on_air, initial=inf)
        trying &= (on_air.sum(axis=1) > 1) & (weakest < WEAKEST_STREAM)
        if trying.any():
            trial = _refined(race, race, _silenced(designs, rates <= weakest[:, None]), trying, designs.converged)
            trying &= trial.feasible & (trial.value >= least)
            designs = designs.unless(trying, trial)
    return designs


def _with_margin(race: Race, designs: Designs) -> Designs:
    """Lift the streams at the cap clear of its edge, as far as that is almost free."""
    if race.members.power_cost:
        return designs
    trying = designs.feasible & (_stream_rates(race, designs).max(axis=1) >= race.members.cap - 1.5e-3)
    for margin in MARGINS:
        if trying.any():
            higher = replace(race, members=race.members._replace(cap=race.members.cap + margin))
            trial = _refined(race, higher, designs.runs(), trying, designs.converged)
            taken = trying & trial.feasible & (trial.value >= designs.value * (1 - MARGIN_PRICE))
            designs, trying = designs.unless(taken, trial), trying & ~taken
    return designs


def _refined(race: Race, climbing: Race, runs: Runs, live: BoolArray, converged: BoolArray) -> Designs:
    """Climb in one race, and measure in the other."""
    for smoothing, _, _ in STAGES[1:]:
        climbing.climb(runs, live[:, None], smoothing)
    return race.measured(runs, live, converged)


def _stream_rates(race: Race, designs: Designs) -> FloatArray:
    return figures(race.members, race.noma, designs.rows, designs.orders[:, None]).stream_rates


def _silenced(designs: Designs, streams: BoolArray) -> Runs:
    runs = designs.runs()
    runs.rows[:, 0][streams] = 0
    return runs
