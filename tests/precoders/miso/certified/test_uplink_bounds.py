"""The pieces of the compiled search run here as plain Python, against the SINR's definition."""

import numpy as np
import pytest
from hypothesis import example, given, settings
from hypothesis import strategies as st

from precoders.miso.certified.uplink.descent import _bound
from precoders.miso.certified.uplink.levels import levels_of, linearise
from precoders.miso.certified.uplink.relaxation import Objective, terms_for
from tests.cases import rayleigh


def true_levels(rows, powers):
    levels = []
    for k, row in enumerate(rows):
        others = np.delete(rows * np.sqrt(powers)[:, None], k, axis=0)
        levels.append(1 / (row.conj() @ np.linalg.solve(np.eye(len(row)) + others.T @ others.conj(), row)).real)
    return np.array(levels)


def point_in_a_box(seed, unused):
    """(rows, a point [users + 1] that adds up to one, a box around it), with the point often on a face."""
    rng = np.random.default_rng(seed)
    users = int(rng.integers(2, 7))
    rows = (
        rayleigh(seed, users, rng.integers(1, users + 1)) * 10 ** rng.uniform(-1, 2) * rng.uniform(0.2, 1, (users, 1))
    )
    point = rng.random(users + 1) ** 3 * np.r_[1, rng.random(users - 1) < 0.8, unused]
    point /= point.sum()
    reach = 10 ** rng.uniform(-3, 0) * rng.random((2, users + 1)) * (rng.random((2, users + 1)) < 0.7)
    reach[:, -1] *= unused
    return rows, point, np.clip([point - reach[0], point + reach[1]], 0, 1)


@settings(max_examples=150)
@given(st.integers(0, 10**6), st.booleans())
@example(553, True)
def test_the_linear_functions_stay_below_the_levels_and_within_their_ranges(seed, unused):
    rows, point, box = point_in_a_box(seed, unused)
    levels = levels_of(rows, 1.0)
    linearise(levels, *box)
    linear = levels.base + levels.slopes @ (point - box[0])[:-1]
    assert levels.base == pytest.approx(true_levels(rows, box[0, :-1]), rel=1e-7)
    assert (np.maximum(linear, levels.least) <= true_levels(rows, point[:-1])).all()
    assert (levels.slopes >= 0).all()
    assert (levels.least <= linear * (1 + levels.rounding)).all()
    assert (linear <= levels.most * (1 + levels.rounding)).all()


def test_their_error_falls_with_the_square_of_the_width():
    rows, errors = rayleigh(0, 4, 4), []
    for width in (0.02, 0.002):
        levels, point = levels_of(rows, 1.0), np.full(4, 0.25)
        linearise(levels, np.append(point - width, 0), np.append(point + width, 0))
        errors.append(true_levels(rows, point) - levels.base - levels.slopes.sum(axis=1) * width)
    assert errors[0] / errors[1] == pytest.approx(100, rel=0.2)


@settings(max_examples=300)
@given(st.integers(0, 10**6), st.booleans(), st.booleans(), st.booleans())
def test_no_point_above_the_goal_is_cut_away(seed, efficiency, floors, cap):
    rows, point, box = point_in_a_box(seed, efficiency)
    rng, users, gap = np.random.default_rng(seed + 1), len(rows), 1 + seed % 2
    ratios = point[:-1] / (gap * true_levels(rows, point[:-1]))
    objective = Objective(
        np.append(1, rng.choice([0, 1, 1, 2.5], users - 1)),
        floors * ratios * rng.choice([0, 0.5, 1 - 1e-7], users),
        ratios.max() * rng.choice([1, 1.2]) if cap else np.inf,
        1.0,
        3.0 * efficiency,
    )
    value = objective.weights @ np.log1p(ratios) / (1 + objective.cost * point[:-1].sum())
    goal = value * (1 - 10 ** rng.uniform(-6, -1))
    with np.errstate(all="ignore"):
        bound = _bound(terms_for(users), levels_of(rows, gap), objective, *box, goal)
    assert bound >= value - 1e-11
    assert (box[0] - 1e-12 <= point).all()
    assert (point <= box[1] + 1e-12).all()
