"""What a radio is, and what it is set up for."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simlink.link.settings import OfdmSettings
from simlink.radio.settings import RadioSettings

USUAL_LATENCY_SAMPLES, DEVICE_LATENCY_S = 16384, 0.35
"""The second allows for GNU Radio's PULL Source, which sleeps for up to 0.25 s after its timeout."""


class Radio(Protocol):
    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        """Send a burst [antenna, sample] of magnitude at most 1, and return each receiver's [rx antenna, sample].

        The burst may lie anywhere in what comes back, at any gain, or be missing. Its name is unique within a drop.
        """


@dataclass(frozen=True)
class Setup:
    """A radio at one point of the sweep.

    shape: (receivers, transmitters, rx antennas, tx antennas). power: of each transmitter, in the unit of `noise`.
    backoff_db: how far that power, shared evenly by the antennas, is below full scale.
    released: behave like simlink 1.0.0, whose results replay with identical counts. The waveform is the same. Its
        emulator applied the channel to each OFDM symbol alone. Its receiver searched two subcarriers for the carrier,
        corrected neither clock nor DC, and kept the FFT window in the middle of the prefix. No burst was sent again.
    """

    settings: RadioSettings
    ofdm: OfdmSettings
    shape: tuple[int, int, int, int]
    power: float
    noise: float
    backoff_db: float
    released: bool = False

    @property
    def antennas(self) -> int:
        """Over all transmitters."""
        return self.shape[1] * self.shape[3]

    @property
    def sample_rate(self) -> float:
        return self.ofdm.size * self.ofdm.subcarrier_spacing_hz

    @property
    def may_drop_samples(self) -> bool:
        """Whether there is a host between simlink and the air, real or emulated."""
        return not self.released and (self.settings.external or bool(self.settings.overflow_probability))

    def latency_limit(self, free_running: bool) -> int:
        """In samples: how late a burst may come back over ZeroMQ."""
        if self.settings.max_delay_samples is not None:
            return self.settings.max_delay_samples
        return max(USUAL_LATENCY_SAMPLES, min(round(DEVICE_LATENCY_S * self.sample_rate), 2**22) * free_running)

    @property
    def antenna_amplitude(self) -> float:
        """Of an antenna's symbols when all antennas have the same share of the power."""
        return float(np.sqrt(self.power / self.shape[3]))

    @property
    def scale(self) -> float:
        """From a precoder's output to full-scale units, for a unitary FFT."""
        occupied = self.ofdm.subcarriers / self.ofdm.size
        return float(10 ** (-self.backoff_db / 20) / np.sqrt(occupied) / self.antenna_amplitude)
