"""The work that a worker does.

A case is cut into pieces: one a drop, or several when a drop has many blocks. The cut depends on the scenario alone.
A unit is a run of consecutive pieces, of any length, and carries all that it needs.
"""

import time
from dataclasses import dataclass, field
from functools import cache

import numpy as np
from threadpoolctl import ThreadpoolController

from simlink.campaign.design import design_record, failure, planless_record
from simlink.campaign.measure import link_record
from simlink.campaign.over_the_air import radio_record
from simlink.errors import CampaignError
from simlink.link.drop import batch_blocks
from simlink.model.channels import Channels
from simlink.radio.interface import Radio
from simlink.scenario.case import Case
from simlink.storage.checkpoint import pack
from simlink.storage.results_layout import Record

PIECE_BATCHES = 8


@dataclass(frozen=True)
class Cut:
    """How a case's drops divide into pieces. With `blocks` zero there is no link, only the design."""

    blocks: int
    piece_blocks: int

    @classmethod
    def of(cls, case: Case, *, link: bool) -> "Cut":
        # An outer loop carries its state through the drop, and a radio's blocks must follow their sounding.
        whole = case.link.outer_loop or case.radio
        size = case.link.blocks if whole else PIECE_BATCHES * batch_blocks(case.link, case.frame)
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
    """channels: of the drops that the pieces touch. given: by drop, a record whose plans and formats are to be used."""

    lane: int
    case: Case
    cut: Cut
    pieces: range
    channels: Channels
    given: dict[int, Record] = field(default_factory=dict)
    radio: Radio | None = None


@dataclass(frozen=True)
class Finished:
    """pieces: (piece, block errors, packed record)."""

    pieces: list[tuple[int, int, bytes]]
    seconds: float


@cache
def _thread_pools() -> ThreadpoolController:
    return ThreadpoolController()


def run_unit(unit: Unit) -> Finished:
    # One thread a unit: workers then do not fight over cores, and sums are rounded the same everywhere.
    with _thread_pools().limit(limits=1):
        start = time.perf_counter()
        pieces = [_packed(piece, _run_piece(unit, piece)) for piece in unit.pieces]
        return Finished(pieces, time.perf_counter() - start)


def _run_piece(unit: Unit, piece: int) -> Record:
    case, blocks = unit.case, unit.cut.blocks_of(piece)
    drop = piece // unit.cut.parts
    index = drop - unit.cut.drops(unit.pieces).start
    truth = unit.channels[index : index + 1]
    if case.radio:
        return radio_record(case, truth, drop, blocks, unit.given.get(drop), unit.radio)
    knowledge = case.knowledge(truth, drop)
    record = unit.given.get(drop) or design_record(case, knowledge, drop)
    if not blocks:
        return record
    measured = link_record(case, record, truth, knowledge, drop, blocks)
    return record | measured if blocks.start == 0 else measured


def _packed(piece: int, record: Record) -> tuple[int, int, bytes]:
    errors = record["block_errors"][record["codeword_shares"] > 0].sum() if "block_errors" in record else 0
    return piece, int(errors), pack(record)


def unsendable(unit: Unit, error: BaseException) -> CampaignError:
    """For a unit that cannot be packed for a worker, or unpacked there."""
    cause = str(error.__cause__ or error).strip("\n\"'").rpartition("\n")[2]
    return CampaignError(
        f'design "{unit.case.design.name}": its method, or something that it uses, cannot be sent to a worker '
        f"({cause}); put it in a module of its own, or use --workers 1"
    )


def crashed(unit: Unit) -> Finished:
    """The outcome of a one-piece unit whose method takes its worker down."""
    piece = unit.pieces.start
    record = planless_record(unit.case, failure("the method ended its worker process"))
    return Finished([_packed(piece, record | {"slots": np.array(len(unit.cut.blocks_of(piece)))})], 0.0)
