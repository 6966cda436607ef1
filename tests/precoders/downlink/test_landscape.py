"""The height that the ascent climbs, against finite differences and the problem's own value."""

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

import precoders as pc
from precoders.ascent import Effort
from precoders.downlink import climbing, landscape
from precoders.downlink.model import Model
from precoders.downlink.race import UNRECORDED, Race, Runners
from precoders.stopping import Deadline
from tests.precoders.downlink.cases import mixed

seeds = st.integers(0, 10**6)


def somewhere(problem, seed):
    model, rng = Model.of(problem), np.random.default_rng(seed)
    size = np.prod(model.shape) + len(model.landscape.sending.diagonal)
    point = rng.standard_normal((1, 2 * size)).view(complex)
    point[0, np.prod(model.shape) :][: model.shape[0]] *= bool(model.landscape.goal.spare)
    order = problem.decoding_orders()[0] if problem.access == "noma" else None
    return model, Runners.at(model, point, model.chains(order))


@settings(max_examples=40)
@given(seeds)
def test_the_gradient_matches_finite_differences(seed):
    model, runner = somewhere(mixed(seed, error_variance=0) if seed % 8 else mixed(seed), seed)
    land, point = model.landscape, runner.points[0]
    # One step enters the chains and the stiffness.
    climbing.advance(land, *runner.take([0]), UNRECORDED, 0.1, Effort(0.0, 1, 1), False)
    gradient, direction = (
        np.empty_like(point),
        np.random.default_rng(seed).standard_normal(2 * len(point)).view(complex),
    )
    direction *= point != 0
    with np.errstate(all="ignore"):
        up, down = (climbing.height(land, point + step * direction) for step in (1e-6, -1e-6))
        climbing.height(land, point)
        climbing.slope(land, point, gradient)
    assert 2 * np.vdot(gradient, direction).real == pytest.approx((up - down) / 2e-6, rel=1e-4, abs=1e-5)


@settings(max_examples=40)
@given(seeds)
def test_the_compiled_rates_are_those_that_the_problem_promises(seed):
    problem = mixed(seed)
    model, runner = somewhere(problem, seed)
    Race(model, 1e-5, 1, Deadline()).measured(runner)
    plan, tables = model.plan(runner.points[0], runner.chains[0]), model.landscape.tables
    assert problem.stream_rates(plan)[: problem.streams.coded] == pytest.approx(tables.streams[0] / np.log(2), abs=1e-7)
    assert problem.limits.violation(problem.antenna_powers(plan)) is None
    if problem.senses:
        assert problem.crb(plan) == pytest.approx(tables.scalars[landscape.CRB] / model.units.power, rel=1e-6)


@settings(max_examples=20)
@given(seeds)
def test_on_one_subcarrier_the_promise_is_the_one_rate_formula(seed):
    wide = mixed(seed, objective="sum_rate", error_variance=0, snr_gap=1, rate_cap=None)
    problem = pc.Downlink(
        wide.h[0], power=10, noise=wide.noise, access=wide.access, groups=wide.groups, blocklength=wide.blocklength
    )
    model, runner = somewhere(problem, seed)
    plan = model.plan(runner.points[0], runner.chains[0])
    expected = pc.user_rates(plan, problem.channel(plan), problem.noise, problem.rate_model)
    assert problem.user_rates(plan) == pytest.approx(expected)
