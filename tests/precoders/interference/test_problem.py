import pickle

import numpy as np
import pytest

import precoders as pc
from precoders.interference.problem import Links
from tests.cases import rayleigh
from tests.precoders.interference.networks import ANTENNAS, THREE, faded, from_gains

METHODS = {"wmmse": {}, "pricing": {}, "global": {}, "polyblock": {"tol": 0.5}}


def test_value_is_the_weighted_sum_of_closed_form_rates():
    problem = from_gains(THREE, power=3, noise=[0.1, 0.2, 0.3], weights=[1, 2, 0])
    powers = np.array([3, 1, 0.5])
    signal = THREE.diagonal() * powers
    rates = np.log2(1 + signal / (THREE @ powers - signal + problem.noise))
    assert problem.value(problem.plan(np.sqrt(powers)[:, None])) == pytest.approx(rates @ [1, 2, 0])


def test_scaled_links_agree_with_the_shared_rate_formula():
    problem = pc.InterferenceChannel(rayleigh(0, 3, 3, 2, 3), power=[1, 5, 20], noise=[1, 0.1, 2])
    links, beams = Links(problem), rayleigh(1, 3, 3) / 3
    assert links.rates(beams) == pytest.approx(problem.user_rates(links.plan(beams)))


def test_each_transmitter_has_its_own_limit_and_floor():
    problem = from_gains(THREE, power=[4, 1, 4], rate_floor=[0, 0, 0.1])
    assert "power of 1.21" in problem.violation(problem.plan([[0], [1.1], [2]]))
    assert "user 2" in problem.violation(problem.plan([[2], [1], [0]]))
    assert problem.violation(problem.plan([[2], [1], [2]])) is None


@pytest.mark.parametrize(
    ("shape", "arguments", "cause"),
    [
        ((2, 1, 1, 2), {}, "transmitter for each receiver"),
        ((2, 2, 2, 1), {"noise": 1e-18}, "lost in rounding"),
        ((2, 2), {}, "expected shape"),
        ((2, 2, 1, 1), {"weights": [1, 2, 3]}, "weights"),
        ((2, 2, 1, 1), {"rate_floor": -1}, "rate_floor"),
    ],
)
def test_bad_arguments_are_named(shape, arguments, cause):
    with pytest.raises(pc.InvalidProblem, match=cause):
        pc.InterferenceChannel(np.ones(shape), power=1, **arguments)


@pytest.mark.parametrize("method", ["global", "polyblock", "pricing"])
def test_mimo_links_are_refused(method):
    with pytest.raises(pc.InvalidMethod, match="one antenna"):
        pc.solve(pc.InterferenceChannel(np.ones((2, 2, 2, 2)), power=1), method)


@pytest.mark.parametrize("kind", ANTENNAS)
@pytest.mark.parametrize("method", METHODS)
def test_units_do_not_matter(kind, method):
    problem = pickle.loads(pickle.dumps(faded(kind, 2, 3, power=10)))
    tiny = pc.InterferenceChannel(problem.h * 1e-6, power=10, noise=1e-12)
    values = [pc.solve(each, method, **METHODS[method]).value for each in (problem, tiny)]
    assert values[0] == pytest.approx(values[1], abs=1e-5)


@pytest.mark.parametrize("kind", ANTENNAS)
@pytest.mark.parametrize("method", METHODS)
def test_a_dead_channel_gives_nothing(kind, method):
    solution = pc.solve(pc.InterferenceChannel(np.zeros((2, 2, *ANTENNAS[kind])), power=1), method)
    assert solution.status in ("optimal", "converged")
    assert solution.value == 0
