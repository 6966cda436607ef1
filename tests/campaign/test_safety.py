"""No work is lost, no stray file is trusted, and what cannot fit is refused."""

import os
import shutil
import signal
import sys
import time
from pathlib import Path
from types import SimpleNamespace

import loky
import numpy as np
import pytest

import precoders as pc
import simlink
from simlink.campaign import case_progress, progress, recording, resources, workers
from simlink.errors import CampaignError, ScenarioError, StorageError
from simlink.storage import sink
from tests.runs import MRT, RAYLEIGH, SDMA, assert_same_counts, run, scenario

QUIET = {"workers": 1, "quiet": True}
METHODS = """
import time
import sibling_of_mine

def stuck(problem, context):
    while context.drop == 5:
        try:
            time.sleep(600)
        except BaseException:
            pass
    return sibling_of_mine.matched(problem)
"""
SIBLING = "def matched(problem): return problem.h.conj().T * (problem.power / (abs(problem.h) ** 2).sum()) ** 0.5"


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def watched(on_drop, **keys):
    """A scenario whose method first calls `on_drop`."""

    def method(problem, context):
        on_drop(context.drop)
        return problem.h.conj().T * np.sqrt(problem.power) / np.linalg.norm(problem.h)

    pc.method(pc.MisoDownlink, "watched")(method)
    return scenario({"name": "mine", "method": "watched"}, **{"drops": 8, "link": {"blocks": 1}} | keys)


def contents(path):
    return next(simlink.read_batches(path, 10**6))


def test_a_stuck_method_costs_one_drop_and_workers_import_nothing_else(capfd):
    Path("stuck_methods.py").write_text(METHODS)
    Path("sibling_of_mine.py").write_text(SIBLING)
    for name in "random", "signal", "psutil", "cupy", "winreg", "stray":
        Path(f"{name}.py").write_text("open('ran', 'w')")
    table = scenario({"name": "mine", "method": "stuck_methods:stuck"}, drops=8, link={"blocks": 1})
    summary = run(table, "out", method_timeout=2)
    assert (summary.rows[0]["drops"], summary.rows[0]["failed_drops"]) == (8, 1)
    assert "more than the 2 s of --method-timeout" in " ".join(summary.notes)
    with simlink.open_results("out") as results:
        assert np.flatnonzero(np.isnan(results.cases[0]["value"])).tolist() == [5]
    with pytest.raises(ImportError):
        import stray  # noqa: F401
    assert not Path("ran").exists()
    assert "Traceback" not in capfd.readouterr().err


def test_recording_channels_imports_no_method():
    Path("not_wanted.py").write_text("open('ran', 'w')")
    simlink.record(scenario({"name": "mine", "method": "not_wanted:solve"}), "a.h5", quiet=True)
    assert [path.name for path in sorted(Path().iterdir())] == ["a.h5", "not_wanted.py"]


def test_a_slow_call_is_named(monkeypatch, capsys):
    monkeypatch.setattr(workers, "SLOW_SECONDS", 0)
    monkeypatch.setattr(progress, "LINE_SECONDS", 0)
    shown, deadline = [], time.monotonic() + 60

    def dawdle(drop):
        while drop == 3 and 'design "mine", drop 3: solving for' not in "".join(shown) and time.monotonic() < deadline:
            shown.append(capsys.readouterr().err)
            time.sleep(0.05)

    simlink.record(watched(dawdle), "a.h5", labels=True, workers=1)
    assert 'design "mine", drop 3: solving for' in "".join(shown)
    assert "--method-timeout" in "".join(shown)


def test_ctrl_c_while_workers_start_is_obeyed(monkeypatch, capfd):
    submit, born = loky.ProcessPoolExecutor.submit, []

    def interrupted(pool, *arguments):
        future = submit(pool, *arguments)
        born.extend(pool._processes.values())
        for process in [*born, SimpleNamespace(pid=os.getpid())]:
            os.kill(process.pid, signal.SIGINT)
        return future

    monkeypatch.setattr(loky.ProcessPoolExecutor, "submit", interrupted)
    with pytest.raises(KeyboardInterrupt):
        run(scenario(MRT), "out", workers=2)
    assert len(born) == 2 and not any(process.is_alive() for process in born)
    assert not Path("out").exists()
    assert "Traceback" not in capfd.readouterr().err


@pytest.mark.parametrize("change", [os.replace, shutil.copyfile, lambda _, path: Path(path).unlink()])
def test_a_dataset_that_changes_stops_the_run(monkeypatch, change):
    monkeypatch.setattr(case_progress, "MAX_UNIT_PIECES", 8)
    for name, seed in ("a.h5", 1), ("other.h5", 2):
        simlink.record(scenario(drops=40, seed=seed), name, quiet=True)
    shutil.copy("a.h5", "original.h5")
    keys = {"channel": {"model": "dataset", "path": "a.h5"}, "drops": 40}
    run(watched(lambda _: os.utime("a.h5"), **keys), "whole")
    with pytest.raises(CampaignError, match=r"a\.h5: the dataset was changed"):
        run(watched(lambda drop: drop == 3 and change("other.h5", "a.h5"), **keys), "out")
    Path("original.h5").replace("a.h5")
    run(watched(lambda _: None, **keys), "out", resume=True)
    assert_same_counts("whole", "out")


