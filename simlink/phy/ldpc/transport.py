"""A transport block through CRC, segmentation, LDPC code and rate matching, and back."""

from collections.abc import Callable
from functools import cache, cached_property

import numpy as np

from simlink.phy.kernels import KernelSet
from simlink.phy.ldpc.layout import BLOCK_CRC, BLOCK_CRC_BITS, layout, sources
from simlink.phy.ldpc.rate_matching import RateMatcher
from simlink.phy.mcs import REDUNDANCY_VERSIONS, Mcs

Decode = Callable[[np.ndarray], tuple[np.ndarray, np.ndarray]]


class LdpcCodec:
    """The same steps for either set of kernels, and for the flexible and the NR chain.

    In a row of a soft buffer, the code blocks' circular buffers follow each other.
    """

    versions = REDUNDANCY_VERSIONS

    def __init__(self, mcs: Mcs, kernels: KernelSet) -> None:
        self._mcs, self._kernels = mcs, kernels
        self._split = split = layout(mcs)
        self._mother = split.code.mother()
        self.soft_bits = split.blocks * self._mother.n
        # Tables are built on first use: most formats are never sent again.
        self._encoder = cache(lambda whole: kernels.ldpc_encoder(self._mother if whole else split.code))
        self._matcher = cache(self._build_matcher)
        self._buffer_decoder = cache(self._build_buffer_decoder)

    def encode(self, payload: np.ndarray, rv: int = 0) -> np.ndarray:
        """`uint8[blocks, info_bits]` to `uint8[blocks, coded_bits]`."""
        split = self._split
        bits = self._kernels.attach_crc(payload, split.crc) if split.crc else payload
        if split.blocks > 1:
            share = split.code.k - BLOCK_CRC_BITS
            if bits.shape[1] < split.blocks * share:
                bits = np.hstack([bits, np.zeros((len(bits), split.blocks * share - bits.shape[1]), np.uint8)])
            bits = self._kernels.attach_crc(bits.reshape(-1, share), BLOCK_CRC)
        words = self._encoder(rv > 0)(bits)
        n = words.shape[1]
        return self._matcher(rv, n).match(words.reshape(-1, split.blocks * n))

    def decode(self, llr: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Version 0 alone: `float32[blocks, coded_bits]` to `uint8[blocks, info_bits]` and `bool[blocks]`."""
        split, n = self._split, self._split.code.n
        if llr.ndim != 2 or llr.shape[1] != self._mcs.coded_bits:
            raise ValueError(f"expected LLRs of shape [blocks, {self._mcs.coded_bits}], not {llr.shape}")
        buffers = np.zeros((len(llr), split.blocks * n), np.float32)
        self._matcher(0, n).recover(np.ascontiguousarray(llr, np.float32), buffers)
        return self._verdict(*self._decoder(buffers.reshape(-1, n)))

    def combine(self, llr: np.ndarray, rv: int, soft: np.ndarray) -> None:
        self._matcher(rv, self._mother.n).recover(llr, soft)

    def decode_combined(self, soft: np.ndarray, received: tuple[int, ...]) -> tuple[np.ndarray, np.ndarray]:
        spans, decode = self._buffer_decoder(received)
        buffers = soft[:, : self.soft_bits].reshape(len(soft), self._split.blocks, self._mother.n)
        llr = np.concatenate([buffers[..., span] for span in spans], axis=2)
        return self._verdict(*decode(llr.reshape(-1, llr.shape[2])))

    @cached_property
    def _decoder(self) -> Decode:
        return self._kernels.ldpc_decoder(self._split.code)

    def _build_matcher(self, rv: int, stride: int) -> RateMatcher:
        return RateMatcher(sources(self._mcs, self._split, rv, stride), self._mcs.bits_per_symbol)

    def _build_buffer_decoder(self, received: tuple[int, ...]) -> tuple[list[slice], Decode]:
        n = self._mother.n
        places = np.concatenate([sources(self._mcs, self._split, rv, n) for rv in received]) % n
        code = self._mother.restricted_to(places)
        return code.spans(), self._kernels.ldpc_decoder(code)

    def _verdict(self, bits: np.ndarray, passed: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """From the decoded code blocks to the payload and the CRCs' verdict."""
        split, info_bits = self._split, self._mcs.info_bits
        if split.blocks > 1:
            passed = np.logical_and.reduce(self._kernels.check_crc(bits, BLOCK_CRC).reshape(-1, split.blocks), axis=1)
            bits = bits[:, :-BLOCK_CRC_BITS].reshape(len(passed), split.blocks * (split.code.k - BLOCK_CRC_BITS))
        if split.crc:
            intact = self._kernels.check_crc(bits[:, : info_bits + split.crc_bits], split.crc)
            passed = intact if split.blocks == 1 else intact & passed
        return np.ascontiguousarray(bits[:, :info_bits]), passed
