"""Bits to symbols and back. The only package that uses Sionna and its framework, and only when asked to."""

from simlink.phy import nr
from simlink.phy.backend import default_kernels
from simlink.phy.formats import check_mcs, crc_bits, info_bit_range
from simlink.phy.grid import resource_grid
from simlink.phy.mcs import Kernels, Mcs
from simlink.phy.modem import Modem, modem

__all__ = [
    "Kernels",
    "Mcs",
    "Modem",
    "check_mcs",
    "crc_bits",
    "default_kernels",
    "info_bit_range",
    "modem",
    "nr",
    "resource_grid",
]
