"""Payload bits to QAM symbols and back: one chain, whichever kernels do the work."""

from functools import lru_cache
from typing import Protocol, get_args

import numpy as np

from simlink.errors import ScenarioError
from simlink.phy.formats import check_mcs
from simlink.phy.mcs import Kernels, Mcs

_LARGE_BLOCK = 2**16  # coded bits; a modem holds four bytes for each
_CACHED_BITS = 2**17  # coded bits whose LLRs stay in a core's cache


class Codec(Protocol):
    """CRC, segmentation, channel code, rate matching and interleaving."""

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """log p(1)/p(0), `float32[blocks, coded_bits]`, to `uint8[blocks, info_bits]` and `bool[blocks]`."""


class Uncoded:
    def encode(self, payload: np.ndarray) -> np.ndarray:
        return payload

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return (llr > 0).view(np.uint8), np.ones(len(llr), bool)


class Modem:
    """The transmitter and receiver of one format. Threads may share it. `modem` caches them.

    `iterations` replaces the LDPC decoder's own limit.
    """

    def __init__(self, mcs: Mcs, kernels: Kernels, xla: bool = True, iterations: int | None = None) -> None:
        # Imported here so that validating a scenario does not wait for Numba.
        from simlink.phy import polar
        from simlink.phy.kernels import kernel_set
        from simlink.phy.ldpc.transport import LdpcCodec

        check_mcs(mcs)
        if kernels not in get_args(Kernels):
            raise ScenarioError(f'kernels is {kernels!r}, but must be "fast" or "sionna"')
        self.mcs = mcs
        self._kernels = kernel_set(kernels, xla, iterations)
        self._codec: Codec = Uncoded()
        if mcs.code == "ldpc":
            self._codec = LdpcCodec(mcs, self._kernels)
        elif mcs.code == "polar":
            self._codec = polar.codec(mcs, kernels)
        bits = _CACHED_BITS if kernels == "fast" else 32 * _CACHED_BITS
        self._batch = 1 << max(0, (bits // mcs.coded_bits).bit_length() - 1)  # a power of two fills a decoder's lanes

    def modulate(self, payload: np.ndarray, scrambling: np.ndarray) -> np.ndarray:
        """Bits `uint8[blocks, info_bits]` and `uint8[blocks, coded_bits]` to `complex64[blocks, symbols]`."""
        mcs, blocks = self.mcs, len(payload)
        payload = _bits("payload", payload, (blocks, mcs.info_bits))
        scrambling = _bits("scrambling", scrambling, (blocks, mcs.coded_bits))
        symbols = np.empty((blocks, mcs.symbols), np.complex64)
        for part in self._batches(blocks):
            coded = self._codec.encode(payload[part])
            symbols[part] = self._kernels.map_bits(coded ^ scrambling[part], mcs.bits_per_symbol)
        return symbols

    def demodulate(
        self, equalised: np.ndarray, noise_variance: np.ndarray | float, scrambling: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates `complex64[blocks, symbols]` to the payload `uint8[blocks, info_bits]` and `bool[blocks]`.

        The variance is that of the complex noise, and broadcasts to the symbols. A symbol is an erasure where it or its
        variance is not finite. The verdict is the CRC's; without one, whether the decoder converged to a codeword.
        """
        from simlink.phy.qam import descramble

        mcs, blocks = self.mcs, len(equalised)
        _check_shape("equalised", equalised, (blocks, mcs.symbols))
        scrambling = _bits("scrambling", scrambling, (blocks, mcs.coded_bits))
        variance = np.broadcast_to(noise_variance, equalised.shape)
        payload, passed = np.empty((blocks, mcs.info_bits), np.uint8), np.empty(blocks, bool)
        for part in self._batches(blocks):
            llr = self._kernels.demap(equalised[part], variance[part], mcs.bits_per_symbol)
            heard = descramble(llr, scrambling[part])
            payload[part], passed[part] = self._codec.decode(llr)
            if mcs.code != "none":
                passed[part] &= heard  # erasures may decode to the zero word, which passes every CRC
        return payload, passed

    def _batches(self, blocks: int) -> list[slice]:
        return [slice(start, start + self._batch) for start in range(0, blocks, self._batch)]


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


def _bits(name: str, array: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    _check_shape(name, array, shape)
    bits = np.ascontiguousarray(array, np.uint8)
    if bits.max(initial=0) > 1:
        raise ValueError(f"{name} must hold only zeros and ones")
    return bits
