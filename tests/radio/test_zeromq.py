import subprocess
import time
from contextlib import contextmanager

import numpy as np
import pytest

import simlink
from tests.radio.bench import H, Peer, free_endpoints, reserved_endpoint, simulated_throughput, two_users
from tests.runs import assert_same_counts, run

SYSTEM_PYTHON = "/usr/bin/python3"
FIRST_DATA_BURST = 2  # After the sounding and the probe.


@contextmanager
def gnu_radio(folder, *options):
    try:
        subprocess.run([SYSTEM_PYTHON, "-c", "from gnuradio import zeromq"], check=True, capture_output=True)
    except (OSError, subprocess.CalledProcessError):
        pytest.skip(f"GNU Radio is not installed for {SYSTEM_PYTHON} (apt-get install gnuradio)")
    send, receive = free_endpoints(2)
    script = simlink.write_flowgraph(folder / "flowgraph.py")
    arguments = [SYSTEM_PYTHON, script, "--send", send, "--receive", receive, *options]
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            assert any(line.startswith("Ready") for line in process.stdout)
            yield {"kind": "zmq", "send": send, "receive": receive}, process
        finally:
            process.kill()


def test_rsma_through_gnu_radio_matches_the_simulation_and_a_dead_flowgraph_is_named(tmp_path):
    with gnu_radio(tmp_path, "--delay", "911", "5003", "--carrier-offset-hz", "-7300", "41000") as (keys, process):
        summary = run(two_users(keys | {"captures": True}), tmp_path / "air")
        process.kill()
        with pytest.raises(simlink.RadioError, match="no radio took samples"):
            run(two_users(keys | {"timeout_s": 0.3}))
    (row,) = summary.rows
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.1)
    assert row["lost_bursts"] == 0
    assert {line["user"] for line in summary.streams if line["stream"] == "common"} == {0, 1}
    with simlink.open_dataset(tmp_path / "air" / "sounded" / "point0.h5") as sounded:
        rows = sounded.channels().h[:, :, :, 0, 0]
    np.testing.assert_allclose(np.abs(rows), 1, atol=0.05)
    np.testing.assert_allclose(rows[..., 1] / rows[..., 0], np.broadcast_to(H[:, 1], rows.shape[:3]), atol=0.02)
    simlink.replay(tmp_path / "air", tmp_path / "again", quiet=True, report=False)
    assert_same_counts(tmp_path / "air", tmp_path / "again")


@pytest.mark.parametrize("habits", [{"idle_samples": 300}, {"sinks": 2, "held_back": 20_000}])
def test_a_stream_that_is_cut_anywhere_and_held_back_loses_nothing(habits):
    with Peer(**habits) as peer:
        (row,) = run(two_users(peer.keys, drops=2), workers=2).rows
    assert row["lost_bursts"] == 0
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.1)


def test_a_sweep_of_the_snr_lowers_the_power_that_a_device_sends(tmp_path):
    with Peer() as peer:
        low, high = run(two_users(peer.keys, drops=1, sweep={"snr_db": [10, 20]}), tmp_path / "air").rows
    assert low["measured_throughput"] < 0.7 * high["measured_throughput"]
    for point in range(2):
        with simlink.open_dataset(tmp_path / "air" / "sounded" / f"point{point}.h5") as sounded:
            assert np.abs(sounded.channels().h).mean() == pytest.approx(1, abs=0.03)
    with pytest.raises(simlink.ScenarioError, match=r"radio\.captures = true"):
        simlink.replay(tmp_path / "air", tmp_path / "again", quiet=True)


@pytest.mark.parametrize(
    "damage", [lambda samples: samples[:, 50:], lambda samples: samples[:, :0], lambda samples: samples * np.nan]
)
def test_a_damaged_burst_is_counted_as_lost_and_the_run_goes_on(damage):
    with Peer(lambda burst, samples: damage(samples) if burst == FIRST_DATA_BURST else samples) as peer:
        (row,) = run(two_users(peer.keys, drops=2)).rows
    assert (row["bursts"], row["lost_bursts"], row["undetected_errors"]) == (6, 1, 0)
    assert row["bler"] == pytest.approx(0.5, abs=0.1)
    assert row["measured_throughput"] == pytest.approx(simulated_throughput() / 2, rel=0.1)
    assert row["sinr_db"] > 8


def test_a_lost_sounding_is_tried_again_and_then_costs_the_drop():
    with Peer(lambda burst, samples: samples * (burst > 3)) as peer:
        summary = run(two_users(peer.keys, drops=2))
    (row,) = summary.rows
    assert (row["lost_bursts"], row["failed_drops"]) == (4, 1)
    assert any("no receiver heard the sounding" in note for note in summary.notes)


def test_an_absent_radio_is_named_in_time():
    with reserved_endpoint() as receive:
        keys = {"kind": "zmq", "send": free_endpoints(1)[0], "receive": receive, "timeout_s": 0.3}
        start = time.monotonic()
        with pytest.raises(simlink.RadioError, match=f"no radio took samples at {keys['send']}"):
            run(two_users(keys))
        assert time.monotonic() - start < 30
        with pytest.raises(simlink.RadioError, match="cannot listen on"):
            run(two_users(keys | {"send": receive, "receive": keys["send"]}))


def test_a_radio_that_takes_samples_and_returns_none_is_named():
    with Peer(held_back=10**9) as peer, pytest.raises(simlink.RadioError, match="returned 0 of"):
        run(two_users(peer.keys | {"timeout_s": 2}))


def test_finished_drops_outlive_the_radio_and_the_run_resumes(tmp_path):
    with Peer(lambda burst, samples: samples if burst < 8 else None) as peer:
        table = two_users(peer.keys | {"timeout_s": 3, "captures": True})
        with pytest.raises(simlink.RadioError, match="still runs"):
            run(table, tmp_path / "air")
    (before,) = simlink.read_summary(tmp_path / "air").rows
    assert before["drops"] == 2
    with Peer(send=peer.keys["send"], receive=peer.keys["receive"]):
        (after,) = run(table, tmp_path / "air", resume=True).rows
    assert (after["drops"], after["lost_bursts"]) == (4, 0)
    simlink.replay(tmp_path / "air", tmp_path / "again", quiet=True, report=False)
    assert_same_counts(tmp_path / "air", tmp_path / "again")


def test_a_recording_keeps_the_soundings_before_the_radio_died(tmp_path):
    with Peer(lambda burst, samples: samples if burst < 2 else None) as peer, pytest.raises(simlink.RadioError):
        simlink.record(two_users(peer.keys | {"timeout_s": 2}), tmp_path / "room.h5", quiet=True)
    assert simlink.inspect_dataset(tmp_path / "room.h5").facts["complete"].startswith("no")
    with simlink.open_dataset(tmp_path / "room.h5") as sounded:
        assert len(sounded) == 2
