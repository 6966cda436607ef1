"""Moving channels, late reports, OLLA and scheduling."""

import numpy as np
import pytest
from scipy.integrate import quad
from scipy.special import j0

import simlink
from simlink.campaign import case_progress, coordinator
from simlink.link.mcs_table import mcs_table
from simlink.model.channels import Channels
from simlink.report.measures import LOSSES
from simlink.storage.datasets import create_dataset
from simlink.storage.results_layout import PLANS, TRACE
from tests.cases import rayleigh
from tests.runs import AWGN, MRT, RAYLEIGH, RSMA, SDMA, assert_same_counts, run, scenario

QUIET = {"workers": 1, "quiet": True, "report": False}
RZF = {"name": "rzf", "method": "rzf"}
ONE_ANTENNA = {"model": "rayleigh", "tx_antennas": 1}


def stretches(folder):
    with simlink.open_results(folder) as results:
        (case,) = results.cases
        time = case.info.time
        slots = range(time["warmup_slots"] + time["slots"] + time["drain_slots"])
        designs = range(len(case[f"{PLANS}status"][0]))
        return case.stretch(TRACE, range(case.drops), slots) | case.stretch(PLANS, range(case.drops), designs)


def test_zero_doppler_agrees_with_the_static_run():
    table = scenario(RSMA, drops=12, link={"symbols": 128, "blocks": 40, "target_bler": 0.1})
    (still,), (timed,) = run(table).rows, run(table | {"time": {"slots": 40, "csi_period": 4, "csi_delay": 3}}).rows
    for name in ("optimized_rate", "shannon_rate", "loss_qam", "loss_code", "blocks", "bits"):
        assert timed[name] == pytest.approx(still[name])
    assert timed["measured_throughput"] == pytest.approx(still["measured_throughput"], rel=0.03)


def test_a_beam_on_a_late_report_keeps_the_gain_that_jakes_gives(tmp_path):
    """MRT on a report with correlation r gains `r^2 N + 1 - r^2` on average."""
    time = {"slots": 40, "slot_s": 1e-3, "doppler_hz": 50, "csi_delay": 4}
    link = {"symbols": 16, "mcs": {"bits_per_symbol": 2}, "code": "none"}
    run(
        scenario(MRT, channel={"model": "rayleigh", "tx_antennas": 8}, drops=60, time=time, link=link), tmp_path / "out"
    )
    with simlink.open_results(tmp_path / "out") as results:
        truth = results.channels(0, range(60)).at(0.5e-3, 1e-3, 40).h.reshape(60, 40, 8)
    gain = np.abs((truth * stretches(tmp_path / "out")[f"{PLANS}precoders"].reshape(60, 40, 8)).sum(axis=2)) ** 2 / 100
    correlation = j0(2 * np.pi * 50 * 4e-3)
    assert gain.mean() == pytest.approx(1 + 7 * correlation**2, rel=0.08)


def test_the_channel_moves_within_a_slot():
    """Uncoded QPSK then averages over the fading within each block, as it does over blocks."""
    link = {"symbols": 512, "mcs": {"bits_per_symbol": 2}, "code": "none"}
    time = {"slots": 10, "slot_s": 1e-3, "doppler_hz": 5000}
    (row,) = run(scenario(MRT, channel=ONE_ANTENNA, drops=40, snr_db=10, time=time, link=link)).rows
    assert row["bler"] == 1
    assert row["ber"] == pytest.approx((1 - np.sqrt(5 / 6)) / 2, rel=0.1)


@pytest.mark.parametrize("doppler_hz", [3, 40, 400])
def test_olla_meets_its_target_at_any_speed(doppler_hz):
    time = {
        "slots": 150,
        "slot_s": 1e-3,
        "doppler_hz": doppler_hz,
        "csi_period": 2,
        "csi_delay": 2,
        "feedback_delay": 4,
    }
    link = {"symbols": 64, "outer_loop": True, "target_bler": 0.1}
    (row,) = run(scenario(MRT, channel={"model": "rayleigh", "tx_antennas": 2}, drops=16, time=time, link=link)).rows
    assert row["bler"] == pytest.approx(0.1, abs=0.015)


def test_olla_meets_its_target_for_a_stream_with_two_receivers():
    channel = {"model": "rayleigh", "users": 2, "tx_antennas": 1}
    group = {"name": "group", "problem": "multicast", "objective": "min_sinr", "groups": [0, 0]}
    time = {"slots": 200, "slot_s": 1e-3, "doppler_hz": 100, "csi_period": 100, "warmup_slots": 200}
    link = {"symbols": 64, "outer_loop": True, "target_bler": 0.1}
    (row,) = run(scenario(group, channel=channel, drops=6, snr_db=30, time=time, link=link)).rows
    assert row["bler"] == pytest.approx(0.1, abs=0.02)


