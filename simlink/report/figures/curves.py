"""Columns of the tables, drawn for each design against the swept key or another scale."""

from collections.abc import Iterator, Sequence
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

from simlink.report.figures.canvas import Chart, Legend, Sheet, design_label, design_legend, padded, sample
from simlink.report.figures.style import INK, hatch, in_use, look
from simlink.report.measures import Row
from simlink.report.sweep import Scale, Sweep, grouped
from simlink.report.tables import upper_limit

MAX_PANELS = 6
_ARROW = [(0, 0), (0, -1), (-0.22, -0.7), (0, -1), (0.22, -0.7), (0, -1)]
_OPEN: dict[str, Any] = {"markerfacecolor": "white", "markeredgewidth": 0.9, "linewidth": 1.1, "zorder": 2.2}


@dataclass(frozen=True)
class Quantity:
    """What goes on a vertical axis: a column drawn solid, and beside it one drawn dashed. Either may be absent.

    names: of the solid and the dashed one. interval: the columns around the solid one.
    scale: `wide` is logarithmic when the values span a wide range; `errors` always is, and draws upper limits.
    """

    label: str
    solid: str = ""
    dashed: str = ""
    interval: tuple[str, str] | None = None
    names: tuple[str, str] = ("measured", "optimised")
    scale: Literal["from_zero", "free", "wide", "errors"] = "from_zero"
    bars: bool = False
    highest_limit: float = np.inf

    def among(self, rows: Sequence[Row]) -> "Quantity":
        """For one figure of these rows. No point without errors is drawn above one with errors: its curve ends."""
        if self.scale != "errors":
            return self
        seen = [row[self.solid] for row in rows if row.get(self.solid, 0) > 0 and self._limit(row) is None]
        return replace(self, highest_limit=min(seen, default=np.inf))

    def _limit(self, row: Row) -> float | None:
        return upper_limit(row, self.solid) if self.scale == "errors" else None

    def is_limit(self, row: Row) -> bool:
        """Whether the row is drawn as an upper limit."""
        return (limit := self._limit(row)) is not None and limit <= self.highest_limit

    def values(self, rows: Sequence[Row], column: str) -> np.ndarray:
        """NaN where there is nothing to draw."""
        if self.scale == "errors":
            limits = ({self.solid: self._limit(row)} if self.is_limit(row) else {} for row in rows)
            rows = [row if self._limit(row) is None else limit for limit, row in zip(limits, rows, strict=True)]
        values = np.array([row.get(column, np.nan) for row in rows], float)
        return np.where(np.isfinite(values), values, np.nan)

    def present(self, rows: Sequence[Row]) -> np.ndarray:
        """All the values that can be drawn."""
        values = np.concatenate([self.values(rows, column) for column in (self.solid, self.dashed)])
        return values[~np.isnan(values)]

    def range(self, rows: Sequence[Row], also: Sequence[float] = ()) -> tuple[tuple[float, float], bool]:
        """The limits of an axis that shows the rows and the further values, and whether it is logarithmic."""
        values = self.present(rows)
        log = self.scale == "errors" or (self.scale == "wide" and 0 < 20 * values.min() < values.max())
        ends = np.concatenate([values, also, *(self.values(rows, column) for column in self.interval or ())])
        if self.scale == "errors":
            # Whole decades, with room for the arrows, but not for an interval that reaches towards zero.
            low, high = np.log10([min([values.min() / 2, *also]), np.nanmax(ends)])
            ends = 10 ** np.array([np.floor(low), np.ceil(high)])
        elif self.scale == "from_zero":
            # The intervals of very few drops would flatten the curves.
            ends = np.minimum(ends, 1.5 * values.max() or np.inf)
        return padded(ends, log, from_zero=self.scale != "free"), log

    def columns(self, row: Row) -> Row:
        """What is drawn of a row, under the names that it has in the CSV files."""
        names = [self.solid, *(self.interval or ()), self.dashed]
        drawn = {name: row[name] for name in names if name in row}
        limit = self._limit(row)
        return drawn if limit is None else drawn | {self.solid: 0.0, f"{self.solid}_limit": limit}

    def legend(self, rows: Sequence[Row], joined: bool) -> Legend:
        """What the styles mean, where there is more than one."""
        if self.scale == "errors":
            arrow = sample(marker=np.add(_ARROW, (0, 0.5)), markersize=9, linestyle="", markeredgewidth=0.9)
            return [("upper limit", arrow)] * any(map(self.is_limit, rows))
        if not (self.solid and self.dashed):
            return []
        samples: list[Any] = [
            sample(marker="" if joined else "o", linestyle="-" if joined else ""),
            sample(marker="" if joined else "o", linestyle="--" if joined else "", **_OPEN),
        ]
        if self.bars and not joined:
            samples = [Patch(color="#888888"), Patch(fill=False, edgecolor=INK, linestyle="--")]
        drawn = (not np.isnan(self.values(rows, column)).all() for column in (self.solid, self.dashed))
        return [(name, handle) for name, handle, there in zip(self.names, samples, drawn, strict=True) if there]


