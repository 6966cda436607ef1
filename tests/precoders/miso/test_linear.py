import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

H = rayleigh(0, 3, 4)


def columns(problem, method, **options):
    return np.hstack([stream.precoder for stream in pc.solve(problem, method, **options).plan.streams])


@pytest.mark.parametrize(
    ("method", "beams"),
    [
        ("mrt", H.conj().T),
        ("zf", H.conj().T @ np.linalg.inv(H @ H.conj().T)),
        ("rzf", H.conj().T @ np.linalg.inv(H @ H.conj().T + 3 * 2 / 12 * np.eye(3))),
    ],
)
def test_textbook_beams_at_equal_power(method, beams):
    found = columns(pc.MisoDownlink(H, power=12, noise=2), method)
    assert found == pytest.approx(2 * beams / np.linalg.norm(beams, axis=0))


def test_water_filling():
    problem = pc.MisoDownlink(np.diag([1, 0.5, 0.1]), power=7)
    assert np.abs(columns(problem, "zf", allocation="water_filling").diagonal()) ** 2 == pytest.approx([5, 2, 0])


def test_zero_forcing_serves_no_more_users_than_antennas():
    h = rayleigh(1, 5, 2)
    found = columns(pc.MisoDownlink(h, power=1000), "zf")
    served = np.flatnonzero(found.any(axis=0))
    assert len(served) == 2
    assert (h[served] @ found[:, served])[[0, 1], [1, 0]] == pytest.approx(0, abs=1e-9)


def test_the_rsma_split_is_as_good_as_a_fine_grid():
    problem = pc.MisoDownlink([[1, 1], [1, np.exp(0.5j)]], power=100, access="rsma")
    private, common = columns(pc.MisoDownlink(problem.h, power=100), "rzf"), 10 * np.linalg.svd(problem.h)[2][0].conj()
    grid = [
        problem.value(problem.plan(np.column_stack([np.sqrt(1 - part) * private, np.sqrt(part) * common])))
        for part in np.linspace(0, 1, 101)
    ]
    assert grid[0] + 0.1 < max(grid) == pytest.approx(pc.solve(problem, "rzf").value, abs=2e-3)


def test_a_missed_floor_is_a_failure_not_a_proof():
    assert pc.solve(pc.MisoDownlink(H, power=100, rate_floor=4), "mrt").status == "failed"


@pytest.mark.parametrize("method", ["mrt", "zf", "rzf"])
def test_the_rsma_split_is_chosen_under_the_errors(method):
    robust = pc.MisoDownlink(rayleigh(3, 3, 4), power=1000, access="rsma", error_variance=0.2)
    found = columns(robust, method)
    private, common = found[:, :3] / np.linalg.norm(found[:, :3]), found[:, 3] / np.linalg.norm(found[:, 3])
    grid = [
        robust.value(
            robust.plan(np.sqrt(1000) * np.column_stack([np.sqrt(part) * private, np.sqrt(1 - part) * common]))
        )
        for part in np.geomspace(1, 1e-3, 40)
    ]
    assert grid[0] + 0.2 < max(grid) <= pc.solve(robust, method).value + 1e-3


def test_zero_forcing_of_too_many_users_is_least_squares():
    h = rayleigh(2, 4, 2)
    expected = np.linalg.pinv(h / np.linalg.norm(h, axis=1, keepdims=True))
    found = columns(pc.MisoDownlink(h, power=4, objective="min_rate"), "zf")
    assert found == pytest.approx(expected / np.linalg.norm(expected, axis=0))


def test_zero_forcing_nulls_nearly_parallel_users():
    h = H[0] + 1e-7 * H
    received = np.abs(h @ columns(pc.MisoDownlink(h, power=3), "zf"))
    assert (received - np.diag(received.diagonal())).max() < 1e-6 * received.diagonal().min()
