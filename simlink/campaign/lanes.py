"""Which pieces of a case are done, and which come next."""

from collections.abc import Iterable

from simlink.campaign.units import Cut
from simlink.scenario.case import Case

UNIT_SECONDS = 0.5
"""Long enough to hide the cost of handing out a unit, short enough that little is lost with it."""
MAX_UNIT_PIECES = 128


class Lane:
    """One case's progress. `done` pieces are finished without a gap; results hold exactly those."""

    def __init__(self, number: int, case: Case, cut: Cut, most_pieces: int | None = None) -> None:
        self.number, self.case, self.cut = number, case, cut
        self.total = min(case.drops * cut.parts, case.drops * cut.parts if most_pieces is None else most_pieces)
        self.done = 0
        self.errors = 0
        self._ahead: dict[int, int] = {}
        self._next = 0
        self._unit_pieces = 1

    @property
    def share_handed_out(self) -> float:
        return max(self._next, self.done) / max(self.total, 1)

    def note(self, pieces: Iterable[tuple[int, int]], seconds: float | None = None) -> None:
        """Take in finished (piece, block errors) pairs. The stop rule sees them in order, however they arrive."""
        count = 0
        for piece, errors in pieces:
            count += 1
            self._ahead[piece] = errors
            while self.done < self.total and self.done in self._ahead:
                self.errors += self._ahead.pop(self.done)
                self.done += 1
                if self.case.link.stop_errors and self.errors >= self.case.link.stop_errors:
                    self.total = self.done
        if seconds is not None:
            fitting = int(count * UNIT_SECONDS / max(seconds, 1e-6))
            self._unit_pieces = max(1, min(fitting, 4 * count, MAX_UNIT_PIECES))

    def _is_finished(self, piece: int) -> bool:
        return piece < self.done or piece in self._ahead

    def take(self, most_drops: int) -> range | None:
        """The next pieces to hand out, or None while there are none."""
        self._next = max(self._next, self.done)
        while self._is_finished(self._next):
            self._next += 1
        first, parts = self._next, self.cut.parts
        part = first % parts
        # A drop's later pieces need the plans from its first.
        if first >= self.total or (part and not self._is_finished(first - part)):
            return None
        most = most_drops if parts == 1 else (parts - part if part else 1)
        stop = min(first + min(self._unit_pieces, most), self.total)
        self._next = next((piece for piece in range(first, stop) if piece in self._ahead), stop)
        return range(first, self._next)

    @property
    def blocks_done(self) -> int:
        return self.done // self.cut.parts * self.cut.blocks + self.done % self.cut.parts * self.cut.piece_blocks

    @property
    def drops_begun(self) -> int:
        """Drops with at least one piece among the `done` ones."""
        return -(-self.done // self.cut.parts)
