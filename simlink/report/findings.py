"""What a run found, in a few sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simlink.report import goals
from simlink.report.goals import RATE, Goal, drop_values, goal_of
from simlink.report.measures import LOSSES, Measures, own_adaptation
from simlink.report.ranking import Ranking, number, quoted
from simlink.report.sweep import Entry, Sweep, grouped, value_text

_MOST_POINTS = 200
"""In a larger sweep the designs are ranked at one point only."""
_MOST_NAMED = 3


def goals_of(sweep: Sweep) -> list[Goal]:
    """What the run is judged by: the objective that its designs share, if any, and then throughput."""
    own = {goal_of(entry.case.info) for entry in sweep.focus}
    shared = [goal for goal in own if len(own) == 1 and _can_rank(sweep.focus, goal)]
    return list(dict.fromkeys([*shared, goals.THROUGHPUT]))


def _can_rank(entries: Sequence[Entry], goal: Goal) -> bool:
    """Whether all these designs have a value for the goal, and it means the same for each."""
    scales = {str([entry.problem.get(key) for key in goal.scaled_by]) for entry in entries}
    return len(scales) == 1 and all(goal.key in drop_values(Measures(entry.case)) for entry in entries)


def findings(sweep: Sweep) -> list[str]:
    """Which design is ahead and by how much, what the link changes, where the rate goes, and how the MCS was chosen."""
    if not sweep.focus:
        return []
    first, *others = (_with_units(goal, sweep) for goal in goals_of(sweep))
    ranking = Ranking(sweep.focus, first)
    where = f"At {sweep.describe(sweep.focus[0])}, " if sweep.values else ""
    parts: list[Iterable[str]] = [
        [where + ranking.lead(), *_over_the_sweep(sweep, first)],
        ranking.reversal(),
        *([Ranking(sweep.focus, goal).lead()] for goal in others),
        _fairness(sweep.focus),
        _largest_loss(ranking.entries[0]),
        _certificate(sweep),
        _mcs_rules(sweep),
    ]
    return [text[0].upper() + text[1:] for part in parts if (text := " ".join(part))]


def _with_units(goal: Goal, sweep: Sweep) -> Goal:
    units = {goals.EFFICIENCY: f"{RATE} per W", goals.POWER: "W"} if sweep.watts else {}
    return replace(goal, unit=units.get(goal, goal.unit))


def _over_the_sweep(sweep: Sweep, goal: Goal) -> Iterator[str]:
    points = [
        entries
        for entries in grouped(sweep.entries, lambda entry: entry.case.info.point).values()
        if len(entries) > 1 and any(entry.row["blocks"] for entry in entries)
    ]
    if not 1 < len(points) <= _MOST_POINTS:
        return
    rankings = [Ranking(entries, goal) for entries in points if _can_rank(entries, goal)]
    leaders = Counter(filter(None, map(Ranking.clear_leader, rankings))).most_common()
    if len(rankings) < 2 or not (leaders or rankings[0].has_intervals):
        return
    if not leaders:
        yield f"Over the sweep, no design is clearly ahead at any of {len(rankings)} points."
        return
    (name, count), *others = leaders[:_MOST_NAMED]
    rest = [f"{name} at {count}" for name, count in others]
    rest += [f"others at {sum(count for _, count in leaders[_MOST_NAMED:])}"] * (len(leaders) > _MOST_NAMED)
    yield ", ".join([f"Over the sweep, {name} is clearly ahead at {count} of {len(rankings)} points", *rest]) + "."


def _fairness(entries: Sequence[Entry]) -> Iterator[str]:
    fair = any(entry.case.info.scheduled or entry.objective == "proportional_fair" for entry in entries)
    if fair and all("user_throughput_p5" in entry.row for entry in entries):
        ranked = sorted(entries, key=lambda entry: -entry.row["user_throughput_p5"])[:_MOST_NAMED]
        levels = ", ".join(f"{number(entry.row['user_throughput_p5'])} for {quoted(entry)}" for entry in ranked)
        yield f"The 5th percentile of the users' throughputs is {levels}."


def _largest_loss(entry: Entry) -> Iterator[str]:
    row = entry.row
    loss = max(LOSSES, key=row.__getitem__)
    if row["optimized_rate"] and row[loss] > 0:
        yield (
            f"The link delivers {row['delivered_share']:.0%} of the optimised rate of {quoted(entry)}. Between its "
            f"Shannon rate of {number(row['shannon_rate'])} and its throughput of "
            f"{number(row['measured_throughput'])}, the largest loss is to {LOSSES[loss]}: "
            f"{number(row[loss])} {RATE}."
        )


def _certificate(sweep: Sweep) -> Iterator[str]:
    proving = sweep.where(lambda entry: entry.row.get("certified_by") == entry.design and "gap_to_optimum" in entry.row)
    if entries := proving.entries:
        names = list(dict.fromkeys(map(quoted, entries)))
        solves = [Measures(entry.case).solves for entry in entries]
        total, proven, infeasible = (
            sum(each[key].sum() for each in solves) for key in ("all", "optimal", "infeasible")
        )
        plans = total - infeasible
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} designs"
        yield f"Of the {plans:,} plans of {listed}, {'all' if proven == plans else f'{proven:,}'} are proven optimal."
        if infeasible:
            yield f"For {infeasible:,} more of the problems it is proven that no plan exists."
    others = sweep.where(lambda entry: entry.row.get("certified_by", entry.design) != entry.design)
    for design, own in list(grouped(others.entries, lambda entry: entry.design).items())[:_MOST_NAMED]:
        worst = max(own, key=lambda entry: np.nan_to_num(entry.row["gap_to_bound"], nan=-np.inf))
        if np.isfinite(gap := worst.row["gap_to_bound"]):
            certifier = worst.row["certified_by"]
            yield f'The mean objective of "{design}" is within {number(gap)} of the bound that "{certifier}" proves.'


def _mcs_rules(sweep: Sweep) -> Iterator[str]:
    rules = grouped(sweep.focus, lambda entry: _mcs_rule(entry.case.info.link))
    for rule, entries in list(rules.items())[:_MOST_NAMED]:
        yield f"{'The MCS' if len(rules) == 1 else 'The MCS of ' + ', '.join(map(quoted, entries))} {rule}."


def _mcs_rule(link: dict[str, Any]) -> str:
    mcs, target = link["mcs"], f"a BLER of {link['target_bler']:g}"
    if own := own_adaptation(link):
        rule = f'is chosen by the link adaptation "{own}"'
    elif isinstance(mcs, dict):
        given = {key: value for key, value in mcs.items() if value is not None}
        given |= {"mcs_table": link["mcs_table"]} if "index" in given else {}
        rule = f"is fixed ({value_text(given)})"
    elif mcs == "promised":
        rule = "has the optimised rate of each stream, with no back-off"
    elif mcs == "max_throughput":
        rule = "is the one with the highest expected goodput, from what the transmitter knows"
    elif link["outer_loop"]:
        rule = f"follows an outer loop on acknowledgements, which aims at {target}"
    else:
        rule = f"is the highest that meets {target}, from what the transmitter knows"
    if link["stream_mcs"]:
        rule += f"; that of {', '.join(link['stream_mcs'])} is fixed"
    if harq := link.get("harq"):
        rule += f"; HARQ sends a block up to {harq['transmissions']} times"
    return rule
