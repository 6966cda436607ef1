"""Which codewords a burst holds, and their way through the modems."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property, lru_cache
from typing import Self

import numpy as np

from simlink import phy
from simlink.link.batch import Slot
from simlink.link.gold import gold_scrambling
from simlink.link.layer_map import LayerMap
from simlink.link.resource_mapping import collect_from_resources, map_to_resources
from simlink.link.transport_blocks import SoftCombiner, TransportBlock, fitted, unfitted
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

    drop, block, stream: [codeword]. mcs: each one's MCS, with the codeword as its only axis.
    turn: [codeword], how often its transport block has been sent before.
    format: [codeword], a number that rises, and is equal for those that one call of a modem can serve.
    combiner: the receivers' memory of earlier transmissions, with HARQ.
    """

    slot: Slot
    layers: LayerMap
    drop: np.ndarray
    block: np.ndarray
    stream: np.ndarray
    mcs: StreamMcs
    turn: np.ndarray
    format: np.ndarray
    combiner: SoftCombiner | None = None

    @classmethod
    def of(
        cls,
        slot: Slot,
        layers: LayerMap,
        chosen: StreamMcs,
        due: Mapping[tuple[int, int, int], TransportBlock] | None = None,
    ) -> Self:
        """A codeword in every block of every stream that has an MCS.

        due: with HARQ, the transport blocks to send again, by (drop, block, stream). The other codewords are new.
        """
        drop, stream = (each.repeat(slot.blocks) for each in np.nonzero(chosen.coded))
        block = np.arange(len(drop)) % slot.blocks
        places = {mcs: place for place, mcs in enumerate(chosen.table)} if due else {}
        table, index, turn = list(chosen.table), chosen.index[drop, stream], np.zeros_like(drop)
        first_row = (chosen.coded.cumsum().reshape(chosen.coded.shape) - 1) * slot.blocks
        again = {int(first_row[at[0], at[2]]) + at[1]: earlier for at, earlier in (due or {}).items()}
        for row, earlier in again.items():
            if earlier.mcs not in places:
                places[earlier.mcs] = len(table)
                table.append(earlier.mcs)
            index[row], turn[row] = places[earlier.mcs], earlier.transmissions
        room = layers.resources[drop, stream]
        formats = (index * (turn.max(initial=0) + 1) + turn) * (room.max(initial=0) + 1) + room
        order = np.argsort(formats, kind="stable")
        codeword_of = np.argsort(order) if again else order
        combiner = None if due is None else SoftCombiner({int(codeword_of[row]): each for row, each in again.items()})
        mcs = StreamMcs(table, index[order])
        return cls(slot, layers, drop[order], block[order], stream[order], mcs, turn[order], formats[order], combiner)

    @property
    def resent(self) -> Mapping[int, TransportBlock]:
        """The transport blocks that are sent again, by codeword."""
        return self.combiner.resent if self.combiner else {}

    @cached_property
    def new(self) -> np.ndarray:
        """[codeword]: whether this is its first transmission."""
        return self.turn == 0

    @cached_property
    def had(self) -> np.ndarray:
        """[codeword, user]: who has acknowledged it before."""
        had = np.zeros(self.decoding_step.shape, bool)
        for codeword, block in self.resent.items():
            had[codeword, list(block.decoded)] = True
        return had

    @cached_property
    def shares(self) -> np.ndarray:
        """[codeword, user]: whose payload it holds, which was settled at its first transmission."""
        return self._as_before("shares", self.layers.shares[self.drop, self.stream])

    def _as_before(self, name: str, rows: np.ndarray) -> np.ndarray:
        for codeword, block in self.resent.items():
            earlier = getattr(block, name)
            rows[codeword, : len(earlier)] = earlier
        return rows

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
            return self._as_before("scrambling", gold_scrambling(self.mcs.table, self.mcs.index, self.stream))
        return self._as_before("scrambling", self._random_bits("scrambling", self.mcs.values("coded_bits")))

    def draw_payload(self) -> np.ndarray:
        """[codeword, bit], for the transmitter: new bits, or those that are sent again."""
        return self._as_before("payload", self._random_bits("payload", self.info_bits))

    def _random_bits(self, purpose: str, count: np.ndarray) -> np.ndarray:
        return self.layers.batch.draws.bits(self.slot.key(purpose), self.drop, self.stream, self.block, count)

    def modulate(
        self, codewords: np.ndarray, payload: np.ndarray, grid: np.ndarray, place: np.ndarray, first_layer: np.ndarray
    ) -> None:
        """Encode the payloads [row, bit] of some codewords, in rising order, into a grid as `map_to_resources` does."""
        used = self.layers.used(self.drop[codewords], self.stream[codewords])
        for rows, modem, rv, turn, room in self._runs(codewords):
            scrambling = self.scrambling[codewords[rows], : modem.mcs.coded_bits]
            symbols = fitted(modem.modulate(payload[rows, : modem.mcs.info_bits], scrambling, rv), room, turn)
            map_to_resources(symbols, used[rows], grid, place[rows], first_layer[rows], bool(modem.mcs.nr))

    def demodulate(
        self, codewords: np.ndarray, users: np.ndarray, equalised: np.ndarray, sinr: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """The payloads [row, bit] that users decode of some codewords, in rising order, and the CRC's verdicts [row].

        equalised: `complex64[row, subcarrier, layer, time]`, unbiased. sinr: [row, layer, subcarrier, time or 1].
        """
        used = self.layers.used(self.drop[codewords], self.stream[codewords])
        payload = np.zeros((len(codewords), self.info_bits.max()), np.uint8)
        passed = np.zeros(len(codewords), bool)
        for rows, modem, rv, turn, room in self._runs(codewords):
            shape, mcs = (rows.stop - rows.start, room), modem.mcs
            symbols, variance = np.empty(shape, np.complex64), np.empty(shape, np.float32)
            collect_from_resources(equalised[rows], sinr[rows], used[rows], symbols, variance, bool(mcs.nr))
            received = (
                *unfitted(symbols, variance, mcs.symbols, turn),
                self.scrambling[codewords[rows], : mcs.coded_bits],
            )
            if self.combiner:
                found = self.combiner.demodulate(modem, received, rv, codewords[rows], users[rows])
            else:
                found = modem.demodulate(*received)
            payload[rows, : mcs.info_bits], passed[rows] = found
        return payload, passed

    def _runs(self, codewords: np.ndarray) -> Iterator[tuple[slice, phy.Modem, int, int, int]]:
        """Rows of one format, with their modem, redundancy version, turn, and the symbols their streams hold."""
        batch, starts = self.layers.batch, np.flatnonzero(np.diff(self.format[codewords], prepend=-1))
        versions = batch.link.harq.versions(batch.link.code) if batch.link.harq else (0,)
        first = codewords[starts]
        rooms = self.layers.resources[self.drop[first], self.stream[first]] * batch.frame.data_times
        runs = np.column_stack(
            [
                starts,
                np.append(starts[1:], len(codewords))[: len(starts)],
                self.mcs.index[first],
                self.turn[first],
                rooms,
            ]
        )
        for start, stop, index, turn, room in runs.tolist():
            yield slice(start, stop), batch.modem(self.mcs.table[index]), versions[turn % len(versions)], turn, room
