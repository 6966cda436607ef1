"""Numba compiles each kernel once, on its first use after installing. This says so, and lets workers take turns."""

import os
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path

from numba.core import event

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


def take_turns(path: str) -> None:
    """In a worker: lock this file while loading or compiling a kernel, so that the others then find it in the cache.

    The file is not empty while a kernel is being compiled. The system lifts the lock of a worker that dies.
    """
    if sys.platform == "win32":
        return
    import fcntl

    file = os.open(path, os.O_RDWR)
    event.register(
        "numba:compiler_lock", Outermost(lambda on: fcntl.flock(file, fcntl.LOCK_EX if on else fcntl.LOCK_UN))
    )
    event.register("numba:compile", Outermost(lambda on: os.ftruncate(file, int(on))))


def is_compiling(path: str) -> bool:
    """Whether one of the workers that take turns on this file is compiling."""
    return Path(path).stat().st_size > 0
