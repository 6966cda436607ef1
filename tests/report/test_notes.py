"""A comparison that could mislead says so, and has the columns that show why."""

import numpy as np
import pytest

import precoders as pc
import simlink
from simlink.report.figures import errors
from simlink.report.figures.style import house_style
from simlink.report.sweep import Sweep
from tests.runs import AWGN, MRT, NOMA, RAYLEIGH, RSMA, SDMA, run, scenario

FOUR = RAYLEIGH | {"users": 4, "tx_antennas": 4}
SELECTIVE = {"model": "ris", "surface_elements": 1, "delay_spread": 1e-6, "normalize": True}


def noted(summary, words):
    return any(words in note for note in summary.notes)


def test_users_who_are_switched_off_show_in_served_share():
    link = {"symbols": 32, "blocks": 1, "code": "none", "mcs": {"bits_per_symbol": 2}}
    summary = run(scenario({"name": "rzf", "method": "rzf"}, SDMA, channel=FOUR, drops=50, snr_db=0, link=link))
    everyone, some = summary.rows
    assert everyone["served_share"] == 1
    assert some["served_share"] == some["blocks"] / 200 < 0.8
    assert noted(summary, 'BER and BLER of "sdma"')


def test_muted_streams_are_reported_and_can_be_sent():
    """A loud stream that its own user hardly hears drowns the other user."""
    pc.method(pc.MisoDownlink, "drowning")(lambda problem: np.array([[1, 7], [0, 0]]))
    design = {"name": "muted", "method": "drowning"}
    given = design | {"name": "given", "link": {"mute_weak_streams": False}}
    summary = run(scenario(design, given, channel={"model": "fixed", "real": [[3, 0], [0.001, 1]]}, drops=1, power=50))
    muted, sent = summary.rows
    assert (muted["muted_streams"], muted["muted_power_share"]) == pytest.approx((1, 0.98))
    assert muted["delivered_share"] > 10
    assert sent["muted_power_share"] == 0
    assert sent["delivered_share"] < 1
    assert noted(summary, 'muted streams of "muted" that')


def test_no_errors_is_a_measured_zero_and_ends_the_curve(tmp_path):
    link = {"mcs": {"bits_per_symbol": 2, "info_bits": 64}, "symbols": 64, "blocks": 50}
    summary = run(
        scenario(MRT, channel=RAYLEIGH | {"users": 1}, sweep={"snr_db": [0, 40]}, link=link, drops=8), tmp_path / "out"
    )
    some, none = summary.rows
    assert some["bler_measured"] == some["bler"] > 0 == none["bler_measured"]
    assert none["bler"] > some["ber"]
    with simlink.open_results(tmp_path / "out") as results, house_style():
        chart = next(chart for chart in errors.overall(Sweep.of(results, summary)) if chart.name == "ber")
    heights = np.concatenate([line.get_ydata() for line in chart.sheet.axes[0].lines])
    assert np.nanmax(heights) == some["ber"]


def test_the_interval_covers_errors_that_cause_one_another():
    pc.method(pc.MisoDownlink, "even")(lambda problem: np.array([[1, 0, 2], [0, 1, 2]]) * np.sqrt(problem.power / 10))
    link = {"symbols": 32, "blocks": 100, "mcs": {"bits_per_symbol": 2, "info_bits": 4}}
    link["stream_mcs"] = {"common": {"bits_per_symbol": 2, "info_bits": 38}}
    design = {"name": "rsma", "access": "rsma", "method": "even", "rate_floor": 2.8}
    channel = {"model": "fixed", "real": [[1, 0], [0, 1]]}
    rows = run(
        scenario(design, channel=channel, drops=1, snr_db=15.5, link=link, sweep={"seed": list(range(120))})
    ).rows
    pooled = np.mean([row["bler_measured"] for row in rows])
    assert np.mean([row["bler_low"] <= pooled <= row["bler_high"] for row in rows]) >= 0.92


def test_the_most_goodput_undoes_the_back_off():
    designs = [each | {"robust": True} for each in (RSMA, SDMA, NOMA)]
    table = scenario(
        *designs, drops=100, csi={"error_exponent": 0.6}, link={"target_bler": 0.1, "blocks": 2, "symbols": 256}
    )
    careful, bold = run(table), run(table, overrides={"link.mcs": "max_throughput"})
    assert noted(run(table, overrides={"link.target_bler": 0.01, "drops": 20}), "largest loss is the back-off")
    assert not noted(bold, "back-off")
    for one, other in zip(careful.rows, bold.rows, strict=True):
        assert other["measured_throughput"] > 0.99 * one["measured_throughput"]
    assert bold.rows[0]["measured_throughput"] > 1.05 * careful.rows[0]["measured_throughput"]


def test_with_exact_csit_the_most_goodput_is_at_least_that_of_any_target():
    table = scenario(MRT, channel=AWGN, drops=1, snr_db=9, link={"symbols": 64, "blocks": 1500})
    best = run(table, overrides={"link.mcs": "max_throughput"}).rows[0]["measured_throughput"]
    rows = run(table | {"sweep": {"target_bler": [0.001, 0.05, 0.5]}}).rows
    assert best > 0.985 * max(row["measured_throughput"] for row in rows)


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"design": [SDMA | {"error_variance": 0.1}]}, "perfect CSIT"),
        ({"design": [SDMA | {"robust": True}]}, "changes nothing"),
        ({"design": [{"name": "Rate splitting"}]}, 'access = "rsma"'),
        ({"csi": {"doppler_hz": 50, "delay_s": 1e-3}, "link": {"outer_loop": True}}, "[time]"),
        ({"channel": SELECTIVE, "design": [MRT | {"ris": "absent"}], "ofdm": {}}, "cyclic_prefix_length"),
        ({"channel": AWGN, "csi": {"error_variance": 0.1}}, "statistics"),
        ({"csi": {"error_variance": 0.1}, "link": {"target_bler": 1e-5}}, "cannot aim below"),
        ({"ofdm": {}, "time": {"doppler_hz": 3000}}, "between subcarriers"),
        ({"bandwidth_hz": 1e3, "time": {"slot_s": 1e-3}}, "squeezed"),
    ],
)
def test_a_misleading_setting_gets_a_note(keys, words):
    (description,) = simlink.load_scenario(scenario() | keys).descriptions
    assert [words in note for note in description["notes"]] == [True]


def test_notes_reach_the_summary_and_an_ordinary_run_has_none():
    assert noted(run(scenario({"name": "RSMA"})), "runs SDMA")
    assert run(scenario(RSMA, NOMA, SDMA)).notes == []
