"""A report in someone else's folder, and with the fonts that happen to be installed."""

import shutil
from pathlib import Path

import pytest
from fontTools.fontBuilder import FontBuilder
from fontTools.pens.ttGlyphPen import TTGlyphPen
from matplotlib import font_manager
from matplotlib.figure import Figure

import simlink
from simlink.report.figures import fonts
from simlink.report.figures.canvas import printable
from simlink.report.figures.style import house_style

STORED = Path(__file__).parents[1] / "storage" / "results_v1.h5"


@pytest.mark.parametrize(("name", "link"), [("results.h5", "figures"), ("theirs.h5", "theirs-report")])
def test_a_linked_folder_is_not_written_to(tmp_path, name, link):
    (tmp_path / "elsewhere").mkdir()
    (tmp_path / link).symlink_to("elsewhere")
    shutil.copy(STORED, tmp_path / name)
    with pytest.raises(simlink.StorageError, match="is a link"):
        simlink.write_report(tmp_path / name, quiet=True)
    assert not list((tmp_path / "elsewhere").iterdir())


def write_font(path, letters):
    pen = TTGlyphPen(None)
    pen.moveTo((0, 0)), pen.lineTo((900, 0)), pen.lineTo((0, 900)), pen.closePath()
    glyphs = dict.fromkeys([".notdef", "triangle"], pen.glyph())
    font = FontBuilder(1000)
    font.setupGlyphOrder(list(glyphs))
    font.setupCharacterMap(dict.fromkeys(map(ord, letters), "triangle"))
    font.setupGlyf(glyphs)
    font.setupHorizontalMetrics(dict.fromkeys(glyphs, (1000, 0)))
    font.setupHorizontalHeader(ascent=900, descent=-100)
    font.setupNameTable({"familyName": "Triangles", "styleName": "Regular"})
    font.setupOS2()
    font.setupPost()
    font.save(path)


@pytest.mark.filterwarnings("error")  # Matplotlib warns of a missing glyph.
@pytest.mark.parametrize(("installed", "label"), [(True, "速率 A"), (False, r"\u901f\u7387 A")])
def test_chinese_names_use_an_installed_font(tmp_path, monkeypatch, request, installed, label):
    write_font(tmp_path / "a.ttf", "设计速率")
    monkeypatch.setattr(font_manager, "findSystemFonts", lambda: [str(tmp_path / "a.ttf")] * installed)
    monkeypatch.setattr(font_manager.fontManager, "ttflist", list(font_manager.fontManager.ttflist))
    monkeypatch.setattr(fonts, "_LEAST_BYTES", 0)
    fonts.families.cache_clear()
    request.addfinalizer(fonts.families.cache_clear)
    with house_style():
        figure = Figure((1, 1))
        assert figure.text(0, 0, printable("速率 A")).get_text() == label
        figure.savefig(tmp_path / "a.png")
