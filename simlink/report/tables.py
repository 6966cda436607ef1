"""A summary as CSV files and as text."""

import csv
import io
import json
import math
import os
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from simlink.errors import StorageError
from simlink.report.display import Display
from simlink.report.measures import Row
from simlink.storage.sink import write_error

if TYPE_CHECKING:
    from simlink.report.summary import Summary

_EXTRAS = {
    "Mbit/s": ("measured_throughput_mbps", "{:.3g}"),
    "residual BLER": ("residual_bler", "{:.1e}"),
    "transmissions": ("mean_transmissions", "{:.2f}"),
    "to optimum": ("gap_to_optimum", "{:z.3f}"),
    "no plan": ("infeasible_drops", "{}"),
}
"""Columns that are shown if some row has them: the title, the name and the format."""


def replace_file(path: Path, content: bytes) -> None:
    """Write a derived file whole or not at all, and never through a link."""
    staged = path.with_name(f".{path.name}.{os.getpid()}.partial")
    try:
        path.parent.mkdir(exist_ok=True)
        staged.unlink(missing_ok=True)
        with staged.open("xb") as file:
            file.write(content)
        staged.replace(path)
    except OSError as error:
        raise write_error(path, error) from None
    finally:
        if os.path.lexists(staged):
            staged.unlink()


def own_folder(path: Path) -> Path:
    """A folder that simlink names itself. As a link that came with someone's results, it could lead anywhere."""
    if path.is_symlink():
        raise StorageError(f"{path}: it is a link, and a report is never written elsewhere; remove the link")
    return path


def as_text(value: Any) -> str:
    """A swept value in a line."""
    return value if isinstance(value, str) else json.dumps(value, ensure_ascii=False)


def _cell(value: Any) -> str:
    if isinstance(value, float):
        return "nan" if math.isnan(value) else f"{value:.12g}"
    # A spreadsheet would run such text as a formula.
    if isinstance(value, str) and value.lstrip(" ").startswith(("=", "+", "-", "@", "\t", "\r", "\n")):
        return f"'{value}"
    return as_text(value)


def csv_bytes(rows: list[Row]) -> bytes:
    text = io.StringIO()
    writer = csv.DictWriter(text, list(dict.fromkeys(name for row in rows for name in row)) or ["design"])
    writer.writeheader()
    writer.writerows({name: _cell(value) for name, value in row.items()} for row in rows)
    return text.getvalue().encode(errors="replace")


def write_csv_files(summary: "Summary", folder: Path) -> None:
    for name, rows in (("results", summary.rows), ("users", summary.users), ("streams", summary.streams)):
        replace_file(folder / f"{name}.csv", csv_bytes(rows))
    if summary.delays:
        replace_file(folder / "delays.csv", csv_bytes(summary.delays))


def is_upper_limit(row: Row, name: str) -> bool:
    """Whether blocks were sent and `ber` or `bler` saw no errors, so that `row["bler"]` stands in as a limit."""
    return bool(row["blocks"]) and (row["bler_is_limit"] or not row[name])


def error_rate_text(row: Row, name: str) -> str:
    """`ber` or `bler`. No errors seen is shown as the limit on the BLER, which limits the BER too."""
    if not row["blocks"]:
        return "-"
    return f"<{row['bler']:.1e}" if is_upper_limit(row, name) else f"{row[name]:.1e}"


def summary_display(rows: list[Row], swept: list[str], notes: list[str], findings: Sequence[str] = ()) -> Display:
    """The closing table, with what was found and the notes."""
    shown = {title: form for title, form in _EXTRAS.items() if any(row.get(form[0]) for row in rows)}
    titles = ["design", *swept, "optimised", "measured", "95% interval", "delivered", "BLER", "BER", "served", *shown]
    lines = [
        [
            *(as_text(row[key]) for key in ("design", *swept)),
            f"{row['optimized_rate']:.3f}",
            f"{row['measured_throughput']:.3f}",
            f"{row['throughput_low']:.2f}-{row['throughput_high']:.2f}",
            f"{row['delivered_share']:.0%}" if row["optimized_rate"] else "-",
            *(error_rate_text(row, name) for name in ("bler", "ber")),
            f"{row['served_share']:.0%}",
            *(form.format(row[name]) if name in row else "" for name, form in shown.values()),
        ]
        for row in rows
    ]
    unit = "Rates are in bit per channel use, summed over users."
    return Display(titles, lines, [unit, *findings, *(f"Note: {note}" for note in notes)])


def print_summary(summary: "Summary", findings: Sequence[str] = ()) -> None:
    display = summary_display(summary.rows, summary.swept, summary.notes, findings)
    print(display.text(getattr(sys.stdout, "encoding", None)))
