"""Interrupts, damage and odd methods, in one process."""

import shutil
import signal
import sqlite3
import threading
from contextlib import closing, suppress
from itertools import count

import numpy as np
import pytest

import precoders as pc
import simlink
from simlink.campaign import folder
from tests.runs import SDMA, assert_same_counts, run, scenario

QUIET = {"workers": 1, "quiet": True}


def matched(problem):
    return problem.h.conj().T * np.sqrt(problem.power) / np.linalg.norm(problem.h)


def mine(function, **keys):
    pc.method(pc.MisoDownlink, "mishap")(function)
    return scenario({"name": "mine", "method": "mishap"}, **{"drops": 8, "link": {"blocks": 2}} | keys)


def stopping(at, stop=lambda: signal.raise_signal(signal.SIGINT)):
    """A method that meets Ctrl-C once, and loses it as compiled code or a bare `except` does."""
    calls = count(1)

    def method(problem):
        if next(calls) == at:
            with suppress(KeyboardInterrupt):
                stop()
            raise SystemError("returned a result with an exception set")
        return matched(problem)

    return method


@pytest.fixture
def interrupted(tmp_path):
    """A scenario with a whole run in `whole`, and an interrupted one in `out`."""
    run(mine(matched), tmp_path / "whole")
    table = mine(stopping(7))
    with pytest.raises(KeyboardInterrupt):
        run(table, tmp_path / "out")
    return table


def test_a_lost_interrupt_is_no_failed_drop(interrupted, tmp_path):
    (row,) = simlink.read_summary(tmp_path / "out").rows
    assert 0 < row["drops"] < 7
    assert row["failed_drops"] == 0
    assert not simlink.replay(tmp_path / "out", tmp_path / "again", report=False, **QUIET).complete
    run(interrupted, tmp_path / "out", resume=True)
    assert_same_counts(tmp_path / "whole", tmp_path / "out")


def test_damaged_records_are_made_again(interrupted, tmp_path):
    with closing(sqlite3.connect(tmp_path / "out" / "checkpoint.sqlite")) as database, database:
        database.execute("UPDATE pieces SET record = substr(record, 2) WHERE piece = 0")
        database.execute("UPDATE channels SET record = zeroblob(4)")
    run(interrupted, tmp_path / "out", resume=True)
    assert_same_counts(tmp_path / "whole", tmp_path / "out")


def test_a_ruined_checkpoint_costs_no_results(interrupted, tmp_path):
    out = tmp_path / "out"
    before = (out / "results.h5").read_bytes()
    (out / "checkpoint.sqlite").write_bytes((out / "checkpoint.sqlite").read_bytes()[:9000])
    with pytest.raises(simlink.StorageError, match="corrupted"):
        run(interrupted, out, resume=True)
    (out / "checkpoint.sqlite").write_bytes(b"")
    with pytest.raises(simlink.ScenarioError, match="has changed"):
        run(interrupted, out, resume=True, overrides=["seed=2"])
    assert (out / "results.h5").read_bytes() == before


def test_a_stop_while_results_are_written(tmp_path, monkeypatch):
    table = mine(matched)
    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(folder, "_info", lambda *_: signal.raise_signal(signal.SIGINT))
        run(table, tmp_path / "out")
    with pytest.raises(simlink.StorageError, match="--resume"):
        simlink.write_report(tmp_path / "out")
    (row,) = run(mine(lambda problem: None), tmp_path / "out", resume=True).rows
    assert (row["drops"], row["failed_drops"]) == (8, 0)


def test_interrupted_labels_are_kept_and_marked(tmp_path):
    with pytest.raises(KeyboardInterrupt):
        simlink.record(mine(stopping(7)), tmp_path / "part.h5", labels=True, **QUIET)
    facts = simlink.inspect_dataset(tmp_path / "part.h5").facts
    assert facts["complete"].startswith("no")
    assert "failed" not in facts["labels/mine/0"]
    assert sorted(path.name for path in tmp_path.iterdir()) == ["part.h5", "part.h5.checkpoint"]


def one_stream(name="only", **more):
    return pc.Plan([pc.Stream(name, [1, 0], [1, 0])], [[0], []], **more)


@pytest.mark.parametrize(
    ("result", "reason"),
    [
        (pc.Solution(one_stream(), "fine"), "Status"),
        (pc.Solution(one_stream(), bound="tight"), "tight"),
        (one_stream("é" * 41), "80 bytes"),
        (one_stream(ris=[1, 1]), "no surface"),
        (np.full((2, 2), np.nan), "NaN"),
    ],
)
def test_odd_answers_cost_their_drops_only(result, reason):
    summary = run(mine(lambda problem: result, drops=2))
    assert summary.rows[0]["failed_drops"] == 2
    assert reason in summary.notes[0]


def test_a_method_that_cannot_travel_is_named():
    lock = threading.Lock()
    with pytest.raises(simlink.CampaignError, match=r"cannot be sent.*lock"):
        run(mine(lambda problem: lock and matched(problem)), workers=2)


@pytest.mark.parametrize("address", ["", "8786", "http://127.0.0.1:8786", "tcp://127.0.0.1", "127.0.0.1:87860"])
def test_a_malformed_scheduler_address_is_named(address):
    with pytest.raises(simlink.CampaignError, match="expected an address"):
        run(scenario(), workers=None, scheduler=address)


def test_results_never_choose_code_to_import(tmp_path):
    method = f"{__name__}:matched"
    run(scenario(SDMA | {"method": method}), tmp_path / "out")
    with pytest.raises(simlink.ScenarioError, match="if you trust it"):
        simlink.replay(tmp_path / "out", tmp_path / "again", optimize=True, **QUIET)
    changes = [f"design.sdma.method={method}"]
    simlink.replay(tmp_path / "out", tmp_path / "again", optimize=True, overrides=changes, report=False, **QUIET)
    assert_same_counts(tmp_path / "out", tmp_path / "again")


def test_renamed_results_spare_the_files_beside_them(tmp_path, capsys):
    run(scenario(SDMA | {"name": "=a\x1b[2J"}), tmp_path / "out")
    shutil.copy(tmp_path / "out" / "results.h5", tmp_path / "old.h5")
    (tmp_path / "results.csv").write_text("mine")
    simlink.write_report(tmp_path / "old.h5", page=False)
    assert (tmp_path / "results.csv").read_text() == "mine"
    assert "\n'=a" in (tmp_path / "old-report" / "results.csv").read_text()
    assert r"=a\x1b[2J" in capsys.readouterr().out
