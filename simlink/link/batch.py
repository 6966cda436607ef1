"""What all stages of the link know of the drops that they work on, and of the slot at hand."""

from dataclasses import dataclass

import numpy as np

from simlink import phy
from simlink.link.draws import Draws, Key
from simlink.link.frame import Frame
from simlink.link.settings import LinkSettings
from simlink.link.timetable import Timetable
from simlink.model.channels import Channels


@dataclass(frozen=True, eq=False)
class DropBatch:
    """Drops that go through the link together. Every array of the link has them as its first axis.

    drops: their numbers. shape: (receivers, transmitters, rx antennas, tx antennas).
    noise: its power at each receive antenna. xla: whether Sionna's decoders are worth compiling.
    power: the limit of each transmitter. timetable: None for drops that hold still and send nothing again.
    clocks: in a drop that moves, the channels on which the receivers set their clocks once.
    """

    drops: range
    shape: tuple[int, int, int, int]
    noise: float
    link: LinkSettings
    frame: Frame
    draws: Draws
    xla: bool = False
    power: float = 1.0
    timetable: Timetable | None = None
    clocks: Channels | None = None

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

    counted: False for a warm-up, and for the slots in which HARQ finishes or an outer loop searches.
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
    mean_nacks: [drop, stream], as `nacks`, but a block counts by the part of its receivers at which it failed.
    """

    slot: Slot
    blocks: np.ndarray
    nacks: np.ndarray
    tried: np.ndarray
    delivered_bits: np.ndarray
    mean_nacks: np.ndarray
