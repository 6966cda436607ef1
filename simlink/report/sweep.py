"""A run as its figures see it: one swept key along the axis, and the others across panels."""

from collections import Counter, defaultdict
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, TypeVar

import numpy as np

from simlink.report.measures import Row
from simlink.report.summary import Summary
from simlink.report.tables import as_text
from simlink.storage.results import CaseResults, Results

MAX_DESIGNS = 24
"""In a figure. The tables have the rest."""

_PHYSICAL_KEYS = {"power_dbm", "noise_dbm", "noise_figure_db"}
_POWER_KEYS = {
    "snr_db": "SNR (dB)",
    "ebno_db": "Eb/N0 (dB)",
    "power_dbm": "Transmit power (dBm)",
    "power": "Transmit power",
}
_LABELS = _POWER_KEYS | {
    "backoff_db": "Amplifier back-off (dB)",
    "blocklength": "Blocklength (channel uses)",
    "symbols": "Blocklength (channel uses)",
    "tx_antennas": "Transmit antennas",
    "rx_antennas": "Receive antennas",
    "speed_kmh": "Speed (km/h)",
    "doppler_hz": "Doppler shift (Hz)",
    "rho": "Sensing weight \N{GREEK SMALL LETTER RHO}",
    "crb_limit": "Limit on tr(R⁻¹)",
    "rate_floor": "Rate floor (bit/channel use)",
}
_UNITS = {"db": "dB", "dbm": "dBm", "hz": "Hz", "s": "s", "m": "m", "deg": "degrees"}
_WORDS = {word.lower(): word for word in ("SINR", "SNR", "BLER", "MCS", "CSI", "MSE", "EE", "SEE", "OFDM", "RIS")}

Item = TypeVar("Item")


def in_words(name: str) -> str:
    """A key or an objective as a label, with the unit that its name ends in."""
    *words, last = (_WORDS.get(word, word) for word in name.replace(".", "_").split("_"))
    text = " ".join([*words, f"({_UNITS[last]})" if words and last in _UNITS else last])
    return text[:1].upper() + text[1:]


def value_text(value: Any) -> str:
    """A swept value, short enough for a label."""
    if isinstance(value, list):
        return f"[{', '.join(map(value_text, value))}]"
    if isinstance(value, dict):
        return ", ".join(f"{key} = {value_text(each)}" for key, each in value.items())
    return f"{value:.6g}" if isinstance(value, float) else as_text(value)


def grouped(items: Iterable[Item], key: Callable[[Item], Any]) -> dict[Any, list[Item]]:
    groups = defaultdict(list)
    for item in items:
        groups[key(item)].append(item)
    return dict(groups)


def spread(items: Sequence[Item], most: int) -> list[Item]:
    """At most so many, evenly from the first to the last."""
    return [items[index] for index in np.linspace(0, len(items) - 1, min(len(items), most)).round().astype(int)]


@dataclass(frozen=True, eq=False)
class Entry:
    """One design at one point, with its lines of the three CSV files."""

    row: Row
    users: list[Row]
    streams: list[Row]
    case: CaseResults

    @property
    def design(self) -> str:
        return self.case.info.design

    @property
    def problem(self) -> dict[str, Any]:
        return self.case.info.problem

    @property
    def objective(self) -> str:
        return self.problem["objective"]


@dataclass(frozen=True)
class Scale:
    """A horizontal axis. places: by each value's text. names: the label of each place, when they are not numbers."""

    label: str
    places: dict[str, float]
    names: list[str] | None = None

    @classmethod
    def of_names(cls, label: str, names: dict[str, str]) -> "Scale":
        return cls(label, {text: place for place, text in enumerate(names)}, list(names.values()))

    @classmethod
    def of_key(cls, key: str, values: dict[str, Any]) -> "Scale":
        last = key.rpartition(".")[2]
        label = _LABELS.get(last) or in_words(key.removeprefix("channel.").removeprefix("link."))
        if all(map(_is_number, values.values())):
            return cls(label, values)
        if last == "weights" and all(map(_is_positive_pair, values.values())):
            ratios = {text: second / first for text, (first, second) in values.items()}
            if len(set(ratios.values())) == len(ratios):
                return cls("Weight of user 1 over that of user 0", ratios)
        return cls.of_names(label, {text: value_text(value) for text, value in values.items()})

    @cached_property
    def logarithmic(self) -> bool:
        """Whether the values span a wide range, and lie more evenly on a logarithmic axis."""
        values = np.unique(list(self.places.values()))
        positive = values[values > 0]
        if self.names or "(dB" in self.label or values[0] < 0 or len(positive) < 3 or positive[-1] < 8 * positive[0]:
            return False
        linear, logs = (np.diff(each).max() / np.ptp(each) for each in (positive, np.log(positive)))
        return bool(logs < linear)


