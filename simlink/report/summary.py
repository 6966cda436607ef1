"""The tables of a run: a row for each design and point, and for each of their users and streams."""

from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any

import numpy as np

from precoders.errors import suggestion
from simlink.errors import ScenarioError, StorageError
from simlink.report import delivery
from simlink.report.choices import design_columns, mcs_columns, stream_powers
from simlink.report.display import data_frame
from simlink.report.goals import drop_values
from simlink.report.measures import Measures, Row
from simlink.report.notes import notes_of
from simlink.report.statistics import mean_interval
from simlink.report.tables import summary_display
from simlink.scenario.keys import TOGETHER
from simlink.storage.results import CaseResults, Results, open_results
from simlink.storage.results_layout import RADIO_FAULTS

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, repr=False)
class Summary:
    """The tables of a run. It prints as a table, also in a notebook.

    name: the scenario's name.
    swept: the columns that span the sweep. Of keys that step together, it has only the first.
    complete: False if the run was interrupted.
    rows, users, streams: the lines of results.csv, users.csv and streams.csv, each as a dictionary by column.
    cases: for each of `rows`, its number in results.h5.
    notes: what a reader must know before using the numbers.
    delays: with HARQ, the lines of delays.csv.
    path, fingerprint: identify its results.h5, if it has one.
    """

    name: str
    swept: list[str]
    complete: bool
    rows: list[Row] = field(default_factory=list)
    users: list[Row] = field(default_factory=list)
    streams: list[Row] = field(default_factory=list)
    cases: list[int] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)
    delays: list[Row] = field(default_factory=list)
    path: Path | None = field(default=None, compare=False)
    fingerprint: str = field(default="", compare=False)

    def to_pandas(self, table: str = "results") -> Any:
        """The `table` "results", "users", "streams" or "delays" as a DataFrame, with the notes in `attrs`."""
        tables = {"results": self.rows, "users": self.users, "streams": self.streams, "delays": self.delays}
        if table not in tables:
            raise ScenarioError(f'to_pandas: there is no table "{table}" {suggestion(str(table), tables)}')
        return data_frame(tables[table], self.notes)

    def figures(self) -> dict[str, "Figure"]:
        """The report's Matplotlib figures, by names such as "throughput", "bler" and "ber"."""
        from simlink.report.figures.standalone import figures

        with self.results() as stored:
            return figures(stored, self)

    @contextmanager
    def results(self) -> Iterator[Results]:
        """Open the results that this summarises, with their channels, plans and counts by drop."""
        if self.path is None:
            raise StorageError("simlink.send keeps no results to draw or compare; use simlink.run")
        with open_results(self.path) as stored:
            if stored.fingerprint != self.fingerprint:
                raise StorageError(f"{self.path}: it now holds another run; use simlink.read_summary on it")
            yield stored

    def __repr__(self) -> str:
        return summary_display(self.rows, self.swept, self.notes).text()

    def _repr_html_(self) -> str:
        return summary_display(self.rows, self.swept, self.notes).html()


def summarise(results: Results) -> Summary:
    followers = results.scenario["sweep"].get(TOGETHER, [])[1:]
    axes = [key for key in _point_columns(results.cases[0]) if key not in followers]
    path = results.path.absolute() if results.path.name else None
    summary = Summary(results.name, axes, results.complete, path=path, fingerprint=results.fingerprint)
    by_point = defaultdict(list)
    for case in results.cases:
        if case.drops:
            by_point[case.info.point].append(case)
    first: Measures | None = None  # The first design at the current point; a point's cases are consecutive.
    for number, case in enumerate(results.cases):
        if not case.drops:
            continue
        measures, peers = Measures(case), by_point[case.info.point]
        label = {"design": case.info.design} | _point_columns(case)
        row = _main_columns(measures) | measures.waterfall() | _solver_columns(measures, peers)
        if case.info.design == results.cases[0].info.design:
            first = measures
        elif first and first.info.point == case.info.point:
            row |= _paired_gain(measures, first)
        row |= delivery.fairness_columns(measures) | _muting_columns(measures)
        row |= design_columns(measures, results.scenario)
        row |= _goal_columns(measures) | _radio_columns(measures) | _settings(case)
        summary.rows.append(label | {name: value for name, value in row.items() if name not in label})
        summary.users.extend(label | line for line in _user_rows(measures))
        summary.streams.extend(label | line for line in _stream_rows(measures))
        summary.delays.extend(label | line for line in delivery.delay_rows(measures))
        summary.cases.append(number)
    summary.notes.extend(notes_of(results, summary.rows, [results.cases[number] for number in summary.cases]))
    return summary


