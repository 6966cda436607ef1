"""Progress on standard error: a bar on a terminal, and a line now and then elsewhere."""

import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager

from rich.console import Console
from rich.progress import BarColumn, Progress, TextColumn, TimeElapsedColumn, TimeRemainingColumn

from simlink.errors import visible

ShowProgress = Callable[[int, int, str], None]
"""Takes the work done, the work in all, and a remark."""
LINE_SECONDS = 5


@contextmanager
def progress_display(title: str, quiet: bool) -> Iterator[ShowProgress]:
    console = Console(stderr=True, markup=False, emoji=False, highlight=False, quiet=quiet)
    if not console.is_terminal:
        yield _lines(console, title)
        return
    text = TextColumn("{task.description}", markup=False)
    share = TextColumn("{task.percentage:3.0f}% {task.fields[remark]}", markup=False)
    with Progress(text, BarColumn(), share, TimeElapsedColumn(), TimeRemainingColumn(), console=console) as bar:
        task = bar.add_task(visible(title), total=None, remark="")
        yield lambda done, total, remark: bar.update(task, completed=done, total=total, remark=visible(remark))


def _lines(console: Console, title: str) -> ShowProgress:
    start, last, ended = time.monotonic(), -float("inf"), False

    def show(done: int, total: int, remark: str) -> None:
        nonlocal last, ended
        now = time.monotonic()
        if not ended and (now - last >= LINE_SECONDS or done == total):
            last, ended = now, done == total
            line = f"{title}: {100 * done // max(total, 1)}% {remark} ({now - start:.0f} s)"
            console.print(visible(line), soft_wrap=True)

    return show
