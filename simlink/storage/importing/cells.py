"""The cells of a text table, as spreadsheets, MATLAB and NumPy write them."""

import csv
import re
from typing import NamedTuple

from simlink.errors import StorageError

_DELIMITERS = (";", "\t", "|", ",")
_NO_DELIMITER = "\0"
_NAMED_DELIMITERS = {"tab": "\t", "\\t": "\t", "space": " "}
_SPELLING = str.maketrans({"\u2212": "-", "\u2013": "-", "\xa0": " ", "\u202f": " ", ",": ".", "*": None})
_SPACED_SIGN = re.compile(r"\s*([+-])\s*")
_SPACED_UNIT = re.compile(r"\s*[ij](?:m)?$")
_LEADING_UNIT = re.compile(r"(?:^|(?<=[+-]))1?[ij]\s*([\d.]+(?:e[+-]?\d+)?)$")
_FORTRAN_EXPONENT = re.compile(r"(?<=[\d.])d(?=[+-]\d)")
# Between cells that are split at spaces: the space before an imaginary part with its sign, and any inside that part.
_DIGITS = r"(?:\d+[.,]?\d*|[.,]\d+)(?:[ed][+-]?\d+)?"
_SPACED_IMAGINARY = re.compile(
    rf"(?<=[\d.,])\s*[+\u2212\u2013-]\s*(?:[+-]\s*)?(?:{_DIGITS}\s*\*?\s*(?:1?[ij]|im)|1?[ij]\s*\*\s*{_DIGITS}|[ij]{_DIGITS})"
    r"(?![\w.])",
    re.IGNORECASE,
)
_NUMBER_LIKE = re.compile(
    r"[\s('=\"\[+\u2212-]*([.,]?\d(?!.*(?!im\b)[a-z]{2})|(nan|inf)i?\b|#(N/A|\S+[!?]))", re.IGNORECASE
)


class Row(NamedTuple):
    line: int
    cells: list[str]


def number(cell: str) -> complex | float | None:
    """The value of `1.5`, `1,5`, `1-2i`, `(1-2j)`, `1 - j2` or `1 + -2i`; None for anything else."""
    if "_" in cell:  # Python would read 1_0 as ten.
        return None
    try:
        return float(cell)
    except ValueError:
        text = cell.lower().replace("*1i", "i").replace("*1j", "j").translate(_SPELLING).strip("'=\"[] ")
    if text.startswith("(") and text.endswith(("i)", "j)")):  # Around a real number, brackets may mean a minus.
        text = text[1:-1].strip()
    text = _FORTRAN_EXPONENT.sub("e", _SPACED_SIGN.sub(r"\1", text).replace("+-", "-"))
    text, imaginary = _SPACED_UNIT.subn("j", _LEADING_UNIT.sub(r"\1j", text))
    try:
        return complex(text) if imaginary else float(text)
    except ValueError:
        return None


def number_spans(choice: str, option: str, most: int) -> list[int]:
    """The numbers in a text such as "2-5,8"."""
    spans = [re.fullmatch(r"\s*(\d{1,18})\s*(?:[-:]\s*(\d{1,18})\s*)?", span) for span in choice.split(",")]
    bounds = [(int(span[1]), int(span[2] or span[1])) if span else (0, 0) for span in spans]
    if not all(1 <= first <= last <= most for first, last in bounds):
        raise StorageError(f'{option} takes numbers from 1 to {most}, as in "2-5,8", not "{choice}"')
    return [each for first, last in bounds for each in range(first, last + 1)]


def looks_numeric(cell: str) -> bool:
    """Whether a cell is a number, even a mistyped one, and not a word."""
    return bool(_NUMBER_LIKE.match(cell))


def split_rows(text: str, delimiter: str | None, skip_rows: int) -> list[Row]:
    """The rows that are neither empty nor comments, split at the given or evident delimiter."""
    lines = [(index, line) for index, line in enumerate(text.split("\n"), 1) if line.strip()]
    if lines and (declared := re.fullmatch(r'"?sep=(.)"?', lines[0][1], re.IGNORECASE)):
        delimiter = delimiter or declared[1]
    lines = [(index, line) for index, line in lines if index > skip_rows and not _is_comment(line)]
    if delimiter is None:
        delimiter = _delimiter([line for _, line in lines if re.search(r"\d", line)])
    delimiter = _NAMED_DELIMITERS.get(delimiter, delimiter)
    if len(delimiter) != 1 or delimiter in '"\r\n':
        raise StorageError(f'--delimiter must be one character, "tab" or "space", not "{delimiter}"')
    rows = (Row(index, _split(line, delimiter, index)) for index, line in lines)
    return [row for row in rows if any(row.cells)]


def commented_header(text: str, first: Row) -> list[str]:
    """The header that `numpy.savetxt` writes: a comment just above the numbers, with a word for each column."""
    above = text.split("\n", first.line)[first.line - 2] if first.line > 1 else ""
    words = re.split(r"[\s,;|]+", above.lstrip("#% ").strip())
    return words if _is_comment(above) and len(words) == len(first.cells) and not any(map(looks_numeric, words)) else []


def _is_comment(line: str) -> bool:
    """Excel's error values, such as #N/A, are data, and "#" alone heads a column of row numbers."""
    return bool(re.match(r"\s*(%|!|//|```|#(?![,;\t]|#|[A-Z/0]+[!?]|N/A)|#+\s*$|#+ )", line))


def _split(line: str, delimiter: str, index: int = 0) -> list[str]:
    if delimiter == " ":
        return _SPACED_IMAGINARY.sub(lambda part: "".join(part[0].split()), line).split()
    try:
        cells = next(csv.reader([line], delimiter=delimiter, skipinitialspace=True)) if '"' in line else None
    except csv.Error as error:
        raise StorageError(f"line {index} cannot be split into cells: {error}") from error
    return [cell.strip() for cell in cells or line.split(delimiter)]


def _delimiter(lines: list[str]) -> str:
    """The first delimiter that leaves numbers, in a line from the middle or the end, where no title is."""
    samples = [lines[len(lines) // 2], lines[-1]] if lines else []
    for delimiter in (*_DELIMITERS, _NO_DELIMITER, " "):
        for line in samples:
            cells = _split(line, delimiter)
            if len(cells) > 1 or delimiter == _NO_DELIMITER:
                filled = [cell for cell in cells if cell]
                values = filled[1:] if len(filled) > 1 and not looks_numeric(filled[0]) else filled
                if all(number(cell) is not None for cell in values):
                    return delimiter
    return next((delimiter for delimiter in _DELIMITERS if samples and delimiter in samples[0]), " ")
