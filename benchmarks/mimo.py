"""Fractional matrix programming against CVXPY problems rebuilt at every iteration, and against Dinkelbach's loops.

The channels follow the paper: a Rayleigh direct link and Rician links of factor 3 to and from the surface, with
n = 256 and an error probability of 1e-5. Gains are relative to the direct link's, and the power is 10 dB.
"""

import argparse
from functools import partial

import cvxpy as cp
import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from precoders.arguments import ComplexArray
from precoders.mimo.alternation import Settings, best_start
from precoders.mimo.model import Model, Point
from precoders.mimo.surrogates import Expansion
from precoders.stopping import Deadline

FIGURES = {"sum_delay": (2, 3, 4), "see_tradeoff": (3, 4, 4), "sum_ee": (2, 5, 5)}
"""(users, rx, tx) of Figs. 2, 3a and 4."""
TOL = 1e-4
"""Of the baseline. It stops sooner than `fmp`, which keeps its default."""
PATH_AMPLITUDE = 0.1
"""Of the path through one element."""


def paper_problem(
    objective: str, shape: tuple[int, int, int], elements: int, seed: int, static_power: float = 1
) -> pc.MimoDownlink:
    rng = np.random.default_rng(seed)
    users, receive, antennas = shape

    def scattered(*size: int) -> ComplexArray:
        return rng.standard_normal((*size, 2)) @ np.array([1, 1j]) / np.sqrt(2)

    def rician(rows: int, columns: int) -> ComplexArray:
        arrival, departure = (np.exp(1j * np.pi * rng.uniform(-1, 1) * np.arange(n)) for n in (rows, columns))
        return np.sqrt(0.75) * np.outer(arrival, departure) + 0.5 * scattered(rows, columns)

    direct, ris = scattered(*shape), None
    if elements:
        ris = pc.Ris(PATH_AMPLITUDE * rician(elements, antennas), [rician(receive, elements) for _ in range(users)])
    return pc.MimoDownlink(direct, power=10, objective=objective, blocklength=256, static_power=static_power, ris=ris)


def rebuilt_step(model: Model, point: Point, in_surface: bool) -> Point:
    """Problems (21), (38) and (44), or (56), (58) and (59), stated in CVXPY."""
    goal, users = model.goal, model.problem.users
    columns, channel = np.concatenate(list(point.precoders), axis=1), model.channel(point.coefficients)
    sent = np.sum(np.abs(point.precoders) ** 2, axis=(1, 2))
    if in_surface:
        move = cp.Variable(model.elements, complex=True)
        arriving = model.links.to_surface @ columns
        changes = [leaving @ cp.diag(move) @ arriving for leaving in model.links.from_surface]
        constraints, new_sent = [cp.abs(point.coefficients + move) <= 1], cp.Constant(sent)
    else:
        move = cp.Variable(columns.shape, complex=True)
        changes = [channel[user] @ move for user in range(users)]
        owned = np.split(np.arange(columns.shape[1]), users)
        new_sent = cp.hstack([cp.sum_squares((columns + move)[:, own]) for own in owned])
        constraints = [cp.sum(new_sent) <= 1]
    bound = Expansion(channel @ columns).rate(goal.backoff)
    served = np.flatnonzero(bound.value > 1e-7)
    rates = cp.hstack(
        [
            bound.value[user]
            + 2 * cp.real(cp.sum(cp.multiply(bound.slope[user].conj(), changes[user])))
            - cp.sum_squares(bound.root[user] @ changes[user])
            for user in served
        ]
    )
    now = bound.value[served]
    consumed, new_consumed = (goal.static_power + goal.inefficiency * power for power in (sent, new_sent))
    if model.problem.objective == "sum_delay":
        objective = -cp.sum(cp.inv_pos(rates))
    elif model.problem.objective == "sum_ee":
        beta = np.sqrt(now) / consumed[served]
        objective = 2 * beta @ cp.sqrt(rates) - beta**2 @ new_consumed[served]
    else:
        beta = np.sqrt(now.sum()) / consumed.sum()
        objective = cp.sum(rates) + 2 * beta * cp.sqrt(cp.sum(rates)) - beta**2 * cp.sum(new_consumed)
    cp.Problem(cp.Maximize(objective), constraints).solve(solver=cp.CLARABEL)
    if in_surface:
        return model.point(point.precoders, point.coefficients + move.value)
    return model.point(np.array(np.split(columns + move.value, users, axis=1)), point.coefficients)


