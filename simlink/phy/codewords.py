"""The steps between payload and symbols, for arrays that `Modem` has checked and cut to size."""

import numpy as np

from simlink.phy import combining
from simlink.phy.codec import codec
from simlink.phy.kernels import kernel_set
from simlink.phy.mcs import Kernels, Mcs
from simlink.phy.nr.layers import join_codewords, split_codewords
from simlink.phy.qam import descramble


class OneCodeword:
    """Channel code, scrambler and mapper."""

    def __init__(self, mcs: Mcs, kernels: Kernels, xla: bool, iterations: int | None) -> None:
        self._mcs, self._kernels = mcs, kernel_set(kernels, xla, iterations)
        self._codec = codec(mcs, kernels, self._kernels)
        self.versions, self.soft_bits = self._codec.versions, combining.soft_bits(mcs, self._codec)

    def modulate(self, payload: np.ndarray, scrambling: np.ndarray, rv: int) -> np.ndarray:
        return self._kernels.map_bits(self._codec.encode(payload, rv) ^ scrambling, self._mcs.bits_per_symbol)

    def demodulate(
        self, equalised: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, rv: int, soft: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        if soft is None and rv == 0:
            llr, heard = self._demap(equalised, variance, scrambling)
            payload, passed = self._codec.decode(llr)
        else:
            soft = np.zeros((len(equalised), self.soft_bits), np.float32) if soft is None else soft
            signal = equalised, variance, scrambling
            payload, passed, heard = combining.combine_and_decode(self._codec, self._demap, signal, rv, soft)
        # Erasures may decode to the zero word, which passes every CRC.
        return payload, passed if self._mcs.code == "none" else passed & heard

    def _demap(
        self, equalised: np.ndarray, variance: np.ndarray, scrambling: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        llr = self._kernels.demap(equalised, variance, self._mcs.bits_per_symbol)
        return llr, descramble(llr, scrambling)


class TwoCodewords:
    """The two transport blocks of more than four NR layers. Both must pass.

    Payload, scrambling and soft buffer are those of the first codeword and then those of the second.
    """

    def __init__(self, mcs: Mcs, kernels: Kernels, xla: bool, iterations: int | None) -> None:
        self._mcs, self._first = mcs, mcs.codewords()[0]
        self._parts = [OneCodeword(word, kernels, xla, iterations) for word in mcs.codewords()]
        self.versions, self.soft_bits = self._parts[0].versions, sum(part.soft_bits for part in self._parts)

    def modulate(self, payload: np.ndarray, scrambling: np.ndarray, rv: int) -> np.ndarray:
        parts = zip(
            self._parts, _cut(payload, self._first.info_bits), _cut(scrambling, self._first.coded_bits), strict=True
        )
        return join_codewords(self._mcs, [part.modulate(bits, flips, rv) for part, bits, flips in parts])

    def demodulate(
        self, equalised: np.ndarray, variance: np.ndarray, scrambling: np.ndarray, rv: int, soft: np.ndarray | None
    ) -> tuple[np.ndarray, np.ndarray]:
        signals = zip(
            split_codewords(self._mcs, equalised),
            split_codewords(self._mcs, np.broadcast_to(variance, equalised.shape)),
            _cut(scrambling, self._first.coded_bits),
            strict=True,
        )
        buffers = None if soft is None else _cut(soft, self._parts[0].soft_bits)
        first, second = (
            self._parts[number].demodulate(*signal, rv, buffers[number] if buffers else None)
            for number, signal in enumerate(signals)
        )
        if buffers:
            np.concatenate(buffers, axis=1, out=soft)
        return np.hstack([first[0], second[0]]), first[1] & second[1]


def _cut(rows: np.ndarray, at: int) -> list[np.ndarray]:
    return [rows[:, :at].copy(), rows[:, at:].copy()]
