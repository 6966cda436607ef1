"""The shared ascent and its multipliers, on landscapes whose summits are known."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from precoders.ascent import Effort, climber
from precoders.multipliers import at_least_zero, smooth_minimum, tighten

SUMMIT = np.array([1 + 2j, -3j, 0.5, 2])
CURVATURE = np.array([1.0, 30.0, 1e3, 1e4])


def bowl(guess):
    def slope(_, point, gradient):
        gradient[:] = CURVATURE * (SUMMIT - point)

    def divide(_, vector):
        vector /= guess

    return climber(lambda _, point: -CURVATURE @ np.abs(point - SUMMIT) ** 2, slope, lambda *_: None, divide)


@pytest.mark.parametrize("rescale", [False, True])
def test_secants_make_up_for_a_poor_guess_at_the_curvature(rescale):
    point = np.ones(4, complex)
    height, steps = bowl(100.0)(None, point, Effort(1e-14, 200, 8, rescale=rescale))
    assert point == pytest.approx(SUMMIT, abs=1e-6)
    assert height > -1e-10
    assert steps < 80


def test_one_plain_step_with_the_true_curvature_reaches_the_summit():
    point = np.ones(4, complex)
    assert bowl(CURVATURE)(None, point, Effort(0.0, 1, 0))[1] == 1
    assert point == pytest.approx(SUMMIT)


def test_a_climb_ends_once_it_is_high_enough():
    height, _ = bowl(100.0)(None, np.ones(4, complex), Effort(1e-14, 200, 8, enough=-50.0))
    assert -50 <= height < -1e-3


@pytest.mark.parametrize(("rival", "arrives"), [(-1.0, True), (1e3, False)])
def test_a_climb_gives_up_only_on_a_rival_that_it_cannot_catch(rival, arrives):
    height, _ = bowl(100.0)(None, np.ones(4, complex), Effort(1e-14, 200, 8, rival=rival, horizon=1e3))
    assert (height > -1e-10) == arrives


def test_multipliers_find_the_nearest_point_of_a_ball():
    multipliers, proposed, stiffness, residual = np.zeros(1), np.zeros(1), 1.0, np.inf

    def height(_, point):
        term, proposed[0] = at_least_zero(1 - np.vdot(point, point).real, multipliers[0], stiffness)
        return term - np.linalg.norm(point - SUMMIT) ** 2

    def slope(_, point, gradient):
        gradient[:] = SUMMIT - point - proposed[0] * point

    point, climb = np.ones(4, complex), climber(height, slope, lambda *_: None, lambda *_: None)
    for _ in range(15):
        climb(None, point, Effort(1e-14, 100, 8))
        stiffness, residual = tighten(multipliers, proposed, stiffness, residual)
    assert point == pytest.approx(SUMMIT / np.linalg.norm(SUMMIT), abs=1e-6)
    assert multipliers[0] == pytest.approx(np.linalg.norm(SUMMIT) - 1, rel=1e-3)


@given(st.integers(0, 10**6), st.floats(0.1, 100))
def test_the_proposals_of_a_minimum_are_its_slopes(seed, stiffness):
    rng = np.random.default_rng(seed)
    values, multipliers = np.append(rng.random(4), np.inf), np.append(rng.dirichlet(np.ones(4)), 0)
    proposed, scratch = np.empty(5), np.empty(5)
    assert smooth_minimum(values, multipliers, stiffness, proposed) >= values.min()
    assert proposed.sum() == pytest.approx(1)
    for index, nudge in enumerate(1e-7 * np.eye(5)):
        up, down = (smooth_minimum(values + sign * nudge, multipliers, stiffness, scratch) for sign in (1, -1))
        assert (up - down) / 2e-7 == pytest.approx(proposed[index], abs=1e-4)
    assert smooth_minimum(values, multipliers, np.inf, proposed) == values.min()
