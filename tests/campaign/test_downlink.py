"""The general downlink on the link: each combination delivers what it predicts, and replays."""

import numpy as np
import pytest

import simlink
from simlink.campaign.replay import differing_cases
from tests.runs import RAYLEIGH, run, scenario

SITES = {"model": "rayleigh", "users": 3, "transmitters": 2, "tx_antennas": 2}
SURFACE = {"model": "ris", "users": 3, "tx_antennas": 2, "surface_elements": 4, "normalize": True}
SELECTIVE = SURFACE | {"delay_spread": 300e-9}
OFDM = {"ofdm": {"subcarriers": 24, "subbands": 2}}
RSMA = {"access": "rsma", "objective": "min_rate"}

COMBINATIONS = {
    "cell-free": (RSMA | {"antenna_power_db": 18}, {"channel": SITES}),
    "groups": (RSMA | {"groups": 2}, {"channel": RAYLEIGH | {"users": 4}}),
    "surface": (RSMA, {"channel": SURFACE}),
    "sensing": (RSMA | {"crb_limit": 0.3}, {"channel": SITES}),
    "layers": (RSMA | {"link_aware": True}, {"channel": RAYLEIGH | {"rx_antennas": 2}}),
    "balanced": ({"objective": "balanced_rate"}, {"channel": RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 4}}),
    "wideband": (RSMA | {"crb_limit": 0.1}, {"channel": SELECTIVE} | OFDM),
    "noma": ({"access": "noma", "objective": "proportional_fair", "ris": "random"}, {"channel": SELECTIVE} | OFDM),
    "oma": ({"access": "oma", "objective": "min_rate"}, {"channel": SITES}),
}


def downlink(design, **keys):
    design = {"name": "d", "problem": "downlink", "method": "ascent", "starts": 0} | design
    return scenario(design, **{"drops": 2, "link": {"symbols": 576, "blocks": 8}} | keys)


@pytest.mark.parametrize("name", COMBINATIONS)
def test_the_measured_sinr_is_the_predicted_one(name, tmp_path):
    design, keys = COMBINATIONS[name]
    summary = run(downlink(design, **keys), tmp_path / "out")
    (row,) = summary.rows
    assert row["failed_drops"] == 0
    assert 0.55 < row["delivered_share"] < (1.1 if design.get("link_aware") else 1)
    if not design.get("link_aware") and name != "balanced":
        assert row["shannon_rate"] == pytest.approx(row["optimized_rate"], rel=1e-6)
    for line in summary.streams:
        assert line["measured_sinr_db"] == pytest.approx(line["predicted_sinr_db"], abs=0.3)
    if "crb_limit" in design:
        assert row["sensing_mse"] == pytest.approx(row["sensing_crb"], rel=0.3)
    if name in ("cell-free", "wideband", "oma"):
        simlink.replay(tmp_path / "out", tmp_path / "again", workers=1, quiet=True, report=False)
        with simlink.open_results(tmp_path / "out") as first, simlink.open_results(tmp_path / "again") as second:
            assert differing_cases(first, second) == []
            assert first.cases[0]["codeword_shares"].tolist() == second.cases[0]["codeword_shares"].tolist()


def test_each_transmitter_keeps_to_the_scenarios_power(tmp_path):
    run(downlink({"site_power": [1000, 30]}, channel=SITES), tmp_path / "out")
    with simlink.open_results(tmp_path / "out") as results:
        by_antenna = (np.abs(results.cases[0]["precoders"]) ** 2).sum(axis=(1, 2, 4))
    assert by_antenna.reshape(2, 2, 2).sum(axis=2) == pytest.approx(np.tile([50, 30], (2, 1)), rel=1e-3)


def test_users_who_take_turns_share_what_each_would_get_alone():
    awgn = {"model": "awgn", "users": 2, "tx_antennas": 1}
    link = {"blocks": 8, "mcs": {"bits_per_symbol": 2, "info_bits": 500}}
    summary = run(downlink({"access": "oma", "objective": "min_rate", "weights": [1, 3]}, channel=awgn, link=link))
    alone = 500 / summary.rows[0]["symbols"]
    assert [line["measured_throughput"] for line in summary.users] == pytest.approx([alone / 4, 3 * alone / 4])


def test_without_a_method_a_design_sees_all_subcarriers_and_moves_power(tmp_path):
    designs = {"name": "open", "ris": "absent"}, {"name": "named", "ris": "absent", "method": "wmmse"}
    table = scenario(*designs, channel=SELECTIVE, snr_db=5, drops=3, link={"symbols": 288, "blocks": 1}, **OFDM)
    wide, centres = run(table, tmp_path / "out").rows
    assert (wide["problem"], centres["problem"]) == ("downlink", "miso_downlink")
    with simlink.open_results(tmp_path / "out") as results:
        on_the_true_channel = [case["ceilings"][:, 1] for case in results.cases]
        moved, fixed = (case["power_used"] for case in results.cases)
    assert (on_the_true_channel[0] > on_the_true_channel[1]).all()
    assert wide["optimized_rate"] == pytest.approx(on_the_true_channel[0].mean())
    assert moved.mean(axis=1) == pytest.approx(fixed.mean(axis=1))
    assert np.ptp(moved) > 0.01 > np.ptp(fixed)


@pytest.mark.parametrize("channel", [SITES, SURFACE])
def test_a_robust_design_promises_less_and_keeps_more_of_it(channel):
    plain, robust = (
        run(downlink({"robust": flag}, channel=channel, csi={"error_variance": 0.1})).rows[0] for flag in (False, True)
    )
    assert robust["optimized_rate"] < plain["optimized_rate"]
    assert robust["delivered_share"] > plain["delivered_share"]


def test_the_dirty_paper_bound_of_one_user_is_its_rate():
    (row,) = run(downlink({"dirty_paper": True}, channel=SITES | {"users": 1})).rows
    assert row["dirty_paper_bound"] == pytest.approx(row["optimized_rate"], rel=1e-4)


@pytest.mark.parametrize(
    ("design", "keys", "message"),
    [
        ({"subband_width": 2}, OFDM, "follows from ofdm"),
        ({"groups": 1, "dirty_paper": True}, {}, "dirty_paper"),
        ({"access": "oma"}, {"radio": {"kind": "emulator"}}, "cannot go over a radio"),
        ({"sites": [0, 0, 1, 1], "site_power": 1}, {"channel": SITES}, "each of them is a site"),
    ],
)
def test_what_cannot_run_is_refused_before_any_work(design, keys, message):
    with pytest.raises(simlink.ScenarioError, match=message):
        simlink.load_scenario(downlink(design, **keys))


@pytest.mark.parametrize("name", ["cell-free", "wideband", "oma"])
def test_it_follows_a_moving_channel_with_a_scheduler_and_harq(name, tmp_path):
    design, keys = COMBINATIONS[name]
    design = design | {"objective": "sum_rate", "scheduling": "proportional_fair"}
    link = {"symbols": 576, "harq": {"transmissions": 2}}
    table = downlink(design, **keys, time={"slots": 8, "slot_s": 1e-3, "doppler_hz": 2, "csi_period": 2}, link=link)
    (row,) = run(table, tmp_path / "out").rows
    assert 0.4 < row["delivered_share"] < 1
    if name == "oma":
        assert row["served_share"] == pytest.approx(1 / 3)
    simlink.replay(tmp_path / "out", tmp_path / "again", workers=1, quiet=True, report=False)
    with simlink.open_results(tmp_path / "out") as first, simlink.open_results(tmp_path / "again") as second:
        assert differing_cases(first, second) == []
