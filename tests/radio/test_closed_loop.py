import numpy as np
import pytest
from scipy.special import erfc

import simlink
from tests.radio.bench import FIXED, SAME_OVERHEAD
from tests.runs import AWGN, MRT, NOMA, RAYLEIGH, RSMA, SDMA, assert_same_counts, run, scenario

IDEAL = {"impairments": False}


def column(summary, name):
    return np.array([row[name] for row in summary.rows])


@pytest.mark.parametrize("snr_db", [0, 15, 30])
def test_without_impairments_the_throughput_is_within_0_3_db_of_the_simulation(snr_db):
    around = {"snr_db": [snr_db - 0.3, snr_db + 0.3]}
    low, high = column(run(scenario(RSMA, drops=12, sweep=around, **SAME_OVERHEAD)), "measured_throughput")
    assert low < run(scenario(RSMA, drops=12, snr_db=snr_db, radio=IDEAL)).rows[0]["measured_throughput"] < high


def test_on_a_selective_channel_the_simulated_receiver_is_timed_as_well_as_the_radios():
    keys = {"channel": {"model": "tdl", "users": 1, "tx_antennas": 1, "delay_spread": 300e-9}, "snr_db": 30}
    radio, simulated = (run(scenario(MRT, **keys, **each)).streams[0] for each in ({"radio": IDEAL}, SAME_OVERHEAD))
    assert radio["measured_sinr_db"] == pytest.approx(simulated["measured_sinr_db"], abs=0.3)


def test_without_impairments_a_fixed_code_is_within_0_3_db_of_the_simulation():
    keys = {"channel": FIXED, "drops": 2, "link": {"blocks": 128, "mcs": {"bits_per_symbol": 2, "info_bits": 512}}}
    zf = {"name": "zf", "method": "zf"}
    worse, better = column(run(scenario(zf, sweep={"snr_db": [10.9, 11.5]}, **keys, **SAME_OVERHEAD)), "bler")
    assert 0.9 > worse > run(scenario(zf, snr_db=11.2, radio=IDEAL, **keys)).rows[0]["bler"] > better > 0


def test_uncoded_errors_evm_and_sinr_follow_the_closed_forms():
    link = {"code": "none", "mcs": {"bits_per_symbol": 2}, "blocks": 60}
    (row,) = run(scenario(MRT, channel=AWGN, snr_db=7, drops=2, link=link, radio={})).rows
    sinr = 10**0.7 / (1 + 2 / 32)  # Two coefficients a subband come from 32 pilots.
    assert row["ber"] == pytest.approx(erfc(np.sqrt(sinr / 2)) / 2, rel=0.12)
    assert row["sinr_db"] == pytest.approx(10 * np.log10(sinr), abs=0.2)
    assert row["evm"] == pytest.approx(sinr**-0.5, rel=0.03)


def test_throughput_peaks_at_some_back_off_and_the_rates_cope_with_distortion():
    changes = {"drops": 5, "radio.backoff_db": [0, 4, 9, 21]}
    summary = run("radio_backoff", overrides=changes)
    for throughput in column(summary, "measured_throughput").reshape(4, 2).T:
        assert throughput[0] < throughput[1] < throughput[2] > 1.5 * throughput[3]
    assert column(summary, "block_errors").sum() < 0.03 * column(summary, "blocks").sum()
    # Gaussian samples pass their own mean power with probability 1/e.
    assert summary.rows[0]["clipping"] == pytest.approx(np.exp(-1), abs=0.03)
    assert summary.rows[-1]["clipping"] == 0
    np.testing.assert_allclose(
        column(summary, "power_used")[::2], 10 ** (3.6 - np.array([0, 0.4, 0.9, 2.1])), rtol=1e-3
    )


