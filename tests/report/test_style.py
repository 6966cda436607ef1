"""Figures for a paper, their data, and the user's Matplotlib settings."""

import csv
import re
import struct

import matplotlib
import pytest
from matplotlib.text import Text

import simlink
from simlink.report.figures import rates
from simlink.report.figures.canvas import Sheet
from simlink.report.figures.style import house_style, look, style_of
from simlink.report.summary import summarise
from simlink.report.sweep import Sweep
from tests.report.test_page import LINK, ZF
from tests.runs import MRT, run, scenario

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    out = tmp_path_factory.mktemp("style") / "out"
    run(scenario(MRT | {"name": "=mrt"}, ZF, drops=3, link=LINK, sweep={"snr_db": [0, 20]}, bandwidth_hz=1e6), out)
    return out


def lines(path):
    with path.open(encoding="utf-8") as file:
        return list(csv.DictReader(file))


def test_every_figure_fills_one_column_and_has_its_data(folder):
    rows = simlink.write_report(folder, style="ieee", quiet=True).rows
    figures = list((folder / "figures").glob("*.pdf"))
    assert len(figures) > 5
    for path in figures:
        assert float(re.search(rb"/MediaBox \[ ?0 0 ([\d.]+)", path.read_bytes())[1]) == 3.5 * 72
        assert struct.unpack_from(">I", path.with_suffix(".png").read_bytes(), 16) == (3.5 * 600,)
        assert {line["design"] for line in lines(path.with_suffix(".csv"))} <= {"'=mrt", "zf"}
        assert lines(path.with_suffix(".csv"))
    drawn = [line for line in lines(folder / "figures" / "throughput.csv") if line["design"] == "zf"]
    for name in "snr_db", "measured_throughput", "throughput_low", "optimized_rate":
        assert [float(line[name]) for line in drawn] == pytest.approx([row[name] for row in rows[1::2]])


def test_text_has_eight_points_and_stays_inside(folder):
    with simlink.open_results(folder) as results, house_style(style_of("ieee")):
        sweep = Sweep.of(results, summarise(results))
        for chart in *rates.throughput(sweep), *rates.waterfall(sweep):
            chart.sheet.files()
            figure = chart.sheet.figure
            assert {text.get_fontsize() for text in figure.findobj(Text) if text.get_text()} == {8}
            assert 0 <= figure.get_tightbbox().x0 < figure.get_tightbbox().x1 <= 3.5


def test_the_labels_of_stacked_panels_do_not_overlap():
    with house_style(style_of("ieee")):
        sheet = Sheet(3)
        sheet.share_y("Gain in throughput (bit/channel use)", (0, 1))
        sheet.figure.draw_without_rendering()
        upper, middle, _ = (axes.yaxis.label.get_window_extent() for axes in sheet.axes)
    assert upper.y0 > middle.y1


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_style_file_goes_on_top_and_is_never_evaluated(tmp_path, encoding):
    path = tmp_path / "mine.mplstyle"
    text = '# Mine\r\nfont.size: 7  # small\r\ntext.usetex: True\r\ngrid.color: "#00ff00"\r\n'
    path.write_text(text + "axes.prop_cycle: cycler('color', ['r', '0000ff']) + exit()", encoding, newline="")
    with house_style(style_of(["ieee", path])):
        assert [matplotlib.rcParams[key] for key in ("font.size", "legend.fontsize", "grid.color")] == [7, 8, "#00ff00"]
        assert not matplotlib.rcParams["text.usetex"]
        assert [look(number).color for number in range(3)] == ["#ff0000", "#0000ff", "#ff0000"]


def test_the_settings_in_force_apply_only_when_asked_for():
    with matplotlib.rc_context({"lines.linewidth": 3}):
        for source, width in (None, 1.4), ("matplotlibrc", 3), ({"lines.linewidth": 2}, 2), ("grayscale", 1.4):
            with house_style(style_of(source)):
                assert matplotlib.rcParams["lines.linewidth"] == width


@pytest.mark.parametrize(
    ("style", "message"),
    [("iee", "Use ieee"), ({"font.sze": 3}, "no such setting"), ({"font.size": "big"}, "font.size")],
)
def test_a_wrong_style_is_refused(folder, style, message):
    with pytest.raises(simlink.ScenarioError, match=message):
        simlink.write_report(folder, style=style)
