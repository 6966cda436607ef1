import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.optimize import brentq, minimize_scalar

import precoders as pc
from precoders.rates import gain_matrices
from tests.cases import rayleigh, solver_cases

pytestmark = pytest.mark.filterwarnings("error")
OBJECTIVES = pc.MimoDownlink.objectives


def checked(problem, method=None, **options):
    """A solution with a monotone history that ends at its value, and with layers that a link can send."""
    solution = pc.solve(problem, method, **options)
    assert solution.plan is not None, solution.message
    if method in (None, "fmp", "dinkelbach"):
        values = [line.value for line in solution.history]
        assert values == sorted(values, reverse=not problem.maximise) and values[-1] == solution.value
    for _, _, gain in gain_matrices(solution.plan, problem.channel(solution.plan), problem.noise):
        sinrs = np.diag(gain).real
        assert gain == pytest.approx(np.diag(np.sort(sinrs)[::-1]), abs=1e-6 * sinrs.max())
    return solution


@pytest.mark.parametrize("case", solver_cases("mimo_downlink"), ids=lambda case: case["id"])
def test_reference_cases(case):
    problem = pc.MimoDownlink(case["h"], **case["arguments"])
    assert checked(problem).value == pytest.approx(case["best_known"], rel=1e-3)
    assert checked(problem, accelerate=False).value == pytest.approx(case["best_known"], rel=1e-3)
    if problem.objective in ("global_ee", "min_ee"):
        assert checked(problem, "dinkelbach").value == pytest.approx(case["best_known"], rel=1e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_plain_iteration_improves_at_every_step_and_keeps_the_floors(objective):
    ris = pc.Ris(rayleigh(1, 4, 3), 0.3 * rayleigh(2, 2, 2, 4))
    problem = pc.MimoDownlink(
        rayleigh(3, 2, 2, 3), power=10, objective=objective, blocklength=256, rate_floor=[0.5, 1.5], ris=ris
    )
    plain = checked(problem, accelerate=False, max_iterations=4, starts=0)
    assert len({line.value for line in plain.history}) == 5 and plain.status == "limit"
    assert (checked(problem, starts=2).value > plain.value) == problem.maximise


@pytest.mark.parametrize("method", ["fmp", "wmmse", "block_diagonalization"])
def test_one_user_gets_water_filling_with_unused_layers_exactly_zero(method):
    h = rayleigh(4, 1, 3, 3)
    gains = np.linalg.svd(h[0], compute_uv=False) ** 2
    level = brentq(lambda level: np.maximum(level - 1 / gains, 0).sum() - 1, 0, 99)
    solution = checked(pc.MimoDownlink(h, power=1), method)
    assert solution.value == pytest.approx(np.log2(np.maximum(level * gains, 1)).sum(), rel=1e-4)
    assert list(solution.plan.streams[0].precoder.any(axis=0)) == list(level * gains > 1) != [True] * 3


@pytest.mark.parametrize("method", ["fmp", "dinkelbach"])
def test_efficiency_of_a_scalar_link_far_below_the_budget(method):
    best = minimize_scalar(lambda p: -np.log2(1 + 4 * p) / (1 + 2 * p), bounds=(0, 10))
    problem = pc.MimoDownlink([[[2]]], power=1e5, objective="global_ee", amplifier_inefficiency=2)
    assert checked(problem, method).value == pytest.approx(-best.fun, rel=1e-4)


def test_dinkelbach_agrees_with_the_single_loop():
    for objective in ("global_ee", "min_ee"):
        problems = [
            pc.MimoDownlink(rayleigh(seed, 3, 2, 3), power=10, objective=objective, blocklength=256, weights=[1, 2, 1])
            for seed in range(3)
        ]
        ratios = [checked(problem, "dinkelbach").value / checked(problem).value for problem in problems]
        assert np.mean(ratios) == pytest.approx(1, abs=0.01)


def test_block_diagonalization_leaves_no_interference():
    h = rayleigh(5, 3, 2, 6)
    problem = pc.MimoDownlink(h, power=100)
    solution = checked(problem, "block_diagonalization")
    for user, stream in enumerate(solution.plan.streams):
        assert np.delete(h, user, axis=0) @ stream.precoder == pytest.approx(0, abs=1e-9)
    iterative = checked(problem, "wmmse")
    assert solution.value < iterative.value < checked(problem).value * (1 + 1e-6)
    assert (np.diff([line.value for line in iterative.history]) > -1e-9).all()


def test_wmmse_with_more_layers_than_antennas_at_high_snr():
    problem = pc.MimoDownlink(rayleigh(0, 3, 2, 2), power=6e5)
    assert checked(problem, "wmmse").value > 0.95 * checked(problem).value


def test_floors_up_to_the_edge_and_beyond():
    problem = pc.MimoDownlink(h := rayleigh(6, 3, 2, 3), power=20, objective="min_rate", blocklength=128)
    edge = checked(problem).value

    def with_floor(floor):
        return pc.MimoDownlink(h, power=20, objective="sum_ee", blocklength=128, rate_floor=floor)

    checked(with_floor(0.999 * edge))
    assert pc.solve(with_floor(1.05 * edge)).status == "failed"
    assert pc.solve(with_floor(4 * edge)).status == "infeasible"


@pytest.mark.parametrize("blocklength", [None, 64])
def test_the_proof_of_infeasibility_is_sharp_on_a_scalar_link(blocklength):
    most = pc.RateModel(blocklength=blocklength)(np.array([5.0]))
    for factor, status in ((0.999, "converged"), (1.001, "infeasible")):
        problem = pc.MimoDownlink([[[1]]], power=5, blocklength=blocklength, rate_floor=factor * most)
        assert pc.solve(problem).status == status


@given(
    st.integers(0, 99),
    st.sampled_from(OBJECTIVES),
    st.sampled_from([(1, 1, 1), (2, 3, 2), (4, 1, 2), (2, 2, 8)]),
    st.sampled_from([-20, 10, 50]),
)
def test_units_do_not_matter(seed, objective, shape, snr_db):
    h, arguments = rayleigh(seed, *shape), {"power": 10 ** (snr_db / 10), "objective": objective}
    small = checked(pc.MimoDownlink(1e-6 * h, noise=1e-12, **arguments))
    assert small.value == pytest.approx(checked(pc.MimoDownlink(h, **arguments)).value, rel=1e-3)


@pytest.mark.parametrize("objective", OBJECTIVES)
def test_zero_and_parallel_channels(objective):
    one = rayleigh(7, 2, 3)
    arguments = {"power": 10, "objective": objective, "blocklength": 256}
    checked(pc.MimoDownlink([one, 2 * one], **arguments))
    checked(pc.MimoDownlink([one, 0 * one], weights=[1, 0], **arguments))
    for h in ([one, 0 * one], [0 * one, 0 * one]):
        problem = pc.MimoDownlink(h, **arguments)
        assert pc.solve(problem).status == ("infeasible" if "delay" in objective else "converged")
        checked(problem, "wmmse")
        checked(problem, "block_diagonalization")


def test_a_time_limit_still_gives_a_plan():
    assert checked(pc.MimoDownlink(rayleigh(8, 2, 2, 3), power=10), time_limit=0).status == "limit"


@pytest.mark.parametrize(
    ("shape", "arguments", "method", "words"),
    [
        ((2, 2, 3), {}, "dinkelbach", "one ratio"),
        ((2, 2, 3), {"rate_floor": 1}, "wmmse", "floors"),
        ((4, 2, 3), {}, "block_diagonalization", "antenna for each user"),
        ((1, 1, 1), {"ris": pc.Ris([[1]], [[[1]]])}, "wmmse", "surface"),
        ((32, 4, 64), {}, "fmp", "at most"),
    ],
)
def test_refusals(shape, arguments, method, words):
    with pytest.raises(pc.InvalidMethod, match=words):
        pc.solve(pc.MimoDownlink(np.ones(shape), power=1, **arguments), method)
