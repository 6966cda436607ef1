"""Tables as a terminal, a notebook and pandas show them."""

import io
from collections.abc import Sequence
from dataclasses import dataclass
from html import escape
from typing import Any

from rich.console import Console
from rich.table import Table
from rich.text import Text

from simlink.errors import SimlinkError, visible
from simlink.report.measures import Row

_MOST_HTML_LINES = 200


@dataclass(frozen=True)
class Display:
    """A table of texts, with the lines that follow it. The first column names the rows."""

    titles: Sequence[str]
    lines: Sequence[Sequence[str]]
    remarks: Sequence[str]

    def text(self, encoding: str | None = None) -> str:
        """With escapes for what would steer a terminal, or what the encoding lacks."""

        encoding = encoding or "utf-8"

        def printable(text: str) -> Text:
            shown = visible(text).replace("\n", "\\n").replace("\t", "\\t")
            return Text(shown.encode(encoding, "backslashreplace").decode(encoding))

        table = Table(box=None, pad_edge=False)
        for column, title in enumerate(self.titles):
            table.add_column(printable(title), justify="right" if column else "left", no_wrap=True)
        for line in self.lines:
            table.add_row(*map(printable, line))
        # A narrow terminal wraps lines; it must never cut digits.
        console = Console(file=(text := io.StringIO()), width=10_000, force_jupyter=False, color_system=None)
        console.print(table, *map(printable, self.remarks), sep="\n")
        return text.getvalue().rstrip("\n")

    def html(self) -> str:
        def row(tag: str, cells: Sequence[str]) -> str:
            return f"<tr>{''.join(f'<{tag}>{escape(cell)}</{tag}>' for cell in cells)}</tr>"

        body = "".join(row("td", line) for line in self.lines[:_MOST_HTML_LINES])
        cut = [f"These are {_MOST_HTML_LINES} of {len(self.lines)} rows."] * (len(self.lines) > _MOST_HTML_LINES)
        remarks = "".join(f"<p>{escape(remark)}</p>" for remark in (*cut, *self.remarks))
        return f"<table><thead>{row('th', self.titles)}</thead><tbody>{body}</tbody></table>{remarks}"


def data_frame(rows: list[Row], notes: list[str]) -> Any:
    try:
        import pandas as pd
    except ImportError:
        raise SimlinkError("to_pandas needs pandas: pip install pandas") from None
    frame = pd.DataFrame(rows)
    frame.attrs["notes"] = list(notes)
    return frame
