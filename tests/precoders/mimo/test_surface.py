from itertools import product

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

pytestmark = pytest.mark.filterwarnings("error")
KINDS = [{}, {"modulus": "one"}, {"phase_bits": 2}]


def one_link(paths, direct=0, objective="sum_rate", accelerate=True, **surface):
    """The amplitude received over the paths [elements], and the coefficients."""
    ris = pc.Ris(paths[:, None], np.ones((1, 1, len(paths))), **surface)
    problem = pc.MimoDownlink([[[direct]]], power=0.1, objective=objective, ris=ris)
    plan = pc.solve(problem, accelerate=accelerate).plan
    return abs(direct + paths @ plan.ris), plan.ris


@pytest.mark.parametrize("accelerate", [True, False])
@pytest.mark.parametrize("modulus", ["at_most_one", "one"])
@pytest.mark.parametrize("objective", ["sum_rate", "sum_delay", "max_mse", "min_ee", "sum_sinr"])
def test_phases_match_the_closed_form(objective, modulus, accelerate):
    paths = rayleigh(0, 8)
    amplitude, coefficients = one_link(paths, objective=objective, modulus=modulus, accelerate=accelerate)
    assert amplitude == pytest.approx(np.abs(paths).sum(), rel=1e-6 if accelerate else 1e-3)
    aligned = np.exp(1j * (np.angle(paths @ coefficients) - np.angle(paths)))
    assert coefficients == pytest.approx(aligned, abs=2e-3 if accelerate else 0.1)


def test_power_grows_with_the_square_of_the_elements():
    for elements in (4, 16, 64, 256):
        paths = np.exp(1j * np.angle(rayleigh(elements, elements)))
        assert one_link(paths)[0] ** 2 == pytest.approx(elements**2, rel=1e-5)


@pytest.mark.parametrize(("bits", "direct"), [(1, 0), (1, 1j), (2, 0), (2, 0.5)])
def test_few_bits_match_exhaustive_search(bits, direct):
    phases = np.exp(2j * np.pi * np.arange(2**bits) / 2**bits)
    for seed in range(3):
        paths = rayleigh(seed, 6)
        best = np.abs(direct + np.array(list(product(phases, repeat=6))) @ paths).max()
        assert one_link(paths, direct, phase_bits=bits)[0] == pytest.approx(best, rel=5e-3)


@pytest.mark.parametrize(("seed", "objective"), list(enumerate(pc.MimoDownlink.objectives)))
def test_optimised_is_never_worse_than_random_or_absent(seed, objective):
    h, links = rayleigh(seed, 2, 2, 2), (rayleigh(seed + 20, 5, 2), 0.1 ** (seed % 4) * rayleigh(seed + 40, 2, 2, 5))
    values = {}
    for mode in ("optimized", "random", "absent"):
        ris = pc.Ris(*links, mode=mode, seed=seed, **KINDS[seed % 3])
        problem = pc.MimoDownlink(h, power=30, objective=objective, blocklength=256, ris=ris)
        values[mode] = pc.solve(problem, starts=2).value * (1 if problem.maximise else -1)
    assert values["optimized"] > max(values["random"], values["absent"])


def test_a_surface_meets_floors_that_are_out_of_reach_without_it():
    links = rayleigh(1, 16, 2), 0.1 * rayleigh(2, 2, 1, 16)
    statuses = [
        pc.solve(pc.MimoDownlink(np.zeros((2, 1, 2)), power=10, rate_floor=2, ris=pc.Ris(*links, mode=mode))).status
        for mode in ("optimized", "random", "absent")
    ]
    assert statuses == ["converged", "infeasible", "infeasible"]
