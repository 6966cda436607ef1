"""A run's folder: starting, resuming, and turning the checkpoint into results.h5."""

import hashlib
import json
import os
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import Any, TypeVar

from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.coordinator import Campaign, GivenRecords
from simlink.campaign.progress import progress_display
from simlink.campaign.radio_runner import RadioRunner, needs_runner, write_sounded
from simlink.campaign.units import SCHEMES, Partition
from simlink.campaign.workers import Workers, check_request, interrupts_ignored, start_workers
from simlink.channels.dataset import Dataset
from simlink.errors import ScenarioError, SimlinkError, StorageError
from simlink.link.draws import CounterDraws
from simlink.scenario import Scenario
from simlink.scenario.keys import flattened
from simlink.storage import checkpoint, results
from simlink.storage.datasets import package_versions
from simlink.storage.sink import write_error

Outcome = TypeVar("Outcome")
_STAGED = ".results.new.h5"


def workers_for(scenario: Scenario, count: int | None, scheduler: str | None, *, link: bool = True) -> Workers:
    if needs_runner(scenario):
        if scheduler is not None:
            raise ScenarioError("radio: a device, files and kept captures run in one process, not on a cluster")
        return start_workers(1, None, 1)
    # TensorFlow spreads its own work over the cores or the GPU, and every process would compile each code again.
    alone = link and any(case.link.kernels == "sionna" for case in scenario.cases)
    pieces = sum(case.drops * Partition.of(case, link=link).parts for case in scenario.cases)
    return start_workers(count, scheduler, 1 if alone else pieces)


def check_folder(out: Path, resume: bool) -> None:
    if not os.path.lexists(out):
        return
    if not resume:
        raise StorageError(f"{out}: it already exists and is never overwritten; choose another folder, or use --resume")
    ours = (out / checkpoint.FILE_NAME).exists() or (out / results.FILE_NAME).exists()
    if not out.is_dir() or (not ours and any(out.iterdir())):
        raise StorageError(f"{out}: it holds no run to resume; choose another folder")


def run_in_folder(
    scenario: Scenario,
    out: Path,
    *,
    workers: int | None,
    scheduler: str | None,
    resume: bool,
    quiet: bool,
    on_results: Callable[[], Outcome],
    given: GivenRecords | None = None,
    most_pieces: list[int] | None = None,
    recorded: Path | None = None,
    origin: str = "",
    whole: bool = True,
    draws: str = CounterDraws.name,
) -> Outcome:
    """Do the scenario's work and write results.h5, then call `on_results`.

    After Ctrl-C or an error of the surroundings it does both for what is finished, and then raises.
    origin: what the counts depend on besides the scenario. whole: False when `most_pieces` leaves drops out.
    draws: the scheme of random draws for a new run. One that is resumed keeps its own.
    """
    check_request(workers, scheduler)
    check_folder(out, resume)
    fingerprint = _fingerprint(scenario, origin)
    if _already_complete(scenario, out, fingerprint, whole):
        return on_results()
    with closing(workers_for(scenario, workers, scheduler)) as pool:
        try:
            out.mkdir(parents=True, exist_ok=resume)
        except OSError as error:
            raise write_error(out, error) from None
        with checkpoint.open_checkpoint(out) as store:
            owner, table = store.claim(fingerprint, json.dumps(scenario.table), draws)
            _require_same(scenario, out, fingerprint == owner, table)
            store.discard_damaged()
            if (scheme := SCHEMES.get(store.draws or results.RELEASED_DRAWS)) is None:
                raise StorageError(f'{out}: the random draws "{store.draws}" are unknown here; upgrade simlink')
            campaign = Campaign(scenario, store, given=given, most_pieces=most_pieces, scheme=scheme)
            try:
                with progress_display(scenario.name, quiet) as show:
                    if needs_runner(scenario):
                        RadioRunner(out, recorded).work(campaign, show)
                    else:
                        campaign.work(pool, show)
            except (KeyboardInterrupt, SimlinkError) as error:
                pool.close()
                campaign.recount()
                if not isinstance(error, StorageError) and any(progress.done for progress in campaign.progress):
                    with interrupts_ignored():
                        _write_results(campaign, out, fingerprint, whole)
                    on_results()
                raise
            pool.close()
            _write_results(campaign, out, fingerprint, whole)
    checkpoint.remove_checkpoint(out)
    return on_results()


