import numpy as np
import pytest

import precoders as pc
from simlink.errors import ScenarioError
from simlink.link.sensing import beam_pattern, cramer_rao_bound, estimation_errors, sample_covariance
from tests.cases import rayleigh

RECEIVER = {"antennas": 6, "noise": 0.3}


def test_long_blocks_of_an_optimised_plan_reach_the_bound():
    problem = pc.Isac(rayleigh(0, 2, 4), power=10, noise=0.1)
    plan = pc.solve(problem).plan
    columns = np.hstack([stream.precoder for stream in plan.streams])
    rng = np.random.default_rng(1)
    qpsk = np.exp(1j * np.pi * (rng.integers(4, size=(400, 512, columns.shape[1])) / 2 + 0.25))
    measured = estimation_errors(qpsk @ columns.T, rng, **RECEIVER).mean()
    assert measured == pytest.approx(cramer_rao_bound(problem.covariance(plan), 512, **RECEIVER), rel=0.05)


def test_short_gaussian_blocks_lose_the_inverse_wishart_factor():
    x = rayleigh(2, 6000, 12, 4)
    measured = estimation_errors(x, np.random.default_rng(3), **RECEIVER).mean()
    assert measured / cramer_rao_bound(np.eye(4), 12, **RECEIVER) == pytest.approx(12 / (12 - 4), rel=0.03)
    assert measured == pytest.approx(cramer_rao_bound(sample_covariance(x), 12, **RECEIVER).mean(), rel=0.03)


def test_bound_has_its_closed_form_and_is_infinite_when_singular():
    bounds = cramer_rao_bound([np.diag([2, 0.5]), np.ones((2, 2)), np.zeros((2, 2))], 10, **RECEIVER)
    assert bounds == pytest.approx([0.3 * 6 / 10 * 2.5, np.inf, np.inf])


def test_dark_directions_count_in_the_error():
    x = rayleigh(4, 2000, 16, 1) * np.array([1, 1j, -1])
    errors = estimation_errors(x, np.random.default_rng(5), antennas=6, noise=1e-9)
    assert errors.mean() == pytest.approx(6 * 2, rel=0.03)


def test_batching_changes_nothing():
    x = rayleigh(6, 5, 20, 3)
    rng = np.random.default_rng(7)
    parts = [estimation_errors(part, rng, **RECEIVER) for part in (x[:2], x[2:])]
    assert np.concatenate(parts) == pytest.approx(estimation_errors(x, np.random.default_rng(7), **RECEIVER))


def test_a_matched_beam_peaks_at_its_user():
    angles = np.radians(np.arange(-90, 91))
    beam = np.exp(1j * np.pi * np.arange(8) * np.sin(np.radians(25))).conj() / np.sqrt(8)
    pattern = beam_pattern(sample_covariance(beam[None, None])[0], angles)
    assert np.degrees(angles[pattern.argmax()]) == pytest.approx(25)
    assert pattern.max() == pytest.approx(8)
    assert beam_pattern(np.eye(8) / 8, angles) == pytest.approx(1)


@pytest.mark.parametrize(
    "call",
    [
        lambda rng: estimation_errors(np.ones((4, 2)), rng, **RECEIVER),
        lambda rng: estimation_errors(np.full((1, 4, 2), np.nan), rng, **RECEIVER),
        lambda rng: estimation_errors(np.ones((1, 4, 2)), rng, antennas=0, noise=1),
        lambda rng: cramer_rao_bound(np.eye(2), 0, **RECEIVER),
        lambda rng: cramer_rao_bound(np.eye(2), 4, antennas=1, noise=-1),
        lambda rng: beam_pattern(np.ones((2, 3)), [0]),
    ],
)
def test_bad_input_is_refused(call):
    with pytest.raises(ScenarioError, match="sensing"):
        call(np.random.default_rng(0))
