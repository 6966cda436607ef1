"""Certified SDMA: the uplink search of `global` against its lifted search, by size and SNR, and whether they agree.

`speed`, `sizes` or `agreement` as an argument runs that part alone. `--full` takes more channels.
"""

import sys
import time
from statistics import median

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio
from tests.cases import rayleigh
from tests.precoders.miso.certified.problems import weighted_with_floors

TOL = 0.02


def run(problem: pc.MisoDownlink, **options: object) -> tuple[float, pc.Solution]:
    """The CPU seconds of a whole solve, with its start."""
    start = time.process_time()
    solution = pc.solve(problem, "global", tol=TOL, **options)
    return time.process_time() - start, solution


def rayleigh_problems(count: int, users: int, antennas: int, snr_db: float, **rest: object) -> list[pc.MisoDownlink]:
    return [
        pc.MisoDownlink(rayleigh(seed, users, antennas), power=10 ** (snr_db / 10), **rest) for seed in range(count)
    ]


def speed(full: bool) -> None:
    problems = rayleigh_problems(9 if full else 3, 8, 8, 20)
    ours = [run(problem) for problem in problems]
    lifted = [run(problem, search="lifted", time_limit=30) for problem in problems]
    for (_, fast), (_, slow) in zip(ours, lifted, strict=True):
        assert fast.status == "optimal" and fast.value <= slow.bound and slow.value <= fast.bound
    gaps = [f"{solution.gap:.2g}" for _, solution in lifted if solution.status == "limit"]
    note = f"at least: the lifted search was stopped after 30 s with gaps of {', '.join(gaps)} bit" if gaps else ""
    baseline, seconds = (median(seconds for seconds, _ in runs) for runs in (lifted, ours))
    print_ratio(f"uplink against lifted, 8x8 at 20 dB, median of {len(ours)}", baseline, seconds, 100, note)


def sizes(full: bool) -> None:
    settings = [(size, size, snr_db, {}) for size in (8, 12) for snr_db in (0, 10, 20, 30)]
    settings += [(16, 64, 20, {}), (12, 4, 20, {}), (8, 4, 20, {"rate_floor": 0.5})]
    settings += [
        (8, 8, 20, {"objective": "energy_efficiency", "static_power": 3}),
        (64, 64, 20, {"objective": "min_rate"}),
    ]
    settings += [(8, 8, 20, {"snr_gap": 2, "rate_cap": 5})]
    for users, antennas, snr_db, arguments in settings:
        count = 20 if full or users == 8 else 5
        runs = [run(problem) for problem in rayleigh_problems(count, users, antennas, snr_db, **arguments)]
        seconds, solutions = zip(*runs, strict=True)
        print(
            f"{users} users, {antennas} antennas, {snr_db} dB {arguments or ''}: median {median(seconds):.2g} s and "
            f"{median(each.iterations for each in solutions):.0f} nodes, longest {max(seconds):.2g} s, "
            f"{sum(each.status == 'optimal' for each in solutions)} of {count} certified",
            flush=True,
        )


def agreement(full: bool) -> None:
    """Neither search gets a first plan. They agree if both certify and neither beats the other's bound."""
    count, infeasible, differences, disagreeing = 2000 if full else 500, 0, [], []
    for seed in range(count):
        problem = weighted_with_floors(seed)
        uplink, lifted = (run(problem, search=search, warm_start=False)[1] for search in ("uplink", "lifted"))
        if uplink.status == lifted.status == "infeasible":
            infeasible += 1
        elif uplink.status == lifted.status == "optimal" and max(uplink.value, lifted.value) <= min(
            uplink.bound, lifted.bound
        ):
            differences.append(abs(uplink.value - lifted.value))
        else:
            disagreeing.append((seed, uplink.status.value, lifted.status.value))
    print(
        f"cold-started on {count} cases with weights and floors: {len(differences)} optimal in both, with values at "
        f"most {np.max(differences):.2g} apart, {infeasible} infeasible in both, {len(disagreeing)} disagree"
    )
    assert not disagreeing, disagreeing


def main() -> None:
    print(f"Rayleigh channels, tolerance {TOL}, CPU seconds")
    run(rayleigh_problems(1, 4, 4, 20)[0])
    parts = (speed, sizes, agreement)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part("--full" in sys.argv)


if __name__ == "__main__":
    main()
