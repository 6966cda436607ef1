"""Where units run: in this process, in local processes, or on a Dask cluster."""

import os
import signal
import tempfile
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager
from numbers import Integral
from types import FrameType
from typing import Protocol

import loky

from simlink.campaign.compiling import is_compiling, take_turns
from simlink.campaign.units import Finished, Unit, run_unit
from simlink.errors import CampaignError

MAX_WORKERS = 1024
_ONE_THREAD = dict.fromkeys(
    (
        "OMP_NUM_THREADS",
        "OPENBLAS_NUM_THREADS",
        "MKL_NUM_THREADS",
        "NUMBA_NUM_THREADS",
        "RAYON_NUM_THREADS",
        "TF_NUM_INTRAOP_THREADS",
        "TF_NUM_INTEROP_THREADS",
    ),
    "1",
)


class Workers(Protocol):
    @property
    def capacity(self) -> int:
        """How many units to keep in flight. Raises if the workers are gone for good."""

    @property
    def compiling(self) -> bool:
        """Whether a worker is known to be compiling a kernel."""

    def submit(self, unit: Unit) -> Future[Finished]: ...

    def died(self, error: BaseException) -> bool:
        """Whether a unit's error means that its worker process ended."""

    def close(self) -> None: ...


class ThisProcess:
    capacity = 1
    compiling = False

    def submit(self, unit: Unit) -> Future[Finished]:
        future: Future[Finished] = Future()
        with interrupts_kept():
            future.set_result(run_unit(unit))
        return future

    def died(self, error: BaseException) -> bool:
        return False

    def close(self) -> None:
        """There is nothing to release."""


class LocalProcesses:
    def __init__(self, count: int) -> None:
        self._count = count
        self.capacity = 2 * count  # A unit in waiting for each, so that none idles.
        self._turns = tempfile.NamedTemporaryFile(prefix="simlink-compiling-")  # noqa: SIM115 (`close` removes it)
        self._pool = self._new_pool()

    @property
    def compiling(self) -> bool:
        return is_compiling(self._turns.name)

    def _new_pool(self) -> loky.ProcessPoolExecutor:
        pool = loky.ProcessPoolExecutor(
            self._count, initializer=_start_worker, initargs=(os.getpid(), self._turns.name), env=_ONE_THREAD
        )
        # Ctrl-C is for the coordinator. Workers inherit this, and are born on the first submission.
        with interrupts_ignored():
            pool.submit(int)
        return pool

    def submit(self, unit: Unit) -> Future[Finished]:
        try:
            return self._pool.submit(run_unit, unit)
        except BrokenExecutor:
            self._pool.shutdown(kill_workers=True)
            self._pool = self._new_pool()
            return self._pool.submit(run_unit, unit)

    def died(self, error: BaseException) -> bool:
        return isinstance(error, loky.process_executor.TerminatedWorkerError)

    def close(self) -> None:
        self._pool.shutdown(kill_workers=True)
        self._turns.close()


@contextmanager
def interrupts_ignored() -> Iterator[None]:
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGINT, signal.SIG_IGN)
    try:
        yield
    finally:
        signal.signal(signal.SIGINT, previous)


@contextmanager
def interrupts_kept() -> Iterator[None]:
    """Raise at the end a Ctrl-C that the block lost.

    Compiled code turns it into a SystemError and a method may swallow it, and then it would count as a failed drop.
    """
    raised: list[BaseException] = []
    main = threading.current_thread() is threading.main_thread()
    handlers = {
        n: h for n in (signal.SIGINT.value, signal.SIGTERM.value) if main and callable(h := signal.getsignal(n))
    }

    def handle(number: int, frame: FrameType | None) -> None:
        try:
            handlers[number](number, frame)
        except BaseException as interrupt:
            raised.append(interrupt)
            raise

    try:
        for number in handlers:
            signal.signal(number, handle)
        yield
    finally:
        for number, handler in handlers.items():
            signal.signal(number, handler)
        if raised:
            raise raised[0]


def _start_worker(parent: int, turns: str) -> None:
    _watch_parent(parent)
    take_turns(turns)


def _watch_parent(parent: int) -> None:
    """End this worker when the coordinator is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def check_request(count: int | None, scheduler: str | None) -> None:
    if count is not None and not (isinstance(count, Integral) and 1 <= count <= MAX_WORKERS):
        raise CampaignError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, got {count!r}")
    if count is not None and scheduler is not None:
        raise CampaignError("give workers or scheduler, not both: a cluster brings its own workers")


def start_workers(count: int | None, scheduler: str | None, useful: int) -> Workers:
    """By default a process for each core, but no more than are `useful`."""
    check_request(count, scheduler)
    if scheduler is not None:
        from simlink.campaign.cluster import Cluster

        return Cluster(scheduler)
    count = count or min(loky.cpu_count(), useful)
    return LocalProcesses(count) if count > 1 else ThisProcess()
