"""The counts must not depend on how, or how often, the work was started."""

import json
import os
import resource
import signal
import socket
import sqlite3
import subprocess
import sys
import time
from contextlib import contextmanager

import numpy as np
import pytest
from distributed import LocalCluster

import precoders as pc
import simlink
from simlink.campaign import case_progress, cluster
from tests.runs import AWGN, MRT, SIMLINK, assert_same_counts, command, counts, csv_rows, run, scenario

SCENARIO = """
seed = 5
drops = 40
[channel]
model = "rayleigh"
users = 2
tx_antennas = 2
[sweep]
snr_db = [5, 15]
[link]
blocks = 6
symbols = 128
target_bler = 0.1
[[design]]
name = "rsma"
access = "rsma"
[[design]]
name = "mine"
method = "campaign_methods:paced"
"""
METHODS = """
import os, time
import numpy as np

def paced(problem):
    '''Matched filters. With PACE set it leaves a mark for each drop and dawdles, so that a test can step in.'''
    if mark := os.environ.get("PACE"):
        with open(mark, "a") as file:
            file.write(f"{os.getpid()}\\n")
        time.sleep(0.06)
    return problem.h.conj().T * np.sqrt(problem.power) / np.linalg.norm(problem.h)

def raising(problem):
    if problem.h[0, 0].real > 0:
        raise RuntimeError("no luck")
    return paced(problem)

def crashing(problem):
    if problem.h[0, 0].real > 0:
        os._exit(1)
    return paced(problem)

def greedy(problem):
    return 2 * paced(problem)
"""


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """A scenario with a user's method beside it, and its results from one worker."""
    folder = tmp_path_factory.mktemp("campaign")
    (folder / "mine.toml").write_text(SCENARIO)
    (folder / "campaign_methods.py").write_text(METHODS)
    run(folder / "mine.toml", folder / "one")
    return folder


def wait_for(condition, seconds=180):
    deadline = time.monotonic() + seconds
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


def marks(path):
    return path.read_text().split() if path.exists() else []


@contextmanager
def started(arguments, pace=None, **options):
    environment = os.environ | ({"PACE": str(pace)} if pace else {})
    with subprocess.Popen(list(map(str, arguments)), env=environment, text=True, **options) as process:
        try:
            yield process
        finally:
            process.kill()


def running(home, out, pace, *more):
    arguments = [*SIMLINK, "run", home / "mine.toml", "--out", out, "--no-report", *more]
    return started(arguments, pace, stdout=subprocess.DEVNULL, stderr=subprocess.PIPE, start_new_session=True)


def test_two_workers(home, tmp_path):
    run(home / "mine.toml", tmp_path / "two", workers=2)
    assert_same_counts(home / "one", tmp_path / "two")
    assert csv_rows(tmp_path / "two") == csv_rows(home / "one")


def test_unit_size(home, tmp_path, monkeypatch):
    monkeypatch.setattr(case_progress, "MAX_UNIT_PIECES", 1)
    run(home / "mine.toml", tmp_path / "small")
    assert_same_counts(home / "one", tmp_path / "small")


def test_sigkill_and_resume(home, tmp_path):
    out, pace = tmp_path / "out", tmp_path / "pace"
    with running(home, out, pace, "--workers", "2") as process:
        wait_for(lambda: len(marks(pace)) > 30)
        process.kill()
    assert not (out / "results.h5").exists()
    with pytest.raises(simlink.ScenarioError, match=r"has changed .*link\.blocks"):
        run(home / "mine.toml", out, resume=True, overrides=["link.blocks=7"])
    with running(home, out, tmp_path / "second", "--resume", "--workers", "1") as process:
        assert process.wait(300) == 0
    assert 0 < len(marks(tmp_path / "second")) < 80
    assert_same_counts(home / "one", out)
    assert not list(out.glob("checkpoint*"))


def test_ctrl_c_keeps_what_is_finished(home, tmp_path):
    out, pace = tmp_path / "out", tmp_path / "pace"
    with running(home, out, pace, "--workers", "2") as process:
        wait_for(lambda: len(marks(pace)) > 30)
        process.send_signal(signal.SIGSTOP)  # So that it cannot finish while the second run waits for its lock.
        with pytest.raises(simlink.StorageError, match="another run"):
            run(home / "mine.toml", out, resume=True)
        process.send_signal(signal.SIGCONT)
        os.killpg(process.pid, signal.SIGINT)
        errors = process.communicate(timeout=120)[1]
    assert process.returncode == 130
    assert "--resume" in errors
    assert "Traceback" not in errors
    assert not simlink.read_summary(out).complete
    for part, whole in zip(counts(out), counts(home / "one"), strict=True):
        np.testing.assert_array_equal(part["block_errors"], whole["block_errors"][: len(part["block_errors"])])
    simlink.replay(out, tmp_path / "again", workers=1, quiet=True, report=False)
    assert run(home / "mine.toml", out, resume=True).complete
    assert_same_counts(home / "one", out)


