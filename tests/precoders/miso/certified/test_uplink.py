import _thread
import threading

import numpy as np
import pytest

import precoders as pc
from precoders.miso.certified import setting
from precoders.miso.certified.setting import Setting
from precoders.miso.certified.uplink.duality import Uplink
from tests.cases import rayleigh
from tests.precoders.miso.certified.problems import weighted_with_floors
from tests.precoders.miso.certified.test_uplink_bounds import true_levels


@pytest.mark.parametrize("seed", range(30))
def test_without_any_local_method_it_agrees_with_the_lifted_search(seed, monkeypatch):
    problem = weighted_with_floors(seed, most_users=3)
    lifted = pc.solve(problem, "global", search="lifted")
    monkeypatch.setattr(setting, "polish", lambda *_, **__: None)
    uplink = pc.solve(problem, "global", search="uplink", warm_start=False)
    assert uplink.status == lifted.status
    if lifted.status != "infeasible":
        assert uplink.status == "optimal"
        assert max(uplink.value, lifted.value) <= min(uplink.bound, lifted.bound)


def test_the_downlink_plan_has_the_uplinks_rates_and_power():
    problem = pc.MisoDownlink(rayleigh(0, 5, 3), power=50, noise=[1, 2, 0.5, 1, 3])
    uplink, powers = Uplink(Setting.of(problem, 0.0)), np.array([0.1, 0.3, 0, 0.25, 0.15])
    plan = uplink.plan(powers)
    assert plan.power == pytest.approx(40)
    assert problem.user_rates(plan) == pytest.approx(np.log2(1 + powers / true_levels(uplink.rows, powers)))


@pytest.mark.parametrize("power", [1, 100, 1e7])
def test_eight_users_take_few_nodes_at_any_snr(power):
    problem = pc.MisoDownlink(rayleigh(0, 8, 8), power=power)
    solution = pc.solve(problem, "global", tol=0.02, node_limit=5000, warm_start=False)
    assert solution.status == "optimal"
    assert pc.solve(problem, "wmmse").value <= solution.bound


def test_max_min_rate_of_many_orthogonal_users_is_channel_inversion():
    gains = np.linspace(1, 3, 40)
    problem = pc.MisoDownlink(np.diag(np.sqrt(gains)), power=100, objective="min_rate")
    solution = pc.solve(problem, "global", tol=1e-4, warm_start=False)
    assert solution.status == "optimal"
    assert solution.value - 1e-6 <= np.log2(1 + 100 / (1 / gains).sum()) <= solution.bound


@pytest.mark.parametrize("limit", [{"node_limit": 150}, {"time_limit": 0}])
def test_a_limit_leaves_a_true_bound_and_a_monotone_history(limit):
    problem = pc.MisoDownlink(rayleigh(0, 10, 4), power=100)
    stopped = pc.solve(problem, "global", warm_start=False, **limit)
    assert (stopped.status, stopped.iterations) == ("limit", limit.get("node_limit", 0))
    assert stopped.value <= pc.solve(problem, "global").value <= stopped.bound
    values, bounds = np.array([line[1:] for line in stopped.history]).T
    assert (np.diff(values) >= 0).all()
    assert (np.diff(bounds) <= 0).all()


def test_ctrl_c_returns_the_best_plan_so_far():
    pc.solve(pc.MisoDownlink(rayleigh(0, 3, 3), power=10), "global")  # Compiles.
    timer = threading.Timer(0.5, _thread.interrupt_main)
    timer.start()
    try:
        solution = pc.solve(pc.MisoDownlink(rayleigh(0, 24, 24), power=10), "global", warm_start=False)
    finally:
        timer.cancel()
    assert (solution.status, solution.message) == ("limit", "interrupted by Ctrl-C")
    assert solution.value < solution.bound


def test_rsma_starts_from_the_certified_sdma_optimum(monkeypatch):
    monkeypatch.setattr(setting, "solve", lambda *_, **__: pc.Solution(None))
    sdma, rsma = (pc.MisoDownlink(rayleigh(0, 6, 3), power=100, access=access) for access in ("sdma", "rsma"))
    assert pc.solve(rsma, "global", node_limit=0).value >= pc.solve(sdma, "global").value - 0.01


@pytest.mark.parametrize(
    ("users", "arguments", "search", "reason"),
    [(2, {"access": "rsma"}, "uplink", "sdma"), (2, {"noise": 1e-12}, "uplink", "SNR"), (40, {}, "lifted", "unknowns")],
)
def test_a_forced_search_says_what_it_cannot_do(users, arguments, search, reason):
    with pytest.raises(pc.InvalidMethod, match=reason):
        pc.solve(pc.MisoDownlink(rayleigh(0, users, users), power=1, **arguments), "global", search=search)


def test_a_max_min_rate_far_below_the_tolerance_is_still_found():
    solution = pc.solve(pc.MisoDownlink(np.eye(2), power=1e-4, objective="min_rate"), "global")
    assert solution.value == pytest.approx(np.log2(1 + 0.5e-4))
