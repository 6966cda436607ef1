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
FORMAT_VERSION = 2

_SETTINGS = "PRAGMA locking_mode = EXCLUSIVE; PRAGMA journal_mode = WAL; PRAGMA synchronous = NORMAL;"
_TABLES = """
CREATE TABLE IF NOT EXISTS run (version INTEGER, fingerprint TEXT, scenario TEXT);
CREATE TABLE IF NOT EXISTS draws (scheme TEXT);
CREATE TABLE IF NOT EXISTS pieces (lane INTEGER, piece INTEGER, errors INTEGER, record BLOB, PRIMARY KEY (lane, piece));
CREATE TABLE IF NOT EXISTS stretches (lane INTEGER, piece INTEGER, slot INTEGER, record BLOB,
    PRIMARY KEY (lane, piece, slot));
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
    """The records of each case by their first piece, and the channels drawn so far.

    A row of `pieces` holds a record with a row for each of its pieces, and their block errors as an array. In format
    version 1 it holds one piece, without that axis, and its errors as a number. Such rows stay as they are.
    `stretches` holds the arrays that grow with the slots. They count only once their batch has its row in `pieces`.
    """

    def __init__(self, database: sqlite3.Connection) -> None:
        self._database = database

    def claim(self, fingerprint: str, scenario: str, draws: str) -> tuple[str, dict[str, Any]]:
        """Mark a new checkpoint as this run's. Returns the fingerprint and scenario of the run that owns it."""
        owner = self._database.execute("SELECT version, fingerprint, scenario FROM run").fetchone()
        if owner is None:
            with self._database:
                self._database.execute("INSERT INTO run VALUES (?, ?, ?)", (FORMAT_VERSION, fingerprint, scenario))
                self._database.execute("INSERT INTO draws VALUES (?)", (draws,))
            return fingerprint, json.loads(scenario)
        try:
            version, table = int(owner[0]), dict(json.loads(owner[2]))
        except (TypeError, ValueError):
            raise sqlite3.DatabaseError("its scenario cannot be read") from None
        if version > FORMAT_VERSION:
            raise StorageError(f"{FILE_NAME}: format version {version} is newer than this simlink reads; upgrade it")
        return owner[1], table

    @property
    def fingerprint(self) -> str | None:
        """That of the run that owns it, if one does."""
        row = self._database.execute("SELECT fingerprint FROM run").fetchone()
        return row and row[0]

    @property
    def draws(self) -> str | None:
        """The run's scheme of random draws, or None if it began in format version 1."""
        row = self._database.execute("SELECT scheme FROM draws").fetchone()
        return row and row[0]

    def discard_damaged(self) -> None:
        """Forget the records whose checksum fails, so that they are made again, and refuse any other damage now."""
        if self._database.execute("PRAGMA integrity_check(1)").fetchone() != ("ok",):
            raise sqlite3.DatabaseError("its tables contradict each other")
        self._database.create_function("intact", 1, _intact)
        with self._database:
            self._database.execute("DELETE FROM pieces WHERE NOT intact(record)")
            self._database.execute(
                "DELETE FROM pieces WHERE (lane, piece) IN (SELECT lane, piece FROM stretches WHERE NOT intact(record))"
            )
            self._database.execute("DELETE FROM stretches WHERE (lane, piece) NOT IN (SELECT lane, piece FROM pieces)")
            self._database.execute("DELETE FROM channels WHERE NOT intact(record)")

    def commit(self, case: int, batches: Iterable[tuple[int, np.ndarray, bytes]]) -> None:
        """Store (first piece, block errors of each piece, packed record) triples, all or none."""
        rows = ((case, first, errors.astype("<i8").tobytes(), record) for first, errors, record in batches)
        with self._database:
            self._database.execute("UPDATE run SET version = ? WHERE version < ?", (FORMAT_VERSION, FORMAT_VERSION))
            self._database.executemany("INSERT OR REPLACE INTO pieces VALUES (?, ?, ?, ?)", rows)

    def finished(self, case: int) -> Iterator[tuple[int, np.ndarray]]:
        """(first piece, block errors of each piece), in order."""
        rows = self._database.execute("SELECT piece, errors FROM pieces WHERE lane = ? ORDER BY piece", (case,))
        return (
            (first, np.frombuffer(errors, "<i8") if isinstance(errors, bytes) else np.array([errors]))
            for first, errors in rows
        )

    def records(self, case: int, pieces: range) -> Iterator[Record]:
        """The records that hold these finished pieces, cut to them."""
        query = """SELECT piece, typeof(errors), record FROM pieces WHERE lane = ?1 AND piece < ?3 AND piece >=
            (SELECT max(piece) FROM pieces WHERE lane = ?1 AND piece <= ?2) ORDER BY piece"""
        for first, kind, data in self._database.execute(query, (case, pieces.start, pieces.stop)):
            kept = slice(max(pieces.start - first, 0), pieces.stop - first) if kind == "blob" else None
            yield {name: values[kept] for name, values in unpack(data).items()}

    def keep_stretch(self, case: int, piece: int, slot: int, record: bytes) -> None:
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO stretches VALUES (?, ?, ?, ?)", (case, piece, slot, record))

    def forget_stretches(self, case: int, piece: int) -> None:
        with self._database:
            self._database.execute("DELETE FROM stretches WHERE lane = ? AND piece = ?", (case, piece))

    def stretches(self, case: int, pieces: int) -> Iterator[tuple[int, int, Record]]:
        """(first piece, first slot, record) of the batches that start among the first so many pieces."""
        query = "SELECT piece, slot, record FROM stretches WHERE lane = ? AND piece < ? ORDER BY piece, slot"
        return ((piece, slot, unpack(data)) for piece, slot, data in self._database.execute(query, (case, pieces)))

    def channels(self, source: int, drop: int) -> tuple[int, Record] | None:
        """The last chunk that starts at this drop or before it, with its first drop."""
        query = "SELECT chunk, record FROM channels WHERE source = ? AND chunk <= ? ORDER BY chunk DESC LIMIT 1"
        row = self._database.execute(query, (source, drop)).fetchone()
        return None if row is None else (row[0], unpack(row[1]))

    def keep_channels(self, source: int, chunk: int, arrays: Record) -> None:
        with self._database:
            self._database.execute("INSERT OR REPLACE INTO channels VALUES (?, ?, ?)", (source, chunk, pack(arrays)))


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


@contextmanager
def in_memory() -> Iterator[Checkpoint]:
    """For work that is not worth a file."""
    with closing(sqlite3.connect(":memory:")) as database:
        database.executescript(_TABLES)
        yield Checkpoint(database)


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
