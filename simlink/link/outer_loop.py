"""Outer-loop link adaptation (OLLA): an offset on each stream's predicted SINR, steered by acknowledgements.

A drop that holds still starts with uncounted blocks that find the offset by a search whose step halves at every turn.
After that each NACK lowers the offset, and each ACK raises it by the amount that balances the two at the target BLER.

A stream that came and went would keep changing the others' interference. So one that goes off stays off, and one that
is not on early in the search never comes on.
"""

from collections.abc import Sequence

import numpy as np

from simlink.link.adaptation import Outlook
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import StreamMcs

FEEDBACK_BLOCKS = 8
"""Blocks between two updates."""
SEARCH_ROUNDS = 20
JOINING_ROUNDS = 6
FIRST_STEP_DB, LAST_STEP_DB = 3.0, 0.1
NACK_STEP_DB = 0.15
SEARCH_BLER = 1 - 0.5 ** (1 / FEEDBACK_BLOCKS)
"""Where a round is as likely to hold a NACK as not, so where the search settles."""
SEARCH = tuple(Slot(number, FEEDBACK_BLOCKS, counted=False) for number in range(SEARCH_ROUNDS))


class OuterLoop:
    """Each of its values is [drop, stream] once the first slot has shown the streams."""

    def __init__(self, batch: DropBatch) -> None:
        self.offsets_db = self._last_direction = np.zeros((len(batch), 1))
        self._steps_db = np.full((len(batch), 1), FIRST_STEP_DB)
        self._given_up_if_off = np.zeros((len(batch), 1), bool)

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        for each in feedback:
            if each.slot.counted:
                target = outlook.stream_target[:, None]
                acks = each.slot.blocks - each.nacks
                self.offsets_db = self.offsets_db + NACK_STEP_DB * (acks * target / (1 - target) - each.nacks)
            else:
                self._search(each)
        chosen = outlook.steered(self.offsets_db, outlook.stream_target if slot.counted else SEARCH_BLER)
        given_up = self._given_up_if_off | (slot.counted or slot.number >= JOINING_ROUNDS)
        self.offsets_db = np.where(given_up & ~chosen.coded, -np.inf, self.offsets_db)
        self._given_up_if_off = given_up | chosen.coded
        return chosen

    def _search(self, feedback: Feedback) -> None:
        # A stream that an earlier failure kept from being tried has told nothing about itself.
        direction = np.where(feedback.nacks > 0, -1.0, 1.0 * feedback.tried)
        turned = direction * self._last_direction < 0
        self._steps_db = np.where(turned, np.maximum(self._steps_db / 2, LAST_STEP_DB), self._steps_db)
        self.offsets_db = self.offsets_db + direction * self._steps_db
        self._last_direction = np.where(direction == 0, self._last_direction, direction)
        if feedback.slot == SEARCH[-1]:
            # The search ends about a step from its mark, and too high adds more errors than too low saves.
            self.offsets_db -= LAST_STEP_DB / 2
