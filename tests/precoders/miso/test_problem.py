import pickle
from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.integrate import quad
from scipy.optimize import linprog

import precoders as pc
from tests.cases import rayleigh


@pytest.mark.parametrize(
    "arguments",
    [
        {"h": [[np.nan, 1]]},
        {"h": [1, 2]},
        {"power": -1},
        {"noise": 0},
        {"access": "rsm"},
        {"weights": 0},
        {"rate_floor": [1, 2, 3]},
        {"static_power": 0, "objective": "energy_efficiency"},
        {"decoding_order": [0, 0], "access": "noma"},
        {"decoding_order": [0, 1]},
        {"snr_gap": 0.5},
        {"rate_cap": 0},
        {"error_variance": -1},
    ],
)
def test_bad_arguments_are_named(arguments):
    with pytest.raises(pc.InvalidProblem, match=f"^{next(iter(arguments))}:"):
        pc.MisoDownlink(**{"h": np.eye(2), "power": 1} | arguments)


def test_the_objectives_by_hand():
    problem = pc.MisoDownlink(np.eye(2), power=20, weights=[1, 4], static_power=2, amplifier_inefficiency=0.5)
    plan = problem.plan(np.diag(np.sqrt([3, 15])))
    values = [replace(problem, objective=objective).value(plan) for objective in problem.objectives]
    assert values == pytest.approx([18, 1, 18 / 11])


def test_rsma_needs_a_column_for_the_common_stream():
    with pytest.raises(pc.InvalidPlan, match="3 streams"):
        pc.MisoDownlink(np.eye(2), power=1, access="rsma").plan(np.eye(2))


@given(st.integers(0, 10_000), st.sampled_from(["sum_rate", "min_rate"]))
def test_common_shares_solve_the_linear_program(seed, objective):
    rng = np.random.default_rng(seed)
    private, weights, floors = rng.uniform(0.1, 1, (3, 3))
    problem = pc.MisoDownlink(
        np.eye(3), power=1, access="rsma", objective=objective, weights=weights, rate_floor=floors
    )
    common = np.maximum(floors - private, 0).sum() + rng.uniform(0, 1)
    best = linprog(
        -np.append(weights, 0) if objective == "sum_rate" else [0, 0, 0, -1],
        A_ub=np.block([[np.ones(3), 0], [-np.eye(3), weights[:, None]]]),
        b_ub=[common + private.sum(), 0, 0, 0],
        bounds=[*((least, None) for least in np.maximum(private, floors)), (0, None)],
    )
    assert problem.merit_of(private + common * problem.common_shares(private, common), 1) == pytest.approx(
        (0, -best.fun)
    )


def test_noma_decodes_the_weak_user_first_unless_pinned():
    problem = pc.MisoDownlink([[3], [1]], power=5, access="noma")
    plan = problem.plan([[1, 2]])
    assert plan.decoding_order == ((1, 0), (1,))
    assert problem.user_rates(plan) == pytest.approx(np.log2([10, 3]))
    swapped = replace(problem, h=[[1], [3]])
    assert swapped.plan([[2, 1]]).decoding_order == ((0,), (0, 1))
    assert swapped.pinned_to(plan).plan([[2, 1]]).decoding_order == plan.decoding_order


def test_channel_errors_give_the_ergodic_rate():
    problem = pc.MisoDownlink([[0]], power=10, error_variance=2)
    ergodic = quad(lambda gain: np.log2(1 + 20 * gain) * np.exp(-gain), 0, np.inf)[0]
    assert problem.value(problem.plan([[np.sqrt(10)]])) == pytest.approx(ergodic, rel=0.08)
    assert np.var(problem.sampled_channels(20_000)) == pytest.approx(2, rel=0.03)


def test_the_common_rate_is_the_least_average_rate():
    problem = pc.MisoDownlink(rayleigh(0, 2, 2), power=10, access="rsma", error_variance=[0.3, 0.1])
    precoders = rayleigh(1, 2, 3)
    received = np.abs(problem.sampled_channels() @ precoders) ** 2
    averages = np.log2(1 + received[..., 2] / (1 + received[..., :2].sum(axis=-1))).mean(axis=0)
    assert pickle.loads(pickle.dumps(problem)).stream_rates(problem.plan(precoders))[2] == pytest.approx(averages.min())
