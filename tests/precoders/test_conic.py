import signal

import numpy as np
import pytest

from precoders.affine import concatenate, stack
from precoders.conic import Program, Verdict, received_powers
from tests.cases import rayleigh


def test_expressions_follow_numpy():
    program = Program()
    matrix, known = program.complex_variable(3, 2), rayleigh(0, 3, 2)
    program.zero(matrix - known)
    result = program.minimise(0.0)
    left, right = rayleigh(1, 4, 3), rayleigh(2, 2, 2)
    for operation in (
        lambda x: left @ x @ right,
        lambda x: left[0] @ x @ right[0],
        lambda x: (1 - x.T.conj() * left[0]).sum(axis=-1) / 3,
        lambda x: x[:2].trace() + left @ x[..., 1] + x[[0, 2], [1, 0]].sum(),
    ):
        np.testing.assert_allclose(result[operation(matrix)], operation(known), atol=1e-7)
    np.testing.assert_allclose(result[stack([matrix[0], 2], axis=-1)], np.c_[known[0], [2, 2]], atol=1e-7)
    np.testing.assert_allclose(result[concatenate([matrix[0], 2])], np.r_[known[0], 2], atol=1e-7)


@pytest.mark.parametrize("size", [1, 2, 3])
@pytest.mark.parametrize("accuracy", [1e-8, 1e-2])
def test_the_bound_is_above_the_largest_eigenvalue_however_rough_the_solve(size, accuracy):
    rows = rayleigh(size, 4, size)
    program = Program(tol_gap_abs=accuracy, tol_gap_rel=accuracy, tol_feas=accuracy)
    covariance = program.covariance(size, magnitude=1)
    program.nonnegative(1 - covariance.trace().real)
    result = program.maximise(received_powers(rows, covariance).sum())
    assert 0 <= result.bound - np.linalg.norm(rows, 2) ** 2 <= 100 * accuracy


def test_logarithms_and_squares():
    program = Program()
    x, floor = program.variable(2), program.variable(2)
    program.nonnegative(4 - x.sum())
    handle = program.log_at_least(x, floor)
    assert program.maximise(floor.sum()).bound == pytest.approx(2 * np.log(2), abs=1e-5)
    program.squares_at_most(floor, x[0], x[1], replace=handle)
    assert program.maximise(floor[0]).bound == pytest.approx(2, abs=1e-5)
    assert program.minimise(1.0, squares=x - 3).bound == pytest.approx(3, abs=1e-5)


def test_infeasibility_is_proved_and_a_cut_short_solve_proves_nothing():
    for settings, verdict, bound in (({}, Verdict.INFEASIBLE, -np.inf), ({"max_iter": 1}, Verdict.UNRELIABLE, None)):
        program = Program(**settings)
        beam = program.complex_variable(2, magnitude=1)
        program.norm_at_most(beam, 1)
        program.nonnegative(beam[0].real - 1.01)
        result = program.maximise(beam[1].imag)
        assert (result.verdict, result.bound) == (verdict, bound)


class _Clock:
    """A deadline that answers no twice, and then does something else."""

    def __init__(self, then):
        self.asked, self.then = 0, then

    def reached(self):
        self.asked += 1
        return self.asked > 2 and self.then()


def _long_program(deadline):
    program = Program()
    program.deadline = deadline
    x = program.variable(200, magnitude=1)
    program.norm_at_most(x, 1)
    return program.maximise(x.sum())


def test_a_deadline_stops_a_long_solve_and_nothing_is_proved():
    assert _long_program(_Clock(lambda: False)).bound == pytest.approx(np.sqrt(200))
    assert _long_program(_Clock(lambda: True)).bound is None


def test_ctrl_c_inside_the_solver_is_not_lost():
    with pytest.raises(KeyboardInterrupt):
        _long_program(_Clock(lambda: signal.default_int_handler(signal.SIGINT, None)))
