"""Touchstone files of network analysers, as tables: a frequency, then two numbers for each parameter."""

import re

from simlink.errors import StorageError
from simlink.storage.importing.cells import Row

_HEADINGS = {"MA": ("mag", "deg"), "DB": ("dB", "deg"), "RI": ("re", "im")}
_OPTION_LINE = re.compile(
    r"^[ \t]*#((?:[ \t]*\b(?:[KMG]?HZ|[SYZHG]|MA|DB|RI|R[ \t]+[\d.E+]+)\b)*)[ \t]*(?:!.*)?$", re.I | re.M
)


def number_form(text: str, suffix: str) -> str | None:
    """MA, DB or RI for a Touchstone file, and None for any other text."""
    options = next((line[1].upper().split() for line in _OPTION_LINE.finditer(text) if line[1]), [])
    stated = next((word for word in options if word in _HEADINGS), None)
    if re.fullmatch(r"\.s\d+p", suffix.lower()) or (len(options) > 2 and (stated or "R" in options)):
        return stated or "MA"
    return None


def as_table(text: str, form: str, *, chosen: bool) -> str:
    """The text without comments and keywords. The columns must be chosen, as only some parameters are the channel."""
    if not chosen:
        raise StorageError(
            f"this is a Touchstone file in the form {form}; choose the two columns of each parameter with --columns, "
            "such as 4-5 for S21 of a two-port"
        )
    return re.sub(r"[!#\[].*", "", text)


def header(form: str, body: list[Row]) -> list[str]:
    widths = {len(row.cells) for row in body}
    if len(widths) > 1:
        raise StorageError("this Touchstone file does not give one line per frequency; export its parameters as CSV")
    return ["f", *(f"parameter {pair + 1} {part}" for pair in range(max(widths) // 2) for part in _HEADINGS[form])]
