"""A CSV file as one array: [row, column], or with an axis for each column that is headed by an axis's name."""

import math
import re
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import AXIS_NAMES
from simlink.storage.importing.cells import Row, commented_header, looks_numeric, number, split_rows
from simlink.storage.importing.variables import COMPLEX_PARTS, Variables, join_parts, stored_variable
from simlink.storage.text import read_text

_ROW_COUNTERS = ("#", "id", "index", "no", "row", "unnamed: 0")


@dataclass(frozen=True)
class TableOptions:
    """For a table that does not explain itself.

    delimiter: one character, "tab" or "space". skip_rows: lines to pass over at the top.
    columns: those to keep, counted from 1, as in "2-5,8".
    """

    delimiter: str | None = None
    skip_rows: int | None = None
    columns: str | None = None


def table_variables(path: Path, options: TableOptions) -> Variables:
    text = read_text(path)
    rows = split_rows(text, options.delimiter, options.skip_rows or 0)
    header, body = _header_and_body(rows)
    header = header or commented_header(text, body[0])
    kept = _columns(header, body, options.columns)
    names = [header[column].lower() if column < len(header) else "" for column in kept]
    values = _values([Row(row.line, [_cell(row, column) for column in kept]) for row in body], kept)
    if not header:
        _refuse_ambiguity(values, text.split("\n")[body[0].line - 1], options)
    indices = [column for column, name in enumerate(names) if _is_index(name, values[:, column])]
    others = [column for column in range(len(names)) if column not in indices]
    if not others:
        raise StorageError("the table has only index columns")
    entries = _paired(values[:, others], [names[column] for column in others])
    axes = None
    if indices:
        entries = _gridded(entries, values[:, indices].real, [names[column] for column in indices], body)
        if entries.shape[-1] == 1:
            entries, axes = entries[..., 0], ",".join(_axis(names[column]) for column in indices)
    return {"table": replace(stored_variable(entries.shape, entries.dtype, lambda: entries), axes=axes)}


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _header_and_body(rows: list[Row]) -> tuple[list[str], list[Row]]:
    """Titles are dropped. The header is a row just above the numbers with a cell for each column."""
    last = rows[-1].cells if rows else []
    start = next((index for index, row in enumerate(rows) if _is_data(row.cells, last)), None)
    if start is None:
        raise StorageError("there is no table of numbers in it; the formats read are MATLAB, NumPy, HDF5 and CSV")
    width = sum(map(bool, rows[start].cells))
    above = [row.cells for row in rows[max(start - 2, 0) : start]]
    wide = [cells for cells in reversed(above) if sum(map(bool, cells)) >= max(width - 1, min(width, 2))]
    # A row of units may follow the names. Its cells repeat, or stand in brackets.
    header = max(wide, key=lambda cells: len({cell for cell in cells if cell[:1] not in "(["}), default=[])
    return header, rows[start:]


def _is_data(cells: list[str], last: list[str]) -> bool:
    """Whether a row near the top is data, even faulty data, judged against the table's last row."""
    filled = [cell for cell in cells if cell]
    if not cells[0] and last[0] and filled == [str(index) for index in range(len(filled))]:
        return False  # The header that pandas writes.
    if number(filled[0]) is not None and looks_numeric(filled[0]):
        return True
    # A title or a line such as "Users: 2" is shorter than the table is wide.
    return 2 * sum(map(looks_numeric, filled)) >= len(filled) >= min(sum(map(bool, last)), 3)


def _columns(header: list[str], body: list[Row], choice: str | None) -> list[int]:
    """The chosen columns, or all but empty ones and a first one of labels or row numbers."""
    width = max(len(row.cells) for row in body)
    if choice is not None:
        spans = [re.fullmatch(r"\s*(\d+)\s*(?:-\s*(\d+)\s*)?", span) for span in choice.split(",")]
        bounds = [(int(span[1]), int(span[2] or span[1])) if span else (0, 0) for span in spans]
        if not all(1 <= first <= last <= width for first, last in bounds):
            raise StorageError(f'--columns takes numbers from 1 to {width}, as in "2-5,8", not "{choice}"')
        return [column for first, last in bounds for column in range(first - 1, last)]
    titles = Row(0, header)
    columns = [column for column in range(width) if any(_cell(row, column) for row in [titles, *body])]
    first = [_cell(row, columns[0]) for row in body]
    labels = all(number(cell) is None and not looks_numeric(cell) for cell in first) and all(first)
    counter = header and _cell(titles, columns[0]).lower() in ("", *_ROW_COUNTERS) and all(map(str.isdecimal, first))
    return columns[1:] if len(columns) > 1 and (labels or counter) else columns


