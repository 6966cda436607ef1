"""The sentences that open a report."""

import re

import numpy as np
import pytest
from scipy import stats

import simlink
from simlink.report.findings import findings
from simlink.report.measures import LOSSES, Measures
from simlink.report.summary import summarise
from simlink.report.sweep import Sweep
from tests.report.test_page import LINK, ZF, Page
from tests.runs import AWGN, MRT, RAYLEIGH, SDMA, run, scenario


def found(folder, *designs, report=False, **keys):
    rows = run(scenario(*designs, **{"drops": 12, "link": LINK} | keys), folder / "out", report=report).rows
    with simlink.open_results(folder / "out") as results:
        drops = [Measures(case).throughput.sum(axis=1) for case in results.cases]
        return rows, drops, findings(Sweep.of(results, summarise(results)))


def numbers(text):
    return [float(each) for each in re.findall(r"-?\d+\.\d+", text)]


def test_the_leader_is_compared_with_the_runner_up_on_the_same_drops(tmp_path):
    rows, drops, texts = found(tmp_path, MRT, ZF, SDMA, snr_db=20)
    paired = stats.ttest_rel(drops[2], drops[1]).confidence_interval()
    assert texts[0].startswith(f'"{SDMA["name"]}" has the highest measured throughput') and 'of "zf"' in texts[0]
    expected = [drops[2].mean(), (drops[2] - drops[1]).mean(), *paired]
    assert numbers(texts[0]) == pytest.approx(expected, rel=5e-3)
    assert ("chance" in texts[0]) == (paired.low <= 0)
    largest = max(LOSSES, key=rows[2].get)
    assert LOSSES[largest] in texts[1] and numbers(texts[1])[-1] == pytest.approx(rows[2][largest], rel=5e-3)
    assert texts[-1] == "The MCS is the highest that meets a BLER of 0.01, from what the transmitter knows."


def test_a_ranking_that_the_link_changes_is_named_with_its_cause(tmp_path):
    slow = SDMA | {"name": "slow", "link": {"mcs": {"bits_per_symbol": 2, "info_bits": 32}}}
    _, _, texts = found(tmp_path, ZF, slow, snr_db=20)
    assert 'as optimised, "slow" is ahead of "zf"' in texts[1]
    assert "loss to QAM" in texts[1]  # QPSK carries 2 bit at most.
    assert any('The MCS of "slow" is fixed' in text for text in texts)


def test_the_page_opens_with_the_objective_of_the_scenario(tmp_path):
    delay = {"problem": "mimo_downlink", "objective": "sum_delay", "packet_bits": 64, "blocklength": 128}
    designs = (
        delay | {"name": "weak", "link": {"target_bler": 1e-6}},
        delay | {"name": "strong", "link": {"target_bler": 0.01}},
    )
    channel = {"model": "rayleigh", "users": 2, "tx_antennas": 4}
    rows, _, _ = found(tmp_path, *designs, report=True, channel=channel, drops=4, link=LINK | {"blocks": 50})
    page = Page(tmp_path / "out")
    lead = next(text for text in page.texts if "has the" in text)
    assert lead.startswith('"strong" has the lowest measured sum of delays')
    assert float(re.search(r": ([\d.]+) channel uses", lead)[1]) == pytest.approx(rows[1]["measured_delay"], rel=5e-3)
    assert next(keys["id"] for tag, keys in page.tags if tag == "figure") == "delay"
    assert not re.search("promis", " ".join(page.texts), re.IGNORECASE)


def test_a_fixed_channel_has_no_paired_interval_and_silence_has_no_leader(tmp_path):
    link = {"symbols": 128, "blocks": 20}
    _, _, texts = found(tmp_path / "one", MRT, channel=AWGN, drops=1, link=link)
    assert "95% interval" in texts[0] and "paired" not in texts[0]
    rows, _, texts = found(tmp_path / "none", MRT, ZF, snr_db=-60)
    assert not np.any([row["blocks"] for row in rows])
    assert texts[0] == "No design sends anything."


def test_weighted_throughputs_are_ranked_only_under_the_same_weights(tmp_path):
    light, heavy = SDMA | {"weights": [1, 2]}, MRT | {"weights": [10, 20]}
    _, _, texts = found(tmp_path / "other", light, heavy, drops=4)
    assert texts[0].startswith('"sdma" has the highest measured throughput')
    _, _, texts = found(tmp_path / "same", light, heavy | {"weights": [1, 2]}, drops=4)
    assert texts[0].startswith('"sdma" has the highest measured weighted throughput')


