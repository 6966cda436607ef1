"""Replacing the folder of an earlier run, and nothing else."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

from simlink.errors import StorageError
from simlink.storage import checkpoint, results
from simlink.storage.sink import write_error

_OURS = {results.FILE_NAME, "results.csv", "users.csv", "streams.csv", "delays.csv", "report.html", ".DS_Store"}
_OURS |= {checkpoint.FILE_NAME + ending for ending in ("", "-wal", "-shm")}


@contextmanager
def replacing(out: Path) -> Iterator[None]:
    """The earlier run is set aside meanwhile, and comes back if the new one ends without results."""
    if not os.path.lexists(out):
        yield
        return
    _require_ours(out)
    try:
        aside = Path(tempfile.mkdtemp(prefix=f"{out.name[:50]}.replaced-", dir=out.parent)) / out.name
        out.rename(aside)
    except OSError as error:
        raise write_error(out, error) from None
    try:
        yield
    finally:
        if not (out / results.FILE_NAME).exists():
            shutil.rmtree(out, ignore_errors=True)
            aside.rename(out)
        shutil.rmtree(aside.parent)


def _require_ours(out: Path) -> None:
    refusal = f"{out}: only a folder that simlink made is overwritten"
    if out.is_symlink() or not out.is_dir() or Path.cwd().is_relative_to(out.resolve()):
        raise StorageError(f"{refusal}, and this is a file, a link or the working folder; choose another")
    for path in sorted(out.rglob("*")):
        if path.is_symlink() or not _is_ours(path, path.relative_to(out).parts):
            raise StorageError(f"{refusal}, and it holds {path.relative_to(out)}; move that, or choose another folder")
    if (out / checkpoint.FILE_NAME).exists():
        with checkpoint.open_checkpoint(out):  # Raises while a run has it.
            return
    if any(out.iterdir()):
        try:
            with results.open_results(out):
                return
        except StorageError:
            raise StorageError(f"{refusal}, and it holds no readable {results.FILE_NAME}; choose another") from None


def _is_ours(path: Path, parts: tuple[str, ...]) -> bool:
    if parts[0] != "figures":
        return len(parts) == 1 and parts[0] in _OURS and path.is_file()
    # simlink writes each figure in both forms, and its data beside them.
    paired = all(path.with_suffix(suffix).is_file() for suffix in (".png", ".pdf"))
    return path.is_dir() if len(parts) == 1 else len(parts) == 2 and path.suffix in (".png", ".pdf", ".csv") and paired
