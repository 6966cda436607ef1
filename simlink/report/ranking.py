"""The designs of one point ranked by a goal, with the sentences that say who is ahead."""

from collections.abc import Iterable, Iterator, Sequence
from itertools import combinations
from typing import Any, NamedTuple

import numpy as np

from simlink.report.goals import Goal, Pair, drop_values
from simlink.report.measures import LOSSES, Measures
from simlink.report.statistics import Interval, mean_interval, unpaired_gain
from simlink.report.sweep import Entry

_RATE_MODEL: dict[str, Any] = {"snr_gap": 1, "rate_cap": None, "blocklength": None, "error_variance": 0}
"""With their values for Shannon's rate. Optimised rates compare only between problems that agree in these."""


def number(value: float) -> str:
    if np.isinf(value):
        return "infinite"
    return f"{value:,.0f}" if 1e3 <= abs(value) < 1e9 else f"{value:z#.3g}".removesuffix(".") if value else "0"


def quoted(entry: Entry) -> str:
    return f'"{entry.design}"'


def _drops(count: int) -> str:
    return "one drop" if count == 1 else f"{count:,} drops"


class Lead(NamedTuple):
    """By how much one design is ahead of another. kind: of the interval, in words. drops: those that were paired."""

    gain: float
    interval: Interval | None = None
    kind: str = ""
    drops: int = 0

    @property
    def clear(self) -> bool:
        return self.interval is not None and self.interval.low > 0


