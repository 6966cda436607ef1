"""The work that a worker does.

A case is cut into pieces: one a drop, or several when a drop has many blocks. The cut depends on the scenario alone.
A unit is a run of consecutive pieces, of any length, and carries all that it needs.
"""

import time
from dataclasses import dataclass
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from simlink.campaign.measure import measure
from simlink.campaign.precoding import failures
from simlink.campaign.stages import batch_drops, engine_for
from simlink.campaign.timeline import Timeline
from simlink.errors import CampaignError
from simlink.link.draws import CounterDraws, Draws
from simlink.link.engine import slot_blocks
from simlink.link.released import ReleasedDraws
from simlink.model.channels import Channels
from simlink.radio.interface import Radio
from simlink.scenario.case import Case
from simlink.storage.checkpoint import pack
from simlink.storage.results_layout import Record
from simlink.storage.solutions import solution_arrays

SCHEMES: dict[str, type[Draws]] = {scheme.name: scheme for scheme in (CounterDraws, ReleasedDraws)}
PIECE_SLOTS = 8


@dataclass(frozen=True)
class Partition:
    """How a case's drops divide into pieces. With `blocks` zero there is no link, only the design."""

    blocks: int
    piece_blocks: int

    @classmethod
    def of(cls, case: Case, *, link: bool) -> "Partition":
        # An outer loop carries its state through the drop, and a radio's blocks must follow their sounding.
        whole = case.link.uses_feedback or case.radio or case.timetable or case.stops_by_drops
        size = case.link.blocks if whole else PIECE_SLOTS * slot_blocks(case.link, case.frame)
        return cls(case.link.blocks if link else 0, size)

    @property
    def parts(self) -> int:
        """Pieces a drop."""
        return max(1, -(-self.blocks // self.piece_blocks))

    def drops(self, pieces: range) -> range:
        return range(pieces.start // self.parts, (pieces.stop - 1) // self.parts + 1)

    def blocks_of(self, piece: int) -> range:
        first = piece % self.parts * self.piece_blocks
        return range(first, min(first + self.piece_blocks, self.blocks))


@dataclass(frozen=True)
class Unit:
    """number: the case's. channels: of the drops that the pieces touch.

    scheme: of the random draws. given: a record of those drops, whose plans and MCS are to be used.
    slots: where a drop's slots depend on one another, the numbers of those to run. The drops are then one batch.
    timeline: those drops as the earlier slots left them, instead of `channels`. seconds: what those slots took.
    """

    number: int
    case: Case
    partition: Partition
    pieces: range
    channels: Channels | None
    scheme: type[Draws]
    given: Record | None = None
    radio: Radio | None = None
    slots: range | None = None
    timeline: Timeline | None = None
    seconds: float = 0.0


@dataclass(frozen=True)
class Finished:
    """batches: (first piece, block errors of each piece, packed record with a row for each piece).

    stretch: the packed record of the unit's `slots`. timeline: the drops after them, if more slots follow.
    """

    batches: list[tuple[int, np.ndarray, bytes]]
    seconds: float
    stretch: bytes | None = None
    timeline: Timeline | None = None


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


@cache
def _keep_freed_memory() -> None:
    """glibc hands large arrays back to the system, and every batch then pays for new pages: up to a fifth of its time.

    Once it has seen one of nearly 32 MiB freed, it keeps up to twice as much for reuse.
    """
    np.empty(2**25 - 2**16, np.uint8)


def run_unit(unit: Unit) -> Finished:
    _keep_freed_memory()
    # One thread a unit: workers then do not fight over cores, and sums are rounded the same everywhere.
    with _thread_pools().limit(limits=1):
        start = time.perf_counter()
        if unit.slots is not None:
            return _run_slots(unit, unit.slots, start)
        size = batch_drops(unit.case, unit.scheme) if unit.partition.parts == 1 else 1
        batches = [unit.pieces[first : first + size] for first in range(0, len(unit.pieces), size)]
        done = [packed(pieces, _run_batch(unit, pieces)) for pieces in batches]
        return Finished(done, time.perf_counter() - start)


def _run_slots(unit: Unit, slots: range, start: float) -> Finished:
    case, timeline = unit.case, unit.timeline
    assert case.timetable is not None
    if timeline is None:
        assert unit.channels is not None
        truth = unit.channels.repeated(case.frame.subcarriers)
        timeline = Timeline(
            case, engine_for(case, truth, unit.scheme(case.seed, unit.pieces), unit.pieces, unit.given, unit.radio)
        )
    stretch = pack(timeline.advance(slots, unit.given))
    if slots.stop < case.timetable.numbers.stop:
        return Finished([], time.perf_counter() - start, stretch, timeline)
    return Finished([packed(unit.pieces, timeline.record())], time.perf_counter() - start, stretch)


def _run_batch(unit: Unit, pieces: range) -> Record:
    """Several whole drops, or one piece of a drop."""
    case, drops, first = unit.case, unit.partition.drops(pieces), unit.partition.drops(unit.pieces).start
    rows = slice(drops.start - first, drops.stop - first)
    given = unit.given and {name: values[rows] for name, values in unit.given.items()}
    assert unit.channels is not None
    truth = unit.channels[rows].repeated(case.frame.subcarriers)
    blocks = unit.partition.blocks_of(pieces.start)
    return measure(case, engine_for(case, truth, unit.scheme(case.seed, drops), drops, given, unit.radio), blocks)


def packed(pieces: range, record: Record) -> tuple[int, np.ndarray, bytes]:
    errors = np.zeros(len(pieces), int)
    if "block_errors" in record:
        errors = (record["block_errors"] * (record["codeword_shares"] > 0)).sum(axis=(1, 2))
    return pieces.start, errors, pack(record)


def unsendable(unit: Unit, error: BaseException) -> CampaignError:
    """For a unit that cannot be packed for a worker, or unpacked there."""
    cause = str(error.__cause__ or error).strip("\n\"'").rpartition("\n")[2]
    return CampaignError(
        f'design "{unit.case.design.name}": its method, or something that it uses, cannot be sent to a worker '
        f"({cause}); put it in a module of its own, or use --workers 1"
    )


def crashed(unit: Unit, reason: str) -> Finished:
    """The outcome of a one-piece unit whose method takes its worker down, or never returns."""
    subbands, blocks = unit.case.frame.subbands, unit.partition.blocks_of(unit.pieces.start)
    record = solution_arrays(failures(subbands, reason), subbands)
    return Finished([packed(unit.pieces, record | {"slots": np.array([len(blocks)])})], 0.0)