def rebuilt(model: Model, point: Point) -> tuple[float, int]:
    """The value and the iterations of the paper's alternation."""
    iterations, last = 0, -np.inf
    while point.merit - last >= TOL:
        iterations, last = iterations + 1, point.merit
        point = rebuilt_step(model, rebuilt_step(model, point, False), True)
    problem = model.problem
    plan = problem.plan(model.units.precoders(point.precoders), point.coefficients)
    return problem.value(plan), iterations


def against_cvxpy(objective: str, elements: int, target: float | None) -> None:
    problem = paper_problem(objective, FIGURES[objective], elements, seed=0)
    model = Model.of(problem)
    # The baseline gets, free of charge, the plain iteration's start, whose surface is often nearly optimal.
    start, _ = best_start(model, Settings(TOL, 1, starts=12, seed=0, accelerate=False, deadline=Deadline()), [])
    baseline_seconds, (value, iterations) = timed(partial(rebuilt, model, start))
    seconds, solution = timed(partial(pc.solve, problem), repeats=2)
    note = f"value {solution.value:.5g} against {value:.5g} after {iterations} iterations"
    print_ratio(f"fmp, {objective}, {elements} elements", baseline_seconds, seconds, target, note)
    if target:
        seconds, plain = timed(partial(pc.solve, problem, accelerate=False, tol=TOL))
        note = f"value {plain.value:.5g} after {plain.iterations} iterations"
        print_ratio("  without acceleration", baseline_seconds, seconds, note=note)


def alone(objective: str, elements: int) -> None:
    seconds, solution = timed(partial(pc.solve, paper_problem(objective, FIGURES[objective], elements, seed=0)))
    print(f"fmp, {objective}, {elements} elements: {seconds:.3g} s, value {solution.value:.5g}", flush=True)


def against_dinkelbach(objective: str, drops: int) -> None:
    """The set-up of Fig. 6: both algorithms as printed, and `fmp` as it runs by default."""
    problems = [paper_problem(objective, (5, 2, 2), 0, seed, static_power=5) for seed in range(drops)]
    runs = {"dinkelbach": ("dinkelbach", "paper"), "printed fmp": ("fmp", "paper"), "fmp": ("fmp", "fast")}
    figures = []
    for name, (method, variant) in runs.items():
        solutions = [pc.solve(problem, method, variant=variant) for problem in problems]
        value, iterations = np.mean([(solution.value, solution.iterations) for solution in solutions], axis=0)
        figures.append(f"{name} {value:.5g} in {iterations:.1f} iterations")
    print(f"{objective}, mean of {drops} drops: {', '.join(figures)}", flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--full", action="store_true", help="also run CVXPY on the large surfaces, and more drops")
    full = parser.parse_args().full
    warm_up = paper_problem("sum_delay", (2, 2, 2), 2, seed=0)
    pc.solve(warm_up)
    rebuilt_step(model := Model.of(warm_up), model.point(np.array(2 * [np.eye(2) + 0j]), np.ones(2, complex)), True)
    for objective in FIGURES:
        against_cvxpy(objective, 20, target=10)
    for elements in (100, 256):
        for objective in FIGURES:
            if full:
                against_cvxpy(objective, elements, target=None)
            else:
                alone(objective, elements)
    for objective in ("min_ee", "global_ee"):
        against_dinkelbach(objective, drops=50 if full else 10)


if __name__ == "__main__":
    main()