def _point_columns(case: CaseResults) -> Row:
    # `blocks` is taken by the count.
    return {"link.blocks" if key == "blocks" else key: value for key, value in case.info.swept.items()}


def _rates(optimised: float, measures: Measures, chosen: np.ndarray | bool = True) -> Row:
    low, high = measures.throughput_interval(chosen)
    measured = measures.mean((measures.delivered * chosen).sum(axis=(1, 2)))
    return {
        "optimized_rate": optimised,
        "measured_throughput": measured,
        "throughput_low": low,
        "throughput_high": high,
    }


def _main_columns(measures: Measures) -> Row:
    paying = measures.shares > 0
    row = _rates(measures.mean(measures.optimised.sum(axis=1)), measures) | measures.errors(paying)
    row["served_share"] = float(measures.served.sum() / (measures.slots.sum() * measures.info.shape[0]))
    row |= delivery.harq_columns(measures, paying) | delivery.delay_columns(measures) | delivery.peak_columns(measures)
    row["undetected_errors"] = int((measures.case["undetected_errors"] * paying).sum())
    row["drops"] = measures.case.drops
    row["infeasible_drops"] = int((~measures.planned).sum())
    row["failed_drops"] = int((~measures.planned & (measures.solves["infeasible"] == 0)).sum())
    row["delivered_share"] = row["measured_throughput"] / row["optimized_rate"] if row["optimized_rate"] else np.nan
    if rate := measures.info.uses_per_second:
        for name in ("optimized_rate", "measured_throughput"):
            row[f"{name}_mbps"] = row[name] * rate / 1e6
    return row


def _mean_where(values: np.ndarray, chosen: np.ndarray) -> float:
    return float(values[chosen].mean()) if chosen.any() else np.nan


def _solver_columns(measures: Measures, peers: list[CaseResults]) -> Row:
    case, planned = measures.case, measures.planned
    sign = 1 if case.info.maximise else -1
    idle = case.info.idle_value
    values = np.where(planned, case["value"].mean(axis=1), -sign * np.inf if idle is None else idle)
    row: Row = {
        "objective_value": _mean_where(values, planned | (idle is not None)),
        "power_used": _mean_where(measures.while_planned(case["power_used"].mean(axis=1)), planned),
        "limit_drops": int(np.count_nonzero(measures.solves["limit"])),
        "iterations": float(case["iterations"].mean()),
    }
    if reference := _certified_peer(case, peers):
        drops = min(case.drops, reference.drops)
        solved = np.isfinite(reference["value"][:drops]).all(axis=1)
        row["certified_by"] = reference.info.design
        proves = Measures(reference).solves["optimal"].any()
        targets = {"gap_to_bound": "bound"} | ({"gap_to_optimum": "value"} if proves else {})
        for column, name in targets.items():
            with np.errstate(invalid="ignore"):
                gaps = sign * (reference[name].mean(axis=1)[:drops] - values[:drops])
            row[column] = _mean_where(gaps, solved & ~np.isnan(gaps))
    return row


def _certified_peer(case: CaseResults, peers: list[CaseResults]) -> CaseResults | None:
    """The design at this point with the tightest bounds on the same problem. A user's bound certifies nothing."""
    alike = [peer for peer in peers if peer.info.built_in and peer.info.problem == case.info.problem]
    bounded = [peer for peer in alike if np.isfinite(peer["bound"]).any()]
    sign = 1 if case.info.maximise else -1
    return min(bounded, key=lambda peer: sign * np.nanmean(peer["bound"]), default=None)


def _paired_gain(measures: Measures, first: Measures) -> Row:
    """Measured throughput above the first design's. Drops are shared, so this interval is far tighter than either's."""
    drops = min(measures.case.drops, first.case.drops)
    if drops < 2 or (measures.info.fixed_channel and first.info.fixed_channel):
        return {}
    gains = measures.throughput[:drops].sum(axis=1) - first.throughput[:drops].sum(axis=1)
    low, high = mean_interval(gains)
    return {"gain_over_first": float(gains.mean()), "gain_low": low, "gain_high": high}


