"""Rows and columns of numbers that are not channel data: times, frequencies, counters and totals."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.parts import words_of

_CHANNEL_WORDS = {"h", "g", "tx", "rx", "ant", "antenna", "user", "ue", "sc", "subcarrier", "ch", "channel"}
_QUANTITIES = {
    *("time", "timestamp", "sec", "seconds", "ms", "date", "freq", "frequency", "hz", "khz", "mhz", "ghz"),
    *("snr", "sinr", "rssi", "rsrp", "distance", "dist", "lat", "lon", "latitude", "longitude", "speed", "label"),
    *("id", "idx", "index", "seq", "step", "frame", "packet", "position", "pos", "total", "sum"),
}
_STEPS = 4
"""So many evenly spaced numbers are no accident."""


class Block(NamedTuple):
    """Cells [row, column], and whether each is written with an imaginary part."""

    values: np.ndarray
    written_complex: np.ndarray


@np.errstate(all="ignore")
def numbers_the_rows(values: np.ndarray, written_complex: np.ndarray, heading: str) -> bool:
    """Whether the first column counts up from 0 or 1, beside other columns that hold no such whole numbers."""
    first, rest = values[:, 0], values[:, 1:]
    if not rest.size or _names_a_channel(heading) or first[0] not in (0, 1) or (np.diff(first) != 1).any():
        return False
    if written_complex[:, 1:].any():
        return len(first) >= (3 if written_complex[:, 0].any() else 2)
    return len(first) >= 3 and bool((rest != rest.round()).any())


def refuse_rows(block: Block, lines: Sequence[int], *, first_is_data: bool) -> None:
    """Stop at a row that is unlike the others."""
    flipped = Block(block.values.T, block.written_complex.T)
    for row, reason in _strays(flipped):
        line = lines[row]
        if row == 0 and not first_is_data:
            raise StorageError(
                f"line {line} {reason}, so it may be a header; give --skip-rows {line} if so, or --skip-rows 0 if not"
            )
        # Alone in its row, a real value among complex ones shows nothing.
        if row and (block.values.shape[1] > 1 or row == len(lines) - 1):
            others = ",".join(f"{span[0]}-{span[-1]}" for span in (lines[:row], lines[row + 1 :]) if span)
            raise StorageError(f"line {line} {reason}; say which lines hold the channel, as in --rows {others}")


def refuse_columns(block: Block, columns: Sequence[tuple[int, str]]) -> None:
    """Stop at a column, given by number and heading, that is unlike the others or is headed as another quantity."""
    reasons = dict(_strays(block))
    for column, (place, heading) in enumerate(columns):
        if _QUANTITIES & set(words_of(heading)) or heading.lower() in ("t", "f"):
            if len(columns) > 1 and not block.values[:, column].imag.any():
                reasons.setdefault(column, "is headed as another quantity")
        elif _names_a_channel(heading):
            continue
        if column in reasons:
            name = f' ("{heading[:40]}")' if heading else ""
            raise StorageError(
                f"column {place}{name} {reasons[column]}; say which columns hold the channel with --columns, "
                "counted from 1, as in 2-5,8"
            )


def _names_a_channel(heading: str) -> bool:
    words = {word for word in words_of(heading) if not word.isdecimal()}
    return bool(words) and words <= _CHANNEL_WORDS


@np.errstate(all="ignore")
def _strays(block: Block) -> list[tuple[int, str]]:
    """The columns that are unlike the others, each with the reason. Zeros are a blocked link, and never stray."""
    values, written_complex = block
    count = values.shape[1]
    if count < 2:
        return []
    real = ~written_complex.any(axis=0) & values.any(axis=0) & written_complex.any()
    found = dict.fromkeys(np.flatnonzero(real).tolist(), "is real, beside complex values")
    for edge, rest in (0, values[:, 1:]), (count - 1, values[:, :-1]):
        column = values[:, edge]
        if column.imag.any() or edge in found:
            continue
        if np.abs(column).min() > max(1e4 * np.abs(rest).max(), 1e3):
            found[edge] = "is far larger than the other values"
        elif _steps_evenly(column.real, 3 if rest.imag.any() else _STEPS) and not all(
            not other.imag.any() and _steps_evenly(other.real, 2) for other in rest.T
        ):
            found[edge] = "rises or falls in even steps"
        elif len(column) > _STEPS and rest.imag.any(axis=0).all() and (np.diff(column.real) > 0).all():
            # NumPy writes every cell of a complex array with an imaginary part, even a time.
            found[edge] = "is real and keeps rising, beside complex values"
    return sorted(found.items())


def _steps_evenly(values: np.ndarray, least: int) -> bool:
    steps = np.diff(values)
    return len(values) >= least and bool(steps[0]) and bool(np.allclose(steps, steps[0], 1e-3, 0))
