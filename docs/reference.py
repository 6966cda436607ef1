"""Writes the parts of the manual that follow from the code: `make docs`.

A generated part stands between `<!-- generated: NAME -->` and `<!-- end -->`.
"""

import inspect
import json
import re
from collections.abc import Callable, Iterable
from pathlib import Path

from pydantic import BaseModel
from pydantic.fields import FieldInfo

import precoders as pc
import simlink
from simlink.channels import MODELS, ChannelModel
from simlink.link.settings import FixedMcs
from simlink.link.time_settings import HarqSettings
from simlink.scenario.schema import TABLES, Design, Experiment, Surface
from simlink.storage import results_layout

FOLDER = Path(__file__).parent


def table(header: str, rows: Iterable[Iterable[str]]) -> str:
    lines = [header.split(", "), ["---"] * len(header.split(", ")), *rows]
    return "\n".join("| " + " | ".join(cell.replace("|", "\\|") for cell in line) + " |" for line in lines)


def _default(field: FieldInfo) -> str:
    if field.is_required():
        return "required"
    return "" if field.default in (None, {}) else f"`{json.dumps(field.default)}`"


def _allowed(schema: dict) -> str:
    if "anyOf" in schema or "oneOf" in schema:
        return " or ".join(dict.fromkeys(filter(None, map(_allowed, schema.get("anyOf") or schema["oneOf"]))))
    if "enum" in schema or "const" in schema:
        return ", ".join(f"`{value}`" for value in schema.get("enum") or [schema["const"]])
    signs = {"minimum": "≥", "exclusiveMinimum": ">", "maximum": "≤", "exclusiveMaximum": "<"}
    limits = ", ".join(f"{sign} {schema[key]:g}" for key, sign in signs.items() if key in schema)
    words = {"null": "", "string": "text", "array": "list", "object": "table", "boolean": "true or false"}
    kind = schema.get("type", "object")
    return f"{words.get(kind, kind)} {limits}".strip()


def keys(model: type[BaseModel], skip: Iterable[str] = ()) -> str:
    schemas = model.model_json_schema()["properties"]
    rows = [
        (f"`{name}`", _allowed(schemas[name]), _default(field), " ".join(field.description.split()))
        for name, field in model.model_fields.items()
        if field.description and name not in skip
    ]
    return table("Key, Values, Default, Meaning", rows)


def section(title: str, model: type[BaseModel], skip: Iterable[str] = ()) -> str:
    summary = " ".join((inspect.getdoc(model) or "").split("\n\n")[0].split())
    return f"{title}\n\n{summary}\n\n{keys(model, skip)}"


def scenario_keys() -> str:
    parts = [f"## Top level\n\n{keys(Experiment, TABLES)}", section("## `[[design]]`", Design)]
    parts.append(section("### `ris`", Surface))
    for name, family in sorted(pc.families().items()):
        arguments = [
            p for p in inspect.signature(family).parameters.values() if p.name not in ("h", "power", "noise", "ris")
        ]
        rows = [("The problem", _signature(arguments))]
        rows += [(f"`{key}`", _signature(method.options.values())) for key, method in _built_in(family).items()]
        parts.append(f"### Keys of `{name}`\n\n{table('For, Keys and defaults', rows)}")
    for name, model in TABLES.items():
        parts.append(section(f"## `[{name}]`", model))
        if name == "link":
            parts.append(section("### A fixed `mcs`", FixedMcs))
            parts.append(section("### `harq`", HarqSettings))
    parts.append(f"## `[channel]`\n\nAll [models](channels.md) have these keys.\n\n{keys(ChannelModel)}")
    parts += [section(f'### `model = "{name}"`', model, ChannelModel.model_fields) for name, model in MODELS.items()]
    return "\n\n".join(parts)


def _built_in(family: type[pc.Problem]) -> dict:
    return {
        key: entry for key, entry in pc.methods(family).items() if entry.function.__module__.startswith("precoders.")
    }


def _signature(parameters: Iterable[inspect.Parameter]) -> str:
    def one(parameter: inspect.Parameter) -> str:
        plain = parameter.default is parameter.empty or parameter.default is None
        return f"`{parameter.name}`" if plain else f"`{parameter.name} = {json.dumps(parameter.default)}`"

    return ", ".join(map(one, parameters)) or "none"


def result_arrays() -> str:
    rows = [
        (f"`{name}`", ", ".join(field.axes), field.unit, field.meaning)
        for name, field in (results_layout.FIELDS | results_layout.TRACED).items()
    ]
    return table("Array, Axes after the drop, Unit, Meaning", rows)


def bundled() -> str:
    return table("Name, What it shows", [(f"`{name}`", text) for name, text in simlink.list_scenarios().items()])


PARTS: dict[str, Callable[[], str]] = {
    "scenario keys": scenario_keys,
    "result arrays": result_arrays,
    "bundled": bundled,
}


def refreshed(text: str) -> str:
    pattern = re.compile(r"(<!-- generated: (.+?) -->).*?(<!-- end -->)", re.DOTALL)
    return pattern.sub(lambda match: f"{match[1]}\n\n{PARTS[match[2]]()}\n\n{match[3]}", text)


if __name__ == "__main__":
    for page in FOLDER.glob("*.md"):
        page.write_text(refreshed(page.read_text("utf-8")), "utf-8")
