"""A scenario's channels, and optionally its solutions, as a dataset.

The work is kept in a checkpoint beside the dataset, as a run's is, and the dataset is written from it.
"""

import json
import os
from collections.abc import Iterator
from contextlib import ExitStack, closing, suppress
from pathlib import Path

from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.coordinator import Campaign
from simlink.campaign.folder import workers_for
from simlink.campaign.identity import DatasetFiles, fingerprint_of, require_same
from simlink.campaign.progress import ShowProgress, progress_display
from simlink.campaign.radio_runner import record_soundings
from simlink.campaign.resources import check_storage
from simlink.campaign.sources import dataset_for
from simlink.campaign.workers import WorkerRequest, watching
from simlink.errors import ScenarioError, SimlinkError, StorageError
from simlink.interrupts import interrupts_deferred
from simlink.link.draws import CounterDraws
from simlink.scenario import Scenario
from simlink.storage import checkpoint, hdf5
from simlink.storage.datasets import open_dataset
from simlink.storage.labels import Labels, joined_records
from simlink.storage.sink import write_error

_LABEL_BATCH = 256
_FIRST_BATCH = 16
_STAGED = "dataset.h5"


def checkpoint_folder(out: Path) -> Path:
    return out.with_name(f"{out.name}.checkpoint")


def check_target(out: Path, resume: bool) -> None:
    if not resume:
        if os.path.lexists(checkpoint_folder(out)):
            raise StorageError(
                f"{checkpoint_folder(out)}: it holds an unfinished recording; use --resume, or remove it"
            )
        hdf5.require_new(out)


def record_dataset(
    scenario: Scenario, out: Path, *, labels: bool, request: WorkerRequest, resume: bool, quiet: bool
) -> None:
    """After Ctrl-C or an error of the surroundings, the dataset holds the finished drops and the checkpoint stays."""
    if len(scenario.sources) > 1:
        raise ScenarioError("a dataset holds one set of channels, but the sweep changes them; fix that key with --set")
    if any(scenario.radios):
        if resume:
            raise ScenarioError("a radio's soundings cannot be resumed; record the rest into another file")
        record_soundings(scenario, out, labels=labels, quiet=quiet)
        return
    if labels and not scenario.cases:
        raise ScenarioError("labels need at least one [[design]]")
    files, folder = DatasetFiles(scenario), checkpoint_folder(out)
    fingerprint = fingerprint_of(scenario, files, f"record, labels {labels}")
    origin = f"recorded, fingerprint {fingerprint[:16]}"
    if _already_complete(scenario, out, origin):
        _remove_checkpoint(out)
        return
    check_storage(scenario, folder, link=False, solving=labels)
    with ExitStack() as stack:
        pool = stack.enter_context(closing(workers_for(scenario, request, link=False))) if labels else None
        try:
            folder.mkdir(parents=True, exist_ok=resume)
        except OSError as error:
            raise write_error(out, error) from None
        # Entered late and left last: once the work has ended, a first interrupt waits until it is stored.
        finishing = stack.enter_context(ExitStack())
        with checkpoint.open_checkpoint(folder) as store:
            owner, table = store.claim(fingerprint, json.dumps(scenario.table), CounterDraws.name)
            require_same(scenario, out, fingerprint == owner, table)
            store.discard_damaged()
            campaign, drops, stopped = Campaign(scenario, store, files, link=False), 0, None
            try:
                with progress_display(scenario.name, quiet) as show:
                    if pool:
                        with watching(pool, show) as show:
                            campaign.work(pool, show)
                    else:
                        for drawn in _draw_channels(campaign, show):
                            drops = drawn
                finishing.enter_context(interrupts_deferred())
            except (KeyboardInterrupt, SimlinkError) as error:
                if isinstance(error, StorageError):
                    raise
                stopped = error
                finishing.enter_context(interrupts_deferred())
            if pool:
                pool.close()
                campaign.recount()
                drops = min(progress.done for progress in campaign.progress)
            if drops:
                _write_dataset(campaign, out, range(drops), origin, labels=labels)
        begun = drops or any(progress.done for progress in campaign.progress)
        if drops == scenario.sources[0].drops or not begun:
            _remove_checkpoint(out)
        if stopped:
            raise stopped


def _already_complete(scenario: Scenario, out: Path, origin: str) -> bool:
    """Only this recording's own unfinished dataset may be replaced."""
    if not os.path.lexists(out):
        return False
    with open_dataset(out) as stored:
        source = str(hdf5.read_attribute(stored.file, "source"))
        if not source.startswith("recorded, "):
            raise StorageError(f"{out}: it holds no recording to resume; choose another name")
        require_same(scenario, out, source == origin, json.loads(stored.scenario))
        return bool(hdf5.read_attribute(stored.file, "complete"))


def _draw_channels(campaign: Campaign, show: ShowProgress) -> Iterator[int]:
    """Puts them in the checkpoint, and yields how many drops it holds."""
    total, done = campaign.scenario.sources[0].drops, 0
    # Batches grow with the work done, so that a slow model shows progress too, and Ctrl-C loses little.
    while done < total:
        show(done, total, f"{done:,} drops")
        for batch in campaign.channels.batches(0, range(done, min(done + max(_FIRST_BATCH, done // 8), total))):
            done += len(batch)
            yield done
    show(done, total, f"{done:,} drops")


def _write_dataset(campaign: Campaign, out: Path, drops: range, origin: str, *, labels: bool) -> None:
    scenario, staged = campaign.scenario, checkpoint_folder(out) / _STAGED
    source = scenario.sources[0]
    for leftover in staged.parent.glob(f"*{_STAGED}*"):
        leftover.unlink()
    size = min(_LABEL_BATCH if labels else len(drops), campaign.channels.most_drops(0))
    try:
        with dataset_for(scenario, 0, staged, origin) as writer:
            writer.complete = len(drops) == source.drops
            for some in (drops[first : first + size] for first in drops[::size]):
                solved = [_labels(campaign, progress, some) for progress in campaign.progress] if labels else []
                writer.append(campaign.channels.get(0, some).repeated(source.frame.subcarriers), solved)
    except StorageError as error:
        raise StorageError(f"{error}; finished work is kept, so use --resume") from error
    # The name may have been taken since the start.
    _already_complete(scenario, out, origin)
    staged.replace(out)


def _remove_checkpoint(out: Path) -> None:
    checkpoint.remove_checkpoint(checkpoint_folder(out))
    with suppress(OSError):
        checkpoint_folder(out).rmdir()


def _labels(campaign: Campaign, progress: CaseProgress, drops: range) -> Labels:
    arrays = joined_records(list(campaign.records(progress, drops)))
    return Labels(progress.case.design.name, point=progress.case.swept, arrays=arrays)
