"""Ctrl-C and SIGTERM, where they would be lost or would cost finished work."""

import signal
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from types import FrameType

Handler = Callable[[int, FrameType | None], object]


@contextmanager
def interrupts_wrapped(wrapper: Callable[[Handler, int, FrameType | None], None]) -> Iterator[None]:
    """Send both signals through `wrapper`, which also gets the handler that they had."""
    main = threading.current_thread() is threading.main_thread()
    handlers = {
        n: h for n in (signal.SIGINT.value, signal.SIGTERM.value) if main and callable(h := signal.getsignal(n))
    }
    try:
        for number in handlers:
            signal.signal(number, lambda number, frame: wrapper(handlers[number], number, frame))
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)


@contextmanager
def interrupts_deferred() -> Iterator[None]:
    """Let the block finish before the first interrupt takes effect. A second one takes effect at once."""
    held: list[tuple[Handler, int]] = []

    def hold(handler: Handler, number: int, frame: FrameType | None) -> None:
        if held:
            handler(number, frame)
        held.append((handler, number))

    with interrupts_wrapped(hold):
        yield
    for handler, number in held[:1]:
        handler(number, None)


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Raise at the end a Ctrl-C that the block lost.

    Compiled code turns it into a SystemError and a method may swallow it, and then it would count as a failed drop.
    """
    raised: list[BaseException] = []

    def note(handler: Handler, number: int, frame: FrameType | None) -> None:
        try:
            handler(number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    try:
        with interrupts_wrapped(note):
            yield
    finally:
        if raised:
            raise raised[0]
