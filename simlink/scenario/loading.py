"""From a file, a name or a dictionary to a checked Scenario."""

# ruff: noqa: PTH110, PTH111, PTH113 (pathlib raises on odd names, where os.path just finds no file)

import inspect
import json
import os
import re
import tomllib
from collections.abc import Callable, Mapping, Sequence
from copy import deepcopy
from dataclasses import dataclass, field, replace
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np

from precoders.errors import suggestion
from simlink.channels import ChannelModel
from simlink.errors import ScenarioError
from simlink.link.frame import Frame
from simlink.link.plugins import Factory, Kind, built_in_names, find_stage
from simlink.model.channels import Channels
from simlink.radio.interface import Setup
from simlink.scenario import keys, preflight, radio
from simlink.scenario.bundled import bundled_scenarios
from simlink.scenario.case import Case, takes_stored
from simlink.scenario.cautions import cautions
from simlink.scenario.ebno import at_snr
from simlink.scenario.keys import Overrides, Table
from simlink.scenario.messages import located, validated
from simlink.scenario.modules import make_importable
from simlink.scenario.schema import Experiment
from simlink.scenario.stored import with_stored
from simlink.scenario.stored_checks import stored_notes
from simlink.scenario.sweep import sweep_points
from simlink.scenario.time import Motion, motion_of
from simlink.scenario.wideband import widened
from simlink.storage.text import read_text

MAX_SCENARIO_BYTES = 2**22
MAX_DEPTH = 16
_TOML_SLIPS = {
    "[\u201c\u201d\u2018\u2019]": "use straight quotes, not curly ones",
    "\u2212|\u2013": "use a plain minus sign",
    r"\\": "write Windows paths in 'single quotes'",
    r"^\[design\]": "write [[design]], with double brackets",
    r"=\s*(True|False)\b": "write true and false in lower case",
    r"=\s*\[?\s*[A-Za-z]": 'words need "quotes"',
}


@dataclass(frozen=True, eq=False)
class ChannelSource:
    """The drops that some points of the sweep share. statistics: whether any of those has imperfect CSIT."""

    model: ChannelModel
    seed: int
    drops: int
    frame: Frame
    statistics: bool = False
    motion: Motion | None = None

    def draw(self, drops: range) -> Channels:
        if self.motion:
            doppler_hz, slot_s = self.motion
            return self.model.draw_moving(
                self.seed, drops, self.frame.frequencies, doppler_hz, slot_s=slot_s, statistics=self.statistics
            )
        draw = self.model.draw_with_statistics if self.statistics else self.model.draw
        return draw(self.seed, drops, self.frame.frequencies)


@dataclass(frozen=True, eq=False)
class Scenario:
    """A scenario that has passed every check.

    name: the file's name without its suffix, or "scenario" for a dictionary.
    text: the file as written.
    table: its content after the overrides.
    cases: one for each design at each point of the sweep.
    descriptions: for each case, what a reader of the results must know about its problem and method.
    sources: the distinct channel sources.
    source_of_point: for each point, its index in `sources`.
    radios: the radio of each point, or None.
    folder: the file's folder. Its datasets and modules are looked for there first.
    """

    name: str
    text: str
    table: Table
    cases: list[Case]
    descriptions: list[dict[str, Any]]
    sources: list[ChannelSource]
    source_of_point: list[int]
    radios: list[Setup | None] = field(default_factory=list)
    folder: Path | None = None


Trusted = Callable[[Kind, str], bool]
ScenarioSource = Scenario | Mapping[str, Any] | str | PathLike[str]


def load_scenario(source: ScenarioSource, overrides: Overrides = (), *, solving: bool = True) -> Scenario:
    """Read and check a scenario without running it, and return a `Scenario`. A fault raises ScenarioError.

    source: a TOML file, the name of a bundled scenario, or a dictionary with the same content.
    overrides: changes by dotted key, as `{"link.blocks": 10}` or `["link.blocks=10"]`.
    solving: False if only the channels are needed. No module of the user's is imported then.

    >>> import simlink
    >>> simlink.load_scenario("demo", {"drops": 3}).table["drops"]
    3
    """
    make = partial(build, solving=solving, trusted=lambda kind, name: solving)
    changes = keys.parse_overrides(overrides)
    if isinstance(source, Scenario):
        return make(source.name, source.text, source.table, changes, folder=source.folder) if changes else source
    if isinstance(source, Mapping):
        return make("scenario", "", _plain(source), changes)
    path = _find(source)
    text = read_text(path, limit=MAX_SCENARIO_BYTES, words_matter=True)
    try:
        table = _parse(text)
    except (ValueError, RecursionError) as error:
        raise ScenarioError(f"{path.name}: this is not valid TOML: {error}{_toml_hint(text, str(error))}") from None
    with located(path.name):
        return make(path.stem, text, _plain(table), changes, folder=path.parent.absolute())


