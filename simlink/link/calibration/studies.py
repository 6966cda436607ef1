"""The measurements behind the thresholds. Each study takes formats of one code block from a space-filling sequence."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from simlink.link.calibration.blocks import LOWEST_MEASURED_RATE, code_blocks
from simlink.link.calibration.tables import PIVOT_BLER, TAIL_BLER, measured_format
from simlink.link.calibration.waterfall import Estimate, Trial, Waterfall
from simlink.link.effective_sinr import unevenness
from simlink.phy import Mcs, Modem, info_bit_range
from simlink.phy.mcs import BITS_PER_SYMBOL, Code

SHOULDER_BLER = 0.3
# Sionna's 20 flooding iterations do as well as 9 to 11 of the fast decoder's layered ones, which cost far less.
SIONNA_ITERATIONS = 10
# Quantiles, and the code rates at them: most formats lie where their modulation is the best one.
_QUANTILES = (0.0, 0.05, 0.25, 0.85, 1.0)
_RATES = {2: (0.05, 0.15, 0.7), 4: (0.15, 0.33, 0.72), 6: (0.2, 0.42, 0.8), 8: (0.25, 0.55, 0.92)}


def _sample_format(code: Code, index: int, long: bool) -> Mcs:
    """Any first part of this sequence covers all modulations, rates and lengths, or only the `long` LDPC blocks."""
    sequence = qmc.Halton(4, scramble=False).fast_forward(index + 1)
    order, size, share, rounding = sequence.random()[0]
    bits = BITS_PER_SYMBOL[int(4 * order)]
    if long:
        size, share = 1 - 0.07 * size**3, 0.35 + 0.6 * share
    rate = np.interp(share, _QUANTILES, (LOWEST_MEASURED_RATE, *_RATES[bits], 0.955 if code == "ldpc" else 0.99))
    if code == "ldpc":
        k = min(2 ** np.interp(size, (0, 0.15, 1), (4.1, 6.5, 13.04)), 8400 if rate > 0.34 else 3800)
        symbols, payload = round(k / rate / bits), round(k) - 16
    else:
        # Every segment of a long block has over 544 bits, and powers of two are common.
        exponent = np.interp(size, (0, 0.5, 0.8, 1), (5, 9, 9.9, np.log2(1088)))
        symbols = int(2 ** (round(exponent) if rounding < 0.2 else exponent) / bits)
        payload = round(rate * symbols * bits)
    while (sizes := info_bit_range(code, bits, symbols)) is None:
        symbols += 1
    return measured_format(code, bits, int(np.clip(payload, *sizes)), symbols)


def _measured(trial: Trial, precision_db: float, guess_db: float | None = None) -> Waterfall:
    """A steep waterfall needs fewer errors than a shallow one to be placed as precisely."""
    width = code_blocks([trial.mcs]).width_db[0]
    errors = np.clip(0.15 * (width / precision_db) ** 2, 0.1 / precision_db, 1 / precision_db)
    waterfall = Waterfall(trial, guess_db)
    waterfall.probe(SHOULDER_BLER, 4 * errors)
    waterfall.probe(PIVOT_BLER, errors)
    return waterfall


def _difference(a: Estimate, b: Estimate, unit: float = 1.0) -> Estimate:
    return Estimate((a.value - b.value) / unit, float(np.hypot(a.error, b.error)) / unit)


def _waterfall(
    mcs: Mcs, rng: np.random.Generator, precision_db: float, iterations: int | None = None
) -> dict[str, Estimate]:
    waterfall = _measured(Trial(Modem(mcs, "fast", iterations=iterations), rng), precision_db)
    return {"threshold": waterfall.threshold_db(PIVOT_BLER), "width": waterfall.width_db()}


def _tail(mcs: Mcs, rng: np.random.Generator, iterations: int | None = None) -> dict[str, Estimate]:
    """The width of the waterfall between the pivot and the tail. An error floor makes it larger."""
    trial = Trial(Modem(mcs, "fast", iterations=iterations), rng)
    waterfall = Waterfall(trial)
    waterfall.probe(SHOULDER_BLER, 10)
    waterfall.probe(PIVOT_BLER, 20)
    pivot = waterfall.threshold_db(PIVOT_BLER)
    lower = Waterfall(trial, waterfall.threshold_db(0.5).value)
    lower.probe(PIVOT_BLER, 5)
    lower.probe(TAIL_BLER, 4)
    return {"tail_width": _difference(lower.threshold_db(TAIL_BLER), pivot, ndtri(PIVOT_BLER) - ndtri(TAIL_BLER))}


def _uneven(mcs: Mcs, rng: np.random.Generator) -> dict[str, Estimate]:
    """The extra effective SINR needed on a few layers far apart, or on Rayleigh-faded subcarriers."""
    divisors = [count for count in range(2, mcs.symbols + 1) if mcs.symbols % count == 0]
    if divisors[0] <= 3 and rng.random() < 0.8:
        gains = rng.permutation(np.geomspace(1, 10 ** rng.uniform(0.8, 2.2), divisors[0]))
    else:
        gains = rng.exponential(size=rng.choice([count for count in divisors if count >= 8] or [mcs.symbols]))
    modem = Modem(mcs, "fast")
    even = _measured(Trial(modem, rng), 0.06).threshold_db(PIVOT_BLER)
    trial = Trial(modem, rng, gains)
    needed = _measured(trial, 0.06, even.value).threshold_db(PIVOT_BLER)
    return {"penalty": _difference(needed, even, float(unevenness(mcs.bits_per_symbol, trial.sinrs(needed.value))))}


@dataclass(frozen=True)
class Study:
    code: Code
    formats: int
    measure: Callable[[Mcs, np.random.Generator], dict[str, Estimate]]
    # Segmentation makes mostly code blocks of nearly the largest size, so the last formats are all of that kind.
    long_formats: int = 0

    def format(self, index: int) -> Mcs:
        return _sample_format(self.code, index, self.formats - self.long_formats <= index < self.formats)


STUDIES = {
    "ldpc-waterfall": Study("ldpc", 760, partial(_waterfall, precision_db=0.025), long_formats=60),
    "ldpc-tail": Study("ldpc", 70, _tail, long_formats=20),
    "ldpc-uneven": Study("ldpc", 300, _uneven),
    "ldpc-sionna-waterfall": Study("ldpc", 300, partial(_waterfall, precision_db=0.04, iterations=SIONNA_ITERATIONS)),
    "ldpc-sionna-tail": Study("ldpc", 20, partial(_tail, iterations=SIONNA_ITERATIONS)),
    "polar-waterfall": Study("polar", 800, partial(_waterfall, precision_db=0.04)),
    "polar-tail": Study("polar", 40, _tail),
    "polar-uneven": Study("polar", 300, _uneven),
}
