"""Validation errors in the scenario's own words."""

import re
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any, TypeVar

from pydantic import ValidationError

from precoders.errors import PrecoderError
from simlink.errors import ScenarioError
from simlink.link.settings import MCS_SHORTHANDS, FixedMcs
from simlink.link.time_settings import HarqSettings
from simlink.scenario.keys import key_suggestion
from simlink.scenario.schema import Experiment, Surface, tables_of
from simlink.settings import Settings

SettingsT = TypeVar("SettingsT", bound=Settings)

_SWEEP_ADVICE = "to try several values, move the key to [sweep]"
# `precoders` knows nothing of scenarios, so the keys that would help are added here.
_ADVICE = {
    "needs one receive antenna": 'set problem = "mimo_downlink" in the design, or rx_antennas = 1 in [channel]',
    "needs one transmitter": 'set transmitters = 1 in [channel] to take the first, or problem = "interference_channel"',
    r'unknown value "\[|expected a (whole )?number.*got \[': _SWEEP_ADVICE,
    '(?i)no method "(rsma|sdma|noma)"': "a multiple-access scheme is chosen with the key access",
    r'<lambda>|<locals>|no method "(<|[\w.]+\()': "a scenario names its method, so give a function that def makes at "
    "the top level of a module or a notebook; that function may call a network or any other object",
}


@contextmanager
def located(where: str) -> Iterator[None]:
    """Put the place in front of any fault in the input."""
    try:
        yield
    except PrecoderError as error:
        advice = "".join(f"; {text}" for sign, text in _ADVICE.items() if re.search(sign, str(error)))
        raise ScenarioError(f"{where}: {error}{advice}") from None
    except ScenarioError as error:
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
        if isinstance(fault["input"], list) and not isinstance(fault["loc"][-1], int) and _wants_one(fault["type"]):
            text += f"; {_SWEEP_ADVICE}"
        elif isinstance(fault["input"], str) and re.fullmatch(r"[-\d. ]+(:[-\d. ]+){1,2}", fault["input"]):
            text += "; write the values out as a list in [sweep], such as [0, 5, 10]"
    return f"{'.'.join(path)}: {text}" if path else text


def _wants_one(fault: str) -> bool:
    return fault in ("int_type", "float_type", "bool_type", "string_type", "literal_error")


def _hint(path: list[str], table: dict[str, Any]) -> str:
    *parents, key = path
    tables = tables_of(table)
    if home := home_of(key, table):
        return f"({home})"
    if key.startswith("normali") and "gain_db" in tables["channel"].model_fields:
        return "(a dataset is scaled with gain_db in [channel]; simlink inspect shows its mean gain)"
    kinds: dict[str, type[Settings]] = {**tables, "ris": Surface, "mcs": FixedMcs, "harq": HarqSettings}
    known = kinds.get(parents[-1], FixedMcs).model_fields if parents else {*Experiment.model_fields, "sweep"}
    return key_suggestion(key, {*known, *(MCS_SHORTHANDS if parents[-1:] == ["link"] else ())})


def home_of(key: str, scenario: dict[str, Any]) -> str | None:
    """Where a misplaced key belongs, in words."""
    if key in Experiment.model_fields:
        return "it belongs at the top of the file, above the first table"
    if key in MCS_SHORTHANDS:
        return "it belongs in [link]"
    homes = [name for name, kind in tables_of(scenario).items() if key in kind.model_fields]
    return f"it belongs in [{homes[0]}]" if homes else None
