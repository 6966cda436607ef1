"""`help()` explains every public name and its arguments, and the examples in it run."""

import doctest
import inspect
import re
from enum import Enum
from functools import cached_property
from importlib import import_module
from pathlib import Path

import pytest

import precoders as pc
from precoders import registry
from precoders.solver import Method
from simlink.model.channels import Channels
from simlink.phy import Mcs
from simlink.report.comparison import Comparison
from simlink.report.sent import SendResult
from simlink.report.summary import Summary
from simlink.scenario import Scenario
from simlink.storage.datasets import DatasetReader
from simlink.storage.inspection import Inspection
from simlink.storage.results import CaseResults, Results

ROOT = Path(__file__).parents[1]
PACKAGES = [import_module(name) for name in ("precoders", "precoders.fractional", "simlink", "simlink.phy.nr")]
RETURNED = [
    Method,
    Summary,
    Scenario,
    SendResult,
    Comparison,
    DatasetReader,
    Inspection,
    Results,
    CaseResults,
    Channels,
    Mcs,
]


def documented():
    """(name, object, whether it is a member of a class) for all that `help` should explain."""
    exported = {
        f"{package.__name__}.{name}": getattr(package, name) for package in PACKAGES for name in package.__all__
    }
    for name, found in (exported | {each.__name__: each for each in RETURNED}).items():
        if inspect.isfunction(found) or inspect.isclass(found):
            yield name, found, False
        for member in vars(found) if inspect.isclass(found) else ():
            own = getattr(found, member, None)
            if not member.startswith("_") and (inspect.isroutine(own) or isinstance(own, property | cached_property)):
                yield f"{name}.{member}", own, True
    for family in pc.families().values():
        for name, method in pc.methods(family).items():
            if method.built_in:
                yield f"{family.family}: {name}", method.function, False


def arguments(name, found):
    if not callable(found) or (inspect.isclass(found) and issubclass(found, Enum | Exception)):
        return []
    names = [each for each in inspect.signature(found).parameters if each != "self"]
    return names[1:] if ": " in name else names  # A solver's first argument is its problem.


def test_every_public_name_explains_its_arguments():
    """An argument has a line `name: meaning`, or stands in backticks. A class's member may name it in plain words."""
    faults = []
    for name, found, member in documented():
        text = (inspect.getdoc(found) or "").partition(">>>")[0]
        if not text or text.startswith(f"{name.rpartition('.')[2]}("):  # A dataclass makes up the second.
            faults.append(f"{name} has no docstring")
            continue
        naming = text if member else " ".join(re.findall(r"^(?:\w+, )*\w+: |`\w+`", text, re.MULTILINE))
        if missing := [word for word in arguments(name, found) if word not in re.findall(r"\w+", naming)]:
            faults.append(f"{name} omits {', '.join(missing)}")
    assert not faults, "\n".join(faults)


def modules_with_examples():
    files = sorted(file for package in ("precoders", "simlink") for file in (ROOT / package).rglob("*.py"))
    found = [file.relative_to(ROOT).with_suffix("") for file in files if ">>> " in file.read_text("utf-8")]
    return [".".join(path.parts).removesuffix(".__init__") for path in found]


@pytest.mark.parametrize("module", modules_with_examples())
def test_examples_run(module, tmp_path, monkeypatch):
    """Each example runs as a user would paste it: in an empty folder, without the names of its module."""
    monkeypatch.setattr(registry, "_METHODS", {family: dict(known) for family, known in registry._METHODS.items()})
    examples = [test for test in doctest.DocTestFinder().find(import_module(module), globs={}) if test.examples]
    assert examples
    for example in examples:
        (tmp_path / example.name).mkdir()
        monkeypatch.chdir(tmp_path / example.name)
        output = []
        assert not doctest.DocTestRunner(verbose=False).run(example, out=output.append).failed, "".join(output)
