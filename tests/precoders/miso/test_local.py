"""The choice of starts: hard local optima, and warm starts."""

from dataclasses import replace
from itertools import permutations

import numpy as np
import pytest

import precoders as pc
from precoders.miso import ascent
from tests.cases import rayleigh
from tests.precoders.test_batch import COUNT, assert_same_bits, miso


def test_the_right_users_get_the_power_that_the_floors_leave():
    h = [
        [1.28 - 0.63j, -1.21 + 1.12j, 0.11 - 0.19j],
        [-1.06 + 0.5j, -0.83 + 0.8j, -1.78 + 1.39j],
        [0.74 - 0.22j, 0.73 + 1.15j, 0.29 - 0.3j],
        [0.39 + 0.26j, 0.22 - 0.23j, 0.97 + 0.08j],
        [-0.01 - 0.41j, 0.05 + 0.09j, 0.27 - 0.37j],
    ]
    problem = pc.MisoDownlink(h, power=1000, weights=[0.77, 0.5, 0.47, 0.91, 0.62], rate_floor=0.91)
    assert pc.solve(problem).value >= 0.999 * pc.solve(problem, "global", node_limit=60).value


@pytest.mark.parametrize("seed", [2, 4, 6])
def test_five_noma_users_get_the_best_of_all_orders(seed):
    arguments = {"power": 10, "access": "noma", "objective": "min_rate", "weights": [0.4, 1, 0.6, 0.3, 0.8]}
    h, orders = rayleigh(seed, 5, 1, 1, 3), np.array(list(permutations(range(5))))
    every = pc.ProblemBatch(pc.MisoDownlink, np.tile(h, (120, 1, 1, 1, 1)), arguments, {"decoding_order": orders})
    best = pc.solve_batch(every, init="svd_mrt").value.max()
    assert pc.solve(pc.MisoDownlink(h[:, 0, 0], **arguments)).value >= 0.999 * best


def test_energy_efficiency_under_tight_floors_leaves_power_unused():
    """On one antenna the best design gives each user just its floor, which takes a power known in closed form."""
    gains, floors = np.array([0.8209, 0.3922, 0.6508]), np.array([0.5526, 0.41188, 0.81519])
    weights, parts = np.array([0.85, 0.35, 0.84]), 1 - 2**-floors
    least_power = (parts / gains).sum() / (1 - parts.sum())
    problem = pc.MisoDownlink(
        np.sqrt(gains)[:, None], power=1000, objective="energy_efficiency", weights=weights, rate_floor=floors
    )
    assert least_power < 960
    assert pc.solve(problem, "wmmse").value == pytest.approx(weights @ floors / (least_power + 1), rel=5e-3)


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
def test_a_tiny_floor_is_met(access):
    problem = pc.MisoDownlink([[1], [1e-3]], power=10, access=access, rate_floor=[0, 9e-7])
    assert problem.user_rates(pc.solve(problem).plan)[1] >= 0.999 * 9e-7


WARM = {
    "scheduled": miso(20, 4, ["weights"]),
    "floors": miso(4, 3, ["weights"], rate_floor=0.5),
    "rsma": miso(3, 2, ["weights"], access="rsma", rate_cap=5),
    "noma": miso(3, 2, ["weights"], access="noma"),
    "wide": miso(2, 5, ["weights"], objective="energy_efficiency"),
}


@pytest.mark.parametrize("name", WARM)
def test_a_warm_start_follows_new_weights_in_fewer_iterations(name):
    before = WARM[name]
    plans = pc.solve_batch(before, "wmmse").plans.only(np.arange(COUNT) != 3)
    weights = 1.3 - before.varying["weights"]
    moved = replace(
        before, channels=before.channels + 0.1 * rayleigh(9, *before.channels.shape), varying={"weights": weights}
    )
    warm, cold = pc.solve_batch(moved, "wmmse", previous=plans), pc.solve_batch(moved, "wmmse")
    assert warm.value.sum() > 0.99 * cold.value.sum()
    assert warm.iterations.sum() < 0.9 * cold.iterations.sum()
    assert warm.value[3] == cold.value[3]
    some = np.array([4, 3])
    assert_same_bits(pc.solve_batch(moved.take(some), "wmmse", previous=plans.take(some)), warm.take(some))


def test_a_warm_start_keeps_what_the_previous_plan_reached():
    problem = pc.MisoDownlink(rayleigh(0, 12, 4), power=30)
    best = pc.solve(problem, starts=30)
    assert pc.solve(problem, previous=best.plan).value >= best.value * (1 - 1e-9)
    other = pc.solve(replace(problem, access="rsma"), "zf").plan
    assert pc.solve(problem, previous=other).value == pc.solve(problem).value


def test_without_time_no_start_climbs_and_no_subset_grows(monkeypatch):
    stages, climb = [], ascent.climb
    monkeypatch.setattr(ascent, "climb", lambda *given: stages.append(given[-1]) or climb(*given))
    sizes = []
    monkeypatch.setattr("precoders.subsets._score_newcomers", lambda *given: sizes.append(given[4].shape[2]))
    solution = pc.solve(pc.MisoDownlink(rayleigh(0, 32, 32), power=100), time_limit=0)
    assert (solution.status, solution.iterations, sizes) == ("limit", 0, [0])
    assert solution.value > 50
    assert not any(stage.steps + stage.plain_steps for stage in stages)
