"""What each worker's method is solving and since when, so that a slow one can be named or stopped.

A local worker also keeps this in a small shared file, which can be read even while it is stuck in compiled code.
"""

import math
import mmap
import os
import struct
import threading
import time
from collections.abc import Container, Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import NamedTuple

from numba.core import event

from precoders.stopping import on_each_drop
from simlink.campaign.compiling import Outermost

_LAYOUT = struct.Struct("<dqqq800s")


class Activity(NamedTuple):
    """One call of a method. since: `time.monotonic` at its start. worker: a local worker's process id."""

    since: float
    point: int
    first_drop: int
    last_drop: int
    design: str
    worker: int = 0

    @property
    def seconds(self) -> float:
        return time.monotonic() - self.since

    def __str__(self) -> str:
        drops = f"drop {self.first_drop}"
        if self.last_drop > self.first_drop:
            drops = f"drops {self.first_drop} to {self.last_drop}"
        return f'design "{self.design}", {drops}' + (f" of sweep point {self.point}" if self.point else "")


_by_thread: dict[int, Activity] = {}
_shared: mmap.mmap | None = None


def _announce(activity: Activity | None) -> None:
    if activity:
        _by_thread[threading.get_ident()] = activity
    else:
        _by_thread.pop(threading.get_ident(), None)
    if _shared is not None:
        numbers, design = (activity[:4], activity.design) if activity else ((math.inf, 0, 0, 0), "")
        _LAYOUT.pack_into(_shared, 0, *numbers, design.encode(errors="replace"))


def _restart_clock(compiling: bool) -> None:
    if activity := _by_thread.get(threading.get_ident()):
        _announce(activity._replace(since=math.inf if compiling else time.monotonic()))


# Compiling a kernel, or waiting for another worker to do so, is not the method's time.
event.register("numba:compiler_lock", Outermost(_restart_clock))


@contextmanager
def solving(design: str, point: int, drops: range) -> Iterator[None]:
    """Around a method's work on these drops. One that takes them one by one starts the clock again for each."""
    _announce(Activity(time.monotonic(), point, drops[0], drops[-1], design))
    try:
        with on_each_drop(lambda drop: _announce(Activity(time.monotonic(), point, drop, drop, design))):
            yield
    finally:
        _announce(None)


def in_this_process(threads: Container[int]) -> list[Activity]:
    return [activity for thread, activity in _by_thread.copy().items() if thread in threads]


def share_in(folder: str) -> None:
    """In a worker: keep its activity in a file of this folder from now on."""
    global _shared
    with (Path(folder) / f"{os.getpid()}.activity").open("w+b", buffering=0) as file:
        file.write(_LAYOUT.pack(math.inf, 0, 0, 0, b""))
        _shared = mmap.mmap(file.fileno(), _LAYOUT.size)


def shared_in(folder: str) -> list[Activity]:
    """What the workers that share this folder are doing."""
    found = []
    for path in Path(folder).glob("*.activity"):
        with suppress(OSError, struct.error):
            # It may be read in the middle of a write.
            if (data := path.read_bytes()) == path.read_bytes():
                since, point, first, last, design = _LAYOUT.unpack(data)
                found.append(
                    Activity(since, point, first, last, design.rstrip(b"\0").decode(errors="ignore"), int(path.stem))
                )
    return found
