import numpy as np
import pytest

import precoders as pc
from simlink.errors import ScenarioError
from simlink.phy.blocks import SumRate
from simlink.randomness import complex_normal
from tests.phy.frameworks import gradient, graph, ops

RNG = np.random.default_rng(0)


def drawn(*shape):
    return complex_normal(RNG, shape).astype(complex)


def streams(*entries):
    return [pc.Stream(str(index), drawn(3, layers), *rest) for index, (layers, *rest) in enumerate(entries)]


PLANS = {
    "rsma": pc.Plan(streams((2, [1, 0]), (1, [0, 1]), (1, [0.3, 0.7])), [(2, 0), (2, 1)]),
    "noma with sensing": pc.Plan(streams((1, [1, 0]), (1, [0, 1]), (2, [0, 0])), [(0,), (0, 1)]),
    "multicast": pc.Plan(streams((2, [1, 1])), [(0,), (0,)]),
    "two transmitters": pc.Plan(streams((1, [1, 0], 1), (2, [0, 1], 0)), [(0,), (1,)]),
    "turns": pc.Plan(streams((1, [1, 0]), (1, [0, 1])), [(0,), (1,)], airtime=[0.25, 0.75]),
}


@pytest.mark.parametrize("name", PLANS)
def test_the_value_and_the_gradient_are_those_of_the_rate_formula(name):
    plan, noise, weights = PLANS[name], np.array([0.1, 0.4]), [1, 2]
    channel = drawn(4, 2, 1 + (name == "two transmitters"), 2, 3)
    h, block = channel.swapaxes(2, 3), SumRate(plan, weights, precision="double")
    columns = np.hstack([stream.precoder for stream in plan.streams])

    def expected(columns):
        parts = np.split(columns, np.cumsum([stream.layers for stream in plan.streams])[:-1], axis=1)
        return pc.user_rates(plan.with_precoders(parts), channel, noise) @ weights

    np.testing.assert_allclose(graph(lambda h: block(h, None, noise[None]))(h), expected(columns), rtol=1e-9)
    slope, step = gradient(lambda p: ops.total(block(h, p[None], noise[None])), columns), 1e-6 * drawn(*columns.shape)
    rise = (expected(columns + step) - expected(columns - step)).sum() / 2
    assert np.vdot(slope, step).real == pytest.approx(rise, rel=1e-5)


def test_a_stream_has_one_codeword_across_subcarriers():
    h = drawn(2, 2, 1, 3)  # [subband, user, rx, tx]
    problem = pc.Downlink(h, power=1e3, noise=0.1, groups=[0, 0])
    plan = problem.plan(columns := drawn(2, 3, 1))
    found = SumRate(plan)(np.moveaxis(h, 0, -1)[None, :, :, None], np.moveaxis(columns, 0, -1)[None], 0.1)
    np.testing.assert_allclose(found, [problem.value(plan)], rtol=1e-5)


def test_a_precoder_of_zeros_has_a_finite_gradient_and_a_wrong_shape_is_named():
    block, h = SumRate(PLANS["rsma"]), drawn(1, 2, 2, 1, 3)
    assert not gradient(lambda p: ops.total(block(h, p, 1.0)), np.zeros((1, 3, 4), np.complex64)).any()
    with pytest.raises(ScenarioError, match="4 layers"):
        block(h, np.zeros((1, 3, 2), complex), 1.0)
