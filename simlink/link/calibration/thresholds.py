"""The SINR that any format needs for a target block error rate, interpolated between the measured formats.

With z = Q^-1(BLER of one code block), a threshold in dB is piecewise linear in z: through the pivot with the slope
`width` at higher error rates, with `tail_width` from there to the tail, and shallower still beyond what was measured.
"""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtri

from simlink.link.calibration import kriging
from simlink.link.calibration.blocks import CodeBlocks, code_blocks
from simlink.link.calibration.tables import FOLDER, PIVOT_BLER, TAIL_BLER, Table, measured_format
from simlink.phy.mcs import Code, Kernels, Mcs

# The margin, in standard deviations of the interpolation.
CAUTION = 1.5
# Error floors may flatten a waterfall further where it was not measured: dB per unit of z, added to the tail's.
FLOOR_ALLOWANCE_DB = {"ldpc": 0.75, "ldpc-sionna": 0.75, "polar": 0.1}
# Where that allowance starts for the codes that are known to have a high floor.
EARLY_FLOOR_BLER = 4e-3
# The NR chain puts symbols on layers and subcarriers in a fixed order, which can resonate with the code's cyclic
# structure: further dB for each unit of unevenness.
RESONANCE_DB = 1.0
_STUDY_OF = {"threshold": "waterfall", "width": "waterfall", "tail_width": "tail", "penalty": "uneven"}


def thresholds_db(formats: Sequence[Mcs], target_bler: float, kernels: Kernels) -> np.ndarray:
    """For valid formats of one code."""
    blocks, code = code_blocks(formats), formats[0].code
    fast = _threshold(code, blocks, target_bler)
    # Both kernels decode polar codes equally well. The fast LDPC decoder's tails are the better measured.
    if (code, kernels) == ("ldpc", "sionna"):
        return np.maximum(fast, _threshold("ldpc-sionna", blocks, target_bler))
    return fast


def _threshold(family: str, blocks: CodeBlocks, target_bler: float) -> np.ndarray:
    z = -ndtri(-np.expm1(np.log1p(-target_bler) / blocks.count))
    past_pivot = z + ndtri(PIVOT_BLER)
    past_tail = z + ndtri(np.where(blocks.early_floor, EARLY_FLOOR_BLER, TAIL_BLER))
    threshold, deviation = _predict(family, "threshold", blocks)
    variance = deviation**2
    for quantity, distance in (("width", past_pivot.clip(max=0)), ("tail_width", past_pivot.clip(min=0))):
        if np.abs(distance).max() > 1e-9:
            width, deviation = _predict(family, quantity, blocks)
            threshold, variance = threshold + distance * width, variance + (distance * deviation) ** 2
    return threshold + CAUTION * np.sqrt(variance) + FLOOR_ALLOWANCE_DB[family] * past_tail.clip(min=0)


def penalties_db(formats: Sequence[Mcs]) -> np.ndarray:
    """What each format needs beyond its threshold for each unit of `unevenness`. A gain is not counted on."""
    penalty, deviation = _predict(formats[0].code, "penalty", code_blocks(formats))
    return np.maximum(penalty + CAUTION * deviation, 0) + (RESONANCE_DB if formats[0].nr else 0)


def fit(table: Table, study: str) -> None:
    """Set the table's parameters of interpolation from its measurements."""
    for quantity in table.quantities:
        table.fits[quantity] = kriging.fit(*_observations(table, study.rpartition("-")[0], quantity)).round(3).tolist()


def _origin_and_unit(family: str, quantity: str, blocks: CodeBlocks) -> tuple[np.ndarray | float, np.ndarray]:
    """Measured from this origin in this unit, a quantity is about as large and as smooth at every length."""
    if quantity == "width":
        return 0.0, blocks.width_db
    if quantity == "tail_width":
        return 0.0, _predict(family, "width", blocks)[0]
    return blocks.forecast_db if quantity == "threshold" else 0.0, blocks.width_db + 0.3


def _observations(table: Table, family: str, quantity: str) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Features, values and errors."""
    code: Code = "polar" if family == "polar" else "ldpc"
    blocks = code_blocks([measured_format(code, *map(int, row[:3])) for row in table.rows])
    column = 3 + 2 * table.quantities.index(quantity)
    values, errors = np.array(table.rows)[:, column : column + 2].T
    origin, unit = _origin_and_unit(family, quantity, blocks)
    return blocks.features, (values - origin) / unit, errors / unit


@cache
def _model(family: str, quantity: str) -> kriging.Kriging:
    table = Table.read(FOLDER / f"{family}-{_STUDY_OF[quantity]}.json")
    return kriging.Kriging(*_observations(table, family, quantity), np.array(table.fits[quantity]))


def _predict(family: str, quantity: str, blocks: CodeBlocks) -> tuple[np.ndarray, np.ndarray]:
    """Mean and standard deviation in dB."""
    origin, unit = _origin_and_unit(family, quantity, blocks)
    mean, deviation = _model(family, quantity).predict(blocks.features)
    return origin + unit * mean, unit * deviation
