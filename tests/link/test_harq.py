"""Retransmissions, against closed forms and the rule that a bit counts once."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.stats import fisher_exact

import precoders as pc
import simlink
from simlink.link.transport_blocks import fitted, unfitted
from simlink.report.measures import LOSSES
from tests.cases import rayleigh
from tests.runs import AWGN, MRT, NOMA, RAYLEIGH, RSMA, SDMA, assert_same_counts, run, scenario

QUIET = {"workers": 1, "quiet": True, "report": False}


def on_awgn(snr_db, bits_per_symbol=2, info_bits=128, time=None, **link):
    link = {"symbols": 128, "blocks": 1024, "mcs": {"bits_per_symbol": bits_per_symbol, "info_bits": info_bits}} | link
    return run(scenario(MRT, channel=AWGN, drops=1, snr_db=snr_db, link=link, **{"time": time} if time else {}))


@pytest.mark.parametrize(("code", "bits", "snr_db"), [("ldpc", 2, 2.0), ("ldpc", 4, 7.2), ("polar", 2, 1.5)])
def test_two_chase_transmissions_equal_one_at_twice_the_power(code, bits, snr_db):
    keys = {"code": code, "bits_per_symbol": bits, "info_bits": 64 * bits}
    (once,) = on_awgn(snr_db, **keys).rows
    (twice,) = on_awgn(snr_db - 3.0103, harq={"transmissions": 2, "combining": "chase"}, blocks=2048, **keys).rows
    assert 0.03 < once["bler"] < 0.8
    lost, blocks = twice["residual_errors"], twice["transport_blocks"]
    table = [[once["block_errors"], once["blocks"] - once["block_errors"]], [lost, blocks - lost]]
    assert fisher_exact(table).pvalue > 0.002


def test_incremental_redundancy_beats_chase_at_a_high_code_rate():
    chase, incremental = (
        on_awgn(2.0, info_bits=208, harq={"transmissions": 2, "combining": way}).rows[0]
        for way in ("chase", "incremental")
    )
    assert chase["residual_bler"] > 0.5 > 0.02 > incremental["residual_bler"]


@pytest.mark.parametrize("time", [None, {"slots": 13, "feedback_delay": 3}], ids=["still", "in time"])
def test_a_block_that_needs_two_transmissions_gives_half_the_peak_however_few_the_slots(time):
    summary = on_awgn(3.5, info_bits=840, symbols=512, blocks=5, harq={"transmissions": 4}, time=time)
    (row,) = summary.rows
    assert (row["bler"], row["residual_bler"], row["mean_transmissions"]) == (1, 0, 2)
    assert row["share_of_peak"] == pytest.approx(0.5)
    assert row["measured_throughput"] == row["loss_retransmission"] == pytest.approx(840 / 512 / 2)
    assert [(line["delay_slots"], line["share"]) for line in summary.delays] == [(4 if time else 2, 1.0)]


def test_a_hopeless_block_is_given_up():
    (row,) = on_awgn(-15, blocks=12, harq={"transmissions": 3}).rows
    assert (row["residual_bler"], row["mean_transmissions"], row["measured_throughput"]) == (1, 3, 0)
    assert row["loss_block_errors"] == pytest.approx(1 / 3)


def test_who_has_the_common_stream_cancels_its_retransmissions():
    """User 1 needs the common block twice. User 0 has it at once, and must go on receiving its private blocks."""
    streams = [pc.Stream("private 0", [1, 0], [1, 0]), pc.Stream("private 1", [0, 0], [0, 1])]
    plan = pc.Plan([*streams, pc.Stream("common", [3, 3], [0.5, 0.5])], [[2, 0], [2, 1]])
    pc.method(pc.MisoDownlink, "unequal")(lambda problem: plan)
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 840}, "blocks": 24, "harq": {}}
    channel = {"model": "fixed", "real": [[5.0, 0.0], [0.0, 0.5]]}
    design = {"name": "rsma", "access": "rsma", "method": "unequal"}
    summary = run(scenario(design, channel=channel, drops=1, power=19, link=link))
    rates = {(row["stream"], row["user"]): row["measured_throughput"] * 512 / 840 for row in summary.streams}
    assert rates == pytest.approx({("private 0", 0): 1, ("common", 0): 0.25, ("common", 1): 0.25})


def test_a_private_block_keeps_its_soft_bits_behind_a_failed_common_block():
    """The common stream never decodes, so it stays as noise: 0 dB, at which the private block needs two tries."""
    plan = pc.Plan([pc.Stream("private 0", [10], [1]), pc.Stream("common", [10], [1])], [[1, 0]])
    pc.method(pc.MisoDownlink, "blocked")(lambda problem: plan)
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 600}, "blocks": 24, "harq": {"transmissions": 2}}
    link["stream_mcs"] = {"common": {"bits_per_symbol": 8, "info_bits": 3800}}
    design = {"name": "rsma", "access": "rsma", "method": "blocked"}
    private, common = run(scenario(design, channel=AWGN, drops=1, power=200, link=link)).streams
    assert (private["bler"], common["measured_throughput"]) == (1, 0)
    assert private["measured_throughput"] == pytest.approx(600 / 512 / 2)


MULTICAST = {"name": "group", "problem": "multicast", "groups": 1, "objective": "min_sinr"}


@given(
    st.sampled_from([RSMA | {"objective": "min_rate"}, NOMA | {"objective": "min_rate"}, SDMA, MULTICAST]),
    st.integers(1, 4),
    st.integers(0, 4),
    st.integers(-2, 12),
    st.sampled_from(["promised", "adaptive", {"bits_per_symbol": 2, "info_bits": 64}]),
    st.integers(0, 999),
)
def test_no_payload_bit_counts_twice(tmp_path_factory, design, transmissions, delay, snr_db, mcs, seed):
    out = tmp_path_factory.mktemp("harq") / "out"
    time = {"slots": 9, "slot_s": 1e-3, "doppler_hz": 60, "feedback_delay": delay, "csi_period": 3, "warmup_slots": 0}
    link = {"symbols": 64, "mcs": mcs, "target_bler": 0.3, "harq": {"transmissions": transmissions}}
    (row,) = run(scenario(design, drops=3, seed=seed, snr_db=snr_db, time=time, link=link), out).rows
    assert row["shannon_rate"] - sum(row[name] for name in LOSSES) == pytest.approx(
        row["measured_throughput"], abs=1e-9
    )
    assert min(row[name] for name in ("loss_retransmission", "loss_block_errors", "loss_sic_propagation")) >= 0
    with simlink.open_results(out) as results:
        (case,) = results.cases
        new = (case["trace/info_bits"] * (case["trace/resent"] == 0))[:, :9].sum(axis=1)
        most = new[..., None] if design is MULTICAST else new
        earned = case["earned_bits"] if design is MULTICAST else case["earned_bits"].sum(axis=2)
        assert (earned <= most + 1e-9).all()
        assert (case["earned_bits"] <= case["delivered_bits"] + 1e-9).all()
        assert case["delays"].sum() == (case["finished_blocks"] - case["residual_errors"]).sum()
        assert (case["transmissions"] <= transmissions * case["finished_blocks"]).all()


@given(st.integers(1, 30), st.integers(1, 70), st.integers(0, 3))
def test_a_retransmission_fits_any_room(symbols, room, turn):
    sent = rayleigh(0, 2, symbols).astype(np.complex64)
    back, variance = unfitted(fitted(sent, room, turn), np.full((2, room), 0.5, np.float32), symbols, turn)
    seen = np.isfinite(variance)
    np.testing.assert_allclose(back[seen], sent[seen], rtol=1e-5)
    assert (1 / variance).sum(axis=1) == pytest.approx([2 * room] * 2)
    assert seen.sum() == 2 * min(room, symbols)


def test_the_delay_of_packets_comes_from_those_delivered():
    design = {"name": "one", "problem": "mimo_downlink", "objective": "sum_delay", "packet_bits": 420}
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 840}, "harq": {}}
    table = scenario(design, channel=AWGN, drops=1, snr_db=3.5, link=link, time={"slots": 12, "feedback_delay": 5})
    assert run(table).rows[0]["measured_delay"] == pytest.approx(6 * 512 * 420 / 840)


@pytest.mark.parametrize(
    "keys",
    [
        {"link": {"standard": "nr", "mcs": {"index": 14}, "harq": {}}},
        {"link": {"outer_loop": True, "harq": {}, "target_bler": 0.2}, "csi": {"error_variance": 0.1}},
        {"link": {"mcs": "promised", "harq": {}, "blocks": 3}, "radio": {}, "drops": 1},
    ],
    ids=["NR", "outer loop", "radio"],
)
def test_harq_replays(keys, tmp_path):
    (row,) = run(scenario(RSMA, channel=RAYLEIGH, snr_db=10) | keys, tmp_path / "first").rows
    assert row["mean_transmissions"] > 1
    assert row["residual_bler"] < row["bler"]
    simlink.replay(tmp_path / "first", tmp_path / "again", **QUIET)
    assert_same_counts(tmp_path / "first", tmp_path / "again")


@pytest.mark.parametrize(
    ("link", "message"),
    [
        ({"code": "polar", "harq": {"combining": "incremental"}}, "chase"),
        ({"code": "none", "mcs": {"bits_per_symbol": 2}, "harq": {}}, "needs a code"),
        ({"harq": {"transmission": 2}}, 'did you mean "transmissions"'),
    ],
)
def test_impossible_harq_is_refused(link, message):
    with pytest.raises(simlink.ScenarioError, match=message):
        simlink.load_scenario(scenario(link=link))
