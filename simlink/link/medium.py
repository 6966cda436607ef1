"""What lies between the transmitter and the receivers."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simlink.link.batch import DropBatch, Slot
from simlink.link.csit import TransmitterCsi
from simlink.link.layer_map import LayerMap
from simlink.link.timing import well_timed
from simlink.link.transmitter import Burst
from simlink.model.channels import Channels


@dataclass(frozen=True, eq=False)
class Reception:
    """What the receivers have of a burst, one receiver per row. One that missed the burst has no row.

    drop, user: [row]
    samples: `complex64[row, block, subcarrier, rx, time]`. The receiver may overwrite them.
    noise: [row], the noise power that the receiver knows of without measuring.
    channel: [row, subcarrier, time or 1, rx, layer], for receivers that are simply told it.
    """

    drop: np.ndarray
    user: np.ndarray
    samples: np.ndarray
    noise: np.ndarray
    channel: np.ndarray | None = None


class CsiSource(Protocol):
    def report(self, slot: Slot) -> TransmitterCsi:
        """What the precoders are designed on. It is the same object for as long as there is no new report."""

    def probe(self, slot: Slot, layers: LayerMap) -> TransmitterCsi:
        """What the MCS is chosen on, once the precoders are known."""


class Medium(Protocol):
    """The simulated channel, or a radio."""

    def carry(self, burst: Burst) -> Reception: ...

    def channels(self, slot: Slot) -> Channels:
        """The true channels, as far as anyone knows them. Only the report may look at them."""


@dataclass(frozen=True, eq=False)
class StillCsi:
    """One report for the whole drop."""

    csi: TransmitterCsi

    def report(self, slot: Slot) -> TransmitterCsi:
        return self.csi

    def probe(self, slot: Slot, layers: LayerMap) -> TransmitterCsi:
        return self.csi


class SimulatedMedium:
    """`y = h x + n` on every subcarrier."""

    def __init__(self, batch: DropBatch, truth: Channels) -> None:
        self._batch, self._truth = batch, truth
        self._met: tuple[LayerMap, np.ndarray] | None = None

    def channels(self, slot: Slot) -> Channels:
        return self._truth

    def carry(self, burst: Burst) -> Reception:
        control, draws = burst.control, self._batch.draws
        drop, user = np.nonzero(control.listeners)
        # Precoder and channel are applied as one product, which spares forming hundreds of antenna signals.
        channel = np.moveaxis(self._effective(control.slot, control.layers)[drop, :, user], 1, 2)
        blocks, grid = control.slot.blocks, burst.grid
        sent = (drop[:, None] * blocks + np.arange(blocks)).ravel()
        samples = draws.mix(channel, np.arange(len(drop)).repeat(blocks), grid.reshape(-1, *grid.shape[2:]), sent)
        samples = samples.reshape(len(drop), blocks, *samples.shape[1:])
        draws.add_noise(control.slot.key("noise"), drop, user, samples)
        return Reception(drop, user, samples, np.ones(len(drop)), None if self._batch.frame.pilot_times else channel)

    def _effective(self, slot: Slot, layers: LayerMap) -> np.ndarray:
        """[drop, time or 1, receiver, subcarrier, rx, layer]"""
        if self._met is None or self._met[0] is not layers:
            self._met = layers, well_timed(layers, self._truth)
        return self._met[1]
