"""Runs a batch of a case's drops through the link, and makes their record."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from itertools import chain
from math import prod

import numpy as np

from simlink.campaign.capacity import dirty_paper_bounds
from simlink.campaign.over_the_air import RadioLink
from simlink.campaign.precoding import GivenPlans, Optimiser, failures
from simlink.errors import ScenarioError
from simlink.link import outer_loop
from simlink.link.adaptation import LinkAdaptation, Outlook, flexible_mcs, samples_needed
from simlink.link.batch import DropBatch, Feedback, Slot
from simlink.link.codewords import StreamMcs
from simlink.link.counts import Counts
from simlink.link.csit import TransmitterCsi
from simlink.link.draws import Draws
from simlink.link.echo import Echo
from simlink.link.engine import Precoding, SlotOutcome, Stages, run_slots, slot_blocks, still_slots
from simlink.link.medium import SimulatedMedium, StillCsi
from simlink.link.plugins import CheckedAdaptation, is_built_in
from simlink.link.rate_bounds import Predictions
from simlink.link.released import ReleasedDraws, white_csi
from simlink.model.channels import Channels
from simlink.radio.interface import Radio
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record
from simlink.storage.solutions import solution_arrays, solutions_of

BATCH_ENTRIES = 2**19
"""Samples or channel entries in a batch: enough to hide Python's share of the time, and few enough for the cache."""
_NR_INDICES = ["mcs_index", "second_mcs_index"]