def wasteful_but_only_on_strong_channels(problem):
    if np.linalg.norm(problem.h) < 1:
        return None
    return 1.1 * problem.h.conj() / np.linalg.norm(problem.h) ** 2


def test_giving_up_on_the_hard_drops_does_not_win_the_least_power(tmp_path):
    least = {"name": "least", "problem": "multicast", "groups": 1}
    lazy = least | {"name": "lazy", "method": f"{__name__}:wasteful_but_only_on_strong_channels"}
    rows, _, texts = found(tmp_path, lazy, least, channel=RAYLEIGH | {"users": 1, "tx_antennas": 1})
    assert rows[0]["power_used"] < rows[1]["power_used"]
    assert texts[0].startswith(f'"least" has the lowest transmit power in the {12 - rows[0]["failed_drops"]} drops')
    assert numbers(texts[0])[:2] == pytest.approx(np.array([1, 0.21]) * rows[0]["power_used"] / 1.21, rel=5e-3)


def test_a_lead_over_fewer_drops_is_not_given_as_the_difference_of_the_means(tmp_path):
    link = {"symbols": 32, "blocks": 1, "mcs": {"modulation": "qpsk", "code_rate": 0.5}, "stop_errors": 5}
    _, drops, texts = found(tmp_path, MRT, ZF, drops=200, link=link)
    shared = len(drops[0])
    assert shared < len(drops[1])
    assert f"In the {shared} drops in which both have a value" in texts[0]
    expected = [drops[1].mean(), drops[0].mean(), (drops[1][:shared] - drops[0]).mean()]
    assert numbers(texts[0])[:3] == pytest.approx(expected, rel=5e-3)


def test_nobody_is_clearly_ahead_without_an_interval(tmp_path):
    designs = (each | {"objective": "min_rate"} for each in (MRT, ZF))
    channel = {"model": "fixed", "real": [[1, 0.2], [0.5, 1]]}
    _, _, texts = found(tmp_path, *designs, channel=channel, drops=1, sweep={"snr_db": [10, 20]})
    assert "weakest user" in texts[0] and "clearly" not in texts[0]


def test_the_lead_on_a_fixed_channel_has_the_interval_of_compare(tmp_path):
    channel = {"model": "fixed", "real": [[1, 0.2], [0.5, 1]]}
    link = {"symbols": 32, "blocks": 200, "mcs": {"modulation": "qpsk", "code_rate": 0.5}}
    rows, _, texts = found(tmp_path, MRT, ZF, channel=channel, drops=1, snr_db=10, link=link)
    assert all(0 < row["bler_measured"] < 1 for row in rows)
    (row,) = simlink.compare(tmp_path / "out", tmp_path / "out", designs=("mrt", "zf")).rows
    assert numbers(texts[0])[1:] == pytest.approx([row["gain"], row["gain_low"], row["gain_high"]], rel=5e-3)


@pytest.mark.parametrize("keys", [{}, {"drops": 3, "time": {"slots": 4, "slot_s": 1e-3, "doppler_hz": 100}}])
def test_proofs_count_every_design_of_a_drop_and_infeasible_ones_apart(tmp_path, keys):
    certified = SDMA | {"method": "global", "rate_floor": 2}
    (row,), _, texts = found(tmp_path, certified, snr_db=10, **{"link": {"symbols": 64}} | keys)
    with simlink.open_results(tmp_path / "out") as results:
        none = int(results.cases[0]["planless_slots"].sum()) if keys else row["infeasible_drops"]
    assert none
    assert texts[-2].startswith(f'Of the {12 - none} plans of "sdma", all are proven optimal. For {none} more')
    assert row["power_used"] == pytest.approx(10)


def test_a_shannon_rate_is_not_held_against_that_of_a_finite_blocklength(tmp_path):
    short = {"name": "short", "problem": "mimo_downlink", "blocklength": 128}
    slow = SDMA | {"link": {"mcs": {"bits_per_symbol": 2, "info_bits": 32}}}
    rows, _, texts = found(tmp_path, short, slow, drops=4)
    assert rows[0]["optimized_rate"] < rows[1]["optimized_rate"]
    assert not any("changes the ranking" in text for text in texts)


class Careful:
    def __init__(self, batch):
        pass

    def select(self, slot, outlook, feedback):
        return outlook.choose(-10.0)


def test_a_users_link_adaptation_is_named_and_may_have_outages(tmp_path):
    (row,), _, texts = found(tmp_path, ZF, link=LINK | {"adaptation": f"{__name__}:Careful"})
    assert texts[-1] == f'The MCS is chosen by the link adaptation "{__name__}:Careful".'
    assert row["bler_is_limit"] and row["bler"] == row["bler_high"]
