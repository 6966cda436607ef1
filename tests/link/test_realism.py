"""Imperfect channel knowledge, OFDM, and the account of the gap."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from scipy.special import j0

import simlink
from simlink.channels import MODELS
from simlink.link.csit import TransmitterCsi
from simlink.link.frame import Frame
from simlink.link.pilots import pilots
from simlink.link.resource_mapping import collect_from_resources, map_to_resources
from simlink.link.settings import CsiSettings, OfdmSettings
from simlink.report.measures import LOSSES
from tests.cases import rayleigh
from tests.runs import AWGN, MRT, NOMA, RAYLEIGH, RSMA, SDMA, drop_batch, run, scenario

SELECTIVE = {"model": "tdl", "users": 2, "tx_antennas": 2}
OFDM = {"subcarriers": 32, "subbands": 4}


def test_the_estimate_and_its_error_split_the_channels_power():
    truth = MODELS["rayleigh"](users=2, tx_antennas=1000, gains_db=[0, -20]).draw(0, range(1))
    estimate = TransmitterCsi.of(truth, 0.2, drop_batch(truth)).estimate.h
    error = (truth.h - estimate).reshape(2, -1)
    assert np.mean(np.abs(error) ** 2, axis=1) == pytest.approx([0.2, 0.002], rel=0.1)
    assert abs(np.mean(error[0] * estimate.reshape(2, -1)[0].conj())) < 0.04


def test_ageing_follows_jakes():
    csi = CsiSettings(error_variance=0.1, doppler_hz=100, delay_s=1e-3)
    assert csi.transmitter_error(1.0) == pytest.approx(1 - 0.9 * j0(0.2 * np.pi) ** 2)


@given(st.integers(1, 5), st.integers(2, 4), st.integers(0, 99))
def test_pilots_recover_a_channel_that_is_linear_in_frequency(layers, times, seed):
    known = pilots(Frame(1, times, OfdmSettings(subcarriers=24, subbands=2)), layers)
    channel = rayleigh(seed, 1, 1, 2, layers) + rayleigh(seed + 1, 1, 1, 2, layers) * np.arange(24)[:, None, None]
    estimate, noise = known.estimate(channel @ known.symbols)
    np.testing.assert_allclose(estimate, channel, atol=1e-9)
    assert noise < 1e-12


def test_pilot_error_is_the_noise_over_the_pilots():
    known = pilots(Frame(1, 32), 3)
    estimate, noise = known.estimate(rayleigh(0, 4000, 1, 1, 32))
    assert known.load == pytest.approx([1 / 32] * 3)
    assert np.mean(np.abs(estimate) ** 2) == pytest.approx(1 / 32, rel=0.05)
    assert noise.mean() == pytest.approx(1, rel=0.02)


@given(st.lists(st.booleans(), min_size=6, max_size=6).filter(any))
def test_symbols_come_back_from_the_grid(used):
    used, zero = np.reshape(used, (1, 2, 3)), np.zeros(1, int)
    codeword, grid = rayleigh(0, 1, 4 * used.sum()).astype(np.complex64), np.zeros((1, 3, 2, 4), np.complex64)
    map_to_resources(codeword, used, grid, zero, zero)
    assert not grid[0, ~used[0].T].any()
    back, variance = np.empty_like(codeword), np.empty(codeword.shape, np.float32)
    sinr = np.ascontiguousarray(1 / np.abs(grid[..., 0].swapaxes(1, 2) + ~used), float)[..., None]
    collect_from_resources(grid, sinr, used, back, variance)
    np.testing.assert_array_equal(back, codeword)
    np.testing.assert_allclose(variance[0, : used.sum()], np.abs(codeword[0, : used.sum()]), rtol=1e-6)


def test_estimated_channels_cost_the_sinr_that_theory_says():
    """One layer and four pilots add a quarter to the noise."""
    table = scenario(MRT, channel=AWGN, drops=1, link={"blocks": 600}, csi={"receiver": "pilots", "pilots": 4})
    (row,) = run(table).streams
    assert row["measured_sinr_db"] == pytest.approx(20 - 10 * np.log10(1.25), abs=0.15)


@pytest.mark.parametrize("ofdm", [{}, {"ofdm": {"subcarriers": 64}}], ids=["narrowband", "ofdm"])
def test_estimating_other_users_layers_costs_a_single_antenna_nothing(ofdm):
    """Eight separate links at 20 dB. Each estimate adds 1/32 to the noise, or 4/128 with OFDM."""
    channel = {"model": "fixed", "real": np.eye(8).tolist()}
    link = {"blocks": 60, "target_bler": 0.1}
    summary = run(scenario(MRT, channel=channel, drops=1, power=800, link=link, csi={"receiver": "pilots"}, **ofdm))
    expected = 20 - 10 * np.log10(1 + 1 / 32)
    for name in ("predicted_sinr_db", "measured_sinr_db"):
        assert np.mean([row[name] for row in summary.streams]) == pytest.approx(expected, abs=0.03)
    assert summary.rows[0]["bler"] <= 0.1


def test_weak_signals_with_estimated_channels_hold_the_target():
    channel = {"model": "rayleigh", "users": 2, "transmitters": 2, "rx_antennas": 4}
    design = {"name": "simo", "problem": "interference_channel"}
    (row,) = run(scenario(design, channel=channel, drops=30, snr_db=-4, csi={"receiver": "pilots"})).rows
    assert row["blocks"] > 600
    assert row["bler"] <= 0.01


def test_a_plan_without_power_sends_no_pilots():
    channel = {"model": "fixed", "real": [[0.0, 0.0], [0.0, 0.0]]}
    (row,) = run(scenario(SDMA, channel=channel, drops=1, csi={"receiver": "pilots"})).rows
    assert (row["measured_throughput"], row["blocks"], row["infeasible_drops"]) == (0, 0, 0)


def test_physical_units_change_no_format_and_no_sinr():
    csi, faint = {"error_variance": 0.01, "receiver": "pilots"}, RAYLEIGH | {"gains_db": [-120, -120]}
    plain = run(scenario(RSMA, NOMA, csi=csi)).streams
    physical = run(scenario(RSMA, NOMA, csi=csi, channel=faint, power=1, noise=1e-14)).streams
    for one, other in zip(plain, physical, strict=True):
        assert one["bits"] == other["bits"]
        assert one["measured_sinr_db"] == pytest.approx(other["measured_sinr_db"], abs=0.05)


def test_ofdm_on_a_flat_channel_agrees_with_the_narrowband_link():
    table = scenario(RSMA, NOMA, drops=6, link={"blocks": 30})
    for narrow, wide in zip(run(table).rows, run(table | {"ofdm": OFDM}).rows, strict=True):
        assert wide["optimized_rate"] == pytest.approx(narrow["optimized_rate"], rel=1e-3)
        assert wide["measured_throughput"] == pytest.approx(narrow["measured_throughput"], rel=0.015)


def test_the_cyclic_prefix_counts_in_megabits():
    ofdm = {"subcarriers": 64, "subcarrier_spacing_hz": 15e3, "fft_size": 80, "cyclic_prefix_length": 20}
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}, "blocks": 2}
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, ofdm=ofdm, link=link)).rows
    assert row["measured_throughput"] == 1
    assert row["measured_throughput_mbps"] == pytest.approx(64 * 0.015 * 0.8)


def test_selective_channels_hold_the_target_and_reward_more_subbands():
    table = scenario(SDMA, channel=SELECTIVE, drops=20, ofdm={"subcarriers": 64, "subcarrier_spacing_hz": 120e3})
    one, many = run(table | {"sweep": {"ofdm.subbands": [1, 16]}}).rows
    assert max(one["bler"], many["bler"]) <= 0.025
    assert many["measured_throughput"] > 1.1 * one["measured_throughput"]
    assert one["loss_channel_knowledge"] > 3 * many["loss_channel_knowledge"]


def test_the_target_holds_where_the_pilot_fit_is_poor_at_the_band_edges():
    table = simlink.load_scenario("ofdm").table
    (row,) = run(table | {"design": [SDMA]}, overrides={"ofdm.subbands": 1, "drops": 40}).rows
    assert row["bler"] <= 0.02


def test_subbands_share_one_surface_and_one_decoding_order(tmp_path):
    channel = {"model": "ris", "users": 2, "tx_antennas": 2, "rx_antennas": 1, "surface_elements": 4, "normalize": True}
    designs = {"name": "surface", "problem": "mimo_downlink"}, NOMA | {"ris": "random"}
    table = scenario(
        *designs,
        channel=channel | {"delay_spread": 1e-6},
        drops=2,
        ofdm=OFDM,
        csi={"error_variance": 0.1},
        link={"blocks": 2},
    )
    assert all(row["infeasible_drops"] == 0 for row in run(table, tmp_path / "out").rows)
    with simlink.open_results(tmp_path / "out") as results:
        for case in results.cases:
            assert not np.allclose(case["precoders"][:, 0], case["precoders"][:, 1])
            for name in ("ris", "decoding_step"):
                assert (case[name] == case[name][:, :1]).all()


def test_an_unsure_transmitter_backs_off_and_an_outer_loop_wins_it_back():
    looped = SDMA | {"name": "loop", "link": {"outer_loop": True}}
    link = {"blocks": 64, "symbols": 256, "target_bler": 0.05}
    blind, loop = run(scenario(SDMA, looped, drops=25, csi={"error_variance": 0.05}, link=link)).rows
    assert blind["bler"] <= 0.12
    assert 0.015 <= loop["bler"] <= 0.08
    assert loop["gain_low"] > 0


def test_in_an_outer_loop_no_stream_comes_back(tmp_path):
    """Weak streams that came and went would take their neighbours' blocks with them."""
    link = {"outer_loop": True, "blocks": 80, "symbols": 256, "target_bler": 0.1}
    table = scenario(RSMA | {"objective": "min_rate"}, drops=15, snr_db=0, csi={"error_variance": 0.3}, link=link)
    (row,) = run(table, tmp_path / "out").rows
    with simlink.open_results(tmp_path / "out") as results:
        on = results.cases[0]["info_bits"] > 0
    assert (on[:, 1:] <= on[:, :-1]).all()
    assert 0.05 <= row["bler"] <= 0.12


