"""Figs. 3 to 6 and Table V of Liu, Zhang and Chua, as tables, with every method as printed.

`--full` takes more channels, and every row of Table V.
"""

import sys

import numpy as np

import precoders as pc
from tests.precoders.interference.networks import PAPER, faded

FULL = "--full" in sys.argv


def polyblock(problem: pc.InterferenceChannel, tol: float, **options: float) -> pc.Solution:
    return pc.solve(problem, "polyblock", variant="paper", tol=tol, **options)


def convergence() -> None:
    for figure, name in (("Fig. 3", "weak"), ("Fig. 4", "strong")):
        problem = PAPER[name][0]
        solution, grid = (
            polyblock(problem, 0.5, node_limit=30_000 if FULL else 2900),
            pc.solve(problem, "exhaustive", variant="paper"),
        )
        best = pc.solve(problem, "global", tol=1e-4)
        found = next(line.iteration for line in solution.history if line.value == solution.history[-1].value)
        print(
            f"{figure}: {solution.value:.4f} bit, found at iteration {found} of {solution.iterations} "
            f"({solution.status}); exhaustive search {grid.value:.4f}, optimum {best.value:.4f}",
            flush=True,
        )


def by_epsilon() -> None:
    for epsilon in np.arange(1, 10) * 0.05 if FULL else (0.1, 0.2, 0.45):
        solution = polyblock(PAPER["three"][0], 0.2, epsilon=epsilon)
        print(
            f"Table V, epsilon {epsilon:.2f}: {solution.value:.4f} bit in {solution.iterations} iterations", flush=True
        )


def against_pricing() -> None:
    """Algorithm I is slow as printed, so it runs on the first channel only, for a limited number of iterations."""
    for figure, kind in (("Fig. 5", "simo"), ("Fig. 6", "miso")):
        cases = [faded(kind, 4, seed, power=3, noise=0.1) for seed in range(100 if FULL else 20)]
        best = np.array([pc.solve(case, "global").value for case in cases])
        priced = [pc.solve(case, "pricing", variant="paper") for case in cases]
        shares = np.array([solution.value for solution in priced]) / best
        first = polyblock(cases[0], 0.5, node_limit=2000 if FULL else 140)
        print(
            f"{figure}, {kind.upper()}, {len(cases)} channels: pricing reaches {shares.mean():.1%} of the optimum on "
            f"average and {shares.min():.1%} at worst, and converges on "
            f"{sum(solution.status == 'converged' for solution in priced)}. On the first, the optimum is "
            f"{best[0]:.2f} bit, pricing {priced[0].value:.2f}, and Algorithm I {first.value:.2f} after "
            f"{first.iterations} iterations ({first.status})",
            flush=True,
        )


if __name__ == "__main__":
    convergence()
    by_epsilon()
    against_pricing()
