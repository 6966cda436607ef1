"""What a file is, by its first bytes, when it is not what was asked for."""

import re
import shlex
from pathlib import Path

_UNPACK = "unpack it first"
_UNREAD = {
    rb"(\xef\xbb\xbf)?\s*version https?://(git-lfs|hawser)\.github\.com/spec": (
        "this is a Git LFS pointer, not the file itself; run git lfs pull"
    ),
    rb"(\.\./|\.git|/)*(\.git/)?annex/objects/": "this is a git-annex pointer, not the file itself; run git annex get",
    rb"(?i)(\xef\xbb\xbf)?\s*<(!doctype html|html)": "this is a web page, not the file itself; download the raw file",
    rb"\x1f\x8b": f"this is compressed with gzip: {_UNPACK}",
    rb"BZh[1-9]1AY": f"this is compressed with bzip2: {_UNPACK}",
    rb"\xfd7zXZ": f"this is compressed with xz: {_UNPACK}",
    rb"\x28\xb5\x2f\xfd": f"this is compressed with Zstandard: {_UNPACK}",
    rb"7z\xbc\xaf": f"this is a 7-Zip archive: {_UNPACK}",
    rb"Rar!\x1a": f"this is a RAR archive: {_UNPACK}",
    rb"(?s).{257}ustar[ \0]": f"this is a tar archive: {_UNPACK}",
    rb"\x80[\x02-\x05]": "this is a Python pickle, which is never unpickled; save the array with numpy.save",
    rb"\xd0\xcf\x11\xe0": "this is an Excel or Office file; save the sheet as CSV",
    rb"PAR1": "this is a Parquet file; save the table as CSV",
    rb"# Created by Octave": "this is Octave's text format; write it with save -v7",
    rb"Octave-1-[LB]": "this is Octave's binary format; write it with save -v7",
}
_IMPORTABLE = {b"MATLAB ": "a MATLAB file", b"\x93NUMPY": "a NumPy file"}
_SUFFIXES = {".mat": "a MATLAB file", ".npz": "a NumPy file", ".csv": "a table", ".tsv": "a table", ".txt": "a table"}


def unread_format(start: bytes) -> str | None:
    """What a file that begins so is and what to do, if it is of a known kind that simlink does not read."""
    return next((advice for pattern, advice in _UNREAD.items() if re.match(pattern, start)), None)


def importable_format(start: bytes, suffix: str) -> str | None:
    """The kind of a file that `simlink import` reads, other than HDF5."""
    kinds = (kind for signature, kind in _IMPORTABLE.items() if start.startswith(signature))
    return None if unread_format(start) else next(kinds, _SUFFIXES.get(suffix.lower()))


def import_advice(path: str | Path) -> str:
    return f"make a dataset of it with: simlink import {shlex.quote(str(path))} --out channels.h5"
