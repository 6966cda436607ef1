"""What all figures share: text, axes, layout and the data behind them."""

import io
import math
import textwrap
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from matplotlib import rcParams, ticker
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.axis import Axis
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure
from matplotlib.lines import Line2D

from simlink.report.figures.fonts import can_draw, embedding_glyphs_only
from simlink.report.figures.style import COLUMN_INCHES, INK, in_use, look
from simlink.report.files import csv_bytes
from simlink.report.measures import Row
from simlink.report.sweep import Scale, Sweep

RATE = "bit/channel use"

_SUPERSCRIPTS = str.maketrans("-0123456789", "⁻⁰¹²³⁴⁵⁶⁷⁸⁹")

_LAYOUT_DPI = 200
_MOST_STACKED, _STACKED_INCHES = 4, 1.75

Legend = list[tuple[str, Artist]]


def printable(text: str, most: int = 80) -> str:
    """A user's text in one line of bounded length. A character that no font has is given by its code, as `\\u901f`."""
    letters = " ".join(text.split())
    text = "".join(letter if can_draw(letter) else letter.encode("unicode_escape").decode() for letter in letters)
    return text if len(text) <= most else f"{text[: most - 1]}…"


def _character_inches() -> float:
    return float(rcParams["font.size"] * (0.0066 if in_use().column else 0.008))


def wrapped(text: str, inches: float) -> str:
    return textwrap.fill(printable(text, 120), max(int(inches / _character_inches()), 1))


def design_label(sweep: Sweep, design: str) -> str:
    """A name that cannot be drawn as it is gets the design's number, so that labels stay distinct."""
    label = printable(design, 36)
    label = label if label == design else f"{sweep.designs[design] + 1}: {label}"
    variants = {entry.case.info.variant for entry in sweep.entries if entry.design == design}
    return f"{label} (paper)" if variants == {"paper"} and "paper" not in label.lower() else label


def sample(**line: Any) -> Line2D:
    """A line for the legend."""
    line.setdefault("color", INK)
    return Line2D([], [], **line)


def design_legend(sweep: Sweep, designs: Iterable[str]) -> Legend:
    names = sorted(set(designs), key=sweep.designs.__getitem__)
    return [(design_label(sweep, name), sample(**look(sweep.designs[name])._asdict())) for name in names]


def _log_label(value: float, plain: bool) -> str:
    if plain or value <= 0 or value == 1:
        return f"{value:g}"
    digits, exponent = f"{value:.1e}".split("e")
    power = "10" + str(int(exponent)).translate(_SUPERSCRIPTS)
    return power if digits == "1.0" else f"{float(digits):g}\N{MULTIPLICATION SIGN}{power}"


def _log_ticks(axis: Axis) -> None:
    """Plain labels and no minor ticks: Matplotlib's own take longer than the rest of a figure."""
    low, high = axis.get_view_interval()
    if high < 4 * low:
        axis.set_major_locator(ticker.MaxNLocator(5))
    else:
        axis.set_major_locator(ticker.LogLocator(subs=(1, 2, 5) if high < 100 * low else (1,), numticks=8))
    axis.set_major_formatter(lambda value, _: _log_label(value, plain=1e-3 < low < high < 1e5))
    axis.set_minor_locator(ticker.NullLocator())


def padded(values: np.ndarray, log: bool = False, from_zero: bool = False) -> tuple[float, float]:
    """The limits of an axis for these values, of which at least one can be drawn."""
    values = values[np.isfinite(values) & ((values > 0) | (not log))]
    if log:
        low, high = padded(np.log10(values))
        return 10**low, 10**high
    low, high = min(values.min(), 0 if from_zero else np.inf), values.max()
    margin = 0.06 * (high - low if high - low > 1e-6 * abs(high) else abs(high) or 10)
    return 0 if from_zero and low == 0 else low - margin, high + margin


