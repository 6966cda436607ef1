"""What the header of a table says about its columns."""

import re
from collections.abc import Sequence

import numpy as np

from simlink.errors import StorageError
from simlink.storage.importing.axes import AXIS_NAMES
from simlink.storage.importing.parts import (
    ASK_FORM,
    DECIBELS,
    DEGREES,
    MAGNITUDES,
    PHASES,
    POLAR,
    RADIANS,
    imaginary_names,
    join_parts,
    polar_words,
    words_of,
)

Words = tuple[str, ...]

_COUNTING = {"index", "idx", "id", "no", "nr", "num", "number"}
_INDICES = {word for word, axis in AXIS_NAMES.items() if axis != "part"} | {"stream", "layer", "subband"}


def index_name(heading: str) -> str | None:
    """The axis in a heading such as "Drop", "user_id" or "TX antenna". A time is a quantity, not an index."""
    name = "_".join(word for word in words_of(heading) if word not in _COUNTING)
    name = re.sub(r"_ant$", "_antenna", name)
    return name if name in _INDICES and not name.startswith("time") else None


def paired_columns(values: np.ndarray, headings: Sequence[str], parts: str | None) -> tuple[np.ndarray, bool]:
    """The values with columns such as `h1_re` and `h1_im` or `mag` and `phase` joined, and whether there were any."""
    if values.dtype.kind == "c":
        return values, False
    words = [polar_words(heading) for heading in headings]
    if pairs := _cartesian_pairs(headings):
        _require_all(pairs, headings, "real and imaginary")
        if parts not in (None, "real-imag"):
            raise StorageError(f"--parts {parts} contradicts the header, which says real and imaginary")
        return join_parts(values[:, list(pairs)], values[:, list(pairs.values())]), True
    if pairs := _polar_pairs(words):
        _require_all(pairs, headings, "magnitude and phase")
        joined = [
            join_parts(values[:, size], values[:, phase], _form(words[size], words[phase], headings[phase], parts))
            for size, phase in pairs.items()
        ]
        return np.stack(joined, axis=1), True
    for heading, its_words in zip(headings, words, strict=True):
        if parts is None and PHASES & set(its_words):
            raise StorageError(f'column "{heading}" holds phases; keep pairs with --columns, and {ASK_FORM}')
        if parts is None and DECIBELS & set(its_words):
            raise StorageError(f'column "{heading}" is in dB; leave it out with --columns, or convert it to linear')
    return values, False


def _cartesian_pairs(headings: Sequence[str]) -> dict[int, int]:
    """The column of the imaginary part for each real one, whose heading differs only in saying so."""
    words = [words_of(heading.lower()) for heading in headings]
    places = _places(words)
    pairs = {}
    for column, heading in enumerate(headings):
        for partner in sorted(imaginary_names(heading) & places.keys()):
            matches = places[partner]
            pairs[column] = matches[min(places[words[column]].index(column), len(matches) - 1)]
    return pairs


def _polar_pairs(words: list[Words]) -> dict[int, int]:
    """The column of the phase for each magnitude. A bare "gain" or "power" is no magnitude: it may be squared."""
    stems = [tuple(word for word in parts if word not in POLAR | {"in", "lin", "linear", "gain"}) for parts in words]
    phases = _places([stem if PHASES & set(parts) else None for stem, parts in zip(stems, words, strict=True)])
    pairs = {}
    for column, (stem, parts) in enumerate(zip(stems, words, strict=True)):
        if (MAGNITUDES | DECIBELS) & set(parts) and not PHASES & set(parts) and phases.get(stem):
            pairs[column] = phases[stem].pop(0)
    return pairs


def _places(keys: Sequence[Words | None]) -> dict[Words | None, list[int]]:
    places: dict[Words | None, list[int]] = {}
    for column, key in enumerate(keys):
        places.setdefault(key, []).append(column)
    return places


def _require_all(pairs: dict[int, int], headings: Sequence[str], kind: str) -> None:
    used = {*pairs, *pairs.values()}
    if unpaired := [heading for column, heading in enumerate(headings) if column not in used]:
        raise StorageError(
            f'column "{unpaired[0]}" is not one of a {kind} pair; choose with --columns, or if it is an index, '
            "head it with the name of its axis, such as drop, user or tx"
        )
    if len(set(pairs.values())) < len(pairs):
        raise StorageError("there are more real columns than imaginary ones; choose with --columns")


def _form(size: Words, phase: Words, heading: str, parts: str | None) -> str:
    unit = "deg" if DEGREES & set(phase) else "rad" if RADIANS & set(phase) else None
    in_db = bool(DECIBELS & set(size))
    if parts is None:
        if unit is None:
            raise StorageError(f'the header says magnitude and phase, but not the unit of "{heading}"; {ASK_FORM}')
        return f"{'db' if in_db else 'mag'}-{unit}"
    if parts == "real-imag" or not parts.endswith(unit or "") or (in_db and not parts.startswith("db")):
        raise StorageError(f'--parts {parts} contradicts the magnitude and phase in the header, as in "{heading}"')
    return parts
