"""What only some runs have: certificates, other objectives, the solvers' effort and the radio."""

import re
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from precoders.mimo.objectives import OBJECTIVES
from simlink.report.figures.canvas import RATE, Chart
from simlink.report.figures.curves import Quantity, against_sweep
from simlink.report.sweep import Entry, Sweep, grouped, in_words

_MAX_OBJECTIVES = 3
"""Each needs a figure of its own, because their units differ. With more, the table serves better."""


def _objective_label(objective: str, watts: bool) -> str:
    units = {
        "rate": RATE,
        "delay": "channel uses",
        "sinr": "linear",
        "ee": _efficiency_unit(watts),
        "efficiency": _efficiency_unit(watts),
        "power": "W" if watts else "linear",
        "crb": "nat/channel use",
    }
    unit = units.get(objective.rpartition("_")[2])
    name = in_words(objective or "objective").replace("crb", "weighted CRB")
    return f"{name}\n({unit})" if unit else name


def _efficiency_unit(watts: bool) -> str:
    return f"{RATE} per {'W' if watts else 'unit power'}"


def _by_objective(sweep: Sweep, kind: str) -> Iterator[tuple[str, str, Sweep]]:
    """Each objective with a file name and its part of the sweep."""
    groups = grouped(sweep.entries, lambda entry: entry.problem.get("objective", ""))
    if len(groups) <= _MAX_OBJECTIVES:
        for objective, entries in groups.items():
            suffix = "_" + re.sub(r"[^a-z]+", "_", objective)[:40] if len(groups) > 1 else ""
            yield objective, kind + suffix, replace(sweep, entries=entries)


def optimality(sweep: Sweep, watts: bool) -> Iterator[Chart]:
    for objective, name, part in _by_objective(sweep.where(lambda entry: "certified_by" in entry.row), "optimality"):
        label = _objective_label(objective, watts)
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
            caption = f"How far each objective is from the bound that {certifiers} proves. No plan may reach it."
            yield from against_sweep(part, gaps, name, "Distance from the bound", caption)


def _has_other_objective(entry: Entry) -> bool:
    """Whether it says more than the throughput and the power do."""
    objective, weighted = entry.problem.get("objective"), np.any(np.not_equal(entry.problem.get("weights", 1), 1))
    return objective != "power" and (objective != "sum_rate" or bool(weighted))


def objectives(sweep: Sweep, watts: bool) -> Iterator[Chart]:
    for objective, name, part in _by_objective(sweep, "objective"):
        if any(map(_has_other_objective, part.entries)):
            value = Quantity(_objective_label(objective, watts), dashed="objective_value", scale="wide")
            caption = "The optimiser's own figure with its weights, averaged over the drops that have a plan."
            yield from against_sweep(part, value, name, "Objective", caption)


def _cares_for_the_weakest(entry: Entry) -> bool:
    objective = OBJECTIVES.get(entry.problem.get("objective", ""))
    return bool((objective and objective.serves_everyone) or np.any(entry.problem.get("rate_floor", 0)))


def _pair(label: str, column: str) -> Quantity:
    return Quantity(label, f"measured_{column}", f"promised_{column}", scale="wide")


def promises(sweep: Sweep, watts: bool) -> Iterator[Chart]:
    rows = [entry.row for entry in sweep.entries]
    efficiency = replace(
        _pair(f"Energy efficiency\n({_efficiency_unit(watts)})", "energy_efficiency"), scale="from_zero"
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
    yield from against_sweep(sweep, delay, "delay", "Delay", caption)

    caption = "The error of unit-power symbols behind the MMSE equaliser, summed over users and layers."
    yield from against_sweep(sweep, _pair("Sum of mean squared errors", "mse"), "mse", "Mean squared error", caption)

    if any(map(_cares_for_the_weakest, sweep.entries)):
        least = replace(_pair(f"Least user rate ({RATE})", "min_rate"), scale="from_zero")
        yield from against_sweep(sweep, least, "min_rate", "Least user rate", "The weakest user of each drop.")

    share = Quantity("Share of blocks", "group_success", scale="free")
    caption = "The blocks that every member of their group received. A drop without a plan counts as zero."
    yield from against_sweep(sweep, share, "group_success", "Received by the whole group", caption)
    yield from _power(sweep, watts)


def _power(sweep: Sweep, watts: bool) -> Iterator[Chart]:
    """Where the power is a result: for multicast, and where a design leaves much of it unused."""

    def is_result(entry: Entry) -> bool:
        objective = entry.problem.get("objective", "")
        return entry.problem["family"] == "multicast" or objective.endswith(("_ee", "_efficiency", "_tradeoff"))

    if any(map(is_result, sweep.entries)):
        using = [entry for entry in sweep.entries if entry.row["power_used"] > 0]
        levels = [
            replace(entry, row=entry.row | {"level": 10 * np.log10(entry.row["power_used"]) + 30 * watts})
            for entry in using
        ]
        power = Quantity(f"Power used ({'dBm' if watts else 'dB'})", "level", scale="free")
        caption = "The mean transmit power of the drops that have a plan."
        yield from against_sweep(replace(sweep, entries=levels), power, "power", "Power used", caption)


def solvers(sweep: Sweep) -> Iterator[Chart]:
    if any(entry.row["infeasible_drops"] for entry in sweep.entries):
        caption = "Proven infeasible, or the method found nothing. They deliver nothing and stay in every mean."
        missing = Quantity("Drops without a plan", "infeasible_drops", scale="free")
        yield from against_sweep(sweep, missing, "infeasible", "Drops without a plan", caption)
    iterating = sweep.where(lambda entry: entry.row["iterations"] > 1)
    if len({entry.case.info.method for entry in iterating.entries}) > 1:
        caption = (
            "The mean for a solve; nodes for a branch-and-bound search. Methods differ in what an iteration costs."
        )
        effort = Quantity("Iterations", "iterations", scale="wide")
        yield from against_sweep(iterating, effort, "iterations", "Iterations", caption)


def radio(sweep: Sweep) -> Iterator[Chart]:
    for column, label, title, caption in (
        ("sinr_db", "SINR (dB)", "SINR through the radio", "From the equalised symbols, weighted by payload."),
        ("evm", "RMS error vector over RMS symbol", "Error vector magnitude", "Noise and interference are included."),
        ("clipping", "Share of samples", "Clipping", "The samples that were past full scale."),
        ("lost_bursts", "Bursts", "Lost bursts", "Not found whole at some receiver. Their blocks count as errors."),
    ):
        if any(entry.row.get(column) for entry in sweep.entries):
            quantity = Quantity(label, column, scale="wide" if column == "evm" else "free")
            yield from against_sweep(sweep, quantity, f"radio_{column}", title, caption)