def set_range(axis: Axis, limits: tuple[float, float], log: bool = False) -> None:
    letter = "x" if axis is axis.axes.xaxis else "y"
    axis.axes.set(**{f"{letter}lim": limits})
    if log:
        axis.axes.set(**{f"{letter}scale": "log"})
        _log_ticks(axis)


class Sheet:
    """A figure of equal panels, with sizes in inches. data: what it shows, as the lines of its CSV file.

    For the page nothing is laid out by trial: the file is cropped to fit. In a paper's column the width is fixed, and
    the panels stand above each other.
    """

    def __init__(
        self,
        count: int = 1,
        *,
        columns: int | None = None,
        size: tuple[float, float] | None = None,
        gap: tuple[float, float] = (0.25, 0.75),
    ) -> None:
        self.data: list[Row] = []
        self._title_lines, self._in_column = 0, in_use().column
        if self._in_column:
            self.columns = 1 if count <= _MOST_STACKED else 2
            self.width = (COLUMN_INCHES - 0.6) / self.columns
            self._fill_column(count, 2.5 if count == 1 else _STACKED_INCHES)
        else:
            self.columns = columns or (2 if count == 4 else min(count, 3))
            self.width, height = size or {1: (3.9, 2.7), 2: (3.6, 2.5), 3: (2.6, 2.1)}[self.columns]
            self._place(count, height, gap)
        self._canvas = FigureCanvasAgg(self.figure)

    def _fill_column(self, count: int, height: float) -> None:
        rows = math.ceil(count / self.columns)
        self.figure = Figure((COLUMN_INCHES, rows * height), layout="constrained")
        self.axes: list[Axes] = [self.figure.add_subplot(rows, self.columns, index + 1) for index in range(count)]

    def _place(self, count: int, height: float, gap: tuple[float, float]) -> None:
        across, down = self.width + gap[0], height + gap[1]
        whole = self.columns * across - gap[0], math.ceil(count / self.columns) * down - gap[1]
        self.figure, self.axes = Figure(whole, dpi=_LAYOUT_DPI), []
        for row, column in (divmod(index, self.columns) for index in range(count)):
            left, bottom = column * across / whole[0], 1 - (row * down + height) / whole[1]
            self.axes.append(self.figure.add_axes((left, bottom, self.width / whole[0], height / whole[1])))

    def record(self, labels: Row, **columns: Iterable[Any]) -> None:
        """Add lines to `data`: one for each place in the columns, each with the same labels."""
        lines = zip(*(np.asarray(list(values)).tolist() for values in columns.values()), strict=True)
        self.data += [labels | dict(zip(columns, line, strict=True)) for line in lines]

    @property
    def bottom_row(self) -> list[Axes]:
        return self.axes[-self.columns :]

    def set_titles(self, titles: Iterable[str]) -> None:
        texts = [wrapped(title, self.width) for title in titles]
        for axes, text in zip(self.axes, texts, strict=True):
            axes.set_title(text)
        self._title_lines = max(len(text.splitlines()) for text in texts[: self.columns])

    def share_y(self, label: str, limits: tuple[float, float], log: bool = False) -> None:
        """One vertical scale for all panels, labelled at the left."""
        if self._in_column and len(self.axes) > 1:
            label = "\n".join(wrapped(line, _STACKED_INCHES - 0.25) for line in label.splitlines())
        for index, axes in enumerate(self.axes):
            set_range(axes.yaxis, limits, log)
            if index % self.columns:
                axes.tick_params(labelleft=False)
            else:
                axes.set_ylabel(label)

    def share_x(self, scale: Scale) -> None:
        """One horizontal scale for all panels, labelled at the bottom."""
        for axes in self.axes:
            if scale.names is None:
                _number_ticks(axes, scale, int(self.width / 0.42))
            else:
                _name_ticks(axes, scale.names, self.width)
            if axes in self.bottom_row:
                axes.set_xlabel(wrapped(scale.label, self.width))
            else:
                axes.tick_params(labelbottom=False)

    def add_legend(self, legend: Legend) -> None:
        """Above the panels, in as few rows as fit."""
        if not legend:
            return
        width, height = self.figure.get_size_inches()
        widths = np.array([0.5 + 0.9 * _character_inches() * len(label) for label, _ in legend])
        fitting = (
            columns
            for columns in range(len(legend), 0, -1)
            if sum(part.max() for part in np.array_split(widths, columns))
            <= (width if self._in_column else width + 0.9)
        )
        rows = math.ceil(len(legend) / next(fitting, 1))
        place: dict[str, Any] = {"loc": "outside upper center"}
        if self._in_column:
            self.figure.set_figheight(height + 0.17 * rows)
        else:
            place = {
                "loc": "lower center",
                "bbox_to_anchor": (0.5 - 0.2 / width, 1 + 0.17 * self._title_lines / height),
            }
        handles = [handle for _, handle in legend]
        drawn = self.figure.legend(handles, [""] * len(legend), ncols=math.ceil(len(legend) / rows), **place)
        # Set afterwards, because some versions drop a label that starts with an underscore.
        for text, (label, _) in zip(drawn.get_texts(), legend, strict=True):
            text.set_text(label)

    def files(self) -> dict[str, bytes]:
        """The figure and its data, by file type."""
        crop = None if self._in_column else self.figure.get_tightbbox(self._canvas.get_renderer()).padded(0.06)
        options: dict[str, Any] = {
            "png": {"pil_kwargs": {"compress_level": 3}},
            "pdf": {"metadata": {"CreationDate": None}},
        }
        files = {"csv": csv_bytes(self.data)}
        for kind, extra in options.items():
            buffer = io.BytesIO()
            with embedding_glyphs_only():
                self.figure.savefig(buffer, format=kind, bbox_inches=crop, **extra)
            files[kind] = buffer.getvalue()
        return files


