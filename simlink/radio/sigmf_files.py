"""Reads and writes SigMF: a pair of files, an archive, a collection, or metadata that names another dataset.

Archives are read in memory, so nothing that they name is ever written.
"""

import hashlib
import json
import lzma
import re
import tarfile
import zipfile
import zlib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path, PurePosixPath
from typing import Any

import numpy as np
from sigmf import SigMFFile

from simlink.errors import StorageError
from simlink.storage.sink import write_error
from simlink.storage.text import read_bytes, read_text

META, DATA, COLLECTION = ".sigmf-meta", ".sigmf-data", ".sigmf-collection"
ARCHIVES = ".sigmf", ".sigmf.gz", ".sigmf.xz", ".sigmf.zip"
MAX_CAPTURE_BYTES, MAX_MEMBERS = 2**29, 4096
RATE_TOLERANCE = 1e-4
INTEGER_SCALE = 2**15
_DATATYPE = re.compile(r"(?P<field>[cr])(?P<kind>f(?=32|64)|[iu](?=8|16|32))(?P<bits>8|16|32|64)(_(?P<order>[lb])e)?")

_Read = Callable[[str], bytes]
"""The content of a file beside the metadata, by its name."""


def _beside(stem: Path, suffix: str) -> Path:
    return stem.with_name(stem.name + suffix)


def write_recording(stem: Path, samples: np.ndarray, sample_rate: float, sample_format: str = "cf32_le") -> None:
    """Store [channel, sample]. The metadata appears last, so a recording that has it is whole."""
    meta, data = _beside(stem, META), _beside(stem, DATA)
    values = np.ascontiguousarray(samples.T, dtype="<c8").view("<f4")
    if sample_format == "ci16_le":
        values = np.rint(values * INTEGER_SCALE).clip(-INTEGER_SCALE, INTEGER_SCALE - 1).astype("<i2")
    facts = {
        "core:datatype": sample_format,
        "core:sample_rate": sample_rate,
        "core:num_channels": len(samples),
        "core:recorder": "simlink",
        "core:description": stem.name,
    }
    staged = meta.with_suffix(".partial")
    try:
        stem.parent.mkdir(exist_ok=True)
        meta.unlink(missing_ok=True)
        data.write_bytes(values.tobytes())
        recording = SigMFFile(data_file=data, global_info=facts)
        recording.add_capture(0)
        staged.write_text(recording.dumps(), encoding="utf-8")
        staged.replace(meta)
    except OSError as error:
        raise write_error(data, error) from None


def find_recording(stem: Path) -> Path | None:
    """The file that describes the recording of this name, in whichever form it is there."""
    return next((path for end in (COLLECTION, META, *ARCHIVES) if (path := _beside(stem, end)).exists()), None)


def read_recording(stem: Path, channels: int, sample_rate: float) -> np.ndarray:
    """[channel, sample] of a recording in any complex format, with integers scaled to a full scale of 1.

    The recordings of a collection give their channels in its order. Shorter ones are filled up with their mean.
    """
    path = find_recording(stem) or _beside(stem, META)
    with _readable(path):
        if path.name.endswith(ARCHIVES):
            parts = _of_archive(path, sample_rate)
        else:
            parts = _of(path, json.loads(read_text(path)), lambda name: _file(path.with_name(name)), sample_rate)
    if (found := sum(map(len, parts))) != channels:
        raise StorageError(f"{path}: it has {found} channels, but {channels} are needed, one for each antenna")
    length = max(part.shape[1] for part in parts)
    return np.vstack([np.pad(part, ((0, 0), (0, length - part.shape[1])), "mean") for part in parts])


@contextmanager
def _readable(path: Path) -> Iterator[None]:
    faults = ValueError, LookupError, TypeError, AttributeError, ArithmeticError, RuntimeError, OSError, EOFError
    try:
        yield
    except (*faults, tarfile.TarError, zipfile.BadZipFile, lzma.LZMAError, zlib.error) as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else str(error)
        raise StorageError(f"{path}: this is not a readable SigMF recording ({reason:.200})") from None


def _check_size(path: Path, size: int) -> None:
    if size > MAX_CAPTURE_BYTES:
        raise StorageError(f"{path}: it is past the limit of {MAX_CAPTURE_BYTES >> 20} MiB; cut it around the burst")


def _file(path: Path) -> bytes:
    read_bytes(path, 1)
    _check_size(path, size := path.stat().st_size)
    return read_bytes(path, size)


