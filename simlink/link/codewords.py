"""Which codewords a burst holds, and their way through the modems."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from simlink import phy
from simlink.link.batch import Slot
from simlink.link.gold import gold_scrambling
from simlink.link.layer_map import LayerMap
from simlink.link.resource_mapping import collect_from_resources, map_to_resources
from simlink.phy import Mcs

NO_CODEWORD = -1
_crc_bits = lru_cache(maxsize=4096)(phy.crc_bits)


@dataclass(frozen=True, eq=False)
class StreamMcs:
    """The MCS of each stream: `table[index[drop, stream]]`, or none where the index is `NO_CODEWORD`."""

    table: Sequence[Mcs]
    index: np.ndarray

    @classmethod
    def of(cls, choices: Sequence[Sequence[Mcs | None]] | np.ndarray) -> Self:
        """From an `Mcs` or None for each [drop][stream]."""
        places: dict[Mcs, int] = {}
        index = [
            [NO_CODEWORD if mcs is None else places.setdefault(mcs, len(places)) for mcs in row] for row in choices
        ]
        return cls(list(places), np.array(index, np.int64))

    @property
    def coded(self) -> np.ndarray:
        """[drop, stream]: whether it carries a codeword."""
        return self.index != NO_CODEWORD

    def values(self, name: str) -> np.ndarray:
        """[drop, stream]: a whole-number field of `Mcs`, or `crc_bits`; 0 where there is no codeword."""
        values = [_crc_bits(mcs) if name == "crc_bits" else getattr(mcs, name) for mcs in self.table]
        return np.array([*values, 0], np.int64)[self.index]


@dataclass(frozen=True, eq=False)
class ControlInfo:
    """All that the receivers are told about a burst: its layers, and its codewords, one per row.

    drop, block, stream: [codeword]. mcs: each one's MCS, with the codeword as its only axis. Equal ones are neighbours.
    """

    slot: Slot
    layers: LayerMap
    drop: np.ndarray
    block: np.ndarray
    stream: np.ndarray
    mcs: StreamMcs

    @classmethod
    def of(cls, slot: Slot, layers: LayerMap, chosen: StreamMcs) -> Self:
        """A new transport block in every block of every stream that has an MCS."""
        drop, stream = np.nonzero(chosen.coded)
        order = np.argsort(chosen.index[drop, stream], kind="stable")
        block = np.tile(np.arange(slot.blocks), len(drop))
        drop, stream = drop[order].repeat(slot.blocks), stream[order].repeat(slot.blocks)
        return cls(slot, layers, drop, block, stream, StreamMcs(chosen.table, chosen.index[drop, stream]))

    @cached_property
    def coded(self) -> np.ndarray:
        """[drop, stream]: whether it carries codewords."""
        coded = np.zeros(self.layers.names.shape, bool)
        coded[self.drop, self.stream] = True
        return coded

    @cached_property
    def decoding_step(self) -> np.ndarray:
        """[codeword, user], 0 for a user that does not decode it."""
        return self.layers.decoding_step[self.drop, self.stream]

    @cached_property
    def listeners(self) -> np.ndarray:
        """[drop, user]: who decodes anything."""
        return np.asarray((self.layers.decoding_step * self.coded[..., None]).any(axis=1))

    @cached_property
    def info_bits(self) -> np.ndarray:
        """[codeword]"""
        return self.mcs.values("info_bits")

    @cached_property
    def scrambling(self) -> np.ndarray:
        """[codeword, coded bit]"""
        if self.layers.batch.link.standard == "nr":
            return gold_scrambling(self.mcs.table, self.mcs.index, self.stream)
        return self.random_bits("scrambling", self.mcs.values("coded_bits"))

    def random_bits(self, purpose: str, count: np.ndarray) -> np.ndarray:
        return self.layers.batch.draws.bits(self.slot.key(purpose), self.drop, self.stream, self.block, count)

    def modulate(
        self, codewords: np.ndarray, payload: np.ndarray, grid: np.ndarray, place: np.ndarray, first_layer: np.ndarray
    ) -> None:
        """Encode the payloads [row, bit] of some codewords, in rising order, into a grid as `map_to_resources` does."""
        used = self.layers.used(self.drop[codewords], self.stream[codewords])
        for rows, modem in self._runs(codewords):
            scrambling = self.scrambling[codewords[rows], : modem.mcs.coded_bits]
            symbols = modem.modulate(payload[rows, : modem.mcs.info_bits], scrambling)
            map_to_resources(symbols, used[rows], grid, place[rows], first_layer[rows], bool(modem.mcs.nr))

    def demodulate(
        self, codewords: np.ndarray, equalised: np.ndarray, sinr: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The payloads [row, bit] of some codewords, in rising order, and the CRC's verdicts [row].

        equalised: `complex64[row, subcarrier, layer, time]`, unbiased. sinr: [row, layer, subcarrier, time or 1].
        """
        used = self.layers.used(self.drop[codewords], self.stream[codewords])
        payload = np.zeros((len(codewords), self.info_bits.max()), np.uint8)
        passed = np.zeros(len(codewords), bool)
        for rows, modem in self._runs(codewords):
            shape = rows.stop - rows.start, modem.mcs.symbols
            symbols, variance = np.empty(shape, np.complex64), np.empty(shape, np.float32)
            collect_from_resources(equalised[rows], sinr[rows], used[rows], symbols, variance, bool(modem.mcs.nr))
            scrambling = self.scrambling[codewords[rows], : modem.mcs.coded_bits]
            payload[rows, : modem.mcs.info_bits], passed[rows] = modem.demodulate(symbols, variance, scrambling)
        return payload, passed

    def _runs(self, codewords: np.ndarray) -> Iterator[tuple[slice, phy.Modem]]:
        """Rows that share an MCS, and their modem."""
        index = self.mcs.index[codewords]
        starts = np.flatnonzero(np.diff(index, prepend=NO_CODEWORD)).tolist()
        for start, stop in zip(starts, [*starts[1:], len(index)], strict=False):
            yield slice(start, stop), self.layers.batch.modem(self.mcs.table[index[start]])
