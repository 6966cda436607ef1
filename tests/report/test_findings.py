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
from tests.runs import AWGN, MRT, SDMA, run, scenario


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
