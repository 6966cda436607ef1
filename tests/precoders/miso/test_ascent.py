import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import precoders as pc
from precoders.miso import ascent, smoothed
from precoders.miso.figures import mark_decoded
from precoders.miso.stack import MisoStack
from tests.cases import rayleigh


def landscape(access, objective, channels):
    """Three users. Its functions run as plain Python here."""
    (samples, users, antennas), common = channels.shape, access == "rsma"
    streams = users + common
    order, decodes = np.roll(np.arange(streams), common), np.empty((users, streams), bool)
    mark_decoded(access == "noma", order, decodes)
    table = np.vstack([[0.5, 1, 0], [0, 0.1, 0.2], np.zeros((3, users))])
    goal = objective == "min_rate", 3.0 * (objective == "energy_efficiency"), 1.5, 0.7, 0.5
    scratch = np.zeros((samples, users, streams), complex), np.zeros((2, samples, users, streams + 1))
    scratch += np.zeros((streams, users)), np.zeros((3, streams)), np.zeros((streams + 1, antennas, antennas), complex)
    own, notes = np.arange(users) + common, np.full(smoothed.NOTES, 0.05)
    return smoothed.Landscape(channels, table, own, decodes[:, order], common, *goal, notes, *scratch)


@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
@pytest.mark.parametrize("objective", pc.MisoDownlink.objectives)
@given(seed=st.integers(0, 10_000))
def test_the_gradient_matches_finite_differences(access, objective, seed):
    land = landscape(access, objective, 3 * rayleigh(seed, 2, 3, 2))
    point, move = rayleigh(seed + 1, 2, 2 * len(land.steps) + 3 * land.common + 1)
    gradient = np.empty_like(point)
    ahead, behind, _ = (smoothed.merit(land, point + step * move) for step in (1e-6, -1e-6, 0))
    smoothed.slope(land, point, gradient)
    assert 2 * np.vdot(gradient, move).real == pytest.approx((ahead - behind) / 2e-6, rel=1e-4, abs=1e-6)


@pytest.mark.parametrize("samples", [1, 2])
@pytest.mark.parametrize("access", ["sdma", "noma", "rsma"])
def test_dividing_inverts_each_streams_curvature(access, samples):
    land = landscape(access, "sum_rate", 3 * rayleigh(0, samples, 3, 2))
    point, vector = rayleigh(1, 2, 2 * len(land.steps) + 3 * land.common + 1)
    smoothed.merit(land, point)
    smoothed.slope(land, point, np.empty_like(point))
    smoothed.curve(land, 0)
    smoothed.divide(land, divided := vector.copy())
    for stream in range(len(land.steps)):
        weights = land.slopes[1, ..., -1] + land.slopes[1, ..., stream] * land.decodes[:, stream]
        curvature = np.einsum("nu,nua,nub->ab", weights, land.channels.conj(), land.channels)
        piece = slice(2 * stream, 2 * stream + 2)
        assert (curvature + land.notes[smoothed.RIDGE] * np.eye(2)) @ divided[piece] == pytest.approx(vector[piece])


def test_a_plain_step_is_the_textbook_wmmse_update():
    h, weights, start = rayleigh(0, 3, 3), np.array([1, 2, 3]), rayleigh(1, 3, 3)
    start /= np.linalg.norm(start)
    wanted, total = (h @ start).diagonal(), 1 + (np.abs(h @ start) ** 2).sum(axis=1)
    equalisers, mse_weights = wanted.conj() / total, weights / (1 - np.abs(wanted) ** 2 / total)
    rows = equalisers[:, None] * h
    curvature = rows.conj().T * mse_weights @ rows + mse_weights @ np.abs(equalisers) ** 2 * np.eye(3)
    expected = np.linalg.solve(curvature, rows.conj().T * mse_weights)

    stack = MisoStack(pc.ProblemBatch.of(pc.MisoDownlink(h, power=1, weights=weights)))
    runs = ascent.Runs.of(start.T[None, None], np.zeros((1, 1, 4)), stack.orders)
    ascent.climb(stack.members, False, np.ones(1), runs, np.zeros((1, 2), int), ascent.Stage(1.0, 0.0, 1, 0))
    assert pytest.approx(expected / np.linalg.norm(expected)) == runs.rows[0, 0].T