def test_a_recording_resumes_where_it_stopped():
    simlink.record(watched(lambda _: None), "whole.h5", labels=True, **QUIET)
    with pytest.raises(KeyboardInterrupt):
        simlink.record(
            watched(lambda drop: drop == 6 and signal.raise_signal(signal.SIGINT)), "a.h5", labels=True, **QUIET
        )
    kept, solved = len(contents("a.h5")["h"]), []
    table = watched(solved.append)
    with pytest.raises(StorageError, match="--resume"):
        simlink.record(table, "a.h5", labels=True, **QUIET)
    for options in {"labels": False}, {"labels": True, "overrides": ["seed=2"]}:
        with pytest.raises(ScenarioError, match="has changed"):
            simlink.record(table, "a.h5", resume=True, **options, **QUIET)
    for _ in range(2):
        simlink.record(table, "a.h5", labels=True, resume=True, **QUIET)
    assert kept > 0 and solved == list(range(kept, 8))
    np.testing.assert_equal(contents("a.h5"), contents("whole.h5"))
    assert sorted(path.name for path in Path().iterdir()) == ["a.h5", "whole.h5"]


def test_resuming_never_replaces_another_file():
    np.save("a.npy", np.ones((2, 2), complex))
    simlink.import_file("a.npy", "a.h5", simlink.storage.importing.Link(axes="user,tx"))
    with pytest.raises(StorageError, match="no recording to resume"):
        simlink.record(scenario(), "a.h5", resume=True, quiet=True)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_an_interrupt_while_labels_are_stored_loses_none(monkeypatch, request, number):
    before, labels = signal.signal(signal.SIGTERM, signal.default_int_handler), recording._labels
    request.addfinalizer(lambda: signal.signal(signal.SIGTERM, before))
    monkeypatch.setattr(recording, "_labels", lambda *arguments: signal.raise_signal(number) or labels(*arguments))
    with pytest.raises(KeyboardInterrupt):
        simlink.record(scenario(MRT), "a.h5", labels=True, **QUIET)
    assert simlink.inspect_dataset("a.h5").facts["complete"] == "yes"


@pytest.mark.parametrize("labels", [True, False])
def test_a_recording_survives_a_full_disk(monkeypatch, labels):
    def full(self):
        raise sink.write_error(Path("a.h5"), OSError(28, "No space left on device"))

    simlink.record(watched(lambda _: None), "whole.h5", labels=labels, **QUIET)
    with monkeypatch.context() as patch, pytest.raises(StorageError, match="is kept, so use --resume"):
        patch.setattr(sink.Sink, "check_disk", full)
        simlink.record(watched(lambda _: None), "a.h5", labels=labels, **QUIET)
    monkeypatch.setattr(simlink.channels.MODELS["rayleigh"], "draw", None)
    simlink.record(watched(lambda _: sys.exit("solved again")), "a.h5", labels=labels, resume=True, **QUIET)
    np.testing.assert_equal(contents("a.h5"), contents("whole.h5"))


@pytest.mark.parametrize(
    ("table", "count", "message"),
    [
        (scenario(drops=10**8, channel=RAYLEIGH | {"tx_antennas": 64}), 1, "of disk.*the channels"),
        (scenario(drops=10**6, sweep={"snr_db": list(range(100))}), 1, "of disk.*plans and counts"),
        (scenario(SDMA | {"robust": True, "samples": 10**9}, csi={"error_variance": 0.1}), 1, "memory.*lower samples"),
        (scenario(link={"outer_loop": True, "blocks": 10**10}, drops=1), 1, r"GB.*lower link\.blocks"),
        (scenario(), 1000, "at most --workers"),
    ],
)
def test_what_cannot_fit_is_refused_before_any_work(monkeypatch, table, count, message):
    monkeypatch.setattr(resources, "machine_memory", lambda: 8e9)
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=50e9))
    with pytest.raises(CampaignError, match=message):
        run(table, "out", workers=count)
    assert not Path("out").exists()


def test_the_estimate_of_disk_is_a_close_lower_bound(monkeypatch):
    table = scenario(MRT, drops=400, channel=RAYLEIGH | {"users": 4, "tx_antennas": 8}, link={"blocks": 1})
    sizes, remove = [], simlink.storage.checkpoint.remove_checkpoint

    def measure(out):
        sizes.append(sum(path.stat().st_size for path in out.iterdir()))
        remove(out)

    monkeypatch.setattr(simlink.storage.checkpoint, "remove_checkpoint", measure)
    run(table, "out")
    monkeypatch.setattr(shutil, "disk_usage", lambda _: SimpleNamespace(free=sizes[0]))
    resources.check_storage(simlink.load_scenario(table), Path("new"), link=True)
    sizes[0] //= 2
    with pytest.raises(CampaignError, match="of disk"):
        resources.check_storage(simlink.load_scenario(table), Path("new"), link=True)
