"""Check rate choice by sending blocks at random lengths and SINRs, none of which the calibration has seen."""

import argparse
from collections.abc import Sequence
from typing import get_args

import numpy as np
from scipy.stats import poisson

from simlink.errors import ScenarioError
from simlink.link.calibration.waterfall import Trial
from simlink.link.effective_sinr import effective_sinr
from simlink.link.mcs_table import McsTable, mcs_table
from simlink.phy import Kernels, Mcs, modem
from simlink.randomness import generator

RESOURCES = {"even": 1, "layers": 2, "subcarriers": 16}


def draw_case(steps: McsTable, resources: str, rng: np.random.Generator) -> tuple[Mcs, np.ndarray]:
    """A format and its SINRs. On even resources that is the worst case: a step at its very threshold."""
    while True:
        sinr = np.exp(rng.uniform(np.log(steps.lowest_sinr), np.log(steps.thresholds[-1]) + 0.1))
        if resources == "layers":
            sinrs = sinr * np.array([1, 10 ** -rng.uniform(1, 2)])
        else:
            sinrs = (
                sinr * rng.exponential(size=RESOURCES[resources]) if resources == "subcarriers" else np.array([sinr])
            )
        if mcs := steps.choose(sinrs[None]):
            return mcs, np.array([steps.threshold(mcs)]) if resources == "even" else sinrs


def main(arguments: Sequence[str] | None = None) -> None:
    parser = argparse.ArgumentParser(prog="python -m simlink.link.calibration.check", description=__doc__)
    parser.add_argument("--code", choices=["ldpc", "polar"], default="ldpc")
    parser.add_argument("--kernels", choices=get_args(Kernels), default="fast")
    parser.add_argument("--target", type=float, default=0.01)
    parser.add_argument("--resources", choices=list(RESOURCES), default="even")
    parser.add_argument("--symbols", type=int, nargs=2, default=[16, 4096], metavar=("LEAST", "MOST"))
    parser.add_argument("--cases", type=int, default=60)
    parser.add_argument("--errors", type=int, default=15, help="errors that a case would make at exactly the target")
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args(arguments)
    if min(*options.symbols, options.cases, options.errors, options.seed + 1) < 1:
        parser.error("--symbols, --cases and --errors must be positive, and --seed not negative")

    counts, width = [], RESOURCES[options.resources]
    for case in range(options.cases):
        rng = generator(options.seed, case, "check")
        symbols = width * int(np.ceil(np.exp(rng.uniform(*np.log(sorted(options.symbols)))) / width))
        try:
            steps = mcs_table(options.code, symbols, options.target, options.kernels)
        except ScenarioError as error:
            parser.error(str(error))
        mcs, sinrs = draw_case(steps, options.resources, rng)
        sinr_db = float(10 * np.log10(effective_sinr(mcs.bits_per_symbol, sinrs)))
        trial = Trial(modem(mcs, options.kernels), rng, sinrs)
        counts.append(trial.errors(sinr_db, round(options.errors / options.target)))
        print(f"{mcs} at {sinr_db:.2f} dB: {counts[-1]} errors", flush=True)
    over = np.count_nonzero(np.array(counts) > poisson.ppf(0.99, options.errors))
    print(
        f"BLER over target: mean {np.mean(counts) / options.errors:.2f}, highest {max(counts) / options.errors:.2f}; "
        f"{over} of {options.cases} cases are above the target at 99% confidence"
    )


if __name__ == "__main__":
    main()
