"""The downlink shared channel of 5G NR, bit for bit: TS 38.212, TS 38.211 and the sizes of TS 38.214.

Nothing here loads Numba until bits are encoded.
"""

from simlink.phy.nr.encoding import encode
from simlink.phy.nr.gold import gold_sequence, scrambling
from simlink.phy.nr.layers import map_layers
from simlink.phy.nr.tables import MCS_TABLES, mcs, modulation_and_rate, transport_block_size, valid_indices

__all__ = [
    "MCS_TABLES",
    "encode",
    "gold_sequence",
    "map_layers",
    "mcs",
    "modulation_and_rate",
    "scrambling",
    "transport_block_size",
    "valid_indices",
]
