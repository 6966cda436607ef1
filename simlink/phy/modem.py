"""Payload bits to QAM symbols and back: one chain, whichever kernels do the work."""

from functools import lru_cache
from typing import get_args

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.formats import check_mcs
from simlink.phy.mcs import Kernels, Mcs

_LARGE_BLOCK = 2**16  # coded bits; a modem holds four bytes for each, and as many again for each redundancy version
_CACHED_BITS = 2**17  # coded bits whose LLRs stay in a core's cache


class Modem:
    """The transmitter and receiver of one format. Threads may share it. `modem` caches them.

    `iterations` replaces the LDPC decoder's own limit.

    versions: the redundancy versions that the code has: 0 to 3 for LDPC, and otherwise only 0.
    soft_bits: the length of one block's soft buffer.
    """

    def __init__(self, mcs: Mcs, kernels: Kernels, xla: bool = True, iterations: int | None = None) -> None:
        # Imported here so that validating a scenario does not wait for Numba.
        from simlink.phy.codewords import OneCodeword, TwoCodewords
        from simlink.phy.qam import is_binary

        check_mcs(mcs)
        if kernels not in get_args(Kernels):
            raise ScenarioError(f'kernels is {kernels!r}, but must be "fast" or "sionna"')
        self.mcs = mcs
        kind: type[OneCodeword | TwoCodewords] = OneCodeword if len(mcs.codewords()) == 1 else TwoCodewords
        steps = kind(mcs, kernels, xla, iterations)
        self._modulate, self._demodulate, self._is_binary = steps.modulate, steps.demodulate, is_binary
        self.versions, self.soft_bits = steps.versions, steps.soft_bits
        bits = _CACHED_BITS if kernels == "fast" else 32 * _CACHED_BITS
        self._batch = 1 << max(0, (bits // mcs.coded_bits).bit_length() - 1)  # a power of two fills a decoder's lanes

    def modulate(self, payload: np.ndarray, scrambling: np.ndarray, rv: int = 0) -> np.ndarray:
        """Bits `uint8[blocks, info_bits]` to `complex64[blocks, symbols]`.

        scrambling: `uint8[blocks, coded_bits]`. In the NR chain one row may serve all blocks.
        rv: the redundancy version.
        """
        mcs, blocks = self.mcs, len(payload)
        payload = self._bits("payload", payload, (blocks, mcs.info_bits))
        scrambling, rv = self._scrambling(scrambling, blocks), self._version(rv)
        if 0 < blocks <= self._batch:
            return self._modulate(payload, scrambling, rv)
        symbols = np.empty((blocks, mcs.symbols), np.complex64)
        for part in self._batches(blocks):
            symbols[part] = self._modulate(payload[part], _rows(scrambling, part), rv)
        return symbols

    def demodulate(
        self,
        equalised: np.ndarray,
        noise_variance: np.ndarray | float,
        scrambling: np.ndarray,
        rv: int = 0,
        soft: np.ndarray | None = None,
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates `complex64[blocks, symbols]` to the payload `uint8[blocks, info_bits]` and `bool[blocks]`.

        The variance is that of the complex noise, and broadcasts to the symbols. A symbol is an erasure where it or its
        variance is not finite. The verdict is the CRC's; without one, whether the decoder converged to a codeword.

        scrambling, rv: as in `modulate`.
        soft: the caller's soft buffer, `float32[blocks, soft_bits]`, with zeros for a new block. This transmission is
            added to it in place, and all that it holds is decoded. A block keeps its format and its scrambling.
        """
        mcs, blocks = self.mcs, len(equalised)
        _check_shape("equalised", equalised, (blocks, mcs.symbols))
        scrambling, rv = self._scrambling(scrambling, blocks), self._version(rv)
        if soft is not None:
            _check_shape("soft", soft, (blocks, self.soft_bits))
            if soft.dtype != np.float32 or not (soft.flags.c_contiguous and soft.flags.writeable):
                raise ValueError("soft must be a writeable, C-contiguous array of float32")
        if 0 < blocks <= self._batch:
            return self._demodulate(equalised, np.asarray(noise_variance), scrambling, rv, soft)
        variance = np.broadcast_to(noise_variance, equalised.shape)
        payload, passed = np.empty((blocks, mcs.info_bits), np.uint8), np.empty(blocks, bool)
        for part in self._batches(blocks):
            payload[part], passed[part] = self._demodulate(
                equalised[part], variance[part], _rows(scrambling, part), rv, None if soft is None else soft[part]
            )
        return payload, passed

    def _batches(self, blocks: int) -> list[slice]:
        return [slice(start, start + self._batch) for start in range(0, blocks, self._batch)]

    def _version(self, rv: int) -> int:
        if rv not in self.versions:
            raise ValueError(f"rv is {rv!r}, but code {self.mcs.code!r} has the redundancy versions {self.versions}")
        return int(rv)

    def _scrambling(self, scrambling: np.ndarray, blocks: int) -> np.ndarray:
        rows = 1 if self.mcs.nr and len(scrambling) == 1 else blocks
        return self._bits("scrambling", scrambling, (rows, self.mcs.coded_bits))

    def _bits(self, name: str, array: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
        _check_shape(name, array, shape)
        bits = np.ascontiguousarray(array, np.uint8)
        if not self._is_binary(bits):
            raise ValueError(f"{name} must hold only zeros and ones")
        return bits


def modem(mcs: Mcs, kernels: Kernels, xla: bool = True) -> Modem:
    """The modem of a format, from a bounded cache.

    `xla` matters only to Sionna's LDPC decoder: compiling takes seconds for each code, which pays from some hundreds of
    blocks. It may change the outcome of a marginal block, so choose it from the scenario, never from a batch.
    """
    many = kernels == "fast" and mcs.coded_bits <= _LARGE_BLOCK
    return (_light_modem if many else _heavy_modem)(mcs, kernels, xla)


_light_modem = lru_cache(maxsize=512)(Modem)
_heavy_modem = lru_cache(maxsize=32)(Modem)


def _check_shape(name: str, array: np.ndarray, shape: tuple[int, int]) -> None:
    if array.shape != shape:
        raise ValueError(f"{name} has shape {array.shape}, but this format needs {shape}")


def _rows(scrambling: np.ndarray, part: slice) -> np.ndarray:
    return scrambling if len(scrambling) == 1 else scrambling[part]
