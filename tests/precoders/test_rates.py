import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import norm

import precoders as pc
from precoders.rates import reflected
from tests.cases import rayleigh

seeds = st.integers(0, 10_000)


def log_det(columns, noise):
    return np.linalg.slogdet(np.eye(len(columns)) + columns @ columns.conj().T / noise)[1] / np.log(2)


def test_rsma_by_hand():
    channel = np.array([2, 1j]).reshape(2, 1, 1, 1)
    streams = [pc.Stream("a", [1], [1, 0]), pc.Stream("b", [2], [0, 1]), pc.Stream("c", [3], [0.25, 0.75])]
    plan, noise = pc.Plan(streams, [(2, 0), (2, 1)]), [1, 2]
    sinrs = {step: sinr[0] for step, sinr in pc.sinrs(plan, channel, noise).items()}
    assert sinrs == pytest.approx({(0, 2): 36 / 21, (0, 0): 4 / 17, (1, 2): 9 / 7, (1, 1): 4 / 3})
    a, b, c = np.log2([21 / 17, 7 / 3, 16 / 7])
    assert pc.user_rates(plan, channel, noise) == pytest.approx([a + c / 4, b + 3 * c / 4])


@given(seeds)
def test_successive_cancellation_reaches_the_sum_capacity(seed):
    channel, precoders = rayleigh(seed, 1, 2, 3, 4), rayleigh(seed + 1, 2, 4, 2)
    plan = pc.Plan([pc.Stream(str(index), precoders[index], [1], index) for index in range(2)], [(1, 0)])
    assert pc.user_rates(plan, channel, 0.3)[0] == pytest.approx(log_det(np.hstack(channel[0] @ precoders), 0.3))


@given(seeds)
def test_layer_sinrs_are_those_of_the_lmmse_filter(seed):
    channel, precoders = rayleigh(seed, 2, 1, 3, 4), rayleigh(seed + 1, 2, 4, 2)
    columns = np.hstack(channel[0, 0] @ precoders)
    expected = []
    for layer in range(2):
        rest = np.delete(columns, layer, axis=1)
        expected.append(
            np.vdot(columns[:, layer], np.linalg.solve(rest @ rest.conj().T + np.eye(3), columns[:, layer]))
        )
    assert pc.sinrs(pc.Plan.private(precoders), channel, 1)[0, 0] == pytest.approx(np.real(expected))


@given(seeds)
def test_rates_ignore_units_and_keep_leading_axes(seed):
    channels, plan = rayleigh(seed, 3, 2, 1, 2, 2), pc.Plan.private(rayleigh(seed + 1, 2, 2, 2))
    one_by_one = np.array([pc.user_rates(plan, channel, 1) for channel in channels])
    assert pc.user_rates(plan, 1e-6 * channels, 1e-12) == pytest.approx(one_by_one)


def test_a_stream_that_nobody_decodes_only_interferes():
    plan = pc.Plan([pc.Stream("data", [3], [1]), pc.Stream("sensing", [2], [0])], [(0,)])
    assert pc.stream_rates(plan, np.ones((1, 1, 1, 1)), 1) == pytest.approx([np.log2(1 + 9 / 5), 0])


def test_gap_cap_and_blocklength():
    assert pc.RateModel(snr_gap=2, rate_cap=3)(np.array([[6.0], [100.0]])) == pytest.approx([2, 3])
    short = pc.RateModel(blocklength=200, error_probability=1e-3)
    assert short(np.array([3.0])) == pytest.approx(2 - norm.isf(1e-3) * np.sqrt(1.5 / 200) / np.log(2))
    assert short(np.array([1e-4])) == 0


def test_a_surface_adds_its_reflection():
    direct, into, out, ris = rayleigh(0, 2, 2, 3), rayleigh(1, 5, 3), rayleigh(2, 2, 2, 5), rayleigh(3, 5)
    assert reflected(direct, into, out, ris) == pytest.approx(direct + out @ np.diag(ris) @ into)


def test_a_plan_for_another_channel_is_refused():
    with pytest.raises(pc.InvalidPlan, match="antennas"):
        pc.user_rates(pc.Plan.private(np.eye(2)), np.ones((2, 1, 1, 3)), 1)


def test_a_joint_stream_sees_all_transmitters_side_by_side():
    rng = np.random.default_rng(5)
    channel = rng.standard_normal((2, 3, 2, 4)).view(complex)
    plan = pc.Plan.private(rng.standard_normal((2, 6, 4)).view(complex))
    as_one = np.concatenate([channel[:, site] for site in range(3)], axis=-1)[:, None]
    assert pc.user_rates(plan, channel, 1) == pytest.approx(pc.user_rates(plan, as_one, 1))


def test_streams_that_take_turns_do_not_interfere():
    together = pc.Plan.private([[3**0.5], [15**0.5]])
    plan = pc.Plan(together.streams, together.decoding_order, airtime=[0.75, 0.25])
    assert pc.user_rates(plan, np.ones((2, 1, 1, 1)), 1) == pytest.approx([0.75 * 2, 0.25 * 4])
    assert plan.power == pytest.approx(6)
