"""The 5G uplink polar code, with CRC-aided list decoding."""

from simlink.phy.polar.compiled import PolarCode
from simlink.phy.polar.segments import codec, crc_bits, info_bit_range, split

__all__ = ["PolarCode", "codec", "crc_bits", "info_bit_range", "split"]
