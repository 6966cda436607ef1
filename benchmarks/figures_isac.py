"""Figs. 1 and 2 of Wang, Wu, Liu and Liu, as tables. Their objective is minus the value that is printed here.

`--full` takes the paper's ten channels, and follows Algorithm 1 for longer.
"""

import sys

import numpy as np

import precoders as pc
from tests.cases import rayleigh

FULL = "--full" in sys.argv


def problems(users: int, power_db: float) -> list[pc.Isac]:
    power = 10 ** (power_db / 10)
    return [pc.Isac(rayleigh(seed, users, 10), power=power, noise=0.1, rho=1) for seed in range(10 if FULL else 3)]


def bounds_by_iteration() -> None:
    cases, marks = problems(5, 10), [0, 5, 10, 20, 40, 100, *[200, 500] * FULL]
    print(f"Fig. 1: Algorithm 1 as printed, 5 users, 10 antennas, 10 dB, mean of {len(cases)} channels, in nat")
    runs = [pc.solve(case, "mccormick", variant="paper", project=True, node_limit=marks[-1]) for case in cases]
    for mark in marks:
        value, bound = np.mean([run.history[min(mark, run.iterations)][1:] for run in runs], axis=0)
        print(f"  iteration {mark}: best value {value:.3f}, bound {bound:.3f}")
    print(f"  optimum {np.mean([pc.solve(case, 'global').value for case in cases]):.3f}", flush=True)


def value_by_users() -> None:
    print("Fig. 2: the optimum, by `global`, against WMMSE-SDR as printed, 10 antennas, mean in nat")
    for power_db in (10, 20):
        for users in range(2, 7 if FULL else 6):
            cases = problems(users, power_db)
            best = [pc.solve(case, "global") for case in cases]
            local = [pc.solve(case, "wmmse_sdr", variant="paper", tol=1e-4) for case in cases]
            assert all(solution.status == "optimal" for solution in best)
            optimum, reached = (np.mean([solution.value for solution in runs]) for runs in (best, local))
            iterations = np.mean([solution.iterations for solution in local])
            print(
                f"  {power_db} dB, {users} users: {optimum:.3f} against {reached:.3f}, "
                f"short by {optimum - reached:.3f} after {iterations:.0f} iterations",
                flush=True,
            )


if __name__ == "__main__":
    bounds_by_iteration()
    value_by_users()
