"""From continuous phases to b-bit ones."""

from operator import attrgetter

import numpy as np

from precoders.mimo.feasibility import made_feasible
from precoders.mimo.model import Model, Point
from precoders.mimo.surface import Ris

_STAGES = 6
_OFFSETS = 8
_SWEEPS = 4
_merit = attrgetter("merit")


def on_phase_grid(model: Model, start: Point, ris: Ris) -> Point:
    """A design with allowed phases: the better of two roundings, each improved one element at a time.

    Once the model's deadline has passed, the phases are only rounded.
    """
    assert ris.phase_bits is not None
    spacing = 2 * np.pi / 2**ris.phase_bits
    # A common turn of all phases costs little, and nothing without a direct path, but it changes the rounding.
    turns = np.exp(1j * spacing * np.arange(_OFFSETS) / _OFFSETS - 0.5j * spacing)
    at_once = max(
        (model.point(start.precoders, ris.quantised(turn * start.coefficients)) for turn in turns), key=_merit
    )
    roundings = [_refitted(model, at_once)]
    if not model.deadline.reached():
        roundings.append(_rounded_in_stages(model, start, ris))
    return max((_flipped(model, point, spacing) for point in roundings), key=_merit)


def _rounded_in_stages(model: Model, point: Point, ris: Ris) -> Point:
    """Round the phases nearest the grid, let the others and the precoders make up for it, and repeat."""
    precoders, coefficients = point.precoders, point.coefficients.copy()
    held = np.zeros(model.elements, dtype=bool)
    for stage in range(1, _STAGES + 1):
        rounded = ris.quantised(coefficients)
        nearest = np.argsort(np.where(held, -1, np.abs(rounded - coefficients)), kind="stable")
        held[nearest[: int(np.ceil(model.elements * (1 - (1 - stage / _STAGES) ** 2)))]] = True
        coefficients[held] = rounded[held]
        found = _ascended(model.holding(held, coefficients), Point(precoders, coefficients[~held]))
        precoders, coefficients[~held] = found.precoders, found.coefficients
    return model.point(precoders, coefficients)


def _flipped(model: Model, point: Point, spacing: float) -> Point:
    """Move single elements to a neighbouring phase while that helps, and refit the precoders after each sweep."""
    neighbours = np.exp(1j * spacing * np.array([1, -1] if spacing < np.pi else [1]))
    for _ in range(_SWEEPS):
        before = point
        for element in model.deadline.within(range(model.elements)):
            for turn in neighbours:
                coefficients = point.coefficients.copy()
                coefficients[element] *= turn
                point = max(point, model.point(point.precoders, coefficients), key=_merit)
        if point is before:
            break
        point = _refitted(model, point)
    return point


def _refitted(model: Model, point: Point) -> Point:
    held = model.holding(np.ones(model.elements, dtype=bool), point.coefficients)
    return model.point(_ascended(held, Point(point.precoders, point.coefficients[:0])).precoders, point.coefficients)


def _ascended(model: Model, point: Point) -> Point:
    point = model.point(point.precoders, point.coefficients)
    return model.ascended(point if np.isfinite(point.merit) else made_feasible(model, point), steps=150, tol=1e-5)
