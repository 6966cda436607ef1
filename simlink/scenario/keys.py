"""Dotted keys, as `[sweep]` and `--set` use them."""

import tomllib
from collections.abc import Iterable, Iterator, Mapping
from copy import deepcopy
from typing import Any

import precoders as pc
from precoders.errors import suggestion
from simlink.errors import ScenarioError
from simlink.scenario.families import argument_names
from simlink.scenario.schema import Design, Experiment, tables_of

Table = dict[str, Any]
Overrides = Mapping[str, Any] | Iterable[str]
"""Values by dotted key, or texts of the form `key=value`."""
TOGETHER = "together"
"""In `[sweep]`, the list of keys that step together instead of being combined."""


def full_key(key: str, scenario: Table) -> str:
    """A key with its table in front. A bare key is looked for at the top, then in the tables, then in the designs."""
    first = key.partition(".")[0]
    if first in Experiment.model_fields or first == "sweep":
        return key
    tables = tables_of(scenario)
    homes = [name for name, kind in tables.items() if first in kind.model_fields]
    if len(homes) > 1:
        raise ScenarioError(f"{key}: this could be {' or '.join(f'{home}.{key}' for home in homes)}; write which")
    in_designs = {*Design.model_fields, *(name for family in pc.families().values() for name in argument_names(family))}
    in_designs.update(
        name for family in pc.families().values() for m in pc.methods(family).values() for name in m.options
    )
    if homes or first.removesuffix("_dbm").removesuffix("_db") in in_designs:
        return f"{homes[0] if homes else 'design'}.{key}"
    known = {
        *Experiment.model_fields,
        *tables,
        *in_designs,
        *(name for kind in tables.values() for name in kind.model_fields),
    }
    raise ScenarioError(f"{key}: unknown key {suggestion(first, known)}")


def swept_keys(scenario: Table) -> list[str]:
    return [key for key in scenario["sweep"] if key != TOGETHER]


def assign(scenario: Table, key: str, value: Any) -> None:
    """Set a key in place. `design.KEY` sets it in every design, `design.NAME.KEY` in one."""
    key = full_key(key, scenario)
    tables = [scenario]
    if key.startswith("design."):
        tables, key = _designs_meant(scenario, key.removeprefix("design."))
    *parents, last = key.split(".")
    for table in tables:
        for parent in parents:
            if not isinstance(table.get(parent), dict):
                was_mode = parent == "ris" and parent in table
                table[parent] = {"mode": table[parent]} if was_mode else {}
            table = table[parent]
        table[last] = deepcopy(value)


def _designs_meant(scenario: Table, key: str) -> tuple[list[Table], str]:
    designs = scenario.get("design")
    if not isinstance(designs, list) or not all(isinstance(design, dict) for design in designs):
        raise ScenarioError(f"design.{key}: the scenario has no [[design]] tables")
    for index, design in enumerate(designs):
        for label in (design.get("name"), index):
            if key.startswith(f"{label}."):
                return [design], key.removeprefix(f"{label}.")
    first, dot, _ = key.partition(".")
    if dot and first not in ("ris", "link"):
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
        key, equals, value = (part.strip() for part in text.partition("="))
        if not key or not equals:
            raise ScenarioError(f'--set {text}: expected key=value, such as drops=10 or "sweep.snr_db=[0, 10]"')
        try:
            parsed[key] = tomllib.loads(f"value = {value}")["value"]
        except tomllib.TOMLDecodeError:
            parsed[key] = value  # A word needs no quotes.
    return parsed


def override(scenario: Table, key: str, value: Any) -> None:
    """Like `assign`, but a key that is swept gets its values replaced: one value, or a list of them."""
    sweep = scenario["sweep"]
    name = key.removeprefix("sweep.")
    if name == TOGETHER:
        sweep[name] = value
        return
    swept = next((each for each in swept_keys(scenario) if full_key(each, scenario) == full_key(name, scenario)), None)
    if name == key and swept is None:
        assign(scenario, key, value)
        return
    old = sweep.get(swept)
    of_lists = isinstance(old, list) and bool(old) and isinstance(old[0], list)
    several = isinstance(value, list) and (not of_lists or all(isinstance(each, list) for each in value))
    sweep[swept or name] = value if several else [value]
