"""Outer-loop rate adaptation: an offset on each stream's predicted SINR, steered by acknowledgements.

A drop starts with uncounted blocks that find the offset by a search whose step halves at every turn. After that each
NACK lowers the offset, and each ACK raises it by the amount that balances the two at the target BLER.

A stream that came and went would keep changing the others' interference. So one that goes off stays off, and one that
is not on early in the search never comes on.
"""

from collections.abc import Callable

import numpy as np

from simlink.link.adaptation import RateAdapter
from simlink.link.counts import Counts
from simlink.link.transmitter import Formats

FEEDBACK_BLOCKS = 8
"""Blocks between two updates."""
SEARCH_ROUNDS = 20
JOINING_ROUNDS = 6
FIRST_STEP_DB, LAST_STEP_DB = 3.0, 0.1
NACK_STEP_DB = 0.15
SEARCH_BLER = 1 - 0.5 ** (1 / FEEDBACK_BLOCKS)
"""Where a round is as likely to hold a NACK as not, so where the search settles."""


class OuterLoop:
    def __init__(self, adapter: RateAdapter) -> None:
        self.adapter = adapter
        self.offsets_db = np.zeros(len(adapter.promised))
        self._given_up_if_off = np.zeros(len(adapter.promised), dtype=bool)

    def search(self, send: Callable[[Formats, int], Counts]) -> None:
        """Find the offsets. `send` takes formats and the round's number, and sends that round."""
        steps = np.full_like(self.offsets_db, FIRST_STEP_DB)
        last_direction = np.zeros_like(steps)
        for number in range(SEARCH_ROUNDS):
            self._given_up_if_off |= number >= JOINING_ROUNDS
            counts = send(self.formats(SEARCH_BLER), number)
            # A stream that an earlier failure kept from being tried has told nothing about itself.
            tried = (counts.equalised_symbols.any(axis=2) == (counts.blocks > 0)).all(axis=1)
            direction = np.where(counts.nacks > 0, -1.0, 1.0 * tried)
            turned = direction * last_direction < 0
            steps[turned] = np.maximum(steps[turned] / 2, LAST_STEP_DB)
            self.offsets_db += direction * steps
            last_direction = np.where(direction == 0, last_direction, direction)
        # The search ends about a step from its mark, and too high adds more errors than too low saves.
        self.offsets_db -= LAST_STEP_DB / 2

    def formats(self, target_bler: float | None = None) -> Formats:
        """For the next round."""
        formats = self.adapter.steered(self.offsets_db, target_bler or self.adapter.stream_target)
        on = np.array([mcs is not None for mcs in formats])
        self.offsets_db[self._given_up_if_off & ~on] = -np.inf
        self._given_up_if_off |= on
        return formats

    def update(self, nacks: np.ndarray, blocks: int) -> None:
        """Take in the NACKs [stream] of a round of blocks."""
        target = self.adapter.stream_target
        self.offsets_db += NACK_STEP_DB * ((blocks - nacks) * target / (1 - target) - nacks)
