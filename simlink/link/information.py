"""The earlier name of `simlink.link.effective_sinr`."""

from simlink.link.effective_sinr import bit_equivocation, effective_sinr, qam_information, qam_sinr, unevenness
from simlink.link.resource_mapping import symbol_interleaver as dealing_order

__all__ = ["bit_equivocation", "dealing_order", "effective_sinr", "qam_information", "qam_sinr", "unevenness"]