def _values(rows: list[Row], columns: list[int]) -> np.ndarray:
    marks: dict[str, str] = {}
    values = []
    for line, cells in rows:
        parsed = [number(cell) for cell in cells]
        for column, cell, value in zip(columns, cells, parsed, strict=True):
            if value is None or not (math.isfinite(value.real) and math.isfinite(value.imag)):
                fault = f'"{cell[:40]}" is not a finite number' if cell else "the value is missing"
                raise StorageError(
                    f"line {line}, column {column + 1}: {fault}. "
                    "If it is not channel data, leave it out with --skip-rows or --columns"
                )
            for mark in ".,":
                if mark in cell and mark not in marks:
                    marks[mark] = f'"{cell}" on line {line}'
        values.append(np.array(parsed))
    if len(marks) > 1:
        raise StorageError(f"{' and '.join(marks.values())} differ in their decimal mark; use one, without grouping")
    return np.array(values)


def _refuse_ambiguity(values: np.ndarray, first_line: str, options: TableOptions) -> None:
    """Two things that a table without a header can mean."""
    whole = (values == values.round()).all()
    counts = np.arange(values.shape[1])
    numbered = len(counts) > 1 and any((values[0] == counts + first).all() for first in (0, 1))
    if options.skip_rows is None and numbered and not whole and not re.search(r"[.ij]", first_line):
        raise StorageError("the first row may be column numbers; give --skip-rows 1 if so, or --skip-rows 0 if not")
    if options.delimiter is None and whole and re.fullmatch(r"[+-]?\d+,\d+", first_line.strip()):
        raise StorageError('its commas may be decimal marks; give --delimiter ";" if so, or --delimiter "," if not')


def _axis(name: str) -> str:
    return re.sub(r"[ _-](index|idx|id)$", "", name).replace(" ", "_")


def _is_index(name: str, column: np.ndarray) -> bool:
    return _axis(name) in AXIS_NAMES and bool((column == column.real.round()).all())


def _paired(values: np.ndarray, names: list[str]) -> np.ndarray:
    """Join columns whose headers differ only in saying real or imaginary, such as `h1_re` and `h1_im`."""
    words = [tuple(re.findall(r"[^\W\d_]+|\d+", name)) for name in names]
    pairs = {}
    for column, parts in enumerate(words):
        for real, imaginary in COMPLEX_PARTS:
            # A word such as "hre" may end in its part, or begin with it.
            pattern = rf"^{real}$" if len(real) == 1 else rf"^{real}|{real}$"
            partner = tuple(re.sub(pattern, imaginary, word) for word in parts)
            if partner != parts and partner in words:
                earlier = words[:column].count(parts)
                matches = [index for index, other in enumerate(words) if other == partner]
                pairs[column] = matches[min(earlier, len(matches) - 1)]
    if not pairs or values.dtype.kind == "c":
        return values
    if unpaired := [name for column, name in enumerate(names) if column not in {*pairs, *pairs.values()}]:
        raise StorageError(f'column "{unpaired[0]}" is not one of a real and imaginary pair; choose with --columns')
    if len(set(pairs.values())) < len(pairs):
        raise StorageError("there are more real columns than imaginary ones; choose with --columns")
    return join_parts(values[:, list(pairs)], values[:, list(pairs.values())])


def _gridded(entries: np.ndarray, indices: np.ndarray, names: list[str], rows: list[Row]) -> np.ndarray:
    """Place each row by its indices, which must take every combination once."""
    levels = [np.unique(column, return_inverse=True) for column in indices.T]
    shape = [len(values) for values, _ in levels]
    if math.prod(shape) > len(rows):
        counts = " x ".join(f"{size} {name}" for size, name in zip(shape, names, strict=True))
        raise StorageError(f"rows are missing: {counts} need {math.prod(shape)}, but there are {len(rows)}")
    places = np.ravel_multi_index([inverse for _, inverse in levels], shape)
    order = np.argsort(places, kind="stable")
    if len(repeats := order[1:][np.diff(places[order]) == 0]):
        raise StorageError(
            f"line {rows[repeats.min()].line} repeats the {', '.join(names)} of an earlier line; "
            "add an index column, or leave these out with --columns"
        )
    return entries[order].reshape(*shape, -1)
