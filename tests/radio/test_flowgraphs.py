"""The written scripts in a real GNU Radio process. No test lets UHD or SoapySDR search for a device."""

import json
import subprocess
from contextlib import contextmanager
from functools import cache
from pathlib import Path

import numpy as np
import pytest
import zmq

import simlink
from tests.radio.bench import H, free_endpoints, simulated_throughput, two_users
from tests.runs import assert_same_counts, command, run

SYSTEM_PYTHON = "/usr/bin/python3"
STAND_INS = Path(__file__).with_name("stand_in_devices.py")
# A tenth of the usual sample rate, which a busy machine keeps up with.
SLOW, SLOW_OFDM = ("--subcarrier-spacing-hz", "3000"), {"subcarrier_spacing_hz": 3e3}
DEVICE = {"address": "serial=STANDIN", "frequency_hz": 2.45e9, "tx_gain_db": 11, "clock_source": "external"}


@cache
def installed():
    try:
        return not subprocess.run([SYSTEM_PYTHON, "-c", "import gnuradio.zeromq"], capture_output=True).returncode
    except OSError:
        return False


def arguments_for(folder, options, keys):
    if not installed():
        pytest.skip(f"GNU Radio is not installed for {SYSTEM_PYTHON} (apt-get install gnuradio)")
    send, receive = free_endpoints(2)
    script = simlink.write_flowgraph(folder / "flowgraph.py", **keys)
    # -E keeps simlink out of reach, as it is for users.
    python = [SYSTEM_PYTHON, "-E", *([STAND_INS] if "device" in keys else [])]
    radio = {"kind": "zmq", "send": send, "receive": receive, "timeout_s": 120}
    return [*python, script, "--send", send, "--receive", receive, *options], radio


@contextmanager
def gnu_radio(folder, *options, **keys):
    arguments, radio = arguments_for(folder, options, keys)
    with subprocess.Popen(arguments, stdout=subprocess.PIPE, text=True) as process:
        try:
            process.calls = []
            while not (line := process.stdout.readline()).startswith("Ready"):
                assert line, "the flowgraph has stopped"
                process.calls += [json.loads(line[5:])] if line.startswith("Call") else []
            yield radio, process
        finally:
            process.kill()


def refusal(folder, *options, **keys):
    done = subprocess.run(arguments_for(folder, options, keys)[0], capture_output=True, text=True, timeout=300)
    assert done.returncode
    assert "Traceback" not in done.stderr
    return done.stderr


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


def test_a_free_running_flowgraph_with_clock_carrier_and_dc_offsets_delivers_the_clean_throughput(tmp_path):
    faults = "--free-running", "--clock-offset-ppm", "20", "--carrier-offset-hz", "8000", "--dc-offset-db", "-25"
    with gnu_radio(tmp_path, *SLOW, *faults) as (keys, _):
        table = two_users(keys | {"max_delay_samples": 120_000}, drops=1, ofdm=SLOW_OFDM, link={"blocks": 128})
        (row,) = run(table).rows
        found = {each.quantity: each.values for each in simlink.check_radio(table, bursts=2)}
    assert row["measured_throughput"] > 0.95 * simulated_throughput()
    assert found["clock offset"] == pytest.approx((20, 20), abs=1)
    assert found["carrier offset"] == pytest.approx((8, 8), abs=0.01)
    assert found["DC offset"] == pytest.approx((-25, -25), abs=1)


@pytest.mark.parametrize(
    ("device", "expected"),
    [
        (
            "uhd",
            [
                ["usrp_sink", "__init__", "serial=STANDIN", "stream_args_t", ""],
                ["usrp_sink", "set_gain", 11, 1],
                ["usrp_sink", "set_start_time", "time_spec_t"],
                ["usrp_source", "set_gain", 22, 1],
                ["usrp_source", "set_center_freq", 2.45e9, 1],
                ["usrp_source", "set_antenna", "RX2", 1],
            ],
        ),
        (
            "soapy",
            [
                ["sink", "set_gain", 1, 11],
                ["source", "set_clock_source", "external"],
                ["source", "set_gain", 1, 22],
                ["source", "set_gain_mode", 1, False],
                ["source", "set_frequency", 1, 2.45e9],
            ],
        ),
    ],
)
def test_a_devices_script_fits_the_bindings_and_streams_all_the_time(tmp_path, device, expected):
    options = ["--rx-address", "serial=OTHER", "--rx-gain-db", "22", "--tx-port", "TX/RX", "--rx-port", "RX2"]
    options += ["--time-source", "external"] * (device == "uhd")
    with gnu_radio(tmp_path, *SLOW, *options, device=device, **DEVICE) as (keys, process):
        # The stand-in's receiver gives only what its transmitter is fed, and nothing has been sent yet.
        with zmq.Context() as context, context.socket(zmq.PULL) as listener:
            listener.connect(keys["receive"])
            assert listener.poll(120_000)
        (row,) = run(two_users(keys | {"max_delay_samples": 200_000}, drops=1, ofdm=SLOW_OFDM)).rows
    assert [call for call in expected if call not in process.calls] == []
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.1)


def test_a_devices_script_needs_an_address_and_the_exact_sample_rate(tmp_path):
    assert "required: --address, --frequency-hz" in refusal(tmp_path / "a", device="uhd")
    assert "to 30125" in refusal(tmp_path / "b", "--subcarrier-spacing-hz", "30100", device="soapy", **DEVICE)


def test_a_script_does_not_replace_a_file_by_its_socket(tmp_path):
    (notes := tmp_path / "notes.txt").write_text("mine")
    assert "would delete it" in refusal(tmp_path, "--receive", f"ipc://{notes}")
    assert notes.read_text() == "mine"


def test_the_command_presets_the_options_and_refuses_those_that_mean_nothing(tmp_path):
    address = """serial='A"\n\\"""
    assert not command("flowgraph", tmp_path / "f.py", "--device", "uhd", "--address", address).returncode
    compile(text := (tmp_path / "f.py").read_text(), "f.py", "exec")
    assert repr([f"--address={address}"]) in text
    for keys, reason in [
        ({"device": "usrp"}, "uhd or soapy"),
        ({"tx_gain_db": 3}, "needs --device"),
        ({"device": "uhd", "address": " "}, "empty"),
        ({"device": "uhd", "frequency_hz": -1}, "positive"),
    ]:
        with pytest.raises(simlink.RadioError, match=reason):
            simlink.write_flowgraph(tmp_path / "g.py", **keys)
    assert not (tmp_path / "g.py").exists()