def _find(source: str | PathLike[str]) -> Path:
    if not isinstance(source, str | PathLike) or "\n" in str(source):
        raise ScenarioError(f"a scenario is a file's path, a bundled name or a dictionary, got {source!r:.60}")
    path, bundled = os.path.expanduser(source), bundled_scenarios()
    name = path.removesuffix(".toml")
    if os.path.isfile(path):
        return Path(path)
    if name in bundled:
        return bundled[name]
    if os.path.exists(path):
        return Path(path)
    hint = f'(did you mean "{path}.toml"?)' if os.path.isfile(f"{path}.toml") else suggestion(name, bundled)
    raise ScenarioError(f"{source}: no such file, and no bundled scenario of that name {hint}")


def _parse(text: str) -> Table:
    try:
        return tomllib.loads(text)
    except tomllib.TOMLDecodeError:
        # Text that is pasted from a web page or a PDF brings no-break spaces along.
        return tomllib.loads(text.replace("\u00a0", " ").replace("\u202f", " "))


def _toml_hint(text: str, fault: str) -> str:
    """The line at fault, and the usual cause if it shows one."""
    if not (place := re.search(r"at line (\d+)", fault)):
        return ""
    line = text.split("\n")[int(place[1]) - 1].strip()
    return f": {line!r:.80}" + next(
        (f"; {advice}" for sign, advice in _TOML_SLIPS.items() if re.search(sign, line)), ""
    )


def _plain(value: Any, depth: int = 0) -> Any:
    """A deep copy in JSON's types, which is how results store it. A function becomes `"module:function"`."""
    if depth > MAX_DEPTH:
        raise ScenarioError(f"tables and lists are nested past the limit of {MAX_DEPTH} levels")
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, Mapping):
        return {_plain(str(key)): _plain(entry, depth + 1) for key, entry in value.items()}
    if isinstance(value, list | tuple | range):
        return [_plain(entry, depth + 1) for entry in value]
    if type(value) is int and value.bit_length() > 64:
        raise ScenarioError("a whole number is past the limit of 64 bits; write a large quantity like 1e20")
    if value is None or type(value) in (bool, int, float):
        return value
    text = (
        f"{value.__module__}:{value.__qualname__}"
        if inspect.isfunction(value) or inspect.isclass(value)
        else str(value)
    )
    return text.encode(errors="surrogateescape").decode(errors="replace")


def build(
    name: str,
    text: str,
    table: Table,
    changes: Table,
    *,
    folder: Path | None = None,
    stored_channels: Sequence[ChannelModel] | None = None,
    solving: bool = True,
    trusted: Trusted = lambda kind, name: True,
    widen: bool = True,
) -> Scenario:
    """Expand and check a scenario. A replay gives each point's stored channels, and may need no method.

    trusted: whether a user's stage of the link may be loaded. The built-in one stands in for one that may not.
    widen: False to describe stored plans from a version that designed every subband on its own.
    """
    table = _with_changes(table, _plain(changes))
    scenario = Scenario(name, text, table, [], [], [], [], folder=folder)
    source_keys: dict[str, int] = {}
    for point, swept in enumerate(sweep_points(table)):
        settings = keys.at_point(table, swept)
        if stored_channels is None:
            _anchor_path(settings.get("channel"), folder)
        channel = {} if stored_channels is None else {"channel": stored_channels[point]}
        experiment = radio.with_radio_defaults(validated(Experiment, settings | channel))
        scenario.radios.append(radio.setup_of(experiment))
        first = len(scenario.cases)
        powered = _add_cases(scenario, experiment, point, swept, solving, trusted, widen)
        motion = motion_of(experiment, [case.frame for case in scenario.cases[first:]])
        for own, case, description in zip(powered, scenario.cases[first:], scenario.descriptions[first:], strict=True):
            description |= _of_the_channel(experiment.channel)
            description["notes"] += cautions(own, case, motion)
        frame = Frame(1, ofdm=experiment.ofdm)
        source = ChannelSource(experiment.channel, experiment.seed, experiment.drop_count, frame, motion=motion)
        identity = [settings["channel"], source.seed, source.drops, repr(experiment.ofdm), motion]
        number = source_keys.setdefault(json.dumps(identity, sort_keys=True), len(scenario.sources))
        if number == len(scenario.sources):
            scenario.sources.append(source)
        if experiment.csi.transmitter_error(1.0) or (motion and any(motion.doppler_hz or ())):
            scenario.sources[number] = replace(source, statistics=True)
        scenario.source_of_point.append(number)
    scenario.radios[:] = radio.levelled(scenario.radios)
    scenario.cases[:] = [replace(case, radio=scenario.radios[case.point]) for case in scenario.cases]
    for source in scenario.sources:
        source.model.check(source.drops, source.frame.frequencies)
    return scenario