def _of_archive(path: Path, sample_rate: float) -> list[np.ndarray]:
    read_bytes(path, 1)
    files: dict[str, bytes] = {}
    total = 0
    for count, (name, size, read) in enumerate(_members(path)):
        _check_size(path, total := total + size)
        if count > MAX_MEMBERS or (read and name in files):
            raise ValueError(f"it holds {name} twice, or more than {MAX_MEMBERS} files")
        # Archives that were made on macOS hold a hidden twin of each file.
        if read and not name.startswith("._"):
            files[name] = read()
    tops = [name for name in files if name.endswith(COLLECTION)] or [name for name in files if name.endswith(META)]
    if len(tops) != 1:
        raise StorageError(f"{path}: it holds {len(tops)} recordings; it needs one, or one collection that orders them")
    return _of(path / tops[0], json.loads(files[tops[0]]), files.__getitem__, sample_rate)


def _members(path: Path) -> Iterator[tuple[str, int, Callable[[], bytes] | None]]:
    """Each entry's name without its folder, its size, and what reads it if it is an ordinary file."""
    if path.suffix == ".zip":
        with zipfile.ZipFile(path) as zipped:
            for info in zipped.infolist():
                with zipped.open(info) as entry:
                    yield PurePosixPath(info.filename).name, info.file_size, None if info.is_dir() else entry.read
        return
    with tarfile.open(path) as archive:
        for member in archive:
            file = archive.extractfile(member) if member.isfile() else None
            yield PurePosixPath(member.name).name, member.size, file.read if file else None


def _of(path: Path, meta: Any, read: _Read, sample_rate: float) -> list[np.ndarray]:
    """The recordings that the metadata or the collection in `path` describes."""
    if path.suffix == META:
        return [_samples(path, meta, read, sample_rate)]
    parts = []
    for stream in meta["collection"]["core:streams"]:
        # Version 1.0 of the standard wrote pairs, and later ones write objects.
        name, digest = (stream["name"], stream.get("hash")) if isinstance(stream, dict) else stream
        own = path.with_name(PurePosixPath(name).name.removesuffix(META) + META)
        _check_hash(own, text := read(own.name), digest)
        parts.append(_samples(own, json.loads(text), read, sample_rate))
        _check_size(path, sum(part.size for part in parts) * 2)
    return parts


def _check_hash(path: Path, content: bytes, digest: str | None) -> None:
    if digest and hashlib.sha512(content).hexdigest() != digest.lower():
        raise StorageError(f"{path}: it does not match its stored hash, so it is damaged or was changed")


def _samples(path: Path, meta: Any, read: _Read, sample_rate: float) -> np.ndarray:
    facts = meta["global"]
    if not (datatype := _DATATYPE.fullmatch(facts["core:datatype"])):
        raise ValueError(f"unknown core:datatype {facts['core:datatype']!r}")
    if datatype["field"] == "r":
        raise StorageError(f"{path}: its samples are real; a capture needs a complex format such as cf32_le or ci16_le")
    if not abs((rate := float(facts.get("core:sample_rate", sample_rate))) / sample_rate - 1) <= RATE_TOLERANCE:
        raise StorageError(f"{path}: its sample rate is {rate:g} Hz, but the burst's is {sample_rate:g} Hz")
    name = facts.get("core:dataset") or path.with_suffix(DATA).name
    if re.search(r"[/\\]", name):
        raise StorageError(f"{path}: core:dataset must name a file in the same folder, not {name!r:.60}")
    _check_hash(path.with_name(name), content := read(name), facts.get("core:sha512"))
    component = np.dtype(f"{'>' if datatype['order'] == 'b' else '<'}{datatype['kind']}{int(datatype['bits']) // 8}")
    if (channels := int(facts.get("core:num_channels", 1))) < 1:
        raise ValueError("core:num_channels must be at least 1")
    item = 2 * channels * component.itemsize
    content = _without_headers(content, meta, item)
    if len(content) < item:
        raise ValueError("it holds no samples")
    with np.errstate(all="ignore"):
        values = np.frombuffer(content, component, len(content) // item * 2 * channels).astype(np.float32)
    if component.kind != "f":
        full_scale = 2 ** (8 * component.itemsize - 1)
        values = values / np.float32(full_scale) - np.float32(component.kind == "u")
    return values.view(np.complex64).reshape(-1, channels).T


def _without_headers(content: bytes, meta: Any, item: int) -> bytes:
    """Another program's file may have a header before each segment, and a trailer. item: bytes per sample."""
    facts, pieces, skipped, done = meta["global"], [], 0, 0
    for capture in meta.get("captures", []):
        if header := int(capture.get("core:header_bytes", 0)):
            start = skipped + item * max(0, int(capture["core:sample_start"]) - int(facts.get("core:offset", 0)))
            if header < 0 or start < done:
                raise ValueError("its captures are out of order, or core:header_bytes is negative")
            pieces.append(content[done:start])
            skipped, done = skipped + header, start + header
    return b"".join([*pieces, content[done : max(0, len(content) - int(facts.get("core:trailing_bytes", 0)))]])
