"""Drops whose slots depend on one another, run a stretch at a time so that memory does not grow with the slots."""

from collections.abc import Sequence

import numpy as np

import precoders as pc
from precoders.plan_batch import joined
from simlink.campaign.measure import finished_record, predictions
from simlink.campaign.precoding import GivenPlans
from simlink.campaign.stages import GivenMcs, located, mcs_arrays, one_of
from simlink.link.batch import Slot
from simlink.link.counts import Counts
from simlink.link.echo import Echo
from simlink.link.engine import Design, SlotEngine, SlotOutcome
from simlink.model.channels import Channels
from simlink.scenario.case import Case
from simlink.storage.results_layout import AVERAGED, HARQ_COUNTS, PLANS, TRACE, Record
from simlink.storage.solutions import solution_arrays, solutions_of

_PREDICTED = ("ceilings", "muted", "dirty_paper_bound", "codeword_shares")


class Timeline:
    """A batch of drops on its way through the slots. It travels between workers, with all its stages' memory."""

    def __init__(self, case: Case, engine: SlotEngine) -> None:
        assert case.timetable is not None
        self._case, self._timetable, self._engine = case, case.timetable, engine
        self._echo = Echo(case.sensing, case.seed) if case.senses else None
        self._sums: Record = {}
        self._first: pc.SolutionBatch | None = None
        self._first_mcs: Record = {}
        self._design: tuple[Design, Record] | None = None
        self._predicted: tuple[Design, Channels, Record] | None = None

    def advance(self, numbers: range, given: Record | None) -> Record:
        """Run these slots. Returns their trace, and with `[time]` the plans that were designed in them.

        given: for a replay, the stored ones of these slots.
        """
        plans, trace = [], []
        with located(self._case, self._engine.batch.drops):
            for index, number in enumerate(numbers):
                slot = Slot(number, self._timetable.blocks, counted=0 <= number < self._timetable.slots)
                self._give(given or {}, slot, index, numbers.start)
                outcome = self._engine.step(slot)
                if self._design is None or self._design[0] is not outcome.design:
                    self._design = outcome.design, solution_arrays(outcome.design.solutions, self._case.frame.subbands)
                if self._timetable.time and self._timetable.redesigns(number):
                    plans.append(self._design[1])
                trace.append(_trace(self._case, outcome))
                self._count(outcome, self._design[1])
        return _stacked(PLANS, plans) | _stacked(TRACE, trace)

    def _give(self, given: Record, slot: Slot, index: int, first: int) -> None:
        """Hand the stored plans and MCS of a slot to the stages that replay them."""
        stages = self._engine.stages
        if (
            isinstance(stages.precoding, GivenPlans)
            and f"{PLANS}status" in given
            and self._timetable.redesigns(slot.number)
        ):
            design = self._timetable.design_of(slot.number) - self._timetable.design_of(first)
            stages.precoding.solutions = solutions_of(one_of(PLANS, given, design))
        if isinstance(stages.link_adaptation, GivenMcs):
            stages.link_adaptation.rounds = one_of(TRACE, given, slice(index, index + 1))

    def _count(self, outcome: SlotOutcome, design: Record) -> None:
        assert outcome.deliveries is not None
        self._add(outcome.deliveries.arrays())
        if not outcome.slot.counted:
            return
        counts, predicted = Counts.of(outcome.verdicts), self._predictions(outcome)
        solutions, layers = outcome.design.solutions, outcome.design.designed
        planned = solutions.plans.planned[:: self._case.frame.subbands]
        with np.errstate(divide="ignore", invalid="ignore"):
            errors = np.where(
                predicted["predicted_sinr"] > 0, counts.equalised_symbols / predicted["predicted_sinr"], 0
            )
        self._add(vars(counts) | predicted | {"predicted_sinr": errors})
        self._add({"codeword_shares": layers.shares, "planless_slots": ~planned * outcome.slot.blocks})
        self._add({name: design[name] for name in AVERAGED if name in design})
        self._add({name: np.where(planned[:, None], design[name], 0.0) for name in ("value", "bound")})
        if "shares" in design:
            self._add({"shares": design["shares"] * design["stream_rates"][..., None]})
        if self._echo:
            self._echo.add(outcome.burst)
            self._add({"sensing_crb": self._echo.bounds(layers)})
        self._note_first(outcome)

    def _predictions(self, outcome: SlotOutcome) -> Record:
        design, truth = outcome.design, self._engine.stages.medium.channels(outcome.slot)
        if self._predicted is None or self._predicted[0] is not design or self._predicted[1] is not truth:
            self._predicted = design, truth, predictions(self._case, outcome, truth)
        return self._predicted[2]

    def _note_first(self, outcome: SlotOutcome) -> None:
        """Keep each drop's first counted plan."""
        latest = outcome.design.solutions
        if self._first is None:
            self._first = latest
            self._first_mcs = {name: values[:, None] for name, values in mcs_arrays(self._case, outcome.mcs).items()}
        elif (found := latest.plans.planned & ~self._first.plans.planned).any():
            both = pc.SolutionBatch.concatenate([self._first, latest])
            self._first = both.take(np.arange(len(found)) + len(found) * found)

    def _add(self, part: Record) -> None:
        for name, values in part.items():
            if (total := self._sums.get(name)) is None:
                self._sums[name] = values
            elif total.shape == values.shape:
                self._sums[name] = total + values
            else:
                self._sums[name] = joined([total[None], values[None]], [1, 1]).sum(axis=0)

    def record(self) -> Record:
        """The sums and means over the counted slots, once all slots have run."""
        assert self._first is not None
        case, slots, sums = self._case, self._timetable.slots, dict(self._sums)
        first = solution_arrays(self._first, case.frame.subbands, histories=case.design.keep_history)
        with_plan = slots - sums["planless_slots"] // self._timetable.blocks
        means = {name: sums.pop(name) / slots for name in (*AVERAGED, *_PREDICTED) if name in sums}
        means["iterations"] = np.rint(means["iterations"]).astype(np.int64)
        with np.errstate(divide="ignore", invalid="ignore"):
            # A slot without a plan is worth zero where sending nothing is.
            divisor = np.where(with_plan > 0, slots if case.idle_value == 0 else with_plan, np.nan)[:, None]
            means |= {name: sums.pop(name) / divisor for name in ("value", "bound")}
            means["predicted_sinr"] = np.where(
                sums["predicted_sinr"], sums["equalised_symbols"] / sums["predicted_sinr"], 0
            )
            if "shares" in sums:
                means["shares"] = np.nan_to_num(sums.pop("shares") / (slots * means["stream_rates"][..., None]))
        if self._echo:
            means |= {"sensing_error": self._echo.errors, "sensing_crb": sums["sensing_crb"] / np.maximum(with_plan, 1)}
        record = sums | means | first if self._timetable.time is None else first | sums | means
        unused = () if case.link.harq else HARQ_COUNTS
        return finished_record(
            {name: values for name, values in record.items() if name not in unused} | self._first_mcs, self._engine
        )


def _trace(case: Case, outcome: SlotOutcome) -> Record:
    verdicts, control = outcome.verdicts, outcome.burst.control
    symbols, errors, _ = verdicts.symbol_errors.sum(axis=-1)
    with np.errstate(divide="ignore", invalid="ignore"):
        worst = np.where(symbols > 0, symbols / errors, np.inf).min(axis=2, initial=np.inf)
    return mcs_arrays(case, outcome.mcs) | {
        "sinr": np.where(np.isinf(worst), 0, worst).astype(np.float32),
        "acks": verdicts.total((verdicts.passed | (control.decoding_step == 0)).all(axis=1)).astype(np.int32),
        "resent": verdicts.total(~control.new).astype(np.int32),
    }


def _stacked(prefix: str, records: Sequence[Record]) -> Record:
    """Records of the same drops along a new second axis."""
    names = dict.fromkeys(name for record in records for name, values in record.items() if values.size)
    parts = {name: [record[name][None] if name in record else None for record in records] for name in names}
    return {prefix + name: joined(each, [1] * len(records)).swapaxes(0, 1) for name, each in parts.items()}
