import csv

import pytest
from typer.testing import CliRunner

from simlink.cli import app
from tests.runs import command

COLUMNS = (
    "optimized_rate measured_throughput throughput_low throughput_high ber bler blocks block_errors infeasible_drops"
)


def test_from_init_to_report(tmp_path):
    assert command("init", cwd=tmp_path).returncode == 0
    assert "already exists" in command("init", cwd=tmp_path).stderr
    result = command("run", "scenario.toml", "--out", "out", "--set", "drops=2", "--workers", 1, cwd=tmp_path)
    assert result.returncode == 0, result.stderr
    assert "zero forcing" in result.stdout
    assert "100%" in result.stderr
    with (tmp_path / "out" / "results.csv").open() as file:
        rows = list(csv.DictReader(file))
    assert [(row["design"], row["snr_db"]) for row in rows[2:4]] == [("zero forcing", "0"), ("rsma", "10")]
    assert all(float(row[name]) >= 0 for row in rows for name in COLUMNS.split())
    (tmp_path / "out" / "report.html").unlink()
    assert command("report", "out", cwd=tmp_path).returncode == 0
    assert "zero forcing" in (tmp_path / "out" / "report.html").read_text()
    assert '"drops": 2' in CliRunner().invoke(app, ["inspect", str(tmp_path / "out"), "--scenario"]).output


def test_tensorflow_stays_silent_and_a_cellular_run_replays(tmp_path):
    small = "--no-report", "--workers", 1
    result = command("run", "cellular", "--out", tmp_path / "out", "--set", "drops=2", "--quiet", *small)
    assert (result.returncode, result.stdout, result.stderr) == (0, "", "")
    assert "identical" in command("replay", tmp_path / "out" / "results.h5", "--out", tmp_path / "again", *small).stdout


def test_list():
    text = command("list").stdout
    assert all(word in text for word in ("demo", "wmmse", "polyblock", "mccormick", "asca", "fmp", "rayleigh"))


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["--set", "link.symbls=1"], 'demo.toml: link.symbls: unknown key (did you mean "symbols"?)'),
        (["--workers", "0"], "workers"),
    ],
)
def test_bad_input_ends_before_any_work(tmp_path, arguments, message):
    result = command("run", "demo", "--out", tmp_path / "out", *arguments)
    assert result.returncode == 1
    assert message in result.stderr
    assert "Traceback" not in result.stderr
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("flags", "message"), [([], "already exists"), (["--resume"], "no run to resume")])
def test_an_existing_folder_is_left_alone(tmp_path, flags, message):
    (tmp_path / "thesis.tex").write_text("mine")
    result = command("run", "demo", "--out", tmp_path, *flags)
    assert result.returncode == 1
    assert message in result.stderr
    assert [path.name for path in tmp_path.iterdir()] == ["thesis.tex"]
