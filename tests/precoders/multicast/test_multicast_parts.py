import numpy as np
import pytest
from scipy.optimize import linprog

import precoders as pc
from precoders.multicast.baselines import InteriorPoint
from precoders.multicast.first_order import Admm, Extragradient, aim
from precoders.multicast.power_control import least_powers
from precoders.multicast.relaxation import certified_power, least_power
from precoders.multicast.structure import Span, fixed_point, structured
from tests.cases import rayleigh


def space_of(users, antennas, groups):
    h = rayleigh(4, users, antennas)
    return Span.of(pc.Multicast(h, groups=np.arange(users) % groups, sinr_target=np.linspace(2, 9, users))).space


def test_the_fixed_point_solves_its_equation():
    space = space_of(7, 12, 3)
    rows, target = space.response[0], space.target
    multipliers = fixed_point(rows, target)
    inverse = np.linalg.inv(np.eye(7) + rows.conj().T @ np.diag(multipliers * target) @ rows)
    assert multipliers * (1 + target) * np.diag(rows @ inverse @ rows.conj().T) == pytest.approx(1, rel=1e-3)
    assert fixed_point(rows[:, :4], target) is None


def test_no_array_grows_with_the_square_of_the_antennas():
    problem = pc.Multicast(rayleigh(0, 4, 200_000), groups=[0, 0, 1, 1])
    assert pc.solve(problem).value == pytest.approx(4 / 200_000, rel=0.02)


@pytest.mark.parametrize("solver", [Admm, Extragradient])
def test_first_order_steps_solve_the_convex_subproblem(solver):
    space, _ = structured(space_of(7, 12, 3))
    start = next(aim(space, np.random.default_rng(0)))
    assert solver(space)(start, 1e-9) == pytest.approx(InteriorPoint(space)(start, 1e-9), abs=1e-3)


@pytest.mark.parametrize("seed", range(10))
def test_power_control_is_the_linear_program(seed):
    stream_of, target, noise = np.arange(7) % 3, np.linspace(1, 3, 7), np.linspace(2, 1, 7)
    member = stream_of == np.arange(3)[:, None]
    amplitudes = rayleigh(seed, 3, 7) * np.where(member, 5, 1)
    program = linprog(np.ones(3), (np.abs(amplitudes) ** 2 * np.where(member, -1, target)).T, -target * noise)
    assert least_powers(amplitudes, stream_of, target, noise) == pytest.approx(program.x if program.success else 0)


def test_any_multipliers_give_a_valid_bound():
    space = space_of(7, 12, 3)
    tight = least_power(space)
    for multipliers in 10 ** np.random.default_rng(0).uniform(-8, 3, (20, 7)):
        assert 0 < certified_power(space, multipliers) <= tight
