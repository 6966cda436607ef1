"""What `[time]` and `link.harq` mean for a case: its timetable, and what they rule out."""

from math import ceil
from typing import NamedTuple

import numpy as np

from simlink.errors import ScenarioError
from simlink.link.engine import SLOT_USES
from simlink.link.frame import Frame
from simlink.link.olla import settling_slots
from simlink.link.outer_loop import FEEDBACK_BLOCKS
from simlink.link.settings import LinkSettings
from simlink.link.timetable import Timetable
from simlink.scenario.messages import located
from simlink.scenario.schema import Design, Experiment

_LEAST_HARQ_SLOTS = 64
"""Without `[time]`, blocks are spread over parallel processes as long as each keeps this many."""


class Motion(NamedTuple):
    """The arguments of `ChannelModel.draw_moving`."""

    doppler_hz: tuple[float, ...] | None
    slot_s: float | None


def dopplers_of(experiment: Experiment) -> tuple[float, ...] | None:
    """Each user's largest Doppler shift, if the scenario or its dataset states one."""
    if (time := experiment.time) is None:
        return None
    model = experiment.channel
    doppler = time.doppler_hz if time.speed_kmh is None else model.doppler_at(time.speed_kmh)
    with located("time"):
        model.check_moving(doppler)
    if doppler is None and model.recorded_doppler_hz is not None:
        doppler = model.recorded_doppler_hz
    return None if doppler is None else tuple(np.broadcast_to(doppler, model.shape[0]).tolist())


def motion_of(experiment: Experiment, frames: list[Frame]) -> Motion | None:
    """How the channels of a point move, checked against the model. frames: those of its designs."""
    if experiment.time is None:
        return None
    model, doppler = experiment.channel, dopplers_of(experiment)
    slots_s = {
        _slot_s(experiment, frame) for frame in frames or [Frame.of(experiment.link, experiment.csi, experiment.ofdm)]
    }
    with located("time"):
        model.check_moving(doppler, experiment.time.slots * max(slots_s), max(slots_s))
    if not model.series_slots:
        return Motion(doppler, None)
    if len(slots_s) > 1 and not model.series_step_s:
        raise ScenarioError(
            "time.slot_s: the designs' blocks differ in length, so say how long a slot of the series is"
        )
    return Motion(doppler, max(slots_s))


def block_duration_s(experiment: Experiment, frame: Frame) -> float | None:
    rate = frame.uses_per_second(experiment.bandwidth_hz)
    return frame.uses / rate if rate else None


def _slot_s(experiment: Experiment, frame: Frame) -> float:
    assert experiment.time is not None
    time = experiment.time
    if given := time.slot_s or experiment.channel.series_step_s or block_duration_s(experiment, frame):
        return given
    if any(dopplers_of(experiment) or ()):
        raise ScenarioError("time.slot_s: a moving channel needs the duration of a slot; give it, or bandwidth_hz")
    return 1.0


def timetable_of(experiment: Experiment, design: Design, link: LinkSettings, frame: Frame) -> Timetable | None:
    """None for a drop that holds still and sends nothing again."""
    time, retransmissions = experiment.time, link.harq.transmissions - 1 if link.harq else 0
    warmup = 2 * (retransmissions + 1) if retransmissions else 0
    settling = settling_slots(link.target_bler) if link.outer_loop else 0
    if time is None:
        if design.scheduling in ("proportional_fair", "round_robin"):
            raise ScenarioError(
                f'scheduling: "{design.scheduling}" works from slot to slot, so it needs a [time] table'
            )
        if link.harq is None:
            return None
        most = FEEDBACK_BLOCKS if link.uses_feedback else SLOT_USES // frame.data_uses
        fitting = range(1, max(min(most, link.blocks // _LEAST_HARQ_SLOTS), 1) + 1)
        blocks = max(count for count in fitting if link.blocks % count == 0)
        return Timetable(link.blocks // blocks, blocks, max(warmup, settling), retransmissions)
    _check(experiment, link)
    scheduled, delay = design.scheduling != "all", max(time.feedback_delay, 1)
    slot_s = _slot_s(experiment, frame)
    warmup = max(warmup * delay, settling and settling + delay)
    if experiment.channel.series_slots:
        # A series that stood still before its start would teach the loops nothing true.
        before = experiment.channel.series_slots.start * (experiment.channel.series_step_s or slot_s) / -slot_s
        warmup = min(warmup, max(int(before) - time.csi_delay, 0))
    users, transmitters, _, tx_antennas = experiment.channel.shape
    turns = ceil(users / (transmitters * tx_antennas)) if scheduled else 0
    return Timetable(
        slots=time.slots,
        warmup=warmup if time.warmup_slots is None else time.warmup_slots,
        drain=retransmissions * (delay + 2 * turns),
        time=time,
        slot_s=slot_s,
        symbol_s=min(block_duration_s(experiment, frame) or slot_s, slot_s) / frame.times,
        design_period=1 if scheduled else time.csi_period,
        moves=bool(any(dopplers_of(experiment) or ()) or experiment.channel.series_slots),
    )


def _check(experiment: Experiment, link: LinkSettings) -> None:
    if experiment.radio:
        raise ScenarioError("time: a radio brings its own time, and its emulator holds still; remove [time] or [radio]")
    if experiment.csi.doppler_hz * experiment.csi.delay_s:
        raise ScenarioError("csi.doppler_hz: with [time] reports really age; use time.doppler_hz and time.csi_delay")
    if link.stop_errors:
        raise ScenarioError("link.stop_errors: with [time] a drop's slots are not independent trials; set time.slots")
