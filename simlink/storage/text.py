"""The one place that decodes text written by users, their editors and their spreadsheets."""

import codecs
import re
import stat
import warnings
from pathlib import Path

from simlink.errors import SimlinkWarning, StorageError

MAX_TEXT_BYTES = 2**26

# UTF-32's little-endian mark begins with UTF-16's, so it comes first.
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF8: "utf-8",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
}


def read_bytes(path: str | Path, count: int) -> bytes:
    """At most the first `count` bytes of an ordinary file, which must not be empty."""
    try:
        if not stat.S_ISREG(Path(path).stat().st_mode):
            raise StorageError(f"{path}: this is a folder or a device, not a file")
        with Path(path).open("rb") as file:
            data = file.read(count)
    except OSError as error:
        raise StorageError(f"{path}: cannot read it: {error.strerror}") from error
    if not data:
        raise StorageError(f"{path}: the file is empty")
    return data


def read_text(path: str | Path, limit: int = MAX_TEXT_BYTES, *, words_matter: bool = False) -> str:
    """The text of a file of at most `limit` bytes, without a byte-order mark and with LF line ends.

    UTF-8, UTF-16 and UTF-32 are recognised. Anything else is read as Windows-1252, which keeps every key and number
    of any single-byte code page. With `words_matter` that guess gives a warning, or an error where it is clearly wrong.
    """
    data = read_bytes(path, limit + 1)
    if len(data) > limit:
        raise StorageError(f"{path}: the file is larger than the limit of {limit / 2**20:g} MiB for text")
    encoding = _unicode_encoding(data)
    try:
        text = data.decode(encoding or "utf-8")
    except UnicodeDecodeError as error:
        if encoding:
            raise StorageError(f"{path}: byte {error.start} is not valid {encoding}; save the file as UTF-8") from error
        text = data.decode("cp1252", errors="replace")
        if words_matter and "\0" not in text:
            _doubt_code_page(path, text)
    if "\0" in text:
        raise StorageError(f"{path}: this is not a text file")
    # DOS tools end a file with Ctrl-Z.
    return text.lstrip("\ufeff").rstrip("\x1a").replace("\r\n", "\n").replace("\r", "\n")


def _doubt_code_page(path: str | Path, text: str) -> None:
    """Western words have few accented letters in a row; GBK, Shift JIS or CP1251 read as Windows-1252 have many."""
    lines = [(number, line) for number, line in enumerate(re.split(r"\r\n?|\n", text), 1) if not line.isascii()]
    uncommented = [(number, re.sub(r"""("[^"]*"|'[^']*')|#.*""", r"\1", line)) for number, line in lines]
    for number, line in uncommented:
        if re.search(r"[^\0-\x7f\xa0]{3}|(?<![A-Za-z])[^\0-\x7f\xa0]{2}(?![A-Za-z])", line):
            raise StorageError(
                f"{path}: line {number} is not UTF-8, and its encoding is unknown; save the file as UTF-8"
            )
    number, line = next((entry for entry in uncommented if not entry[1].isascii()), lines[0])
    warnings.warn(
        f"{path} is not UTF-8, so line {number} was read as {line.strip() or lines[0][1]!r:.60}; save it as UTF-8",
        SimlinkWarning,
        stacklevel=2,
    )


def _unicode_encoding(data: bytes) -> str | None:
    """The encoding shown by a byte-order mark, or by the zero bytes of mostly Latin UTF-16."""
    for mark, encoding in _MARKS.items():
        if data.startswith(mark):
            return encoding
    even, odd = data[::2].count(0), data[1::2].count(0)
    if max(even, odd) > len(data) / 8 + 4 * min(even, odd):
        return "utf-16-be" if even > odd else "utf-16-le"
    return None
