"""The stages of the link that a case asks for, on one batch of its drops."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, replace
from math import prod

import numpy as np

from simlink.campaign.over_the_air import RadioLink
from simlink.campaign.precoding import GivenPlans, Optimiser, failures
from simlink.errors import ScenarioError
from simlink.link import moving
from simlink.link.adaptation import LinkAdaptation, Outlook, flexible_mcs, samples_needed
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import StreamMcs
from simlink.link.csit import TransmitterCsi
from simlink.link.draws import Draws
from simlink.link.engine import Precoding, SlotEngine, Stages, slot_blocks
from simlink.link.medium import CsiSource, Medium, SimulatedMedium, StillCsi
from simlink.link.olla import Olla
from simlink.link.outer_loop import OuterLoop
from simlink.link.plugins import CheckedAdaptation, is_built_in
from simlink.link.released import ReleasedDraws, white_csi
from simlink.model.channels import Channels
from simlink.radio.interface import Radio
from simlink.scenario.case import Case
from simlink.storage.results_layout import NR_INDICES, PLANS, TRACE, Record
from simlink.storage.solutions import solutions_of

BATCH_ENTRIES = 2**19
"""Samples or channel entries in a batch: enough to hide Python's share of the time, and few enough for the cache."""


def batch_drops(case: Case, scheme: type[Draws]) -> int:
    """How many drops go through the link together. It changes no result."""
    users, _, rx_antennas, _ = case.shape
    blocks = case.timetable.blocks if case.timetable else min(case.link.blocks, slot_blocks(case.link, case.frame))
    entries = case.frame.subcarriers * prod(case.shape)
    imperfect = case.transmitter_error or case.moves
    sampled = (
        samples_needed(case.link, entries, bool(case.timetable)) if imperfect and isinstance(case.link.mcs, str) else 1
    )
    size = max(blocks * case.frame.uses * users * rx_antennas, entries * max(sampled, case.moves * case.frame.times))
    return 1 if case.radio else max(1, min(BATCH_ENTRIES // size, scheme.most_drops))


def engine_for(
    case: Case, truth: Channels, draws: Draws, drops: range, given: Record | None, radio: Radio | None
) -> SlotEngine:
    """given: a record whose plans, and MCS if it has any, are used as they are. radio: by default the emulator."""
    case = case.as_released() if isinstance(draws, ReleasedDraws) else case
    batch = DropBatch(drops, case.shape, case.noise, case.link, case.frame, draws, worth_compiling(case))
    batch = replace(batch, power=case.arguments.get("power", 1.0), timetable=case.timetable)
    csi_source: CsiSource
    medium: Medium
    if case.radio:
        csi_source = medium = RadioLink(case, truth, drops.start, radio)
    elif case.timetable and case.timetable.time:
        truth = moving.laid_out(truth)
        start_s = case.timetable.numbers.start * case.timetable.slot_s
        batch = replace(batch, clocks=truth.at(start_s).repeated(case.frame.subcarriers))
        csi_source = moving.channel_reports(batch, truth, case.transmitter_error)
        medium = (moving.MovingMedium if moving.moves(truth) else SimulatedMedium)(batch, truth)
    else:
        estimated = white_csi if isinstance(draws, ReleasedDraws) else TransmitterCsi.of
        csi_source, medium = StillCsi(estimated(truth, case.transmitter_error, batch)), SimulatedMedium(batch, truth)
    stages = Stages(
        csi_source=csi_source,
        scheduler=case.stages["scheduler"](batch),
        precoding=_precoding(case, batch, given or {}, medium),
        link_adaptation=_link_adaptation(case, batch, given or {}),
        medium=medium,
        receiver=case.stages["receiver"](batch),
    )
    return SlotEngine(batch, stages)


def worth_compiling(case: Case) -> bool:
    """Compiling one of Sionna's codes takes seconds, so it pays only when that code gets many symbols."""
    drops_per_code = 1 if isinstance(case.link.mcs, str) else case.drops
    return drops_per_code * case.link.blocks * case.link.symbols >= 2**18


def _precoding(case: Case, batch: DropBatch, given: Record, medium: Medium) -> Precoding:
    if "status" in given:
        return GivenPlans(solutions_of(given))
    if f"{PLANS}status" in given:
        return GivenPlans(solutions_of(one_of(PLANS, given, 0)))
    if not isinstance(medium, RadioLink):
        return Optimiser(case, batch)
    if not medium.sounded.any():
        return GivenPlans(failures(case.frame.subbands, "no receiver heard the sounding"))
    return Optimiser(replace(case, surface=None), batch)


def _link_adaptation(case: Case, batch: DropBatch, given: Record) -> LinkAdaptation:
    if given.keys() & {"info_bits", f"{TRACE}info_bits"}:
        return GivenMcs(given)
    if case.link.outer_loop:
        return Olla(batch) if case.timetable else OuterLoop(batch)
    factory = case.stages["link_adaptation"]
    return factory(batch) if is_built_in(factory) else CheckedAdaptation(factory(batch))


def one_of(prefix: str, record: Record, index: int | slice) -> Record:
    """One design or slot of the arrays that grow with the slots, under their plain names."""
    return {name.removeprefix(prefix): values[:, index] for name, values in record.items() if name.startswith(prefix)}


def mcs_arrays(case: Case, mcs: StreamMcs) -> Record:
    """What a record holds of a slot's MCS, each [drop, stream]."""
    names = ["bits_per_symbol", "info_bits", "symbols", *(NR_INDICES if case.link.standard == "nr" else ())]
    return {name: mcs.values(name).astype(np.int32) for name in names}


@dataclass(eq=False)
class GivenMcs:
    """rounds: `mcs_arrays` as [drop, round, stream]. There is one round, or one for each slot."""

    rounds: Record

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        own = slice(None), slot.number % self.rounds["info_bits"].shape[1]
        choices = np.full(outlook.symbols.shape, None)
        for drop, stream in np.argwhere(self.rounds["info_bits"][own]).tolist():
            at = drop, own[1], stream
            if "mcs_index" in self.rounds:
                choices[drop, stream] = outlook.nr_mcs(drop, stream, *(int(self.rounds[n][at]) for n in NR_INDICES))
            else:
                sizes = self.rounds["bits_per_symbol"][at], self.rounds["info_bits"][at], outlook.symbols[drop, stream]
                choices[drop, stream] = flexible_mcs(outlook.link, *map(int, sizes))
        return StreamMcs.of(choices)


@contextmanager
def located(case: Case, drops: range) -> Iterator[None]:
    """Put the design and the drops in front of a fault that shows only on the link."""
    try:
        yield
    except ScenarioError as error:
        where = f"drop {drops.start}" if len(drops) == 1 else f"drops {drops.start} to {drops[-1]}"
        raise ScenarioError(f'design "{case.design.name}", {where}: {error}') from None
