"""The examples, and the page "From MATLAB" in GNU Octave."""

import re
import runpy
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest
from typer.testing import CliRunner

import simlink
from simlink.cli import app

ROOT = Path(__file__).parents[1]


def test_the_page_from_matlab(tmp_path, monkeypatch):
    if not (octave := shutil.which("octave-cli")):
        pytest.skip("GNU Octave is not installed")
    monkeypatch.chdir(tmp_path)
    page = (ROOT / "docs" / "matlab.md").read_text("utf-8")
    for language, code in re.findall(r"^```(\w+)\n(.*?)^```", page, re.DOTALL | re.MULTILINE):
        if language == "matlab":
            Path("lines.m").write_text(f"randn('state', 1);\n{code}", "utf-8")
            subprocess.run([octave, "--norc", "--no-history", "lines.m"], check=True, timeout=300)
        elif language == "toml":
            Path("mine.toml").write_text(code, "utf-8")
        else:
            for _, *words in map(shlex.split, code.replace("\\\n", " ").splitlines()):
                quick = ["--workers", "1", "--set", "link.blocks=2", "--no-report"] * (words[0] == "run")
                assert CliRunner().invoke(app, [*words, *quick], catch_exceptions=False).exit_code == 0
    summary = simlink.read_summary("results/mine")
    assert len(summary.rows) == 6 and not any("misread" in note or "power limit" in note for note in summary.notes)


def test_the_network_learns_and_stays_below_the_optimum(tmp_path):
    pytest.importorskip("torch")
    runpy.run_path(str(ROOT / "examples" / "neural_precoder.py"))["main"](tmp_path, 4, 4000, 30)
    rows = {row["design"]: row for row in simlink.read_summary(tmp_path / "results").rows}
    assert 0 < rows["network"]["gap_to_bound"] < rows["rzf"]["gap_to_bound"]
    assert rows["network"]["measured_throughput"] > 0.9 * rows["wmmse"]["measured_throughput"]


def test_the_notebook_runs(tmp_path):
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    notebook = nbformat.read(ROOT / "examples" / "first_steps.ipynb", as_version=4)
    nbclient.execute(notebook, cwd=str(tmp_path), timeout=900, startup_timeout=300)
    shown = [output.get("data", {}) for cell in notebook.cells for output in cell.get("outputs", ())]
    assert sum("text/html" in data for data in shown) == 5 and any("image/png" in data for data in shown)
    assert not list(tmp_path.iterdir())
