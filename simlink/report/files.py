"""Writing a report's files: safely, and its tables as CSV."""

import csv
import io
import math
import os
from pathlib import Path
from typing import Any

from simlink.errors import StorageError
from simlink.report.measures import Row
from simlink.report.summary import Summary
from simlink.report.tables import as_text
from simlink.storage.sink import write_error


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


def write_csv_files(summary: Summary, folder: Path) -> None:
    for name, rows in (("results", summary.rows), ("users", summary.users), ("streams", summary.streams)):
        replace_file(folder / f"{name}.csv", csv_bytes(rows))
    if summary.delays:
        replace_file(folder / "delays.csv", csv_bytes(summary.delays))
