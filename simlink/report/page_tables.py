"""The tables of report.html, as text. A column that no row has is left out."""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass

from simlink.report.measures import LOSSES, Row
from simlink.report.sweep import value_text
from simlink.report.tables import error_rate_text

MAX_ROWS = 600
_NOTHING = "\N{EN DASH}"

Cell = Callable[[Row], str]


@dataclass(frozen=True)
class Table:
    """lines: each a design, its cells, and whether it starts a point. total: the rows of the CSV file `source`."""

    title: str
    head: list[str]
    lines: list[tuple[str, list[str], bool]]
    total: int
    source: str
    folded: bool


def _number(column: str, form: str = ".3f") -> Cell:
    def cell(row: Row) -> str:
        value = row.get(column, math.nan)
        if math.isnan(value):
            return _NOTHING
        text = format(value, form if form == "," else f"z{form}").removesuffix(".")
        return text.replace("inf", "∞").replace("-", "\N{MINUS SIGN}")

    return cell


def _count(column: str) -> Cell:
    """Shown only where it is not zero."""
    return lambda row: f"{row[column]:,}" if row.get(column) else _NOTHING


def _word(column: str) -> Cell:
    return lambda row: value_text(row.get(column, "")) or _NOTHING


def _interval(stem: str) -> Cell:
    low, high = _number(f"{stem}_low"), _number(f"{stem}_high")
    return lambda row: _NOTHING if low(row) == _NOTHING else f"{low(row)} to {high(row)}"


def _error_rate(column: str) -> Cell:
    return lambda row: error_rate_text(row, column, _NOTHING)


def _pairs(**titles: str) -> dict[str, Cell]:
    kinds = {"promised": "optimised", "measured": "measured"}
    return {
        f"{title}, {word}": _number(f"{kind}_{stem}", "#.4g")
        for stem, title in titles.items()
        for kind, word in kinds.items()
    }


_RATES = {
    "optimised": _number("optimized_rate"),
    "measured": _number("measured_throughput"),
    "95% interval": _interval("throughput"),
    "delivered": _number("delivered_share", ".0%"),
    "Mbit/s": _number("measured_throughput_mbps", "#.4g"),
}
_ERRORS = {
    "BLER": _error_rate("bler"),
    "BER": _error_rate("ber"),
    "served": _number("served_share", ".0%"),
    "blocks": _number("blocks", ","),
}
_DECODINGS = _RATES | _ERRORS | {"block errors": _number("block_errors", ",")}

THROUGHPUT = _RATES | _ERRORS | {"drops": _number("drops", ","), "no plan": _count("infeasible_drops")}
USERS = {"user": _word("user")} | _DECODINGS
STREAMS = (
    {"stream": _word("stream")}
    | USERS
    | {
        "predicted SINR (dB)": _number("predicted_sinr_db", ".2f"),
        "measured SINR (dB)": _number("measured_sinr_db", ".2f"),
    }
)
WATERFALL = (
    {"Shannon rate": _number("shannon_rate")}
    | {title: _number(column) for column, title in LOSSES.items()}
    | {"measured": _number("measured_throughput")}
)
GAIN = {"gain": _number("gain_over_first"), "95% interval": _interval("gain")}
SOLVERS = {
    "objective": _word("objective"),
    "value": _number("objective_value", "#.5g"),
    "gap to optimum": _number("gap_to_optimum", ".3g"),
    "gap to bound": _number("gap_to_bound", ".3g"),
    "certified by": _word("certified_by"),
    "power used": _number("power_used", ".4g"),
    "iterations": _number("iterations", ".1f"),
    "no plan": _count("infeasible_drops"),
    "of them not proven infeasible": _count("failed_drops"),
    "stopped at a limit": _count("limit_drops"),
}
GOALS = _pairs(
    min_rate="least rate", energy_efficiency="energy efficiency", delay="delay", delay_median="median delay", mse="MSE"
) | {"whole group received": _number("group_success", ".2%")}
SENSING = {"Cramér-Rao bound": _number("sensing_crb", "#.4g"), "measured MSE": _number("sensing_mse", "#.4g")}
TIME = {
    "residual BLER": _error_rate("residual_bler"),
    "mean transmissions": _number("mean_transmissions", ".2f"),
    "mean delay (slots)": _number("delay_slots_mean", ".2f"),
    "95th percentile": _number("delay_slots_p95", ","),
    "share of peak": _number("share_of_peak", ".1%"),
    "5th percentile of the users' throughputs": _number("user_throughput_p5"),
    "Jain's index": _number("jain_index"),
}
RADIO = {
    "SINR (dB)": _number("sinr_db", ".2f"),
    "EVM": _number("evm", ".2%"),
    "clipped samples": _number("clipping", ".3%"),
    "bursts": _number("bursts", ","),
    "lost bursts": _number("lost_bursts", ","),
    "of them in the host": _number("host_lost_bursts", ","),
    "skewed bursts": _number("skewed_bursts", ","),
    "drifted bursts": _number("drifted_bursts", ","),
}


def tabulate(
    title: str,
    columns: dict[str, Cell],
    rows: Sequence[Row],
    swept: Sequence[str],
    source: str = "results.csv",
    folded: bool = True,
) -> list[Table]:
    """The table, or none if it would be empty."""
    shown = rows[:MAX_ROWS]
    cells = {name: [cell(row) for row in shown] for name, cell in columns.items()}
    cells = {name: texts for name, texts in cells.items() if set(texts) - {_NOTHING}}
    points = [[value_text(row[key]) for key in swept] for row in shown]
    lines = [
        (row["design"], [*point, *(texts[index] for texts in cells.values())], point != points[max(index - 1, 0)])
        for index, (row, point) in enumerate(zip(shown, points, strict=True))
    ]
    return [Table(title, [*swept, *cells], lines, len(rows), source, folded)] if cells else []
