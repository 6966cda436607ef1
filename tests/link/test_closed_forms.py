"""The whole link against values that owe nothing to it."""

import json

import numpy as np
import pytest
from scipy.special import ndtr
from scipy.stats import fisher_exact

from tests.cases import FOLDER
from tests.runs import AWGN, MRT, NOMA, RAYLEIGH, RSMA, SDMA, run, scenario

REFERENCE = json.loads((FOLDER / "ldpc_awgn.json").read_text())
SIMILAR_USERS = {"model": "fixed", "real": [[1.0, 1.0], [1.0, 0.64]], "imaginary": [[0.0, 0.0], [0.0, 0.77]]}


def uncoded(bits_per_symbol, **link):
    return {"code": "none", "mcs": {"bits_per_symbol": bits_per_symbol}} | link


@pytest.mark.parametrize("kernels", ["fast", "sionna"])
def test_uncoded_qpsk_on_awgn(kernels):
    link = uncoded(2, blocks=200, kernels=kernels)
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, snr_db=6, link=link)).rows
    assert row["ber"] == pytest.approx(ndtr(-np.sqrt(10**0.6)), rel=0.05)


def test_uncoded_16_qam_on_awgn():
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, snr_db=12, link=uncoded(4, blocks=400))).rows
    distance = np.sqrt(10**1.2 / 5)
    assert row["ber"] == pytest.approx(
        (3 * ndtr(-distance) + 2 * ndtr(-3 * distance) - ndtr(-5 * distance)) / 4, rel=0.03
    )


@pytest.mark.parametrize("antennas", [1, 2])
def test_uncoded_qpsk_on_rayleigh(antennas):
    channel = {"model": "rayleigh", "users": 1, "tx_antennas": antennas}
    (row,) = run(scenario(MRT, channel=channel, drops=1500, snr_db=2, link=uncoded(2, blocks=1, symbols=128))).rows
    per_bit = 10**0.2 / 2
    one = (1 - np.sqrt(per_bit / (1 + per_bit))) / 2
    assert row["ber"] == pytest.approx(one if antennas == 1 else one**2 * (3 - 2 * one), rel=0.06)


@pytest.mark.parametrize("point", [REFERENCE[0], REFERENCE[3]], ids=["qpsk", "16qam"])
def test_sionnas_blocks_reproduce_sionnas_own_chain(point):
    mcs = {key: point[key] for key in ("bits_per_symbol", "info_bits")}
    link = {"mcs": mcs, "crc": "none", "kernels": "sionna", "blocks": 512, "symbols": point["symbols"]}
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, snr_db=point["snr_db"], link=link)).rows
    table = [[each["block_errors"], each["blocks"] - each["block_errors"]] for each in (row, point)]
    assert fisher_exact(table).pvalue > 0.003
    assert row["kernels"] == "sionna"


def test_throughput_is_payload_without_crc_over_all_channel_uses():
    link = {"mcs": {"bits_per_symbol": 4, "info_bits": 1024}, "blocks": 10}
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, snr_db=20, link=link, bandwidth_hz=5e6)).rows
    assert (row["measured_throughput"], row["measured_throughput_mbps"]) == (2.0, 10.0)
    assert row["optimized_rate"] == pytest.approx(np.log2(101))
    (row,) = run(scenario(MRT, channel=AWGN, drops=1, link=link, csi={"receiver": "pilots", "pilots": 128})).rows
    assert row["measured_throughput"] == pytest.approx(1024 / (512 + 128))


@pytest.mark.parametrize(
    ("design", "channel"),
    [
        (RSMA, SIMILAR_USERS),
        (NOMA | {"objective": "min_rate"}, SIMILAR_USERS),
        (MRT, RAYLEIGH),
        (
            {"name": "mimo", "problem": "mimo_downlink", "method": "wmmse"},
            RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 4},
        ),
        (
            {"name": "simo", "problem": "interference_channel"},
            {"model": "rayleigh", "users": 3, "transmitters": 3, "rx_antennas": 2},
        ),
        ({"name": "isac", "problem": "isac"}, RAYLEIGH | {"tx_antennas": 4}),
        (
            {"name": "groups", "problem": "multicast", "groups": 2, "sinr_target_db": 8},
            RAYLEIGH | {"users": 4, "tx_antennas": 6},
        ),
    ],
    ids=lambda each: each.get("name", ""),
)
def test_measured_sinr_matches_the_prediction(design, channel):
    streams = run(scenario(design, channel=channel, drops=2, link={"blocks": 30})).streams
    assert len(streams) >= 2
    for row in streams:
        assert row["measured_sinr_db"] == pytest.approx(row["predicted_sinr_db"], abs=0.15)


def test_sinr_follows_from_the_channel_by_hand():
    """Two interfering single-antenna links at full power: 10 * 4 / (1 + 10 * 0.09) and 10 / (1 + 10 * 0.04)."""
    channel = {"model": "fixed", "power_gains": [[4.0, 0.09], [0.04, 1.0]]}
    table = scenario({"name": "on", "problem": "interference_channel"}, channel=channel, drops=1, power=10)
    measured = [row["measured_sinr_db"] for row in run(table | {"link": {"blocks": 60}}).streams]
    assert measured == pytest.approx(10 * np.log10([40 / 1.9, 10 / 1.4]), abs=0.1)


