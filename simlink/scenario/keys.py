"""Dotted keys, as `[sweep]` and `--set` use them."""

import re
import tomllib
from collections.abc import Collection, Iterable, Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from typing import Any

import precoders as pc
from precoders.errors import suggestion
from simlink.errors import ScenarioError
from simlink.link.settings import MCS_SHORTHANDS, LinkSettings
from simlink.scenario.families import argument_names
from simlink.scenario.schema import Design, Experiment, Surface, tables_of

Table = dict[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]
"""Values by dotted key, or texts of the form `key=value`."""
TOGETHER = "together"
"""In `[sweep]`, the list of keys that step together instead of being combined."""
_DESIGN_TABLES = {"ris": set(Surface.model_fields), "link": {*LinkSettings.model_fields, *MCS_SHORTHANDS}}


def full_key(key: str, scenario: Table) -> str:
    """A key with its table in front. A bare key is looked for at the top, then in the tables, then in the designs."""
    first = key.partition(".")[0]
    if first in Experiment.model_fields or first == "sweep":
        return key
    tables = tables_of(scenario)
    homes = [name for name, kind in tables.items() if first in kind.model_fields]
    if first in MCS_SHORTHANDS:
        homes = ["link"]
    if first == "receiver":  # It meant `csi.receiver` before the link had one too.
        homes = ["csi"]
    if "time" in homes and len(homes) > 1:
        homes = ["time"] if "time" in scenario else [home for home in homes if home != "time"]
    if len(homes) > 1:
        raise ScenarioError(f"{key}: this could be {' or '.join(f'{home}.{key}' for home in homes)}; write which")
    in_designs = {*Design.model_fields, *(name for family in pc.families().values() for name in argument_names(family))}
    in_designs.update(
        name for family in pc.families().values() for m in pc.methods(family).values() for name in m.options
    )
    in_designs.update(name for design in designs_of(scenario) for name in design)  # Options of users' methods.
    if homes or first in in_designs or first.removesuffix("_dbm").removesuffix("_db") in in_designs:
        return f"{homes[0] if homes else 'design'}.{key}"
    known = {
        *Experiment.model_fields,
        *tables,
        *MCS_SHORTHANDS,
        *in_designs,
        *(name for kind in tables.values() for name in kind.model_fields),
    }
    raise ScenarioError(f"{key}: unknown key {key_suggestion(first, known)}")


def key_suggestion(key: str, known: Collection[str]) -> str:
    """The usual spellings of Eb/N0 are too far from its key to be found as the nearest."""
    return suggestion("ebno" if "ebno_db" in known and re.match(r"(?i)eb[_/]?n[o0]", key) else key, known)


def designs_of(scenario: Table) -> list[Table]:
    """The `[[design]]` tables, or none if they are malformed."""
    designs = scenario.get("design")
    return designs if isinstance(designs, list) and all(isinstance(design, dict) for design in designs) else []


def swept_keys(scenario: Table) -> list[str]:
    return [key for key in scenario["sweep"] if key != TOGETHER]


def assign(scenario: Table, key: str, value: Any) -> None:
    """Set a key in place. `design.KEY` sets it in every design, `design.NAME.KEY` in one."""
    tables, key = _places(scenario, key)
    *parents, last = key.split(".")
    for table in tables:
        for shorthand in _replaced_shorthands(key, value) if isinstance(table.get("link"), dict) else ():
            table["link"].pop(shorthand, None)
        for parent in parents:
            if not isinstance(table.get(parent), dict):
                was_mode = parent == "ris" and parent in table
                table[parent] = {"mode": table[parent]} if was_mode else {}
            table = table[parent]
        table[last] = deepcopy(value)


def _replaced_shorthands(key: str, value: Any) -> list[str]:
    """The keys of `[link]` that would otherwise overrule this change to `link.mcs`."""
    if key == "link.mcs" and not isinstance(value, dict):
        return list(MCS_SHORTHANDS)
    changed = dict(flattened({key: value}))
    return [short for short, long in MCS_SHORTHANDS.items() if {f"link.mcs.{short}", f"link.mcs.{long}"} & {*changed}]


def at_point(scenario: Table, swept: Table) -> Table:
    """The scenario without its sweep, at one point. A narrower key wins over a wider one, in whatever order."""
    settings = deepcopy({key: value for key, value in scenario.items() if key != "sweep"})
    for key in sorted(swept, key=lambda key: (full_key(key, scenario).count("."), key.endswith((*MCS_SHORTHANDS,)))):
        assign(settings, key, swept[key])
    return settings


