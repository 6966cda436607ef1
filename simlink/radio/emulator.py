"""A radio made of formulas: converter, IQ imbalance, amplifier, channel, oscillator, noise, gain control, converter."""

from dataclasses import dataclass, replace

import numpy as np

from simlink.link.mixing import product
from simlink.radio import ofdm
from simlink.radio.interface import Setup
from simlink.randomness import generator

RECEIVE_LEVEL = 10 ** (-15 / 20)
"""The root mean square to which a receiver's gain control brings each capture."""


@dataclass(frozen=True)
class Impairments:
    """The keys of `[radio]` with these names. Zero is off."""

    delay_samples: list[float] | float = 0.0
    carrier_offset_hz: list[float] | float = 0.0
    phase_noise_hz: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    amplifier_smoothness: float = 0.0
    dac_bits: int = 0
    adc_bits: int = 0

    @classmethod
    def of(cls, setup: Setup) -> "Impairments":
        spacing = setup.ofdm.subcarrier_spacing_hz
        usual = cls(37.3, 0.05 * spacing, 1e-5 * spacing, 0.05, 0.3, 2.0, 12, 12)
        given = setup.settings.model_dump(include=set(vars(usual)), exclude_none=True)
        return replace(usual if setup.settings.impairments else cls(), **given)


class Emulator:
    """One drop's channel [subcarrier, receiver, transmitter, rx, tx] between imperfect front ends.

    The channel is known on the subcarriers only, so it acts on each OFDM symbol alone, as in the simulation.
    """

    def __init__(self, setup: Setup, channel: np.ndarray, seed: int, drop: int) -> None:
        self._setup, self._seed, self._drop = setup, seed, drop
        self._impairments = Impairments.of(setup)
        users, size = setup.shape[0], setup.ofdm.size
        self._delays = np.broadcast_to(self._impairments.delay_samples, users)
        self._offsets = np.broadcast_to(self._impairments.carrier_offset_hz, users) / setup.sample_rate
        bins, used = np.fft.fftfreq(size, 1 / size), setup.ofdm.bins
        nearest = np.searchsorted(used, bins).clip(max=len(used) - 1)
        rows = channel[nearest].swapaxes(2, 3).reshape(size, users, setup.shape[2], setup.antennas)
        fractions = ofdm.phasors(-np.outer(bins, self._delays % 1) / size)[..., None, None]
        self._response = rows * fractions / (setup.scale * np.sqrt(setup.noise))

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        settings = self._setup.ofdm
        spectra = np.ascontiguousarray(ofdm.to_spectra(self._radiated(samples), settings).transpose(2, 0, 1))
        captures = []
        for user in range(self._setup.shape[0]):
            arriving = ofdm.from_spectra(product(self._response[:, user], spectra).transpose(1, 2, 0), settings)
            captures.append(self._captured(arriving, user, name))
        return captures

    def _radiated(self, samples: np.ndarray) -> np.ndarray:
        faults = self._impairments
        levels = quantised(samples, faults.dac_bits)
        # A converter has no level at zero, and must not lift a faint signal above its power limit.
        samples = levels * min(1.0, _level(samples) / _level(levels))
        quadrature = 1j * 10 ** (faults.iq_gain_db / 20) * np.exp(1j * np.radians(faults.iq_phase_deg))
        samples = samples.real + np.complex64(quadrature) * samples.imag
        return compressed(samples, faults.amplifier_smoothness)

    def _captured(self, arriving: np.ndarray, user: int, name: str) -> np.ndarray:
        def draw(purpose: str, *shape: int) -> np.ndarray:
            rng = generator(self._seed, self._drop, f"{purpose} in {name}", user)
            return rng.standard_normal(shape, dtype=np.float32)

        turns = self._offsets[user] * np.arange(arriving.shape[1])
        if linewidth := self._impairments.phase_noise_hz:
            step = np.sqrt(linewidth / self._setup.sample_rate / (2 * np.pi))
            turns += step * np.cumsum(draw("phase noise", len(turns)), dtype=float)
        delay = int(self._delays[user])
        samples = draw("noise", len(arriving), delay + len(turns), 2).view(np.complex64)[..., 0] * np.float32(0.5**0.5)
        samples[:, delay:] += arriving * ofdm.phasors(turns)
        return quantised(samples * (RECEIVE_LEVEL / _level(samples[:, delay:])), self._impairments.adc_bits)


def _level(samples: np.ndarray) -> float:
    return float(np.sqrt(np.square(np.abs(samples), dtype=float).mean()))


def quantised(samples: np.ndarray, bits: int) -> np.ndarray:
    """I and Q each on `2^bits` even levels that span -1 to 1."""
    if not bits:
        return samples
    half = 2 ** (bits - 1)
    levels = np.floor(np.ascontiguousarray(samples).view(np.float32) * half).clip(-half, half - 1)
    return ((levels + 0.5) / half).view(np.complex64)


def compressed(samples: np.ndarray, smoothness: float) -> np.ndarray:
    """Rapp's model of a solid-state amplifier: `x / (1 + |x|^2p)^(1 / 2p)`."""
    if not smoothness:
        return samples
    gain = (1 + np.abs(samples).astype(float) ** (2 * smoothness)) ** (-0.5 / smoothness)
    return samples * gain.astype(np.float32)
