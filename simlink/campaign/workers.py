"""Where units run: in this process, in local processes, or on a Dask cluster."""

import os
import signal
import sys
import tempfile
import threading
import time
from collections.abc import Collection, Iterator
from concurrent.futures import BrokenExecutor, Future
from contextlib import contextmanager, suppress
from dataclasses import dataclass
from multiprocessing import resource_tracker
from numbers import Integral, Real
from typing import Protocol

import loky

from simlink.campaign import activity
from simlink.campaign.activity import Activity
from simlink.campaign.compiling import is_compiling, prepare_modems, take_turns
from simlink.campaign.progress import ShowProgress
from simlink.campaign.units import Finished, Unit, run_unit
from simlink.errors import CampaignError
from simlink.interrupts import interrupts_deferred, interrupts_kept
from simlink.phy import Mcs
from simlink.scenario.modules import OwnModules, own_modules

SLOW_SECONDS = 10
"""After so long in one call, a method is named in the progress line."""
_WATCH_SECONDS = 0.5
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


# Without this, Python puts the working folder first on the path of a process that it starts with -m or -c.
_SAFE_PATH = "PYTHONSAFEPATH"


@dataclass(frozen=True)
class WorkerRequest:
    """count: of local processes. scheduler: a Dask cluster instead. method_timeout: seconds per call of a method."""

    count: int | None = None
    scheduler: str | None = None
    method_timeout: float | None = None

    def __post_init__(self) -> None:
        if self.count is not None and not (isinstance(self.count, Integral) and 1 <= self.count <= MAX_WORKERS):
            raise CampaignError(f"workers: must be a whole number from 1 to {MAX_WORKERS}, got {self.count!r}")
        if self.count is not None and self.scheduler is not None:
            raise CampaignError("give workers or scheduler, not both: a cluster brings its own workers")
        if self.method_timeout is not None and not (isinstance(self.method_timeout, Real) and self.method_timeout > 0):
            raise CampaignError(f"method_timeout: must be a positive number of seconds, got {self.method_timeout!r}")


class Workers(Protocol):
    """timeout: seconds for one call of a method. overdue: (design, point, drop) of the calls that it has ended."""

    timeout: float | None
    overdue: set[tuple[str, int, int]]

    @property
    def capacity(self) -> int:
        """How many units to keep in flight. Raises if the workers are gone for good."""

    @property
    def compiling(self) -> bool:
        """Whether a worker is known to be compiling a kernel."""

    def submit(self, unit: Unit) -> Future[Finished]: ...

    def died(self, error: BaseException) -> bool:
        """Whether a unit's error means that its worker process ended."""

    def activities(self) -> list[Activity]:
        """The calls of methods that are under way."""

    def stop(self, call: Activity) -> None:
        """End a call that is past the time limit."""

    def close(self) -> None: ...


class ThisProcess:
    capacity = 1
    compiling = False

    def __init__(self) -> None:
        self._thread = threading.get_ident()
        self.timeout: float | None = None
        self.overdue: set[tuple[str, int, int]] = set()

    def submit(self, unit: Unit) -> Future[Finished]:
        future: Future[Finished] = Future()
        with interrupts_kept():
            future.set_result(run_unit(unit))
        return future

    def died(self, error: BaseException) -> bool:
        return False

    def activities(self) -> list[Activity]:
        return activity.in_this_process([self._thread])

    def stop(self, call: Activity) -> None:
        """Never asked, as there is no time limit here."""

    def close(self) -> None:
        """There is nothing to release."""


