"""Hybrid ARQ: which transport blocks are sent again, and what each has delivered once it is done with.

A block is done when every user that decodes its stream has acknowledged it, or after its last transmission. Otherwise
it waits for its NACK to arrive, and then takes the place of a new block in the next slot in which its stream is sent.
So a stream has as many processes as the feedback delay has slots.
"""

from collections import defaultdict, deque
from dataclasses import dataclass, fields
from typing import NamedTuple

import numpy as np

from simlink.link.batch import DropBatch, Slot
from simlink.link.codewords import ControlInfo, StreamMcs
from simlink.link.counts import Verdicts
from simlink.link.layer_map import LayerMap
from simlink.link.transmitter import Burst
from simlink.link.transport_blocks import TransportBlock


@dataclass(frozen=True, eq=False)
class Deliveries:
    """One slot's part of the sums of these names in `simlink.storage.results_layout`, with the drop as first axis.

    A block's payload is credited when it is done with, in the part of its transmissions that lay in counted slots.
    That leaves no bias at either end of the counted slots.
    """

    served: np.ndarray
    offered_bits: np.ndarray
    offered_crc_bits: np.ndarray
    earned_bits: np.ndarray
    unearned_bits: np.ndarray
    unearned_bits_after_failure: np.ndarray
    finished_blocks: np.ndarray
    residual_errors: np.ndarray
    transmissions: np.ndarray
    delivered_bits: np.ndarray
    delays: np.ndarray

    def arrays(self) -> dict[str, np.ndarray]:
        return {field.name: getattr(self, field.name) for field in fields(self)}


class _History(NamedTuple):
    """The fields of `TransportBlock` with these names for every codeword of a burst, this transmission included."""

    first_slot: np.ndarray
    transmissions: np.ndarray
    counted: np.ndarray
    decoded_at: np.ndarray
    correct: np.ndarray


class Harq:
    """The processes of a batch of drops. Without `link.harq` every block is done with after one transmission."""

    def __init__(self, batch: DropBatch) -> None:
        assert batch.timetable is not None
        self._timetable, self._settings = batch.timetable, batch.link.harq
        self._most = self._settings.transmissions if self._settings else 1
        self._waiting: dict[tuple[int, int, str], deque[TransportBlock]] = defaultdict(deque)

    def grant(self, slot: Slot, layers: LayerMap, chosen: StreamMcs) -> ControlInfo:
        """A codeword in every block of each stream that has an MCS: a block that is due again, or else a new one."""
        if self._most == 1:
            return ControlInfo.of(slot, layers, chosen)
        due = {}
        if self._waiting:
            streams = [{name: index for index, name in enumerate(names)} for names in layers.names.tolist()]
            coded = chosen.coded.tolist()
        for key, queue in list(self._waiting.items()):
            drop, block, name = key
            stream = streams[drop].get(name)
            known = queue[0].last_slot + self._timetable.feedback_delay <= slot.number
            if known and stream is not None and coded[drop][stream]:
                due[drop, block, stream] = queue.popleft()
                if not queue:
                    del self._waiting[key]
        return ControlInfo.of(slot, layers, chosen, due)

    def settle(self, burst: Burst, verdicts: Verdicts) -> Deliveries:
        """Keep the blocks that must be sent again, and account for the others."""
        control = burst.control
        history = _history(control, verdicts)
        needed = (control.decoding_step > 0) | (control.shares > 0)
        done = (history.transmissions >= self._most) | ~(needed & ~control.had & ~verdicts.passed).any(axis=1)
        if control.combiner:
            again = {codeword: self._kept(burst, history, codeword) for codeword in np.flatnonzero(~done).tolist()}
            control.combiner.remember(again, len(done))
        return self._deliveries(verdicts, history, done)

    def _kept(self, burst: Burst, history: _History, codeword: int) -> TransportBlock:
        control = burst.control
        mcs, earlier = control.mcs.table[control.mcs.index[codeword]], control.resent.get(codeword)
        block = TransportBlock(
            mcs=mcs,
            payload=earlier.payload if earlier else burst.payload[codeword, : mcs.info_bits].copy(),
            scrambling=earlier.scrambling if earlier else control.scrambling[codeword, : mcs.coded_bits].copy(),
            shares=control.shares[codeword].copy(),
            last_slot=control.slot.number,
            soft=earlier.soft if earlier else {},
            decoded=earlier.decoded if earlier else {},
            **{name: values[codeword].copy() for name, values in history._asdict().items()},
        )
        drop = int(control.drop[codeword])
        name = str(control.layers.names[drop, control.stream[codeword]])
        self._waiting[drop, int(control.block[codeword]), name].append(block)
        return block

    def _deliveries(self, verdicts: Verdicts, history: _History, done: np.ndarray) -> Deliveries:
        control, total, correct = verdicts.control, verdicts.total, history.correct
        counted, payload = control.slot.counted, control.shares * control.info_bits[:, None]
        settled = payload * (done * history.counted / history.transmissions)[:, None]
        begun = done & (history.first_slot >= 0) & (history.first_slot < self._timetable.slots)
        finished = begun[:, None] & (control.shares > 0)
        codeword, user = np.nonzero(finished & correct)
        delay = history.decoded_at[codeword, user] - history.first_slot[codeword]
        delays = np.zeros((len(control.coded), finished.shape[1], delay.max(initial=0) + 1), np.int64)
        np.add.at(delays, (control.drop[codeword], user, delay), 1)
        return Deliveries(
            served=total(control.shares > 0).max(axis=1, initial=0) * counted,
            offered_bits=total(payload) * counted,
            offered_crc_bits=total(control.shares.sum(axis=1) * control.mcs.values("crc_bits")) * counted,
            earned_bits=total(settled * correct),
            unearned_bits=total(settled * ~correct),
            unearned_bits_after_failure=total(settled * (~correct & ~verdicts.clean)),
            finished_blocks=total(finished),
            residual_errors=total(finished & ~correct),
            transmissions=total(finished * history.transmissions[:, None]),
            delivered_bits=total(payload * (finished & correct)),
            delays=delays,
        )


def _history(control: ControlInfo, verdicts: Verdicts) -> _History:
    count, slot = len(control.drop), control.slot
    history = _History(
        first_slot=np.full(count, slot.number),
        transmissions=control.turn + 1,
        counted=np.full(count, int(slot.counted)),
        decoded_at=np.full(verdicts.passed.shape, slot.number),
        correct=verdicts.heard & ~verdicts.failed,
    )
    if control.resent:
        rows, blocks = list(control.resent), control.resent.values()
        had = control.had[rows]
        history.first_slot[rows] = [block.first_slot for block in blocks]
        history.counted[rows] += [block.counted for block in blocks]
        history.decoded_at[rows] = np.where(had, [block.decoded_at for block in blocks], slot.number)
        history.correct[rows] = np.where(had, [block.correct for block in blocks], history.correct[rows])
    return history
