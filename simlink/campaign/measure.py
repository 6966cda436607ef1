"""Runs a batch of drops that hold still through the link, and makes their record."""

from itertools import chain

import numpy as np

from simlink.campaign.capacity import dirty_paper_bounds
from simlink.campaign.labelling import label_arrays
from simlink.campaign.over_the_air import RadioLink
from simlink.campaign.stages import located, mcs_arrays
from simlink.link import outer_loop
from simlink.link.batch import Slot
from simlink.link.counts import Counts
from simlink.link.echo import Echo
from simlink.link.engine import SlotEngine, SlotOutcome, still_slots
from simlink.link.rate_bounds import Predictions
from simlink.model.channels import Channels
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record
from simlink.storage.solutions import solution_arrays


def measure(case: Case, engine: SlotEngine, blocks: range) -> Record:
    """The counts of these blocks; with the drops' first block, also their plans, MCS and predictions.

    blocks: empty to design only.
    """
    stages, first = engine.stages, Slot(0)
    if not blocks:
        csi = stages.csi_source.report(first)
        weights = stages.scheduler.next(first, csi, [])
        solutions = stages.precoding.design(first, csi, weights)
        return solution_arrays(solutions, case.frame.subbands) | label_arrays(case, csi, weights, solutions)
    search = outer_loop.SEARCH if isinstance(stages.link_adaptation, outer_loop.OuterLoop) else ()
    outcomes = map(engine.step, chain(search, still_slots(case.link, case.frame, blocks)))
    counts, rounds, record = None, [], {}
    echo = Echo(case.sensing, case.seed) if case.senses else None
    with located(case, engine.batch.drops):
        for outcome in (each for each in outcomes if each.slot.counted):
            if counts is None and blocks.start == 0:
                record = solution_arrays(
                    outcome.design.solutions, case.frame.subbands, histories=case.design.keep_history
                )
                record |= predictions(case, outcome, stages.medium.channels(outcome.slot))
            if blocks.start == 0 and (counts is None or case.link.uses_feedback):
                rounds.append(mcs_arrays(case, outcome.mcs))
            counts = Counts.of(outcome.verdicts) if counts is None else counts + Counts.of(outcome.verdicts)
            if echo:
                echo.add(outcome.burst)
    record |= vars(counts) | {"codeword_shares": outcome.design.designed.shares}
    record |= {name: np.stack([each[name] for each in rounds], axis=1) for name in (rounds[0] if rounds else ())}
    if echo:
        record |= {"sensing_error": echo.errors, "sensing_crb": echo.bounds(outcome.design.designed)}
    return finished_record(record, engine)


def predictions(case: Case, outcome: SlotOutcome, truth: Channels) -> Record:
    """What theory says of a slot."""
    design = outcome.design
    found = dict(
        vars(Predictions.of(design.designed, design.outlook.layers, design.csi, truth, outcome.mcs, case.wideband))
    )
    if case.design.dirty_paper:
        found["dirty_paper_bound"] = dirty_paper_bounds(case, truth, design.designed.ris)
    return found


def finished_record(record: Record, engine: SlotEngine) -> Record:
    """With what a radio has counted, and without the arrays that have no streams."""
    radio = engine.stages.medium.record() if isinstance(engine.stages.medium, RadioLink) else {}
    return {name: values for name, values in record.items() if values.size or name == "history"} | radio
