"""Stores imported links as a dataset."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from pathlib import Path

import numpy as np

from simlink.errors import StorageError
from simlink.model.axes import LINKS
from simlink.model.channels import MAX_DROP_ENTRIES, MAX_DROPS, Channels, batches_of
from simlink.storage.datasets import create_dataset
from simlink.storage.importing.paths import PathSum
from simlink.storage.importing.selection import Selection, centred
from simlink.storage.labels import Labels

LINK_AXES = {role: ("drop", "slot", "subcarrier", *axes) for role, axes in LINKS.items()}
_LARGEST = 1e100

Links = Mapping[str, np.ndarray | PathSum]
"""By role, each with its `LINK_AXES`."""


def matched(arrays: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    """The links with agreeing axes. One drop, slot or subcarrier serves them all; no direct link is zero."""
    sizes = {"transmitter": 1} if len(arrays) > 1 else {}
    for role, values in arrays.items():
        for axis, size in zip(LINK_AXES[role], values.shape, strict=True):
            shared = axis in ("drop", "slot", "subcarrier") and 1 in (size, sizes.get(axis))
            if sizes.setdefault(axis, size) != size and not shared:
                raise StorageError(f"the {axis} axis has length {size} in {role}, but {sizes[axis]} in another link")
            sizes[axis] = max(size, sizes[axis])
    links = {"h": np.zeros((1,) * len(LINK_AXES["h"]))} | arrays
    # A link that holds still is stored once.
    return {
        role: np.broadcast_to(values, [(sizes | {"slot": values.shape[1]})[axis] for axis in LINK_AXES[role]])
        for role, values in links.items()
    }


def write_dataset(
    out: str | Path,
    links: Links,
    frequencies: np.ndarray | None,
    source: str,
    selection: Selection,
    *,
    recentre: bool = False,
    slot_s: float | None = None,
    labels: Callable[[np.ndarray], Sequence[Labels]] = lambda drops: (),
) -> None:
    """The large-scale gain of a foreign channel is unknown, so `gain` is each link's mean over all drops.

    recentre: take the middle one of the kept subcarriers as the carrier, as the link does.
    labels: gives those of some drops.
    """
    sizes = dict(zip(LINK_AXES["h"], links["h"].shape, strict=True))
    sizes["slot"] = max(link.shape[1] for link in links.values())
    kept = selection.indices(sizes)
    if slot_s is not None and not (0 < slot_s <= 1e3 and sizes["slot"] > 1):
        raise StorageError("--slot-s is the time between the samples of a slot axis in seconds, such as 0.5e-3")
    if len(steps := np.unique(np.diff(kept["slot"]))) > 1 or (steps < 0).any():
        raise StorageError("--slots must keep evenly spaced slots in their order")
    if slot_s is not None and len(steps):
        slot_s *= int(steps[0])
    if frequencies is not None:
        if len(frequencies) != sizes["subcarrier"]:
            raise StorageError(f"there are {len(frequencies)} frequencies, but {sizes['subcarrier']} subcarriers")
        frequencies = frequencies[kept["subcarrier"]]
        frequencies = centred(frequencies) if recentre and not isinstance(links["h"], PathSum) else frequencies
    entries = sum(_entries(role, values.shape, kept) for role, values in links.items())
    if len(kept["drop"]) > MAX_DROPS or entries > MAX_DROP_ENTRIES:
        raise StorageError(
            f"the axes {sizes} are past the limit of {MAX_DROPS:,} drops of {MAX_DROP_ENTRIES:,} entries; "
            "keep fewer with --users, --subcarriers or --slots, or split long series with drop*slot=100"
        )
    sound, gain = _survey(links, kept, selection.skip_bad_drops)
    source += str(selection)
    if skipped := len(kept["drop"]) - len(sound):
        bad = np.setdiff1d(kept["drop"], sound)
        source += f"; left out {skipped} bad drops: {', '.join(map(str, bad[:10]))}" + ", ..." * (skipped > 10)
    with create_dataset(out, frequencies=frequencies, source=source) as writer:
        for drops, parts in _batches(links, kept | {"drop": sound}):
            writer.append(Channels.from_series(parts, np.tile(gain, (len(drops), 1, 1)), slot_s), labels(drops))


def _entries(role: str, shape: tuple[int, ...], kept: dict[str, np.ndarray]) -> int:
    """In one drop."""
    lengths = zip(LINK_AXES[role][1:], shape[1:], strict=True)
    return math.prod(min(len(kept[axis]), length) if axis in kept else length for axis, length in lengths)


def _batches(links: Links, kept: dict[str, np.ndarray]) -> Iterator[tuple[np.ndarray, dict[str, np.ndarray]]]:
    """Some drops at a time, with each link's kept values in them."""
    for rows in batches_of(range(len(kept["drop"])), sum(math.prod(each.shape[1:]) for each in links.values())):
        drops = kept["drop"][rows.start : rows.stop]
        parts = {}
        for role, link in links.items():
            values = link[drops]
            for place, axis in enumerate(LINK_AXES[role]):
                if place and axis in kept and values.shape[place] > 1:
                    values = values.take(kept[axis], place)
            parts[role] = values.astype(complex)
        yield drops, parts


def _survey(links: Links, kept: dict[str, np.ndarray], skip_bad: bool) -> tuple[np.ndarray, np.ndarray]:
    """The sound drops, and the mean power [receiver, transmitter] of an entry of `h` in them."""
    sound, power = [], np.zeros(())
    for drops, parts in _batches(links, kept):
        good = np.ones(len(drops), bool)
        for role, values in parts.items():
            good &= (np.abs(values) < _LARGEST).reshape(len(drops), -1).all(axis=1)
            if not (skip_bad or good.all()):
                raise StorageError(
                    f"{role} has a NaN, an infinity or a value past 1e100 in drop {drops[good.argmin()]}, counted "
                    "from 0; leave out such drops with --skip-bad-drops, or choose some with --drops"
                )
        sound.append(drops[good])
        power = power + np.mean(np.abs(parts["h"][good]) ** 2, axis=(1, 2, 5, 6)).sum(axis=0)
    if not (count := sum(map(len, sound))):
        raise StorageError("every drop has a NaN, an infinity or a value past 1e100")
    return np.concatenate(sound), power / count
