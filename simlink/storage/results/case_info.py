"""The description that a results file holds of each case."""

from dataclasses import dataclass, field
from typing import Any

import precoders as pc


@dataclass(frozen=True)
class CaseInfo:
    """What a reader needs to know of one design at one point of the sweep.

    swept: the point's values. channels: the number of its group under /channels.
    problem: the family and all its arguments but the channel. link: the `[link]` table with its defaults.
    uses, data_uses: channel uses per block, with and without pilots.
    fixed_channel: whether all blocks are independent trials, rather than the drops.
    built_in: whether the method is simlink's own, so that its bounds are certificates. variant: of the method, if any.
    idle_value, multicasts: as the problem declares them.
    timetable: with `[time]` or HARQ: its counted `slots`, `warmup_slots`, `drain_slots`, and the `design_period` in
        slots, which is None without `[time]`. scheduled: whether a scheduler chooses the users.
    carrier_frequency, echo_duration_s, states_statistics: as the channel model gives them.
    notes: on settings that may mislead.
    """

    design: str
    point: int
    swept: dict[str, Any]
    channels: int
    problem: dict[str, Any]
    method: str
    maximise: bool
    link: dict[str, Any]
    shape: list[int]
    noise: float
    uses: int
    data_uses: int
    uses_per_second: float | None
    fixed_channel: bool
    fading: bool
    planned_drops: int
    built_in: bool
    variant: str | None
    idle_value: float | None
    multicasts: bool
    timetable: dict[str, Any] | None = None
    scheduled: bool = False
    carrier_frequency: float = 3.5e9
    echo_duration_s: float = 0.0
    states_statistics: bool = True
    notes: list[str] = field(default_factory=list)

    @property
    def time(self) -> dict[str, Any] | None:
        """The timetable of a run with `[time]`."""
        return self.timetable if self.timetable and self.timetable["design_period"] else None

    @property
    def fixed_mcs(self) -> bool:
        return isinstance(self.link["mcs"], dict)


def upgraded(info: dict[str, Any]) -> dict[str, Any]:
    """With what format version 1 left to be known from its five families."""
    if "built_in" in info:
        return info
    family = info["problem"]["family"]
    only = {"interference_channel": "sum_rate"}.get(family, "objective")
    return info | {
        "problem": {"objective": only} | info["problem"],
        "built_in": info["method"] in _built_in_methods(family),
        "variant": None,
        "idle_value": 0.0 if info["maximise"] and family != "isac" else None,
        "multicasts": family == "multicast",
    }


def _built_in_methods(family: str) -> list[str]:
    known = pc.methods(pc.families()[family]) if family in pc.families() else {}
    return [name for name, entry in known.items() if entry.built_in]
