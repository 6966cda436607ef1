"""When things happen in a drop whose slots depend on one another."""

from dataclasses import dataclass
from typing import Any

from simlink.link.time_settings import TimeSettings


@dataclass(frozen=True)
class Timetable:
    """Slot 0 is the first that counts, and starts at time 0. The warm-up has negative numbers.

    slots: counted ones, each with `blocks` blocks per stream.
    warmup, drain: uncounted slots before them, and after them for HARQ to finish.
    time: None for HARQ on a channel that holds still. There a slot's blocks are independent processes.
    slot_s, symbol_s: seconds between slots, and between a slot's symbols.
    design_period: slots between designs, or None for one design. moves: whether the channel does.
    """

    slots: int
    blocks: int = 1
    warmup: int = 0
    drain: int = 0
    time: TimeSettings | None = None
    slot_s: float = 1.0
    symbol_s: float = 0.0
    design_period: int | None = None
    moves: bool = False

    @property
    def numbers(self) -> range:
        """Of all slots."""
        return range(-self.warmup, self.slots + self.drain)

    @property
    def feedback_delay(self) -> int:
        return max(self.time.feedback_delay, 1) if self.time else 1

    def design_of(self, number: int) -> int:
        """Which of the drop's designs a slot uses, counted from 0."""
        period = self.design_period
        return number // period - self.numbers.start // period if period else 0

    def redesigns(self, number: int) -> bool:
        return number == self.numbers.start or self.design_of(number) > self.design_of(number - 1)

    def summary(self) -> dict[str, Any]:
        """What a reader of the results needs, as `CaseInfo.timetable`."""
        uncounted = {"warmup_slots": self.warmup, "drain_slots": self.drain}
        return {"slots": self.slots, **uncounted, "design_period": self.design_period}
