"""Outer-loop link adaptation (OLLA) in real slots, on acknowledgements that arrive after their delay.

Each stream has an offset on its predicted SINR. A NACK of a first transmission lowers it by `NACK_STEP_DB`, and an ACK
raises it by `NACK_STEP_DB * target / (1 - target)`, so that it rests where the BLER is the target. A stream with
several receivers takes the mean of their steps, as the BLER counts each of them.
"""

from collections.abc import Sequence
from math import ceil

import numpy as np

from simlink.link.adaptation import Outlook
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import StreamMcs

NACK_STEP_DB = 0.5
WARMUP_GAIN = 4.0
"""The steps start this much larger, and shrink over the warm-up."""
OFFSET_RANGE_DB = (-30.0, 6.0)
"""At the highest MCS every block is acknowledged, and without a limit the offset would rise for ever."""


def settling_slots(target_bler: float) -> int:
    """The slots in which the offset can rise by 1 dB, within reason."""
    return min(max(ceil(1 / (NACK_STEP_DB * target_bler)), 50), 500)


class Olla:
    def __init__(self, batch: DropBatch) -> None:
        self.offsets_db = np.zeros((len(batch), 0))
        self._warmup = max(batch.timetable.warmup, 1) if batch.timetable else 1

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        target = outlook.stream_target[:, None]
        ack_step = NACK_STEP_DB * target / (1 - target)
        gain = 1 + (WARMUP_GAIN - 1) * max(-slot.number, 0) / self._warmup
        for each in feedback:
            offsets = self._first(each.nacks.shape[1])
            change = ack_step * (each.blocks - each.mean_nacks) * each.tried - NACK_STEP_DB * each.mean_nacks
            # Steps for a slot's parallel blocks would add up to a jump, as none sees the effect of another.
            offsets += gain * change / np.sqrt(each.slot.blocks)
            np.clip(offsets, *OFFSET_RANGE_DB, out=offsets)
        offsets = self._first(outlook.symbols.shape[1])
        chosen = outlook.choose(offsets)
        # A stream that its offset has muted gets no feedback, so the offset fades until the stream comes back.
        muted = (outlook.symbols > 0) & ~chosen.coded & (offsets < 0)
        offsets += muted * np.minimum(ack_step, -offsets)
        return chosen

    def _first(self, streams: int) -> np.ndarray:
        """A view of the offsets of so many streams. A slot without any plan has none."""
        if (missing := streams - self.offsets_db.shape[1]) > 0:
            self.offsets_db = np.pad(self.offsets_db, ((0, 0), (0, missing)))
        return self.offsets_db[:, :streams]
