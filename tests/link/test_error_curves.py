"""BER against Eb/N0, and stopping on an error count."""

import numpy as np
import pytest
from scipy.special import erfc

import simlink
from simlink.campaign.case_progress import CaseProgress
from simlink.campaign.units import Partition
from simlink.link.effective_sinr import qam_information
from tests.runs import AWGN, MRT, RSMA, run, scenario, untimed

FADING = {"model": "rayleigh", "users": 1, "tx_antennas": 1}


def at_ebno(ebno_db, *designs, **keys):
    return {key: value for key, value in scenario(*designs, ebno_db=ebno_db, **keys).items() if key != "snr_db"}


def test_uncoded_bpsk_and_qpsk_share_the_textbook_curve():
    link = {"code": "none", "symbols": 1000, "blocks": 100}
    summary = run(at_ebno(4, MRT, channel=AWGN, drops=1, link=link, sweep={"modulation": ["BPSK", "qpsk"]}))
    assert [row["ber"] for row in summary.rows] == pytest.approx([erfc(10**0.2) / 2] * 2, rel=0.1)
    assert [row["snr_db"] for row in summary.rows] == pytest.approx([4, 4 + 10 * np.log10(2)])
    assert [row["mcs_modulation"] for row in summary.rows] == ["bpsk", "qpsk"]


@pytest.mark.parametrize("code", ["ldpc", "polar"])
def test_coded_bpsk_does_what_qpsk_does_in_half_the_symbols(code):
    links = {"bpsk": 256, "qpsk": 128}
    designs = [MRT | {"name": name, "link": {"modulation": name, "symbols": links[name]}} for name in links]
    link = {"code": code, "mcs": {"modulation": "qpsk", "code_rate": "1/2"}, "blocks": 1000}
    summary = run(at_ebno(2, *designs, channel=AWGN, drops=1, link=link))
    bpsk, qpsk = summary.rows
    assert (bpsk["mcs_info_bits"], bpsk["mcs_code_rate"]) == (128, 0.5)
    assert 0 < bpsk["bler_low"] < qpsk["bler_high"] and qpsk["bler_low"] < bpsk["bler_high"] < 1
    assert any("more power" in note for note in summary.notes)


def test_bpsk_carries_half_a_bit_at_the_known_snr():
    assert qam_information(1, 10 ** (0.187 / 10) / 2) == pytest.approx(0.5, abs=1e-3)


def test_the_energy_is_shared_by_all_streams_and_pays_for_pilots():
    link = {"mcs": {"modulation": "16-QAM", "code_rate": 0.25}, "symbols": 128}
    (case,) = simlink.load_scenario(at_ebno(10, RSMA, link=link, csi={"receiver": "pilots", "pilots": 32})).cases
    assert case.arguments["power"] * 160 / (3 * 128) == pytest.approx(10)
    with pytest.raises(simlink.ScenarioError, match="modulation"):
        simlink.load_scenario(at_ebno(10))
    with pytest.raises(simlink.ScenarioError, match="contradict"):
        simlink.load_scenario(scenario(ebno_db=3, link=link))


def test_stopping_over_fading_is_unbiased_where_errors_come_in_bursts():
    (case,) = simlink.load_scenario(scenario(MRT, channel=FADING, drops=60, link={"stop_errors": 2})).cases
    means = []
    for errors in (np.random.default_rng(0).random((4000, 60)) < 0.1) * 20:
        progress = CaseProgress(0, case, Partition.of(case, link=True))
        progress.note([(7, errors[7:]), (0, errors[:7])])
        means.append(errors[: progress.done].mean() / 20)
    # Stopping on the second bad drop itself would give 0.156.
    assert np.mean(means) == pytest.approx(0.1, rel=0.04)


def test_the_ber_over_rayleigh_fading_with_a_stop_count():
    link = {"code": "none", "modulation": "bpsk", "symbols": 100, "blocks": 2, "stop_errors": 200}
    table = at_ebno(10, MRT, channel=FADING, drops=10**6, link=link)
    (row,) = run(table).rows
    assert row["ber_low"] < (1 - np.sqrt(10 / 11)) / 2 < row["ber_high"] < 2 * row["ber_low"]
    assert row["drops"] < 1000 and row["block_errors"] >= 200
    assert untimed([row]) == untimed(run(table | {"drops": row["drops"], "link": link | {"stop_errors": None}}).rows)


def test_the_tables_give_the_mcs_and_each_streams_power():
    summary = run(scenario(RSMA, link={"mcs": {"modulation": "16qam", "code_rate": 0.5}, "blocks": 2}))
    powers = {line["stream"]: line["stream_power"] for line in summary.streams}
    assert sum(powers.values()) == pytest.approx(summary.rows[0]["power_used"], rel=1e-3)
    assert {(line["mcs_modulation"], line["mcs_code_rate"]) for line in summary.streams} == {("16qam", 0.5)}
    assert summary.rows[0]["solver_seconds"] > 0


def test_a_replay_cannot_keep_plans_whose_power_no_longer_fits(tmp_path):
    run(at_ebno(5, MRT, link={"modulation": "bpsk", "code_rate": 0.5, "blocks": 2}), tmp_path / "first")
    options = {"workers": 1, "report": False, "quiet": True}
    simlink.replay(tmp_path / "first", tmp_path / "same", **options)
    with pytest.raises(simlink.ScenarioError, match="--optimize"):
        simlink.replay(tmp_path / "first", tmp_path / "other", overrides={"code_rate": 0.25}, **options)
