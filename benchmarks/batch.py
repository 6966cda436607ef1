"""`solve_batch` against a loop over `solve`, on Rayleigh channels at 20 dB. Times are CPU seconds per member."""

import time
from collections.abc import Callable
from dataclasses import replace

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio

LOOPED = 20


def rayleigh(seed: int, *shape: int) -> np.ndarray:
    return np.random.default_rng(seed).standard_normal((*shape[:-1], 2 * shape[-1])).view(complex) / np.sqrt(2)


def batch(members: int, users: int, antennas: int, seed: int = 0, **arguments: object) -> pc.ProblemBatch:
    """With more users than antennas the weights are random."""
    varying = {"weights": np.random.default_rng(seed).uniform(0.2, 1, (members, users))} if users > antennas else {}
    channels = rayleigh(seed, members, users, 1, 1, antennas)
    return pc.ProblemBatch(pc.MisoDownlink, channels, {"power": 100} | arguments, varying)


def cpu_seconds(work: Callable[[], object]) -> float:
    """The least of three runs, the first of which may compile."""
    times = []
    for _ in range(3):
        start = time.process_time()
        work()
        times.append(time.process_time() - start)
    return min(times)


def compare(what: str, problems: pc.ProblemBatch, method: str, previous: pc.PlanBatch | None = None) -> None:
    looped = cpu_seconds(lambda: [pc.solve(problems.member(member), method) for member in range(LOOPED)]) / LOOPED
    seconds = cpu_seconds(lambda: pc.solve_batch(problems, method, previous=previous)) / len(problems)
    note = ""
    if previous is not None:
        warm, cold = (pc.solve_batch(problems, method, previous=each).value.mean() for each in (previous, None))
        note = f"mean value {warm / cold:.2%} of a cold start's"
    print_ratio(f"{method}, {what}, {len(problems)} members", looped, seconds, note=note)


def main() -> None:
    compare("4 users, 4 antennas", batch(1000, 4, 4), "zf")
    for method in ("zf", "rzf"):
        compare("8 users, 32 antennas", batch(1000, 8, 32), method)
        compare("20 weighted users, 4 antennas", batch(1000, 20, 4), method)
    mimo = pc.ProblemBatch(pc.MimoDownlink, rayleigh(0, 1000, 2, 1, 2, 4), {"power": 100})
    compare("2 users of 2 antennas, 4 antennas", mimo, "block_diagonalization")
    compare("RSMA, 2 users, 2 antennas", batch(300, 2, 2, access="rsma"), "wmmse")
    before, fresh = batch(200, 20, 4), batch(200, 20, 4, seed=1)
    later = replace(fresh, channels=0.95 * before.channels + np.sqrt(1 - 0.95**2) * fresh.channels)
    compare("20 users, 4 antennas, warm with new weights", later, "wmmse", pc.solve_batch(before).plans)
    sizes = {(64, 64): 0.0, (64, 16): 0.0, (16, 64): 0.0}
    for size in sizes:
        sizes[size] = cpu_seconds(lambda size=size: pc.solve(pc.MisoDownlink(rayleigh(0, *size), power=100)))
    for users, antennas in ((64, 16), (16, 64)):
        what = f"wmmse, one solve of {users} users and {antennas} antennas against 64 and 64"
        print_ratio(what, sizes[64, 64], sizes[users, antennas])


if __name__ == "__main__":
    main()
