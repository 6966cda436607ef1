"""Hands out units and commits what comes back."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace
from itertools import islice
from pickle import PicklingError

from simlink.campaign import compiling
from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.identity import DatasetFiles
from simlink.campaign.progress import ShowProgress
from simlink.campaign.sources import ChannelStore
from simlink.campaign.stages import batch_drops
from simlink.campaign.units import Finished, Partition, Unit, crashed, unsendable
from simlink.campaign.workers import Workers
from simlink.errors import CampaignError
from simlink.interrupts import interrupts_kept
from simlink.link.draws import CounterDraws, Draws
from simlink.link.released import ReleasedDraws
from simlink.scenario import Scenario
from simlink.storage.checkpoint import Checkpoint
from simlink.storage.results import Stretch
from simlink.storage.results_layout import COUNTS, Record

GivenRecords = Callable[[int, range, range | None], Record]
"""For a replay: a case's stored plans, and perhaps MCS, for some drops and, with a timetable, some slots."""
_FIRST_STRETCH, _STRETCH_SECONDS, _STRETCH_BYTES = 16, 1.0, 2**22
_SHOW_SECONDS = 0.2


class Campaign:
    """A scenario's work, with all that is finished in the checkpoint.

    link: False to design only. most_pieces: for each case, where to end early. scheme: of the random draws.
    """

    def __init__(
        self,
        scenario: Scenario,
        checkpoint: Checkpoint,
        files: DatasetFiles,
        *,
        link: bool = True,
        given: GivenRecords | None = None,
        most_pieces: list[int] | None = None,
        scheme: type[Draws] = CounterDraws,
    ) -> None:
        self.scenario, self._checkpoint, self._given = scenario, checkpoint, given
        self.channels = ChannelStore(scenario.sources, checkpoint, files, collapse=scheme is not ReleasedDraws)
        self.scheme, self._files = scheme, files
        self._link, self._most_pieces = link, most_pieces
        self._shown = -float("inf")
        self.recount()

    def recount(self) -> None:
        """Set the progress up afresh from the checkpoint, as an interrupt can leave them half updated."""
        self.progress = [
            CaseProgress(
                number,
                case,
                Partition.of(case, link=self._link),
                self._most_pieces[number] if self._most_pieces else None,
            )
            for number, case in enumerate(self.scenario.cases)
        ]
        for progress in self.progress:
            progress.note(self._checkpoint.finished(progress.number))
        self._unfinished = {progress.number for progress in self.progress if progress.done < progress.total}
        self._queue = sorted((self.progress[number].share_handed_out, number) for number in self._unfinished)
        self._continuing: deque[Unit] = deque()  # The next stretches of the batches that are under way.
        self._idle: set[int] = set()  # Cases with nothing to hand out until a unit of theirs comes back.

    @property
    def complete(self) -> bool:
        return not self._unfinished

    def source_of(self, progress: CaseProgress) -> int:
        return self.scenario.source_of_point[progress.case.point]

    def work(self, workers: Workers, show: ShowProgress) -> None:
        with compiling.noticing_compilation(lambda: self._show(show, busy_compiling=True)):
            self._work(workers, show)

    def _work(self, workers: Workers, show: ShowProgress) -> None:
        running: dict[Future[Finished], Unit] = {}
        suspects: deque[Unit] = deque()
        while not self.complete:
            self._show(show)
            # A piece that was in flight when a worker died runs alone, which shows whether it was the cause.
            alone = bool(suspects) and not running
            if alone and _is_overdue(suspects[0], workers):
                self._commit(self.progress[suspects[0].number], _given_up(suspects.popleft(), workers), None)
                continue
            if alone:
                running[workers.submit(suspects[0])] = suspects[0]
                suspects.popleft()
            while (
                not (alone or suspects)
                and len(running) < workers.capacity
                and (unit := self._next_unit(workers.capacity))
            ):
                running[workers.submit(unit)] = unit
            while not (ready := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
                _ = workers.capacity  # Raises when the workers are gone.
                self._show(show, busy_compiling=workers.compiling)
            for future in ready:
                self._collect(future, running.pop(future), workers, suspects, alone)
        self._show(show)

    def work_in_turn(self, run: Callable[[Unit], Finished | None], show: ShowProgress) -> None:
        """One piece at a time, each committed at once. A piece for which `run` returns None stays to be done."""
        self._show(show)
        while unit := self._next_unit():
            with interrupts_kept(), compiling.noticing_compilation(lambda: self._show(show, busy_compiling=True)):
                finished = run(unit)
            if finished:
                self._take_in(unit, finished, self._continuing, timed=False)
            self._show(show)

    def _collect(
        self, future: Future[Finished], unit: Unit, workers: Workers, suspects: deque[Unit], alone: bool
    ) -> None:
        try:
            finished = future.result()
        except CancelledError:
            raise CampaignError("the scheduler was lost, or cancelled the work") from None
        except Exception as error:
            if not workers.died(error):
                if isinstance(error, PicklingError | BrokenExecutor):
                    raise unsendable(unit, error) from None
                raise
            self._checkpoint.forget_stretches(unit.number, unit.pieces.start)
            self.progress[unit.number].under_way.pop(unit.pieces.start, None)
            if not alone:
                suspects.extend(
                    self._unit(self.progress[unit.number], range(piece, piece + 1)) for piece in unit.pieces
                )
                return
            finished = _given_up(unit, workers)
        self._take_in(unit, finished, suspects if alone else self._continuing)

    def _take_in(self, unit: Unit, finished: Finished, queue: deque[Unit], *, timed: bool = True) -> None:
        """Commit a unit, or put the next stretch of its drops at the front of the queue."""
        progress, seconds = self.progress[unit.number], unit.seconds + finished.seconds
        if finished.stretch is not None and unit.slots is not None:
            self._checkpoint.keep_stretch(unit.number, unit.pieces.start, unit.slots.start, finished.stretch)
        if finished.timeline is None:
            progress.under_way.pop(unit.pieces.start, None)
            self._commit(progress, finished, seconds if timed else None)
            return
        assert unit.case.timetable and unit.slots and finished.stretch
        numbers = unit.case.timetable.numbers
        progress.under_way[unit.pieces.start] = len(unit.pieces) * (unit.slots.stop - numbers.start) / len(numbers)
        growth = min(4, _STRETCH_SECONDS / max(finished.seconds, 1e-6), _STRETCH_BYTES / len(finished.stretch))
        slots = range(unit.slots.stop, numbers.stop)[: max(int(growth * len(unit.slots)), 1)]
        given = self._given(unit.number, unit.pieces, slots) if self._given else None
        queue.appendleft(
            replace(unit, channels=None, given=given, slots=slots, timeline=finished.timeline, seconds=seconds)
        )

    def _commit(self, progress: CaseProgress, finished: Finished, seconds: float | None) -> None:
        self._checkpoint.commit(progress.number, finished.batches)
        progress.note([(first, errors) for first, errors, _ in finished.batches], seconds)
        if progress.done == progress.total:
            self._unfinished.discard(progress.number)
        elif progress.number in self._idle:
            self._idle.remove(progress.number)
            heapq.heappush(self._queue, (progress.share_handed_out, progress.number))

    def _next_unit(self, capacity: int = 1) -> Unit | None:
        if self._continuing:
            return self._continuing.pop()
        # All cases advance together, so an interrupted run has something for each.
        while self._queue:
            progress = self.progress[heapq.heappop(self._queue)[1]]
            most = self.channels.most_drops(self.source_of(progress))
            if progress.case.timetable and self._link:
                # Large batches are the faster, but each worker should have one.
                shared = -(-progress.case.drops * len(self.progress) // max(capacity // 2, 1))
                most = min(most, batch_drops(progress.case, self.scheme), shared)
            if pieces := progress.take(most):
                heapq.heappush(self._queue, (progress.share_handed_out, progress.number))
                return self._unit(progress, pieces)
            self._idle.add(progress.number)
        return None

    def _unit(self, progress: CaseProgress, pieces: range) -> Unit:
        drops = progress.partition.drops(pieces)
        given, slots = None, None
        if (timetable := progress.case.timetable) and self._link:
            # A radio cannot be handed on, so its drop runs in one stretch.
            slots = timetable.numbers if progress.case.radio else timetable.numbers[:_FIRST_STRETCH]
        if part := pieces.start % progress.partition.parts:
            (given,) = self._checkpoint.records(progress.number, range(pieces.start - part, pieces.start - part + 1))
        elif self._given:
            given = self._given(progress.number, drops, slots)
        channels = self.channels.get(self.source_of(progress), drops)
        case = progress.case
        if case.stored and not given:
            with self._files.unchanged():
                case = case.stored.case_for(case, drops)
        return Unit(progress.number, case, progress.partition, pieces, channels, self.scheme, given, slots=slots)

    def _show(self, show: ShowProgress, *, busy_compiling: bool = False) -> None:
        if self._unfinished and not busy_compiling and time.monotonic() - self._shown < _SHOW_SECONDS:
            return
        self._shown = time.monotonic()
        drops = sum(progress.done // progress.partition.parts for progress in self.progress)
        remark = f"{drops:,} of {sum(progress.case.drops for progress in self.progress):,} drops"
        if any(progress.partition.parts > 1 or progress.case.link.stop_errors for progress in self.progress):
            blocks = sum(progress.blocks_done for progress in self.progress)
            remark = f"{blocks:,} blocks, {sum(progress.errors for progress in self.progress):,} errors"
        remark += f"; {compiling.REMARK}" * busy_compiling
        done = sum(progress.done + sum(progress.under_way.values()) for progress in self.progress)
        show(int(100 * done), 100 * sum(progress.total for progress in self.progress), remark)

    def stretches(self, progress: CaseProgress) -> Iterator[Stretch]:
        """What grows with the slots, for the finished drops of a case."""
        if timetable := progress.case.timetable:
            for drop, slot, record in self._checkpoint.stretches(progress.number, progress.done):
                design = timetable.design_of(slot) + (not timetable.redesigns(slot))
                yield Stretch(drop, design, slot - timetable.numbers.start, record)

    def records(self, progress: CaseProgress, pieces: range | None = None) -> Iterator[Record]:
        """The records of the drops that have finished pieces. The counts of a drop's pieces are added up."""
        stored = self._checkpoint.records(progress.number, range(progress.done) if pieces is None else pieces)
        for record in stored:
            for later in islice(stored, progress.partition.parts - 1):
                record |= {name: record[name] + later[name] for name in later.keys() & COUNTS.keys()}
            yield record


def _is_overdue(unit: Unit, workers: Workers) -> bool:
    drop = unit.partition.drops(unit.pieces).start
    return not unit.given and (unit.case.design.name, unit.case.point, drop) in workers.overdue


def _given_up(unit: Unit, workers: Workers) -> Finished:
    """A failed drop for a piece that ends its worker. That is for a user's method only: our own faults stop the run."""
    where = f'design "{unit.case.design.name}", drop {unit.partition.drops(unit.pieces).start}'
    own = callable(unit.case.method) and not unit.given
    if _is_overdue(unit, workers):
        reason = f"the method took more than the {workers.timeout:g} s of --method-timeout"
        if not own:
            raise CampaignError(f"{where}: {reason}; raise that, or give the design a time_limit") from None
        return crashed(unit, reason)
    if not own:
        raise CampaignError(f"{where}: a worker process ends again and again; it may lack memory") from None
    return crashed(unit, "the method ended its worker process")