class LocalProcesses:
    def __init__(self, count: int, timeout: float | None = None, formats: Collection[Mcs] = ()) -> None:
        self._count, self.timeout, self._formats = count, timeout, formats
        self.overdue: set[tuple[str, int, int]] = set()
        self.capacity = 2 * count  # A unit in waiting for each, so that none idles.
        self._scratch = tempfile.TemporaryDirectory(prefix="simlink-workers-", ignore_cleanup_errors=True)
        self._start()

    @property
    def compiling(self) -> bool:
        return is_compiling(self._folder)

    def _start(self) -> None:
        # Each pool has a folder of its own, so that the last words of a dead worker are not taken for news.
        self._folder = tempfile.mkdtemp(dir=self._scratch.name)
        arguments = os.getpid(), self._folder, own_modules
        try:
            with interrupts_deferred(), _safe_path():
                self._pool = loky.ProcessPoolExecutor(
                    self._count, initializer=_start_worker, initargs=arguments, env=_ONE_THREAD | {_SAFE_PATH: "1"}
                )
                with _children_ignore_ctrl_c():
                    self._pool.submit(prepare_modems, self._formats)  # Workers are born on the first submission.
        except KeyboardInterrupt:
            self.close()
            raise

    def submit(self, unit: Unit) -> Future[Finished]:
        try:
            return self._pool.submit(run_unit, unit)
        except BrokenExecutor:
            self._pool.shutdown(kill_workers=True)
            self._start()
            return self._pool.submit(run_unit, unit)

    def died(self, error: BaseException) -> bool:
        return isinstance(error, loky.process_executor.TerminatedWorkerError)

    def activities(self) -> list[Activity]:
        return activity.shared_in(self._folder)

    def stop(self, call: Activity) -> None:
        if call.first_drop == call.last_drop:
            self.overdue.add((call.design, call.point, call.first_drop))
        # The pool ends with any of its workers.
        self._folder = tempfile.mkdtemp(dir=self._scratch.name)
        with suppress(OSError):
            os.kill(call.worker, getattr(signal, "SIGKILL", signal.SIGTERM))

    def close(self) -> None:
        with suppress(AttributeError):
            self._pool.shutdown(kill_workers=True)
        self._scratch.cleanup()


@contextmanager
def _safe_path() -> Iterator[None]:
    """For the helper processes that a pool starts with this process's environment."""
    before = os.environ.get(_SAFE_PATH)
    os.environ[_SAFE_PATH] = "1"
    try:
        yield
    finally:
        del os.environ[_SAFE_PATH]
        os.environ.update({} if before is None else {_SAFE_PATH: before})


@contextmanager
def _children_ignore_ctrl_c() -> Iterator[None]:
    """Ctrl-C is for the coordinator. Workers are born with it blocked, and here it waits instead of being lost."""
    if sys.platform == "win32":
        yield
        return
    resource_tracker.ensure_running()  # Starting it would lift the block.
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


def _start_worker(parent: int, folder: str, modules: OwnModules) -> None:
    _watch_parent(parent)
    take_turns(folder)
    activity.share_in(folder)
    modules.install()


def _watch_parent(parent: int) -> None:
    """End this worker when the coordinator is killed."""

    def watch() -> None:
        while os.getppid() == parent:
            time.sleep(0.5)
        os._exit(1)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    if os.name == "posix":
        threading.Thread(target=watch, daemon=True).start()


def start_workers(request: WorkerRequest, useful: int, formats: Collection[Mcs] = ()) -> Workers:
    """By default a process for each core, but no more than are `useful`. formats: as for `prepare_modems`."""
    if request.scheduler is not None:
        from simlink.campaign.cluster import Cluster

        return Cluster(request.scheduler, request.method_timeout)
    count = request.count or min(loky.cpu_count(), useful)
    # Only another process can be stopped for sure.
    if count > 1 or request.method_timeout:
        return LocalProcesses(count, request.method_timeout, formats)
    return ThisProcess()


@contextmanager
def watching(workers: Workers, show: ShowProgress) -> Iterator[ShowProgress]:
    """A `show` that also names the slowest call of a method. Calls past the time limit are stopped."""
    done, shown, slow = threading.Event(), (0, 1, ""), ""

    def show_with_slow(finished: int, total: int, remark: str) -> None:
        nonlocal shown
        shown = finished, total, remark
        show(finished, total, remark + slow)

    def watch() -> None:
        nonlocal slow
        while not done.wait(_WATCH_SECONDS):
            call = min(workers.activities(), default=None)
            slow = ""
            if call and workers.timeout and call.seconds > workers.timeout:
                workers.stop(call)
            elif call and call.seconds > SLOW_SECONDS and not done.is_set():
                slow = f"; {call}: solving for {call.seconds:.0f} s" + " (--method-timeout sets a limit)" * (
                    not workers.timeout
                )
                show(shown[0], shown[1], shown[2] + slow)

    thread = threading.Thread(target=watch, daemon=True)
    thread.start()
    try:
        yield show_with_slow
    finally:
        done.set()
        thread.join(_WATCH_SECONDS)
