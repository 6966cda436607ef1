"""Estimates the memory and disk that a run needs, so that one which cannot fit is refused before any work.

They count only what is sure to be needed. So a refusal is well founded, and a run near the limit may still fail.
"""

import math
import os
import shutil
import sys
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

from simlink.campaign.units import Partition
from simlink.channels.dataset import Dataset
from simlink.errors import CampaignError
from simlink.link.engine import slot_blocks
from simlink.model.channels import drop_entries
from simlink.scenario import Scenario
from simlink.scenario.case import Case
from simlink.scenario.loading import ChannelSource
from simlink.storage.datasets import open_dataset
from simlink.storage.results import MAX_READ_BYTES
from simlink.storage.results_layout import TEXT_BYTES

PROCESS_BYTES = 100 * 2**20
"""Python with NumPy, Numba and the kernels, without the pages that processes share."""
_COMPLEX = 16
_COPIES = 4
"""Arrays of the size of a slot's samples, or of a drop's sampled channels, that are alive together."""
_CGROUP_LIMITS = ("/sys/fs/cgroup/memory.max", "/sys/fs/cgroup/memory/memory.limit_in_bytes")


class Need(NamedTuple):
    """A number of bytes, what takes them, and what to lower."""

    size: float
    cause: str


def size_text(size: float) -> str:
    power = min(max(int(math.log10(max(size, 1)) // 3), 2), 5)
    return f"{size / 1000**power:,.1f} {'MGTP'[power - 2]}B"


def machine_memory() -> float:
    """Physical memory, or a container's share of it."""
    limits = [math.inf]
    with suppress(AttributeError, ValueError, OSError):
        limits.append(os.sysconf("SC_PAGE_SIZE") * os.sysconf("SC_PHYS_PAGES"))
    for path in _CGROUP_LIMITS:
        with suppress(OSError, ValueError):
            limits.append(int(Path(path).read_text()))
    return min(limits)


def process_memory() -> float:
    """What one process may have, under `ulimit -v` too."""
    if sys.platform == "win32":
        return machine_memory()
    import resource

    limit = resource.getrlimit(resource.RLIMIT_AS)[0]
    return min(machine_memory(), math.inf if limit == resource.RLIM_INFINITY else limit)


def worker_memory(scenario: Scenario, *, link: bool) -> Need:
    """For the most demanding drop of any case."""
    need = max((need for case in scenario.cases for need in _drop_memory(case, link)), default=Need(0, ""))
    return Need(PROCESS_BYTES + need.size, need.cause)


def _drop_memory(case: Case, link: bool) -> list[Need]:
    users, _, rx_antennas, _ = case.shape
    design = f'design "{case.design.name}"'
    samples = case.options.get("samples") if case.design.robust and case.transmitter_error else 0
    sampled = samples * math.prod(case.shape) if isinstance(samples, int) and not callable(case.method) else 0
    needs = [Need(2 * _COMPLEX * sampled, f"the sampled channels of {design}; lower samples")]
    if link:
        blocks = case.timetable.blocks if case.timetable else min(case.link.blocks, slot_blocks(case.link, case.frame))
        received = blocks * case.frame.uses * users * rx_antennas
        needs.append(Need(_COPIES * _COMPLEX * received / 2, f"one slot of {design}; lower link.symbols"))
        # The MCS of every slot is kept in Python's lists until the drop ends.
        needs.append(Need(200 * _rounds(case), f"the MCS of every slot of {design}; lower link.blocks"))
    return needs


def _rounds(case: Case) -> int:
    """The sets of MCS that a drop keeps in memory. A timetable's go to disk as they come."""
    if case.timetable:
        return 1
    return -(-case.link.blocks // slot_blocks(case.link, case.frame)) if case.link.uses_feedback else 1


def fitting_workers(scenario: Scenario, asked: int | None, *, link: bool) -> int:
    """How many local workers fit in memory. It refuses a run for which one does not, or `asked` do not."""
    need = worker_memory(scenario, link=link)
    if need.size > process_memory():
        raise CampaignError(
            f"this needs at least {size_text(need.size)} of memory and can have {size_text(process_memory())}. "
            f"Most is for {need.cause}"
        )
    most = int(min(machine_memory() / need.size, 2**20))
    if asked is not None and asked > most:
        raise CampaignError(
            f"{asked} workers need at least {size_text(asked * need.size)} of memory, and there are "
            f"{size_text(machine_memory())}; use at most --workers {most}"
        )
    return most


def check_storage(scenario: Scenario, folder: Path, *, link: bool, solving: bool = True) -> None:
    """Refuse work that cannot be stored, or that could not be read again. What `folder` holds counts as done."""
    needs = [_channel_disk(source, _drops_of(scenario, number)) for number, source in enumerate(scenario.sources)]
    cases = scenario.cases if solving else []
    records = sum(_sure_drops(case) * _drop_disk(case, link) for case in cases)
    needs.append(Need(records, "the plans and counts; lower drops, link.blocks or the number of points"))
    existing = next(place for place in (folder.absolute(), *folder.absolute().parents) if place.exists())
    free = shutil.disk_usage(existing).free + sum(path.stat().st_size for path in folder.glob("checkpoint.*"))
    if (total := sum(need.size for need in needs)) > free:
        raise CampaignError(
            f"{folder}: this needs at least {size_text(total)} of disk, and {size_text(free)} are free. "
            f"Most is for {max(needs).cause}"
        )
    for case in cases if link else ():
        if (size := _sure_drops(case) * _widest_array(case)) > min(MAX_READ_BYTES, process_memory()):
            raise CampaignError(
                f'design "{case.design.name}": the report would read an array of {size_text(size)}, past the limit '
                f"of {size_text(min(MAX_READ_BYTES, process_memory()))}; "
                + ("lower link.blocks or drops" if _rounds(case) > 1 else "lower drops, or split them over seeds")
            )


def _sure_drops(case: Case) -> int:
    return 1 if case.link.stop_errors else case.drops


def _drops_of(scenario: Scenario, source: int) -> int:
    cases = (case for case in scenario.cases if scenario.source_of_point[case.point] == source)
    stopping = any(case.link.stop_errors for case in scenario.cases)
    return max(map(_sure_drops, cases), default=1) if stopping else scenario.sources[source].drops


def _channel_disk(source: ChannelSource, drops: int) -> Need:
    """Fading does not compress, and it is in the checkpoint and in the final file at the same time."""
    model, subcarriers = source.model, source.frame.subcarriers
    if isinstance(model, Dataset):
        with open_dataset(model.path) as stored:
            flat = stored.flat or model.subcarrier is not None
    else:
        flat = not model.echo_duration_s
    entries = drop_entries(model.shape, model.elements, 1 if flat else subcarriers)
    return Need(2 * _COMPLEX * entries * drops, "the channels; lower drops, or the subcarriers or antennas")


def _drop_disk(case: Case, link: bool) -> float:
    """In the checkpoint, with a stream for each user. The final file is compressed, and is left out."""
    users, tx_antennas = case.shape[0], case.shape[3]
    streams = 1 if case.arguments.get("groups") is not None else users
    plans = case.frame.subbands * (TEXT_BYTES["message"] + streams * (_COMPLEX * tx_antennas + 12 * users))
    if not link:
        return plans
    parts = 1 if case.link.stop_errors else Partition.of(case, link=True).parts
    if timetable := case.timetable:
        plans += plans * timetable.design_of(timetable.numbers[-1]) + 20 * streams * len(timetable.numbers)
    return plans + parts * 8 * streams * (10 * users + 5) + 8 * streams * _rounds(case)


def _widest_array(case: Case) -> int:
    """The bytes per drop of the largest array that a summary reads whole."""
    users = case.shape[0]
    streams = 1 if case.arguments.get("groups") is not None else users
    return max(8 * streams * users, 4 * streams * _rounds(case))
