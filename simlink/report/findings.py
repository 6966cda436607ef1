"""What a run found, in a few sentences."""

from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from simlink.report import goals
from simlink.report.goals import RATE, Goal, Pair, drop_values, goal_of
from simlink.report.measures import LOSSES, Measures
from simlink.report.statistics import Interval, mean_interval
from simlink.report.sweep import Entry, Sweep, grouped, value_text

_MOST_POINTS = 200
"""In a larger sweep the designs are ranked at one point only."""
_MOST_NAMED = 3
_RATE_MODEL = ("snr_gap", "rate_cap", "blocklength", "error_variance")
"""Optimised rates can be compared only between problems that agree in these."""


def goals_of(sweep: Sweep) -> list[Goal]:
    """What the run is judged by: the objective that its designs share, if any, and then throughput."""
    own = {goal_of(entry.case.info) for entry in sweep.focus}
    shown = [goal for goal in own if all(goal.key in drop_values(Measures(entry.case)) for entry in sweep.focus)]
    return list(dict.fromkeys([*shown * (len(own) == 1), goals.THROUGHPUT]))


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


def _number(value: float) -> str:
    if np.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:z#.3g}".removesuffix(".") if value else "0"


def _name(entry: Entry) -> str:
    return f'"{entry.design}"'


class Ranking:
    """The designs of one point, the best measured first. Where some drop's value is infinite, medians are ranked."""

    def __init__(self, entries: Sequence[Entry], goal: Goal) -> None:
        self._goal, self._sign = goal, 1 if goal.maximise else -1
        self._measures = {entry: Measures(entry.case) for entry in entries}
        self._drops = {entry: drop_values(each)[goal.key] for entry, each in self._measures.items()}
        self._medians = any(np.isinf(pair).any() for pair in self._drops.values())
        self._levels = {entry: [self._level(entry, each) for each in pair] for entry, pair in self._drops.items()}
        self.entries = self._sorted(Pair._fields.index("measured"))

    def _level(self, entry: Entry, values: np.ndarray) -> float:
        if np.isnan(values).any():
            return float(np.nanmean(values)) if not np.isnan(values).all() else -self._sign * np.inf
        return float(np.median(values)) if self._medians else self._measures[entry].mean(values)

    def _sorted(self, side: int) -> list[Entry]:
        return sorted(self._levels, key=lambda entry: -self._sign * self._levels[entry][side])

    def _amount(self, value: float) -> str:
        return f"{_number(value)} {self._goal.unit}".strip() if np.isfinite(value) else _number(value)

    def lead(self) -> str:
        best, goal = self.entries[0], self._goal
        quantity = f"{'measured ' * (goal.key != 'power')}{'median ' * self._medians}{goal.words}"
        value = self._amount(self._levels[best][1])
        if not any(entry.row["blocks"] for entry in self.entries):
            return "no design sends anything."
        if len(self.entries) == 1:
            spread = self._own_interval(best)
            interval = f" (95% interval {_number(spread.low)} to {_number(spread.high)})" if spread else ""
            return f"the {quantity} of {_name(best)} is {value}{interval}."
        extreme = "highest" if goal.maximise else "lowest"
        return f"{_name(best)} has the {extreme} {quantity}: {value}. {self._margin(best, self.entries[1])}"

    def _own_interval(self, entry: Entry) -> Interval | None:
        if self._goal.key == "throughput":
            return Interval(entry.row["throughput_low"], entry.row["throughput_high"])
        values = self._drops[entry].measured
        usable = len(values) > 1 and np.isfinite(values).all() and not entry.case.info.fixed_channel
        return mean_interval(values) if usable and not self._medians else None

    def _difference(self, best: Entry, other: Entry) -> tuple[float, Interval | None, str]:
        """By how much `best` is ahead, with its interval and the kind of that interval."""
        drops = min(best.case.drops, other.case.drops)
        ours, theirs = (self._sign * self._drops[entry].measured[:drops] for entry in (best, other))
        both = np.isfinite(ours) & np.isfinite(theirs)
        if both.sum() > 1 and not best.case.info.fixed_channel:
            gains = ours[both] - theirs[both]
            some = "" if both.all() else f", over the {both.sum()} of {drops} drops where both have a finite value"
            return float(gains.mean()), mean_interval(gains), f"95% paired interval{some}:"
        gain = self._sign * (self._levels[best][1] - self._levels[other][1])
        if (own := self._own_interval(best)) and (rival := self._own_interval(other)):
            return gain, Interval(own.low - rival.high, own.high - rival.low), "from their 95% intervals:"
        return gain, None, ""

    def _margin(self, best: Entry, other: Entry) -> str:
        if self._levels[best][1] == self._levels[other][1]:
            return f"{_name(other)} has the same."
        gain, interval, kind = self._difference(best, other)
        if not np.isfinite(gain):
            return f"That of {_name(other)} is not finite."
        text = f"It is ahead of {_name(other)} by {_number(gain)}"
        if interval is None:
            return f"{text}, with no interval, as there is only one channel."
        verdict = "" if interval.low > 0 else ", which this run cannot tell from chance"
        return f"{text} ({kind} {_number(interval.low)} to {_number(interval.high)}){verdict}."

    def clear_leader(self) -> str | None:
        """The best design, if the interval of its lead is above zero, or there is no interval."""
        gain, interval, _ = self._difference(*self.entries[:2])
        return _name(self.entries[0]) if (interval.low if interval else gain) > 0 else None

    def reversal(self) -> Iterator[str]:
        """The first pair that the optimiser and the link clearly rank in opposite ways."""
        for place, entry in enumerate(self.entries):
            for other in self.entries[place + 1 :]:
                expected = self._sign * (self._levels[other][0] - self._levels[entry][0])
                alike = all(
                    entry.problem.get(key, value) == value for key, value in other.problem.items() if key in _RATE_MODEL
                )
                if not (alike and 1e-3 * abs(self._levels[entry][0]) < expected < np.inf):
                    continue
                gain, interval, _ = self._difference(entry, other)
                if interval and interval.low > 0:
                    yield (
                        f"The link changes the ranking: as optimised, {_name(other)} is ahead of {_name(entry)} by "
                        f"{_number(expected)}, but as measured it is behind by {_number(gain)}."
                    )
                    yield from _cause(other, entry) if self._goal.key == "throughput" else ()
                    return


