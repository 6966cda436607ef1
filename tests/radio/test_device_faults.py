"""What a real device does to a link, played by the emulator: it is corrected, or the run says so."""

import numpy as np
import pytest

import simlink
from simlink.radio.check import check
from simlink.radio.emulator import Emulator
from simlink.radio.medium import RadioMedium
from simlink.radio.sounding import sound, sounding_body
from tests.radio.bench import H, simulated_throughput, two_users
from tests.runs import assert_same_counts, command, run

IDEAL = {"impairments": False}


def findings(radio, **keys):
    return {each.quantity: each for each in simlink.check_radio(two_users(IDEAL | radio, **keys), bursts=6)}


@pytest.mark.parametrize(
    "keys",
    [
        {"link": {"blocks": 128}},
        {"snr_db": 35, "link": {"blocks": 32}},
        {"snr_db": 30, "link": {"symbols": 4096, "blocks": 4}, "ofdm": {"subcarriers": 1024, "dc_null": True}},
    ],
)
def test_clock_carrier_and_dc_offsets_together_cost_next_to_nothing(keys):
    faults = {"clock_offset_ppm": [50, -50], "carrier_offset_hz": [-300e3, 80e3], "dc_offset_db": -15}
    clean, faulty = (run(two_users(IDEAL | radio, drops=1, **keys)) for radio in ({}, faults))
    assert faulty.rows[0]["measured_throughput"] > 0.96 * clean.rows[0]["measured_throughput"]
    assert faulty.notes == clean.notes


def test_bursts_that_the_host_breaks_are_sent_again_and_replay_from_their_captures(tmp_path):
    summary = run(two_users({"overflow_probability": 0.5, "captures": True}, drops=3), tmp_path / "air")
    (row,) = summary.rows
    assert row["lost_bursts"] == row["host_lost_bursts"] == row["bursts"] - 9 > 3
    assert row["measured_throughput"] == pytest.approx(simulated_throughput(), rel=0.05)
    assert ["in the host" in note for note in summary.notes] == [True]
    simlink.replay(tmp_path / "air", tmp_path / "again", quiet=True, report=False)
    assert_same_counts(tmp_path / "air", tmp_path / "again")


def test_a_host_that_breaks_every_burst_stops_the_run():
    with pytest.raises(simlink.RadioError, match="whole in 2 attempts"):
        run(two_users({"overflow_probability": 1, "attempts": 2}))


def test_skewed_bursts_are_sent_again_or_else_named():
    summary = run(two_users({"skew_samples": 1}, drops=3))
    assert summary.rows[0]["skewed_bursts"] > 0 == summary.rows[0]["drifted_bursts"]
    assert summary.rows[0]["block_errors"] < 0.03 * summary.rows[0]["blocks"]
    assert any("whole samples" in note for note in summary.notes)
    assert run(two_users({"skew_samples": 1, "attempts": 1}, drops=3)).rows[0]["drifted_bursts"] > 0


def test_a_skew_that_stays_is_undone_once():
    setup = simlink.load_scenario(two_users(IDEAL)).radios[0]
    emulator = Emulator(setup, np.broadcast_to(H[:, None, None], (64, 2, 1, 1, 2)), 0, 0)

    class Slipping:
        def exchange(self, name, samples):
            return emulator.exchange(name, np.array([samples[0], np.roll(samples[1], 3 * name.startswith("data"))]))

    medium = RadioMedium(setup, Slipping(), 0, 0)
    sound(medium)
    sent, body = sounding_body(setup, np.random.default_rng(0))
    for name in ("data0", "data1"):
        medium.send(name, setup.antenna_amplitude * sent, body, [0, 1])
    assert (medium.tally.bursts, medium.tally.skewed_bursts, medium.tally.drifted_bursts) == (4, 1, 0)


def test_a_change_of_the_antennas_phases_is_named_and_not_hidden():
    summary = run(two_users({"antenna_phase_deg": 30}, drops=2))
    assert summary.rows[0]["bursts"] == 6
    assert summary.rows[0]["drifted_bursts"] >= 3
    assert any("delay or phase had changed" in note for note in summary.notes)


@pytest.mark.parametrize("snr_db", [-8, 5, 45])
def test_steady_antennas_and_a_sound_host_raise_no_alarm(snr_db):
    keys = {"overflow_probability": 1e-12, "clock_offset_ppm": 30, "backoff_db": 6}
    (row,) = run(two_users(keys, snr_db=snr_db, drops=3, link={"blocks": 4})).rows
    assert [row[name] for name in ("lost_bursts", "skewed_bursts", "drifted_bursts")] == [0, 0, 0]


def test_a_band_without_guard_carriers_gets_a_note():
    notes = run(two_users({}, drops=2, link={"blocks": 1}, ofdm={"fft_size": 64})).notes
    assert any("no guard carriers" in note for note in notes)


def test_the_check_measures_what_the_emulator_was_given():
    found = findings(
        {"delay_samples": [10, 700.5], "clock_offset_ppm": [150, -20], "carrier_offset_hz": [400e3, -80e3]}
        | {"dc_offset_db": -20, "skew_samples": 2}
    )
    for quantity, values, tolerance, advice in [
        ("clock offset", (150, -20), 1, "radio.max_clock_offset_ppm = 180"),
        ("carrier offset", (400, -80), 0.1, "radio.max_carrier_offset_hz"),
        ("DC offset", (-20, -20), 1, "dc_null"),
        ("antennas' delay change", (2,), 1.05, "continuous"),
        ("latency", (10.5, 701), 1, None),
        ("SNR", (20, 20), 1, None),
        ("level", (-15, -15), 0.3, None),
    ]:
        assert found[quantity].values == pytest.approx(values, abs=tolerance)
        assert advice in found[quantity].advice if advice else found[quantity].advice is None


def test_the_check_advises_only_where_something_is_wrong():
    assert [each for each in findings({}).values() if each.advice] == []
    found = findings({"backoff_db": 0, "antenna_phase_deg": 20})
    assert found["clipping, sent"].values[0] == pytest.approx(100 / np.e, abs=3)
    assert {name for name, each in found.items() if each.advice} == {
        "clipping, sent",
        "SNR with distortion",
        "antennas' phase change",
    }
    for radio, reason in [({"kind": "sigmf"}, "live radio"), (None, "no radio")]:
        with pytest.raises(simlink.ScenarioError, match=reason):
            simlink.check_radio({key: value for key, value in two_users(radio).items() if value is not None})


def test_the_check_shows_an_antenna_that_is_always_late():
    setup = simlink.load_scenario(two_users(IDEAL)).radios[0]
    late = np.exp(-2j * np.pi * np.outer(setup.ofdm.bins, [0, 1.5]) / 80)
    emulator = Emulator(setup, (H * late[:, None])[:, :, None, None], 0, 0)
    (finding,) = (each for each in check(setup, emulator, 0, 2) if each.advice)
    assert (finding.quantity, finding.values) == ("antennas' delay spread", pytest.approx((1.5, 1.5), abs=0.05))


def test_the_command_fails_when_a_user_hears_nothing():
    done = command("radio", "check", "radio_two_users", "--bursts", 2, "--set", "channel.real=[[0, 0], [1, 1]]")
    assert (done.returncode, done.stderr) == (1, "")
    assert "2, 0 of 2" in done.stdout
