"""One polar code on Sionna's own blocks."""

import io
from contextlib import redirect_stdout

import numpy as np

from simlink.phy import backend
from simlink.phy.polar.construction import construct

# Sionna's own value for a shortened bit.
CERTAIN = 100.0


class SionnaPolarCode:
    def __init__(self, k: int, n: int) -> None:
        pass
