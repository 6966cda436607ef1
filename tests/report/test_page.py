import re
from dataclasses import replace
from html.parser import HTMLParser

import matplotlib
import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlink
from simlink.report.figures import errors, objectives, radio, rates, sensing, space
from simlink.report.figures.canvas import padded
from simlink.report.figures.style import house_style, look
from simlink.report.page import write_page
from simlink.report.summary import summarise
from simlink.report.sweep import Scale, Sweep
from tests.runs import AWGN, MRT, RSMA, SDMA, run, scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning", "error::RuntimeWarning")

LINK = {"symbols": 128, "blocks": 4}
ZF = {"name": "zf", "method": "zf"}
ODD_NAME = "_a $\\frac$ <script>x</script> ../设计"


class Page(HTMLParser):
    def __init__(self, folder):
        super().__init__()
        self.tags, self.texts = [], []
        self.feed((folder / "report.html").read_text("utf-8"))

    def handle_starttag(self, tag, attrs):
        self.tags.append((tag, dict(attrs)))

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture
def stored(tmp_path):
    """Runs a scenario, and gives its open results and their sweep."""
    opened = []

    def make(*designs, **keys):
        run(scenario(*designs, **{"drops": 3, "link": LINK} | keys), tmp_path / "out")
        opened.append(simlink.open_results(tmp_path / "out"))
        results = opened[-1].__enter__()
        return results, Sweep.of(results, summarise(results))

    with house_style():
        yield make
    for context in opened:
        context.__exit__(None, None, None)


def by_name(*charts):
    return {chart.name: chart for some in charts for chart in some}


def has_line(axes, x, y, **style):
    return any(
        line.get_xydata().shape == (len(x), 2)
        and np.allclose(line.get_xydata(), np.column_stack([x, y]), rtol=1e-9, atol=0)
        and all(getattr(line, f"get_{name}")() == value for name, value in style.items())
        for line in axes.lines
    )


def column(sweep, design, name):
    return [entry.row[name] for entry in sweep.entries if entry.design == design]


def test_a_run_ends_with_a_self_contained_page_that_keeps_text_as_text(tmp_path):
    impossible = SDMA | {"name": ODD_NAME, "rate_floor": 50}
    table = scenario(RSMA, impossible, link=LINK | {"sic": "genie"}, sweep={"snr_db": [0, 20]}, bandwidth_hz=1e6)
    with matplotlib.rc_context({"text.usetex": True}):
        summary = run(table, tmp_path / "out", report=True)
        assert matplotlib.rcParams["text.usetex"]
    page = Page(tmp_path / "out")
    assert not {"script", "link", "iframe"} & {tag for tag, _ in page.tags}
    assert all(keys["src"].startswith("data:image/png") for tag, keys in page.tags if tag == "img")
    assert ODD_NAME in page.texts
    assert len(summary.notes) == 2
    assert all(page.texts.index(note) < page.texts.index("optimised") for note in summary.notes)
    assert all(f"{row['measured_throughput']:.3f}" in page.texts for row in summary.rows)
    names = {keys["id"] for tag, keys in page.tags if tag == "figure"}
    assert {"throughput", "bler", "ber", "users", "streams", "sinr", "waterfall", "gain", "infeasible"} <= names
    assert not {"rate_region", "optimality", "geometry", "beam_pattern", "delay"} & names
    files = {f"figures/{path.name}": path.read_bytes() for path in (tmp_path / "out" / "figures").iterdir()}
    assert {keys["href"] for tag, keys in page.tags if tag == "a" and keys["href"][0] != "#"} == set(files)
    for name in names:
        assert files[f"figures/{name}.png"].startswith(b"\x89PNG")
        assert files[f"figures/{name}.pdf"].startswith(b"%PDF")
        assert b"/Type3" not in files[f"figures/{name}.pdf"]


def test_curves_are_the_rows_of_the_table_in_each_designs_own_look(stored):
    _, sweep = stored(MRT, ZF, sweep={"snr_db": [20, 0, 10]})
    charts = by_name(rates.throughput(sweep), rates.paired_gain(sweep))

    def drawn(chart, design, name, **style):
        values, colour = np.take(column(sweep, design, name), [1, 2, 0]), look(sweep.designs[design]).color
        return has_line(charts[chart].sheet.axes[0], [0, 10, 20], values, color=colour, **style)

    for design in ("mrt", "zf"):
        assert drawn("throughput", design, "optimized_rate", linestyle="--")
        assert drawn("throughput", design, "measured_throughput", linestyle="-")
    assert drawn("gain", "zf", "gain_over_first")


