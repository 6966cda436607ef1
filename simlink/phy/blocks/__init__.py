"""Kernels, precoders and SIC as blocks for your own Sionna chains. It loads Sionna.

They are TensorFlow blocks with Sionna 1.2, and torch modules with Sionna 2.
"""

from simlink.phy import backend

backend.load()

from simlink.phy.blocks.demapper import Demapper  # noqa: E402
from simlink.phy.blocks.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402
from simlink.phy.blocks.polar import Polar5GDecoder  # noqa: E402
from simlink.phy.blocks.precoder import OptimizedPrecoder  # noqa: E402
from simlink.phy.blocks.sic import SicReceiver  # noqa: E402
from simlink.phy.blocks.sum_rate import SumRate  # noqa: E402
from simlink.phy.blocks.superposition import StreamCodec, SuperpositionTransmitter  # noqa: E402

__all__ = [
    "Demapper",
    "LDPC5GDecoder",
    "LDPC5GEncoder",
    "OptimizedPrecoder",
    "Polar5GDecoder",
    "SicReceiver",
    "StreamCodec",
    "SumRate",
    "SuperpositionTransmitter",
]
