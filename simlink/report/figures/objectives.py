"""The optimisers' side of a run: their objectives, certificates and effort."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from precoders.mimo.objectives import OBJECTIVES
from simlink.report.figures.canvas import RATE, Chart, Sheet, design_legend, padded, sample
from simlink.report.figures.curves import Quantity, against_sweep
from simlink.report.figures.style import look
from simlink.report.goals import EFFICIENCY, POWER, goal_of, weights_of
from simlink.report.sweep import Entry, Sweep, grouped, in_words
from simlink.storage.results import CaseResults

_DRAWN_ANYWAY = {"sum_rate", "min_rate", "power", "energy_efficiency", "global_ee", "sum_delay", "sum_mse"}
_MAX_STEPS = 400
_MAX_OBJECTIVES = 3
"""Each needs a figure of its own, because their units differ. With more, the table serves better."""


def _is_weighted(entry: Entry) -> bool:
    return weights_of(entry.case.info) is not None


def _objective_label(part: Sweep) -> str:
    """For entries with the same objective."""
    objective = part.entries[0].objective
    # A problem that can weigh its rate against the sensing error counts in nats.
    rate = "nat/channel use" if "rho" in part.entries[0].problem else RATE
    units = {
        "rate": rate,
        "fair": rate,
        "delay": "channel uses",
        "sinr": "linear",
        "ee": _efficiency_unit(part),
        "efficiency": _efficiency_unit(part),
        "power": "W" if part.watts else "linear",
        "crb": rate,
    }
    unit = units.get(objective.rpartition("_")[2])
    name = in_words("weighted_" * any(map(_is_weighted, part.entries)) + objective).replace("crb", "weighted CRB")
    return f"{name}\n({unit})" if unit else name


def _efficiency_unit(sweep: Sweep) -> str:
    return f"{RATE} per {'W' if sweep.watts else 'unit power'}"


def _by_objective(sweep: Sweep, kind: str) -> Iterator[tuple[str, Sweep]]:
    """A file name and the part of the sweep for each objective."""
    groups = grouped(sweep.entries, lambda entry: entry.objective)
    if len(groups) <= _MAX_OBJECTIVES:
        for objective, entries in groups.items():
            suffix = "_" + re.sub(r"[^a-z]+", "_", objective)[:40] if len(groups) > 1 else ""
            yield kind + suffix, replace(sweep, entries=entries)


def optimality(sweep: Sweep) -> Iterator[Chart]:
    for name, part in _by_objective(sweep.where(lambda entry: "certified_by" in entry.row), "optimality"):
        label = _objective_label(part)
        gaps = Quantity(
            f"Gap: {label[:1].lower()}{label[1:]}",
            "gap_to_optimum",
            "gap_to_bound",
            names=("to the certified optimum", "to the bound"),
            scale="free",
        )
        certifiers = ", ".join(dict.fromkeys(entry.row["certified_by"] for entry in part.entries))
        caption = (
            f"How far each objective is from the best plan of the same problem, and from the proven bound, found by "
            f"{certifiers}. The true distance lies between the two, so a small negative gap is within the tolerance."
        )
        proven = any("gap_to_optimum" in entry.row for entry in part.entries)
        if proven:
            yield from against_sweep(part, gaps, name, "Distance from the optimum", caption)
        else:
            caption = f"How far each objective is from the bound that {certifiers} proves. It need not be reachable."
            yield from against_sweep(part, gaps, name, "Distance from the bound", caption)


def _has_other_objective(entry: Entry) -> bool:
    """Whether it says more than the other figures do."""
    return entry.objective not in _DRAWN_ANYWAY or _is_weighted(entry)


def values(sweep: Sweep) -> Iterator[Chart]:
    for name, part in _by_objective(sweep, "objective"):
        if any(map(_has_other_objective, part.entries)):
            if (sweep.key or "").endswith("objective"):
                part = replace(part, key=None)
            value = Quantity(_objective_label(part), dashed="objective_value", scale="wide")
            caption = (
                "The optimiser's own figure with its weights. A drop without a plan counts as zero, but is left out "
                "where the objective is minimised or includes sensing."
            )
            yield from against_sweep(part, value, name, "Objective", caption)


def _cares_for_the_weakest(entry: Entry) -> bool:
    objective = OBJECTIVES.get(entry.objective)
    return bool((objective and objective.serves_everyone) or np.any(entry.problem.get("rate_floor", 0)))


def _pair(label: str, column: str) -> Quantity:
    return Quantity(label, f"measured_{column}", f"promised_{column}", scale="wide")


def other_goals(sweep: Sweep) -> Iterator[Chart]:
    rows = [entry.row for entry in sweep.entries]
    efficiency = replace(
        _pair(f"Energy efficiency\n({_efficiency_unit(sweep)})", "energy_efficiency"), scale="from_zero"
    )
    caption = "Throughput over all the power consumed, with static power and the amplifiers' loss."
    yield from against_sweep(sweep, efficiency, "energy_efficiency", "Energy efficiency", caption)

    delay = _pair("Sum of delays (channel uses)", "delay")
    caption = "Each user's packet size over its rate, summed over users and averaged over drops."
    if any(np.isinf([row.get(delay.solid, 0), row.get(delay.dashed, 0)]).any() for row in rows):
        delay = _pair("Median sum of delays (channel uses)", "delay_median")
        caption = (
            "Each user's packet size over its rate, summed over users. A user who gets nothing waits for ever, which "
            "makes some means infinite, so this is the median over drops. An infinite median is not drawn."
        )
    if any("residual_bler" in row for row in rows):
        caption += " Under HARQ the measured delay is that of the blocks that were delivered, waiting included."
    yield from against_sweep(sweep, delay, "delay", "Delay", caption)

    caption = "The error of unit-power symbols behind the MMSE equaliser, summed over users and layers."
    yield from against_sweep(sweep, _pair("Sum of mean squared errors", "mse"), "mse", "Mean squared error", caption)

    if any(map(_cares_for_the_weakest, sweep.entries)):
        least = replace(_pair(f"Least user rate ({RATE})", "min_rate"), scale="from_zero")
        yield from against_sweep(sweep, least, "min_rate", "Least user rate", "The weakest user of each drop.")

    share = Quantity("Part received by the whole group", "group_success", scale="free")
    caption = "The blocks that all their users received at the first try. A group that is sent nothing counts as zero."
    yield from against_sweep(sweep, share, "group_success", "Received by the whole group", caption)
    yield from _power(sweep)


def _power(sweep: Sweep) -> Iterator[Chart]:
    """Where the power is a result: for multicast, and where the objective is to save it."""

    def is_result(entry: Entry) -> bool:
        return entry.case.info.multicasts or goal_of(entry.case.info) in (EFFICIENCY, POWER)

    if any(map(is_result, sweep.entries)):
        using = [entry for entry in sweep.entries if entry.row["power_used"] > 0]
        levels = [
            replace(entry, row=entry.row | {"power_used_db": 10 * np.log10(entry.row["power_used"]) + 30 * sweep.watts})
            for entry in using
        ]
        power = Quantity(f"Power used ({'dBm' if sweep.watts else 'dB'})", "power_used_db", scale="free")
        caption = "The mean transmit power of each design's drops and slots that have a plan."
        yield from against_sweep(replace(sweep, entries=levels), power, "power", "Power used", caption)


def mean_history(case: CaseResults) -> np.ndarray:
    """[steps, (iteration, value, bound)] over the solves that found a plan, of which there must be one.

    A solve that has ended keeps its last figures. A mean is NaN until every solve has that figure.
    """
    steps = case["history_steps"] * np.isfinite(case["value"])
    histories = [rows[:count] for rows, count in zip(case["history"][steps > 0], steps[steps > 0], strict=True)]
    iterations = np.unique(np.concatenate([rows[:, 0] for rows in histories]))
    if len(iterations) > _MAX_STEPS:
        iterations = iterations[np.unique(np.geomspace(1, len(iterations), _MAX_STEPS).round().astype(int)) - 1]
    total = np.zeros((len(iterations), 2))
    for rows in histories:
        latest = np.searchsorted(rows[:, 0], iterations, side="right") - 1
        total += np.where(latest[:, None] < 0, np.nan, rows[latest, 1:])
    return np.column_stack([iterations, np.where(np.isfinite(total), total / len(histories), np.nan)])


def _has_history(entry: Entry) -> bool:
    return "history" in entry.case and bool((entry.case["history_steps"] * np.isfinite(entry.case["value"])).any())


def convergence(sweep: Sweep) -> Iterator[Chart]:
    for name, part in _by_objective(sweep.where(_has_history), "convergence"):
        means = {entry.design: mean_history(entry.case) for entry in part.focus}
        everything = np.vstack(list(means.values()))
        if np.isnan(everything[:, 1:]).all():
            continue
        sheet = Sheet()
        for design, mean in means.items():
            style = look(sweep.designs[design])
            sheet.axes[0].plot(mean[:, 0], mean[:, 1], markevery=[-1], **style._asdict())
            sheet.axes[0].plot(mean[:, 0], mean[:, 2], ":", color=style.color)
            sheet.record({"design": design}, iteration=mean[:, 0], value=mean[:, 1], bound=mean[:, 2])
        last = everything[:, 0].max()
        if last > 100:
            sheet.axes[0].set_xscale("symlog", linthresh=1, linscale=0.3)
            sheet.axes[0].xaxis.set_major_formatter("{x:,.0f}")
            sheet.axes[0].minorticks_off()
        else:
            sheet.axes[0].locator_params(axis="x", integer=True)
        sheet.axes[0].set(xlabel="Iteration", xlim=(0, max(last, 1) * (1.3 if last > 100 else 1.04)))
        sheet.share_y(_objective_label(part), padded(everything[:, 1:]))
        bound = [("bound", sample(linestyle=":"))] * bool(np.isfinite(everything[:, 2]).any())
        sheet.add_legend(design_legend(sweep, means) + bound)
        caption = "The mean over the drops that have a plan. A solve that has ended keeps its last value."
        yield Chart(name, f"Convergence{part.at_focus}", caption, sheet)


def solvers(sweep: Sweep) -> Iterator[Chart]:
    if any(entry.row["infeasible_drops"] for entry in sweep.entries):
        caption = "Proven infeasible, or the method found nothing. They deliver nothing and stay in every mean."
        missing = Quantity("Drops without a plan", "infeasible_drops", scale="free")
        yield from against_sweep(sweep, missing, "infeasible", "Drops without a plan", caption)
    designs = {entry.design for entry in sweep.entries if entry.row["iterations"] > 1}
    iterating = sweep.where(lambda entry: entry.design in designs)
    if len({entry.case.info.method for entry in iterating.entries}) > 1:
        caption = (
            "The mean for a solve; nodes for a branch-and-bound search. Methods differ in what an iteration costs."
        )
        effort = Quantity("Iterations", "iterations", scale="wide")
        yield from against_sweep(iterating, effort, "iterations", "Iterations", caption)
