"""The manual's examples run, its links lead somewhere, and its generated parts are current."""

import re
import shlex
import tomllib
from pathlib import Path

import pytest
from typer.main import get_command

import precoders as pc
import simlink
from docs.reference import refreshed
from simlink.cli import app

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "hdf5_datasets" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
each_page = pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))


def fenced(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text("utf-8"), re.DOTALL | re.MULTILINE)


def prose(page):
    return re.sub(r"```.*?```", "", page.read_text("utf-8"), flags=re.DOTALL)


@each_page
def test_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    namespace = {"__name__": "__docs__"}
    for number, code in enumerate(fenced(page, "python")):
        # From a file, because TensorFlow reads the source of what it traces.
        script = tmp_path / f"example_{number}.py"
        script.write_text(code, "utf-8")
        exec(compile(code, script, "exec"), namespace)
    for table in map(tomllib.loads, fenced(page, "toml")):
        # That page makes its dataset in Octave, so test_examples.py runs its scenario.
        if {"channel", "design"} <= table.keys() and page.name != "matlab.md":
            assert simlink.load_scenario(table).cases


@each_page
def test_commands_parse(page):
    commands = get_command(app).commands
    for block in fenced(page, "sh"):
        for line in block.replace("\\\n", " ").splitlines():
            if line.startswith("simlink "):
                _, name, *arguments = shlex.split(line, comments=True)
                assert commands[name].make_context(name, arguments).command is commands[name]


@each_page
def test_links_and_generated_parts(page):
    text = page.read_text("utf-8")
    assert refreshed(text) == text, "run `make docs`"
    for target, anchor in re.findall(r"\]\(([\w./-]+\.\w+|[\w./-]+/|)(?:#([\w-]*))?\)", prose(page)):
        assert (page.parent / target).exists(), target
        if anchor:
            headings = re.findall(r"^#+ (.*)", prose(page.parent / target if target else page), re.MULTILINE)
            assert anchor in [re.sub(r"[^\w -]", "", each.lower()).replace(" ", "-") for each in headings], target


def test_the_table_of_methods_is_whole():
    rows = (ROOT / "docs" / "methods.md").read_text("utf-8").splitlines()
    for name, family in pc.families().items():
        own = " ".join(row for row in rows if row.startswith(f"| `{name}`"))
        methods = [
            key for key, entry in pc.methods(family).items() if entry.function.__module__.startswith("precoders.")
        ]
        assert [word for word in (*methods, *family.objectives) if f"`{word}`" not in own] == []
