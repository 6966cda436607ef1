import subprocess
import sys

import cvxpy as cp
import numpy as np
import pytest

import precoders as pc
from precoders import fractional as fp
from tests.cases import rayleigh


def monotone(result, sign):
    return (sign * np.diff([line.value for line in result.history]) >= 0).all()


def test_cvxpy_loads_only_with_the_framework():
    code = "import sys, precoders as pc; assert 'cvxpy' not in sys.modules; pc.fractional.Ratio"
    subprocess.run([sys.executable, "-c", code], check=True)


def terms(x):
    first, second = fp.Ratio(cp.sqrt(x[0]) + x[1], 1 + cp.sum_squares(x)), fp.Ratio(cp.square(x[1]) + 1, 1 + x[0])
    return {
        "ratio": first,
        "difference": 2 * first - second + x[0],
        "product": fp.Product([first, second, x[1]]),
        "mean": fp.GeometricMean([first, second]),
        "minimum": fp.Minimum([first, second]),
        "maximum": fp.Maximum([first, second]),
        "logarithm": fp.Increasing(cp.log1p, second),
        "nested": fp.Ratio(first, second),
    }


@pytest.mark.parametrize("side", ["lower", "upper"])
@pytest.mark.parametrize("name", list(terms(cp.Variable(2))))
def test_every_bound_touches_is_tangent_and_stays_on_its_side(name, side):
    x, at, rng = cp.Variable(2), cp.Parameter(2), np.random.default_rng(0)
    term, centre, sign = terms(x)[name], np.array([0.8, 1.3]), 1 if side == "lower" else -1
    x.value, constraints = centre, []
    problem = cp.Problem(cp.Maximize(sign * term.bound(side, constraints)), [*constraints, x == at])

    def gap(point):
        at.value = point
        best = problem.solve(solver=cp.CLARABEL)
        x.value = point
        return sign * term.value() - best

    assert gap(centre) == pytest.approx(0, abs=1e-6)
    for step in 1e-3 * np.eye(2):
        assert (gap(centre + step) - gap(centre - step)) / 2e-3 == pytest.approx(0, abs=2e-3)
    assert min(gap(point) for point in rng.uniform(0.3, 2, (8, 2))) > -1e-6


@pytest.mark.parametrize("scale", [1, 1e-6, 1e6])
def test_one_ratio_from_a_zero_numerator(scale):
    x = cp.Variable(value=0.0 if scale == 1 else 4.0)
    result = fp.maximise(fp.Ratio(scale * x, 1 + cp.square(x)), [x >= 0, x <= 5])
    assert result.status == "converged" and monotone(result, 1)
    assert (result.value / scale, result[x]) == pytest.approx((0.5, 1), rel=5e-3)
    assert x.value in (0, 4)


def test_sum_of_delays_has_the_square_root_allocation():
    loads, x = np.array([1.0, 4.0, 9.0]), cp.Variable(3)
    result = fp.minimise(sum(fp.Ratio(load, x[i]) for i, load in enumerate(loads)), [cp.sum(x) <= 1])
    assert result.value == pytest.approx(36, rel=1e-5)
    assert result[x] == pytest.approx(np.sqrt(loads) / 6, abs=1e-3)


@pytest.mark.parametrize("combine", [fp.Sum, fp.Product, fp.GeometricMean, fp.Minimum, fp.Maximum])
def test_combinations_match_a_grid_search(combine):
    x = cp.Variable(2)
    a, b = np.meshgrid(*2 * [np.linspace(0.1, 2, 800)])
    if combine is fp.Maximum:
        solve, sign = fp.minimise, -1
        ratios = [fp.Ratio(1 + cp.square(x[0]), x[1]), fp.Ratio(2 + cp.square(x[1]), x[0])]
        grid = np.array([(1 + a**2) / b, (2 + b**2) / a])
    else:
        solve, sign = fp.maximise, 1
        ratios = [fp.Ratio(x[0], 1 + cp.square(x[0]) + 0.2 * x[1]), fp.Ratio(x[1], 2 + cp.square(x[1]) + 0.2 * x[0])]
        grid = np.array([a / (1 + a**2 + 0.2 * b), b / (2 + b**2 + 0.2 * a)])
    values = {fp.Sum: grid.sum(0), fp.Product: grid.prod(0), fp.GeometricMean: np.sqrt(grid.prod(0))}
    values |= {fp.Minimum: grid.min(0), fp.Maximum: grid.max(0)}
    result = solve(combine(ratios), [x >= 0.1, x <= 2])
    assert monotone(result, sign)
    assert result.value == pytest.approx(sign * (sign * values[combine]).max(), rel=1e-3)


