import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.miso import ascent, smoothed
from precoders.miso.local import LocalSearch
from precoders.miso.starts import decoded_streams, stream_orders
from tests.cases import rayleigh


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@given(seed=st.integers(0, 10_000))
def test_the_gradient_matches_finite_differences(access, objective, seed):
    extras = {"weights": [1, 2, 0], "rate_floor": [0, 0.1, 0.2], "snr_gap": 1.5, "rate_cap": 1, "error_variance": 0.1}
    problem = pc.MisoDownlink(rayleigh(seed, 3, 2), power=10, access=access, objective=objective, **extras)
    model, orders = LocalSearch(problem, samples=4).model, stream_orders(problem)
    shape = (model, orders[0], decoded_streams(problem, orders)[0])
    point, move = rayleigh(seed + 1, 2, 2 * problem.streams + 4)
    work, gradient = smoothed.workspace(model, problem.streams), np.empty_like(point)
    ahead, behind, _ = (smoothed.merit(*shape, point + step * move, 0.1, work)[0] for step in (1e-6, -1e-6, 0))
    smoothed.slope(*shape, point, work, True, gradient, np.empty(len(point)))
    assert 2 * np.vdot(gradient, move).real == pytest.approx((ahead - behind) / 2e-6, rel=1e-4, abs=1e-6)


def test_a_plain_step_is_the_textbook_wmmse_update():
    h, weights, start = rayleigh(0, 3, 3), np.array([1, 2, 3]), rayleigh(1, 3, 3)
    start /= np.linalg.norm(start)
    wanted, total = (h @ start).diagonal(), 1 + (np.abs(h @ start) ** 2).sum(axis=1)
    equalisers, mse_weights = wanted.conj() / total, weights / (1 - np.abs(wanted) ** 2 / total)
    rows = equalisers[:, None] * h
    curvature = rows.conj().T * mse_weights @ rows + mse_weights @ np.abs(equalisers) ** 2 * np.eye(3)
    expected = np.linalg.solve(curvature, rows.conj().T * mse_weights)

    problem = pc.MisoDownlink(h, power=1, weights=weights)
    point, orders = np.concatenate([start.T.ravel(), [1, 1, 1, 0]]), stream_orders(problem)
    ascent.climb(LocalSearch(problem).model, orders, decoded_streams(problem, orders), point[None], 1.0, 0.0, 1, 1)
    assert pytest.approx(expected / np.linalg.norm(expected)) == point[:9].reshape(3, 3).T
