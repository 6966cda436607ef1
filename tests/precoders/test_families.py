"""What every family and every method has in common."""

import inspect
import pickle
from dataclasses import FrozenInstanceError, replace

import numpy as np
import pytest

import precoders as pc
from precoders import stopping
from tests.cases import rayleigh

PROBLEMS = {
    problem.family: problem
    for problem in (
        pc.MisoDownlink(rayleigh(1, 2, 3).tolist(), power=10),
        pc.InterferenceChannel(rayleigh(1, 2, 2, 1, 3).tolist(), power=10),
        pc.Isac(rayleigh(1, 2, 3).tolist(), power=10),
        pc.Multicast(rayleigh(1, 2, 3).tolist(), groups=[0, 1]),
        pc.MimoDownlink(rayleigh(1, 2, 2, 3).tolist(), power=10, objective="global_ee"),
        pc.Downlink(rayleigh(1, 2, 3).tolist(), antenna_power=3),
    )
}
WITHOUT_TOL = {"exhaustive", "mrt", "zf", "rzf", "block_diagonalization"}
ITERATIVE = [
    (family, name) for family in PROBLEMS for name in pc.methods(pc.families()[family]) if name not in WITHOUT_TOL
]


def test_every_family_is_covered():
    assert PROBLEMS.keys() == pc.families().keys()


@pytest.mark.parametrize("family", PROBLEMS)
def test_problems_have_the_same_attributes(family):
    problem = PROBLEMS[family]
    assert (problem.users, problem.antennas, problem.noise.shape) == (2, 3, (2,))
    assert problem.objective in problem.objectives
    assert replace(problem, noise=2).noise.tolist() == [2, 2]
    with pytest.raises(pc.InvalidPlan, match="precoders: expected shape"):
        problem.plan(np.ones((7, 7)))
    with pytest.raises(pc.InvalidPlan, match="finite"):
        problem.plan([np.nan])


@pytest.mark.parametrize("family", PROBLEMS)
def test_problems_and_plans_stay_immutable_through_pickling(family):
    problem, solution = pickle.loads(pickle.dumps((PROBLEMS[family], pc.solve(PROBLEMS[family]))))
    assert problem.value(solution.plan) == solution.value
    assert not problem.h.flags.writeable
    assert not solution.plan.streams[0].precoder.flags.writeable
    for frozen, name in ((problem, "noise"), (solution, "value"), (solution.plan, "streams")):
        with pytest.raises(FrozenInstanceError):
            setattr(frozen, name, None)


@pytest.mark.parametrize(("family", "name"), ITERATIVE)
def test_an_ample_time_limit_changes_nothing(family, name):
    problem = PROBLEMS[family]
    free, limited = (pc.solve(problem, name, tol=0.2, time_limit=seconds) for seconds in (None, 3600))
    assert limited.status == free.status
    assert limited.status in ("converged", "optimal")
    assert limited.value == free.value


@pytest.mark.parametrize(("family", "name"), [each for each in ITERATIVE if each[1] != "sdr"])
def test_without_time_a_method_returns_its_start(family, name):
    solution = pc.solve(PROBLEMS[family], name, time_limit=0)
    assert (solution.status, solution.plan is not None) == ("limit", True)
    assert "time limit" in solution.message


def test_sdr_stops_its_bisection_in_time():
    problem = replace(PROBLEMS["multicast"], objective="min_sinr", power=10)
    hurried, whole = pc.solve(problem, "sdr", time_limit=0), pc.solve(problem, "sdr")
    assert (hurried.status, whole.status) == ("limit", "converged")
    assert hurried.iterations < whole.iterations


def test_shared_defaults_agree():
    shared = {"noise": 1, "weights": 1, "rate_floor": 0, "static_power": 1, "amplifier_inefficiency": 1}
    shared |= {"seed": 0, "time_limit": None, "node_limit": None}
    for family in pc.families().values():
        for options in (inspect.signature(family).parameters, *(m.options for m in pc.methods(family).values())):
            assert all(options[name].default == default for name, default in shared.items() if name in options)
            assert "node_limit" not in options or options["tol"].default == 0.01


def test_compiling_does_not_use_up_the_time(monkeypatch):
    clock = [0.0]
    monkeypatch.setattr(stopping.time, "perf_counter", lambda: clock[0])
    monkeypatch.setattr(stopping, "_compiling", type("Listener", (), {"done": True, "duration": 0.0}))
    deadline = stopping.Deadline(5)
    clock[0], stopping._compiling.duration = 30.0, 28.0
    assert not deadline.reached()
    clock[0] = 34.0
    assert deadline.reached()
