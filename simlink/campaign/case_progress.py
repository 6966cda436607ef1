"""Which pieces of a case are done, and which come next."""

from collections.abc import Iterable

import numpy as np

from simlink.campaign.units import Partition
from simlink.scenario.case import Case

UNIT_SECONDS = 0.5
"""Long enough to hide the cost of handing out a unit, short enough that little is lost with it."""
MAX_UNIT_PIECES = 4096
TIMELINE_SECONDS, SLOT_SECONDS = 10.0, 0.03
"""A batch that runs slot by slot may take this long, or this long per slot: ten times the fixed cost of a slot."""


class CaseProgress:
    """One case's progress. `done` pieces are finished without a gap; results hold exactly those."""

    def __init__(self, number: int, case: Case, partition: Partition, most_pieces: int | None = None) -> None:
        self.number, self.case, self.partition = number, case, partition
        self.total = min(
            case.drops * partition.parts, case.drops * partition.parts if most_pieces is None else most_pieces
        )
        self.done = 0
        self.errors = 0
        self._ahead: dict[int, np.ndarray] = {}  # The errors of finished batches behind a gap, by their first piece.
        self._next = 0
        self._unit_pieces, self._unit_seconds = 1, UNIT_SECONDS
        if case.timetable and partition.blocks:
            self._unit_pieces = min(16, MAX_UNIT_PIECES)
            self._unit_seconds = max(TIMELINE_SECONDS, SLOT_SECONDS * len(case.timetable.numbers))
        self.under_way: dict[int, float] = {}
        """How many drops' worth of slots each unfinished batch has run, by its first piece."""

    @property
    def share_handed_out(self) -> float:
        return max(self._next, self.done) / max(self.total, 1)

    def note(self, batches: Iterable[tuple[int, np.ndarray]], seconds: float | None = None) -> None:
        """Take in finished (first piece, block errors of each) pairs. The stop rule sees them in order."""
        count = 0
        for first, errors in batches:
            count += len(errors)
            self._ahead[first] = errors
            while self.done < self.total and self.done in self._ahead:
                self._advance(self._ahead.pop(self.done)[: self.total - self.done])
        if seconds is not None:
            fitting = int(count * self._unit_seconds / max(seconds, 1e-6))
            self._unit_pieces = max(1, min(fitting, 16 * count, MAX_UNIT_PIECES))

    def _advance(self, errors: np.ndarray) -> None:
        """Count the next pieces, as far as the stop rule lets them in.

        Over fading a run that ended on a bad drop would overstate the errors. So it goes on to the next bad drop, and
        leaves that one out. Any mean over the drops before it is unbiased (Haldane's estimator).
        """
        enough, by_drops = self.case.link.stop_errors, self.case.stops_by_drops
        totals = self.errors + (errors > 0 if by_drops else errors).cumsum()
        if enough and totals[-1] >= enough + by_drops:
            totals = totals[: np.searchsorted(totals, enough + by_drops) + (not by_drops)]
            self.total = self.done + len(totals)
        self.errors, self.done = int(totals.max(initial=self.errors)), self.done + len(totals)

    def take(self, most_drops: int) -> range | None:
        """The next pieces to hand out, or None while there are none."""
        self._next = max(self._next, self.done)
        while self._next in self._ahead:
            self._next += len(self._ahead[self._next])
        first, parts = self._next, self.partition.parts
        part = first % parts
        # A drop's later pieces need the plans from its first.
        if first >= self.total or (part and first - part >= self.done and first - part not in self._ahead):
            return None
        most = most_drops if parts == 1 else (parts - part if part else 1)
        stop = min(first + min(self._unit_pieces, most), self.total)
        self._next = min((piece for piece in self._ahead if first < piece < stop), default=stop)
        return range(first, self._next)

    @property
    def blocks_done(self) -> int:
        return (
            self.done // self.partition.parts * self.partition.blocks
            + self.done % self.partition.parts * self.partition.piece_blocks
        )

    @property
    def drops_begun(self) -> int:
        """Drops with at least one piece among the `done` ones."""
        return -(-self.done // self.partition.parts)