def test_no_errors_is_drawn_and_written_as_an_upper_limit(stored, tmp_path):
    link = {"symbols": 128, "blocks": 50, "mcs": {"bits_per_symbol": 2, "info_bits": 64}}
    results, sweep = stored(MRT, channel=AWGN, drops=1, link=link)
    limit = 1 - 0.025 ** (1 / 50)
    for chart in errors.overall(sweep):
        assert has_line(chart.sheet.axes[0], [0], [limit], markerfacecolor="white")
        assert [text.get_text() for text in chart.sheet.figure.legends[0].get_texts()] == ["upper limit"]
    write_page(results, summarise(results), tmp_path)
    assert Page(tmp_path).texts.count(f"<{limit:.1e}") == 6


def test_the_waterfall_runs_from_shannon_to_measured_also_through_gains(stored):
    _, sweep = stored(ZF, link=LINK | {"mcs": "promised"})
    (chart,) = rates.waterfall(sweep)
    first, *steps, last = chart.sheet.axes[0].patches
    level = first.get_width()
    assert level == pytest.approx(sweep.entries[0].row["shannon_rate"])
    for step in steps:
        assert step.get_x() == pytest.approx(level)
        level += step.get_width()
    assert len(steps) == 8
    assert max(step.get_width() for step in steps) > 0
    assert level == pytest.approx(last.get_width(), abs=1e-9)


def test_further_keys_become_a_bounded_number_of_panels(stored):
    formats = ["adaptive", {"bits_per_symbol": 2, "info_bits": 40}]
    keys = {"link.mcs": formats, "snr_db": [10, 20, 30], "csi.error_variance": [0, 0.01], "seed": [1, 2]}
    _, sweep = stored(ZF, drops=1, sweep=keys)
    chart = by_name(errors.overall(sweep))["bler"]
    assert sweep.key == "snr_db"
    assert len({axes.get_title() for axes in chart.sheet.axes}) == 6
    assert "6 of 8 combinations" in chart.caption


@pytest.mark.parametrize(
    ("key", "values", "named", "logarithmic"),
    [
        ("snr_db", [1, 10, 100], False, False),
        ("link.symbols", [64, 256, 1024], False, True),
        ("channel.users", [1, 3, 5, 7, 9], False, False),
        ("csi.error_variance", [0, 0.001, 0.01, 0.1], False, True),
        ("weights", [[1, 0.01], [1, 1], [1, 100]], False, True),
        ("weights", [[1, 0], [0, 1]], True, False),
        ("link.outer_loop", [False, True], True, False),
        ("link.mcs", ["adaptive", {"bits_per_symbol": 2}], True, False),
    ],
)
def test_the_axis_suits_the_values(key, values, named, logarithmic):
    scale = Scale.of_key(key, {str(value): value for value in values})
    assert (scale.names is not None, scale.logarithmic) == (named, logarithmic)


@given(st.lists(st.floats(1e-30, 1e30), min_size=1, max_size=5), st.booleans(), st.booleans())
def test_limits_hold_the_values_and_never_collapse(values, log, from_zero):
    low, high = padded(np.array([*values, np.nan, np.inf]), log, from_zero)
    assert low < min(values) <= max(values) < high
    assert low > 0 or not log


def test_designs_differ_in_colour_and_in_marker():
    assert len({look(number).color for number in range(12)}) == len({look(number).marker for number in range(12)}) == 12
    assert len({look(number)[:2] for number in range(24)}) == 24


@pytest.mark.parametrize("finished", [True, False])
def test_a_run_with_nothing_sent_has_no_empty_plots(stored, tmp_path, finished):
    results, _ = stored(SDMA | {"rate_floor": 50})
    if not finished:
        results.complete, results.cases[0].drops = False, 0
    write_page(results, summarise(results), tmp_path)
    page = Page(tmp_path)
    figures = {keys["id"] for tag, keys in page.tags if tag == "figure"}
    assert figures == ({"throughput", "infeasible"} if finished else set())
    assert ("interrupted" in " ".join(page.texts)) != finished
    assert not re.search(r"\bnan\b", " ".join(page.texts))


def test_swept_weights_give_a_rate_region_and_a_certificate_gives_gaps(stored):
    certified = SDMA | {"name": "global", "method": "global"}
    _, sweep = stored(MRT, certified, drops=2, sweep={"weights": [[1, 0.1], [1, 1], [1, 10]]})
    charts = by_name(rates.rate_region(sweep), objectives.optimality(sweep))
    for name in ("optimized_rate", "measured_throughput"):
        pairs = [[user[name] for user in entry.users] for entry in sweep.entries if entry.design == "global"]
        assert has_line(charts["rate_region"].sheet.axes[0], *np.transpose(pairs), color=look(1).color)
    assert has_line(charts["optimality"].sheet.axes[0], [0.1, 1, 10], column(sweep, "mrt", "gap_to_optimum"))


