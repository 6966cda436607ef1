"""A file for HDF5 to write into, which never fails in HDF5's sight.

After a failed write HDF5 cannot close its objects, prints errors and may crash the interpreter at exit. So a full disk,
or Ctrl-C in the middle of a write, is noted here and raised by `check` once HDF5 has returned.
"""

import io
import traceback
from contextlib import AbstractContextManager
from pathlib import Path
from types import FrameType
from typing import Any

from simlink.errors import StorageError
from simlink.interrupts import Handler, interrupts_wrapped


class Sink(io.FileIO):
    """A new file at `temporary`, called `path` in messages."""

    def __init__(self, temporary: Path, path: Path) -> None:
        super().__init__(temporary, "x+")
        self._path = path
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []
        self._interrupt: BaseException | None = None

    def write(self, data: Any) -> int:
        start, rest = self.tell(), memoryview(data).cast("B")
        size = len(rest)
        try:
            while rest and not self._failure:
                rest = rest[super().write(rest) :]
        except OSError as error:
            self._failure = error.with_traceback(None)
        if self._failure:
            self._unwritten.append((start, bytes(data)))
        return size

    def readinto(self, buffer: Any) -> int:
        """HDF5 reads back what it wrote, so what the disk refused is served from memory."""
        start, view = self.tell(), memoryview(buffer).cast("B")
        count = super().readinto(view) or 0
        view[count:] = bytes(len(view) - count)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(view), offset + len(data))
            if low < high:
                view[low - start : high - start] = data[low - offset : high - offset]
        return len(view)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return 0

    def check_disk(self) -> None:
        if self._failure:
            raise write_error(self._path, self._failure)

    def check(self) -> None:
        """Raise what was held back."""
        self.check_disk()
        interrupt, self._interrupt = self._interrupt, None
        if interrupt:
            raise interrupt

    def holding_interrupts(self) -> AbstractContextManager[None]:
        """Hold back what the handlers of Ctrl-C and SIGTERM raise while h5py is running."""

        def handle(handler: Handler, number: int, frame: FrameType | None) -> None:
            try:
                handler(number, frame)
            except BaseException as interrupt:
                callers = [caller for caller, _ in traceback.walk_stack(frame)]
                if not any(in_h5py(caller) or caller.f_globals is globals() for caller in callers):
                    raise
                self._interrupt = interrupt.with_traceback(None)

        return interrupts_wrapped(handle)


def in_h5py(frame: FrameType) -> bool:
    return frame.f_globals.get("__name__", "").startswith("h5py")


def write_error(path: Path, error: OSError) -> StorageError:
    return StorageError(f"{path}: cannot write it: {error.strerror}. Check the folder and the free disk space")
