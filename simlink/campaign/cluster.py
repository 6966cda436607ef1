"""Units on a Dask cluster."""

import logging
import sys
import sysconfig
import threading
import time
from concurrent.futures import Future
from contextlib import ExitStack, suppress
from functools import cache
from pickle import PicklingError

import cloudpickle
from distributed import Client, KilledWorker
from distributed.comm import get_address_host_port

from simlink.campaign import activity
from simlink.campaign.activity import Activity
from simlink.campaign.units import Finished, Unit, run_unit, unsendable
from simlink.errors import CampaignError
from simlink.storage.datasets import package_versions

CONNECT_SECONDS = 10
PATIENCE_SECONDS = 60
"""How long a cluster may be without workers."""
_POLL_SECONDS = 2
_client_of_thread: dict[int, str] = {}


class Cluster:
    compiling = False

    def __init__(self, address: str, timeout: float | None = None) -> None:
        self._address, self.timeout = address, timeout
        self.overdue: set[tuple[str, int, int]] = set()
        self._stuck: Activity | None = None
        self._calls: list[Activity] = []
        self._asked = time.monotonic()
        _check_address(address)
        # Dask's faults reach the user as errors of ours. Its client's logger has a level of its own.
        self._levels = {log: log.level for log in map(logging.getLogger, ("distributed", "distributed.client"))}
        for log in self._levels:
            log.setLevel(logging.CRITICAL + 1)
        try:
            self._client = Client(address, timeout=CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError, TypeError) as error:
            self._restore_logging()
            raise CampaignError(f"no Dask scheduler answers at {address}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._version = _own_version()
        self._threads = 0
        self._polled = -float("inf")
        self._last_worker_seen = time.monotonic()

    @property
    def capacity(self) -> int:
        if self._stuck:
            raise CampaignError(
                f"{self._stuck}: the method took more than the {self.timeout:g} s of --method-timeout. "
                "Its Dask worker is still busy with it, and may need a restart"
            )
        now = time.monotonic()
        if now - self._polled > (_POLL_SECONDS if self._threads else 0.2):
            self._polled, self._threads = now, self._count_threads()
        if self._threads:
            self._last_worker_seen = now
        elif now - self._last_worker_seen > PATIENCE_SECONDS:
            raise CampaignError(
                f"the scheduler at {self._address} has had no worker for {PATIENCE_SECONDS} s; "
                f"start one with `dask worker {self._address}`"
            )
        return 2 * max(self._threads, 1)

    def _count_threads(self) -> int:
        try:
            threads = self._client.sync(self._client.scheduler.ncores, callback_timeout=CONNECT_SECONDS)
        except Exception as error:  # Dask has many ways to say that the connection is gone.
            raise self._lost(error) from None
        return sum(threads.values())

    def _lost(self, error: BaseException) -> CampaignError:
        return CampaignError(f"the connection to the scheduler at {self._address} was lost ({type(error).__name__})")

    def submit(self, unit: Unit) -> Future[Finished]:
        # Packed here, so that a worker that cannot load the unit reports it as this unit's error.
        try:
            packed = _with_own_code(unit)
        except (PicklingError, TypeError) as error:
            raise unsendable(unit, error) from None
        try:
            return self._executor.submit(_run_packed, packed, self._version, self._client.id)
        except Exception as error:
            raise self._lost(error) from None

    def died(self, error: BaseException) -> bool:
        return isinstance(error, KilledWorker)

    def activities(self) -> list[Activity]:
        if (now := time.monotonic()) - self._asked > _POLL_SECONDS:
            self._asked, self._calls = now, []
            with suppress(Exception):  # `capacity` reports a lost cluster.
                answers = self._client.run(_calls_of, self._client.id, on_error="ignore").values()
                self._calls = [call._replace(since=now - seconds) for each in answers for call, seconds in each]
        return self._calls

    def stop(self, call: Activity) -> None:
        """A cluster's processes are not this run's to end, so the run stops."""
        self._stuck = call

    def close(self) -> None:
        with suppress(Exception):
            self._client.close(timeout=CONNECT_SECONDS)
        self._restore_logging()

    def _restore_logging(self) -> None:
        for log, level in self._levels.items():
            log.setLevel(level)


def _check_address(address: str) -> None:
    """A Client that is given a malformed one takes 20 s to give up, and prints a traceback."""
    with suppress(ValueError, TypeError):
        if 0 < get_address_host_port(address)[1] < 2**16:
            return
    raise CampaignError(f"scheduler: expected an address like tcp://HOST:8786, got {address!r}")


def _with_own_code(unit: Unit) -> bytes:
    """The unit, with the code of a user's method or stage that is not installed and so may be absent on the workers."""
    names = {getattr(code, "__module__", "") for code in (unit.case.method, *unit.case.stages.values())}
    with ExitStack() as registered:
        for name in names:
            path = getattr(sys.modules.get(name), "__file__", None)
            if path and not path.startswith(sysconfig.get_path("purelib")) and not name.startswith("simlink."):
                cloudpickle.register_pickle_by_value(sys.modules[name])
                registered.callback(cloudpickle.unregister_pickle_by_value, sys.modules[name])
        return cloudpickle.dumps(unit)


def _calls_of(client: str) -> list[tuple[Activity, float]]:
    """On a worker: this client's calls, each with its age, as the machines' clocks differ."""
    calls = activity.in_this_process([thread for thread, owner in _client_of_thread.copy().items() if owner == client])
    return [(call, call.seconds) for call in calls]


def _run_packed(packed: bytes, version: str | None, client: str) -> Finished:
    _client_of_thread[threading.get_ident()] = client
    if (own := _own_version()) != version:
        raise CampaignError(f"a worker has simlink {own}, but this run needs {version}")
    try:
        unit = cloudpickle.loads(packed)
    except ImportError as error:
        raise CampaignError(f"a worker lacks a module that the method needs: {error}") from None
    return run_unit(unit)


@cache
def _own_version() -> str | None:
    return package_versions().get("simlink")
