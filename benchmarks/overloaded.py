"""Local optima with rate floors and more users than antennas: the default methods against the best known values.

The values in overloaded_best.json are the best that any method, `global` included, has found. `--renew` raises them.
"""

import argparse
import json
import os
import subprocess
import sys
import time
from collections.abc import Callable
from pathlib import Path

import numpy as np

import precoders as pc
from precoders.arguments import ComplexArray

CASES = 500
BEST_KNOWN = Path(__file__).with_name("overloaded_best.json")


def common_rate(rows: ComplexArray, power: float) -> float:
    """The highest rate that all users [users, tx] can have at once, by balancing the dual uplink."""
    powers = np.full(len(rows), power / len(rows))
    for _ in range(200):
        inverse = np.linalg.inv(np.eye(rows.shape[1]) + (rows.conj().T * powers) @ rows)
        captured = powers * np.einsum("kt,ts,ks->k", rows, inverse, rows.conj()).real
        sinrs = captured / (1 - captured)
        powers *= power / sinrs / (powers / sinrs).sum()
    return float(np.log2(1 + sinrs.min()))


def case(seed: int, receive: int = 1) -> pc.MimoDownlink:
    """1 to 4 antennas, 1 to 3 users more, 0 to 40 dB, and floors of 10 to 95% of the highest common rate."""
    rng = np.random.default_rng(seed)
    antennas = int(rng.choice([1, 2, 2, 3, 3, 4]))
    users = antennas + int(rng.integers(1, 4))
    h = rng.standard_normal((users, receive, 2 * antennas)).view(complex) / np.sqrt(2)
    h *= 10 ** rng.uniform(-0.5 * (seed % 3 == 0), 0, (users, 1, 1))
    power = float(rng.choice([1, 10, 100, 100, 1000, 1000, 10000]))
    floors = common_rate(h[:, 0], power) * rng.uniform(0.1, 0.95, users if seed % 2 else None)
    return pc.MimoDownlink(h, power=power, weights=rng.uniform(0.3, 1, users), rate_floor=floors)


def as_miso(seed: int) -> pc.MisoDownlink:
    problem = case(seed)
    return pc.MisoDownlink(problem.h[:, 0], power=problem.power, weights=problem.weights, rate_floor=problem.rate_floor)


FAMILIES: dict[str, Callable[[int], pc.Problem]] = {"MIMO fmp": case, "MISO wmmse": as_miso}


def measure(family: str, cases: int) -> tuple[list[float], float]:
    """The default method's values, zero where it has no plan, and its CPU seconds."""
    problems = [FAMILIES[family](seed) for seed in range(cases)]
    for problem in problems[:5]:
        pc.solve(problem)
    start = time.process_time()
    values = [float(np.nan_to_num(pc.solve(problem).value)) for problem in problems]
    return values, time.process_time() - start


def measure_in(checkout: Path, family: str, cases: int) -> tuple[list[float], float]:
    """The same with the `precoders` package of another checkout."""
    command = [sys.executable, "-P", __file__, "--cases", str(cases), "--family", family, "--raw"]
    printed = subprocess.check_output(command, env=os.environ | {"PYTHONPATH": str(checkout.resolve())})
    values, seconds = json.loads(printed)
    return values, seconds


def describe(values: list[float], best: np.ndarray, seconds: float) -> str:
    lost = np.maximum(1 - np.array(values) / best, 0)
    return (
        f"{np.mean(lost <= 0.01):.1%} within 1% of the best known, at worst {lost.max():.2%} short, "
        f"{1e3 * seconds / len(values):.1f} ms per case"
    )


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=CASES, choices=range(1, CASES + 1), metavar=f"1..{CASES}")
    parser.add_argument("--family", choices=FAMILIES, help="only this one")
    parser.add_argument("--baseline", type=Path, help="a checkout of another version, to compare values and time")
    parser.add_argument("--renew", action="store_true", help="also run `global`, and store any better values")
    parser.add_argument("--raw", action="store_true", help=argparse.SUPPRESS)
    given = parser.parse_args()
    results = {family: measure(family, given.cases) for family in ([given.family] if given.family else FAMILIES)}
    if given.raw:
        print(json.dumps(results[given.family]))
        return
    stored = json.loads(BEST_KNOWN.read_text())
    best = np.max([stored[: given.cases], *(values for values, _ in results.values())], axis=0)
    if given.renew:
        searches = [
            pc.solve(as_miso(seed), "global", tol=2e-3 * value, time_limit=1) for seed, value in enumerate(best)
        ]
        best = np.fmax(best, [search.value for search in searches])
        gaps = np.array([search.bound for search in searches]) / best - 1
        print(f"the best known is certified within 0.25% in {np.sum(gaps <= 2.5e-3)} of {given.cases} cases")
        BEST_KNOWN.write_text(json.dumps([float(f"{value:.6g}") for value in best] + stored[given.cases :]) + "\n")
    for family, (values, seconds) in results.items():
        print(f"{family}, {given.cases} cases: {describe(values, best, seconds)} (target: 99% within 1%)", flush=True)
        if given.baseline:
            values, before = measure_in(given.baseline, family, given.cases)
            print(f"  baseline: {describe(values, best, before)}; now {seconds / before:.2f} times its time (target 2)")


if __name__ == "__main__":
    main()
