"""The drops, users, slots or subcarriers that an import keeps."""

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import numpy as np

from simlink.errors import StorageError

Choice = int | str | Sequence[int]
"""A count from the start, indices from 0, or text: "100", "0-99", "0:100:2" as in Python, or "0,3,8-11"."""
_OPTIONS = {"drop": "drops", "receiver": "users", "subcarrier": "subcarriers", "slot": "slots"}


@dataclass(frozen=True)
class Selection:
    """None keeps all."""

    drops: Choice | None = None
    users: Choice | None = None
    subcarriers: Choice | None = None
    slots: Choice | None = None
    skip_bad_drops: bool = False

    def indices(self, sizes: Mapping[str, int]) -> dict[str, np.ndarray]:
        """The kept indices along each of these axes that can be chosen from."""
        kept = {}
        for axis, option in _OPTIONS.items():
            if axis in sizes:
                choice = getattr(self, option)
                kept[axis] = np.arange(sizes[axis]) if choice is None else _chosen(choice, sizes[axis], f"--{option}")
        return kept

    def __str__(self) -> str:
        choices = {option: getattr(self, option) for option in _OPTIONS.values()}
        return "".join(f"; {option} {choice!s:.200}" for option, choice in choices.items() if choice is not None)


def even_grid(count: int, spacing_hz: float) -> np.ndarray:
    """Offsets from the carrier in Hz, placed as the link places its subcarriers."""
    if not 1 <= spacing_hz <= 1e12:
        raise StorageError(f"--spacing is in Hz, such as 30e3, not {spacing_hz:g}")
    return (np.arange(count) - count // 2) * float(spacing_hz)


def centred(frequencies: np.ndarray) -> np.ndarray:
    """Offsets from the middle subcarrier."""
    return frequencies - np.sort(frequencies)[len(frequencies) // 2]


def _chosen(choice: Choice, length: int, option: str) -> np.ndarray:
    """The indices meant along an axis of that length."""
    if isinstance(choice, int | np.integer) or (isinstance(choice, str) and re.fullmatch(r"\s*\d{1,18}\s*", choice)):
        spans: list[Sequence[int]] = [range(int(choice))]
    elif isinstance(choice, str):
        spans = [_span(text, length, option) for text in choice.split(",") if text.strip()]
    elif np.asarray(choice).dtype.kind not in "iu" or np.ndim(choice) != 1:
        raise StorageError(f"{option} takes a count or whole indices, not {choice!r:.60}")
    else:
        spans = [[index] for index in choice]
    if not spans or not all(len(span) and span[0] >= 0 and span[-1] < length for span in spans):
        raise StorageError(f"{option} {choice!s:.60} does not fit: there are {length}, counted from 0 to {length - 1}")
    indices = np.concatenate([np.asarray(span) for span in spans])
    if len(np.unique(indices)) < len(indices):
        raise StorageError(f"{option} {choice!s:.60} names an index twice")
    return indices


def _span(text: str, length: int, option: str) -> range:
    text = "".join(text.split())
    if span := re.fullmatch(r"(\d{1,18})(?:-(\d{1,18}))?", text):
        return range(int(span[1]), int(span[2] or span[1]) + 1)
    if span := re.fullmatch(r"(\d{0,18}):(\d{0,18})(?::([1-9]\d{0,17}))?", text):
        return range(int(span[1] or 0), int(span[2] or length), int(span[3] or 1))
    raise StorageError(f'{option} takes a count such as 100, or indices such as 0-99, 0:100:2 or 0,3,8; not "{text}"')
