"""Certified optima of interference channels: `global` against `polyblock`, and the compiled search by size."""

from functools import partial

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from simlink.randomness import complex_normal


def problems(count: int, users: int, tx: int, **arguments: float) -> list[pc.InterferenceChannel]:
    rng = np.random.default_rng(0)
    return [pc.InterferenceChannel(complex_normal(rng, (users, users, 1, tx)), **arguments) for _ in range(count)]


def against_polyblock(name: str, cases: list[pc.InterferenceChannel], tol: float) -> None:
    paper = [timed(partial(pc.solve, case, "polyblock", tol=tol, time_limit=20)) for case in cases]
    ours = [timed(partial(pc.solve, case, "global", tol=tol), repeats=2) for case in cases]
    for (_, slow), (_, fast) in zip(paper, ours, strict=True):
        assert fast.status == "optimal" and slow.bound is not None and fast.value <= slow.bound
    stopped = sum(solution.status != "optimal" for _, solution in paper)
    note = f"at least: polyblock was stopped on {stopped} of {len(cases)}" if stopped else ""
    baseline, seconds = (sum(run[0] for run in runs) for runs in (paper, ours))
    print_ratio(f"global against polyblock, 4-user {name}, tol {tol}", baseline, seconds, target=20, note=note)


def by_size(users: int) -> None:
    """The set-up of Matthiesen et al., whose C++ search has medians of 0.07 s and 6 s for 12 and 20 users."""
    runs = [timed(partial(pc.solve, case, "global")) for case in problems(20, users, 1, power=1, noise=0.01)]
    assert all(solution.status == "optimal" for _, solution in runs)
    seconds, nodes = np.array([(seconds, solution.iterations) for seconds, solution in runs]).T
    print(
        f"global, {users}-user SISO, tol 0.01: median {np.median(seconds):.3g} s, "
        f"slowest {seconds.max():.3g} s, median {np.median(nodes):.0f} nodes",
        flush=True,
    )


def main() -> None:
    for tx in (1, 2):
        pc.solve(problems(1, 2, tx, power=1)[0], "global")
    against_polyblock("SISO", problems(10, 4, 1, power=3, noise=0.1), tol=0.01)
    against_polyblock("MISO", problems(3, 4, 2, power=3, noise=0.1), tol=0.01)
    for users in (12, 20):
        by_size(users)


if __name__ == "__main__":
    main()