def test_olla_gains_nothing_from_reports_that_say_nothing(tmp_path):
    """On independent Rayleigh slots, the MCS that fails a tenth of the time is the one for the 10% quantile."""
    h = rayleigh(0, 24, 200, 1, 1, 1, 1, 1)
    with create_dataset(tmp_path / "series.h5") as writer:
        writer.append(Channels.from_series({"h": h}, np.ones((24, 1, 1)), 1e-3))
    channel = {"model": "dataset", "path": str(tmp_path / "series.h5"), "first_slot": 70}
    time = {"slots": 130, "csi_delay": 1, "doppler_hz": 382.74}
    link = {"symbols": 64, "outer_loop": True, "target_bler": 0.1}
    (row,) = run(scenario(MRT, channel=channel, drops=24, time=time, link=link)).rows
    blind = mcs_table("ldpc", 64, 0.4, "fast").choose([[-100 * np.log(0.9)]]).efficiency
    assert row["bler"] == pytest.approx(0.1, abs=0.02)
    assert 0.6 * blind < row["measured_throughput"] < blind


def test_proportional_fair_serves_the_strongest_of_equal_users():
    users, time = 5, {"slots": 200, "slot_s": 1e-3, "doppler_hz": 200}
    keys = {"channel": ONE_ANTENNA | {"users": users}, "drops": 6, "snr_db": 10, "time": time}
    link = {"symbols": 64, "target_bler": 0.1}
    fair, turns = run(
        scenario(
            *(RZF | {"name": name, "scheduling": name} for name in ("proportional_fair", "round_robin")),
            link=link,
            **keys,
        )
    ).rows
    strongest = quad(lambda x: np.log2(1 + 10 * x) * users * (1 - np.exp(-x)) ** (users - 1) * np.exp(-x), 0, 50)[0]
    assert fair["optimized_rate"] == pytest.approx(strongest, rel=0.04)
    assert turns["optimized_rate"] == pytest.approx(
        quad(lambda x: np.log2(1 + 10 * x) * np.exp(-x), 0, 50)[0], rel=0.05
    )
    assert 0.8 / users < turns["served_share"] <= 1 / users  # In a deep fade no MCS fits.


def test_proportional_fair_serves_a_weak_user_whom_the_sum_rate_starves():
    channel = RAYLEIGH | {"users": 4, "gains_db": [0, 0, 0, -15]}
    time = {"slots": 80, "slot_s": 1e-3, "doppler_hz": 20}
    fair = SDMA | {"name": "fair", "scheduling": "proportional_fair"}
    summary = run(scenario(SDMA, fair, channel=channel, drops=3, time=time, link={"symbols": 64, "target_bler": 0.1}))
    greedy, fair = summary.rows
    assert fair["jain_index"] > greedy["jain_index"] + 0.08
    assert fair["user_throughput_p5"] > 3 * greedy["user_throughput_p5"]
    assert 0.3 < summary.users[-1]["served_share"] < 0.7


def test_the_future_changes_no_earlier_decision(tmp_path):
    h = rayleigh(0, 3, 30, 1, 3, 1, 1, 2)
    time = {"slots": 30, "csi_period": 2, "csi_delay": 3, "feedback_delay": 2, "doppler_hz": 30, "csi_prediction": 3}
    link = {"symbols": 64, "outer_loop": True, "target_bler": 0.2, "harq": {}}
    found = []
    for name, future in ("one", h), ("other", np.concatenate([h[:, :20], 3 * rayleigh(1, *h[:, 20:].shape)], axis=1)):
        with create_dataset(tmp_path / f"{name}.h5") as writer:
            writer.append(Channels.from_series({"h": future}, np.ones((3, 3, 1)), 1e-3))
        channel = {"model": "dataset", "path": str(tmp_path / f"{name}.h5")}
        design = SDMA | {"scheduling": "proportional_fair"}
        run(scenario(design, channel=channel, drops=3, time=time, link=link), tmp_path / name)
        found.append(stretches(tmp_path / name))
    # Slot 20 is the first to differ. Its acknowledgement is known in slot 22, and no report of it before slot 24.
    for name in (f"{PLANS}precoders", f"{TRACE}info_bits", f"{TRACE}resent"):
        np.testing.assert_array_equal(found[0][name][:, :22], found[1][name][:, :22], err_msg=name)
        assert (found[0][name][:, 22:] != found[1][name][:, 22:]).any()


