"""More drops, points or designs for a finished run.

Every drop is keyed by the seed and its number alone. So the finished records go into a checkpoint of the larger
scenario, which then resumes as any run does.
"""

import json
import tempfile
from collections.abc import Iterator
from pathlib import Path
from typing import Any

import numpy as np

from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.coordinator import Campaign
from simlink.campaign.folder import write_results
from simlink.campaign.identity import DatasetFiles, fingerprint_of
from simlink.campaign.stages import worth_compiling
from simlink.campaign.units import packed
from simlink.errors import ScenarioError, StorageError
from simlink.interrupts import interrupts_deferred
from simlink.link.draws import CounterDraws
from simlink.scenario import Scenario, keys
from simlink.scenario.case import Case
from simlink.scenario.loading import build
from simlink.storage import checkpoint, results
from simlink.storage.sink import write_error

_CHUNK_DROPS, _CHUNK_SLOTS = 256, 2**14
_MAY_GROW = ("drops", "link.stop_errors", "design.link.stop_errors")


def prepare_extension(scenario: Scenario, out: Path) -> None:
    """Turn the finished run in `out` into an unfinished one of `scenario`, or raise and change nothing."""
    if not (out / results.FILE_NAME).exists():
        raise StorageError(f"{out}: it holds no finished run to extend")
    files = DatasetFiles(scenario)
    fingerprint = fingerprint_of(scenario, files, "")
    with results.open_results(out) as stored:
        if stored.fingerprint == fingerprint:
            return
        earlier = _earlier_scenario(stored, scenario, out)
        places = _places(earlier, scenario, out)
        try:
            scratch = tempfile.TemporaryDirectory(prefix=".extension-", dir=out)
        except OSError as error:
            raise write_error(out, error) from None
        with scratch:
            staging = Path(scratch.name)
            with checkpoint.open_checkpoint(staging) as store:
                store.claim(fingerprint, json.dumps(scenario.table), CounterDraws.name)
                campaign = Campaign(scenario, store, files)
                for case, place in zip(stored.cases, places, strict=True):
                    store.commit(place, _pieces(case, campaign.progress[place]))
                    _keep_stretches(case, campaign.progress[place], store)
                campaign.recount()
                write_results(campaign, staging, fingerprint, True)
            with interrupts_deferred():
                if (out / checkpoint.FILE_NAME).exists():
                    with checkpoint.open_checkpoint(out):  # Raises while another run has it.
                        checkpoint.remove_checkpoint(out)
                # The earlier results stay until all that they hold is in the checkpoint.
                for name in checkpoint.FILE_NAME, results.FILE_NAME:
                    (staging / name).replace(out / name)


def _earlier_scenario(stored: results.Results, scenario: Scenario, out: Path) -> Scenario:
    if not stored.complete:
        raise ScenarioError(f"{out}: its run is unfinished; first finish it with --resume and its own scenario")
    if any(scenario.radios):
        raise ScenarioError("a radio's level and captures belong to the whole run, so it cannot be extended")
    names = {case.design.method for case in scenario.cases} | {
        name for case in scenario.cases for name in case.stage_names.values()
    }
    # A results file never has a module imported by itself.
    own = all(":" not in case.info.method or case.info.method in names for case in stored.cases)
    earlier = build(
        stored.name, "", stored.scenario, {}, folder=scenario.folder, solving=own, trusted=lambda _, name: name in names
    )
    same = stored.fingerprint == fingerprint_of(earlier, DatasetFiles(earlier), "")
    if not same or stored.draws != CounterDraws.name:
        raise ScenarioError(
            f"{out}: it is a replay, or its dataset, its kernels or simlink's version have changed since, so new "
            "drops would not match it; run the scenario in a new folder"
        )
    return earlier


def _settings(scenario: Scenario, case: Case) -> dict[str, Any]:
    """All that the scenario says of one case, by dotted key."""
    table = keys.at_point(scenario.table, case.swept)
    table["design"] = next(design for design in table["design"] if str(design["name"]) == case.design.name)
    # 10 and 10.0 are the same point.
    return json.loads(json.dumps(dict(keys.flattened(table))), parse_float=_number)


