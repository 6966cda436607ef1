"""A burst's format: silence, preamble, body, postamble, silence, all in whole OFDM symbols.

The two ambles are not precoded, so every receiver hears them. They are drawn anew for each burst, so an earlier burst
that is still on its way is never taken for this one.
"""

from collections.abc import Callable
from dataclasses import dataclass
from math import ceil

import numpy as np

from simlink.link.settings import OfdmSettings
from simlink.link.transmitter import QPSK
from simlink.radio import ofdm
from simlink.radio.interface import Setup

SILENT_SYMBOLS = 2
DETECTION_USES = 1024
USUAL_MAX_CARRIER_OFFSET_HZ, NARROW_SEARCH = 310e3, 2
"""50 ppm of 6 GHz with a margin; and the subcarriers that are searched first."""
MOST_SEQUENCES = 4
"""Further antennas repeat these, which bounds the work of detection."""


@dataclass(frozen=True)
class Body:
    """The symbols between the ambles. They hold `group_count` groups of known symbols, one every `period`.

    condense: takes the received groups [group, rx, symbol, subcarrier] to [group, ...] values that are the same in
        every group but for noise and the carrier's phase.
    cover: [group, symbol, subcarrier], what the known symbols are multiplied by, if that differs between groups.
    """

    symbols: int
    group_count: int
    period: int
    group_symbols: int
    condense: Callable[[np.ndarray], np.ndarray]
    cover: np.ndarray | None = None

    @property
    def groups(self) -> np.ndarray:
        """[group, symbol]: their places in the body."""
        return self.period * np.arange(self.group_count)[:, None] + np.arange(self.group_symbols)


@dataclass(frozen=True, eq=False)
class Layout:
    """All that a receiver knows of a burst. The ambles are [sequence, symbol, subcarrier], of unit modulus.

    max_offset: the largest carrier offset to look for, in turns per sample. max_clock_offset: a fraction.
    may_break: whether samples can be dropped on the way. released: as in `Setup`.
    """

    ofdm: OfdmSettings
    preamble: np.ndarray
    body: Body
    postamble: np.ndarray
    max_offset: float
    max_clock_offset: float
    may_break: bool
    released: bool

    @classmethod
    def of(cls, setup: Setup, body: Body, rng: np.random.Generator) -> "Layout":
        settings, subcarriers, length = setup.settings, setup.ofdm.subcarriers, ofdm.symbol_samples(setup.ofdm)
        sequences = min(setup.antennas, MOST_SEQUENCES)
        # The ambles have no beamforming gain, so a large array makes up for it with length.
        uses = DETECTION_USES * min(ceil(setup.antennas / MOST_SEQUENCES), 4)
        short = settings.preamble_symbols or max(2, ceil(uses / subcarriers))
        # From L samples at 0 dB the offset is known to a phase variance of 6 B^2 / L^3 over a period of B samples.
        # Holding that to 0.02 keeps the groups' phases from slipping by a turn.
        long = max(short, sequences, ceil((300 * (body.period * length) ** 2) ** (1 / 3) / length))
        preamble, postamble = (_amble(sequences, symbols, subcarriers, rng) for symbols in (long, short))
        clock = 1e-6 * settings.max_clock_offset_ppm
        return cls(
            setup.ofdm, preamble, body, postamble, carrier_range(setup), clock, setup.may_drop_samples, setup.released
        )

    @property
    def preamble_samples(self) -> int:
        return self.preamble.shape[1] * ofdm.symbol_samples(self.ofdm)

    @property
    def postamble_samples(self) -> int:
        return self.postamble.shape[1] * ofdm.symbol_samples(self.ofdm)

    @property
    def postamble_start(self) -> int:
        """In samples from the start of the preamble."""
        return (self.preamble.shape[1] + self.body.symbols) * ofdm.symbol_samples(self.ofdm)

    def waveform(self, setup: Setup, grid: np.ndarray) -> np.ndarray:
        """The burst [antenna, sample] in full-scale units, unclipped, around a body [antenna, symbol, subcarrier]."""
        repeat, sequence = np.divmod(np.arange(setup.antennas), len(self.preamble))
        # Uneven phases keep the antennas that share a sequence from cancelling in any one direction.
        weights = setup.antenna_amplitude * ofdm.phasors(np.sqrt(2) * (repeat * (1 + sequence)) ** 2)[:, None, None]
        silence = np.zeros((setup.antennas, SILENT_SYMBOLS, self.ofdm.subcarriers), dtype=np.complex64)
        parts = silence, weights * self.preamble[sequence], grid, weights * self.postamble[sequence], silence
        return ofdm.modulate(np.concatenate(parts, axis=1) * setup.scale, self.ofdm)


def carrier_range(setup: Setup) -> float:
    """The largest carrier offset that the receivers look for, in turns per sample."""
    if (hertz := setup.settings.max_carrier_offset_hz) is not None:
        return min(hertz / setup.sample_rate, 0.5)
    usual = 0.0 if setup.released else USUAL_MAX_CARRIER_OFFSET_HZ / setup.sample_rate
    return min(max(usual, NARROW_SEARCH / setup.ofdm.size), 0.5)


def _amble(sequences: int, symbols: int, subcarriers: int, rng: np.random.Generator) -> np.ndarray:
    """Random sequences that are orthogonal on each subcarrier."""
    order = rng.permuted(np.tile(np.arange(symbols)[:, None], subcarriers), axis=0)
    codes = ofdm.phasors(np.arange(sequences)[:, None, None] * order / symbols)
    return codes * QPSK[rng.integers(4, size=order.shape)]
