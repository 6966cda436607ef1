"""A batch of channel realisations, as every model draws it and every file stores it."""

from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np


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
