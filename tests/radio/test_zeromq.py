import socket
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing

import numpy as np
import pytest
import zmq

import simlink
from simlink.radio.zeromq import ZeroMqRadio
from tests.radio.bench import Peer, free_endpoints, reserved_endpoint, simulated_throughput, two_users
from tests.runs import assert_same_counts, run

FIRST_DATA_BURST = 2  # After the sounding and the probe.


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
def test_a_damaged_burst_is_counted_apart_and_sent_again(damage):
    with Peer(lambda burst, samples: damage(samples) if burst == FIRST_DATA_BURST else samples) as peer:
        (row,) = run(two_users(peer.keys, drops=2)).rows
    assert (row["bursts"], row["lost_bursts"], row["host_lost_bursts"], row["undetected_errors"]) == (7, 1, 1, 0)
    assert row["block_errors"] < 0.03 * row["blocks"]
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.1)


@pytest.mark.parametrize("sample_rate", [2.4e3, 4.8e6], ids=["too fast for a device", "read all the time"])
def test_samples_from_between_the_bursts_are_never_taken_for_one(sample_rate):
    send, receive = free_endpoints(2)
    keys = {"kind": "zmq", "send": send, "receive": receive, "timeout_s": 120, "max_delay_samples": 200_000}
    setup = simlink.load_scenario(two_users(keys, ofdm={"subcarrier_spacing_hz": sample_rate / 80})).radios[0]
    with zmq.Context() as context, context.socket(zmq.PULL) as source, context.socket(zmq.PUSH) as sink:
        source.connect(send)
        sink.linger = 0
        sink.bind(receive)

        def exchanged(value):
            job = pool.submit(radio.exchange, "burst", np.full((2, 5000), value, "c8"))
            while not job.done():
                if source.poll(20):
                    sink.send(source.recv())
            return np.count_nonzero(job.result()[0] == value)

        with closing(ZeroMqRadio(setup)) as radio, ThreadPoolExecutor(1) as pool:
            assert exchanged(1) == 5000
            # More than all queues hold. Only a reader lets the device get rid of it.
            sent = 0
            while sent < 12_000 and sink.poll(500 if sample_rate < 1e6 else 120_000, zmq.POLLOUT):
                sink.send(np.full((512, 2), -1, "c8"))
                sent += 1
                if sample_rate > 1e6 and not sent % 40:
                    time.sleep(40 * 512 / sample_rate)
            assert (sent == 12_000) == (sample_rate > 1e6)
            assert exchanged(2) == 5000


def test_listening_replaces_only_a_socket_that_was_left_behind(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "notes").write_text("mine")
    (tmp_path / "link").symlink_to("nowhere")

    def listen(name):
        keys = {"kind": "zmq", "send": f"ipc://{name}", "receive": "ipc://rx"}
        ZeroMqRadio(simlink.load_scenario(two_users(keys)).radios[0]).close()

    with socket.socket(socket.AF_UNIX) as other:
        other.bind("socket")
        other.listen()
        for name in ("notes", "link", "socket"):
            with pytest.raises(simlink.RadioError, match="would delete it"):
                listen(name)
    listen("socket")
    with pytest.raises(simlink.RadioError, match="would delete it"):
        simlink.run(two_users({"kind": "zmq", "send": "ipc://notes", "receive": "ipc://rx"}), "out", quiet=True)
    assert (tmp_path / "notes").read_text() == "mine"
    assert not (tmp_path / "out").exists()


def test_the_nr_chain_asks_for_its_resource_blocks():
    table = two_users({"kind": "emulator"}) | {"link": {"standard": "nr"}}
    with pytest.raises(simlink.ScenarioError, match="needs this table"):
        simlink.load_scenario(table)
    simlink.load_scenario(table | {"link": {"standard": "nr", "symbols": 576}, "ofdm": {"subcarriers": 48}})


def test_a_lost_sounding_is_tried_again_and_then_costs_the_drop():
    with Peer(lambda burst, samples: samples * (burst > 3)) as peer:
        summary = run(two_users(peer.keys | {"max_carrier_offset_hz": 30e3}, drops=2))
    (row,) = summary.rows
    assert (row["lost_bursts"], row["host_lost_bursts"], row["failed_drops"]) == (4, 1, 1)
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
