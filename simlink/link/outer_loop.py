"""Outer-loop rate adaptation: an offset on each stream's predicted SINR, steered by acknowledgements.

A drop starts with uncounted blocks that find the offset by a search whose step halves at every turn. After that each
NACK lowers the offset, and each ACK raises it by the amount that balances the two at the target BLER.
"""

from collections.abc import Callable

import numpy as np

from simlink.link.adaptation import RateAdapter
from simlink.link.counts import Counts
from simlink.link.transmitter import Formats

FEEDBACK_BLOCKS = 8
"""Blocks between two updates."""
SEARCH_ROUNDS = 20
FIRST_STEP_DB, LAST_STEP_DB = 3.0, 0.1
NACK_STEP_DB = 0.15
SEARCH_BLER = 1 - 0.5 ** (1 / FEEDBACK_BLOCKS)
"""Where a round is as likely to hold a NACK as not, so where the search settles."""


class OuterLoop:
    def __init__(self, adapter: RateAdapter) -> None:
        self.adapter = adapter
        self.offsets_db = np.zeros(len(adapter.promised))

    def search(self, send: Callable[[Formats, int], Counts]) -> None:
        """Find the offsets. `send` takes formats and the round's number, and sends that round."""
        steps = np.full_like(self.offsets_db, FIRST_STEP_DB)
        last_direction = np.zeros_like(steps)
        for number in range(SEARCH_ROUNDS):
            counts = send(self.adapter.choose(self.offsets_db, SEARCH_BLER), number)
            # A stream that an earlier failure kept from being tried has told nothing about itself.
            tried = (counts.equalised_symbols.any(axis=2) == (counts.blocks > 0)).all(axis=1)
            direction = np.where(counts.nacks > 0, -1.0, 1.0 * tried)
            turned = direction * last_direction < 0
            steps[turned] = np.maximum(steps[turned] / 2, LAST_STEP_DB)
            self.offsets_db += direction * steps
            last_direction = np.where(direction == 0, last_direction, direction)

    def formats(self) -> Formats:
        return self.adapter.choose(self.offsets_db)

    def update(self, nacks: np.ndarray, blocks: int) -> None:
        """Take in the NACKs [stream] of a round of blocks."""
        target = self.adapter.stream_target
        self.offsets_db += NACK_STEP_DB * ((blocks - nacks) * target / (1 - target) - nacks)
