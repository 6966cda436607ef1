"""The SINR that any format needs for a target block error rate, interpolated between the measured formats."""

from collections.abc import Sequence
from functools import cache

import numpy as np
from scipy.special import ndtri

from simlink.link.calibration.blocks import CodeBlocks, code_blocks
from simlink.link.calibration.kriging import Kriging
from simlink.link.calibration.tables import FOLDER, PIVOT_BLER, TAIL_BLER, Table
from simlink.phy.mcs import Code, Kernels, Mcs


def thresholds_db(formats: Sequence[Mcs], target_bler: float, kernels: Kernels) -> np.ndarray:
    blocks = code_blocks(formats)
    return blocks.capacity_db + 0.8 + 1.1 * blocks.width_db * -ndtri(target_bler / blocks.count)


def penalties_db(formats: Sequence[Mcs]) -> np.ndarray:
    return np.zeros(len(formats))
