"""One polar code on Sionna's own blocks. Importing this module loads Sionna and its framework."""

from threading import Lock

import numpy as np

from simlink.phy import backend
from simlink.phy.polar.construction import construct, crc_name

ops = backend.operations()

from sionna.phy.fec.crc import CRCEncoder  # noqa: E402
from sionna.phy.fec.polar import PolarEncoder, PolarSCLDecoder  # noqa: E402

# Sionna's own belief in a shortened bit.
CERTAIN = 100.0
# Its list decoder holds 3 kB for each bit of each block, and slows down once that outgrows the cache.
BITS_PER_BATCH = 2**16


class SionnaPolarCode:
    """The blocks inside `Polar5GEncoder` and `Polar5GDecoder`, with the interface of `PolarCode`.

    The two wrappers themselves will not do: the encoder prints for k < 20, and the decoder fails when bits are sent
    more than twice. Decoding is Sionna's hybrid mode, by far its fastest on a CPU, which runs the list decoder only if
    plain successive cancellation fails the CRC. Six CRC bits are too weak for that, so those codes always use the list.
    Sionna 2 has no hybrid mode, so there all codes do.
    """

    def __init__(self, k: int, n: int, sionna_puncturing: bool = False) -> None:
        self.k, self.n = k, n
        self._code = code = construct(k, n, sionna_puncturing)
        frozen = np.setdiff1d(np.arange(code.mother_length), code.carrying)
        self._attach_crc = CRCEncoder(crc_degree=crc_name(k), precision="single")
        self._encoder = PolarEncoder(frozen_pos=frozen, n=code.mother_length, precision="single")
        self._decoder = PolarSCLDecoder(
            frozen_pos=frozen,
            n=code.mother_length,
            list_size=8,
            crc_degree=crc_name(k),
            return_crc_status=True,
            precision="single",
            **({} if backend.uses_torch() else {"use_hybrid_sc": crc_name(k) == "CRC11", "cpu_only": True}),
        )
        self._lock = Lock()  # the decoder keeps its working arrays on itself

    def encode(self, payload: np.ndarray) -> np.ndarray:
        words = self._encoder(self._attach_crc(payload.astype(np.float32)))
        return ops.to_numpy(words).astype(np.uint8)[:, self._code.sent]

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        combined = np.zeros((len(llr), self._code.mother_length), np.float32)
        np.add.at(combined.T, self._code.sent, llr.T)
        combined[:, self._code.shortened] = -CERTAIN
        payload, passed = np.empty((len(llr), self.k), np.uint8), np.empty(len(llr), bool)
        batch = BITS_PER_BATCH // self._code.mother_length
        for start in range(0, len(llr), batch):
            part = slice(start, start + batch)
            with self._lock:
                bits, verdicts = self._decoder(combined[part])
            payload[part], passed[part] = ops.to_numpy(bits)[:, : self.k], ops.to_numpy(verdicts)
        return payload, passed
