import signal
import time

import numpy as np
import pytest

import precoders as pc
from precoders.stopping import Deadline, with_plan

PROBLEM = pc.MisoDownlink(np.eye(2), power=2.0)


def pressing(times, *, after=0.11, polls=True):
    def method(problem):
        deadline = Deadline()
        time.sleep(after)
        for _ in range(times):
            signal.raise_signal(signal.SIGINT)
        return with_plan(problem.plan(np.eye(2)), [pc.Progress(1, 2.0)], not (polls and deadline.reached()), deadline)

    return method


def test_ctrl_c_returns_the_best_plan_so_far():
    solution = pc.solve(PROBLEM, pressing(1))
    assert (solution.status, solution.message) == ("limit", "interrupted by Ctrl-C")
    assert solution.value == pytest.approx(2.0)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler
    assert pc.solve(PROBLEM, pressing(0, after=0)).status == "converged"


@pytest.mark.parametrize("method", [pressing(2), pressing(1, polls=False)])
def test_ctrl_c_is_raised_when_repeated_or_when_it_stopped_nothing(method):
    with pytest.raises(KeyboardInterrupt):
        pc.solve(PROBLEM, method)
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


def test_ctrl_c_never_cuts_a_member_of_a_batch_short():
    batch = pc.ProblemBatch(pc.MisoDownlink, np.eye(2, dtype=complex)[None, :, None, None], {"power": 2.0})
    with pytest.raises(KeyboardInterrupt):
        pc.solve_batch(batch, lambda problem: pc.solve(problem, pressing(1)))


def test_a_solution_names_the_variant_that_ran():
    def method(problem, variant: pc.Variant = "fast"):
        return np.eye(2)

    assert pc.solve(PROBLEM, method).variant == "fast"
    assert pc.solve(PROBLEM, method, variant="paper").variant == "paper"
    assert pc.solve(PROBLEM, lambda problem, variant="mine": np.eye(2)).variant is None
    with pytest.raises(pc.InvalidMethod, match='did you mean "paper"'):
        pc.solve(PROBLEM, method, variant="papers")