def _places(scenario: Table, key: str) -> tuple[list[Table], str]:
    """The tables that a key reaches, and what is left of it within them."""
    key = full_key(key, scenario)
    return _designs_meant(scenario, key.removeprefix("design.")) if key.startswith("design.") else ([scenario], key)


def _designs_meant(scenario: Table, key: str) -> tuple[list[Table], str]:
    if not (designs := designs_of(scenario)):
        raise ScenarioError(f"design.{key}: the scenario has no [[design]] tables")
    first, dot, rest = key.partition(".")
    # A design may itself be named "ris" or "link", and names may hold dots or be numbers.
    if rest.partition(".")[0] in _DESIGN_TABLES.get(first, ()):
        return designs, key
    labels = {f"{index}.": design for index, design in enumerate(designs)}
    labels |= {f"{design.get('name')}.": design for design in designs}
    if label := max(filter(key.startswith, labels), key=len, default=None):
        return [labels[label]], key.removeprefix(label)
    if dot and first not in _DESIGN_TABLES:
        names = [str(design.get("name")) for design in designs]
        raise ScenarioError(f'design.{key}: no design is named "{first}" {suggestion(first, names)}')
    return designs, key


def flattened(table: Table, prefix: str = "") -> Iterator[tuple[str, Any]]:
    """TOML reads `a.b = 1` as nested tables; this undoes it."""
    for key, value in table.items():
        if isinstance(value, dict):
            yield from flattened(value, f"{prefix}{key}.")
        else:
            yield prefix + key, value


def parse_overrides(overrides: Overrides) -> Table:
    if isinstance(overrides, Mapping):
        return dict(overrides)
    parsed = {}
    for text in [overrides] if isinstance(overrides, str) else overrides:
        key, equals, value = (part.strip() for part in str(text).partition("="))
        if not key or not equals:
            raise ScenarioError(f'--set {text}: expected key=value, such as drops=10 or "sweep.snr_db=[0, 10]"')
        parsed[key.replace('"', "")] = _typed(value)
    return parsed


def _typed(text: str) -> Any:
    """A TOML value as people type it in a shell: words need no quotes, even in a flat list."""
    with suppress(ValueError, RecursionError):
        return tomllib.loads(f"value = {text.lower() if text in ('True', 'False') else text}")["value"]
    with suppress(ValueError):
        return int(text) if text.isdigit() else float(text)
    if text.startswith("[") and text.endswith("]") and not set(text[1:-1]) & set("[]{}"):
        return [_typed(entry.strip()) for entry in text[1:-1].split(",")]
    return text


def override(scenario: Table, key: str, value: Any) -> None:
    """Like `assign`, but a key that is swept gets its values replaced: one value, or a list of them."""
    sweep = scenario["sweep"]
    name = key.removeprefix("sweep.")
    if name == TOGETHER:
        sweep[name] = value
        return
    swept = next((each for each in swept_keys(scenario) if full_key(each, scenario) == full_key(name, scenario)), None)
    if name == key and swept is None:
        _refuse_if_swept_over(scenario, key, value)
        assign(scenario, key, value)
        return
    old = sweep.get(swept)
    of_lists = isinstance(old, list) and bool(old) and isinstance(old[0], list)
    several = isinstance(value, list) and (not of_lists or all(isinstance(each, list) for each in value))
    sweep[swept or name] = value if several else [value]


def _refuse_if_swept_over(scenario: Table, key: str, value: Any) -> None:
    """Such a change would silently have no effect."""
    tables, inner = _places(scenario, key)
    for swept in swept_keys(scenario):
        reached, outer = _places(scenario, swept)
        values = scenario["sweep"][swept] if isinstance(scenario["sweep"][swept], list) else []
        undone = (
            f"{inner}.".startswith(f"{outer}.")
            or outer.removeprefix("link.") in _replaced_shorthands(inner, value)
            or any(inner.removeprefix("link.") in _replaced_shorthands(outer, each) for each in values)
        )
        if undone and {*map(id, tables)} <= {*map(id, reached)}:
            raise ScenarioError(f"{key}: the sweep of {swept} would undo it; change that, or set sweep.{key}")
