"""The simulated medium and the channel reports when the channel moves."""

from dataclasses import dataclass, replace
from math import inf

import numpy as np

from simlink.link.batch import DropBatch, Slot
from simlink.link.csit import TransmitterCsi
from simlink.link.layer_map import LayerMap
from simlink.link.medium import CsiSource, SimulatedMedium, StillCsi
from simlink.link.reports import LateCsi
from simlink.link.timetable import Timetable
from simlink.link.timing import well_timed
from simlink.model.channels import Channels


def is_series(channels: Channels) -> bool:
    return channels.time_span[1] < inf


def moves(channels: Channels) -> bool:
    return is_series(channels) or bool(np.any(channels.motion.get("doppler_hz", 0)))


def laid_out(channels: Channels) -> Channels:
    """With the rays in the memory order that the kernels read, which spares a copy in every slot."""
    rays = {name: np.array(values, order="C") for name, values in channels.motion.items() if "/series" not in name}
    return replace(channels, motion={**channels.motion, **rays})


def _last_slot(channels: Channels, timetable: Timetable) -> float:
    """The last slot that the channels describe. Where a time series ends before HARQ has finished, it holds still."""
    return np.ceil(channels.time_span[1] / timetable.slot_s - 1e-6) - 1


def _block_s(batch: DropBatch, channels: Channels) -> float:
    """How long the channel moves under a slot's symbols. A sample of a time series holds for its slot."""
    assert batch.timetable is not None
    return 0.0 if is_series(channels) else batch.timetable.symbol_s * batch.frame.times


def channel_reports(batch: DropBatch, channels: Channels, error: float) -> CsiSource:
    timetable = batch.timetable
    assert timetable is not None and timetable.time is not None
    if not error and not moves(channels):
        return StillCsi(TransmitterCsi(channels))
    time, block_s = timetable.time, _block_s(batch, channels)
    late = LateCsi(
        channels, batch, error, timetable.slot_s, time.csi_period, time.csi_delay, time.csi_prediction, block_s
    )
    return _Reports(late, _last_slot(channels, timetable))


@dataclass(frozen=True, eq=False)
class _Reports:
    late: LateCsi
    last_slot: float

    def report(self, slot: Slot) -> TransmitterCsi:
        return self.late.report(replace(slot, number=int(min(slot.number, self.last_slot))))

    def probe(self, slot: Slot, layers: LayerMap) -> TransmitterCsi:
        return self.report(slot)


class MovingMedium(SimulatedMedium):
    """Each symbol meets the channel of its own time. A time series holds each of its samples for a whole slot."""

    def __init__(self, batch: DropBatch, channels: Channels) -> None:
        assert batch.timetable is not None
        super().__init__(batch, channels.collapsed())
        self._timetable, self._series = batch.timetable, is_series(channels)
        self._last_slot = _last_slot(channels, batch.timetable)
        self._middle: tuple[int, Channels] | None = None

    def channels(self, slot: Slot) -> Channels:
        """In the middle of the slot's symbols."""
        if self._middle is None or self._middle[0] != slot.number:
            middle = self._truth.at(self._start_s(slot) + _block_s(self._batch, self._truth) / 2)
            self._middle = slot.number, middle.repeated(self._batch.frame.subcarriers)
        return self._middle[1]

    def _start_s(self, slot: Slot) -> float:
        return min(slot.number, self._last_slot) * self._timetable.slot_s

    def _effective(self, slot: Slot, layers: LayerMap) -> np.ndarray:
        if self._series:
            return well_timed(layers, self.channels(slot))
        symbol_s, frame = self._timetable.symbol_s, self._batch.frame
        by_symbol = well_timed(layers, self._truth.at(self._start_s(slot) + symbol_s / 2, symbol_s, frame.times))
        return by_symbol[:, frame.instants] if frame.pilot_times else by_symbol
