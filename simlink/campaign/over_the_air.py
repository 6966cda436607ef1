"""A radio as the link's medium and source of CSI, for one drop: it sounds, probes and carries the bursts."""

from dataclasses import asdict

import numpy as np

from simlink.link.batch import Slot
from simlink.link.csit import TransmitterCsi
from simlink.link.layer_map import LayerMap
from simlink.link.medium import Reception
from simlink.link.transmitter import Burst
from simlink.model.channels import Channels, mean_power
from simlink.radio.emulator import Emulator
from simlink.radio.interface import Radio
from simlink.radio.medium import RadioMedium
from simlink.radio.sounding import probe, sound
from simlink.scenario.case import Case
from simlink.storage.results_layout import RADIO_FAULTS, Record


def as_channels(h: np.ndarray) -> Channels:
    """Sounded channels [drop, subcarrier, receiver, transmitter, rx, tx] as a batch."""
    return Channels(h, mean_power(h))


class RadioLink:
    """The design rests on the sounding, and the MCS on what the probe showed.

    drawn: the scenario's channel. radio: by default the emulator on that channel.
    """

    def __init__(self, case: Case, drawn: Channels, drop: int, radio: Radio | None) -> None:
        assert case.radio is not None
        self._setup = setup = case.radio
        self._medium = RadioMedium(setup, radio or Emulator(setup, drawn.h[0], case.seed, drop), case.seed, drop)
        self.sounded = sound(self._medium) if setup.settings.sounds else drawn.h[0]
        self._report = self._probed = TransmitterCsi(as_channels(self.sounded[None]))

    def report(self, slot: Slot) -> TransmitterCsi:
        return self._report

    def probe(self, slot: Slot, layers: LayerMap) -> TransmitterCsi:
        if self._setup.settings.probes and layers.payload_streams.any():
            self._probed = TransmitterCsi(as_channels(probe(self._medium, layers, self.sounded)[None]))
        return self._probed

    def carry(self, burst: Burst) -> Reception:
        return self._medium.carry(burst)

    def channels(self, slot: Slot) -> Channels:
        return self._probed.estimate

    def record(self) -> Record:
        tally = {name: np.array([count]) for name, count in asdict(self._medium.tally).items()}
        if self._setup.released:
            tally = {name: count for name, count in tally.items() if name not in RADIO_FAULTS}
        return tally | ({"sounded": self.sounded[None]} if self._setup.settings.sounds else {})
