"""What lies between the transmitter and the receivers."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simlink.link.multiplex import through
from simlink.link.transmitter import Burst, Draw


@dataclass(frozen=True)
class Reception:
    """What one receiver has of a burst.

    samples: [block, subcarrier, rx, time]
    noise: the noise power that the receiver knows of without measuring.
    channel: [subcarrier, rx, layer], for a receiver that is simply told it.
    """

    samples: np.ndarray
    noise: float
    channel: np.ndarray | None = None


class Medium(Protocol):
    """The simulated channel, or a radio. A receiver that missed the burst has no reception."""

    def carry(self, burst: Burst, draw: Draw) -> Sequence[Reception | None]: ...


def mix(matrix: np.ndarray, signals: np.ndarray) -> np.ndarray:
    """`matrix @ signals` in single precision."""
    matrix = matrix.astype(np.complex64)
    # NumPy's matmul is slow for an inner dimension of one.
    return matrix * signals if matrix.shape[-1] == 1 else matrix @ signals


@dataclass(frozen=True)
class SimulatedMedium:
    """`y = h x + n` on every subcarrier. channel: [subcarrier, receiver, transmitter, rx, tx], at unit noise."""

    channel: np.ndarray

    def carry(self, burst: Burst, draw: Draw) -> list[Reception]:
        # Precoder and channel are applied as one product, which spares forming hundreds of antenna signals.
        effective = through(self.channel, burst.precoders)
        told = not burst.format.frame.pilot_times
        receptions = []
        for receiver in range(effective.shape[1]):
            signal = mix(effective[:, receiver], burst.grid)
            noise = draw("noise", receiver).standard_normal((*signal.shape, 2), dtype=np.float32)
            noise *= np.float32(np.sqrt(0.5))
            signal += noise.view(np.complex64)[..., 0]
            receptions.append(Reception(signal, 1.0, effective[:, receiver] if told else None))
        return receptions