class Ranking:
    """The designs of one point, the best measured first.

    Where a drop without a plan has no value, they are ranked on the drops in which all have one, so that none gains by
    giving up on the hard drops. Where some drop's value is infinite, medians are ranked.
    """

    def __init__(self, entries: Sequence[Entry], goal: Goal) -> None:
        self._goal, self._sign = goal, 1 if goal.maximise else -1
        self._measures = {entry: Measures(entry.case) for entry in entries}
        self._fixed = all(entry.case.info.fixed_channel for entry in entries)
        self._drops = {entry: drop_values(each)[goal.key] for entry, each in self._measures.items()}
        self._scope = ""
        if not self._fixed and any(np.isnan(pair.measured).any() for pair in self._drops.values()):
            shared = _shared_drops(pair.measured for pair in self._drops.values())
            if 0 < len(shared) < max(entry.case.drops for entry in entries):
                self._scope = f" in the {_drops(len(shared))} with plans{' to compare' * (len(entries) > 1)}"
                self._drops = {entry: _at(pair, shared) for entry, pair in self._drops.items()}
        self._medians = any(np.isinf(pair).any() for pair in self._drops.values())
        self._optimised = {entry: self._level(entry, pair.optimised) for entry, pair in self._drops.items()}
        self._measured = {entry: self._level(entry, pair.measured) for entry, pair in self._drops.items()}
        self.entries = sorted(entries, key=lambda entry: -self._sign * self._measured[entry])

    def _level(self, entry: Entry, values: np.ndarray) -> float:
        """The worst possible if the design has no value."""
        if not len(known := values[~np.isnan(values)]):
            return -self._sign * np.inf
        if self._medians:
            return float(np.median(known))
        return self._measures[entry].mean(values) if len(known) == entry.case.drops else float(known.mean())

    def _amount(self, value: float) -> str:
        return f"{number(value)} {self._goal.unit}".strip() if np.isfinite(value) else number(value)

    def lead(self) -> str:
        best, goal = self.entries[0], self._goal
        quantity = f"{'measured ' * (goal.key != 'power')}{'median ' * self._medians}{goal.words}"
        value = self._amount(self._measured[best])
        if not any(entry.row["blocks"] for entry in self.entries):
            return "no design sends anything."
        if len(self.entries) == 1:
            spread = self._own_interval(best)
            interval = f" (95% interval {number(spread.low)} to {number(spread.high)})" if spread else ""
            return f"the {quantity} of {quoted(best)}{self._scope} is {value}{interval}."
        if not np.isfinite(self._measured[best]):
            return f"no design has a finite {quantity}."
        extreme = "highest" if goal.maximise else "lowest"
        return f"{quoted(best)} has the {extreme} {quantity}{self._scope}: {value}. {self._margin(*self.entries[:2])}"

    def _own_interval(self, entry: Entry) -> Interval | None:
        if self._goal.key == "throughput":
            return Interval(entry.row["throughput_low"], entry.row["throughput_high"])
        values = self._drops[entry].measured
        values = values[~np.isnan(values)]
        if self._fixed or self._medians or len(set(values)) < 2:
            return None
        low, high = mean_interval(values)
        return Interval(max(low, 0.0), high)

    def _lead(self, best: Entry, other: Entry) -> Lead:
        levels = self._measured[other], self._measured[best]
        if not self._fixed:
            drops = min(best.case.drops, other.case.drops)
            ours, theirs = (self._drops[entry].measured[:drops] for entry in (best, other))
            if (both := np.isfinite(ours) & np.isfinite(theirs)).sum() > 1:
                gains = self._sign * (ours[both] - theirs[both])
                return Lead(float(gains.mean()), mean_interval(gains), "95% paired interval", len(gains))
        if (rival := self._own_interval(other)) and (own := self._own_interval(best)):
            interval = unpaired_gain(levels[0], rival, levels[1], own)
            return Lead(levels[1] - levels[0], interval, "from their 95% intervals")
        return Lead(self._sign * (levels[1] - levels[0]))

    def _margin(self, best: Entry, other: Entry) -> str:
        if self._measured[best] == self._measured[other]:
            return f"{quoted(other)} has the same."
        if not np.isfinite(self._measured[other]):
            return f"That of {quoted(other)} is not finite."
        lead = self._lead(best, other)
        if lead.interval is None:
            return (
                f"It is ahead of {quoted(other)} by {number(lead.gain)}. An interval would need several random drops."
            )
        low, high = lead.interval
        interval = f"({lead.kind}: {number(low)} to {number(high)})"
        interval += ", which this run cannot tell from chance" * (low <= 0 <= high)
        drops = max(len(self._drops[entry].measured) for entry in (best, other))
        if not self._medians and lead.drops in (0, drops):
            return f"It is ahead of {quoted(other)} by {number(lead.gain)} {interval}."
        # The mean over some of the drops is not the difference of the two values, and can even be negative.
        return (
            f"That of {quoted(other)} is {number(self._measured[other])}. In the {_drops(lead.drops)} in which both "
            f"have a {'finite ' * self._medians}value, the mean lead of {quoted(best)} is {number(lead.gain)} "
            f"{interval}."
        )

    @property
    def has_intervals(self) -> bool:
        return self._lead(*self.entries[:2]).interval is not None

    def clear_leader(self) -> str | None:
        """The best design, if the interval of its lead is above zero, or if only it has a finite value."""
        best, other = self.entries[:2]
        alone = np.isfinite(self._measured[best]) and not np.isfinite(self._measured[other])
        lead = self._lead(best, other)
        # On one channel a plan's power is not random.
        exact = self._fixed and self._goal.key == "power" and lead.gain > 1e-3 * self._measured[best]
        return quoted(best) if alone or exact or lead.clear else None

    def reversal(self) -> Iterator[str]:
        """The first pair that the optimiser and the link clearly rank in opposite ways."""
        for entry, other in combinations(self.entries, 2):
            expected = self._sign * (self._optimised[other] - self._optimised[entry])
            alike = _rate_model(entry) == _rate_model(other)
            if not (alike and 1e-3 * abs(self._optimised[entry]) < expected < np.inf):
                continue
            if (lead := self._lead(entry, other)).clear:
                yield (
                    f"The link changes the ranking: as optimised, {quoted(other)} is ahead of {quoted(entry)} by "
                    f"{number(expected)}, but as measured it is behind by {number(lead.gain)}."
                )
                yield from _cause(other, entry) if self._goal.key == "throughput" else ()
                return


def _shared_drops(designs: Iterable[np.ndarray]) -> np.ndarray:
    """The drops in which every design has a value. A design that would leave none is passed over."""
    shared, *others = sorted((np.flatnonzero(~np.isnan(values)) for values in designs), key=len, reverse=True)
    for drops in others:
        both = np.intersect1d(shared, drops, assume_unique=True)
        shared = both if len(both) else shared
    return shared


def _at(pair: Pair, drops: np.ndarray) -> Pair:
    """NaN for a drop that the design did not run."""
    return Pair(*(np.append(values, np.nan)[np.minimum(drops, len(values))] for values in pair))


def _rate_model(entry: Entry) -> list[set[float | None]]:
    model = [set(np.ravel(entry.problem.get(key, plain)).tolist()) for key, plain in _RATE_MODEL.items()]
    return [*model, {entry.problem.get("blocklength") and entry.problem["error_probability"]}]


def _cause(fallen: Entry, risen: Entry) -> Iterator[str]:
    loss = max(LOSSES, key=lambda name: fallen.row[name] - risen.row[name])
    if fallen.row[loss] > risen.row[loss]:
        yield (
            f"They differ most in the loss to {LOSSES[loss]}: {number(fallen.row[loss])} for {quoted(fallen)} "
            f"against {number(risen.row[loss])}."
        )
