"""The closing table of a run, and how values and error rates are written in any table."""

import json
import math
import sys
from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from simlink.report.display import Display
from simlink.report.measures import Row

if TYPE_CHECKING:
    from simlink.report.summary import Summary

_EXTRAS = {
    "Mbit/s": ("measured_throughput_mbps", "{:.3g}"),
    "transmissions": ("mean_transmissions", "{:.2f}"),
    "to optimum": ("gap_to_optimum", "{:z.3f}"),
    "no plan": ("infeasible_drops", "{}"),
}
"""Columns that are shown if some row has them: the title, the name and the format."""


def as_text(value: Any) -> str:
    """A swept value in a line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def upper_limit(row: Row, name: str) -> float | None:
    """What stands in for `bler`, `ber` or `residual_bler` if blocks were sent and it saw no errors.

    The limit on the BLER limits the BER too.
    """
    if row.get(name) == 0:
        return row["residual_bler_high" if name == "residual_bler" else "bler"]
    return row["bler"] if name == "bler" and row["bler_is_limit"] else None


def error_rate_text(row: Row, name: str, nothing: str = "-") -> str:
    """`bler`, `ber` or `residual_bler`, or `nothing` if no block was sent."""
    if math.isnan(row.get(name, math.nan)):
        return nothing
    return f"{row[name]:.1e}" if (limit := upper_limit(row, name)) is None else f"<{limit:.1e}"


def summary_display(rows: list[Row], swept: list[str], notes: list[str], findings: Sequence[str] = ()) -> Display:
    """The closing table, with what was found and the notes."""
    shown = {title: form for title, form in _EXTRAS.items() if any(row.get(form[0]) for row in rows)}
    titles = ["design", *swept, "optimised", "measured", "95% interval", "delivered", "BLER", "BER", "served"]
    harq = any("residual_bler" in row for row in rows)
    titles += [*["residual BLER"] * harq, *shown]
    lines = [
        [
            *(as_text(row[key]) for key in ("design", *swept)),
            f"{row['optimized_rate']:.3f}",
            f"{row['measured_throughput']:.3f}",
            f"{row['throughput_low']:.2f}-{row['throughput_high']:.2f}",
            f"{row['delivered_share']:.0%}" if row["optimized_rate"] else "-",
            *(error_rate_text(row, name) for name in ("bler", "ber")),
            f"{row['served_share']:.0%}",
            *[error_rate_text(row, "residual_bler")] * harq,
            *("-" if math.isnan(row.get(name, math.nan)) else form.format(row[name]) for name, form in shown.values()),
        ]
        for row in rows
    ]
    unit = "Rates are in bit per channel use, summed over users."
    return Display(titles, lines, [unit, *findings, *(f"Note: {note}" for note in notes)])


def print_summary(summary: "Summary", findings: Sequence[str] = ()) -> None:
    display = summary_display(summary.rows, summary.swept, summary.notes, findings)
    print(display.text(getattr(sys.stdout, "encoding", None)))
