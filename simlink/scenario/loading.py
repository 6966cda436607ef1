"""From a file, a name or a dictionary to a checked Scenario."""

import json
import sys
import tomllib
from collections.abc import Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from os import PathLike
from pathlib import Path
from typing import Any

from precoders.errors import suggestion
from simlink.channels import ChannelModel
from simlink.errors import ScenarioError
from simlink.link.frame import Frame
from simlink.radio.interface import Setup
from simlink.scenario import families, keys, preflight, radio
from simlink.scenario.bundled import bundled_scenarios
from simlink.scenario.case import Case
from simlink.scenario.keys import Overrides, Table
from simlink.scenario.messages import located, validated
from simlink.scenario.schema import Experiment
from simlink.scenario.sweep import sweep_points
from simlink.storage.text import read_text

MAX_SCENARIO_BYTES = 2**22


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """The drops that some points of the sweep share."""

    model: ChannelModel
    seed: int
    drops: int
    frame: Frame


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario that has passed every check.

    text: the file as written. table: its content after overrides.
    sources: the distinct channels, and `source_of_point` the one that each point uses. radios: each point's.
    descriptions: for each case, what a reader of the results needs to know about its problem and method.
    """

    name: str
    text: str
    table: Table
    cases: list[Case]
    descriptions: list[dict[str, Any]]
    sources: list[ChannelSource]
    source_of_point: list[int]
    radios: list[Setup | None] = field(default_factory=list)


ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str]


def load_scenario(source: ScenarioSource, overrides: Overrides = ()) -> Scenario:
    """Read and check a TOML file, a bundled scenario by name, or a dictionary of the same content."""
    changes = keys.parse_overrides(overrides)
    if isinstance(source, Scenario):
        return build(source.name, source.text, source.table, changes) if changes else source
    if isinstance(source, Mapping):
        return build("scenario", "", _plain(source), changes)
    path = _find(source)
    text = read_text(path, limit=MAX_SCENARIO_BYTES)
    try:
        table = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise ScenarioError(f"{path.name}: this is not valid TOML: {error}{_toml_hint(text)}") from None
    with located(path.name):
        return build(path.stem, text, _plain(table), changes, folder=path.parent)


def _find(source: str | PathLike[str]) -> Path:
    path, bundled = Path(source), bundled_scenarios()
    name = str(source).removesuffix(".toml")
    if path.is_file() or (path.exists() and name not in bundled):
        return path
    if name not in bundled:
        raise ScenarioError(f"{source}: no such file, and no bundled scenario of that name {suggestion(name, bundled)}")
    return bundled[name]


def _toml_hint(text: str) -> str:
    if any(quote in text for quote in "\u201c\u201d\u2018\u2019"):
        return "; use straight quotes, not curly ones"
    return "; write Windows paths in 'single quotes'" if "\\" in text else ""


def _plain(table: Mapping[str, Any]) -> Table:
    """A deep copy in JSON's types, which is how results store it."""
    return json.loads(json.dumps(dict(table), default=lambda value: getattr(value, "tolist", value.__str__)()))


def build(
    name: str,
    text: str,
    table: Table,
    changes: Table,
    *,
    folder: Path | None = None,
    stored_channels: Sequence[ChannelModel] | None = None,
    solving: bool = True,
) -> Scenario:
    """Expand and check a scenario. A replay gives each point's stored channels, and may need no method."""
    table = _with_changes(table, _plain(changes))
    if stored_channels is None:
        _anchor_paths(table, folder)
    scenario = Scenario(name, text, table, [], [], [], [])
    source_keys: dict[str, int] = {}
    for point, swept in enumerate(sweep_points(table)):
        settings = deepcopy({key: value for key, value in table.items() if key != "sweep"})
        for key, value in swept.items():
            keys.assign(settings, key, value)
        channel = {} if stored_channels is None else {"channel": stored_channels[point]}
        experiment = radio.with_radio_defaults(validated(Experiment, settings | channel))
        scenario.radios.append(radio.setup_of(experiment))
        frame = Frame(1, ofdm=experiment.ofdm)
        source = ChannelSource(experiment.channel, experiment.seed, experiment.drop_count, frame)
        identity = json.dumps([settings["channel"], source.seed, source.drops, repr(experiment.ofdm)], sort_keys=True)
        if identity not in source_keys:
            source_keys[identity] = len(scenario.sources)
            scenario.sources.append(source)
        scenario.source_of_point.append(source_keys[identity])
        _add_cases(scenario, experiment, point, swept, folder, solving)
    scenario.radios[:] = radio.levelled(scenario.radios)
    scenario.cases[:] = [replace(case, radio=scenario.radios[case.point]) for case in scenario.cases]
    for source in scenario.sources:
        source.model.check(source.drops, source.frame.frequencies)
    return scenario


def _with_changes(table: Table, changes: Table) -> Table:
    table = deepcopy(table)
    if not isinstance(table.setdefault("sweep", {}), dict):
        raise ScenarioError("sweep: should be a table of lists, such as snr_db = [0, 10, 20]")
    table["sweep"] = dict(keys.flattened(table["sweep"]))
    for key, value in changes.items():
        keys.override(table, key, value)
        table["sweep"] = dict(keys.flattened(table["sweep"])) if isinstance(table["sweep"], dict) else {}
    return table


def _anchor_paths(table: Table, folder: Path | None) -> None:
    """Make dataset paths absolute. They are looked for beside the scenario, then in the working folder."""

    def anchored(path: Any) -> Any:
        if not isinstance(path, str):
            return path
        beside = (folder or Path()) / Path(path).expanduser()
        return str((beside if beside.exists() or not Path(path).exists() else Path(path)).resolve())

    if isinstance(channel := table.get("channel"), dict) and "path" in channel:
        channel["path"] = anchored(channel["path"])


def _add_cases(
    scenario: Scenario, experiment: Experiment, point: int, swept: Table, folder: Path | None, solving: bool
) -> None:
    streams: set[str] = set()
    pinned: set[str] = set()
    for design in experiment.design:
        with located(f'design "{design.name}"'):
            case = replace(Case.of(experiment, design, point, swept), radio=scenario.radios[point])
            radio.check_case(case)
            problem = preflight.probe(case, experiment.channel.elements)
            method = design.method or problem.default_method
            if solving:
                if ":" in method:
                    _make_importable(folder)
                entry = preflight.checked_method(case, problem, scenario.table)
                # A worker has not seen the caller's decorators, so it gets the function itself.
                built_in = getattr(entry.function, "__module__", "").startswith("precoders.")
                case = case if built_in else replace(case, method=entry.function)
            preflight.check_link(case, problem)
        scenario.cases.append(case)
        identity = preflight.problem_identity(problem, case)
        scenario.descriptions.append({"method": method, "maximise": problem.maximise, "problem": identity})
        pinned.update(case.link.stream_mcs)
        streams.update(families.widest_streams(problem, case.shape) if isinstance(case.method, str | None) else pinned)
    for name in pinned - streams:
        raise ScenarioError(f'link.stream_mcs: no design has a stream "{name}" {suggestion(name, streams)}')


def _make_importable(folder: Path | None) -> None:
    """A user's module may lie beside the scenario or in the working folder."""
    for place in (str(place.resolve()) for place in (folder or Path(), Path())):
        if place not in sys.path:
            sys.path.append(place)
