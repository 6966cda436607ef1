"""Error rates, overall and by stream and user, and the SINR behind them."""

from collections.abc import Callable, Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from simlink.report.figures.canvas import Chart, Sheet, design_legend, padded, sample, set_range
from simlink.report.figures.curves import Curves, Quantity, against_sweep, draw, slots
from simlink.report.figures.rates import THROUGHPUT
from simlink.report.figures.style import INK, look
from simlink.report.measures import Row, own_adaptation
from simlink.report.sweep import Entry, Scale, Sweep, grouped, spread

BLER = Quantity("Block error rate", "bler", interval=("bler_low", "bler_high"), scale="errors")
BER = Quantity("Bit error rate", "ber", scale="errors")
RESIDUAL = Quantity(
    "Residual block error rate", "residual_bler", interval=("residual_bler_low", "residual_bler_high"), scale="errors"
)
_MAX_SINR_POINTS = 1000
_MAX_NAMED_USERS = 12


def target_bler(entry: Entry) -> float:
    """NaN where the rate choice aims at none."""
    link = entry.case.info.link
    return link["target_bler"] if link["mcs"] == "adaptive" and not own_adaptation(link) else np.nan


def designed_bler(entry: Entry) -> float:
    """The error probability of a design for a finite blocklength, else NaN."""
    return entry.problem.get("error_probability", np.nan) if entry.problem.get("blocklength") else np.nan


def overall(sweep: Sweep) -> Iterator[Chart]:
    limits = "Where no error was seen a curve ends, or an arrow gives the upper limit."
    harq = " Under HARQ only first transmissions count." * any("residual_bler" in entry.row for entry in sweep.entries)
    if curves := Curves.of(sweep, BLER):
        heights = _draw_aim(curves, "designed for", designed_bler, "--")
        heights += _draw_aim(curves, "target", lambda entry: _unless(target_bler(entry), designed_bler(entry)), ":")
        caption = f"Over all blocks that carry a user's payload, with 95% intervals. {limits}{harq}"
        yield curves.chart("bler", "Block error rate", caption, also=heights)
    if any(entry.row.get("residual_errors") for entry in sweep.entries):
        caption = f"The transport blocks that a user never received, with 95% intervals. {limits}"
        yield from against_sweep(sweep, RESIDUAL, "residual_bler", "Block errors after HARQ", caption)
    caption = f"Wrong payload bits. Where none was seen a curve ends, or an arrow gives the limit on the BLER.{harq}"
    if served := [row for entry in sweep.entries if (row := entry.row)["blocks"] and row["served_share"] < 1]:
        least = min(row["served_share"] for row in served)
        caption += f" Only users who were sent something count: as few as {least:.0%}, as the next figure shows."
    yield from against_sweep(sweep, BER, "ber", "Bit error rate", caption)
    if served:
        caption = "The part of all users' block opportunities in which something was sent to them."
        yield from against_sweep(
            sweep, Quantity("Part of the blocks served", "served_share"), "served", "Users served", caption
        )


def _unless(value: float, same: float) -> float:
    return np.nan if value == same else value


def _draw_aim(curves: Curves, name: str, aim: Callable[[Entry], float], line: str) -> list[float]:
    """One grey line where the designs agree, else one in each design's colour. Returns the heights."""
    heights: list[float] = []
    for axes, panel in zip(curves.sheet.axes, curves.panels, strict=True):
        aiming = [entry for entry in panel.entries if aim(entry) > 0]
        curves.sheet.data += [panel.label(entry) | {name.replace(" ", "_"): aim(entry)} for entry in aiming]
        heights += (distinct := {aim(entry) for entry in aiming})
        if len(distinct) == 1 and len(aiming) == len(panel.entries):
            axes.axhline(distinct.pop(), color=INK, linestyle=line, linewidth=1)
            continue
        for design, own in grouped(aiming, lambda entry: entry.design).items():
            x, y = np.array([(curves.sweep.place(entry), aim(entry)) for entry in own]).T
            if curves.sweep.scale.names:
                x, y = (x[:, None] + [-0.4, 0.4, np.nan]).ravel(), y.repeat(3)
            colour = INK if len(distinct) == 1 else look(panel.designs[design]).color
            axes.plot(x, y, color=colour, linestyle=line, linewidth=1)
    if heights:
        curves.legend.append((name, sample(linestyle=line, linewidth=1)))
    return heights