@pytest.mark.parametrize(
    "design",
    [
        RSMA | {"robust": True},
        {"name": "mimo", "problem": "mimo_downlink"},
        {"name": "groups", "problem": "multicast", "groups": 1, "sinr_target": 30},
        {"name": "links", "problem": "interference_channel"},
    ],
    ids=lambda design: design["name"],
)
def test_every_family_runs_wideband_with_imperfect_knowledge_and_its_losses_add_up(design):
    channel = RAYLEIGH | {"transmitters": 2 if design["name"] == "links" else 1}
    csi = {"error_variance": 0.02, "receiver": "pilots"}
    (row,) = run(scenario(design, channel=channel, drops=3, ofdm=OFDM, csi=csi, link={"blocks": 8})).rows
    assert 0 < row["measured_throughput"] < row["optimized_rate"]
    assert row["shannon_rate"] - sum(row[name] for name in LOSSES) == pytest.approx(row["measured_throughput"])
    assert min(row[name] for name in ("loss_channel_knowledge", "loss_finite_blocklength", "loss_overhead")) > 0


def test_the_steps_of_the_gap_on_awgn_are_their_closed_forms():
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}, "blocks": 10, "target_bler": 0.01}
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, snr_db=30, link=link)).rows
    finite = 2.326348 * np.sqrt(2 * 1000 / 1001 / 512) / np.log(2)
    assert row["shannon_rate"] == pytest.approx(np.log2(1001))
    assert row["loss_finite_blocklength"] == pytest.approx(finite)
    assert row["loss_qam"] == pytest.approx(np.log2(1001) - 2, abs=1e-3)
    assert row["loss_overhead"] == pytest.approx(16 / 512)
    assert row["loss_channel_knowledge"] == row["loss_block_errors"] == row["loss_sic_propagation"] == 0


def test_link_aware_design_wins_where_qam_runs_out():
    _, aware = run(
        scenario(RSMA, RSMA | {"name": "aware", "link_aware": True}, drops=15, snr_db=40, link={"blocks": 5})
    ).rows
    assert aware["gain_low"] > 0