def _fingerprint(scenario: Scenario, origin: str) -> str:
    """Changes with anything that would change the counts."""
    files = dict.fromkeys(source.model.path for source in scenario.sources if isinstance(source.model, Dataset))
    digests = []
    for path in files:
        with Path(path).open("rb") as file:
            digests.append(hashlib.file_digest(file, "sha256").hexdigest())
    kernels = [case.link.kernels for case in scenario.cases]
    parts = [scenario.table, list(scenario.table["sweep"]), digests, kernels, package_versions().get("simlink")]
    return hashlib.sha256((json.dumps(parts, sort_keys=True) + origin).encode()).hexdigest()


def _already_complete(scenario: Scenario, out: Path, fingerprint: str, whole: bool) -> bool:
    if not os.path.lexists(out / results.FILE_NAME):
        return False
    if (out / checkpoint.FILE_NAME).exists():
        # Damaged results are written again from the checkpoint; another scenario's must not be replaced.
        with suppress(StorageError), results.open_results(out) as stored:
            _require_same(scenario, out, stored.fingerprint == fingerprint, stored.scenario)
        return False
    with results.open_results(out) as stored:
        _require_same(scenario, out, stored.fingerprint == fingerprint, stored.scenario)
        if whole and not stored.complete:
            raise StorageError(f"{out}: its {checkpoint.FILE_NAME} is gone, so the run cannot be resumed")
    return True


def _require_same(scenario: Scenario, out: Path, same: bool, earlier: dict[str, Any]) -> None:
    if same:
        return
    before, now = dict(flattened(earlier)), dict(flattened(scenario.table))
    changed = sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))
    what = ", ".join(changed) or "its dataset or the run that it replays, the order of its sweep, or simlink's version"
    raise ScenarioError(f"{out}: the scenario has changed since that run began ({what}); use another folder")


def _write_results(campaign: Campaign, out: Path, fingerprint: str, whole: bool) -> None:
    scenario, staged = campaign.scenario, out / _STAGED
    for leftover in out.glob(f"*{_STAGED}*"):
        leftover.unlink()
    with results.create_results(
        staged,
        name=scenario.name,
        text=scenario.text,
        table=scenario.table,
        fingerprint=fingerprint,
        complete=whole and campaign.complete,
        draws=campaign.scheme.name,
    ) as writer:
        drops = [1] * len(scenario.sources)
        for progress in campaign.progress:
            drops[campaign.source_of(progress)] = max(drops[campaign.source_of(progress)], progress.drops_begun)
        for number, source in enumerate(scenario.sources):
            writer.add_channels(campaign.channels.batches(number, range(drops[number])), source.frame.frequencies)
        for progress in campaign.progress:
            writer.add_case(_info(campaign, progress), campaign.records(progress))
    staged.replace(out / results.FILE_NAME)
    write_sounded(scenario, out)


def _info(campaign: Campaign, progress: CaseProgress) -> results.CaseInfo:
    case = progress.case
    return results.CaseInfo(
        design=case.design.name,
        point=case.point,
        swept=case.swept,
        channels=campaign.source_of(progress),
        link=case.link.model_dump(),
        shape=list(case.shape),
        noise=case.noise,
        uses=case.frame.uses,
        data_uses=case.frame.data_uses,
        uses_per_second=case.frame.uses_per_second(case.bandwidth_hz),
        fixed_channel=case.fixed_channel,
        fading=case.fading,
        planned_drops=case.drops,
        **campaign.scenario.descriptions[progress.number],
    )
