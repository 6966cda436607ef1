"""Figs. 1 to 7 and Tables I to IV of Zhang, Dong and Liang, with the algorithms as printed.

Three equal groups, Rayleigh fading, targets of 10 dB and, for max-min fairness, a power of 10 dB over the noise.
"""

import argparse
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

import precoders as pc
from benchmarks.multicast import problems
from precoders.multicast import inner_loops

Curves = dict[str, tuple[Any, Any]]
"""The x and y values by label."""

PAIRINGS = {
    f"{init.upper()}-{method.upper()}": {"method": method, "init": init}
    for init, method in (("eim", "esca"), ("aim", "asca"), ("sdr", "esca"), ("sdr", "asca"), ("sdr", "csca"))
}
FAIRNESS = {
    f"{method.upper()}-{fairness}": {"method": method, "fairness": fairness}
    for fairness, methods in (("scaling", ("esca", "asca")), ("bisection", ("esca", "asca", "csca", "sdr")))
    for method in methods
}


def decibels(ratio: Any) -> Any:
    return 10 * np.log10(ratio)


def chosen(runs: dict[str, dict[str, str]], methods: list[str]) -> dict[str, dict[str, str]]:
    return {label: options for label, options in runs.items() if options["method"] in methods}


def convergence(drops: int, methods: list[str]) -> tuple[Curves, Curves, Curves]:
    """Figs. 1 to 3. The curves are those of the first drop, and the printed figures are medians."""
    cases = problems(10, 500, drops)
    bounds = np.array([pc.solve(case, bound=True).bound for case in cases])
    powers, changes, outer = {}, {}, {}
    print("Figs. 1 to 3, 3 x 10 users, 500 antennas")
    for label, options in chosen(PAIRINGS, methods).items():
        solutions = [pc.solve(case, variant="paper", **options) for case in cases]
        curves = [decibels([line.value for line in solution.history]) for solution in solutions]
        outer[label] = (range(len(curves[0])), curves[0])
        settled = np.median([np.argmax(curve <= curve[-1] + 0.1) for curve in curves])
        text = f"within 0.1 dB of its end after {settled:g} SCA iterations"
        if options["method"] != "csca":
            first = [inner_loops(case, options["method"], init=options["init"])[0] for case in cases]
            steps = np.arange(1, len(first[0].power) + 1)
            powers[label], changes[label] = (steps, decibels(first[0].power)), (steps, np.log10(first[0].change))
            inner = np.median([1 + np.argmax(loop.change <= 1e-3) for loop in first])
            excess = np.median(decibels([loop.power[-1] for loop in first] / bounds))
            text += f"; first inner loop: change of 1e-3 after {inner:g}, ends {excess:.2f} dB above the bound"
        print(f"  {label}: {text}", flush=True)
    return powers, changes, outer


def sweep(title: str, sizes: dict[int, tuple[int, int]], drops: int, fair: bool, methods: list[str]) -> Curves:
    """The mean power or least SINR in dB for each x and its (users per group, antennas), with the times."""
    runs = chosen(FAIRNESS if fair else PAIRINGS, methods)
    values, seconds = np.zeros((len(runs) + 1, len(sizes))), np.zeros((len(runs), len(sizes)))
    for column, size in enumerate(sizes.values()):
        for case in problems(*size, drops):
            if fair:
                case = pc.Multicast(case.h, groups=case.groups, sinr_target=10, objective="min_sinr", power=10)
            solutions = [pc.solve(case, variant="paper", **options) for options in runs.values()]
            found = [solution.value for solution in solutions] + [pc.solve(case, bound=True).bound]
            values[:, column] += np.array(found) * (10 if fair else 1) / drops
            seconds[:, column] += [solution.seconds / drops for solution in solutions]
    print(f"{title} {list(sizes)}: the bound is {np.round(decibels(values[-1]), 2).tolist()} dB")
    for label, row, times in zip(runs, values, seconds, strict=False):
        gaps = np.abs(decibels(row / values[-1]))
        print(f"  {label}: {np.round(gaps, 2).tolist()} dB from it, {np.round(times, 3).tolist()} s", flush=True)
    return {label: (list(sizes), decibels(row)) for label, row in zip([*runs, "bound"], values, strict=True)}


def draw(panels: dict[tuple[str, str], Curves], path: Path) -> None:
    figure = Figure(figsize=(18, 9), layout="constrained")
    for number, ((x_label, y_label), curves) in enumerate(panels.items(), 1):
        axes = figure.add_subplot(2, 4, number, title=f"Fig. {number}", xlabel=x_label, ylabel=y_label)
        for label, (x, y) in curves.items():
            axes.plot(x, y, label=label)
        axes.legend()
    figure.savefig(path)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--drops", type=int, default=3, choices=range(1, 101), metavar="1..100", help="the paper: 100")
    parser.add_argument("--plot", type=Path, help="draw the figures into this new image file")
    parser.add_argument(
        "--methods",
        nargs="+",
        default=["esca", "asca"],
        choices=("esca", "asca", "csca", "sdr"),
        help="the baselines csca and sdr add a few minutes per drop",
    )
    given = parser.parse_args()
    if given.plot and given.plot.exists():
        parser.error(f"{given.plot} exists")
    for options in PAIRINGS.values():
        pc.solve(problems(2, 8, 1)[0], variant="paper", **options)
    powers, changes, outer = convergence(given.drops, given.methods)
    panels = {
        ("Inner iteration", "Power (dB)"): powers,
        ("Inner iteration", "log10 of the relative change"): changes,
        ("SCA iteration", "Power (dB)"): outer,
    }
    for title, axis, sizes, fair in (
        ("Fig. 4, Table I", "Antennas", {n: (10, n) for n in (100, 300, 500)}, False),
        ("Fig. 5, Table II", "Users per group", {k: (k, 100) for k in (5, 10, 20, 35)}, False),
        ("Fig. 6, Table III", "Antennas", {n: (10, n) for n in (50, 100, 400)}, True),
        ("Fig. 7, Table IV", "Users per group", {k: (k, 100) for k in (5, 10, 15)}, True),
    ):
        curves = sweep(f"{title}, {axis.lower()}", sizes, given.drops, fair, given.methods)
        panels[axis, "Least SINR (dB)" if fair else "Power (dB)"] = curves
    if given.plot:
        draw(panels, given.plot)


if __name__ == "__main__":
    main()
