"""A batch of channel realisations, as every model draws it and every file stores it."""

import math
from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field, replace
from functools import cache

import numpy as np

from simlink.model.axes import AXES, GROUPS, LINKS, axes_of
from simlink.model.motion import link_at, time_span

MAX_DROPS = 10**8
MAX_DROP_ENTRIES = 2**22
"""Complex entries in one drop, over all subcarriers and links: 64 MiB."""
_BATCH_ENTRIES = 2**18

_NODE_AXES = {"positions/users": ("drop", "receiver"), "positions/transmitters": ("drop", "transmitter")}
_POWERS_OF_AMPLITUDE = {"gain": 2} | {
    pattern.format(link): 1
    for link in ("h", "from_surface")
    for pattern in (
        "{}",
        "motion/{}/amplitudes",
        "motion/{}/series",
        "statistics/{}/mean",
        "statistics/{}/scale",
        "statistics/{}/modes",
    )
}


@dataclass(frozen=True, eq=False)
class Channels:
    """Consecutive drops, complex128, with `y = h x + n`. A narrowband channel has one subcarrier.

    h: [drop, subcarrier, receiver, transmitter, rx_antenna, tx_antenna]; with a surface, the direct link.
    gain: [drop, receiver, transmitter], the mean power of an entry of `h` before small-scale fading.
    to_surface: [drop, subcarrier, element, tx_antenna]
    from_surface: [drop, subcarrier, receiver, rx_antenna, element]
    positions: in metres, each [drop, node, 3], under the names "transmitters", "users" and "surface".
    motion: what `at` needs, from `ChannelModel.draw_moving` or `from_series`. The links above are those at time 0.
    statistics: each link's `Scattering`, from `ChannelModel.draw_with_statistics`.

    A link that is flat holds its values once: its subcarrier axis is a read-only view, or has length 1.
    """

    h: np.ndarray
    gain: np.ndarray
    to_surface: np.ndarray | None = None
    from_surface: np.ndarray | None = None
    positions: Mapping[str, np.ndarray] = field(default_factory=dict)
    motion: Mapping[str, np.ndarray] = field(default_factory=dict)
    statistics: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, drops: slice | np.ndarray) -> "Channels":
        return self._map(lambda name, values: _keeping_flat(name, values, lambda once: once[drops]))

    def links(self) -> dict[str, np.ndarray]:
        """`h`, and a surface's links if there is one."""
        return {name: link for name in LINKS if (link := getattr(self, name)) is not None}

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array that is present, under its name in a file."""
        grouped = {f"{group}/{name}": values for group in GROUPS for name, values in getattr(self, group).items()}
        return {"h": self.h, "gain": self.gain} | self.links() | grouped

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Channels":
        """The inverse of `arrays`."""
        groups: dict[str, dict[str, np.ndarray]] = {group: {} for group in GROUPS}
        for name, values in arrays.items():
            if name not in AXES:
                group, _, rest = name.partition("/")
                groups[group][rest] = values
        return cls(arrays["h"], arrays["gain"], arrays.get("to_surface"), arrays.get("from_surface"), **groups)

    @classmethod
    def from_series(
        cls, links: Mapping[str, np.ndarray], gain: np.ndarray | None = None, slot_s: float | None = None
    ) -> "Channels":
        """Channels that were sampled once per slot.

        links: "h", and perhaps "to_surface" and "from_surface", each [drop, slot, subcarrier, ...]. A link that holds
        still has one slot. gain: by default each drop's mean power. slot_s: the time between samples, if known.
        """
        series = {f"{name}/series": link for name, link in links.items() if link.shape[1] > 1}
        if series and slot_s is not None:
            series["slot_s"] = np.full(len(links["h"]), float(slot_s))
        if gain is None:
            gain = np.mean(np.abs(links["h"]) ** 2, axis=(1, 2, 5, 6))
        first = cls.from_arrays({name: link[:, 0] for name, link in links.items()} | {"gain": gain})
        return replace(first, motion=series)

    @classmethod
    def concatenate(cls, batches: Sequence["Channels"]) -> "Channels":
        """The drops of all batches, copied into one."""
        parts = [batch.arrays() for batch in batches]

        def joined(name: str, first: np.ndarray) -> np.ndarray:
            once = [_once(name, part[name]) for part in parts]
            if all(values is not part[name] for values, part in zip(once, parts, strict=True)):
                return _spread(name, np.concatenate(once), first.shape[_subcarrier_axis(name)])
            return np.concatenate([part[name] for part in parts])

        return batches[0]._map(joined)

    @property
    def subcarriers(self) -> int:
        """The length of the longest subcarrier axis."""
        return max(link.shape[1] for link in self.links().values())

    def repeated(self, subcarriers: int) -> "Channels":
        """The same channels, with each link that has one subcarrier repeated on `subcarriers`. It makes no copy."""
        return self._map(lambda name, values: _spread(name, values, subcarriers))

    def collapsed(self) -> "Channels":
        """The inverse of `repeated`: each link that a model or a file gave as flat, on one subcarrier."""
        return self._map(_once)

    def select(self, **indices: Sequence[int]) -> "Channels":
        """Only those indices along the named axes, as in `select(receiver=[0, 2])`. A flat link stays flat."""
        subcarriers = indices.pop("subcarrier", None)

        def take(name: str, values: np.ndarray) -> np.ndarray:
            for number, axis in enumerate(_NODE_AXES.get(name, axes_of(name))):
                if axis in indices:
                    values = values.take(indices[axis], axis=number)
            return values

        def chosen(name: str, values: np.ndarray) -> np.ndarray:
            axis = _subcarrier_axis(name)
            if subcarriers is None or not axis:
                return _keeping_flat(name, values, lambda once: take(name, once))
            values = _once(name, values)
            if values.shape[axis] > 1:
                values = values.take(subcarriers if len(set(subcarriers)) > 1 else subcarriers[:1], axis=axis)
            return _spread(name, take(name, values), len(subcarriers))

        return self._map(chosen)

    def scaled(self, amplitude: float) -> "Channels":
        """The whole channel times `amplitude`. With a surface, the link from the surface takes the factor."""

        def times(name: str, values: np.ndarray) -> np.ndarray:
            if name not in _POWERS_OF_AMPLITUDE:
                return values
            return _keeping_flat(name, values, lambda once: once * amplitude ** _POWERS_OF_AMPLITUDE[name])

        return self._map(times)

    def at(self, start_s: float, step_s: float = 0.0, count: int = 1) -> "Channels":
        """The channel at the times `start_s + step_s * arange(count)`, which may be negative.

        Returns `len(self) * count` still drops, with the times of one drop next to each other. A flat link has one
        subcarrier. Channels without motion are the same at all times. A time series holds each sample for its slot and
        its first sample before that, and refuses a time after its end.
        """
        now, times = self.collapsed(), start_s + step_s * np.arange(count, dtype=float)
        links = {
            name: link_at(name, link, now.motion, times).reshape(len(self) * count, -1, *link.shape[2:])
            for name, link in now.links().items()
        }
        positions = {name: values.repeat(count, axis=0) for name, values in self.positions.items()}
        gain = self.gain.repeat(count, axis=0)
        return Channels(links["h"], gain, links.get("to_surface"), links.get("from_surface"), positions)

    @property
    def time_span(self) -> tuple[float, float]:
        """The times in s that `at` has data for: without limit, unless this is a time series."""
        return time_span(self.motion)

    @property
    def series_slots(self) -> range | None:
        """The samples of a time series, numbered so that 0 is that of time 0. None for any other channel."""
        series = [values for name, values in self.motion.items() if name.endswith("/series")]
        first = int(self.motion["first_slot"][0]) if "first_slot" in self.motion else 0
        return range(-first, series[0].shape[1] - first) if series else None

    @property
    def entries(self) -> int:
        """The numbers that one drop holds, with a flat link counted once."""
        return sum(math.prod(values.shape[1:]) for values in self.collapsed().arrays().values())

    def first_non_finite(self) -> tuple[str, int] | None:
        """The array and the drop of a NaN or an infinity, if there is one."""
        for name, values in self.collapsed().arrays().items():
            if not (finite := np.isfinite(values)).all():
                return name, int(np.unravel_index(finite.argmin(), finite.shape)[0])
        return None

    def _map(self, change: Callable[[str, np.ndarray], np.ndarray]) -> "Channels":
        return self.from_arrays({name: change(name, values) for name, values in self.arrays().items()})


@cache
def _subcarrier_axis(name: str) -> int:
    """Its number, or 0 for an array that has none."""
    return axes_of(name).index("subcarrier") if "subcarrier" in axes_of(name) else 0


def _once(name: str, values: np.ndarray) -> np.ndarray:
    """An array that `_spread` made, as it was before; any other array itself.

    The values are not compared: whether a link counts as flat must not depend on which drops are in the batch.
    """
    axis = _subcarrier_axis(name)
    if axis and values.shape[axis] > 1 and values.strides[axis] == 0 and values.size:
        return values[(slice(None),) * axis + (slice(1),)]
    return values


def _spread(name: str, values: np.ndarray, subcarriers: int) -> np.ndarray:
    axis = _subcarrier_axis(name)
    if axis and values.shape[axis] == 1 and subcarriers > 1:
        return np.broadcast_to(values, (*values.shape[:axis], subcarriers, *values.shape[axis + 1 :]))
    return values


def _keeping_flat(name: str, values: np.ndarray, change: Callable[[np.ndarray], np.ndarray]) -> np.ndarray:
    once = _once(name, values)
    return change(values) if once is values else _spread(name, change(once), values.shape[_subcarrier_axis(name)])


def drop_entries(shape: Sequence[int], elements: int, subcarriers: int) -> int:
    """Complex entries in a drop of (receivers, transmitters, rx, tx), counting a surface's links."""
    receivers, transmitters, rx, tx = shape
    return subcarriers * (receivers * transmitters * rx * tx + elements * (tx + receivers * rx))


def batches_of(drops: range, entries: int) -> Iterator[range]:
    """`drops` in pieces of a few megabytes, when each has that many entries."""
    size = max(_BATCH_ENTRIES // entries, 1)
    return (drops[start : start + size] for start in range(0, len(drops), size))


def mean_power(h: np.ndarray) -> np.ndarray:
    """The mean power of an entry of each link of `Channels.h`: [drop, receiver, transmitter]."""
    return np.mean(np.abs(h) ** 2, axis=(1, 4, 5))
