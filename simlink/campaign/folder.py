"""A run's folder: starting, resuming, and turning the checkpoint into results.h5."""

import json
import os
from collections.abc import Callable
from contextlib import closing, suppress
from pathlib import Path
from typing import TypeVar

from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.coordinator import Campaign, GivenRecords
from simlink.campaign.identity import DatasetFiles, as_begun, require_same, standards_of
from simlink.campaign.progress import progress_display
from simlink.campaign.radio_runner import RadioRunner, check_endpoints, needs_runner, write_sounded
from simlink.campaign.resources import check_storage, fitting_workers
from simlink.campaign.units import SCHEMES, Partition
from simlink.campaign.workers import MAX_WORKERS, WorkerRequest, Workers, start_workers, watching
from simlink.channels.cellular import Cellular
from simlink.channels.delay_lines import Cdl
from simlink.errors import ScenarioError, SimlinkError, StorageError
from simlink.interrupts import interrupts_deferred
from simlink.link.adaptation import modulations
from simlink.link.draws import CounterDraws
from simlink.link.released import ReleasedDraws
from simlink.phy import Mcs
from simlink.scenario import Scenario
from simlink.storage import checkpoint, results
from simlink.storage.sink import write_error

Outcome = TypeVar("Outcome")
_STAGED = ".results.new.h5"


def workers_for(scenario: Scenario, request: WorkerRequest, *, link: bool = True) -> Workers:
    fitting = MAX_WORKERS if request.scheduler else fitting_workers(scenario, request.count, link=link)
    if needs_runner(scenario):
        if request.scheduler is not None or request.method_timeout:
            raise ScenarioError(
                "radio: a device, files and kept captures run in one process, not on a cluster or with --method-timeout"
            )
        return start_workers(WorkerRequest(1), 1)
    # Sionna spreads its own work over the cores or the GPU, and every process would build each code again.
    alone = link and any(case.link.kernels == "sionna" for case in scenario.cases)
    pieces = sum(case.drops * Partition.of(case, link=link).parts for case in scenario.cases)
    return start_workers(request, 1 if alone else min(pieces, fitting), _typical_formats(scenario) if link else ())


def _typical_formats(scenario: Scenario) -> list[Mcs]:
    """A small one for each code and modulation that the compiled kernels may meet."""
    kinds = {
        (bits, case.link.code)
        for case in scenario.cases
        for bits in modulations(case.link, case.link.mcs)
        if bits and case.link.kernels == "fast" and case.link.code != "none"
    }
    return [Mcs(bits, 128 * bits, 256, code) for bits, code in sorted(kinds)]


def check_folder(out: Path, resume: bool) -> None:
    if not os.path.lexists(out):
        return
    if not resume:
        raise StorageError(
            f"{out}: it already exists and is never overwritten unasked; choose another folder, "
            "or use --resume, --extend or --overwrite"
        )
    ours = (out / checkpoint.FILE_NAME).exists() or (out / results.FILE_NAME).exists()
    if not out.is_dir() or (not ours and any(out.iterdir())):
        raise StorageError(f"{out}: it holds no run to resume; choose another folder")


def run_in_folder(
    scenario: Scenario,
    out: Path,
    *,
    request: WorkerRequest,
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
    check_folder(out, resume)
    files = DatasetFiles(scenario)
    scenario, fingerprint = as_begun(scenario, files, origin, out)
    if _already_complete(scenario, out, fingerprint, whole):
        return on_results()
    if whole:
        check_storage(scenario, out, link=True)
    if not recorded:
        check_endpoints(scenario)
    with closing(workers_for(scenario, request)) as pool:
        try:
            out.mkdir(parents=True, exist_ok=resume)
        except OSError as error:
            raise write_error(out, error) from None
        with checkpoint.open_checkpoint(out) as store:
            owner, table = store.claim(fingerprint, json.dumps(scenario.table), draws)
            require_same(scenario, out, fingerprint == owner, table)
            store.discard_damaged()
            if (scheme := SCHEMES.get(store.draws or results.RELEASED_DRAWS)) is None:
                raise StorageError(f'{out}: the random draws "{store.draws}" are unknown here; upgrade simlink')
            campaign = Campaign(scenario, store, files, given=given, most_pieces=most_pieces, scheme=scheme)
            try:
                with progress_display(scenario.name, quiet) as plain, watching(pool, plain) as show:
                    if needs_runner(scenario):
                        RadioRunner(out, recorded).work(campaign, show)
                    else:
                        campaign.work(pool, show)
            except (KeyboardInterrupt, SimlinkError) as error:
                pool.close()
                campaign.recount()
                if not isinstance(error, StorageError) and any(progress.done for progress in campaign.progress):
                    with interrupts_deferred():
                        write_results(campaign, out, fingerprint, whole)
                    on_results()
                raise
            pool.close()
            write_results(campaign, out, fingerprint, whole)
    checkpoint.remove_checkpoint(out)
    return on_results()


def _already_complete(scenario: Scenario, out: Path, fingerprint: str, whole: bool) -> bool:
    if not os.path.lexists(out / results.FILE_NAME):
        return False
    if (out / checkpoint.FILE_NAME).exists():
        # Damaged results are written again from the checkpoint; another scenario's must not be replaced.
        with suppress(StorageError), results.open_results(out) as stored:
            require_same(scenario, out, stored.fingerprint == fingerprint, stored.scenario)
        return False
    with results.open_results(out) as stored:
        require_same(scenario, out, stored.fingerprint == fingerprint, stored.scenario)
        if whole and not stored.complete:
            raise StorageError(f"{out}: its {checkpoint.FILE_NAME} is gone, so the run cannot be resumed")
    return True


def write_results(campaign: Campaign, out: Path, fingerprint: str, whole: bool) -> None:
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
        standards=standards_of(scenario),
    ) as writer:
        fill_results(campaign, writer)
    staged.replace(out / results.FILE_NAME)
    write_sounded(scenario, out)


def fill_results(campaign: Campaign, writer: results.ResultsWriter) -> None:
    scenario = campaign.scenario
    drops = [1] * len(scenario.sources)
    for progress in campaign.progress:
        drops[campaign.source_of(progress)] = max(drops[campaign.source_of(progress)], progress.drops_begun)
    for number, source in enumerate(scenario.sources):
        batches = campaign.channels.batches(number, range(drops[number]))
        writer.add_channels(batches, source.frame.frequencies, source.model.scene_map())
    for progress in campaign.progress:
        writer.add_case(_info(campaign, progress), campaign.records(progress), campaign.stretches(progress))


def _info(campaign: Campaign, progress: CaseProgress) -> results.CaseInfo:
    case, description = progress.case, dict(campaign.scenario.descriptions[progress.number])
    description["notes"] = [*description["notes"], *_mixed_models(campaign, progress)]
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
        uses_per_second=case.uses_per_second,
        fixed_channel=case.fixed_channel,
        fading=case.fading,
        planned_drops=case.drops,
        timetable=case.timetable.summary() if case.timetable else None,
        scheduled=case.design.scheduling != "all",
        **description,
    )


def _mixed_models(campaign: Campaign, progress: CaseProgress) -> list[str]:
    model = campaign.scenario.sources[campaign.source_of(progress)].model
    if campaign.scheme is not ReleasedDraws or not isinstance(model, Cellular | Cdl):
        return []
    return [
        f'This run began with simlink 1.0.0, whose model "{model.model}" has since been corrected. It mixes drops of '
        "both models, so run it again from the start."
    ]