@pytest.mark.parametrize("kill", [False, True], ids=["whole", "one worker killed"])
def test_dask_cluster(home, tmp_path, kill):
    """The workers run in another folder, and cannot import the user's method."""
    dask, file, pace = [sys.executable, "-m", "dask"], tmp_path / "scheduler.json", tmp_path / "pace"
    loopback = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0", "--scheduler-file", file]
    worker = [*dask, "worker", *loopback, "--nthreads", "1", "--no-nanny"]
    options = {"cwd": tmp_path, "stderr": subprocess.DEVNULL}
    with (
        started([*dask, "scheduler", *loopback, "--port", "0"], **options),
        started(worker, pace, **options) as first,
        started(worker, pace, **options),
    ):
        wait_for(lambda: file.exists() and file.read_text().endswith("}"))
        with running(home, tmp_path / "out", None, "--scheduler", json.loads(file.read_text())["address"]) as process:
            if kill:
                wait_for(lambda: marks(pace).count(str(first.pid)) > 3)
                first.kill()
            errors = process.communicate(timeout=300)[1]
    assert process.returncode == 0, errors
    assert len(set(marks(pace))) == 2
    assert_same_counts(home / "one", tmp_path / "out")


def test_a_stuck_method_on_a_cluster_is_named(tmp_path):
    def stuck(problem, context):
        while context.drop == 1 and not (tmp_path / "released").exists():
            time.sleep(0.1)

    pc.method(pc.MisoDownlink, "stuck")(stuck)
    options = {"host": "127.0.0.1", "dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, threads_per_worker=1, processes=False, protocol="tcp", **options) as local:
        try:
            with pytest.raises(simlink.CampaignError, match=r'design "mine", drop 1: .*--method-timeout'):
                table = scenario({"name": "mine", "method": "stuck"})
                run(table, workers=None, scheduler=local.scheduler_address, method_timeout=1)
        finally:
            (tmp_path / "released").touch()


def test_an_absent_scheduler_is_named_before_any_work(home, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster, "CONNECT_SECONDS", 0.3)
    with socket.socket() as reserved:
        reserved.bind(("127.0.0.1", 0))
        with pytest.raises(simlink.CampaignError, match="no Dask scheduler"):
            run(home / "mine.toml", tmp_path / "out", workers=None, scheduler=f"127.0.0.1:{reserved.getsockname()[1]}")
    assert not (tmp_path / "out").exists()


@pytest.mark.parametrize(("method", "workers", "drops"), [("raising", 1, 12), ("crashing", 2, 3)])
def test_a_failing_method_costs_its_drops_only(home, tmp_path, method, workers, drops):
    changes = {"design.mine.method": f"campaign_methods:{method}", "drops": drops, "snr_db": 5}
    summary = run(home / "mine.toml", tmp_path / "out", overrides=changes, workers=workers)
    with simlink.open_results(tmp_path / "out") as results:
        unlucky = results.channels(0, range(drops)).h[:, 0, 0, 0, 0, 0].real > 0
    assert 0 < unlucky.sum() < drops
    assert [row["failed_drops"] for row in summary.rows] == [0, unlucky.sum()]
    expected = counts(home / "one")[1]["bits"][:drops] * ~unlucky[:, None, None]
    np.testing.assert_array_equal(counts(tmp_path / "out")[1]["bits"], expected)


def test_a_method_cannot_win_with_more_power(home):
    summary = run(home / "mine.toml", overrides={"design.mine.method": "campaign_methods:greedy", "drops": 2})
    assert (summary.rows[1]["measured_throughput"], summary.rows[1]["infeasible_drops"]) == (0, 2)
    assert "above the limit" in summary.notes[0]


def test_the_stop_rule_ends_at_the_same_block_for_any_workers(tmp_path):
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}, "blocks": 5000, "stop_errors": 100}
    table = scenario(MRT, channel=AWGN, drops=1, sweep={"snr_db": [1.4, 6]}, link=link)
    enough, limited = run(table, tmp_path / "one").rows
    assert enough["block_errors"] >= 100
    assert 1024 < enough["blocks"] < limited["blocks"] == 5000
    run(table, tmp_path / "two", workers=2)
    assert_same_counts(tmp_path / "one", tmp_path / "two")
    simlink.replay(tmp_path / "one", tmp_path / "again", workers=1, quiet=True, report=False)
    assert_same_counts(tmp_path / "one", tmp_path / "again")


def test_a_full_disk_is_named_and_the_run_resumes(home, tmp_path):
    def small_disk():
        resource.setrlimit(resource.RLIMIT_FSIZE, (300_000, 300_000))

    arguments = "run", home / "mine.toml", "--out", tmp_path / "out", "--workers", 1
    result = command(*arguments, preexec_fn=small_disk)
    assert result.returncode == 1
    assert "disk is full" in result.stderr
    assert "Traceback" not in result.stderr
    with sqlite3.connect(tmp_path / "out" / "checkpoint.sqlite") as database:
        assert database.execute("SELECT count(*) FROM pieces").fetchone()[0] > 0
    database.close()
    run(home / "mine.toml", tmp_path / "out", resume=True)
    assert_same_counts(home / "one", tmp_path / "out")


def test_resuming_a_finished_run_changes_nothing(home):
    before = (home / "one" / "results.h5").read_bytes()
    run(home / "mine.toml", home / "one", resume=True)
    with pytest.raises(simlink.ScenarioError, match="has changed"):
        run(home / "mine.toml", home / "one", resume=True, overrides=["seed=6"])
    assert (home / "one" / "results.h5").read_bytes() == before
