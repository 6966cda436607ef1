"""One transport block from CRC to code block concatenation: TS 38.212, section 7.2."""

from functools import lru_cache
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from simlink.errors import ScenarioError
from simlink.phy.formats import MOST_SYMBOLS
from simlink.phy.mcs import REDUNDANCY_VERSIONS, Mcs, NrFormat
from simlink.phy.nr.tables import checked_modulation, whole_number

if TYPE_CHECKING:
    from simlink.phy.ldpc.transport import LdpcCodec


def encode(
    payload: ArrayLike, code_rate: float, bits_per_symbol: int, coded_bits: int, layers: int = 1, rv: int = 0
) -> np.ndarray:
    """Encode transport blocks by TS 38.212, and return the coded bits `uint8[blocks, coded_bits]`, not scrambled.

    payload: zeros and ones, `[blocks, size]`. Several code blocks must be equally long. They are for every size that
        `transport_block_size` gives.
    code_rate: the target code rate of the MCS. Together with the size it chooses the base graph.
    bits_per_symbol: 2, 4, 6 or 8.
    coded_bits: G, a multiple of `bits_per_symbol * layers`.
    layers: the layers of this transport block, 1 to 4.
    rv: the redundancy version, 0 to 3. The circular buffer is not limited.

    >>> from simlink.phy import nr
    >>> nr.encode([[0, 1] * 52], code_rate=0.37, bits_per_symbol=2, coded_bits=288, rv=2).shape
    (1, 288)
    """
    bits_per_symbol, code_rate, layers = checked_modulation(bits_per_symbol, code_rate, layers)
    rv = whole_number("rv", rv, 0, REDUNDANCY_VERSIONS[-1])
    coded_bits = whole_number("coded_bits", coded_bits, 1, MOST_SYMBOLS * bits_per_symbol)
    if coded_bits % (bits_per_symbol * layers):
        raise ScenarioError(
            f"coded_bits must be a multiple of bits_per_symbol * layers = {bits_per_symbol * layers}, not {coded_bits}"
        )
    try:
        bits = np.asarray(payload)
    except ValueError:
        raise ScenarioError("the rows of payload must have equal lengths") from None
    if bits.ndim != 2 or not bits.shape[1]:
        raise ScenarioError(f"payload must have the shape [blocks, size], not {list(bits.shape)}")
    if not ((bits == 0) | (bits == 1)).all():
        raise ScenarioError("payload must hold only zeros and ones")
    mcs = Mcs(bits_per_symbol, bits.shape[1], coded_bits // bits_per_symbol, nr=NrFormat(code_rate, layers))
    return _codec(mcs).encode(np.ascontiguousarray(bits, np.uint8), rv)


@lru_cache(maxsize=32)
def _codec(mcs: Mcs) -> "LdpcCodec":
    from simlink.phy.kernels import kernel_set
    from simlink.phy.ldpc.transport import LdpcCodec

    return LdpcCodec(mcs, kernel_set("fast", xla=False, iterations=None))