def _cause(fallen: Entry, risen: Entry) -> Iterator[str]:
    loss = max(LOSSES, key=lambda name: fallen.row[name] - risen.row[name])
    if fallen.row[loss] > risen.row[loss]:
        yield (
            f"They differ most in the loss to {LOSSES[loss]}: {_number(fallen.row[loss])} for {_name(fallen)} "
            f"against {_number(risen.row[loss])}."
        )


def _over_the_sweep(sweep: Sweep, goal: Goal) -> Iterator[str]:
    points = [
        entries
        for entries in grouped(sweep.entries, lambda entry: entry.case.info.point).values()
        if len(entries) > 1 and any(entry.row["blocks"] for entry in entries)
    ]
    if not 1 < len(points) <= _MOST_POINTS:
        return
    comparable = (each for each in points if all(goal.key in drop_values(Measures(entry.case)) for entry in each))
    leaders = Counter(Ranking(entries, goal).clear_leader() for entries in comparable)
    counts = [f"{name} at {count}" for name, count in leaders.most_common() if name][:_MOST_NAMED]
    if counts:
        yield f"Of the sweep's {leaders.total()} points, these are clearly ahead: {', '.join(counts)}."
    else:
        yield f"No design is clearly ahead at any of the sweep's {leaders.total()} points."


def _fairness(entries: Sequence[Entry]) -> Iterator[str]:
    fair = any(entry.case.info.scheduled or entry.objective == "proportional_fair" for entry in entries)
    if fair and all("user_throughput_p5" in entry.row for entry in entries):
        ranked = sorted(entries, key=lambda entry: -entry.row["user_throughput_p5"])[:_MOST_NAMED]
        levels = ", ".join(f"{_number(entry.row['user_throughput_p5'])} for {_name(entry)}" for entry in ranked)
        yield f"The 5th percentile of the users' throughputs is {levels}."


def _largest_loss(entry: Entry) -> Iterator[str]:
    row = entry.row
    loss = max(LOSSES, key=row.__getitem__)
    if row["optimized_rate"] and row[loss] > 0:
        yield (
            f"The link delivers {row['delivered_share']:.0%} of the optimised rate of {_name(entry)}. Between its "
            f"Shannon rate of {_number(row['shannon_rate'])} and its throughput of "
            f"{_number(row['measured_throughput'])}, the largest loss is to {LOSSES[loss]}: "
            f"{_number(row[loss])} {RATE}."
        )


def _certificate(sweep: Sweep) -> Iterator[str]:
    proving = sweep.where(lambda entry: entry.row.get("certified_by") == entry.design and "gap_to_optimum" in entry.row)
    if entries := proving.entries:
        names = list(dict.fromkeys(map(_name, entries)))
        proven = sum(int((entry.case["status"] == b"optimal").all(axis=1).sum()) for entry in entries)
        drops = sum(entry.case.drops for entry in entries)
        listed = ", ".join(names) if len(names) <= _MOST_NAMED else f"{len(names)} designs"
        yield f"Of the {drops:,} plans of {listed}, {'all' if proven == drops else f'{proven:,}'} are proven optimal."
    others = sweep.where(lambda entry: entry.row.get("certified_by", entry.design) != entry.design)
    for design, own in list(grouped(others.entries, lambda entry: entry.design).items())[:_MOST_NAMED]:
        worst = max(own, key=lambda entry: np.nan_to_num(entry.row["gap_to_bound"], nan=-np.inf))
        if np.isfinite(gap := worst.row["gap_to_bound"]):
            certifier = worst.row["certified_by"]
            yield f'The mean objective of "{design}" is within {_number(gap)} of the bound that "{certifier}" proves.'


def _mcs_rules(sweep: Sweep) -> Iterator[str]:
    rules = grouped(sweep.focus, lambda entry: _mcs_rule(entry.case.info.link))
    for rule, entries in list(rules.items())[:_MOST_NAMED]:
        yield f"{'The MCS' if len(rules) == 1 else 'The MCS of ' + ', '.join(map(_name, entries))} {rule}."


def _mcs_rule(link: dict[str, Any]) -> str:
    mcs, target = link["mcs"], f"a BLER of {link['target_bler']:g}"
    if isinstance(mcs, dict):
        rule = f"is fixed ({value_text({key: value for key, value in mcs.items() if value is not None})})"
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