BUSY = {
    "channel": RAYLEIGH | {"users": 3},
    "time": {
        "slots": 25,
        "slot_s": 1e-3,
        "speed_kmh": [3, 10, 30],
        "csi_period": 3,
        "csi_delay": 2,
        "feedback_delay": 3,
    },
    "link": {"symbols": 96, "harq": {"transmissions": 2}, "target_bler": 0.2},
    "csi": {"error_variance": 0.02, "receiver": "pilots"},
}


@pytest.mark.parametrize("design", [RSMA, SDMA | {"scheduling": "proportional_fair"}], ids=["reports", "scheduled"])
def test_batches_stretches_and_replay_change_nothing(design, tmp_path, monkeypatch):
    (row,) = run(scenario(design, **BUSY), tmp_path / "first").rows
    assert row["shannon_rate"] - sum(row[name] for name in LOSSES) == pytest.approx(row["measured_throughput"])
    simlink.replay(tmp_path / "first", tmp_path / "again", **QUIET)
    longer = simlink.replay(tmp_path / "first", tmp_path / "longer", overrides={"link.harq.transmissions": 4}, **QUIET)
    assert longer.rows[0]["optimized_rate"] == pytest.approx(row["optimized_rate"])
    monkeypatch.setattr(case_progress, "MAX_UNIT_PIECES", 3)
    monkeypatch.setattr(coordinator, "_FIRST_STRETCH", 1)
    monkeypatch.setattr(coordinator, "_STRETCH_BYTES", 4000)
    run(scenario(design, **BUSY), tmp_path / "cut")
    for other in "again", "cut":
        assert_same_counts(tmp_path / "first", tmp_path / other)
        for name, values in stretches(tmp_path / "first").items():
            if not name.endswith("seconds"):
                np.testing.assert_array_equal(stretches(tmp_path / other)[name], values, err_msg=name)


def test_a_batch_travels_between_workers_and_resumes(tmp_path, monkeypatch):
    table = scenario(RZF, drops=5, **BUSY)
    run(table, tmp_path / "one")
    run(table, tmp_path / "two", workers=2)
    assert_same_counts(tmp_path / "one", tmp_path / "two")
    take_in, calls = coordinator.Campaign._take_in, iter(range(3))

    def interrupted(*arguments, **options):
        take_in(*arguments, **options)
        if next(calls) == 2:
            raise KeyboardInterrupt

    with monkeypatch.context() as patch, pytest.raises(KeyboardInterrupt):
        patch.setattr(case_progress, "MAX_UNIT_PIECES", 2)
        patch.setattr(coordinator, "_FIRST_STRETCH", 30)
        patch.setattr(coordinator.Campaign, "_take_in", interrupted)
        run(table, tmp_path / "cut")
    run(table, tmp_path / "cut", resume=True)
    assert_same_counts(tmp_path / "one", tmp_path / "cut")
    np.testing.assert_array_equal(*(stretches(tmp_path / name)[f"{TRACE}acks"] for name in ("one", "cut")))


def test_the_report_shows_time(tmp_path):
    table = scenario(RZF, drops=2, **BUSY) | {"sweep": {"time.speed_kmh": [3, 30]}}
    run(table, tmp_path / "out", report=True)
    drawn = {path.stem for path in (tmp_path / "out" / "figures").iterdir()}
    assert {"throughput_speed", "slots", "user_throughput", "delays"} <= drawn
    assert (tmp_path / "out" / "delays.csv").exists()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"time": {"doppler_hz": 5}}, "slot_s"),
        ({"time": {"doppler_hz": [5, 5, 5], "slot_s": 1}}, "one for each user"),
        ({"time": {"doppler_hz": 5, "speed_kmh": 5}}, "not both"),
        ({"time": {"doppler_hz": 5, "slot_s": 1}, "channel": AWGN}, "cannot move"),
        ({"time": {}, "csi": {"doppler_hz": 5, "delay_s": 1}}, "time.csi_delay"),
        ({"time": {}, "radio": {}}, "radio"),
        ({"design": [SDMA | {"scheduling": "round_robin"}]}, r"needs a \[time\]"),
        ({"time": {}, "design": [SDMA | {"scheduling": "proportional_fair", "objective": "min_rate"}]}, "sum_rate"),
    ],
)
def test_what_cannot_run_in_time_is_refused(keys, message):
    with pytest.raises(simlink.ScenarioError, match=message):
        simlink.load_scenario(scenario() | keys)


def test_the_bare_key_doppler_hz_means_the_table_in_use():
    aged = simlink.load_scenario(scenario(csi={"doppler_hz": 0, "delay_s": 1e-3}), ["doppler_hz=50"])
    moving = simlink.load_scenario(scenario(time={"slot_s": 1e-3}), ["doppler_hz=50"])
    assert aged.cases[0].transmitter_error > 0
    assert moving.cases[0].moves
