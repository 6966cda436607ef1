"""A batch of channel realisations, as every model draws it and every file stores it."""

from collections.abc import Callable, Iterator, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

MAX_DROPS = 10**8
MAX_DROP_ENTRIES = 2**22
"""Complex entries in one drop, over all subcarriers and links: 64 MiB."""
_BATCH_ENTRIES = 2**18

AXES = {
    "h": ("drop", "subcarrier", "receiver", "transmitter", "rx_antenna", "tx_antenna"),
    "gain": ("drop", "receiver", "transmitter"),
    "to_surface": ("drop", "subcarrier", "element", "tx_antenna"),
    "from_surface": ("drop", "subcarrier", "receiver", "rx_antenna", "element"),
}
POSITION_AXES = ("drop", "node", "xyz")
_NODE_AXES = {"positions/users": ("drop", "receiver"), "positions/transmitters": ("drop", "transmitter")}


@dataclass(frozen=True, eq=False)
class Channels:
    """Consecutive drops, complex128, with `y = h x + n`. A narrowband channel has one subcarrier.

    h: [drop, subcarrier, receiver, transmitter, rx_antenna, tx_antenna]; with a surface, the direct link.
    gain: [drop, receiver, transmitter], the mean power of an entry of `h` before small-scale fading.
    to_surface: [drop, subcarrier, element, tx_antenna]
    from_surface: [drop, subcarrier, receiver, rx_antenna, element]
    positions: in metres, each [drop, node, 3], under the names "transmitters", "users" and "surface".
    """

    h: np.ndarray
    gain: np.ndarray
    to_surface: np.ndarray | None = None
    from_surface: np.ndarray | None = None
    positions: Mapping[str, np.ndarray] = field(default_factory=dict)

    def __len__(self) -> int:
        return len(self.h)

    def __getitem__(self, drops: slice) -> "Channels":
        return self._map(lambda _, values: values[drops])

    def arrays(self) -> dict[str, np.ndarray]:
        """Every array that is present, under its name in a file."""
        links = {name: getattr(self, name) for name in AXES if getattr(self, name) is not None}
        return links | {f"positions/{name}": values for name, values in self.positions.items()}

    @classmethod
    def from_arrays(cls, arrays: Mapping[str, np.ndarray]) -> "Channels":
        """The inverse of `arrays`."""
        positions = {name.removeprefix("positions/"): values for name, values in arrays.items() if name not in AXES}
        return cls(arrays["h"], arrays["gain"], arrays.get("to_surface"), arrays.get("from_surface"), positions)

    @classmethod
    def concatenate(cls, batches: Sequence["Channels"]) -> "Channels":
        """The drops of all batches, copied into one."""
        parts = [batch.arrays() for batch in batches]
        return batches[0]._map(lambda name, _: np.concatenate([part[name] for part in parts]))

    def repeated(self, subcarriers: int) -> "Channels":
        """A narrowband batch as a flat channel on that many subcarriers."""
        return self._map(
            lambda name, values: values.repeat(subcarriers, axis=1) if "subcarrier" in axes_of(name) else values
        )

    def select(self, **indices: Sequence[int]) -> "Channels":
        """Only those indices along the named axes, as in `select(receiver=[0, 2])`."""

        def take(name: str, values: np.ndarray) -> np.ndarray:
            for number, axis in enumerate(_NODE_AXES.get(name, axes_of(name))):
                if axis in indices:
                    values = values.take(indices[axis], axis=number)
            return values

        return self._map(take)

    def first_non_finite(self) -> tuple[str, int] | None:
        """The array and the drop of a NaN or an infinity, if there is one."""
        for name, values in self.arrays().items():
            if not (finite := np.isfinite(values)).all():
                return name, int(np.unravel_index(finite.argmin(), finite.shape)[0])
        return None

    def _map(self, change: Callable[[str, np.ndarray], np.ndarray]) -> "Channels":
        return self.from_arrays({name: change(name, values) for name, values in self.arrays().items()})


def axes_of(name: str) -> tuple[str, ...]:
    """The axes of one of `Channels.arrays`."""
    return AXES.get(name, POSITION_AXES)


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