def draw(axes: Axes, x: np.ndarray, rows: Sequence[Row], quantity: Quantity, design: int, slot: float | None) -> None:
    """One design's rows at the places x. slot: the width that it has at each place, or None to join the places."""
    style = look(design)
    solid, dashed = quantity.values(rows, quantity.solid), quantity.values(rows, quantity.dashed)
    marks: dict[str, Any] = style._asdict() | {"markersize": style.markersize * (1 if len(x) <= 25 else 0.65)}
    limits = np.array([quantity.is_limit(row) for row in rows])
    bars = quantity.bars and slot
    if quantity.bars and slot:
        axes.bar(
            x, solid, 0.86 * slot, facecolor=(style.color, 0.85), hatch=hatch(design), edgecolor="white", linewidth=0
        )
        axes.bar(x, dashed, 0.86 * slot, fill=False, edgecolor=style.color, linestyle="--", linewidth=1)
    else:
        axes.plot(x, dashed, linestyle="" if slot else "--", **marks | _OPEN)
        axes.plot(x, np.where(limits, np.nan, solid), linestyle="" if slot else "-", zorder=2.4, **marks)
    if limits.any():
        arrows: dict[str, Any] = {"marker": _ARROW, "markersize": 20 if len(x) <= 25 else 12}
        for extra in (arrows, {}):
            axes.plot(x[limits], solid[limits], linestyle="", **marks | _OPEN | extra)
    if quantity.interval:
        low, high = (np.where(limits, np.nan, quantity.values(rows, column)) for column in quantity.interval)
        # One broken line for all the intervals is far quicker than `errorbar`.
        ends = np.column_stack([low, high, np.full(len(x), np.nan)]).ravel()
        colour, alpha = (INK, 1.0) if bars else (style.color, 0.6)
        if bars:  # A bar can be as dark as its interval.
            axes.plot(x.repeat(3), ends, "_-", color="white", linewidth=2, markersize=4.7, markeredgewidth=2.2)
        axes.plot(x.repeat(3), ends, "_-", color=colour, alpha=alpha, linewidth=0.8, markersize=3.5)


def _bar(design: int) -> Patch:
    return Patch(facecolor=(look(design).color, 0.85), hatch=hatch(design), edgecolor="white", linewidth=0)


def slots(designs: Sequence[str]) -> tuple[dict[str, float], float]:
    """Each design's offset from a place that they share, and the width that each has."""
    width = min(0.8 / len(designs), 0.3)
    return {design: (index - (len(designs) - 1) / 2) * width for index, design in enumerate(designs)}, width


@dataclass(frozen=True)
class Curves:
    """A sheet with a quantity against the sweep. Add to its panels or its legend, then call `chart`."""

    sweep: Sweep
    quantity: Quantity
    sheet: Sheet
    panels: list[Sweep]
    legend: Legend
    remark: str

    @classmethod
    def of(cls, sweep: Sweep, quantity: Quantity, most: int = MAX_PANELS, **layout: Any) -> "Curves | None":
        """None when there is nothing to draw."""
        sweep = sweep.where(lambda entry: quantity.present([entry.row]).size)
        quantity = quantity.among([entry.row for entry in sweep.entries])
        if not sweep.entries:
            return None
        panels, remark = sweep.panels(most)
        sheet = Sheet(len(panels), **layout if len(panels) == 1 else {})
        sheet.set_titles(panels)
        designs = sorted({entry.design for entry in sweep.entries}, key=sweep.designs.__getitem__)
        joined = sweep.scale.names is None or (sweep.key is not None and len(sweep.scale.names) > 12)
        offsets, width = slots(designs) if sweep.key and not joined else ({}, 0.7)
        for axes, entries in zip(sheet.axes, panels.values(), strict=True):
            for design, own in grouped(entries, lambda entry: entry.design).items():
                x = np.array([sweep.place(entry) for entry in own], float) + offsets.get(design, 0)
                rows = [entry.row for entry in own]
                draw(axes, x, rows, quantity, sweep.designs[design], None if joined else width)
                sheet.data += [sweep.label(entry) | quantity.columns(entry.row) for entry in own]
        legend = design_legend(sweep, designs if sweep.key else [])
        if quantity.bars and not joined and in_use().column:
            legend = [(label, _bar(sweep.designs[name])) for (label, _), name in zip(legend, designs, strict=False)]
        legend += quantity.legend([entry.row for entries in panels.values() for entry in entries], joined)
        views = [replace(sweep, entries=entries) for entries in panels.values()]
        return cls(sweep, quantity, sheet, views, legend, remark)

    def chart(self, name: str, title: str, caption: str, also: Sequence[float] = ()) -> Chart:
        """also: heights that the panels must show besides the quantity."""
        scale = self.sweep.scale
        if self.sweep.key is None:
            scale = Scale.of_names("", {design: design_label(self.sweep, design) for design in scale.places})
        self.sheet.share_x(scale)
        rows = [entry.row for panel in self.panels for entry in panel.entries]
        self.sheet.share_y(self.quantity.label, *self.quantity.range(rows, also))
        if all(type(row.get(self.quantity.solid)) is int for row in rows):
            for axes in self.sheet.axes:
                axes.locator_params(axis="y", integer=True)
        self.sheet.add_legend(self.legend)
        return Chart(name, title, caption + self.remark, self.sheet)


def against_sweep(sweep: Sweep, quantity: Quantity, name: str, title: str, caption: str) -> Iterator[Chart]:
    """The chart, unless it would show nothing but zeros on an axis that starts there."""
    all_zero = quantity.scale != "free" and not quantity.present([entry.row for entry in sweep.entries]).any()
    if not all_zero and (curves := Curves.of(sweep, quantity)):
        yield curves.chart(name, title, caption)
