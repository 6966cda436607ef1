"""Columns and figures where two features meet."""

import numpy as np
import pytest

import simlink
from simlink.phy import nr
from simlink.report.figures import errors, objectives
from simlink.report.figures.style import house_style
from simlink.report.sweep import Sweep
from tests.report.test_page import LINK, ZF, by_name, has_line
from tests.runs import AWGN, MRT, RAYLEIGH, run, scenario

QPSK = {"symbols": 64, "blocks": 20, "mcs": {"modulation": "qpsk", "code_rate": 0.5}}
MOVING = {"slots": 8, "slot_s": 1e-3, "doppler_hz": 100}


def charts(summary, *draws):
    with simlink.open_results(summary.path) as results, house_style():
        sweep = Sweep.of(results, summary)
        return by_name(*(draw(sweep) for draw in draws))


def test_a_common_stream_that_is_off_is_no_failure_of_a_group():
    design = {"name": "rsma", "problem": "downlink", "access": "rsma", "groups": 2, "objective": "min_rate"}
    channel = {"model": "fixed", "real": [[1, 0], [1, 0], [0, 1], [0, 1]]}
    (row,) = run(scenario(design, channel=channel, drops=1, link=LINK | {"target_bler": 1e-4})).rows
    assert (row["block_errors"], row["served_share"], row["group_success"]) == (0, 1, 1)


def test_under_harq_a_group_is_judged_by_first_transmissions():
    design = {"name": "one", "problem": "multicast", "groups": 1, "sinr_target_db": 3}
    summary = run({"channel": AWGN, "design": [design], "link": QPSK | {"blocks": 100, "harq": {}}})
    (row,), (stream,) = summary.rows, summary.streams
    assert 0.1 < row["bler"] < 0.9
    assert row["group_success"] == stream["received_by_all"] == pytest.approx(1 - row["bler"])


def test_the_mcs_index_is_a_mean_over_all_slots(tmp_path):
    table = scenario(
        MRT, channel=RAYLEIGH | {"users": 1}, drops=1, snr_db=10, time=MOVING, link={"standard": "nr", "symbols": 72}
    )
    summary = run(table, tmp_path / "out")
    with simlink.open_results(tmp_path / "out") as results:
        trace = results.cases[0].stretch("trace/", range(1))
    indices = trace["trace/mcs_index"][trace["trace/info_bits"] > 0]
    assert indices[0] != indices.mean() == summary.streams[0]["mcs_index"] == summary.rows[0]["mcs_index"]
    orders = [nr.modulation_and_rate(1, index)[0] for index in indices]
    assert summary.rows[0]["mcs_bits_per_symbol"] == np.mean(orders)


def test_no_residual_errors_is_shown_as_a_limit(tmp_path):
    table = scenario(MRT, channel=AWGN, drops=1, sweep={"snr_db": [-15, 10]}, link=QPSK | {"harq": {}})
    summary, limit = run(table, tmp_path / "out"), 1 - 0.025 ** (1 / 20)
    assert [row["residual_bler"] for row in summary.rows] == [1, 0]
    assert repr(summary).count(f"<{limit:.1e}") == 3
    assert has_line(charts(summary, errors.overall)["residual_bler"].sheet.axes[0], [10], [limit])


def test_ebno_says_when_a_bit_cost_more():
    def noted(ebno_db, design=ZF, **keys):
        table = {"ebno_db": ebno_db, "channel": {"model": "fixed", "real": [[1, 0], [0, 1]]}, "design": [design]}
        return any("more energy per bit" in note for note in run(table | {"link": QPSK} | keys).notes)

    assert noted(0, link=QPSK | {"harq": {}})
    assert not noted(10, link=QPSK | {"harq": {}})
    assert noted(10, ZF | {"weights": [1, 0]})


def test_the_least_power_is_drawn_without_groups_too(tmp_path):
    design = {"name": "least", "problem": "downlink", "objective": "power", "rate_floor": 1}
    summary = run({"channel": AWGN, "design": [design], "link": LINK}, tmp_path / "out")
    (line,) = charts(summary, objectives.other_goals)["power"].sheet.data
    assert line["power_used_db"] == pytest.approx(0, abs=1e-2)


def test_the_sum_rate_of_isac_is_labelled_in_nats(tmp_path):
    design = {"name": "isac", "problem": "isac", "crb_limit": 1, "keep_history": True}
    summary = run(scenario(design, drops=1, link=LINK), tmp_path / "out")
    assert summary.rows[0]["objective_value"] == pytest.approx(summary.rows[0]["optimized_rate"] * np.log(2))
    assert "nat/" in charts(summary, objectives.convergence)["convergence"].sheet.axes[0].get_ylabel()
