import signal

import cvxpy as cp
import numpy as np
import pytest
from scipy.optimize import brentq

import precoders as pc
from precoders import fractional as fp
from precoders import stopping
from tests.cases import rayleigh


def test_the_terms_have_the_problems_values():
    problem = pc.MimoDownlink(rayleigh(0, 2, 2, 5), power=10, noise=[1, 2], blocklength=256, amplifier_inefficiency=3)
    plan = pc.solve(problem, "block_diagonalization").plan
    link = fp.Broadcast(problem, plan)
    expected = {
        link.rate: problem.user_rates(plan),
        link.mse: problem.mses(plan),
        link.dispersion: 2 * (2 - problem.mses(plan)),
        link.consumed_power: problem.consumed_powers(plan),
    }
    for term, values in expected.items():
        assert [term(user).value() for user in range(2)] == pytest.approx(values)


@pytest.mark.parametrize("name", ["rate", "dispersion", "mse", "sinr", "trace_sinr"])
def test_every_bound_is_tangent_and_stays_on_its_side(name):
    link = fp.Broadcast(pc.MimoDownlink(rayleigh(1, 2, 2, 3), power=10, blocklength=256))
    term, sign = getattr(link, name)(1), -1 if name in ("dispersion", "mse") else 1
    (columns,) = term.expressions()
    centre, bound = columns.value, term.bound("lower" if sign > 0 else "upper", [])

    def gap(change):
        columns.value = centre + change
        return sign * (term.value() - bound.value)

    for seed in range(5):
        direction = rayleigh(seed, *centre.shape)
        assert gap(0.3 * direction) > 0 and gap(1e-5 * direction) == pytest.approx(0, abs=1e-6)


def test_packet_lengths_as_variables_follow_the_rates():
    """Two orthogonal users share 1000 bits. The larger delay is least at the highest sum rate, by water-filling."""
    link = fp.Broadcast(pc.MimoDownlink(np.diag([2, 1])[:, None], power=2.75))
    bits = cp.Variable(2, value=[500, 500])
    delays = [fp.Ratio(bits[user], link.rate(user)) for user in range(2)]
    result = fp.minimise(fp.Maximum(delays), [*link.limits, bits >= 1, cp.sum(bits) == 1000])
    assert result.value == pytest.approx(1000 / 4, rel=1e-3)
    assert result[bits] == pytest.approx([750, 250], rel=3e-2)


def test_the_least_dispersion_puts_a_rate_on_one_layer():
    problem = pc.MimoDownlink(np.diag([2, 1])[None], power=10, blocklength=256)
    link = fp.Broadcast(problem)
    result = fp.minimise(link.dispersion(0), [*link.limits, link.rate(0) >= 2])
    sinr = brentq(lambda sinr: problem.rate_model(np.array([sinr])) - 2, 1, 40)
    assert result.value == pytest.approx(2 * sinr / (1 + sinr), rel=1e-3)
    assert problem.user_rates(link.plan(result)) == pytest.approx([2], rel=1e-4)


def test_the_product_of_squares_has_the_geometric_means_optimum():
    problem = pc.MimoDownlink(rayleigh(2, 2, 1, 3), power=10, objective="geomean_ee")
    link = fp.Broadcast(problem)
    efficiencies = [fp.Ratio(link.rate(user), link.consumed_power(user)) for user in range(2)]
    result = fp.maximise(fp.Product(2 * efficiencies), link.limits, tol=1e-4)
    assert result.value == pytest.approx(problem.value(link.plan(result)) ** 4)
    assert result.value**0.25 == pytest.approx(pc.solve(problem).value, rel=2e-3)


def test_the_trace_sinr_counts_interference_that_an_equaliser_would_remove():
    """Both users hear both antennas apart. With (50) the worse gets `p / (1 + p)` at `p = 2`; with LMMSE, 2."""
    problem = pc.MimoDownlink([np.eye(2), np.eye(2)], power=4, layers=1)
    link = fp.Broadcast(problem, problem.plan([[[1], [0]], [[0], [1.5]]]))
    for term, best in ((link.trace_sinr, 2 / 3), (link.sinr, 2)):
        assert fp.maximise(fp.Minimum([term(0), term(1)]), link.limits).value == pytest.approx(best, rel=1e-3)


def test_bad_input_is_named():
    problem = pc.MimoDownlink([[[1]]], power=1)
    for build, words in (
        (lambda: fp.Broadcast(pc.MimoDownlink([[[1]]], power=1, ris=pc.Ris([[1]], [[[1]]]))), "surface"),
        (lambda: fp.Broadcast(problem, pc.Plan.private(np.ones((2, 1, 1)))), "the start"),
        (lambda: fp.Broadcast(problem).rate(1), "user"),
    ):
        with pytest.raises(pc.InvalidProblem, match=words):
            build()


def test_ctrl_c_keeps_the_best_point(monkeypatch):
    x, calls = cp.Variable(value=9.0), []

    def lower():
        calls.append(0)
        if len(calls) == 2:
            signal.raise_signal(signal.SIGINT)
        return x

    monkeypatch.setattr(stopping, "_REACTION_TIME", 0)
    result = fp.maximise(fp.Ratio(fp.Surrogate(x, lower=lower), 1 + cp.square(x)), [x >= 0])
    assert (result.status, result.message, result.iterations) == ("limit", "interrupted by Ctrl-C", 2)
    assert result.value > 9 / 82 and x.value == 9
