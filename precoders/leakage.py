"""A change of basis that keeps lifted programs solvable at high SNR."""

import numpy as np

from precoders.affine import Affine
from precoders.arguments import ComplexArray
from precoders.conic import Program

_PLAIN_UP_TO = 5e3
"""Up to this gain the plain basis is accurate enough, and keeps the program sparse."""
_EXPONENT = 0.08
"""Found by trial at 40 and 50 dB: zero stalls the solver, and a quarter leaves gaps."""


def leaky_covariance(program: Program, victims: ComplexArray) -> Affine:
    """[n, n]: a covariance, of power one at most, that the rows `victims` [receivers, n] hear as interference.

    Where they hear it well, a good design sends anything from full power down to the inverse of the gain. Measuring
    those directions in a smaller unit spares the solver some digits; a much smaller one costs the bound its sharpness.
    """
    gains, directions = np.linalg.eigh(victims.conj().T @ victims)
    if gains[-1] <= _PLAIN_UP_TO:
        return program.covariance(len(gains), magnitude=1)
    units = (1 + np.maximum(gains, 0.0)) ** -_EXPONENT
    basis = directions * units
    return basis @ program.covariance(len(units), magnitude=units.min() ** -2) @ basis.conj().T