def test_mixed_forms_from_an_infeasible_start():
    x = cp.Variable(value=0.1)
    hump = fp.Ratio(x, 1 + cp.square(x))  # At least 0.4 from 1/2 to 2.
    cost = fp.Ratio(1 + cp.square(x), 3 + x)
    assert fp.minimise(cost, [x >= 0, hump >= 0.4])[x] == pytest.approx(0.5, abs=1e-4)
    x.value = 3.0
    assert fp.maximise(hump, [x >= 0, cost <= 1.25 / 3.5])[x] == pytest.approx(0.5, abs=1e-4)
    assert fp.maximise(x, [x >= 0, hump - 0.4 >= 0])[x] == pytest.approx(2, abs=1e-4)


def test_own_surrogate_finds_the_generalised_eigenvalue_of_complex_matrices():
    a, b, w = rayleigh(1, 3, 3), rayleigh(2, 3, 3), cp.Variable((3, 2), complex=True)

    def tangent():
        here = a @ w.value
        return 2 * cp.real(cp.trace(here.conj().T @ a @ w)) - np.sum(np.abs(here) ** 2)

    signal = fp.Surrogate(cp.sum_squares(a @ w), lower=tangent)
    result = fp.maximise(fp.Ratio(signal, 1 + cp.sum_squares(b @ w)), [cp.sum_squares(w) <= 1])
    best = np.linalg.eigvals(np.linalg.solve(np.eye(3) + b.conj().T @ b, a.conj().T @ a)).real.max()
    assert result.value == pytest.approx(best, rel=1e-4)


def test_a_python_function_with_a_surrogate():
    x = cp.Variable(value=0.5)
    sine = fp.Surrogate(
        lambda: np.sin(x.value),
        lower=lambda: np.sin(x.value) + np.cos(x.value) * (x - x.value) - cp.square(x - x.value) / 2,
        variables=[x],
    )
    best = fp.maximise(fp.Ratio(sine, 1 + x), [x >= 0, x <= 3], tol=1e-9)[x]
    assert np.tan(best) == pytest.approx(1 + best, rel=1e-3)


def test_endings():
    x = cp.Variable()
    hump = fp.Ratio(x, 1 + cp.square(x))
    assert fp.maximise(hump, [x >= 2, x <= 1]).status == "infeasible"
    assert fp.maximise(hump, [x >= 0, hump >= 0.6]).status == "failed"
    assert fp.maximise(hump + x, [x >= 0]).status == "failed"
    x.value = 9.0
    assert fp.maximise(hump, [x >= 0], max_iterations=1).status == "limit"
    crossing = fp.Surrogate(-cp.square(x), lower=lambda: x - x.value - x.value**2)
    assert "not a bound" in fp.maximise(crossing, [x <= 20]).message


@pytest.mark.parametrize(
    ("build", "words"),
    [
        (lambda x: fp.Ratio(cp.Variable(2), x), "real scalar"),
        (lambda x: fp.Ratio("x", x), "expected a term"),
        (lambda x: fp.Ratio(1, x) * fp.Ratio(1, x), "Product"),
        (lambda x: fp.Sum([]), "at least one"),
        (lambda x: 0 <= fp.Ratio(1, x) <= 1, "two constraints"),
        (lambda x: fp.maximise(fp.Ratio(1, x - 2)), "undefined at the start"),
        (lambda x: fp.maximise(fp.Ratio(cp.sqrt(x) + cp.square(x), x)), "Surrogate"),
        (lambda x: fp.maximise(fp.Ratio(1, x), [cp.square(x) >= 1]), "neither convex"),
        (lambda x: fp.maximise(fp.Surrogate(cp.square(x), upper=lambda: x)), "needs `lower`"),
        (lambda x: fp.maximise(fp.Surrogate(cp.square(x), lower=lambda: x - 5)), "must touch"),
        (lambda x: fp.maximise(fp.Ratio(1, x), tol=0), "tol"),
    ],
)
def test_bad_input_is_named(build, words):
    with pytest.raises(pc.InvalidProblem, match=words):
        build(cp.Variable())
