"""Validation errors in the scenario's own words."""

from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError

from precoders.errors import PrecoderError, suggestion
from simlink.errors import ScenarioError
from simlink.link.settings import FixedMcs
from simlink.scenario.schema import Experiment, Surface, tables_of
from simlink.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in front of any fault in the input."""
    try:
        yield
    except (ScenarioError, PrecoderError) as error:
        raise ScenarioError(f"{where}: {error}") from None


def validated(kind: type[SettingsT], table: dict[str, Any], within: tuple[str, ...] = ()) -> SettingsT:
    """A table as settings, or a ScenarioError that names its first faults. `within` is where the table stands."""
    try:
        return kind.model_validate(table)
    except ValidationError as error:
        # A misspelt key often causes the other faults, so it comes first.
        faults = sorted(error.errors(), key=lambda fault: fault["type"] != "extra_forbidden")
        raise ScenarioError("; ".join(_describe(dict(fault), table, within) for fault in faults[:3])) from None


def _describe(fault: dict[str, Any], table: dict[str, Any], within: tuple[str, ...]) -> str:
    path = [*within, *(str(part) for part in fault["loc"] if not str(part).startswith("(") and "[" not in str(part))]
    if fault["type"] == "extra_forbidden":
        path += {str(fault["loc"][-1])} - set(path[-1:])  # The user's own key may look like one of pydantic's tags.
        text = f"unknown key {_hint(path, table)}"
    elif fault["type"] == "missing":
        text = "missing; it is required"
    elif fault["type"] == "value_error":
        text = str(fault["ctx"]["error"])
    elif fault["type"] == "list_type" and path == ["design"]:
        text = "write [[design]], with double brackets, above each design"
    else:
        wanted = "should be a table" if fault["type"] == "model_type" else fault["msg"].removeprefix("Input ")
        text = f"{wanted[0].lower()}{wanted[1:]}, got {fault['input']!r:.60}"
    return f"{'.'.join(path)}: {text}" if path else text


def _hint(path: list[str], table: dict[str, Any]) -> str:
    *parents, key = path
    tables = tables_of(table)
    if home := home_of(key, table):
        return f"({home})"
    kinds: dict[str, type[Settings]] = {**tables, "ris": Surface, "mcs": FixedMcs}
    known = kinds.get(parents[-1], FixedMcs).model_fields if parents else {*Experiment.model_fields, "sweep"}
    return suggestion(key, known)


def home_of(key: str, scenario: dict[str, Any]) -> str | None:
    """Where a misplaced key belongs, in words."""
    if key in Experiment.model_fields:
        return "it belongs at the top of the file, above the first table"
    homes = [name for name, kind in tables_of(scenario).items() if key in kind.model_fields]
    return f"it belongs in [{homes[0]}]" if homes else None
