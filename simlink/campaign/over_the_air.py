"""One drop through a radio: sound, design on the estimate, probe, send and count."""

from dataclasses import asdict, dataclass, replace

import numpy as np

from simlink.campaign.design import design_record, failure, planless_record
from simlink.campaign.measure import link_record
from simlink.link.frame import Frame
from simlink.link.knowledge import Knowledge
from simlink.link.multiplex import Multiplex
from simlink.model.channels import Channels, mean_power
from simlink.radio.air import Air
from simlink.radio.emulator import Emulator
from simlink.radio.interface import Radio
from simlink.radio.sounding import probe, sound
from simlink.scenario.case import Case
from simlink.storage.results_layout import Record
from simlink.storage.solutions import plans_of


def as_channels(h: np.ndarray) -> Channels:
    """Sounded channels [drop, subcarrier, receiver, transmitter, rx, tx] as a batch."""
    return Channels(h, mean_power(h))


@dataclass(frozen=True)
class _Probed(Knowledge):
    """The design rests on the sounding, and the rate choice on what the probe showed."""

    probed: Channels

    def guesses(self, draws: int, frame: Frame, rng: np.random.Generator) -> Channels:
        return self.probed


def radio_record(
    case: Case, drawn: Channels, drop: int, blocks: range, given: Record | None, radio: Radio | None
) -> Record:
    """A whole drop's record. drawn: the scenario's channel. radio: by default the emulator on that channel."""
    setup = case.radio
    assert setup is not None
    air = Air(setup, radio or Emulator(setup, drawn.h[0], case.seed, drop), case.seed, drop)
    h = sound(air) if setup.settings.sounds else drawn.h[0]
    knowledge = Knowledge(as_channels(h[None]), {})
    if given:
        record = given
    elif h.any():
        record = design_record(replace(case, surface=None), knowledge, drop)
    else:
        record = planless_record(case, failure("no receiver heard the sounding"))
    met = as_channels(_probed(case, air, record, h)[None])
    measured = link_record(case, record, met, _Probed(knowledge.estimate, {}, met), drop, blocks, air)
    tally = {name: np.array(count) for name, count in asdict(air.tally).items()}
    return record | measured | tally | ({"sounded": h} if setup.settings.sounds else {})


def _probed(case: Case, air: Air, design: Record, h: np.ndarray) -> np.ndarray:
    plans, promised = plans_of(design)
    if not plans or not air.setup.settings.probes:
        return h
    multiplex = Multiplex.of(plans, promised, h / np.sqrt(case.noise), case.frame)
    return probe(air, multiplex, case.frame, h, case.link.target_bler) if multiplex.payload_streams else h
