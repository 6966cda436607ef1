"""A scenario's channels, and optionally its solutions, as a dataset."""

import tempfile
from contextlib import closing
from pathlib import Path

from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.coordinator import Campaign
from simlink.campaign.folder import workers_for
from simlink.campaign.progress import ShowProgress, progress_display
from simlink.campaign.radio_runner import record_soundings
from simlink.campaign.sources import dataset_for
from simlink.campaign.workers import interrupts_ignored
from simlink.errors import ScenarioError, SimlinkError
from simlink.model.channels import batches_of, drop_entries
from simlink.scenario import Scenario
from simlink.storage.checkpoint import open_checkpoint
from simlink.storage.datasets import DatasetWriter
from simlink.storage.labels import Labels
from simlink.storage.solutions import solutions_of

_LABEL_BATCH = 256
_FIRST_BATCH = 16


def record_dataset(
    scenario: Scenario, out: Path, *, labels: bool, workers: int | None, scheduler: str | None, quiet: bool
) -> None:
    if len(scenario.sources) > 1:
        raise ScenarioError("a dataset holds one set of channels, but the sweep changes them; fix that key with --set")
    if any(scenario.radios):
        record_soundings(scenario, out, labels=labels, quiet=quiet)
        return
    if labels and not scenario.cases:
        raise ScenarioError("labels need at least one [[design]]")
    stopped = None
    with (
        dataset_for(scenario, 0, out) as writer,
        progress_display(scenario.name, quiet) as show,
    ):
        if labels:
            stopped = _record_labelled(scenario, writer, out.parent, workers, scheduler, show)
        else:
            _record_channels(scenario, writer, show)
    if stopped:
        raise stopped


def _record_channels(scenario: Scenario, writer: DatasetWriter, show: ShowProgress) -> None:
    source = scenario.sources[0]
    entries = drop_entries(source.model.shape, source.model.elements, source.frame.subcarriers)
    largest = len(next(batches_of(range(source.drops), entries)))
    # Batches grow with the work done, so that a slow model shows progress too, and Ctrl-C loses little.
    while writer.drops < source.drops:
        show(writer.drops, source.drops, f"{writer.drops:,} drops")
        size = min(largest, max(_FIRST_BATCH, writer.drops // 8), source.drops - writer.drops)
        writer.append(
            source.model.draw(source.seed, range(writer.drops, writer.drops + size), source.frame.frequencies)
        )
    show(writer.drops, source.drops, f"{writer.drops:,} drops")


def _record_labelled(
    scenario: Scenario,
    writer: DatasetWriter,
    folder: Path,
    workers: int | None,
    scheduler: str | None,
    show: ShowProgress,
) -> SimlinkError | None:
    """Returns the error that ended the work early, if some drops were finished before it."""
    stopped: BaseException | None = None
    with (
        closing(workers_for(scenario, workers, scheduler, link=False)) as pool,
        tempfile.TemporaryDirectory(prefix=".simlink-", dir=folder) as scratch,
        open_checkpoint(Path(scratch)) as store,
    ):
        campaign = Campaign(scenario, store, link=False)
        try:
            campaign.work(pool, show)
        except (KeyboardInterrupt, SimlinkError) as error:
            stopped = error
        # The solutions exist nowhere else, so nothing may cut this short.
        with interrupts_ignored():
            pool.close()
            _store_labels(campaign, writer)
    if isinstance(stopped, SimlinkError) and writer.drops:
        writer.complete = False
        return stopped
    if stopped:
        raise stopped
    return None


def _store_labels(campaign: Campaign, writer: DatasetWriter) -> None:
    """The drops that every design has finished."""
    finished = range(min(progress.done for progress in campaign.progress))
    size = min(_LABEL_BATCH, campaign.channels.most_drops[0])
    for drops in (finished[first : first + size] for first in finished[::size]):
        solved = [_labels(campaign, progress, drops) for progress in campaign.progress]
        writer.append(campaign.channels.get(0, drops).repeated(campaign.scenario.sources[0].frame.subcarriers), solved)


def _labels(campaign: Campaign, progress: CaseProgress, drops: range) -> Labels:
    case, batches = progress.case, map(solutions_of, campaign.records(progress, drops))
    solutions = [batch.solution(member) for batch in batches for member in range(len(batch))]
    by_drop = [
        solutions[first : first + case.frame.subbands] for first in range(0, len(solutions), case.frame.subbands)
    ]
    return Labels(case.design.name, by_drop, case.swept)
