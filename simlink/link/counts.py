"""What arrived, compared with what was sent. Every figure here adds up over blocks."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from simlink import phy
from simlink.link.multiplex import Multiplex
from simlink.link.receiver import Decoding
from simlink.link.transmitter import Burst, layers_of


@dataclass
class Counts:
    """The meaning and axes of each field are listed in `simlink.storage.results_layout`."""

    slots: np.ndarray
    sent_blocks: np.ndarray
    sent_bits: np.ndarray
    crc_bits: np.ndarray
    blocks_to_all: np.ndarray
    nacks: np.ndarray
    blocks: np.ndarray
    block_errors: np.ndarray
    undetected_errors: np.ndarray
    bits: np.ndarray
    bit_errors: np.ndarray
    lost_bits: np.ndarray
    lost_bits_after_failure: np.ndarray
    equalised_symbols: np.ndarray
    error_energy: np.ndarray
    mmse_error_energy: np.ndarray

    @classmethod
    def zero(cls, multiplex: Multiplex) -> "Counts":
        streams, users = multiplex.shares.shape
        layers = int(multiplex.rank.max(initial=0)) + 1
        shapes: list[tuple[int, ...]] = [()] + [(streams,)] * 5 + [(streams, users)] * 7 + [(streams, users, layers)]
        return cls(*(np.zeros(shape, dtype=np.int64) for shape in shapes), *np.zeros((2, *shapes[-1])))

    def add(self, burst: Burst, receivers: Iterable[Iterable[Decoding]], genie: bool) -> None:
        """Count a burst, given each receiver's decodings in order."""
        blocks, formats = len(burst.grid), burst.format.formats
        shares = burst.format.multiplex.shares
        missed = np.zeros((len(formats), blocks), dtype=bool)
        nacked = np.zeros_like(missed)
        for user, decodings in enumerate(receivers):
            clean = np.ones(blocks, dtype=bool)
            for decoding in decodings:
                failed = self._add_decoding(burst, user, decoding, clean)
                missed[decoding.stream] |= failed & (shares[decoding.stream, user] > 0)
                nacked[decoding.stream] |= clean & ~decoding.passed
                if not genie:
                    clean &= decoding.passed & ~failed
        self.slots += blocks
        self.nacks += nacked.sum(axis=1)
        for stream, mcs in enumerate(formats):
            if mcs is not None:
                self.sent_blocks[stream] += blocks
                self.sent_bits[stream] += blocks * mcs.info_bits
                self.crc_bits[stream] += blocks * phy.crc_bits(mcs)
                self.blocks_to_all[stream] += blocks - missed[stream].sum()

    def _add_decoding(self, burst: Burst, user: int, decoding: Decoding, clean: np.ndarray) -> np.ndarray:
        """`clean` marks the blocks whose earlier streams were all received. Returns the blocks that failed."""
        stream, sent = decoding.stream, burst.payloads[decoding.stream]
        differences = sent ^ decoding.payload
        wrong = differences.any(axis=1)
        mcs = burst.format.formats[stream]
        assert mcs is not None
        failed = wrong | ~decoding.passed if phy.crc_bits(mcs) else wrong
        at = stream, user
        self.blocks[at] += len(sent)
        self.block_errors[at] += failed.sum()
        self.undetected_errors[at] += (wrong & decoding.passed).sum()
        self.bits[at] += sent.size
        self.bit_errors[at] += np.count_nonzero(differences[wrong])
        self.lost_bits[at] += failed.sum() * mcs.info_bits
        self.lost_bits_after_failure[at] += (failed & ~clean).sum() * mcs.info_bits
        self._add_symbol_errors(burst, user, decoding, clean)
        return failed

    def _add_symbol_errors(self, burst: Burst, user: int, decoding: Decoding, clean: np.ndarray) -> None:
        multiplex, sent = burst.format.multiplex, burst.data(decoding.stream)
        counted = clean[:, None, None] & multiplex.resources[decoding.stream] & (decoding.sinr != 0)
        at = decoding.stream, user, multiplex.rank[layers_of(multiplex, decoding.stream)]
        shrink = (decoding.sinr / (1 + decoding.sinr)).astype(np.float32)[..., None]
        self.equalised_symbols[at] += counted.sum(axis=(0, 1)) * sent.shape[-1]
        self.error_energy[at] += _energy(decoding.equalised - sent, counted)
        self.mmse_error_energy[at] += _energy(shrink * decoding.equalised - sent, counted)


def _energy(errors: np.ndarray, counted: np.ndarray) -> np.ndarray:
    """[block, subcarrier, layer, time] -> [layer]"""
    parts = np.ascontiguousarray(errors).view(np.float32)
    return np.einsum("bflt,bflt->bfl", parts, parts).sum(axis=(0, 1), where=counted, dtype=np.float64)
