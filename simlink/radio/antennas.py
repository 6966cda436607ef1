"""Whether the transmit antennas still have the relative delay and phase that were sounded. Precoding needs both."""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np

from simlink.link.settings import OfdmSettings
from simlink.radio.shifts import shift_between

SIGNIFICANT = 6
"""Standard deviations by which a change must stand out from the noise."""
LEAST_DELAY, LEAST_PHASE = 0.03, np.radians(2)
"""Smaller changes leak less than about -30 dB into another user's null."""


@dataclass(frozen=True, eq=False)
class AntennaChange:
    """For each of the preamble's sequences, which is one antenna's: delay in samples, and phase in radians.

    Both are relative to the first antenna that is heard, and zero where noise could explain them.
    """

    delay: np.ndarray
    phase: np.ndarray

    @property
    def skew(self) -> np.ndarray:
        """The delay in whole samples, as when a transmit chain has restarted."""
        return np.rint(self.delay).astype(int)

    @property
    def matters(self) -> bool:
        return bool(np.ptp(self.delay) > LEAST_DELAY or np.ptp(self.phase) > LEAST_PHASE)


def antenna_change(
    responses: Iterable[tuple[np.ndarray, np.ndarray]], sequences: int, ofdm: OfdmSettings
) -> AntennaChange:
    """From each receiver's earlier and later response [rx, sequence, subcarrier]. The surest receiver counts."""
    delay, phase, least_error = np.zeros(sequences), np.zeros(sequences), np.full(sequences, np.inf)
    for earlier, later in responses:
        shift = shift_between(earlier.swapaxes(0, 1), later.swapaxes(0, 1), ofdm)
        # The receiver's own timing and phase are the same for all antennas, and cancel.
        first = int(shift.matched.argmax())
        delays = shift.delay - shift.delay[first]
        phases = np.angle(np.exp(1j * (shift.phase - shift.phase[first])))
        delay_error, phase_error = (np.hypot(each, each[first]) for each in (shift.delay_error, shift.phase_error))
        surer = shift.matched & (phase_error < least_error) & (np.arange(sequences) != first)
        delay[surer] = (delays * (np.abs(delays) > SIGNIFICANT * delay_error))[surer]
        phase[surer] = (phases * (np.abs(phases) > SIGNIFICANT * phase_error))[surer]
        least_error[surer] = phase_error[surer]
    return AntennaChange(delay, phase)
