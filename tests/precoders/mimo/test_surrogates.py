"""Every bound touches its function, has the same gradient there, and stays on its side."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.mimo.fmp import surrogate
from precoders.mimo.gradient import evaluate
from precoders.mimo.merit import Penalty
from precoders.mimo.model import Model
from precoders.mimo.subproblem import precoder_subproblem, surface_subproblem
from precoders.mimo.surrogates import Expansion
from tests.cases import rayleigh

BACKOFF = 0.27


def exact(received):
    """The paper's formulas in the covariances, user by user."""
    users, receive, _ = received.shape
    rows = []
    for user, columns in enumerate(received):
        own = np.split(columns, users, axis=1)[user]
        signal, total = own @ own.conj().T, np.eye(receive) + columns @ columns.conj().T
        gain, captured = np.linalg.solve(total - signal, signal), np.trace(np.linalg.solve(total, signal)).real
        capacity = np.linalg.slogdet(np.eye(receive) + gain)[1]
        rate = capacity - BACKOFF * np.sqrt(2 * captured)
        rows.append([capacity, captured - receive, np.trace(gain).real, -2 * captured, rate])
    return np.transpose(rows)


@given(st.integers(0, 999), st.integers(1, 3), st.integers(1, 3), st.integers(1, 3), st.sampled_from([0.1, 1, 10]))
def test_bounds_on_rate_mse_sinr_and_dispersion(seed, users, receive, layers, amplitude):
    shape = (users, receive, users * min(layers, receive))
    centre = amplitude * rayleigh(seed, *shape)
    at = Expansion(centre)
    bounds = [at.capacity(), at.negated_mse(), at.sinr(), at.negated_dispersion(), at.rate(BACKOFF)]

    def gaps(change):
        return exact(centre + change) - [bound(change) for bound in bounds]

    assert gaps(0 * centre) == pytest.approx(0, abs=1e-9)
    step = 1e-5 * amplitude * rayleigh(seed + 1, *shape)
    assert (gaps(step) - gaps(-step)) / 2e-5 == pytest.approx(0, abs=1e-4)
    for draw, size in enumerate(np.geomspace(0.01, 10, 12)):
        assert gaps(size * amplitude * rayleigh(seed + 2 + draw, *shape)).min() > -1e-9


def small_model(objective, **arguments):
    ris = pc.Ris(rayleigh(2, 3, 3), 0.3 * rayleigh(3, 2, 2, 3))
    settings = {"power": 30, "blocklength": 256, "weights": [1, 2], "tradeoff": [0.3, 0.6], "packet_bits": [100, 300]}
    problem = pc.MimoDownlink(rayleigh(1, 2, 2, 3), objective=objective, ris=ris, **settings, **arguments)
    return Model.of(problem)


@pytest.mark.parametrize("build", [precoder_subproblem, surface_subproblem])
@pytest.mark.parametrize("objective", pc.MimoDownlink.objectives)
def test_surrogate_of_every_objective(objective, build):
    model = small_model(objective)
    problem, precoders = model.problem, rayleigh(4, 2, 3, model.problem.layers)
    start = model.point(0.7 * precoders / np.linalg.norm(precoders), 0.6 * np.exp(1j * np.arange(3)))
    step = build(model, start)
    expression, handle = surrogate(step), None
    sign = 1 if problem.maximise else -1

    def value(point):
        return problem.value(problem.plan(np.sqrt(problem.power) * point.precoders, point.coefficients))

    def gap(move):
        """The true objective less the surrogate, both relative to the start."""
        nonlocal handle
        handle = step.program.zero(step.move - move, replace=handle)
        result, ratio = step.program.maximise(expression), value(step.design(move)) / value(start)
        return (np.log(ratio) if objective == "geomean_ee" else sign * ratio) - result[expression]

    direction = rayleigh(5, *step.move.shape)
    assert gap(0 * direction) == pytest.approx(0, abs=1e-6)
    assert (gap(3e-4 * direction) - gap(-3e-4 * direction)) / 6e-4 == pytest.approx(0, abs=3e-3)
    assert min(gap(0.03 * rayleigh(seed, *step.move.shape)) for seed in range(4)) > -1e-6


@pytest.mark.parametrize("objective", pc.MimoDownlink.objectives)
def test_compiled_gradient_matches_differences(objective):
    model = small_model(objective, rate_floor=[3, 0])
    penalty = Penalty(np.array([0.4, 0.6, 0.2, 0.0]), 0.5, 1e-3)
    variables, direction = rayleigh(6, 2, 6 * model.problem.layers + 7)

    def at(length):
        return evaluate(model.links, model.goal, penalty, variables + length * direction)

    slope = (at(1e-6).smooth - at(-1e-6).smooth) / 2e-6
    assert 2 * np.vdot(at(0).gradient, direction).real == pytest.approx(slope, rel=1e-5, abs=1e-8)