def test_cancellation_keeps_its_digits_at_110_db():
    """Equal rates at gains of 1 and 1e-6: both have the SINR s = (1e11 - s) / (1e6 + s)."""
    channel = {"model": "fixed", "real": [[1.0], [0.001]]}
    table = scenario(NOMA | {"objective": "min_rate"}, channel=channel, drops=1, snr_db=110, link={"blocks": 60})
    sinr = np.roots([1, 1e6 + 1, -1e11]).max()
    measured = {(row["stream"], row["user"]): row["measured_sinr_db"] for row in run(table).streams}
    assert [measured["private 0", 0], measured["private 1", 1]] == pytest.approx([10 * np.log10(sinr)] * 2, abs=0.1)


def test_a_failed_common_stream_takes_the_private_streams_along():
    hopeless = {"stream_mcs": {"common": {"bits_per_symbol": 8, "info_bits": 3800}}}
    designs = (
        RSMA,
        RSMA | {"name": "forced", "link": hopeless},
        RSMA | {"name": "genie", "link": hopeless | {"sic": "genie"}},
    )
    summary = run(scenario(*designs, channel=SIMILAR_USERS, drops=1, link={"blocks": 30}))
    errors = {(row["design"], row["stream"]): row["block_errors"] for row in summary.streams if row["user"] == 0}
    assert errors["forced", "common"] == errors["genie", "common"] == errors["forced", "private 0"] == 30
    assert errors["rsma", "private 0"] <= 2
    assert errors["genie", "private 0"] <= 2
    _, forced, genie = summary.rows
    assert forced["measured_throughput"] == 0
    assert forced["loss_sic_propagation"] > 1
    assert genie["loss_sic_propagation"] == 0
    assert any("Genie" in note for note in summary.notes)


@pytest.mark.parametrize(("code", "least_share"), [("ldpc", 0.8), ("polar", 0.7)])
def test_adaptive_sdma_holds_its_target_and_most_of_its_rate(code, least_share):
    (row,) = run(scenario(SDMA, drops=80, link={"code": code, "symbols": 512, "target_bler": 0.01})).rows
    assert row["bler"] <= 0.02
    assert least_share <= row["delivered_share"] < 1


def test_long_blocks_deliver_85_percent_of_the_certified_optimum():
    designs = RSMA | {"method": "global", "tol": 0.02}, RSMA | {"name": "aware", "link_aware": True}
    certified, aware = run(scenario(*designs, drops=30, link={"symbols": 4096, "blocks": 6})).rows
    assert aware["bler"] <= 0.02
    assert aware["measured_throughput"] >= 0.85 * (certified["objective_value"] + certified["gap_to_bound"])


@pytest.mark.parametrize(("snr_db", "rho"), [(20, 1), (70, 1e-7)], ids=["usual", "faint sensing layers"])
def test_sensing_error_is_near_the_cramer_rao_bound_for_long_blocks(snr_db, rho):
    design = {"name": "isac", "problem": "isac", "rho": rho}
    table = scenario(design, channel=RAYLEIGH | {"tx_antennas": 4}, drops=2, snr_db=snr_db)
    (row,) = run(table | {"link": {"symbols": 512, "blocks": 200}, "sensing": {"antennas": 8}}).rows
    assert row["sensing_mse"] == pytest.approx(row["sensing_crb"], rel=0.05)


def test_multicast_members_each_earn_the_whole_payload():
    design = {"name": "one group", "problem": "multicast", "groups": 1, "sinr_target": 100}
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}, "blocks": 5}
    (row,) = run({"channel": AWGN | {"users": 3}, "design": [design], "link": link}).rows
    assert (row["measured_throughput"], row["blocks"], row["group_success"]) == (3.0, 15, 1.0)
    assert row["power_used"] == pytest.approx(100, rel=1e-5)


def test_finite_blocklength_promises_stand_beside_their_measurements():
    design = {"name": "safe", "problem": "mimo_downlink", "objective": "sum_mse", "blocklength": 256}
    bold = design | {"name": "bold", "link": {"mcs": "promised"}}
    channel = RAYLEIGH | {"rx_antennas": 2, "tx_antennas": 4}
    safe, bold = run(scenario(design, bold, channel=channel, snr_db=15, link={"blocks": 30})).rows
    assert (safe["symbols"], safe["target_bler"], safe["block_errors"]) == (256, 1e-5, 0)
    assert safe["measured_mse"] == pytest.approx(safe["promised_mse"], rel=0.03)
    assert safe["promised_mse"] == pytest.approx(safe["objective_value"])
    assert safe["measured_delay"] > safe["promised_delay"]
    assert bold["bler"] > 0.1


@pytest.mark.parametrize(("objective", "column"), [("sum_delay", "delay"), ("global_ee", "energy_efficiency")])
def test_delay_and_energy_efficiency_follow_from_the_rates(objective, column):
    design = {"name": "one", "problem": "mimo_downlink", "objective": objective, "packet_bits": 300, "static_power": 5}
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 512}, "blocks": 5}
    (row,) = run(scenario(design, channel=AWGN, drops=1, link=link)).rows
    assert row[f"promised_{column}"] == pytest.approx(row["objective_value"])
    assert row["measured_delay"] == 300
    assert row["measured_energy_efficiency"] == pytest.approx(1 / (5 + row["power_used"]))
