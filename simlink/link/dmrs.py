"""Reference signals like NR's DM-RS: the layers take turns on the resource elements of the pilot symbols.

Unlike orthogonal codes, such combs stay apart however the channel changes in frequency and time. A layer's pilots are
raised so that they have the energy of one pilot on every element.
"""

from dataclasses import dataclass
from functools import cached_property
from math import ceil

import numpy as np

WIDEST_WINDOW = 72
"""Subcarriers that are filtered together. Wider windows cost more and gain little."""


@dataclass(frozen=True, eq=False)
class Windows:
    """Groups of neighbouring subcarriers that are equally wide, each within a subband, and so share one pattern.

    subcarriers: [window, width]. layer_at: [width, pilot time], whose pilot each element holds.
    """

    subcarriers: np.ndarray
    layer_at: np.ndarray
    layers: int

    @cached_property
    def counts(self) -> np.ndarray:
        """[layer]: its pilots in a window."""
        return np.bincount(self.layer_at.ravel(), minlength=self.layers)

    @cached_property
    def elements(self) -> tuple[np.ndarray, np.ndarray]:
        """The place in the window and the pilot time of each [layer, pilot]. `amplitudes` is 0 past a layer's last."""
        foreign = self.layer_at.ravel() != np.arange(self.layers)[:, None]
        return np.divmod(np.argsort(foreign, axis=1, kind="stable")[:, : self.counts.max()], self.layer_at.shape[1])

    @cached_property
    def amplitudes(self) -> np.ndarray:
        """[layer, pilot]"""
        return np.sqrt(self.layer_at.size / self.counts)[:, None] * (
            np.arange(self.counts.max()) < self.counts[:, None]
        )


def windows(subbands: int, subband_width: int, pilot_times: int, layers: int) -> list[Windows]:
    """One or two sets of windows that cover the band. A subband must have an element for each layer."""
    count = min(ceil(subband_width / WIDEST_WINDOW), subband_width // ceil(layers / pilot_times))
    pieces = [
        piece
        for subband in np.arange(subbands * subband_width).reshape(subbands, -1)
        for piece in np.array_split(subband, count)
    ]
    return [
        Windows(
            np.array([piece for piece in pieces if len(piece) == width]), _combs(width, pilot_times, layers), layers
        )
        for width in sorted({len(piece) for piece in pieces})
    ]


def _combs(width: int, times: int, layers: int) -> np.ndarray:
    """Later symbols are staggered, so that a layer's pilots lie as densely as they can in frequency."""
    time = np.arange(times)
    shift = time * width if width < layers else time * layers // min(times, layers)
    return (np.arange(width)[:, None] + shift) % layers
