import pickle

import numpy as np
import pytest

import precoders as pc
from tests.cases import rayleigh


def test_the_plan_has_a_stream_for_each_label_in_sorted_order():
    problem = pickle.loads(pickle.dumps(pc.Multicast(rayleigh(0, 4, 3), groups=[10, 2, 10, 10])))
    plan = problem.plan(np.eye(2, 3))
    assert [stream.name for stream in plan.streams] == ["group 2", "group 10"]
    assert plan.shares.tolist() == [[0, 1, 0, 0], [1, 0, 1, 1]]
    assert plan.decoding_order == ((1,), (0,), (1,), (1,))


def test_values_and_violations_by_hand():
    h, groups, beams = [[2, 1], [1, 0], [1, 3]], ["a", "a", "b"], np.eye(2)
    power = pc.Multicast(h, groups=groups, sinr_target=[1, 2, 1])
    assert power.sinrs(power.plan(beams)) == pytest.approx([2, 1, 4.5])
    assert power.value(power.plan(beams)) == 2
    assert "user 1" in power.violation(power.plan(beams))
    fair = pc.Multicast(h, groups=groups, sinr_target=[1, 1, 9], objective="min_sinr", power=2)
    assert fair.value(fair.plan(beams)) == pytest.approx(0.5)
    assert fair.violation(fair.plan(beams)) is None
    assert "power" in fair.violation(fair.plan(2 * beams))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"groups": [0]}, "2 labels"),
        ({"groups": "ab"}, "2 labels"),
        ({"groups": [0, "a"]}, "all integers or all strings"),
        ({"groups": [0.5, np.nan]}, "all integers or all strings"),
        ({"sinr_target": [1, 0]}, "sinr_target"),
        ({"objective": "min_sinr"}, "needs a power budget"),
        ({"power": 1}, "leave it out"),
        ({"objective": "min_snr"}, "min_sinr"),
    ],
)
def test_bad_arguments_are_named(arguments, words):
    with pytest.raises(pc.InvalidProblem, match=words):
        pc.Multicast(np.eye(2), **{"groups": [0, 1], **arguments})


def test_problems_out_of_range_are_refused():
    with pytest.raises(pc.InvalidMethod, match="groups x users"):
        pc.solve(pc.Multicast(np.ones((300, 2)), groups=range(300)))
    with pytest.raises(pc.InvalidMethod, match="asca"):
        pc.solve(pc.Multicast(np.eye(40), groups=range(40)), "csca")
    with pytest.raises(pc.InvalidMethod, match="user 1"):
        pc.solve(pc.Multicast(np.diag([1, 1e-200]), groups=[0, 1]))
