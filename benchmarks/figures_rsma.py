"""Figs. 2 to 6 and Table II of Matthiesen, Mao, Dekorsy, Popovski and Clerckx, as tables.

The optima come from `global`, because Algorithm 2 takes hours for RSMA. WMMSE and SCA run as printed.
`--full` takes 100 channels, and Table II up to four users.
"""

import sys
import time
from collections import defaultdict
from collections.abc import Iterator
from statistics import mean, median
from typing import Any

import numpy as np

import precoders as pc
from tests.cases import rayleigh

FULL = "--full" in sys.argv
TOL = 0.02
SCHEMES = ("rsma", "noma", "sdma")
RISING_FLOORS = {
    f"{snr_db} dB": {"power": 10 ** (snr_db / 10), "rate_floor": floor}
    for snr_db, floor in zip(range(5, 35, 5), (0.1, 0.2, 0.4, 0.6, 0.8, 1.0), strict=True)
}
EFFICIENCY = {"objective": "energy_efficiency", "noise": 1e-4, "static_power": 1.0034, "amplifier_inefficiency": 0.35}
TWO_USERS: dict[str, dict[str, dict[str, Any]]] = {
    "Fig. 2": {f"weight {u:g}": {"power": 100, "weights": np.array([1, u]) / max(1, u)} for u in (0.1, 0.5, 1, 2, 10)},
    "Fig. 3": RISING_FLOORS,
    "Fig. 4": {f"{dbm} dBm": {"power": 10 ** (dbm / 10 - 3), "rate_floor": 1, **EFFICIENCY} for dbm in (4, 16, 30)},
}


def pairs(channels: list[np.ndarray], **arguments: Any) -> Iterator[tuple[float, float]]:
    """The optimum and the local method's value, for each channel on which the floors can be met."""
    for h in channels:
        problem = pc.MisoDownlink(h, **arguments)
        if (best := pc.solve(problem, "global", tol=TOL)).status != "infeasible":
            assert best.status == "optimal"
            local = "sca" if problem.objective == "energy_efficiency" else "wmmse"
            yield best.value, pc.solve(problem, local, variant="paper", tol=1e-6).value


def print_distribution(figure: str, found: dict[str, list[tuple[float, float]]]) -> None:
    print(f"{figure}: distribution of the local method's value less the optimum")
    for access, values in found.items():
        differences = np.diff(values).ravel()
        failed, differences = np.isnan(differences).sum(), differences[~np.isnan(differences)]
        below = ", ".join(f"{np.mean(differences < -edge):.1%} below {-edge:g}" for edge in (1, 0.1, TOL))
        print(
            f"  {access.upper()}, {len(values)} points, {failed} without a plan: {below}; "
            f"from {differences.min():.3f} to {differences.max():.3f}",
            flush=True,
        )


def two_users() -> None:
    found = defaultdict(list)
    for weaker_db in (0, -10):
        channels = [rayleigh(seed, 2, 2) * [[1], [10 ** (weaker_db / 20)]] for seed in range(100 if FULL else 6)]
        for figure, points in TWO_USERS.items():
            print(f"{figure}, second user at {weaker_db} dB: mean optimum (local method) of RSMA, NOMA and SDMA")
            for point, arguments in points.items():
                cells = []
                for access in SCHEMES:
                    found[access] += (values := list(pairs(channels, access=access, **arguments)))
                    cells.append("{:.3f} ({:.3f})".format(*np.nanmean(values, axis=0)) if values else "infeasible")
                    cells[-1] += f" on {len(values)}" * (len(values) < len(channels))
                print(f"  {point}: {', '.join(cells)}", flush=True)
    print_distribution("Fig. 5", found)


def three_users() -> None:
    found, count = defaultdict(list), 168 if FULL else 8
    for index, arguments in enumerate(RISING_FLOORS.values()):
        channels = [rayleigh(index * count + seed, 3, 4) for seed in range(count)]
        for access in ("rsma", "sdma"):
            found[access] += pairs(channels, access=access, **arguments)
    print_distribution("Fig. 6", found)


def run_times() -> None:
    print("Table II: SDMA from -10 to 20 dB, mean and median CPU seconds")
    for users, count in ((2, 100), (3, 100), (4, 10)) if FULL else ((2, 14),):
        cases = [pc.MisoDownlink(rayleigh(seed, users, users), power=10 ** (seed % 7 / 2 - 1)) for seed in range(count)]
        for method in ("sit", "bb", "bb2"):
            seconds, statuses = [], []
            for case in cases:
                start = time.process_time()
                statuses.append(
                    pc.solve(case, method, variant="paper", tol=TOL, node_limit=10**6 if FULL else 5000).status
                )
                seconds.append(time.process_time() - start)
            print(
                f"  {users} users, {method}: {mean(seconds):.2g} and {median(seconds):.2g}, "
                f"{statuses.count('optimal')} of {count} certified, {statuses.count('limit')} stopped",
                flush=True,
            )


if __name__ == "__main__":
    parts = (two_users, three_users, run_times)
    for part in [part for part in parts if part.__name__ in sys.argv] or parts:
        part()
