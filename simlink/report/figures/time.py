"""Runs in time: throughput against speed, one drop slot by slot, the users' throughputs, and HARQ's delays."""

from collections.abc import Iterator
from typing import Any

import numpy as np

from simlink.report.delivery import delay_counts
from simlink.report.figures.canvas import RATE, Chart, Legend, Sheet, design_label, design_legend, sample, set_range
from simlink.report.figures.curves import Quantity, against_sweep
from simlink.report.figures.rates import THROUGHPUT
from simlink.report.figures.style import INK, dashes, look
from simlink.report.measures import Measures
from simlink.report.sweep import Entry, Sweep
from simlink.storage.results_layout import TRACE
from simlink.storage.solutions import decoded

MOST_SLOTS, MOST_DESIGNS = 200, 3
_MOST_POINTS = 400
_MOST_LINEAR_SLOTS = 40


def against_speed(sweep: Sweep) -> Iterator[Chart]:
    timed = sweep.where(lambda entry: entry.case.info.time)
    if along := timed.along("speed_kmh", "doppler_hz"):
        caption = "Dashed: the optimised rate, on the channel reports. Solid: measured, with its 95% interval."
        yield from against_sweep(along, THROUGHPUT, "throughput_speed", "Throughput against speed", caption)


def slot_by_slot(sweep: Sweep) -> Iterator[Chart]:
    entries = [entry for entry in sweep.focus if entry.case.info.time and f"{TRACE}sinr" in entry.case][:MOST_DESIGNS]
    if not entries:
        return
    sheet = Sheet(3, columns=1, size=(7.8, 1.5), gap=(0, 0.15))
    levels, payloads, acknowledgements = sheet.axes
    streams = []
    legend: Legend = []
    for place, entry in enumerate(entries):
        name, trace = _busiest_stream(entry)
        colour, slots = look(sweep.designs[entry.design]).color, np.arange(len(trace["sinr"]))
        sent, failed = trace["info_bits"] > 0, trace["acks"] == 0
        sinr_db = 10 * np.log10(np.where(trace["sinr"] > 0, trace["sinr"], np.nan))
        payload = trace["info_bits"] / entry.case.info.data_uses
        line: dict[str, Any] = {"color": colour, "linestyle": dashes(place), "linewidth": 0.9}
        levels.plot(slots, sinr_db, marker=".", markersize=2, **line)
        payloads.step(slots, payload, where="mid", **line)
        legend.append((design_label(sweep, entry.design), sample(**line)))
        labels = sweep.label(entry) | {"stream": name}
        sheet.record(labels, slot=slots, sinr_db=sinr_db, payload_per_symbol=payload, ack=sent & ~failed)
        for marker, shown in ("|", sent & ~failed), ("x", sent & failed):
            acknowledgements.plot(slots[shown], np.full(shown.sum(), place), marker, color=colour, markersize=5)
        streams.append(f"{name} of {entry.design}")
    levels.set_ylabel("SINR (dB)")
    payloads.set_ylabel("MCS (payload\nper data symbol)")
    acknowledgements.set(xlabel="Slot", ylim=(len(entries) - 0.5, -0.5), xlim=levels.get_xlim())
    acknowledgements.set_yticks(range(len(entries)), [design_label(sweep, entry.design) for entry in entries])
    for axes in sheet.axes:
        axes.set_xlim(acknowledgements.get_xlim())
        axes.locator_params(axis="x", integer=True)
    for axes in levels, payloads:
        axes.tick_params(labelbottom=False)
    marks = [("ACK", sample(marker="|", linestyle="")), ("NACK", sample(marker="x", linestyle=""))]
    sheet.add_legend([*legend, *marks])
    caption = f"The stream with the most payload: {'; '.join(streams)}. The SINR is measured at its weakest receiver."
    yield Chart("slots", f"Drop 0, slot by slot{sweep.at_focus}", caption, sheet)


def _busiest_stream(entry: Entry) -> tuple[str, dict[str, np.ndarray]]:
    case, time = entry.case, entry.case.info.time
    assert time is not None
    shown = range(time["warmup_slots"], time["warmup_slots"] + min(time["slots"], MOST_SLOTS))
    trace = case.stretch(TRACE, range(1), shown)
    stream = int(trace[f"{TRACE}info_bits"][0].sum(axis=0).argmax())
    name = decoded(case.record(range(1), ["stream_names"])["stream_names"][0, 0, stream])
    return name, {key.removeprefix(TRACE): values[0, :, stream] for key, values in trace.items()}


def user_distribution(sweep: Sweep) -> Iterator[Chart]:
    entries = [entry for entry in sweep.focus if entry.case.info.time and len(entry.users) > 1]
    if not entries:
        return
    sheet = Sheet()
    axes = sheet.axes[0]
    for entry in entries:
        rates = Measures(entry.case).throughput.ravel()
        shares = np.linspace(0, 1, min(len(rates), _MOST_POINTS))
        marks = look(sweep.designs[entry.design])._asdict()
        axes.plot(np.quantile(rates, shares), shares, markevery=0.2, **marks)
        sheet.record(sweep.label(entry), throughput=np.quantile(rates, shares), users_below=shares)
    axes.axhline(0.05, color=INK, linestyle=":", linewidth=1)
    axes.set(xlabel=f"A user's throughput ({RATE})", ylabel="Part of the users below it", xlim=(0, None), ylim=(0, 1))
    sheet.add_legend([*design_legend(sweep, (entry.design for entry in entries)), ("5%", sample(linestyle=":"))])
    yield Chart("user_throughput", f"The users' throughputs{sweep.at_focus}", "Over all users of all drops.", sheet)


def harq(sweep: Sweep) -> Iterator[Chart]:
    peak = Quantity("Share of the peak throughput", "share_of_peak")
    with_harq = sweep.where(lambda entry: "mean_transmissions" in entry.row)
    caption = "The payload delivered, over that of a new block in every slot."
    yield from against_sweep(with_harq, peak, "share_of_peak", "Share of the peak throughput", caption)
    counts = {entry.design: delay_counts(Measures(entry.case)) for entry in sweep.focus if "delays" in entry.case}
    if not (counts := {design: each for design, each in counts.items() if each.any()}):
        return
    sheet = Sheet()
    axes = sheet.axes[0]
    for design, each in counts.items():
        delays = np.flatnonzero(each)
        within = each.cumsum()[delays] / each.sum()
        axes.step(delays + 1, within, where="post", markevery=slice(8), **look(sweep.designs[design])._asdict())
        sheet.record({"design": design}, delay_slots=delays + 1, delivered_within=within)
    axes.set(xlabel="Delay (slots)", ylabel="Part delivered within it", ylim=(0, 1.04), xlim=(0, None))
    if (longest := max(np.flatnonzero(each)[-1] + 1 for each in counts.values())) > _MOST_LINEAR_SLOTS:
        set_range(axes.xaxis, (0.9, 1.2 * longest), log=True)
    else:
        axes.locator_params(axis="x", integer=True)
    sheet.add_legend(design_legend(sweep, counts))
    caption = "Of the blocks that were delivered, from their first transmission. delays.csv has every point."
    yield Chart("delays", f"Delay under HARQ{sweep.at_focus}", caption, sheet)
