"""Certified optima of interference channels: `global` against `polyblock`, and the compiled search by size."""

from functools import partial

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from simlink.randomness import complex_normal


def problems(count: int, users: int, tx: int, **arguments: float) -> list[pc.InterferenceChannel]:
    rng = np.random.default_rng(0)
    return [pc.InterferenceChannel(complex_normal(rng, (users, users, 1, tx)), **arguments) for _ in range(count)]


def against_polyblock(name: str, cases: list[pc.InterferenceChannel], tol: float, epsilon: float | None = None) -> None:
    seconds_each = 15 if epsilon is None else 3
    paper = [
        timed(partial(pc.solve, case, "polyblock", tol=tol, epsilon=epsilon, time_limit=seconds_each)) for case in cases
    ]
    ours = [timed(partial(pc.solve, case, "global", tol=tol), repeats=2) for case in cases]
    for (_, slow), (_, fast) in zip(paper, ours, strict=True):
        assert fast.status == "optimal" and slow.bound is not None and fast.value <= slow.bound
    stopped = sum("time limit" in solution.message for _, solution in paper)
    note = f"at least: polyblock was stopped on {stopped} of {len(cases)}" if stopped else ""
    baseline, seconds = (sum(run[0] for run in runs) for runs in (paper, ours))
    form = "with its default cuts" if epsilon is None else "as printed"
    print_ratio(f"global against polyblock {form}, 4-user {name}, tol {tol}", baseline, seconds, target=20, note=note)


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
    for name, tx, count in (("SISO", 1, 10), ("MISO", 2, 3)):
        cases = problems(count, 4, tx, power=3, noise=0.1)
        against_polyblock(name, cases[:3], tol=0.5, epsilon=0.01)  # The paper's own settings.
        for tol in (0.01, 0.5):
            against_polyblock(name, cases, tol)
    for users in (12, 20):
        by_size(users)


if __name__ == "__main__":
    main()
