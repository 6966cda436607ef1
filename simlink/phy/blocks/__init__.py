"""simlink's kernels as Sionna blocks, for use in your own Sionna chains. Importing this package loads TensorFlow."""

from simlink.phy import backend

backend.load()

from simlink.phy.blocks.demapper import Demapper  # noqa: E402
from simlink.phy.blocks.ldpc import LDPC5GDecoder, LDPC5GEncoder  # noqa: E402
from simlink.phy.blocks.polar import Polar5GDecoder  # noqa: E402

__all__ = ["Demapper", "LDPC5GDecoder", "LDPC5GEncoder", "Polar5GDecoder"]