@pytest.mark.parametrize(
    ("design", "keys"),
    [
        (NOMA, {"link": {"code": "polar", "symbols": 200}, "bandwidth_hz": 1e6}),
        ({"name": "m", "problem": "mimo_downlink"}, {"channel": RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 5}}),
        ({"name": "i", "problem": "interference_channel"}, {"channel": RAYLEIGH | {"transmitters": 2}}),
        ({"name": "g", "problem": "multicast", "groups": [0, 0], "sinr_target": 30}, {}),
        (SDMA, {"link": {"symbols": 8192, "blocks": 1}, "ofdm": {"subcarriers": 256, "dc_null": True}}),
    ],
)
def test_other_families_and_frames_deliver_what_the_simulation_does(design, keys):
    table = scenario(design, drops=2, radio={}, **keys)
    frame = simlink.load_scenario(table).cases[0].frame
    same = {
        "ofdm": frame.ofdm.model_dump(),
        "csi": {"receiver": "pilots", "pilots": frame.pilot_times, "estimator": "polynomial"},
    }
    simulated = run({key: value for key, value in table.items() if key not in ("radio", "bandwidth_hz")} | same)
    assert run(table).rows[0]["measured_throughput"] == pytest.approx(simulated.rows[0]["measured_throughput"], rel=0.1)


def test_workers_and_replays_give_the_same_counts(tmp_path):
    table = scenario(RSMA, radio={}, drops=3, link={"blocks": 4})
    run(table, tmp_path / "one")
    run(table, tmp_path / "two", workers=2)
    simlink.replay(tmp_path / "one", tmp_path / "again", workers=1, quiet=True, report=False)
    assert_same_counts(tmp_path / "one", tmp_path / "two")
    assert_same_counts(tmp_path / "one", tmp_path / "again")
    with pytest.raises(simlink.ScenarioError, match="64 subcarriers"):
        simlink.replay(tmp_path / "one", tmp_path / "other", overrides={"link.symbols": 200})


def test_sounded_channels_run_as_a_dataset(tmp_path):
    table = scenario(radio={}, drops=3)
    (over_the_air,) = run(table, tmp_path / "air").rows
    sounded = tmp_path / "air" / "sounded" / "point0.h5"
    (again,) = run(scenario(channel={"model": "dataset", "path": str(sounded)}, drops=3, **SAME_OVERHEAD)).rows
    assert again["optimized_rate"] == pytest.approx(over_the_air["optimized_rate"], rel=1e-9)
    assert again["measured_throughput"] == pytest.approx(over_the_air["measured_throughput"], rel=0.05)
    simlink.record(table, tmp_path / "recorded.h5", quiet=True)
    with simlink.open_dataset(sounded) as one, simlink.open_dataset(tmp_path / "recorded.h5") as other:
        np.testing.assert_allclose(one.channels().h, other.channels().h, atol=1e-5)


def test_a_coarse_converter_does_not_lift_the_power():
    (row,) = run(scenario(MRT, channel=AWGN, snr_db=-3, drops=1, radio={"dac_bits": 1})).rows
    assert 0 < row["optimized_rate"] < np.log2(1 + 10**-0.3)


def test_a_user_out_of_range_does_not_stop_the_other():
    (row,) = run(scenario(radio={"carrier_offset_hz": [0, 500e3]}, drops=2)).rows
    assert (row["lost_bursts"], row["failed_drops"]) == (2, 0)
    assert row["measured_throughput"] > 2


@pytest.mark.parametrize(
    ("keys", "reason"),
    [
        ({"csi": {"receiver": "perfect"}}, "only its samples"),
        ({"csi": {"error_variance": 0.1}}, "knows what it sounds"),
        ({"link": {"sic": "genie"}}, "no genie"),
        ({"link": {"symbols": 509}}, "whole OFDM symbols"),
        ({"link": {"stop_errors": 10}}, "stop_errors"),
        ({"ofdm": {"cyclic_prefix_length": 0}}, "at least 4"),
        ({"design": [{"name": "i", "problem": "isac", "rho": 1}]}, "echo"),
        ({"channel": {"model": "ris"}, "design": [MRT | {"ris": "random"}]}, "set a surface"),
        ({"channel": RAYLEIGH | {"tx_antennas": 1024}}, "past the limit"),
        ({"radio": {"kind": "sigmf"}, "link": {"outer_loop": True}}, "acknowledgements"),
        ({"radio": {"kind": "zmq", "dac_bits": 8}}, 'belongs to kind = "emulator"'),
        ({"radio": {"kind": "zmq", "send": "5555"}}, "tcp://HOST:PORT"),
        ({"radio": {"delay_samples": [1, 2, 3]}}, "one for each user"),
        ({"radio": {"backof_db": 3}}, 'did you mean "backoff_db"'),
    ],
)
def test_contradictions_are_refused_before_the_run(keys, reason):
    with pytest.raises(simlink.ScenarioError, match=reason):
        simlink.load_scenario(scenario(radio={}) | keys)
