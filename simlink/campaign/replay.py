"""A stored run as a scenario again, with its channels, plans and MCS."""

from collections.abc import Callable
from copy import deepcopy
from dataclasses import dataclass
from functools import partial

import numpy as np
from numpy.typing import ArrayLike

from precoders import Downlink
from simlink.campaign.coordinator import GivenRecords
from simlink.campaign.units import Partition
from simlink.channels import ChannelModel
from simlink.channels.multipath import STANDARD
from simlink.errors import ScenarioError
from simlink.link.draws import CounterDraws
from simlink.link.plugins import Kind
from simlink.model.channels import Channels
from simlink.model.scene_map import SceneMap
from simlink.scenario import Scenario, keys
from simlink.scenario.case import takes_stored
from simlink.scenario.loading import build
from simlink.scenario.messages import located
from simlink.storage.results import CaseInfo, Results
from simlink.storage.results_layout import COUNTS, DESIGN, NR_INDICES, PLANS, TRACE, Record

_FIXED_BY_THE_CHANNELS = ("channel", "ofdm", "seed", "drops")
_MOTION = ("time", "time.doppler_hz", "time.speed_kmh", "time.slot_s")
_UNTRUSTED = (
    'the {kind} "{name}" is Python code, which a results file never gets imported by itself; '
    'if you trust it, add --set "{key}={name}"'
)


class StoredChannels(ChannelModel):
    """One set of channels in an open results file."""

    model: str = "stored"
    read: Callable[[range], Channels]
    stored_drops: int
    surface_elements: int
    varies: bool
    planned_drops: int
    echoes_s: float
    has_statistics: bool
    stored_standards: dict[str, str] = {}
    read_scene: Callable[[], SceneMap | None] = lambda: None

    @property
    def elements(self) -> int:
        return self.surface_elements

    @property
    def fading(self) -> bool:
        return self.varies

    @property
    def default_drops(self) -> int:
        return self.planned_drops

    @property
    def echo_duration_s(self) -> float:
        return self.echoes_s

    @property
    def states_statistics(self) -> bool:
        return self.has_statistics

    @property
    def standards(self) -> dict[str, str]:
        return self.stored_standards

    @property
    def series_slots(self) -> range | None:
        return self.read(range(1)).series_slots

    @property
    def series_step_s(self) -> float | None:
        step = self.read(range(1)).motion.get("slot_s")
        return None if step is None else float(step[0])

    @property
    def recorded_doppler_hz(self) -> np.ndarray | None:
        shifts = self.read(range(1)).motion.get("doppler_hz")
        return None if shifts is None else shifts[0]

    def scene_map(self) -> SceneMap | None:
        return self.read_scene()

    def check_moving(self, doppler_hz: ArrayLike | None, duration_s: float = 0.0, slot_s: float | None = None) -> None:
        if duration_s > (end := self.read(range(1)).time_span[1]) * (1 + 1e-6):
            raise ScenarioError(f"the stored time series ends at {end:g} s; lower time.slots")

    def draw(self, seed: int, drops: range, frequencies: np.ndarray | None = None) -> Channels:
        return self.read(range(drops.start, min(drops.stop, self.stored_drops)))


@dataclass(frozen=True)
class Replay:
    """exact: nothing is changed, so the counts should come out the same. origin: tells it from other replays."""

    scenario: Scenario
    given: GivenRecords | None
    most_pieces: list[int]
    exact: bool
    origin: str
    draws: str


