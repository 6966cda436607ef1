"""A CSV file as one array: [row, column], or with an axis for each column that is headed by an axis's name."""

import math
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing import strays, touchstone
from simlink.storage.importing.cells import Row, commented_header, looks_numeric, number, number_spans, split_rows
from simlink.storage.importing.headers import index_name, paired_columns
from simlink.storage.importing.parts import speaks_of_polar
from simlink.storage.importing.variables import Variable, Variables
from simlink.storage.text import read_text

_ROW_COUNTERS = ("#", "id", "idx", "index", "n", "no", "no.", "nr", "row", "unnamed: 0")
_MATLAB_DISPLAY = re.compile(r"^ *(1\.0e[+-]\d+ \*|Columns? \d+( (through|and) \d+)?:?) *$", re.MULTILINE)


@dataclass(frozen=True)
class TableOptions:
    """For a table that does not explain itself.

    delimiter: one character, "tab" or "space". skip_rows: lines to pass over at the top.
    columns, rows: the columns and the lines of the file to keep, counted from 1, as in "2-5,8".
    """

    delimiter: str | None = None
    skip_rows: int | None = None
    columns: str | None = None
    rows: str | None = None


def table_variables(path: Path, options: TableOptions, parts: str | None = None) -> Variables:
    """parts: what two columns that make one value mean, where the header does not say."""
    text = read_text(path)
    if shown := _MATLAB_DISPLAY.search(text):
        raise StorageError(
            f'"{shown[0].strip()}" is from MATLAB\'s display, which scales and splits a matrix; use writematrix or save'
        )
    if form := touchstone.number_form(text, path.suffix):
        text = touchstone.as_table(text, form, chosen=options.columns is not None)
    header, body = _header_and_body(split_rows(text, options.delimiter, options.skip_rows or 0), options.rows)
    header = touchstone.header(form, body) if form else header or commented_header(text, body[0])
    kept = _columns(header, body, options.columns)
    names = [_cell(Row(0, header), column) for column in kept]
    body = [Row(row.line, [_cell(row, column) for column in kept]) for row in body]
    values, written_complex = _values(body, kept)
    if not header:
        _refuse_ambiguity(values, text.split("\n")[body[0].line - 1], options)
    indices = [column for column, name in enumerate(names) if _is_index(name, values[:, column])]
    others = [column for column in range(len(names)) if column not in indices]
    if not others:
        raise StorageError("the table has only index columns")
    notes = []
    if options.columns is None and not indices and strays.numbers_the_rows(values, written_complex, names[0]):
        notes.append(f"column {kept[others.pop(0)] + 1} was passed over as row numbers")
    data = strays.Block(values[:, others], written_complex[:, others])
    if options.rows is None:
        strays.refuse_rows(data, [row.line for row in body], first_is_data=options.skip_rows == 0)
    entries, paired = paired_columns(data.values, [names[column] for column in others], parts)
    if options.columns is None and not paired:
        strays.refuse_columns(data, [(kept[column] + 1, names[column]) for column in others])
    index_names = tuple(str(index_name(names[column])) for column in indices)
    axes = None
    if indices:
        entries = _gridded(entries, values[:, indices].real, list(index_names), body)
        if entries.shape[-1] == 1:
            entries, axes = entries[..., 0], ",".join(index_names)
    polar = speaks_of_polar(" ".join(text.split("\n", body[0].line)[: body[0].line - 1]))
    table = Variable(
        entries.shape,
        entries.dtype,
        lambda: entries,
        axes,
        indices=index_names,
        paired=paired,
        polar=polar,
        notes=tuple(notes),
    )
    return {"table": table}


def _cell(row: Row, column: int) -> str:
    return row.cells[column] if column < len(row.cells) else ""


def _header_and_body(rows: list[Row], choice: str | None) -> tuple[list[str], list[Row]]:
    """Titles are dropped. The header is a row just above the numbers with a cell for each column."""
    chosen = set(number_spans(choice, "--rows", rows[-1].line)) if choice is not None and rows else set()
    if chosen:  # Above the chosen lines, only what may be a header is of interest.
        top = min(chosen)
        rows = [row for row in rows if row.line in chosen or (row.line < top and not _is_data(row.cells, row.cells))]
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
        return [column - 1 for column in number_spans(choice, "--columns", width)]
    titles = Row(0, header)
    columns = [column for column in range(width) if any(_cell(row, column) for row in [titles, *body])]
    first = [_cell(row, columns[0]) for row in body]
    labels = all(number(cell) is None and not looks_numeric(cell) for cell in first) and all(first)
    counter = header and _cell(titles, columns[0]).lower() in ("", *_ROW_COUNTERS) and all(map(str.isdecimal, first))
    return columns[1:] if len(columns) > 1 and (labels or counter) else columns


def _values(rows: list[Row], columns: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """The numbers, and whether each is written with an imaginary part."""
    marks: dict[str, str] = {}
    values, written_complex = [], []
    for line, cells in rows:
        parsed = [number(cell) for cell in cells]
        for column, cell, value in zip(columns, cells, parsed, strict=True):
            if value is None or not (math.isfinite(value.real) and math.isfinite(value.imag)):
                fault = f'"{cell[:40]}" is not a finite number' if cell else "the value is missing"
                raise StorageError(
                    f"line {line}, column {column + 1}: {fault}. "
                    "If it is not channel data, leave it out with --skip-rows, --rows or --columns"
                )
            for mark in ".,":
                if mark in cell and mark not in marks:
                    marks[mark] = f'"{cell}" on line {line}'
        values.append(np.array(parsed))
        written_complex.append([isinstance(value, complex) for value in parsed])
    if len(marks) > 1:
        raise StorageError(f"{' and '.join(marks.values())} differ in their decimal mark; use one, without grouping")
    return np.array(values), np.array(written_complex)


def _refuse_ambiguity(values: np.ndarray, first_line: str, options: TableOptions) -> None:
    """Two things that a table without a header can mean."""
    whole = (values == values.round()).all()
    counts = np.arange(values.shape[1])
    numbered = len(counts) > 1 and any((values[0] == counts + first).all() for first in (0, 1))
    if (
        options.skip_rows is None
        and options.rows is None
        and numbered
        and not whole
        and not re.search(r"[.ij]", first_line)
    ):
        raise StorageError("the first row may be column numbers; give --skip-rows 1 if so, or --skip-rows 0 if not")
    if options.delimiter is None and whole and re.fullmatch(r"[+-]?\d+,\d+", first_line.strip()):
        raise StorageError('its commas may be decimal marks; give --delimiter ";" if so, or --delimiter "," if not')


def _is_index(name: str, column: np.ndarray) -> bool:
    return index_name(name) is not None and bool((column == column.real.round()).all())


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
