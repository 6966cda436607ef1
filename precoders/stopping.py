"""The clock behind `time_limit`, Ctrl-C as an early time limit, and the Solution with which a local method ends."""

import signal
import threading
import time
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, field
from math import inf
from typing import TypeVar

from numba.core import event

from precoders.plan import Plan
from precoders.solution import Progress, Solution, Status

Item = TypeVar("Item")

_compiling = event.TimingListener()
event.register("numba:compiler_lock", _compiling)


def _now() -> float:
    """Seconds without Numba's compilation, so that the first solve after installing is as good as later ones."""
    return time.perf_counter() - (_compiling.duration if _compiling.done else 0.0)


_REACTION_TIME = 0.1
"""Seconds. A Ctrl-C that comes sooner after a solve began is meant for the caller's loop, not for that solve."""


@dataclass
class Interruption:
    """Ctrl-C during one solve.

    watched: the method has a Deadline, so it can stop early. pressed: Ctrl-C came. obeyed: it stopped some work.
    """

    began: float = field(default_factory=time.perf_counter)
    watched: bool = False
    pressed: bool = False
    obeyed: bool = False

    def handle(self, *_: object) -> None:
        if self.pressed or not self.watched or time.perf_counter() - self.began < _REACTION_TIME:
            raise KeyboardInterrupt
        self.pressed = True


_interruption: ContextVar[Interruption | None] = ContextVar("interruption", default=None)


@contextmanager
def on_ctrl_c(*, stop_early: bool) -> Iterator[Interruption]:
    """With `stop_early`, the first Ctrl-C ends every Deadline made inside; without, it raises as usual.

    The outermost use decides, so a solve inside a batch is never cut short. A Ctrl-C that stopped nothing is raised.
    """
    if (outer := _interruption.get()) is not None:
        yield outer
        return
    catching = (
        stop_early
        and threading.current_thread() is threading.main_thread()
        and signal.getsignal(signal.SIGINT) is signal.default_int_handler
    )
    interruption = Interruption()
    token = _interruption.set(interruption)
    try:
        if catching:
            signal.signal(signal.SIGINT, interruption.handle)
        yield interruption
    finally:
        _interruption.reset(token)
        if catching:
            signal.signal(signal.SIGINT, signal.default_int_handler)
    if interruption.pressed and not interruption.obeyed:
        raise KeyboardInterrupt


_drop_observer: ContextVar[Callable[[int], None] | None] = ContextVar("drop_observer", default=None)


@contextmanager
def on_each_drop(observer: Callable[[int], None]) -> Iterator[None]:
    """Tell `observer` each drop that `solve_batch` starts on by itself, so that a caller can name a slow one."""
    token = _drop_observer.set(observer)
    try:
        yield
    finally:
        _drop_observer.reset(token)


def starting_drop(drop: int) -> None:
    if observer := _drop_observer.get():
        observer(drop)


class Deadline:
    """A time limit in seconds from now, or None for none. Inside `solve`, Ctrl-C ends it too.

    So a method should ask `reached` every few hundredths of a second, with or without a limit.
    `cut_short` says whether it has stopped any work.
    """

    def __init__(self, time_limit: float | None = None) -> None:
        self._end = _now() + (inf if time_limit is None else time_limit)
        self.limited = time_limit is not None
        self.cut_short = False
        self._interruption = _interruption.get() or Interruption()
        self._interruption.watched = True

    def reached(self) -> bool:
        """Ask only when there is work left to skip."""
        if self._interruption.pressed:
            self.cut_short = self._interruption.obeyed = True
        self.cut_short = self.cut_short or (self.limited and _now() >= self._end)
        return self.cut_short

    @property
    def left(self) -> float | None:
        """Seconds, as the `time_limit` of a solve inside this one."""
        return max(self._end - _now(), 0.0) if self.limited else None

    def within(self, items: Iterable[Item]) -> Iterator[Item]:
        """The first item in any case, and the others while there is time."""
        for index, item in enumerate(items):
            if index and self.reached():
                return
            yield item


def with_plan(
    plan: Plan, history: Sequence[Progress], converged: bool, deadline: Deadline, iterations: int | None = None
) -> Solution:
    """`converged`, or `limit` with its cause. By default the iterations are those of the history's last line."""
    iterations = history[-1].iteration if iterations is None else iterations
    if converged and not deadline.cut_short:
        return Solution(plan, Status.CONVERGED, None, iterations, tuple(history))
    cause = "reached the time limit" if deadline.cut_short else f"did not converge in {iterations} iterations"
    return Solution(plan, Status.LIMIT, None, iterations, tuple(history), cause)


def without_plan(reason: str, deadline: Deadline) -> Solution:
    """`failed`, or `limit` if more time might have helped."""
    if deadline.cut_short:
        return Solution(None, Status.LIMIT, message=f"reached the time limit; {reason}")
    return Solution(None, Status.FAILED, message=reason)