def batch_drops(case: Case, scheme: type[Draws]) -> int:
    """How many drops go through the link together. It changes no result."""
    users, _, rx_antennas, _ = case.shape
    samples = min(case.link.blocks, slot_blocks(case.link, case.frame)) * case.frame.uses * users * rx_antennas
    entries = case.frame.subcarriers * prod(case.shape)
    if case.transmitter_error and isinstance(case.link.mcs, str):
        entries *= samples_needed(case.link, entries)
    return 1 if case.radio else max(1, min(BATCH_ENTRIES // max(samples, entries), scheme.most_drops))


def measure(
    case: Case,
    truth: Channels,
    draws: Draws,
    drops: range,
    blocks: range,
    given: Record | None = None,
    radio: Radio | None = None,
) -> Record:
    """The counts of these blocks; with the drops' first block, also their plans, MCS and predictions.

    blocks: empty to design only. given: a record whose plans, and MCS if it has any, are used as they are.
    """
    case = case.as_released() if draws.name == ReleasedDraws.name else case
    batch = DropBatch(drops, case.shape, case.noise, case.link, case.frame, draws, _worth_compiling(case))
    over_the_air = RadioLink(case, truth, drops.start, radio) if case.radio else None
    stages = _stages(case, batch, truth, given, over_the_air)
    if not blocks:
        csi = stages.csi_source.report(Slot(0))
        solutions = stages.precoding.design(Slot(0), csi, stages.scheduler.next(Slot(0), csi, []))
        return solution_arrays(solutions, case.frame.subbands)
    searching = isinstance(stages.link_adaptation, outer_loop.OuterLoop)
    slots = chain(outer_loop.SEARCH if searching else (), still_slots(case.link, case.frame, blocks))
    try:
        record = _record(case, stages, run_slots(batch, stages, slots), with_design=blocks.start == 0)
    except ScenarioError as error:
        where = f"drop {drops.start}" if len(drops) == 1 else f"drops {drops.start} to {drops[-1]}"
        raise ScenarioError(f'design "{case.design.name}", {where}: {error}') from None
    return record | over_the_air.record() if over_the_air else record


def _worth_compiling(case: Case) -> bool:
    """Compiling one of Sionna's codes takes seconds, so it pays only when that code gets many symbols."""
    drops_per_code = 1 if isinstance(case.link.mcs, str) else case.drops
    return drops_per_code * case.link.blocks * case.link.symbols >= 2**18


def _stages(case: Case, batch: DropBatch, truth: Channels, given: Record | None, radio: RadioLink | None) -> Stages:
    precoding: Precoding = Optimiser(replace(case, surface=None) if radio else case, batch)
    if given:
        precoding = GivenPlans(solutions_of(given))
    elif radio and not radio.sounded.any():
        precoding = GivenPlans(failures(case.frame.subbands, "no receiver heard the sounding"))
    adaptation: LinkAdaptation
    if given and "info_bits" in given:
        adaptation = _GivenMcs(
            given["bits_per_symbol"], given["info_bits"], [given[name] for name in _NR_INDICES if name in given]
        )
    elif case.link.outer_loop:
        adaptation = outer_loop.OuterLoop(batch)
    else:
        factory = case.stages["link_adaptation"]
        adaptation = factory(batch) if is_built_in(factory) else CheckedAdaptation(factory(batch))
    estimated = white_csi if isinstance(batch.draws, ReleasedDraws) else TransmitterCsi.of
    return Stages(
        csi_source=radio or StillCsi(estimated(truth, case.transmitter_error, batch)),
        scheduler=case.stages["scheduler"](batch),
        precoding=precoding,
        link_adaptation=adaptation,
        medium=radio or SimulatedMedium(batch, truth),
        receiver=case.stages["receiver"](batch),
    )


@dataclass(frozen=True, eq=False)
class _GivenMcs:
    """All are [drop, round, stream]. There is one round, or one for each slot."""

    bits_per_symbol: np.ndarray
    info_bits: np.ndarray
    nr_indices: list[np.ndarray]

    def select(self, slot: Slot, outlook: Outlook, feedback: Sequence[Feedback]) -> StreamMcs:
        link, streams = outlook.link, outlook.symbols.shape[1]
        if self.nr_indices:
            own, choices = (slice(None), slot.number % self.info_bits.shape[1]), np.full(outlook.symbols.shape, None)
            for drop, stream in zip(*np.nonzero(self.info_bits[own]), strict=True):
                choices[drop, stream] = outlook.nr_mcs(
                    drop, stream, *(int(each[own][drop, stream]) for each in self.nr_indices)
                )
            return StreamMcs.of(choices)
        stored = (
            values[:, slot.number % values.shape[1], :streams] for values in (self.bits_per_symbol, self.info_bits)
        )
        sizes = np.stack([*stored, outlook.symbols], axis=-1).tolist()
        return StreamMcs.of([[flexible_mcs(link, *each) if each[0] else None for each in drop] for drop in sizes])


def _record(case: Case, stages: Stages, outcomes: Iterable[SlotOutcome], *, with_design: bool) -> Record:
    counts, rounds, record = None, [], {}
    choices = ["bits_per_symbol", "info_bits", *(_NR_INDICES if case.link.standard == "nr" else [])]
    echo = Echo(case.sensing, case.seed) if case.senses else None
    for outcome in (each for each in outcomes if each.slot.counted):
        if counts is None:
            record = _design_record(case, stages, outcome) if with_design else {}
            record["codeword_shares"] = outcome.design.designed.shares
        if counts is None or case.link.uses_feedback:
            rounds.append([outcome.mcs.values(name) for name in choices])
        counts = Counts.of(outcome.verdicts) if counts is None else counts + Counts.of(outcome.verdicts)
        if echo:
            echo.add(outcome.burst)
    if with_design:
        record |= zip(choices, np.array(rounds, np.int32).transpose(1, 2, 0, 3), strict=True)
    if echo:
        record |= {"sensing_error": echo.errors, "sensing_crb": echo.bounds(outcome.design.designed)}
    return {name: values for name, values in (record | vars(counts)).items() if values.size or name == "history"}


def _design_record(case: Case, stages: Stages, first: SlotOutcome) -> Record:
    design, truth = first.design, stages.medium.channels(first.slot)
    predictions = Predictions.of(design.designed, design.outlook.layers, design.csi, truth, first.mcs, case.wideband)
    record = solution_arrays(design.solutions, case.frame.subbands, histories=case.design.keep_history)
    if case.design.dirty_paper:
        record["dirty_paper_bound"] = dirty_paper_bounds(case, truth, design.designed.ris)
    return record | vars(predictions)
