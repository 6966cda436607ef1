"""A batch of channel realisations, as every model draws it and every file stores it."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field

import numpy as np

MAX_DROPS = 10**8
MAX_DROP_ENTRIES = 2**22
"""Complex entries in one drop, over all subcarriers and links: 64 MiB."""

AXES = {
    "h": ("drop", "subcarrier", "receiver", "transmitter", "rx_antenna", "tx_antenna"),
    "gain": ("drop", "receiver", "transmitter"),
    "to_surface": ("drop", "subcarrier", "element", "tx_antenna"),
    "from_surface": ("drop", "subcarrier", "receiver", "rx_antenna", "element"),
}
POSITION_AXES = ("drop", "node", "xyz")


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

    def of_users(self, users: Sequence[int]) -> "Channels":
        """The links of those receivers only."""

        def select(name: str, values: np.ndarray) -> np.ndarray:
            if "receiver" in axes_of(name):
                return values.take(users, axis=axes_of(name).index("receiver"))
            return values.take(users, axis=1) if name == "positions/users" else values

        return self._map(select)

    def _map(self, change: Callable[[str, np.ndarray], np.ndarray]) -> "Channels":
        return self.from_arrays({name: change(name, values) for name, values in self.arrays().items()})


def axes_of(name: str) -> tuple[str, ...]:
    """The axes of one of `Channels.arrays`."""
    return AXES.get(name, POSITION_AXES)


def drop_entries(shape: Sequence[int], elements: int, subcarriers: int) -> int:
    """Complex entries in a drop of (receivers, transmitters, rx, tx), counting a surface's links."""
    receivers, transmitters, rx, tx = shape
    return subcarriers * (receivers * transmitters * rx * tx + elements * (tx + receivers * rx))


def mean_power(h: np.ndarray) -> np.ndarray:
    """The mean power of an entry of each link of `Channels.h`: [drop, receiver, transmitter]."""
    return np.mean(np.abs(h) ** 2, axis=(1, 4, 5))
