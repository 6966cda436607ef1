import sys

import numpy as np
import pytest

import precoders as pc
from precoders import registry


@pytest.fixture
def problem(monkeypatch):
    """Two orthogonal users, and a registry that forgets what the test adds."""
    monkeypatch.setitem(registry._METHODS, pc.MisoDownlink, pc.methods(pc.MisoDownlink))
    return pc.MisoDownlink(np.eye(2), power=6)


def test_a_decorated_function_is_a_method(problem):
    @pc.method(pc.MisoDownlink, "diagonal")
    def diagonal(problem, part=0.5):
        """One antenna a user."""
        return np.diag(np.sqrt([part * problem.power, (1 - part) * problem.power]))

    solution = pc.solve(problem, "diagonal")
    assert (solution.method, solution.status, solution.bound) == ("diagonal", "converged", None)
    assert solution.value == pytest.approx(4)
    assert pc.solve(problem, "diagonal", part=1).value == pytest.approx(np.log2(7))
    assert pc.methods(pc.MisoDownlink)["diagonal"].summary == "One antenna a user."


def test_a_module_path_is_a_method(problem, tmp_path, monkeypatch):
    (tmp_path / "own_precoder.py").write_text("def matched(problem):\n    return problem.h.conj().T\n")
    monkeypatch.syspath_prepend(tmp_path)
    assert pc.solve(problem, "own_precoder:matched").value == pytest.approx(2)
    with pytest.raises(pc.InvalidMethod, match="cannot be loaded"):
        pc.solve(problem, "own_precoder:absent")
    del sys.modules["own_precoder"]


def test_a_claimed_value_is_recomputed(problem):
    assert pc.solve(problem, lambda problem: pc.Solution(problem.plan(np.eye(2)), value=99)).value == pytest.approx(2)


def test_a_plan_over_the_power_limit_fails(problem):
    solution = pc.solve(problem, lambda problem: 2 * np.eye(2))
    assert (solution.status, solution.plan) == ("failed", None)
    assert "above the limit" in solution.message


def test_a_built_in_method_cannot_be_replaced(problem):
    with pytest.raises(pc.InvalidMethod, match="built-in"):
        pc.method(pc.MisoDownlink, "wmmse")(lambda problem: None)


@pytest.mark.parametrize(
    ("name", "options", "cause"),
    [
        ("wmse", {}, 'did you mean "wmmse"'),
        ("wmmse", {"start": 1}, 'did you mean "starts"'),
        ("wmmse", {"tol": -1}, "tol"),
        ("wmmse", {"init": "random"}, "init"),
        ("wmmse", {"accelerate": "no"}, "true or false"),
    ],
)
def test_bad_names_and_options_are_explained(problem, name, options, cause):
    with pytest.raises(pc.InvalidMethod, match=cause):
        pc.solve(problem, name, **options)
