"""Mistakes at the public entry points are named, and extreme input gives a right number or none."""

from dataclasses import dataclass, replace

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh

H = rayleigh(0, 2, 2)
CHANNEL = H[:, None, None]
PROBLEM = pc.MisoDownlink(H, power=10)
PLAN = PROBLEM.plan(np.eye(2))
BATCH = pc.ProblemBatch(pc.MisoDownlink, np.stack([CHANNEL, CHANNEL]), {"power": 10})


@pytest.mark.parametrize(
    ("call", "message"),
    [
        (lambda: pc.solve(H), "expected a Problem"),
        (lambda: pc.solve(BATCH), "use solve_batch"),
        (lambda: pc.solve(PROBLEM, 3), "method: expected a name or a function"),
        (lambda: pc.solve_batch(PROBLEM), "expected a ProblemBatch"),
        (lambda: pc.solve_batch(BATCH, previous=[PLAN, PLAN]), "previous: expected a PlanBatch"),
        (lambda: replace(BATCH, family="miso_downlink"), "family: expected a problem class"),
        (lambda: replace(BATCH, channels=np.stack([H, H])), r"channels: expected shape \[member"),
        (lambda: replace(BATCH, channels=[[1], [1, 2]]), "different lengths"),
        (lambda: replace(BATCH, varying={"noise": 3}), "noise: expected one entry per member"),
        (lambda: replace(PROBLEM, access="noma").plan(np.eye(2), [0, 0]), "must list each"),
        (lambda: pc.Downlink(H, power=2, access="noma").plan(np.eye(2), order=[0, 2]), "must list each"),
        (lambda: pc.user_rates(PLAN, CHANNEL, 0), "noise: expected one positive"),
        (lambda: pc.sinrs(PLAN, CHANNEL, [1, 2, 3]), "noise: .* a list of 2"),
        (lambda: pc.RateModel(snr_gap=-3), "snr_gap: must be positive"),
        (lambda: pc.RateModel(blocklength=0), "blocklength: must be positive"),
        (lambda: pc.RateModel(error_probability=2), "error_probability: must be below 1"),
        (lambda: pc.Plan(PLAN.streams, [0, 1]), "decoding_order: expected a list"),
        (lambda: pc.Plan(PLAN.streams, [[0.7], [1]]), "decoding_order: expected a list"),
        (lambda: pc.Plan([H, H], [[0], [1]]), "expected Stream objects"),
        (lambda: pc.dirty_paper_bound(PROBLEM, 3), "expected a Plan"),
        (lambda: pc.dirty_paper_bound(pc.Downlink(H[:1], antenna_power=1e30)), "lost in rounding"),
    ],
)
def test_a_mistake_is_named(call, message):
    with pytest.raises(pc.PrecoderError, match=message):
        call()


def test_an_object_without_a_hash_is_a_method():
    @dataclass
    class Model:
        amplitude: float

        def __call__(self, problem):
            return self.amplitude * np.eye(2)

    assert pc.solve(pc.MisoDownlink(np.eye(2), power=6), Model(3**0.5)).value == pytest.approx(4)


def test_channels_may_be_nested_lists():
    batch = pc.ProblemBatch(pc.MisoDownlink, [[[[[1]]]]], {"power": 3})
    assert pc.solve_batch(batch, "zf").value == pytest.approx([2])


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
def test_a_plan_without_a_value_has_failed():
    solution = pc.solve(pc.MisoDownlink(1e200 * H, power=10), lambda _: np.eye(2))
    assert (solution.status, solution.plan, solution.message) == ("failed", None, "the plan's rates overflow")


def test_the_noise_survives_beside_a_very_loud_interferer():
    """The equaliser nulls the interferer, and keeps the part of the signal that is orthogonal to it."""
    signal, interferer = rayleigh(1, 2, 2)
    loudness = np.array([1e3, 1e12, 1e16, 1e22])
    channel = np.array([[[np.stack([signal, interferer * each**0.5], axis=1)]] * 2 for each in loudness])
    lost = abs(np.vdot(interferer, signal)) ** 2 / (1 / loudness + np.linalg.norm(interferer) ** 2)
    sinrs = pc.sinrs(pc.Plan.private(np.eye(2)), channel, 1)[0, 0][:, 0]
    assert sinrs == pytest.approx(np.linalg.norm(signal) ** 2 - lost, rel=1e-6)
