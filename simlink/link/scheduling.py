"""Which users a slot serves, told to the optimiser as weights."""

from collections.abc import Sequence
from typing import Protocol

import numpy as np

from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.csit import TransmitterCsi

_TURNS_ASSUMED, _TURNS_ASSUMED_MOVING = 4, 32
_LEAST_SHARE = 1e-3


class Scheduler(Protocol):
    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> np.ndarray | None:
        """Factors [drop, user] on the design's weights, with zero for a user who is left out. None keeps the last.

        feedback: the acknowledgements that have arrived since the last call.
        """


class AllUsers:
    """Every user is a candidate in every slot, at the design's own weights."""

    def __init__(self, batch: DropBatch) -> None:
        pass

    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> None:
        return None


def users_at_once(batch: DropBatch) -> int:
    """How many users the antennas can tell apart, each with all its layers."""
    users, transmitters, rx_antennas, tx_antennas = batch.shape
    return min(users, max(transmitters * tx_antennas // rx_antennas, 1))


class RoundRobin:
    """The users take turns, as many at once as the antennas can tell apart."""

    def __init__(self, batch: DropBatch) -> None:
        self._batch, self._count = batch, users_at_once(batch)

    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> np.ndarray:
        weights = np.zeros((len(self._batch), self._batch.users))
        weights[:, (slot.number * self._count + np.arange(self._count)) % self._batch.users] = 1
        return weights


class ProportionalFair:
    """A user's weight is the inverse of the payload that it has acknowledged, with old slots slowly forgotten.

    Each user starts as if it had had some turns at the rate of its mean SNR. From nothing, the first slots would go
    to whoever has not been served, whatever the channel. A moving channel needs enough of them to outlast a fade.
    """

    def __init__(self, batch: DropBatch) -> None:
        assert batch.timetable is not None and batch.timetable.time is not None
        self._batch, self._kept = batch, 1 - 1 / batch.timetable.time.fairness_slots
        self._turns = _TURNS_ASSUMED_MOVING if batch.timetable.moves else _TURNS_ASSUMED
        self._delivered: np.ndarray | None = None

    def next(self, slot: Slot, csi: TransmitterCsi, feedback: Sequence[Feedback]) -> np.ndarray:
        if self._delivered is None:
            snr = csi.estimate.gain.sum(axis=2) * self._batch.power / self._batch.noise
            self._delivered = self._turns * self._batch.frame.data_uses * np.log2(1 + snr)
        for each in feedback:
            self._delivered = self._kept * self._delivered + each.delivered_bits
        # A user that nothing reaches must not take the others' weights below the optimiser's precision.
        delivered = np.maximum(self._delivered, 1 + _LEAST_SHARE * self._delivered.max(axis=1, keepdims=True))
        return delivered.min(axis=1, keepdims=True) / delivered
