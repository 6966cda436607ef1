import pickle

import numpy as np
import pytest

import precoders as pc


def rsma_plan():
    streams = [pc.Stream("a", [1, 0], [1, 0]), pc.Stream("b", [0, 2j], [0, 1]), pc.Stream("c", [1, 1], [0.25, 0.75])]
    return pc.Plan(streams, [(2, 0), (2, 1)])


def test_power_shares_and_decoders():
    plan = rsma_plan()
    assert plan.power == 7
    assert plan.shares.tolist() == [[1, 0], [0, 1], [0.25, 0.75]]
    assert [plan.decoders(stream) for stream in range(3)] == [(0,), (1,), (0, 1)]
    assert plan.streams[0].precoder.shape == (2, 1)


def test_each_transmitter_has_its_own_power():
    plan = pc.Plan.private([[1, 1], np.eye(2) * 3], own_transmitters=True)
    assert plan.transmitter_powers(3).tolist() == [2, 18, 0]
    assert [stream.layers for stream in plan.streams] == [1, 2]


def test_a_plan_is_immutable_and_owns_its_arrays():
    source = np.ones(2, complex)
    plan = pc.Plan.private([source])
    source[0] = 9
    assert plan.power == 2
    with pytest.raises(ValueError, match="read-only"):
        plan.streams[0].precoder[0] = 0
    with pytest.raises(AttributeError):
        plan.streams = ()


def test_new_precoders_and_pickling_keep_the_structure():
    plan = pickle.loads(pickle.dumps(rsma_plan().with_precoders(np.ones((3, 2)))))
    assert plan.power == 6
    assert plan.decoding_order == ((2, 0), (2, 1))
    assert np.array_equal(plan.shares, rsma_plan().shares)


@pytest.mark.parametrize(
    ("build", "cause"),
    [
        (lambda: pc.Stream("a", [np.nan], [1]), "NaN"),
        (lambda: pc.Stream("a", [1], [1.5]), "whole payload"),
        (lambda: pc.Stream("a", [1], [-1]), "shares"),
        (lambda: pc.Plan([], []), "at least one stream"),
        (lambda: pc.Plan([pc.Stream("a", [1], [1])] * 2, [(0, 1)]), "different name"),
        (lambda: pc.Plan([pc.Stream("a", [1], [1])], [(0, 0)]), "once each"),
        (lambda: pc.Plan([pc.Stream("a", [1], [1])], [(1,)]), "existing streams"),
        (lambda: pc.Plan([pc.Stream("a", [1], [1])], [()]), "does not decode"),
        (lambda: pc.Plan([pc.Stream("a", [1], [1])], [(0,), ()]), "1 shares for 2 users"),
    ],
)
def test_a_contradictory_plan_is_refused(build, cause):
    with pytest.raises(pc.InvalidPlan, match=cause):
        build()