def by_user(sweep: Sweep) -> Iterator[Chart]:
    users = max((len(entry.users) for entry in sweep.focus), default=0)
    places = {str(user["user"]): user["user"] for entry in sweep.focus for user in entry.users}
    if users < 2:
        return
    scale = Scale("User", places, list(places) if users <= _MAX_NAMED_USERS else None)
    lines = {entry.design: {str(user["user"]): user for user in entry.users} for entry in sweep.focus}
    if sheet := _side_by_side(sweep, lines, scale, [replace(THROUGHPUT, bars=False), BLER, BER]):
        caption = "Each user's own payload. users.csv has every point."
        yield Chart("users", f"By user{sweep.at_focus}", caption, sheet)


def by_stream(sweep: Sweep) -> Iterator[Chart]:
    """Only where some user decodes several streams: otherwise it would repeat the figure by user."""
    if all(len({line["user"] for line in entry.streams}) == len(entry.streams) for entry in sweep.focus):
        return

    def label(line: Row) -> str:
        return f"{line['stream']}→{line['user']}"

    decodings = sorted(
        (line for entry in sweep.focus for line in entry.streams),
        key=lambda line: (len(line["stream"]), line["stream"], line["user"]),
    )
    scale = Scale.of_names("Stream → the user that decodes it", {label(line): label(line) for line in decodings})
    lines = {entry.design: {label(line): line for line in entry.streams} for entry in sweep.focus}
    if sheet := _side_by_side(sweep, lines, scale, [BLER, BER]):
        caption = "Every decoding, also of a stream that the user only cancels. streams.csv has every point."
        yield Chart("streams", f"By stream{sweep.at_focus}", caption, sheet)


def _side_by_side(
    sweep: Sweep, lines: dict[str, dict[str, Row]], scale: Scale, quantities: list[Quantity]
) -> Sheet | None:
    """A panel for each quantity. lines: each design's rows by their place on the scale."""
    lines = {design: own for design, own in lines.items() if any(row["blocks"] for row in own.values())}
    rows = [row for own in lines.values() for row in own.values()]
    if not rows:
        return None
    quantities = [quantity.among(rows) for quantity in quantities]
    if len(scale.places) * len(lines) > 18 * (5 - len(quantities)):
        sheet = Sheet(len(quantities), columns=1, size=(7.8, 1.9), gap=(0, 0.2))
    else:
        sheet = Sheet(len(quantities), size=(8.7 / len(quantities) - 0.7, 2.3), gap=(0.75, 0))
    for row in rows:
        labels = {key: row[key] for key in ("design", *sweep.values, "stream", "user") if key in row}
        sheet.data.append(labels | {key: value for each in quantities for key, value in each.columns(row).items()})
    offsets, width = slots(list(lines))
    for axes, quantity in zip(sheet.axes, quantities, strict=True):
        for design, own in lines.items():
            x = np.array([scale.places[place] for place in own]) + offsets[design]
            draw(axes, x, list(own.values()), quantity, sweep.designs[design], width)
        set_range(axes.yaxis, *quantity.range(rows))
        axes.set_ylabel(quantity.label.replace(" (", "\n(") if sheet.columns == 1 else quantity.label)
    sheet.share_x(scale)
    styles = {name: handle for quantity in quantities for name, handle in quantity.legend(rows, joined=False)}
    sheet.add_legend(design_legend(sweep, lines) + list(styles.items()))
    return sheet


def sinr(sweep: Sweep) -> Iterator[Chart]:
    pairs = {}
    for design, own in grouped(sweep.entries, lambda entry: entry.design).items():
        found = [(line["predicted_sinr_db"], line["measured_sinr_db"]) for entry in own for line in entry.streams]
        if finite := [pair for pair in found if np.isfinite(pair).all()]:
            pairs[design] = np.array(spread(finite, _MAX_SINR_POINTS))
    if not pairs:
        return
    sheet = Sheet()
    axes, everything = sheet.axes[0], np.vstack(list(pairs.values()))
    limits = padded(np.append(everything, everything.mean() + np.array([-1, 1])))
    diagonal: dict[str, Any] = {"color": INK, "linewidth": 0.7}
    axes.plot(limits, limits, **diagonal)
    for design, points in pairs.items():
        axes.plot(*points.T, linestyle="", alpha=0.75, **look(sweep.designs[design])._asdict())
        sheet.record({"design": design}, predicted_sinr_db=points[:, 0], measured_sinr_db=points[:, 1])
    axes.set(xlim=limits, ylim=limits, xlabel="Predicted SINR (dB)", ylabel="Measured SINR (dB)")
    sheet.add_legend([*design_legend(sweep, pairs), ("equal", sample(**diagonal))])
    caption = (
        "A mark for each stream, user and point, averaged in dB over drops: predicted from what the transmitter "
        "knows, and measured from the equalised symbols."
    )
    yield Chart("sinr", "Predicted and measured SINR", caption, sheet)
