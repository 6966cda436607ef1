"""A transport block through CRC, segmentation, LDPC code and rate matching, and back."""

import numpy as np
from numba import njit

from simlink.phy.kernels import KernelSet
from simlink.phy.ldpc.layout import BLOCK_CRC, BLOCK_CRC_BITS, layout, sources
from simlink.phy.mcs import Mcs


class LdpcCodec:
    """The same steps for either set of kernels."""

    def __init__(self, mcs: Mcs, kernels: KernelSet) -> None:
        self._info_bits = mcs.info_bits
        self._kernels = kernels
        self._split = layout(mcs)
        self._sources = sources(mcs, self._split)
        self._encode = kernels.ldpc_encoder(self._split.code)
        self._decode = kernels.ldpc_decoder(self._split.code)

    def encode(self, payload: np.ndarray) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""
        split = self._split
        bits = self._kernels.attach_crc(payload, split.crc) if split.crc else payload
        if split.blocks > 1:
            share = split.code.k - BLOCK_CRC_BITS
            bits = np.pad(bits, ((0, 0), (0, split.blocks * share - bits.shape[1])))
            bits = self._kernels.attach_crc(bits.reshape(-1, share), BLOCK_CRC)
        return _match_rate(self._encode(bits).reshape(-1, split.blocks * split.code.n), self._sources)

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`float32[blocks, coded_bits]` to the payload `uint8[blocks, info_bits]` and the verdict `bool[blocks]`."""
        split = self._split
        if llr.ndim != 2 or llr.shape[1] != len(self._sources):
            raise ValueError(f"expected LLRs of shape [blocks, {len(self._sources)}], not {llr.shape}")
        combined = _recover_rate(np.ascontiguousarray(llr, np.float32), self._sources, split.blocks * split.code.n)
        bits, passed = self._decode(combined.reshape(-1, split.code.n))
        if split.blocks > 1:
            passed = np.logical_and.reduce(self._kernels.check_crc(bits, BLOCK_CRC).reshape(-1, split.blocks), axis=1)
            bits = bits[:, :-BLOCK_CRC_BITS].reshape(len(llr), split.blocks * (split.code.k - BLOCK_CRC_BITS))
        if split.crc:
            intact = self._kernels.check_crc(bits[:, : self._info_bits + split.crc_bits], split.crc)
            passed = intact if split.blocks == 1 else intact & passed
        return np.ascontiguousarray(bits[:, : self._info_bits]), passed


@njit(cache=True, nogil=True)
def _match_rate(words: np.ndarray, sources: np.ndarray) -> np.ndarray:
    sent = np.empty((len(words), len(sources)), np.uint8)
    for block in range(len(words)):
        for position in range(len(sources)):
            sent[block, position] = words[block, sources[position]]
    return sent


@njit(cache=True, nogil=True)
def _recover_rate(llr: np.ndarray, sources: np.ndarray, size: int) -> np.ndarray:
    """Undo the interleaving, adding the LLRs of repeated bits."""
    combined = np.zeros((len(llr), size), np.float32)
    for block in range(len(llr)):
        for position in range(len(sources)):
            combined[block, sources[position]] += llr[block, position]
    return combined