def _number(text: str) -> float:
    return int(value) if (value := float(text)).is_integer() else value


def _identity(settings: dict[str, Any]) -> str:
    return json.dumps({key: value for key, value in settings.items() if key not in _MAY_GROW}, sort_keys=True)


def _places(earlier: Scenario, scenario: Scenario, out: Path) -> list[int]:
    """For each earlier case, its number in the new scenario."""
    now = [_settings(scenario, case) for case in scenario.cases]
    free: dict[str, list[int]] = {}
    for number, settings in enumerate(now):
        free.setdefault(_identity(settings), []).append(number)
    places = []
    for case in earlier.cases:
        settings = _settings(earlier, case)
        alike = free.get(_identity(settings), [])
        faults = [_shrinks(case, scenario.cases[number]) for number in alike]
        if None not in faults:
            point = "".join(f", {key} = {value}" for key, value in case.swept.items())
            fault = faults[0] if faults else _difference(settings, now)
            raise ScenarioError(
                f'{out}: --extend only adds drops, points and designs, but for the finished design "{case.design.name}"'
                f"{point}, {fault}; keep that as it was, or use a new folder"
            )
        places.append(alike.pop(faults.index(None)))
    return places


def _shrinks(before: Case, after: Case) -> str | None:
    """Why the finished drops would not be the beginning of the new case, or None."""
    if after.drops < before.drops:
        return f"drops falls from {before.drops} to {after.drops}"
    if (after.link.stop_errors or np.inf) < (before.link.stop_errors or np.inf):
        return "link.stop_errors would end it sooner"
    if after.link.kernels == "sionna" and worth_compiling(after) != worth_compiling(before):
        return "so many drops get Sionna's decoder compiled, which rounds differently"
    if before.timetable != after.timetable:
        return "the slots' timing would change"
    if before.stored and after.stored and before.stored.group != after.stored.group:
        return "other stored precoders now stand at that place of the sweep"
    return None


def _difference(settings: dict[str, Any], now: list[dict[str, Any]]) -> str:
    changes = [
        sorted(key for key in {*settings, *other} - {*_MAY_GROW} if settings.get(key) != other.get(key))
        for other in now
        if other["design.name"] == settings["design.name"]
    ]
    nearest = min(changes, key=len, default=None)
    return f"the scenario has changed in {', '.join(nearest)}" if nearest else "the scenario has no such case"


def _chunks(case: results.CaseResults, progress: CaseProgress) -> Iterator[range]:
    slots = len(progress.case.timetable.numbers) if progress.case.timetable else 1
    size = min(max(_CHUNK_SLOTS // slots, 1), _CHUNK_DROPS) if progress.partition.parts == 1 else 1
    return (range(first, min(first + size, case.drops)) for first in range(0, case.drops, size))


def _keep_stretches(case: results.CaseResults, progress: CaseProgress, store: checkpoint.Checkpoint) -> None:
    """What grows with the slots, as one stretch for each chunk of drops."""
    if timetable := progress.case.timetable:
        for drops in _chunks(case, progress):
            whole = checkpoint.pack(case.stretch("", drops))
            store.keep_stretch(progress.number, drops.start, timetable.numbers.start, whole)


def _pieces(case: results.CaseResults, progress: CaseProgress) -> Iterator[tuple[int, np.ndarray, bytes]]:
    """A finished case as the checkpoint holds it."""
    parts = progress.partition.parts
    for drops in _chunks(case, progress):
        first, record = drops.start, case.record(drops)
        _, errors, data = packed(drops, record)
        if parts == 1:
            yield first, errors, data
            continue
        # The first piece holds the drop's sums. Its errors count with the last, where the stop rule saw them.
        count = -(-int(record["slots"][0]) // progress.partition.piece_blocks)
        nothing = checkpoint.pack({"slots": np.zeros_like(record["slots"])})
        for part in range(count):
            yield first * parts + part, errors * (part == count - 1), nothing if part else data