def _number_ticks(axes: Axes, scale: Scale, most: int) -> None:
    values = np.unique(list(scale.places.values())).astype(float)
    if scale.logarithmic and values[0] == 0:
        axes.set_xscale("symlog", linthresh=values[1], linscale=0.6)
    elif scale.logarithmic:
        axes.set_xscale("log")
    stretch = axes.xaxis.get_transform()
    places = stretch.transform(values)
    span = np.ptp(places) or 1.0
    axes.set_xlim(*stretch.inverted().transform(places[[0, -1]] + np.array([-0.05, 0.05]) * span))
    if scale.logarithmic:
        axes.xaxis.set_minor_locator(ticker.NullLocator())
        axes.xaxis.set_major_formatter(lambda value, _: _log_label(value, plain=1e-3 <= value < 1e5))
    if np.diff(places).min(initial=span) >= span / most and all(float(f"{each:.4g}") == each for each in values):
        axes.set_xticks(values)
    elif scale.logarithmic and values[0]:
        _log_ticks(axes.xaxis)
    elif not scale.logarithmic:
        axes.xaxis.set_major_locator(ticker.MaxNLocator(most - 1, steps=[1, 2, 5, 10], integer=not (values % 1).any()))


def _name_ticks(axes: Axes, names: Sequence[str], inches: float) -> None:
    places = range(0, len(names), math.ceil(len(names) / (inches / 0.2)))
    room = inches / len(places)
    labels = [printable(names[place], 60) for place in places]
    folded = [wrapped(label, room) for label in labels]
    longest_word = max((len(word) for label in labels for word in label.split()), default=0)
    if longest_word * _character_inches() <= room and all(label.count("\n") < 4 for label in folded):
        axes.set_xticks(places, folded)
    else:
        axes.set_xticks(places, labels, rotation=40, ha="right", rotation_mode="anchor")
    margin = 1.4 if len(names) == 1 else 0.6
    axes.set_xlim(-margin, len(names) - 1 + margin)
    axes.xaxis.grid(False)


@dataclass(frozen=True)
class Chart:
    """name: of its files, never from a user's text. title, caption: for the page."""

    name: str
    title: str
    caption: str
    sheet: Sheet
