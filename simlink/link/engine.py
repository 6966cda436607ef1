"""The one loop of the link: slots in sequence, and a batch of drops in every stage."""

from collections import deque
from collections.abc import Iterator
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
from simlink.link.harq import Deliveries, Harq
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
    deliveries: Deliveries | None


class SlotEngine:
    """Takes a batch of drops through one slot after another, and holds back feedback until its delay has passed."""

    def __init__(self, batch: DropBatch, stages: Stages) -> None:
        self.batch, self.stages = batch, stages
        self._harq = Harq(batch) if batch.timetable else None
        self._design: Design | None = None
        self._weights: np.ndarray | None = None
        self._on_its_way: deque[Feedback] = deque()

    def step(self, slot: Slot) -> SlotOutcome:
        stages, timetable = self.stages, self.batch.timetable
        delay = timetable.feedback_delay if timetable else 1
        feedback = [self._on_its_way.popleft()] if len(self._on_its_way) >= delay else []
        if self._design is None or (timetable and timetable.redesigns(slot.number)):
            self._design = self._redesigned(slot, feedback)
        outlook = self._design.outlook
        mcs = stages.link_adaptation.select(slot, outlook, feedback)
        control = (self._harq.grant if self._harq else ControlInfo.of)(slot, outlook.layers, mcs)
        burst = transmit(control)
        genie = burst if self.batch.link.sic == "genie" else None
        verdicts = Verdicts.of(burst, stages.receiver.decode(stages.medium.carry(burst), control, genie), bool(genie))
        self._on_its_way.append(verdicts.feedback())
        deliveries = self._harq.settle(burst, verdicts) if self._harq else None
        return SlotOutcome(slot, self._design, mcs, burst, verdicts, deliveries)

    def _redesigned(self, slot: Slot, feedback: list[Feedback]) -> Design:
        """The plans for this slot. They stay as they were if neither the report nor the weights have changed."""
        stages, csi = self.stages, self.stages.csi_source.report(slot)
        if (weights := stages.scheduler.next(slot, csi, feedback)) is not None:
            self._weights = np.array(weights)
        solutions = stages.precoding.design(slot, csi, self._weights)
        if self._design and self._design.csi is csi and self._design.solutions is solutions:
            return self._design
        designed = LayerMap.of(self.batch, solutions)
        layers = designed.without_traces(csi.estimate)
        return Design(csi, solutions, designed, Outlook(layers, stages.csi_source.probe(slot, layers)))


def slot_blocks(link: LinkSettings, frame: Frame) -> int:
    """Blocks sent at once on a channel that holds still. Draws are keyed by slot, so the scenario alone sets this."""
    return FEEDBACK_BLOCKS if link.uses_feedback else max(1, SLOT_USES // frame.data_uses)


def still_slots(link: LinkSettings, frame: Frame, blocks: range) -> Iterator[Slot]:
    """The slots that hold these blocks of a drop, which start at a whole slot."""
    size = slot_blocks(link, frame)
    return (Slot(first // size, min(size, blocks.stop - first)) for first in blocks[::size])