def _of_the_channel(model: ChannelModel) -> dict[str, Any]:
    return {name: getattr(model, name) for name in ("carrier_frequency", "echo_duration_s", "states_statistics")}


def _with_changes(table: Table, changes: Table) -> Table:
    table = deepcopy(table)
    _flatten_sweep(table)
    for key, value in changes.items():
        keys.override(table, key, value)
        _flatten_sweep(table)
    return table


def _flatten_sweep(table: Table) -> None:
    if not isinstance(sweep := table.get("sweep", {}), dict):
        raise ScenarioError("sweep: should be a table of lists, such as snr_db = [0, 10, 20]")
    table["sweep"] = dict(keys.flattened(sweep))


def _anchor_path(channel: Any, folder: Path | None) -> None:
    """Make a dataset's or scene's path absolute. It is sought beside the scenario, then in the working folder."""
    for key, ending in ("path", ""), ("scene", ".xml"):
        if isinstance(channel, dict) and isinstance(path := channel.get(key), str) and path and path.endswith(ending):
            if "\0" in path:
                raise ScenarioError(f"channel.{key}: {path!r:.60} is not a file name")
            places = [(place / os.path.expanduser(path)).absolute() for place in (folder or Path(), Path())]
            channel[key] = str(next(filter(os.path.exists, places), places[0]))


def _stages_of(case: Case, folder: Path | None, trusted: Trusted) -> dict[Kind, Factory]:
    stages = {}
    for kind, name in case.stage_names.items():
        name = name if name in built_in_names(kind) or trusted(kind, name) else built_in_names(kind)[0]
        if ":" in name:
            make_importable(name, folder)
        stages[kind] = find_stage(kind, name)
    return stages


def _add_cases(
    scenario: Scenario, experiment: Experiment, point: int, swept: Table, solving: bool, trusted: Trusted, widen: bool
) -> list[Experiment]:
    """Returns the experiment of each case, which under `ebno_db` has a power of its own."""
    powered = []
    streams: set[str] = set()
    pinned: set[str] = set()
    for design in experiment.design:
        with located(f'design "{design.name}"'):
            powered.append(at_snr(experiment, design, swept))
            case = replace(Case.of(powered[-1], design, point, swept), radio=scenario.radios[point])
            case = widened(case) if widen else case
            problem = preflight.probe(case, experiment.channel.elements)
            case = replace(
                case,
                senses=problem.senses,
                idle_value=problem.idle_value,
                stages=_stages_of(case, scenario.folder, trusted),
            )
            radio.check_case(case)
            method = design.method or problem.default_method
            notes = []
            if solving and takes_stored(design, case.family):
                case = with_stored(case, problem, experiment.channel, scenario.table)
                notes = stored_notes(case, experiment.channel, scenario.descriptions)
            elif solving:
                if ":" in method:
                    make_importable(method, scenario.folder)
                entry = preflight.checked_method(case, problem, scenario.table)
                # A worker has not seen the caller's decorators, so it gets the function itself.
                case = case if entry.built_in else replace(case, method=entry.function)
            preflight.check_link(case, problem)
        scenario.cases.append(case)
        scenario.descriptions.append(preflight.description(problem, case, method) | {"notes": notes})
        pinned.update(case.link.stream_mcs)
        own_streams = not isinstance(case.method, str | None) or not solving
        streams.update(pinned if own_streams else problem.widest_streams())
    for name in pinned - streams:
        raise ScenarioError(f'link.stream_mcs: no design has a stream "{name}" {suggestion(name, streams)}')
    return powered
