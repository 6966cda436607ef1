"""Numba compiles each kernel once, on its first use after installing. This says so, and shares that among workers."""

import os
import sys
from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any
from zlib import crc32

import numpy as np
from numba.core import event
from numba.core.compiler_lock import global_compiler_lock
from numba.core.dispatcher import Dispatcher

from simlink import phy

REMARK = "compiling kernels, needed once after installing"


class Outermost(event.Listener):
    """Calls back when a kind of Numba's events begins and ends. Those within one another count once."""

    def __init__(self, change: Callable[[bool], None]) -> None:
        self._change, self._depth = change, 0

    def on_start(self, _: event.Event) -> None:
        self._depth += 1
        if self._depth == 1:
            self._change(True)

    def on_end(self, _: event.Event) -> None:
        self._depth -= 1
        if self._depth == 0:
            self._change(False)


@contextmanager
def noticing_compilation(started: Callable[[], None]) -> Iterator[None]:
    """Call `started` whenever this process starts to compile a kernel."""
    with event.install_listener("numba:compile", Outermost(lambda begins: started() if begins else None)):
        yield


def take_turns(folder: str) -> None:
    """In a worker: let one of those that share this folder compile each kernel, while the others wait to load it.

    Different kernels are compiled side by side. The system lifts the locks of a worker that dies.
    """
    marker = Path(folder) / f"{os.getpid()}.compiling"
    event.register("numba:compile", Outermost(lambda on: marker.touch() if on else marker.unlink(missing_ok=True)))
    if sys.platform == "win32":
        return
    import fcntl

    file, unguarded = os.open(Path(folder) / "turns", os.O_RDWR | os.O_CREAT, 0o600), Dispatcher.compile

    def lock(kernel: Dispatcher, operation: int) -> None:
        """Each kernel has one byte of the file. Where that cannot be locked, it is at worst compiled twice."""
        with suppress(OSError):
            fcntl.lockf(file, operation, 1, crc32(f"{kernel.py_func.__module__}.{kernel.py_func.__name__}".encode()))

    # Numba's own event for a kernel comes after it has looked in the cache, which is too late to wait.
    def load_or_compile(kernel: Dispatcher, signature: Any) -> Any:
        if kernel.stats.cache_path is None:
            return unguarded(kernel, signature)
        with global_compiler_lock:
            lock(kernel, fcntl.LOCK_EX)
            try:
                return unguarded(kernel, signature)
            finally:
                lock(kernel, fcntl.LOCK_UN)

    Dispatcher.compile = load_or_compile  # type: ignore[method-assign, assignment]


def is_compiling(folder: str) -> bool:
    """Whether one of the workers that share this folder is compiling."""
    return any(Path(folder).glob("*.compiling"))


def prepare_modems(formats: Collection[phy.Mcs]) -> None:
    """A worker's first job. It compiles the kernels of these formats while the others begin with their methods'."""
    for mcs in formats:
        modem, scrambling = phy.modem(mcs, "fast"), np.zeros((1, mcs.coded_bits), np.uint8)
        modem.demodulate(modem.modulate(np.zeros((1, mcs.info_bits), np.uint8), scrambling), 1.0, scrambling)
