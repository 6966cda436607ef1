"""The one loop of the link: slots in sequence, and a batch of drops in every stage."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from precoders import SolutionBatch
from simlink.link.adaptation import LinkAdaptation, Outlook
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import ControlInfo, StreamMcs
from simlink.link.counts import Verdicts
from simlink.link.csit import TransmitterCsi
from simlink.link.frame import Frame
from simlink.link.layer_map import LayerMap
from simlink.link.medium import CsiSource, Medium
from simlink.link.outer_loop import FEEDBACK_BLOCKS
from simlink.link.receiver import Receiver
from simlink.link.scheduling import Scheduler
from simlink.link.settings import LinkSettings
from simlink.link.transmitter import Burst, transmit

SLOT_USES = 2**16


class Precoding(Protocol):
    def design(self, slot: Slot, csi: TransmitterCsi, weights: np.ndarray | None) -> SolutionBatch:
        """A solution for each subband of each drop in turn. Subbands share their streams and decoding order."""


@dataclass(frozen=True)
class Stages:
    csi_source: CsiSource
    scheduler: Scheduler
    precoding: Precoding
    link_adaptation: LinkAdaptation
    medium: Medium
    receiver: Receiver


@dataclass(frozen=True, eq=False)
class Design:
    """Plans, and what they were made from. designed: with all their layers. The outlook's are those that are sent."""

    csi: TransmitterCsi
    solutions: SolutionBatch
    designed: LayerMap
    outlook: Outlook


@dataclass(frozen=True, eq=False)
class SlotOutcome:
    """Everything that happened in a slot. `design` is the same object for as long as the plans stay."""

    slot: Slot
    design: Design
    mcs: StreamMcs
    burst: Burst
    verdicts: Verdicts


def run_slots(batch: DropBatch, stages: Stages, slots: Iterable[Slot]) -> Iterator[SlotOutcome]:
    design: Design | None = None
    feedback: list[Feedback] = []
    genie = batch.link.sic == "genie"
    for slot in slots:
        csi = stages.csi_source.report(slot)
        if design is None or csi is not design.csi:
            solutions = stages.precoding.design(slot, csi, stages.scheduler.next(slot, csi, feedback))
            designed = LayerMap.of(batch, solutions)
            layers = designed.without_traces(csi.estimate)
            design = Design(csi, solutions, designed, Outlook(layers, stages.csi_source.probe(slot, layers)))
        mcs = stages.link_adaptation.select(slot, design.outlook, feedback)
        burst = transmit(ControlInfo.of(slot, design.outlook.layers, mcs))
        attempts = stages.receiver.decode(stages.medium.carry(burst), burst.control, burst if genie else None)
        verdicts = Verdicts.of(burst, attempts, genie)
        feedback = [verdicts.feedback()]
        yield SlotOutcome(slot, design, mcs, burst, verdicts)


def slot_blocks(link: LinkSettings, frame: Frame) -> int:
    """Blocks sent at once on a channel that holds still. Draws are keyed by slot, so the scenario alone sets this."""
    return FEEDBACK_BLOCKS if link.uses_feedback else max(1, SLOT_USES // frame.data_uses)


def still_slots(link: LinkSettings, frame: Frame, blocks: range) -> Iterator[Slot]:
    """The slots that hold these blocks of a drop, which start at a whole slot."""
    size = slot_blocks(link, frame)
    return (Slot(first // size, min(size, blocks.stop - first)) for first in blocks[::size])
