"""Multicast: the first-order methods against interior-point SCA, growth with the antennas, and a large system."""

from functools import partial

import numpy as np

import precoders as pc
from benchmarks.timing import print_ratio, timed

DROPS = 5


def problems(members: int, antennas: int, drops: int = DROPS) -> list[pc.Multicast]:
    """The paper's set-up: three equal groups, Rayleigh fading and targets of 10 dB."""
    channels = np.random.default_rng(0).standard_normal((drops, 3 * members, 2 * antennas)).view(complex) / np.sqrt(2)
    return [pc.Multicast(h, groups=np.repeat(range(3), members), sinr_target=10) for h in channels]


def run(cases: list[pc.Multicast], method: str, repeats: int = 3, **options: object) -> tuple[float, np.ndarray]:
    """The mean time of a whole solve, start included, and the powers."""
    runs = [timed(partial(pc.solve, case, method, **options), repeats) for case in cases]
    return float(np.mean([seconds for seconds, _ in runs])), np.array([solution.value for _, solution in runs])


def excess(powers: np.ndarray, cases: list[pc.Multicast]) -> str:
    decibels = 10 * np.log10(powers / [pc.solve(case, bound=True).bound for case in cases])
    return f"{decibels.mean():.3f} dB above the bound, at worst {decibels.max():.3f}"


def main() -> None:
    for method in ("asca", "esca", "csca"):
        pc.solve(problems(2, 8, 1)[0], method)
    cases = problems(10, 100)
    for init in ("aim", "eim", "sdr"):
        baseline, _ = run(cases, "csca", repeats=1, init=init)
        for method, target in (("asca", 20), ("esca", 5)):
            seconds, powers = run(cases, method, init=init)
            what = f"{method} against csca from {init}, 3 x 10 users, 100 antennas"
            print_ratio(what, baseline, seconds, target, excess(powers, cases))
    for method in ("asca", "esca"):
        few, many = (run(problems(10, antennas, 4 * DROPS), method)[0] for antennas in (100, 500))
        verdict = "met" if many < 2 * few else "MISSED"
        print(f"{method}, time at 500 over 100 antennas: {many / few:.2f} ({many:.3g} s, target below 2 {verdict})")
    large = problems(35, 500, 2)
    for method in ("asca", "esca"):
        seconds, powers = run(large, method, repeats=1)
        print(f"{method}, 3 x 35 users, 500 antennas: {seconds:.3g} s, {excess(powers, large)}")


if __name__ == "__main__":
    main()
