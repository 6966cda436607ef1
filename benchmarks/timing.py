"""Timing and printing shared by the benchmarks."""

import os
import time
from collections.abc import Callable
from typing import TypeVar

Result = TypeVar("Result")


def one_core() -> None:
    """Keep this process, and the threads that it starts from now on, on one core where the system allows."""
    if hasattr(os, "sched_setaffinity"):
        os.sched_setaffinity(0, {min(os.sched_getaffinity(0))})


def timed(work: Callable[[], Result], repeats: int = 1) -> tuple[float, Result]:
    """The shortest wall time of `work` in seconds, and its last result."""
    best = float("inf")
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        best = min(best, time.perf_counter() - start)
    return best, result


def print_ratio(
    what: str, baseline_seconds: float, seconds: float, target: float | None = None, note: str = ""
) -> None:
    """One line: how many times faster than the baseline, from times taken in this run."""
    ratio = baseline_seconds / seconds
    verdict = "" if target is None else f", target {target:g}x {'met' if ratio >= target else 'MISSED'}"
    print(
        f"{what}: {ratio:.1f}x ({baseline_seconds:.3g} s against {seconds:.3g} s{verdict}) {note}".rstrip(), flush=True
    )
