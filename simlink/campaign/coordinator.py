"""Hands out units and commits what comes back."""

import heapq
import time
from collections import deque
from collections.abc import Callable, Iterator
from concurrent.futures import FIRST_COMPLETED, BrokenExecutor, CancelledError, Future, wait
from dataclasses import replace
from itertools import islice
from pickle import PicklingError

from simlink.campaign.lanes import Lane
from simlink.campaign.progress import ShowProgress
from simlink.campaign.sources import ChannelStore
from simlink.campaign.units import Cut, Finished, Unit, crashed, unsendable
from simlink.campaign.workers import Workers, interrupts_kept
from simlink.errors import CampaignError
from simlink.scenario import Scenario
from simlink.storage.checkpoint import Checkpoint
from simlink.storage.results_layout import COUNTS, Record

GivenRecords = Callable[[int, range], list[Record]]
"""For a replay: a case's stored plans, and perhaps formats, for some drops."""
_SHOW_SECONDS = 0.2


class Campaign:
    """A scenario's work, with all that is finished in the checkpoint.

    link: False to design only. most_pieces: for each case, where to end early.
    """

    def __init__(
        self,
        scenario: Scenario,
        checkpoint: Checkpoint,
        *,
        link: bool = True,
        given: GivenRecords | None = None,
        most_pieces: list[int] | None = None,
    ) -> None:
        self.scenario, self._checkpoint, self._given = scenario, checkpoint, given
        self.channels = ChannelStore(scenario.sources, checkpoint)
        self._link, self._most_pieces = link, most_pieces
        self._shown = -float("inf")
        self.recount()

    def recount(self) -> None:
        """Set the lanes up afresh from the checkpoint, as an interrupt can leave them half updated."""
        self.lanes = [
            Lane(number, case, Cut.of(case, link=self._link), self._most_pieces[number] if self._most_pieces else None)
            for number, case in enumerate(self.scenario.cases)
        ]
        for lane in self.lanes:
            lane.note(self._checkpoint.finished(lane.number))
        self._unfinished = {lane.number for lane in self.lanes if lane.done < lane.total}
        self._queue = sorted((self.lanes[number].share_handed_out, number) for number in self._unfinished)
        self._idle: set[int] = set()  # Lanes with nothing to hand out until a unit of theirs comes back.

    @property
    def complete(self) -> bool:
        return not self._unfinished

    def source_of(self, lane: Lane) -> int:
        return self.scenario.source_of_point[lane.case.point]

    def work(self, workers: Workers, show: ShowProgress) -> None:
        running: dict[Future[Finished], Unit] = {}
        suspects: deque[Unit] = deque()
        while not self.complete:
            self._show(show)
            # A piece that was in flight when a worker died runs alone, which shows whether it was the cause.
            alone = bool(suspects) and not running
            if alone:
                running[workers.submit(suspects[0])] = suspects[0]
                suspects.popleft()
            while not (alone or suspects) and len(running) < workers.capacity and (unit := self._next_unit()):
                running[workers.submit(unit)] = unit
            while not (ready := wait(running, timeout=1, return_when=FIRST_COMPLETED).done):
                _ = workers.capacity  # Raises when the workers are gone.
                self._show(show)
            for future in ready:
                self._collect(future, running.pop(future), workers, suspects, alone)
        self._show(show)

    def work_in_turn(self, run: Callable[[Unit], Finished | None], show: ShowProgress) -> None:
        """One piece at a time, each committed at once. A piece for which `run` returns None stays to be done."""
        self._show(show)
        while unit := self._next_unit():
            with interrupts_kept():
                finished = run(unit)
            if finished:
                self._commit(self.lanes[unit.lane], finished, None)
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
            if not alone:
                suspects.extend(self._unit(self.lanes[unit.lane], range(piece, piece + 1)) for piece in unit.pieces)
                return
            if unit.given:
                raise CampaignError("a worker process ends again and again in the link; it may lack memory") from None
            finished = crashed(unit)
        self._commit(self.lanes[unit.lane], finished, finished.seconds)

    def _commit(self, lane: Lane, finished: Finished, seconds: float | None) -> None:
        self._checkpoint.commit(lane.number, finished.pieces)
        lane.note([(piece, errors) for piece, errors, _ in finished.pieces], seconds)
        if lane.done == lane.total:
            self._unfinished.discard(lane.number)
        elif lane.number in self._idle:
            self._idle.remove(lane.number)
            heapq.heappush(self._queue, (lane.share_handed_out, lane.number))

    def _next_unit(self) -> Unit | None:
        # All cases advance together, so an interrupted run has something for each.
        while self._queue:
            lane = self.lanes[heapq.heappop(self._queue)[1]]
            if pieces := lane.take(self.channels.most_drops[self.source_of(lane)]):
                heapq.heappush(self._queue, (lane.share_handed_out, lane.number))
                return self._unit(lane, pieces)
            self._idle.add(lane.number)
        return None

    def _unit(self, lane: Lane, pieces: range) -> Unit:
        drops = lane.cut.drops(pieces)
        unit = Unit(lane.number, lane.case, lane.cut, pieces, self.channels.get(self.source_of(lane), drops))
        if part := pieces.start % lane.cut.parts:
            records = list(self._checkpoint.records(lane.number, range(pieces.start - part, pieces.start - part + 1)))
        elif self._given:
            records = self._given(lane.number, drops)
        else:
            return unit
        return replace(unit, given=dict(zip(drops, records, strict=True)))

    def _show(self, show: ShowProgress) -> None:
        if self._unfinished and time.monotonic() - self._shown < _SHOW_SECONDS:
            return
        self._shown = time.monotonic()
        drops = sum(lane.done // lane.cut.parts for lane in self.lanes)
        remark = f"{drops:,} of {sum(lane.case.drops for lane in self.lanes):,} drops"
        if any(lane.cut.parts > 1 or lane.case.link.stop_errors for lane in self.lanes):
            blocks = sum(lane.blocks_done for lane in self.lanes)
            remark = f"{blocks:,} blocks, {sum(lane.errors for lane in self.lanes):,} errors"
        show(sum(lane.done for lane in self.lanes), sum(lane.total for lane in self.lanes), remark)

    def records(self, lane: Lane, pieces: range | None = None) -> Iterator[Record]:
        """One record for each drop that has finished pieces, with their counts added up."""
        stored = self._checkpoint.records(lane.number, range(lane.done) if pieces is None else pieces)
        for record in stored:
            for later in islice(stored, lane.cut.parts - 1):
                record |= {name: record[name] + later[name] for name in later.keys() & COUNTS.keys()}
            yield record
