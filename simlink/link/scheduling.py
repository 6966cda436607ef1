"""Which users a slot serves, told to the optimiser as weights."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.csit import TransmitterCsi


class Scheduler(Protocol):
    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> np.ndarray | None:
        """Factors [drop, user] on the design's weights, zero for a user who is not to be served; or None for no change.

        feedback: the acknowledgements that have arrived since the last call.
        """


class AllUsers:
    """Every user is a candidate in every slot, at the design's own weights."""

    def __init__(self, batch: DropBatch) -> None:
        pass

    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> None:
        return None
