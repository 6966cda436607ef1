"""Throughput: against the sweep, over the first design, as a waterfall of losses, and as a rate region."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.patches import Patch

import precoders as pc
from simlink.report.figures.canvas import RATE, Chart, Sheet, design_label, design_legend, padded, sample
from simlink.report.figures.curves import MAX_PANELS, Curves, Quantity, against_sweep
from simlink.report.figures.style import INK, in_use, look
from simlink.report.measures import LOSSES, Row
from simlink.report.sweep import Sweep, grouped

THROUGHPUT = Quantity(
    f"Throughput ({RATE})",
    "measured_throughput",
    "optimized_rate",
    ("throughput_low", "throughput_high"),
    bars=True,
)
_STEPS = ("shannon_rate", *LOSSES, "measured_throughput")
_LOSS, _GAIN = "#a9a9a9", "white"


def throughput(sweep: Sweep) -> Iterator[Chart]:
    curves = Curves.of(sweep, THROUGHPUT, 2 * MAX_PANELS, size=(5.2, 3.3))
    if curves is None:
        return
    speeds = {entry.case.info.uses_per_second for entry in sweep.entries}
    caption = "The sum over users. Dashed: the optimised rate. Solid: correct payload, with its 95% interval."
    chart = curves.chart("throughput", "Optimised and measured throughput", caption, also=_draw_capacity(curves))
    if len(speeds) == 1 and (speed := speeds.pop()):
        sheet = curves.sheet
        both_ways = partial(np.multiply, speed / 1e6), partial(np.multiply, 1e6 / speed)
        for axes in {*sheet.axes[sheet.columns - 1 :: sheet.columns], sheet.axes[-1]}:
            axes.secondary_yaxis("right", both_ways).set_ylabel("Throughput (Mbit/s)")
    yield chart
    if len(speeds) > 1:
        megabits = replace(
            THROUGHPUT,
            label="Throughput (Mbit/s)",
            solid="measured_throughput_mbps",
            dashed="optimized_rate_mbps",
            interval=None,
        )
        caption = "The channel uses in a second differ within this run, so this is not just another scale."
        yield from against_sweep(sweep, megabits, "throughput_mbps", "Throughput in Mbit/s", caption)


def _draw_capacity(curves: Curves) -> list[float]:
    """Draw the dirty-paper bound of each design that has one, and return its values."""
    style: dict[str, Any] = {"color": INK, "linestyle": ":", "linewidth": 1.3, "marker": "x", "markersize": 5}
    drawn: list[float] = []
    for axes, panel in zip(curves.sheet.axes, curves.panels, strict=True):
        bounded = [entry for entry in panel.entries if "dirty_paper_bound" in entry.row]
        for own in grouped(bounded, lambda entry: entry.design).values():
            bounds = [entry.row["dirty_paper_bound"] for entry in own]
            axes.plot([curves.sweep.place(entry) for entry in own], bounds, **style)
            curves.sheet.data += [
                panel.label(entry) | {"dirty_paper_bound": entry.row["dirty_paper_bound"]} for entry in own
            ]
            drawn += bounds
    if drawn:
        curves.legend.append(("dirty-paper bound", sample(**style)))
    return drawn


def paired_gain(sweep: Sweep) -> Iterator[Chart]:
    first = next(iter(sweep.designs))
    points = {entry.case.info.point for entry in sweep.entries if entry.design == first}
    gain = Quantity(f"Gain in throughput ({RATE})", "gain_over_first", interval=("gain_low", "gain_high"), scale="free")
    if curves := Curves.of(sweep.where(lambda entry: entry.case.info.point in points), gain):
        zero: dict[str, Any] = {"color": look(0).color, "linewidth": 1.0}
        for axes in curves.sheet.axes:
            axes.axhline(0, **zero)
        curves.legend.insert(0, (design_label(sweep, first), sample(**zero)))
        caption = (
            "Measured throughput minus that of the first design on the same drops, with its 95% interval. "
            "An interval that does not reach zero shows a real difference."
        )
        yield curves.chart("gain", f"Paired gain over {first}", caption, also=[0])


def waterfall(sweep: Sweep) -> Iterator[Chart]:
    entries = [entry for entry in sweep.focus if entry.row["shannon_rate"] or entry.row["measured_throughput"]]
    if not entries:
        return
    columns = len(entries) if len(entries) <= 4 else 3 if len(entries) in (5, 6, 9) else 4
    sheet = Sheet(len(entries), columns=columns, size=(min(3.2, 7.2 / columns), 2.2), gap=(0.15, 0.7))
    sheet.set_titles(design_label(sweep, entry.design) for entry in entries)
    # In a paper's column the names of the steps take their room from the panels.
    width = sheet.width - in_use().column * 0.7 / sheet.columns
    top = max(_levels(entry.row).max() for entry in entries)
    for index, (axes, entry) in enumerate(zip(sheet.axes, entries, strict=True)):
        _draw_steps(axes, entry.row, look(sweep.designs[entry.design]).color)
        sheet.data.append(sweep.label(entry) | {name: entry.row[name] for name in _STEPS})
        axes.set(xlim=(0, top * (1 + 0.55 / (width - 0.55))), ylim=(len(LOSSES) + 1.6, -0.6), yticks=[])
        axes.locator_params(axis="x", nbins=4)
        if index % sheet.columns == 0:
            axes.set_yticks(range(len(LOSSES) + 2), ["Shannon rate", *LOSSES.values(), "measured"])
            axes.tick_params(axis="y", length=0, gridOn=False)
        if axes in sheet.bottom_row:
            axes.set_xlabel(f"Rate ({RATE})")
    if any(entry.row[name] < -top / 1000 for entry in entries for name in LOSSES):
        sheet.add_legend([("loss", Patch(color=_LOSS)), ("gain", Patch(facecolor=_GAIN, edgecolor=INK))])
    caption = "Each step starts where the one above it ends, so they add up to the whole gap."
    if len(entries) < len(sweep.focus):
        caption += " Designs that send nothing here are left out."
    yield Chart("waterfall", f"From Shannon's rate to the measured throughput{sweep.at_focus}", caption, sheet)


def _levels(row: Row) -> np.ndarray:
    """What is left before the first loss and after each."""
    return row["shannon_rate"] - np.cumsum([0, *(row[name] for name in LOSSES)])


def _draw_steps(axes: Axes, row: Row, colour: str) -> None:
    levels = _levels(row)
    starts = np.array([0, *levels[:-1], 0])
    changes = np.array([row["shannon_rate"], *(-row[name] for name in LOSSES), row["measured_throughput"]])
    places = np.arange(len(changes))
    fills = [colour, *(_GAIN if change > 0 else _LOSS for change in changes[1:-1]), colour]
    edges = [INK if fill == _GAIN else fill for fill in fills]
    axes.barh(places, changes, 0.66, starts, color=fills, edgecolor=edges, linewidth=0.6)[0].set_alpha(0.45)
    links = np.column_stack([places[:-1] + 0.33, places[1:] - 0.33, np.full(len(levels), np.nan)])
    axes.plot(levels.repeat(3), links.ravel(), color=INK, linewidth=0.5)
    digits = int(np.clip(2 - np.floor(np.log10(levels.max())), 2, 5))
    for place, start, change in zip(places, starts, changes, strict=True):
        sign = "+" if 0 < place < places[-1] else ""
        text = f"{change:{sign}.{digits}f}".replace("-", "\N{MINUS SIGN}") if round(change, digits) else "0"
        axes.text(max(start, start + change), int(place), f" {text}", va="center", fontsize=8, in_layout=False)


def rate_region(sweep: Sweep) -> Iterator[Chart]:
    weighted = sweep.where(lambda entry: len(entry.users) == 2 and entry.row["optimized_rate"]).along("weights")
    if weighted is None or not weighted.entries:
        return
    panels, remark = weighted.panels(MAX_PANELS)
    sheet = Sheet(len(panels), size=(3.6, 3.6) if len(panels) == 1 else None, gap=(0.65, 0.85))
    sheet.set_titles(panels)
    for axes, entries in zip(sheet.axes, panels.values(), strict=True):
        everything = []
        for design, own in grouped(entries, lambda entry: entry.design).items():
            style = look(sweep.designs[design])
            optimised, measured = (
                np.array([[user[column] for user in entry.users] for entry in own])
                for column in (THROUGHPUT.dashed, THROUGHPUT.solid)
            )
            marks: dict[str, Any] = style._asdict() | {"linestyle": "", "clip_on": False}
            axes.plot(*pc.region_hull(np.maximum(optimised, 0)).T, "--", color=style.color, linewidth=1.1)
            axes.plot(*optimised.T, markerfacecolor="white", markeredgewidth=0.9, **marks)
            axes.plot(*measured.T, **marks)
            everything += [optimised, measured]
            sheet.data += [
                sweep.label(entry) | {"user": user["user"]} | THROUGHPUT.columns(user)
                for entry in own
                for user in entry.users
            ]
        first, second = (padded(rates, from_zero=True) for rates in np.vstack(everything).T)
        axes.set(xlim=first, ylim=second, xlabel=f"User 0 ({RATE})", ylabel=f"User 1 ({RATE})")
    styles = [
        ("measured", sample(marker="o", linestyle="")),
        ("optimised, with its hull", sample(marker="o", linestyle="--", markerfacecolor="white")),
    ]
    sheet.add_legend(design_legend(sweep, (entry.design for entry in weighted.entries)) + styles)
    caption = "A point for each pair of weights, averaged over drops. Time sharing reaches the dashed convex hull."
    yield Chart("rate_region", "Rate region", caption + remark, sheet)