def _is_number(value: Any) -> bool:
    return type(value) in (int, float) and bool(np.isfinite(float(value)))


def _is_positive_pair(value: Any) -> bool:
    return isinstance(value, list) and len(value) == 2 and all(_is_number(each) and each > 0 for each in value)


@dataclass(frozen=True, eq=False)
class Sweep:
    """designs: each one's number, which fixes its colour and marker.

    values: of each key that has several, by their text. key: the one along the axis; without one the designs are.
    watts: whether powers are physical.
    """

    entries: list[Entry]
    designs: dict[str, int]
    values: dict[str, dict[str, Any]]
    key: str | None
    watts: bool = False

    @classmethod
    def of(cls, results: Results, summary: Summary) -> "Sweep":
        def label(row: Row) -> tuple[str, ...]:
            return tuple(as_text(row[key]) for key in ("design", *summary.swept))

        users, streams = grouped(summary.users, label), grouped(summary.streams, label)
        entries = [
            Entry(row, users.get(label(row), []), streams.get(label(row), []), results.cases[number])
            for row, number in zip(summary.rows, summary.cases, strict=True)
        ]
        names = dict.fromkeys(case.info.design for case in results.cases)
        seen = {key: {as_text(row[key]): row[key] for row in summary.rows} for key in summary.swept}
        values = {key: found for key, found in seen.items() if len(found) > 1}

        def merit(key: str) -> tuple[bool, int, bool]:
            return Scale.of_key(key, values[key]).names is None, len(values[key]), key in _POWER_KEYS

        designs = {name: number for number, name in enumerate(names)}
        watts = bool(_PHYSICAL_KEYS & {*results.scenario, *summary.swept})
        return cls(entries, designs, values, max(values, key=merit, default=None), watts)

    def where(self, condition: Callable[[Entry], Any]) -> "Sweep":
        return replace(self, entries=[entry for entry in self.entries if condition(entry)])

    def along(self, *names: str) -> "Sweep | None":
        """The same with a key of one of these names on the axis, if one is swept."""
        return next((replace(self, key=key) for key in self.values if key.rpartition(".")[2] in names), None)

    @cached_property
    def scale(self) -> Scale:
        if self.key is None:
            return Scale.of_names("", {entry.design: entry.design for entry in self.entries})
        return Scale.of_key(self.key, self.values[self.key])

    def place(self, entry: Entry) -> float:
        return self.scale.places[entry.design if self.key is None else as_text(entry.row[self.key])]

    def label(self, entry: Entry) -> Row:
        """The columns that tell an entry from the others."""
        return {key: entry.row[key] for key in ("design", *self.values)}

    def describe(self, entry: Entry, without: str | None = None) -> str:
        """An entry's point in words."""
        return ", ".join(f"{key} = {value_text(entry.row[key])}" for key in self.values if key != without)

    def panels(self, most: int) -> tuple[dict[str, list[Entry]], str]:
        """The entries of each panel in the axis's order, by title, and a remark if some panels are left out."""
        ranks = {key: {text: rank for rank, text in enumerate(values)} for key, values in self.values.items()}
        ordered = sorted(
            self.entries, key=lambda entry: [ranks[key][as_text(entry.row[key])] for key in ranks if key != self.key]
        )
        panels = grouped(ordered, lambda entry: self.describe(entry, without=self.key))
        shown = {title: sorted(panels[title], key=self.place) for title in spread(list(panels), most)}
        remark = f" {len(shown)} of {len(panels)} combinations of the other keys are drawn; results.csv has them all."
        return shown, remark if len(shown) < len(panels) else ""

    @cached_property
    def focus(self) -> list[Entry]:
        """The entries of one representative point: the middle of those where the most designs deliver something."""
        scores: Counter[int] = Counter()
        for entry in self.entries:
            scores[entry.case.info.point] += 1 + (entry.row["blocks"] > 0) + (entry.row["measured_throughput"] > 0)
        best = max(scores.values(), default=0)
        points = grouped(self.entries, lambda entry: entry.case.info.point)
        candidates = [entries for point, entries in points.items() if scores[point] == best]
        if not candidates:
            return []
        panels = list(grouped(candidates, lambda entries: self.describe(entries[0], without=self.key)).values())
        middle = sorted(panels[len(panels) // 2], key=lambda entries: self.place(entries[0]))
        return middle[len(middle) // 2]

    @property
    def at_focus(self) -> str:
        """The end of a title for a figure of the representative point."""
        return f" at {self.describe(self.focus[0])}" if self.values else ""
