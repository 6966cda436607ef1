"""`global` and the dirty-paper bound."""

from dataclasses import replace

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import precoders as pc
from tests.cases import rayleigh
from tests.precoders.downlink.cases import REFERENCE, mixed

seeds = st.integers(0, 10**6)


@pytest.mark.parametrize("name", [name for name, (_, expected) in REFERENCE.items() if "optimum_at_most" in expected])
def test_global_certifies_the_reference_optimum(name):
    problem, expected = REFERENCE[name]
    solution = pc.solve(problem, "global")
    assert solution.status == "optimal"
    assert solution.value <= expected["optimum_at_most"] + 1e-4
    assert expected["best_known"] - 1e-4 <= solution.bound <= solution.value + 0.01


@settings(max_examples=6)
@given(seeds, st.sampled_from(["sdma", "rsma"]), st.sampled_from(["sum_rate", "min_rate"]))
def test_an_extra_constraint_never_raises_a_certified_optimum(seed, access, objective):
    free = pc.Downlink(rayleigh(seed, 2, 2), sites=[0, 1], site_power=[6, 4], access=access, objective=objective)
    loose = pc.solve(free, "global", tol=0.03)
    assert loose.status == "optimal"
    extra = [{"power": 7}, {"antenna_power": [3, 5]}, {"rate_floor": [0.5, 0]}, {"crb_limit": 0.6}][seed % 4]
    tight = pc.solve(replace(free, **extra), "global", tol=0.03)
    assert tight.status == "infeasible" or (tight.status == "optimal" and tight.value <= loose.bound)


def test_global_agrees_with_the_miso_family_when_the_antenna_limits_are_slack():
    h = rayleigh(3, 2, 2)
    own = pc.solve(pc.MisoDownlink(h, power=20, objective="energy_efficiency"), "global", tol=1e-3)
    general = pc.solve(pc.Downlink(h, power=20, antenna_power=19, objective="energy_efficiency"), "global", tol=1e-3)
    assert general.status == "optimal"
    assert own.value <= general.bound
    assert general.value <= own.bound


def test_global_closes_the_gap_that_a_common_covariance_of_higher_rank_leaves():
    problem = pc.Downlink(rayleigh(6, 3, 3), antenna_power=30, access="rsma")  # Its relaxation is 0.2 bit too high.
    solution = pc.solve(problem, "global", tol=0.03)
    assert solution.status == "optimal"
    assert pc.solve(problem, starts=30).value <= solution.bound


def test_global_finds_the_best_beam_for_one_group_from_a_poor_start(monkeypatch):
    h, phases = rayleigh(11, 6, 2), np.exp(2j * np.pi * np.arange(1000) / 1000)
    amplitudes = np.sqrt(np.linspace(0, 1, 201))[:, None, None]
    heard = np.maximum(*(np.abs(h[:, k] + amplitudes * phases[:, None] * h[:, 1 - k]).min(axis=2) for k in (0, 1)))
    best = np.log2(1 + 5 * heard.max() ** 2)
    monkeypatch.setattr("precoders.downlink.certified.best_local", lambda *_: None)
    solution = pc.solve(pc.Downlink(h, antenna_power=5, groups=[0] * 6, objective="min_rate"), "global")
    assert solution.status == "optimal"
    assert best <= solution.bound <= best + 0.02


def test_global_moves_power_between_subbands():
    problem, expected = REFERENCE["subbands-10"]
    solution = pc.solve(problem, "global")
    assert solution.status == "optimal"
    assert solution.bound >= expected["best_known"] - 1e-4


def test_the_dirty_paper_bound_is_the_reference_capacity():
    problem, expected = REFERENCE["plain-00"]
    assert pc.dirty_paper_bound(problem) == pytest.approx(expected["dirty_paper"], abs=2e-4)
    assert pc.dirty_paper_bound(pc.MisoDownlink(problem.h, power=100)) == pytest.approx(
        expected["dirty_paper"], abs=2e-4
    )


def test_the_dirty_paper_bound_of_one_user_under_antenna_limits():
    h, limits = rayleigh(3, 1, 5), np.array([1, 2, 0.5, 4, 1.0])
    capacity = np.log2(1 + (np.abs(h[0]) @ np.sqrt(limits)) ** 2)
    assert capacity <= pc.dirty_paper_bound(pc.Downlink(h, antenna_power=limits)) <= capacity + 1e-4


@settings(max_examples=10)
@given(seeds)
def test_no_linear_design_passes_the_dirty_paper_bound(seed):
    problem = mixed(seed, objective="sum_rate", weights=1, groups=None, error_variance=0, rate_floor=0)
    solution = pc.solve(problem, "ascent", starts=0)
    assert solution.value <= pc.dirty_paper_bound(problem, solution.plan)
