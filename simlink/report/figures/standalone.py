"""The report's figures as Matplotlib figures that a user can change, show and save."""

import io
from functools import partial

from matplotlib.figure import Figure
from matplotlib.transforms import Bbox

from simlink.report.figures.canvas import Chart
from simlink.report.figures.style import house_style
from simlink.report.page import drawn_sections
from simlink.report.summary import Summary
from simlink.report.sweep import Sweep
from simlink.storage.results import Results

_SCREEN_DPI = 120


def figures(results: Results, summary: Summary) -> dict[str, Figure]:
    """By the names of their files."""
    charts: list[Chart] = []
    with house_style():
        drawn_sections(results, summary, Sweep.of(results, summary), charts.append)
        return {chart.name: _whole(chart.sheet.figure) for chart in charts}


def _whole(figure: Figure) -> Figure:
    """A sheet's labels lie outside its figure, which only the report's files make up for. So the figure grows."""
    size, crop = figure.get_size_inches().copy(), figure.get_tightbbox().padded(0.06)

    def moved(box: Bbox) -> Bbox:
        return Bbox((box.get_points() * size - crop.p0) / crop.size)

    anchors = [legend.get_bbox_to_anchor().transformed(figure.transFigure.inverted()) for legend in figure.legends]
    anchors = [moved(anchor) for anchor in anchors]
    figure.set_size_inches(*crop.size)
    for axes in figure.axes:
        axes.set_position(moved(axes.get_position(original=True)))
    for legend, anchor in zip(figure.legends, anchors, strict=True):
        legend.set_bbox_to_anchor(anchor, figure.transFigure)
    # Without pyplot, a notebook does not know how to show a figure.
    figure._repr_png_ = partial(_png, figure)  # type: ignore[attr-defined]
    return figure


def _png(figure: Figure) -> bytes:
    figure.savefig(buffer := io.BytesIO(), format="png", dpi=_SCREEN_DPI)
    return buffer.getvalue()
