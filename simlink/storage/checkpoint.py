"""Finished work, committed atomically. HDF5 does not survive a crash, so a run collects its records in SQLite."""

import json
import sqlite3
import zlib
from collections.abc import Iterable, Iterator
from contextlib import closing, contextmanager
from pathlib import Path
from typing import Any

import msgpack
import numpy as np

from simlink.errors import StorageError
from simlink.storage.results_layout import Record

FILE_NAME = "checkpoint.sqlite"
FORMAT_VERSION = 1

_SETTINGS = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
_TABLES = """
CREATE TABLE IF NOT EXISTS run (version INTEGER, fingerprint TEXT, scenario TEXT);
CREATE TABLE IF NOT EXISTS pieces (lane INTEGER, piece INTEGER, errors INTEGER, record BLOB, PRIMARY KEY (lane, piece));
CREATE TABLE IF NOT EXISTS channels (source INTEGER, chunk INTEGER, record BLOB, PRIMARY KEY (source, chunk));
"""


def pack(record: Record) -> bytes:
    """Arrays as checksummed bytes that hold data only."""
    arrays = {name: (values.dtype.str, values.shape, values.tobytes()) for name, values in record.items()}
    body: bytes = msgpack.packb(arrays)
    return zlib.crc32(body).to_bytes(4) + body


def _intact(data: object) -> bool:
    return isinstance(data, bytes) and len(data) > 4 and zlib.crc32(memoryview(data)[4:]).to_bytes(4) == data[:4]


def unpack(data: bytes) -> Record:
    if not _intact(data):
        raise StorageError(f"{FILE_NAME}: a record is corrupted; --resume does that work again")
    arrays = msgpack.unpackb(memoryview(data)[4:])
    return {name: np.frombuffer(raw, dtype).reshape(shape) for name, (dtype, shape, raw) in arrays.items()}


class Checkpoint:
    """Records by lane (one a case) and piece, and the channels drawn so far."""

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def claim(self, fingerprint: str, scenario: str) -> tuple[str, dict[str, Any]]:
        """Mark a new checkpoint as this run's. Returns the fingerprint and scenario of the run that owns it."""
        owner = self._database.execute("SELECT version, fingerprint, scenario FROM run").fetchone()
        if owner is None:
            with self._database:
                self._database.execute("INSERT INTO run VALUES (?, ?, ?)", (FORMAT_VERSION, fingerprint, scenario))
            return fingerprint, json.loads(scenario)
        try:
            version, table = int(owner[0]), dict(json.loads(owner[2]))
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError("its scenario cannot be read") from None
        if version > FORMAT_VERSION:
            raise StorageError(f"{FILE_NAME}: format version {version} is newer than this simlink reads; upgrade it")
        return owner[1], table

    def discard_damaged(self) -> None:
        """Forget the records whose checksum fails, so that they are made again, and refuse any other damage now."""
        if self._database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its tables contradict each other")
        self._database.create_function("intact", 1, _intact)
        with self._database:
            self._database.execute("DELETE FROM pieces WHERE NOT intact(record)")
            self._database.execute("DELETE FROM channels WHERE NOT intact(record)")

    def commit(self, lane: int, pieces: Iterable[tuple[int, int, bytes]]) -> None:
        """Store (piece, block errors, packed record) triples, all or none."""
        with self._database:
            self._database.executemany(
                "INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)", ((lane, *p) for p in pieces)
            )

    def finished(self, lane: int) -> Iterator[tuple[int, int]]:
        """(piece, block errors), in order."""
        return self._database.execute("SELECT piece, errors FROM pieces WHERE lane = ? ORDER BY piece", (lane,))

    def records(self, lane: int, pieces: range) -> Iterator[Record]:
        query = "SELECT record FROM pieces WHERE lane = ? AND piece >= ? AND piece < ? ORDER BY piece"
        return (unpack(data) for (data,) in self._database.execute(query, (lane, pieces.start, pieces.stop)))

    def channels(self, source: int, chunk: int) -> Record | None:
        query = "SELECT record FROM channels WHERE source = ? AND chunk = ?"
        row = self._database.execute(query, (source, chunk)).fetchone()
        return None if row is None else unpack(row[0])

    def keep_channels(self, source: int, chunk: int, arrays: Record) -> None:
        with self._database:
            self._database.execute("INSERT INTO channels VALUES (?, ?, ?)", (source, chunk, pack(arrays)))


@contextmanager
def open_checkpoint(folder: Path) -> Iterator[Checkpoint]:
    """The folder's checkpoint, new if there is none, locked against other runs."""
    path = folder / FILE_NAME
    try:
        with closing(sqlite3.connect(path, timeout=1)) as database:
            try:
                database.executescript(_SETTINGS + _TABLES)
            except UnicodeDecodeError:  # SQLite's own message quotes the damaged bytes.
                raise sqlite3.DatabaseError("malformed database schema") from None
            yield Checkpoint(database)
    except sqlite3.Error as error:
        raise StorageError(f"{path}: {_cause(error)}") from error


def _cause(error: sqlite3.Error) -> str:
    name = getattr(error, "sqlite_errorname", "")
    if name.startswith("SQLITE_BUSY"):
        return "another run is using this folder"
    if name.startswith(("SQLITE_FULL", "SQLITE_IOERR")):
        return f"the disk is full or cannot be written ({error}); finished work is kept, so make room and use --resume"
    if name.startswith(("SQLITE_CANTOPEN", "SQLITE_READONLY")):
        return f"it cannot be written ({error})"
    return f"it is corrupted ({error}); run the scenario again in a new folder"


def remove_checkpoint(folder: Path) -> None:
    for path in sorted(folder.glob(f"{FILE_NAME}*")):
        path.unlink()
