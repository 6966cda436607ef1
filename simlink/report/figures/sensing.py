"""The sensing error, its trade-off with throughput, and the beam pattern."""

from collections.abc import Iterator

import numpy as np

from simlink.link.sensing import beam_pattern
from simlink.report.figures.canvas import Chart, Sheet, design_legend, padded, set_range
from simlink.report.figures.curves import MAX_PANELS, Quantity, against_sweep
from simlink.report.figures.rates import THROUGHPUT
from simlink.report.figures.style import look
from simlink.report.measures import Measures
from simlink.report.sweep import Sweep, grouped

_ERROR = Quantity(
    "Sensing error (MSE)", "sensing_mse", "sensing_crb", names=("measured", "Cramér-Rao bound"), scale="wide"
)
_PATTERN_RANGE_DB = 40


def charts(sweep: Sweep) -> Iterator[Chart]:
    sweep = sweep.where(lambda entry: np.isfinite(entry.row.get("sensing_mse", np.nan)))
    if not sweep.entries:
        return
    caption = (
        "The squared error of the target response, estimated from the echo of each block that was sent. "
        "Random symbols keep it a little above the bound in short blocks."
    )
    yield from against_sweep(sweep, _ERROR, "sensing_error", "Sensing error and its bound", caption)
    if len(sweep.entries) > 1:
        yield _tradeoff(sweep.along("rho", "crb_limit") or sweep)
    yield _beam_pattern(sweep)


def _tradeoff(sweep: Sweep) -> Chart:
    panels, remark = sweep.panels(MAX_PANELS)
    sheet = Sheet(len(panels))
    sheet.set_titles(panels)
    rows = [entry.row for entries in panels.values() for entry in entries]
    errors = _ERROR.present(rows)
    wide = 0 < 5 * errors.min() < errors.max()
    for axes, entries in zip(sheet.axes, panels.values(), strict=True):
        for design, own in grouped(entries, lambda entry: entry.design).items():
            lines, marks = [entry.row for entry in own], look(sweep.designs[design])._asdict()
            optimised = _ERROR.values(lines, _ERROR.dashed), THROUGHPUT.values(lines, THROUGHPUT.dashed)
            axes.plot(*optimised, linestyle="--", linewidth=1.1, markerfacecolor="white", **marks)
            axes.plot(_ERROR.values(lines, _ERROR.solid), THROUGHPUT.values(lines, THROUGHPUT.solid), **marks)
            sheet.data += [sweep.label(each) | _ERROR.columns(each.row) | THROUGHPUT.columns(each.row) for each in own]
        set_range(axes.xaxis, padded(errors, wide), wide)
        if axes in sheet.bottom_row:
            axes.set_xlabel(_ERROR.label)
    sheet.share_y(THROUGHPUT.label, padded(THROUGHPUT.present(rows)))
    sheet.add_legend(design_legend(sweep, (entry.design for entry in sweep.entries)) + THROUGHPUT.legend(rows, True))
    caption = "Dashed: the optimised rate against the Cramér-Rao bound. Solid: both as measured."
    caption += f" Each line runs along {sweep.key}." if sweep.key else ""
    return Chart("sensing_tradeoff", "Throughput against sensing error", caption + remark, sheet)


def _beam_pattern(sweep: Sweep) -> Chart:
    # One drop, because the mean over users in random directions is flat.
    planned = [np.flatnonzero(Measures(entry.case).planned) for entry in sweep.focus]
    drop = int(np.bincount(np.concatenate(planned)).argmax())
    entries = [entry for entry, drops in zip(sweep.focus, planned, strict=True) if drop in drops]
    degrees = np.linspace(-90, 90, 721)
    sheet, levels = Sheet(), []
    for index, entry in enumerate(entries):
        precoders = entry.case.record(range(drop, drop + 1), ["precoders"])["precoders"][0]
        covariance = np.einsum("bsil,bsjl->ij", precoders, precoders.conj()) / len(precoders)
        pattern = np.maximum(beam_pattern(covariance, np.radians(degrees)), np.finfo(float).tiny)
        levels.append(10 * np.log10(pattern) + 30 * sweep.watts)
        marks = look(sweep.designs[entry.design])._asdict()
        sheet.axes[0].plot(degrees, levels[-1], markevery=(120 * index // len(entries), 120), **marks)
        sheet.record(sweep.label(entry), angle_deg=degrees, power_db=levels[-1])
    peak = np.max(levels)
    sheet.share_y(
        f"Power towards the angle ({'dBm' if sweep.watts else 'dB'})",
        padded(np.append(np.maximum(levels, peak - _PATTERN_RANGE_DB), peak - 3)),
    )
    sheet.axes[0].set(xlim=(-90, 90), xticks=range(-90, 91, 30), xlabel="Angle from broadside (degrees)")
    sheet.add_legend(design_legend(sweep, (entry.design for entry in entries)))
    caption = f"All streams of drop {drop}, from a uniform linear array at half a wavelength."
    return Chart("beam_pattern", f"Transmit beam pattern{sweep.at_focus}", caption, sheet)
