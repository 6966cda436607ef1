import pickle

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

H = rayleigh(0, 2, 2, 3)
LINKS = rayleigh(1, 4, 3), rayleigh(2, 2, 2, 4)


def test_values_on_two_scalar_links():
    h, sinr = np.eye(2)[:, None, :], np.array([3.0, 7.0])
    rate = np.log2(1 + sinr) - 4.264891 * np.sqrt(2 * sinr / (1 + sinr) / 100) / np.log(2)
    consumed, weights = 0.5 + 2 * sinr, np.array([1.0, 3.0])
    efficiency, delay, mse = rate / consumed, 64 / rate, 1 / (1 + sinr)
    expected = {
        "sum_rate": weights @ rate,
        "min_rate": min(rate / weights),
        "sum_delay": weights @ delay,
        "geomean_delay": delay[0] ** 0.25 * delay[1] ** 0.75,
        "sum_mse": weights @ mse,
        "max_mse": max(weights * mse),
        "see_tradeoff": weights @ rate * (0.2 + 0.8 / consumed.sum()),
        "min_see_tradeoff": min((0.2 * rate + 0.8 * efficiency) / weights),
        "sum_ee": weights @ efficiency,
        "geomean_ee": efficiency[0] ** 0.25 * efficiency[1] ** 0.75,
        "min_ee": min(efficiency / weights),
        "global_ee": weights @ rate / consumed.sum(),
        "sum_sinr": weights @ sinr,
        "min_sinr": min(sinr / weights),
    }
    assert set(expected) == set(pc.MimoDownlink.objectives)
    shared = {"blocklength": 100, "packet_bits": 64, "static_power": 0.5, "amplifier_inefficiency": 2, "tradeoff": 0.2}
    for objective, value in expected.items():
        problem = pc.MimoDownlink(h, power=10, objective=objective, weights=weights, **shared)
        plan = problem.plan(np.diag(np.sqrt(sinr))[:, :, None])
        assert problem.value(plan) == pytest.approx(value, rel=1e-6), objective
        assert problem.maximise == ("delay" not in objective and "mse" not in objective)
    promises = problem.delays(plan), problem.mses(plan), problem.energy_efficiencies(plan)
    assert np.array([*promises, problem.consumed_powers(plan)]) == pytest.approx(
        np.array([delay, mse, efficiency, consumed]), rel=1e-6
    )


def test_mse_counts_every_receive_antenna():
    h, precoder = rayleigh(3, 3, 2), rayleigh(4, 2, 2)
    problem = pc.MimoDownlink(h[None], power=99, noise=2)
    signal = h @ precoder @ (h @ precoder).conj().T
    expected = np.trace(np.eye(3) - np.linalg.solve(2 * np.eye(3) + signal, signal)).real
    assert problem.mses(problem.plan(precoder[None])) == pytest.approx([expected])


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"objective": "sum_dealy"}, "sum_delay"),
        ({"blocklength": 0}, "blocklength"),
        ({"error_probability": 0.7}, "error_probability"),
        ({"tradeoff": 1.5}, "tradeoff"),
        ({"layers": 3}, "layers: at most 2"),
        ({"layers": 2, "objective": "min_sinr"}, "layers: at most 1"),
        ({"weights": 0}, "weights"),
        ({"static_power": 0, "objective": "sum_ee"}, "static_power"),
        ({"ris": {"mode": "random"}}, "expected a Ris"),
        ({"ris": pc.Ris(LINKS[0][:, :2], LINKS[1])}, "its links give"),
    ],
)
def test_bad_problems_are_named(arguments, words):
    with pytest.raises(pc.InvalidProblem, match=words):
        pc.MimoDownlink(H, power=1, **arguments)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"mode": "rand"}, "random"),
        ({"phase_bits": 0}, "phase_bits"),
        ({"phase_bits": 99}, "phase_bits"),
        ({"coefficients": np.ones(3)}, "needs 4"),
        ({"coefficients": np.full(4, 2)}, "above one"),
        ({"coefficients": np.full(4, 0.5), "modulus": "one"}, "not one"),
        ({"coefficients": np.full(4, 1j), "phase_bits": 1}, "1-bit"),
    ],
)
def test_bad_surfaces_are_named(arguments, words):
    with pytest.raises(pc.InvalidProblem, match=words):
        pc.Ris(*LINKS, **arguments)


@pytest.mark.parametrize("mode", ["optimised", "random", "absent"])
def test_pinning_keeps_the_surface_and_survives_pickling(mode):
    ris = pc.Ris(*LINKS, mode=mode, phase_bits=2)
    plan = pc.solve(pc.MimoDownlink(H, power=10, ris=ris)).plan
    pinned = pickle.loads(pickle.dumps(pc.MimoDownlink(H.conj(), power=10, ris=ris).pinned_to(plan)))
    assert np.array_equal(pc.solve(pinned).plan.ris, plan.ris)
    assert plan.ris.any() == (mode != "absent")
    assert "fixed" in pinned.violation(pinned.plan(np.zeros((2, 3, 2)), np.exp(0.3j) * np.ones(4)))


def test_a_method_must_give_the_coefficients_that_it_is_asked_for():
    solution = pc.solve(pc.MimoDownlink(H, power=1, ris=pc.Ris(*LINKS)), lambda problem: np.zeros((2, 3, 2)))
    assert solution.status == "failed" and "4 coefficients" in solution.message
