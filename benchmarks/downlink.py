"""The general downlink: against SCA in CVXPY, against the families that state the same problem, and its growth."""

import time
import warnings
from collections import defaultdict
from collections.abc import Callable
from functools import partial
from itertools import product
from statistics import fmean
from typing import Any

import numpy as np

import precoders as pc
from benchmarks.batch import rayleigh
from benchmarks.downlink_sca import sca
from benchmarks.timing import print_ratio

DROPS = 20
REPEATS = 3
"""A solve takes milliseconds, so its time is the mean of this many."""
WORKLOADS: dict[str, tuple[tuple[int, ...], dict[str, Any]]] = {
    "SDMA sum rate, 4 x 4, per antenna, 20 dB": ((4, 4), {"antenna_power": 25}),
    "RSMA sum rate, 4 x 4, per antenna, 20 dB": ((4, 4), {"antenna_power": 25, "access": "rsma"}),
    "RSMA least rate, 3 groups of 2 on 3 antennas, 20 dB": (
        (6, 3),
        {"power": 100, "access": "rsma", "objective": "min_rate", "groups": [0, 0, 1, 1, 2, 2]},
    ),
    "RSMA sum rate, 8 users, 4 sites of 4 antennas, 20 dB": (
        (8, 16),
        {"sites": np.repeat(range(4), 4), "site_power": 25, "access": "rsma"},
    ),
    "RSMA least rate, 3 x 2, 4 subbands, 20 dB": (
        (4, 3, 1, 2),
        {"power": 100, "access": "rsma", "objective": "min_rate"},
    ),
    "SDMA sum rate, 4 x 4, 16 subbands, 20 dB": ((16, 4, 1, 4), {"power": 100}),
}


def spent(work: Callable[[Any], Any], problems: list[Any]) -> tuple[float, list[Any]]:
    """The mean CPU time, and the results."""
    start = time.process_time()
    results = [work(problem) for problem in problems]
    return (time.process_time() - start) / len(problems), results


def solved(problems: list[Any]) -> tuple[float, np.ndarray]:
    """The default method's mean time, after its kernels have loaded, and its values."""
    pc.solve(problems[0])
    seconds, solutions = spent(pc.solve, problems)
    return seconds, np.array([solution.value for solution in solutions])


def against_sca() -> None:
    """The contenders take turns on each channel, so that a busy moment of the machine slows them alike."""
    ours = {"default": pc.solve, "one start": partial(pc.solve, method="ascent", init="rzf")}
    styles = {"in each iteration": False, "once": True}
    for name, (shape, arguments) in WORKLOADS.items():
        times, values = defaultdict(list), defaultdict(list)
        for solve in ours.values():
            solve(pc.Downlink(rayleigh(DROPS, *shape), **arguments))
        for drop in range(DROPS):
            fresh = partial(pc.Downlink, rayleigh(drop, *shape), **arguments)
            for style, once in styles.items():
                with warnings.catch_warnings(action="ignore"):
                    seconds, [(value, _)] = spent(partial(sca, once=once), [fresh()])
                times[style].append(seconds)
                values[style].append(value)
            for label, solve in ours.items():
                seconds, solutions = spent(solve, [fresh() for _ in range(REPEATS)])
                times[label].append(seconds)
                values[label].append(solutions[0].value)
        for style, label in product(styles, ours):
            ratios = np.divide(values[label], values[style])
            note = f"value over SCA's: mean {ratios.mean():.4f}, least {ratios.min():.4f}"
            baseline, seconds = fmean(times[style]), fmean(times[label])
            print_ratio(f"{name}, {label} against SCA compiled {style}", baseline, seconds, 50, note)


def against_families() -> None:
    def surface(drop: int) -> pc.Ris:
        return pc.Ris(rayleigh(100 + drop, 16, 4), 0.3 * rayleigh(200 + drop, 3, 2, 16))

    groups = np.repeat(range(3), 5)
    pairs: dict[str, tuple[Any, tuple[int, ...], Callable[[int], dict[str, Any]], dict[str, Any], float]] = {
        "RSMA, 4 x 4": (pc.MisoDownlink, (4, 4), lambda _: {"power": 100, "access": "rsma"}, {}, 1),
        "3 x 2 x 4": (pc.MimoDownlink, (3, 2, 4), lambda _: {"power": 100, "blocklength": 256}, {}, 1),
        "3 x 2 x 4, 16 elements": (
            pc.MimoDownlink,
            (3, 2, 4),
            lambda drop: {"power": 100, "ris": surface(drop)},
            {},
            1,
        ),
        "4 x 16": (pc.Isac, (4, 16), lambda _: {"power": 100, "crb_limit": 5}, {}, np.log(2)),
        "3 x 5 x 32": (
            pc.Multicast,
            (15, 32),
            lambda _: {"groups": groups, "objective": "power"},
            {"rate_floor": 1},
            1,
        ),
    }
    for name, (family, shape, arguments, extra, unit) in pairs.items():
        own = [family(rayleigh(drop, *shape), **arguments(drop)) for drop in range(DROPS)]
        baseline, theirs = solved(own)
        seconds, values = solved([pc.Downlink(each.h, **arguments(drop), **extra) for drop, each in enumerate(own)])
        worst = ((unit * values / theirs) ** (1 if own[0].maximise else -1)).min()
        print_ratio(f"against {family.__name__}, {name}", baseline, seconds, 0.5, f"value at least {worst:.4f} of its")


def growth() -> None:
    series = {
        "subbands, RSMA, 4 x 4": [(size, (size, 4, 1, 4)) for size in (4, 16, 64)],
        "antennas, RSMA, 4 users of 2 antennas, 2 subbands": [(size, (2, 4, 2, size)) for size in (16, 128, 1024)],
    }
    for name, sizes in series.items():
        times = [
            solved([pc.Downlink(rayleigh(drop, *shape), power=100, access="rsma") for drop in range(2)])[0]
            for _, shape in sizes
        ]
        exponent = np.log(times[-1] / times[0]) / np.log(sizes[-1][0] / sizes[0][0])
        listed = ", ".join(f"{size}: {seconds:.3g} s" for (size, _), seconds in zip(sizes, times, strict=True))
        print(f"time against {name}: {listed}; exponent {exponent:.2f} (target about 1 or less)", flush=True)


def main() -> None:
    against_sca()
    against_families()
    growth()


if __name__ == "__main__":
    main()
