"""Certified ISAC designs in the paper's set-up: `global` against `mccormick`, and what `wmmse_sdr` gives up."""

import sys
from functools import partial

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed
from simlink.randomness import complex_normal


def main() -> None:
    """`mccormick` gets seven times as long as `global` took; with --full it gets ten minutes."""
    problem = pc.Isac(complex_normal(np.random.default_rng(0), (5, 10)), power=10, noise=0.1, rho=1)
    local_seconds, local = timed(partial(pc.solve, problem, "wmmse_sdr"), repeats=2)
    seconds, best = timed(partial(pc.solve, problem, "global"))
    assert best.status == "optimal"
    print_ratio("wmmse_sdr against global", seconds, local_seconds, note=f"{best.value - local.value:.1g} nat below")

    limit = 600 if "--full" in sys.argv else 7 * seconds
    paper_seconds, paper = timed(partial(pc.solve, problem, "mccormick", time_limit=limit))
    assert paper.bound is not None and best.value <= paper.bound
    note = "" if paper.status == "optimal" else f"at least: mccormick was stopped with a gap of {paper.gap:.3g}"
    print_ratio("global against mccormick, 5 users, 10 antennas, tol 0.01", paper_seconds, seconds, 5, note)


if __name__ == "__main__":
    main()
