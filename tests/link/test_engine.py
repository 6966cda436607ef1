"""Batches change no result, and a user's own stages plug in."""

import h5py
import numpy as np
import pytest

import simlink
from simlink.campaign import stages
from simlink.link.receiver import SicReceiver
from simlink.phy import Mcs
from simlink.storage.results_layout import CHOICES
from tests.runs import MRT, NOMA, RAYLEIGH, RSMA, SDMA, assert_same_counts, run, scenario

LINK = {"symbols": 96, "blocks": 3, "target_bler": 0.2}
SELECTIVE = {
    "model": "ris",
    "surface_elements": 2,
    "users": 3,
    "tx_antennas": 3,
    "delay_spread": 5e-7,
    "normalize": True,
}
QUIET = {"workers": 1, "quiet": True, "report": False}


@pytest.mark.parametrize(
    "keys",
    [
        {"design": [RSMA, NOMA, SDMA | {"rate_floor": 1.5}], "channel": RAYLEIGH | {"users": 3}},
        {"design": [RSMA], "csi": {"error_variance": 0.05, "receiver": "pilots"}},
        {"design": [RSMA], "csi": {"error_variance": 0.05}, "link": LINK | {"outer_loop": True, "blocks": 12}},
        {
            "design": [NOMA | {"ris": "random"}, SDMA | {"ris": "absent"}],
            "channel": SELECTIVE,
            "ofdm": {"subcarriers": 24, "subbands": 3, "cyclic_prefix_length": 6},
            "csi": {"receiver": "pilots", "pilots": 4},
        },
        {
            "design": [{"name": "mimo", "problem": "mimo_downlink", "method": "wmmse"}],
            "channel": RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 3},
        },
        {"design": [{"name": "isac", "problem": "isac"}], "channel": RAYLEIGH | {"tx_antennas": 3}},
    ],
    ids=["miso", "imperfect CSI", "outer loop", "OFDM", "layers", "sensing"],
)
def test_the_batch_size_changes_nothing(keys, tmp_path, monkeypatch):
    table = scenario(drops=12, snr_db=8, link=LINK) | keys
    run(table, tmp_path / "together")
    monkeypatch.setattr(stages, "BATCH_ENTRIES", 1)
    run(table, tmp_path / "alone")
    assert_same_counts(tmp_path / "together", tmp_path / "alone")
    with simlink.open_results(tmp_path / "together") as one, simlink.open_results(tmp_path / "alone") as other:
        for first, second in zip(one.cases, other.cases, strict=True):
            for name in CHOICES:
                np.testing.assert_allclose(first[name], second[name], rtol=1e-12, err_msg=name)


def test_small_cases_and_flat_channels_take_little_room(tmp_path):
    table = scenario(RSMA, drops=1, link={"blocks": 1})
    run(table | {"sweep": {"seed": list(range(20))}}, tmp_path / "sweep")
    assert (tmp_path / "sweep" / "results.h5").stat().st_size < 20 * 10_000
    run(table | {"ofdm": {"subcarriers": 64}}, tmp_path / "flat")
    with h5py.File(tmp_path / "flat" / "results.h5") as file:
        assert file["channels/0/h"].size == 4
    with simlink.open_results(tmp_path / "flat") as results:
        assert results.channels(0, range(1)).h.shape == (1, 64, 2, 1, 1, 2)


class NeverCancels(SicReceiver):
    def cancels(self, decodings):
        return np.zeros_like(decodings.passed)


class StepsUp:
    """Sixteen more bits after every slot without a NACK."""

    def __init__(self, batch):
        self.bits = np.full((len(batch), 1), 32)

    def select(self, slot, outlook, feedback):
        for each in feedback:
            self.bits += 16 * (each.nacks == 0)
        return [[Mcs(2, int(bits), int(outlook.symbols[drop, 0]))] for drop, (bits,) in enumerate(self.bits)]


@simlink.stage("scheduler", "second user")
class SecondUser:
    def __init__(self, batch):
        self.weights = np.tile([0, 1], (len(batch), 1))

    def next(self, slot, csi, feedback):
        return self.weights


def test_a_users_receiver_runs_and_replays_once_it_is_named(tmp_path):
    fair = NOMA | {"objective": "min_rate"}
    table = scenario(
        fair, fair | {"name": "plain", "link": {"receiver": NeverCancels}}, channel=RAYLEIGH | {"tx_antennas": 1}
    )
    with_sic, without = run(table, tmp_path / "out").rows
    assert with_sic["bler"] < 0.05
    assert without["bler"] == pytest.approx(0.5, abs=0.05)
    with pytest.raises(simlink.ScenarioError, match="if you trust it"):
        simlink.replay(tmp_path / "out", tmp_path / "again", **QUIET)
    named = {"design.plain.link.receiver": f"{__name__}:NeverCancels"}
    simlink.replay(tmp_path / "out", tmp_path / "again", overrides=named, **QUIET)
    assert_same_counts(tmp_path / "out", tmp_path / "again")


def test_a_users_link_adaptation_hears_the_acknowledgements(tmp_path):
    link = {"adaptation": StepsUp, "blocks": 32, "symbols": 128}
    run(scenario(MRT, channel={"model": "awgn"}, drops=2, link=link), tmp_path / "out")
    with simlink.open_results(tmp_path / "out") as results:
        assert results.cases[0]["info_bits"][..., 0].tolist() == [[32, 48, 64, 80]] * 2
    simlink.replay(tmp_path / "out", tmp_path / "again", **QUIET)


def test_a_users_scheduler_chooses_who_is_served():
    first, second = run(scenario(SDMA | {"scheduling": "second user"})).users
    assert (first["blocks"], second["blocks"]) == (0, 80)


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"link": {"receiver": "pilots"}}, "csi.receiver"),
        ({"link": {"receiver": StepsUp}}, "needs a method `decode`"),
        ({"link": {"adaptation": "nowhere:Mine"}}, "cannot be loaded"),
        ({"link": {"adaptation": StepsUp}}, r"expected \[drop, stream\]"),
        ({"design": [SDMA | {"scheduling": "second"}]}, "did you mean"),
    ],
)
def test_a_wrong_stage_is_named(keys, message):
    with pytest.raises(simlink.ScenarioError, match=message):
        run(scenario() | keys)


def test_the_bare_key_receiver_still_means_the_channel_estimate():
    assert simlink.load_scenario(scenario(), ["receiver=pilots"]).cases[0].frame.pilot_times == 32