def test_the_beam_pattern_holds_the_transmit_power(stored):
    _, sweep = stored({"name": "isac", "problem": "isac"}, drops=1, snr_db=10, sweep={"rho": [0.1, 10]})
    charts = by_name(sensing.charts(sweep))
    degrees, decibels = charts["beam_pattern"].sheet.axes[0].lines[0].get_data()
    # Over the sine of the angle, the pattern of a half-wavelength array averages to the trace of the covariance.
    assert np.average(10 ** (decibels / 10), weights=np.cos(np.radians(degrees))) == pytest.approx(10, rel=1e-3)
    measured = column(sweep, "isac", "sensing_mse"), column(sweep, "isac", "measured_throughput")
    assert has_line(charts["sensing_tradeoff"].sheet.axes[0], *measured)
    assert has_line(charts["sensing_error"].sheet.axes[0], [0.1, 10], column(sweep, "isac", "sensing_crb"))


def test_a_surface_run_shows_its_geometry_and_its_other_goals(stored):
    channel = {"model": "ris", "users": 2, "tx_antennas": 2, "surface_position": [290, 9, 5], "normalize": True}
    design = {"name": "delay", "problem": "mimo_downlink", "objective": "sum_delay", "blocklength": 128}
    results, sweep = stored(design | {"ris": "random"}, channel=channel, drops=2)
    charts = by_name(space.geometry(sweep, results), objectives.other_goals(sweep), errors.overall(sweep))
    assert has_line(charts["geometry"].sheet.axes[0], [290], [9])
    assert has_line(charts["bler"].sheet.axes[0], [0, 1], [1e-5, 1e-5])
    for name in ("energy_efficiency", "mse", "min_rate"):
        assert has_line(charts[name].sheet.axes[0], [0], column(sweep, "delay", f"measured_{name}"))

    (entry,) = sweep.entries
    starved = replace(entry, row=entry.row | {"measured_delay": np.inf})
    delay = by_name(objectives.other_goals(replace(sweep, entries=[starved])))["delay"]
    assert has_line(delay.sheet.axes[0], [0], [entry.row["promised_delay_median"]])


def test_multicast_shows_the_power_in_decibels_and_every_user(stored):
    design = {"name": "asca", "problem": "multicast", "groups": 2}
    _, sweep = stored(design, channel={"model": "rayleigh", "users": 40, "tx_antennas": 48}, drops=1)
    charts = by_name(objectives.other_goals(replace(sweep, watts=True)), errors.by_user(sweep), errors.by_stream(sweep))
    (entry,) = sweep.entries
    assert set(charts) == {"group_success", "power", "users"}
    assert has_line(charts["power"].sheet.axes[0], [0], [10 * np.log10(entry.row["power_used"] / 1e-3)])
    assert has_line(charts["users"].sheet.axes[0], range(40), [user["optimized_rate"] for user in entry.users])
    assert len(charts["users"].sheet.axes[-1].get_xticks()) < 20


def test_a_radio_run_shows_what_the_radio_measured(stored):
    _, sweep = stored(ZF, drops=1, link={"blocks": 2}, radio={}, sweep={"radio.backoff_db": [0, 12]})
    charts = by_name(radio.impairments(sweep))
    for name in ("clipping", "evm", "sinr_db"):
        assert has_line(charts[f"radio_{name}"].sheet.axes[0], [0, 12], column(sweep, "zf", name))


def test_convergence_carries_a_finished_solve_forward():
    history = np.array([[[0, 1, 9], [2, 3, 5], [0, 0, 0]], [[1, 2, 8], [2, 4, 7], [5, 6, 6]], [[0, 9, 9]] * 3], float)
    case = {"history": history[:, None], "history_steps": np.array([[2], [3], [3]]), "value": [[3], [6], [np.nan]]}
    expected = [[0, np.nan, np.nan], [1, 1.5, 8.5], [2, 3.5, 6], [5, 4.5, 5.5]]
    np.testing.assert_array_equal(objectives.mean_history(case), expected)


def test_convergence_ends_at_the_objective_of_the_table(stored):
    _, sweep = stored(ZF, SDMA | {"keep_history": True})
    (chart,) = objectives.convergence(sweep)
    line = chart.sheet.axes[0].lines[0]
    assert line.get_color() == look(1).color
    assert line.get_ydata()[-1] == pytest.approx(sweep.entries[1].row["objective_value"], rel=1e-3)
