"""What all stages of the link know of the drops that they work on, and of the slot at hand."""

from dataclasses import dataclass

import numpy as np

from simlink import phy
from simlink.link.draws import Draws, Key
from simlink.link.frame import Frame
from simlink.link.settings import LinkSettings


@dataclass(frozen=True, eq=False)
class DropBatch:
    """Drops that go through the link together. Every array of the link has them as its first axis.

    drops: their numbers. shape: (receivers, transmitters, rx antennas, tx antennas).
    noise: its power at each receive antenna. xla: whether Sionna's decoders are worth compiling.
    """

    drops: range
    shape: tuple[int, int, int, int]
    noise: float
    link: LinkSettings
    frame: Frame
    draws: Draws
    xla: bool = False

    def __len__(self) -> int:
        return len(self.drops)

    @property
    def users(self) -> int:
        return self.shape[0]

    def modem(self, mcs: phy.Mcs) -> phy.Modem:
        assert self.link.kernels is not None
        return phy.modem(mcs, self.link.kernels, self.xla)


@dataclass(frozen=True)
class Slot:
    """One pass through the stages, in which each stream sends `blocks` transport blocks.

    counted: False for the slots in which an outer loop searches. They have numbers of their own.
    """

    number: int
    blocks: int = 1
    counted: bool = True

    def key(self, purpose: str) -> Key:
        return purpose if self.counted else f"search {purpose}", self.number


@dataclass(frozen=True, eq=False)
class Feedback:
    """The acknowledgements of one slot.

    blocks: [drop, stream], the transport blocks sent for the first time.
    nacks: [drop, stream], those of them that failed at a receiver that had received all its earlier streams.
    tried: [drop, stream], whether each receiver got as far as this stream in some block.
    delivered_bits: [drop, user], the payload that each user acknowledged.
    """

    slot: Slot
    blocks: np.ndarray
    nacks: np.ndarray
    tried: np.ndarray
    delivered_bits: np.ndarray