def _goal_columns(measures: Measures) -> Row:
    case, values = measures.case, drop_values(measures)
    row: Row = {}
    for key in (key for key in ("min_rate", "energy_efficiency", "delay", "mse") if key in values):
        for kind, drops in zip(("promised", "measured"), values[key], strict=True):
            if key == "delay":
                row |= {f"{kind}_delay": float(drops.mean()), f"{kind}_delay_median": float(np.median(drops))}
            else:
                row[f"{kind}_{key}"] = measures.mean(drops)
    if "dirty_paper_bound" in case:
        row["dirty_paper_bound"] = measures.mean(case["dirty_paper_bound"])
    if "sensing" in values:
        row["sensing_crb"], row["sensing_mse"] = (_mean_where(each, measures.planned) for each in values["sensing"])
    return row | delivery.group_columns(measures)


def _muting_columns(measures: Measures) -> Row:
    if "muted" not in measures.case:
        return {}
    streams, power_share, _ = measures.case["muted"].T
    return {"muted_streams": measures.mean(streams), "muted_power_share": measures.mean(power_share)}


def _radio_columns(measures: Measures) -> Row:
    case = measures.case
    if "bursts" not in case:
        return {}
    # Layers count by their payload; otherwise one that is almost switched off would set both figures.
    sinrs = measures.sinrs_db()[1]
    seen = ~np.isnan(sinrs)
    weights = ((measures.bits / np.maximum(seen.sum(axis=-1), 1))[..., None] * seen)[seen]
    return {
        "clipping": float(case["clipped_samples"].sum() / max(case["sent_samples"].sum(), 1)),
        "evm": float(np.sqrt(np.average(10 ** (-sinrs[seen] / 10), weights=weights))) if seen.any() else np.nan,
        "sinr_db": float(np.average(sinrs[seen], weights=weights)) if seen.any() else np.nan,
        "bursts": int(case["bursts"].sum()),
        "lost_bursts": int(case["lost_bursts"].sum()),
    } | {name: int(case[name].sum()) for name in RADIO_FAULTS if name in case}


def _settings(case: CaseResults) -> Row:
    info = case.info
    names = {"problem": info.problem["family"], "objective": info.problem.get("objective", ""), "method": info.method}
    names |= {"variant": info.variant} if info.variant else {}
    return names | {key: info.link[key] for key in ("code", "symbols", "target_bler", "kernels", "sic")}


def _user_rows(measures: Measures) -> list[Row]:
    rows = []
    for user in range(measures.info.shape[0]):
        chosen = (measures.shares > 0) & (np.arange(measures.info.shape[0]) == user)
        rates = _rates(measures.mean(measures.optimised[:, user]), measures, chosen)
        served = {"served_share": float(measures.served[:, user].sum() / measures.slots.sum())}
        rows.append({"user": user} | rates | measures.errors(chosen) | served | delivery.harq_columns(measures, chosen))
    return rows


def _stream_rows(measures: Measures) -> list[Row]:
    """Every decoding, also of a stream that the user only cancels."""
    rows = []
    case, names = measures.case, measures.stream_names
    predicted, measured = measures.sinrs_db()
    optimised = (case["stream_rates"][..., None] * case["shares"]).mean(axis=1)
    sent, whole, sent_blocks = case["sent_bits"], case["blocks_to_all"], case["sent_blocks"]
    powers = stream_powers(case)[:, : names.shape[1]] if names.size else np.zeros(names.shape)
    resent = sent_blocks - measures.new_blocks
    for name in dict.fromkeys(names[names != ""]):
        named = (names == name)[:, :, None]
        for user in np.flatnonzero((measures.blocks * named).any(axis=(0, 1))):
            chosen = named & (np.arange(measures.info.shape[0]) == user)
            row = {"stream": name, "user": int(user)}
            row |= _rates(measures.mean((optimised * chosen).sum(axis=(1, 2))), measures, chosen)
            row |= measures.errors(chosen)
            row["served_share"] = float((sent_blocks * named[..., 0]).sum() / measures.slots.sum())
            row["sent_rate"] = measures.mean((sent * named[..., 0]).sum(axis=1) / (measures.slots * case.info.uses))
            chances = measures.slots.sum() - (resent * named[..., 0]).sum()
            row["received_by_all"] = float((whole * named[..., 0]).sum() / chances)
            power = measures.while_planned((powers * named[..., 0]).sum(axis=1))
            row["stream_power"] = _mean_where(power, measures.planned)
            row |= mcs_columns(measures, named[..., 0])
            seen = chosen[..., None] & ~np.isnan(measured)
            row["predicted_sinr_db"], row["measured_sinr_db"] = (
                _mean_where(predicted, seen),
                _mean_where(measured, seen),
            )
            rows.append(row)
    return rows
