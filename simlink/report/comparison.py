"""Two runs on the same channels, compared drop by drop."""

from collections.abc import Iterator
from dataclasses import dataclass
from functools import cache
from itertools import product
from typing import Any

import numpy as np

from precoders.errors import suggestion
from simlink.errors import ScenarioError
from simlink.model.channels import batches_of
from simlink.report.choices import transmit_snr
from simlink.report.display import Display, data_frame
from simlink.report.measures import Measures, Row
from simlink.report.statistics import mean_interval, unpaired_gain
from simlink.report.tables import as_text
from simlink.scenario import keys
from simlink.storage.results import CaseResults, Results


@dataclass(frozen=True, repr=False)
class Comparison:
    """How much more throughput the second run has than the first. It prints as a table.

    swept: the keys that span the sweep.
    rows: a dictionary for each pair of designs at each point. It has `first_design`, `second_design`, the swept keys,
        `drops`, `first_throughput`, `second_throughput`, and `gain` with its 95% interval from `gain_low` to
        `gain_high`. Rates are in bit per channel use.
    notes: what a reader must know before using the numbers.
    """

    swept: list[str]
    rows: list[Row]
    notes: list[str]

    def to_pandas(self) -> Any:
        """The rows as a DataFrame."""
        return data_frame(self.rows, self.notes)

    def _display(self) -> Display:
        lines = [
            [
                *(as_text(row.get(key, "")) for key in ("first_design", "second_design", *self.swept, "drops")),
                *(f"{row[name]:.3f}" for name in ("first_throughput", "second_throughput")),
                f"{row['gain']:+z.3f}",
                f"{row['gain_low']:+z.3f} to {row['gain_high']:+z.3f}",
            ]
            for row in self.rows
        ]
        titles = ["first design", "second design", *self.swept, "drops", "first", "second", "gain", "95% interval"]
        unit = "Measured throughput in bit per channel use. The gain is the second run's over the first's."
        return Display(titles, lines, [unit, *(f"Note: {note}" for note in self.notes)])

    def __repr__(self) -> str:
        return self._display().text()

    def _repr_html_(self) -> str:
        return self._display().html()


def compare_results(first: Results, second: Results, designs: tuple[str, str] | None) -> Comparison:
    @cache
    def same_channels(one: int, other: int, drops: int) -> bool:
        return _same_channels(first, one, second, other, drops)

    swept: Row = {}
    rows, notes, unlike = [], [], 0
    for one, other in _pairs(first, second, designs):
        drops = min(one.drops, other.drops)
        if not same_channels(one.info.channels, other.info.channels, drops):
            unlike += 1
            continue
        swept |= (point := one.info.swept | other.info.swept)
        names = {"first_design": one.info.design, "second_design": other.info.design}
        rows.append(names | point | _gain(Measures(one), Measures(other), drops))
        if drops == 1 or (one.info.fixed_channel and other.info.fixed_channel):
            notes.append("On a single channel there are no drops to pair, so the two runs' own intervals are combined.")
        elif one.drops != other.drops:
            notes.append("The runs have different numbers of drops. Only those that both have are compared.")
        if not np.isclose(transmit_snr(one.info), transmit_snr(other.info), atol=0):
            notes.append("The runs differ in their power or noise.")
    if not rows:
        cause = "are not on the same channels; give them the same [channel] and seed"
        raise ScenarioError(
            f"{first.path} and {second.path} {cause if unlike else 'have no point of a sweep in common'}"
        )
    notes += [f"{unlike} pairs are left out, because their channels differ."] * bool(unlike)
    return Comparison(list(swept), rows, list(dict.fromkeys(notes)))


def _pairs(first: Results, second: Results, designs: tuple[str, str] | None) -> Iterator[tuple[CaseResults, ...]]:
    """The named designs, or those of the same name, or else all, at the points where the runs do not differ."""
    cases: list[dict[str, list[CaseResults]]] = [{}, {}]
    for by_design, results in zip(cases, (first, second), strict=True):
        for case in (case for case in results.cases if case.drops):
            by_design.setdefault(case.info.design, []).append(case)
    for name, by_design, results in zip(designs or (), cases, (first, second), strict=False):
        if name not in by_design:
            raise ScenarioError(f'{results.path} has no design "{name}" {suggestion(name, by_design)}')
    shared = [(name, name) for name in cases[0] if name in cases[1]]
    names = [designs] if designs else shared or list(product(cases[0], cases[1]))
    settings = {case: _settings(results, case) for results in (first, second) for case in results.cases}
    swept = {keys.full_key(key, each.scenario) for each in (first, second) for key in keys.swept_keys(each.scenario)}
    for one_name, other_name in names:
        for one, other in product(cases[0][one_name], cases[1][other_name]):
            ours, theirs = settings[one], settings[other]
            if all(ours[key] == theirs[key] for key in swept if key in ours and key in theirs):
                yield one, other


def _settings(results: Results, case: CaseResults) -> Row:
    """The scenario's values at a case's point, by their full keys."""
    point = {keys.full_key(key, results.scenario): value for key, value in case.info.swept.items()}
    return dict(keys.flattened(results.scenario)) | point


def _same_channels(first: Results, one: int, second: Results, other: int, drops: int) -> bool:
    for some in batches_of(range(drops), first.channel_sizes(one)["entries"]):
        ours, theirs = first.channels(one, some).collapsed().links(), second.channels(other, some).collapsed().links()
        if {name: link.shape for name, link in ours.items()} != {name: link.shape for name, link in theirs.items()}:
            return False
        # A file in single precision still holds the same channels.
        if any(np.abs(link - theirs[name]).max() > 1e-5 * np.abs(link).max() for name, link in ours.items()):
            return False
    return True


def _gain(one: Measures, other: Measures, drops: int) -> Row:
    if drops > 1 and not (one.info.fixed_channel and other.info.fixed_channel):
        before, after = (each.throughput[:drops].sum(axis=1) for each in (one, other))
        means, interval = (before.mean(), after.mean()), mean_interval(after - before)
    else:
        if any(each.case.drops > 1 and not each.info.fixed_channel for each in (one, other)):
            raise ScenarioError("one run has a single drop and the other several, so they cannot be paired")
        means = one.mean(one.throughput.sum(axis=1)), other.mean(other.throughput.sum(axis=1))
        interval = unpaired_gain(means[0], one.throughput_interval(), means[1], other.throughput_interval())
    values = (*means, means[1] - means[0], *interval)
    names = ("first_throughput", "second_throughput", "gain", "gain_low", "gain_high")
    return {"drops": drops} | dict(zip(names, map(float, values), strict=True))
