"""Finds Numba a place for compiled kernels when the installation is read-only. Importing this module does it.

Numba tries NUMBA_CACHE_DIR, the package's own folders and the user's cache folder, and raises when all fail.
"""

import os
import stat
import tempfile
from contextlib import suppress
from pathlib import Path

from numba.core import config
from numba.core.dispatcher import Dispatcher
from numba.misc.appdirs import AppDirs


def _writable(folder: Path) -> bool:
    try:
        folder.mkdir(parents=True, exist_ok=True)
        tempfile.TemporaryFile(dir=folder).close()
    except OSError:
        return False
    return True


def _private_folder() -> Path | None:
    """A temporary folder of this user's alone: whoever can write to a cache can run code through it."""
    with suppress(OSError):
        if not hasattr(os, "getuid"):  # On Windows each user has a temporary folder.
            return Path(tempfile.gettempdir()) / "simlink-kernels"
        folder = Path(tempfile.gettempdir()) / f"simlink-kernels-{os.getuid()}"
        folder.mkdir(mode=0o700, exist_ok=True)
        status = folder.lstat()
        if stat.S_ISDIR(status.st_mode) and status.st_uid == os.getuid() and not status.st_mode & 0o077:
            return folder
    return None


def _provide() -> None:
    usual = config.CACHE_DIR, Path(__file__).parent / "__pycache__", AppDirs("numba", False).user_cache_dir
    if any(_writable(Path(folder)) for folder in usual if folder):
        return
    if (folder := _private_folder()) and _writable(folder):
        os.environ["NUMBA_CACHE_DIR"] = config.CACHE_DIR = str(folder)
    else:  # Every process then compiles for itself.
        Dispatcher.enable_caching = lambda _: None  # type: ignore[method-assign, assignment]


_provide()
