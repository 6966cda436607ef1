"""What makes a run the same run: its scenario, simlink's version and the content of its datasets."""

import hashlib
import json
import os
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from simlink.channels.dataset import Dataset
from simlink.errors import CampaignError, ScenarioError, StorageError
from simlink.phy import backend
from simlink.scenario import Scenario
from simlink.scenario.keys import flattened
from simlink.scenario.loading import build
from simlink.storage import checkpoint, results
from simlink.storage.datasets import package_versions


class DatasetFiles:
    """The datasets that a scenario reads, as they are now."""

    def __init__(self, scenario: Scenario) -> None:
        paths = dict.fromkeys(source.model.path for source in scenario.sources if isinstance(source.model, Dataset))
        self._stamps = {path: _stamp(path) for path in paths}
        self.digests = {path: _digest(path) for path in paths}

    @contextmanager
    def unchanged(self) -> Iterator[None]:
        """Around any reading of them. A change also explains whatever error the reading met."""
        self._check()
        try:
            yield
        except Exception:
            self._check()
            raise
        self._check()

    def _check(self) -> None:
        for path, stamp in self._stamps.items():
            if (now := _stamp(path)) != stamp:
                if now is None or _digest(path) != self.digests[path]:
                    raise CampaignError(
                        f"{path}: the dataset was changed, replaced or removed during the run, and nothing new was "
                        "taken from it; put it back and use --resume, or start again"
                    )
                self._stamps[path] = now


def _stamp(path: str) -> tuple[int, ...] | None:
    try:
        status = os.stat(path)  # noqa: PTH116 (it is called often)
    except OSError:
        return None
    return status.st_dev, status.st_ino, status.st_size, status.st_mtime_ns, status.st_ctime_ns


def _digest(path: str) -> str:
    with Path(path).open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def standards_of(scenario: Scenario) -> dict[str, str]:
    """The versions of the standards that its channels follow. A sweep may have several."""
    pairs = sorted({pair for source in scenario.sources for pair in source.model.standards.items()})
    return {name: ", ".join(version for other, version in pairs if other == name) for name, _ in pairs}


def fingerprint_of(scenario: Scenario, files: DatasetFiles, origin: str, version: str | None = None) -> str:
    """Changes with anything that would change the counts. origin: what they depend on besides the scenario."""
    kernels, digests = [case.link.kernels for case in scenario.cases], list(files.digests.values())
    version = version or package_versions().get("simlink")
    parts = [scenario.table, list(scenario.table["sweep"]), digests, kernels, version]
    # Asking for a scene's map also shows, before any work, whether the ray tracer runs.
    maps = [scene for source in scenario.sources if (scene := source.model.scene_map())]
    parts += [hashlib.sha256(scene.heights.tobytes()).hexdigest() for scene in maps]
    # Sionna's two lines draw other channels from a seed, and round differently.
    if ("sionna" in kernels or standards_of(scenario)) and backend.uses_torch():
        parts.append("torch")
    return hashlib.sha256((json.dumps(parts, sort_keys=True) + origin).encode()).hexdigest()


def as_begun(scenario: Scenario, files: DatasetFiles, origin: str, out: Path) -> tuple[Scenario, str]:
    """The scenario with its fingerprint. If version 1.0.0 began the run in `out`, both are as that version had them."""
    released = fingerprint_of(scenario, files, origin, "1.0.0")
    if _owner(out) != released:
        return scenario, fingerprint_of(scenario, files, origin)
    if any(case.family.family != case.design.problem for case in scenario.cases):
        scenario = build(scenario.name, scenario.text, scenario.table, {}, folder=scenario.folder, widen=False)
    return scenario, released


def _owner(out: Path) -> str | None:
    """The fingerprint of the run in a folder. Whoever reads its results next reports any damage to them."""
    if (out / checkpoint.FILE_NAME).exists():
        with checkpoint.open_checkpoint(out) as store:
            return store.fingerprint
    with suppress(StorageError), results.open_results(out) as stored:
        return stored.fingerprint
    return None


def require_same(scenario: Scenario, out: Path, same: bool, earlier: dict[str, Any]) -> None:
    """Refuse to resume, and say what differs from the `earlier` scenario."""
    if same:
        return
    before, now = dict(flattened(earlier)), dict(flattened(scenario.table))
    changed = sorted(key for key in before.keys() | now.keys() if before.get(key) != now.get(key))
    what = ", ".join(changed) or (
        "its dataset, its scene or the run that it replays, the order of its sweep, --labels, "
        "or the version of simlink or Sionna"
    )
    raise ScenarioError(f"{out}: the scenario has changed since that run began ({what}); choose another --out")
