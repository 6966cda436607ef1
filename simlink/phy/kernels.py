"""The interchangeable blocks of the chain."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cache, partial

import numpy as np

from simlink.phy import crc, qam
from simlink.phy.bpsk import with_bpsk
from simlink.phy.ldpc.decoder import ITERATIONS, Decoder
from simlink.phy.ldpc.encoder import Encoder
from simlink.phy.ldpc.graph import LdpcCode
from simlink.phy.mcs import Kernels


@dataclass(frozen=True)
class KernelSet:
    """Each field has the signature of its compiled version."""

    attach_crc: Callable[[np.ndarray, str], np.ndarray]
    check_crc: Callable[[np.ndarray, str], np.ndarray]
    ldpc_encoder: Callable[[LdpcCode], Callable[[np.ndarray], np.ndarray]]
    ldpc_decoder: Callable[[LdpcCode], Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]]
    map_bits: Callable[[np.ndarray, int], np.ndarray]
    demap: Callable[[np.ndarray, np.ndarray, int], np.ndarray]


@cache
def kernel_set(kernels: Kernels, xla: bool, iterations: int | None) -> KernelSet:
    if kernels == "fast":
        layered = partial(Decoder, iterations=iterations or ITERATIONS)
        return KernelSet(crc.attach, crc.check, Encoder, layered, *with_bpsk(qam.map_bits, qam.demap))
    from simlink.phy import reference

    flooding = partial(reference.Decoder, xla=xla, iterations=iterations or reference.ITERATIONS)
    mapping = with_bpsk(reference.map_bits, reference.demap)
    return KernelSet(reference.attach_crc, reference.check_crc, reference.Encoder, flooding, *mapping)