def prepare_replay(stored: Results, overrides: keys.Overrides, optimize: bool) -> Replay:
    changes = keys.parse_overrides(overrides)
    _check_changes(stored, changes, optimize)
    # Naming a stored stage again, so that it may be loaded, changes nothing.
    exact = not optimize and all(_is_stored(stored.scenario, key, value) for key, value in changes.items())
    # The stored choice of kernels stands, whatever this machine's default is.
    table = stored.scenario
    if "link" not in table or "kernels" not in table["link"]:
        pairs = zip(keys.designs_of(table), stored.cases, strict=False)
        usual = next((case for design, case in pairs if "kernels" not in design.get("link", {})), stored.cases[0])
        table = table | {"link": table.get("link", {}) | {"kernels": usual.info.link["kernels"]}}
    first_cases = {case.info.point: case for case in reversed(stored.cases)}
    models = [_stored_model(stored, first_cases[point].info) for point in range(len(first_cases))]
    with located(str(stored.path)):
        again = partial(
            build,
            stored.name,
            stored.scenario_text,
            table,
            changes,
            stored_channels=models,
            trusted=partial(_trusted, changes, exact, optimize),
            widen=optimize or any(case.info.problem["family"] == Downlink.family for case in stored.cases),
        )
        scenario = again(solving=False)
        if optimize:
            _refuse_unnamed_code(scenario, changes)
            scenario = again(solving=True)
    if len(scenario.cases) != len(stored.cases):
        raise ScenarioError("a replay cannot change the number of designs or of points in the sweep")
    most_pieces = []
    for case, earlier in zip(scenario.cases, stored.cases, strict=True):
        if case.frame.subcarriers != (subcarriers := stored.channel_sizes(earlier.info.channels)["subcarrier"]):
            raise ScenarioError(
                f"the stored channels have {subcarriers} subcarriers, but this radio would use {case.frame.subcarriers}"
            )
        partition = Partition.of(case, link=True)
        last_blocks = int(earlier["slots"][-1]) if exact and earlier.drops else partition.blocks
        most_pieces.append(max(0, (earlier.drops - 1) * partition.parts - (-last_blocks // partition.piece_blocks)))
    for case, description, earlier in zip(scenario.cases, scenario.descriptions, stored.cases, strict=True):
        at_ebno = "ebno_db" in {*table, *case.swept}
        limits = [
            (each.get("power"), each.get("site_power")) for each in (description["problem"], earlier.info.problem)
        ]
        if at_ebno and not optimize and limits[0] != limits[1]:
            raise ScenarioError("with ebno_db this changes the power; add --optimize to solve the designs again")
        if takes_stored(case.design, case.family):  # Their checks need the dataset.
            description["notes"] = earlier.info.notes
    given = None if optimize else partial(_given, stored, scenario, exact)
    # The released draws cannot serve a link that did not exist then.
    draws = CounterDraws.name if any(case.timetable for case in scenario.cases) else stored.draws
    return Replay(scenario, given, most_pieces, exact, f"{stored.fingerprint} {optimize} {most_pieces}", draws)


def _given(stored: Results, scenario: Scenario, exact: bool, number: int, drops: range, slots: range | None) -> Record:
    """A case's stored plans for some drops and slots, and for an exact replay their MCS."""
    case, timetable = stored.cases[number], scenario.cases[number].timetable
    if timetable is None or slots is None:
        return case.record(drops, [*DESIGN, "bits_per_symbol", "info_bits", *NR_INDICES] if exact else DESIGN)
    first = timetable.numbers.start
    given = case.stretch(TRACE, drops, range(slots.start - first, slots.stop - first)) if exact else {}
    if (time := case.info.time) is None:
        return given | case.record(drops, DESIGN)
    # Another link may need a longer warm-up or drain. Those uncounted slots get the nearest stored plans.
    period, earliest, last = time["design_period"], -time["warmup_slots"], time["slots"] + time["drain_slots"] - 1
    designs = np.arange(slots.start // period, slots[-1] // period + 1).clip(earliest // period, last // period)
    designs -= earliest // period
    plans = case.stretch(PLANS, drops, range(designs[0], designs[-1] + 1))
    return given | {name: values[:, designs - designs[0]] for name, values in plans.items()}


def _is_stored(scenario: keys.Table, key: str, value: object) -> bool:
    changed = deepcopy(scenario)
    keys.assign(changed, key, value)
    return key.endswith("receiver") and changed == scenario


def _trusted(changes: keys.Table, exact: bool, optimize: bool, kind: Kind, name: str) -> bool:
    """Whether a user's stage runs. Stored plans stand in for a scheduler, and stored MCS for link adaptation."""
    if (kind == "scheduler" and not optimize) or (kind == "link_adaptation" and exact):
        return False
    if ":" in name and name not in changes.values():
        key = {
            "scheduler": "design.NAME.scheduling",
            "link_adaptation": "link.adaptation",
            "receiver": "link.receiver",
        }[kind]
        raise ScenarioError(_UNTRUSTED.format(kind=kind, name=name, key=key))
    return True


def _check_changes(stored: Results, changes: keys.Table, optimize: bool) -> None:
    swept = {keys.full_key(key, stored.scenario) for key in keys.swept_keys(stored.scenario)}
    for key in changes:
        meant = keys.full_key(key, stored.scenario)
        table = meant.partition(".")[0]
        if table in (*_FIXED_BY_THE_CHANNELS, "sweep") or meant in (*swept, *_MOTION):
            raise ScenarioError(f"{key}: a replay keeps the stored channels and sweep, so this cannot change")
        after_the_design = (
            table in ("link", "sensing")
            or meant.endswith(".link.receiver")
            or meant
            in (
                "csi.receiver",
                "csi.pilots",
                "csi.pilot_symbols",
                "csi.estimator",
                "csi.estimator_terms",
                "csi.assumed_delay_spread_s",
            )
        )
        if not (optimize or after_the_design):
            raise ScenarioError(f"{key}: this changes the designs; add --optimize to solve them again")


def _refuse_unnamed_code(scenario: Scenario, changes: keys.Table) -> None:
    """A results file is data: it may not choose a module to import."""
    for case in scenario.cases:
        if ":" in (method := case.design.method or "") and method not in changes.values():
            raise ScenarioError(_UNTRUSTED.format(kind="method", name=method, key=f"design.{case.design.name}.method"))


def _stored_model(stored: Results, info: CaseInfo) -> StoredChannels:
    sizes = stored.channel_sizes(info.channels)
    return StoredChannels(
        users=sizes["receiver"],
        transmitters=sizes["transmitter"],
        rx_antennas=sizes["rx_antenna"],
        tx_antennas=sizes["tx_antenna"],
        read=lambda drops: stored.channels(info.channels, drops),
        read_scene=lambda: stored.scene_map(info.channels),
        stored_drops=sizes["drop"],
        surface_elements=sizes["element"],
        varies=info.fading,
        planned_drops=info.planned_drops,
        carrier_frequency=info.carrier_frequency,
        echoes_s=info.echo_duration_s,
        has_statistics=info.states_statistics,
        stored_standards={name: version for name, version in stored.versions.items() if name == STANDARD},
    )


def differing_cases(first: Results, second: Results) -> list[int]:
    """The cases whose whole-number counts are not the same in both."""
    return [
        number
        for number, (one, other) in enumerate(zip(first.cases, second.cases, strict=True))
        if not all(
            np.array_equal(one[name], other[name]) for name in COUNTS if name in one and one[name].dtype.kind == "i"
        )
    ]
