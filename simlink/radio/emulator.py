"""A radio made of formulas: from the transmitter's converters through the channel to the receivers' and their host."""

from dataclasses import dataclass, replace
from functools import partial

import numpy as np

from simlink.link.mixing import product
from simlink.radio import ofdm
from simlink.radio.interface import Setup
from simlink.radio.propagation import convolved, impulse_response, resampled
from simlink.randomness import generator

RECEIVE_LEVEL = 10 ** (-15 / 20)
"""The root mean square to which a receiver's gain control brings each capture."""


@dataclass(frozen=True)
class Impairments:
    """The keys of `[radio]` with these names. The defaults here are off."""

    delay_samples: list[float] | float = 0.0
    carrier_offset_hz: list[float] | float = 0.0
    phase_noise_hz: float = 0.0
    iq_gain_db: float = 0.0
    iq_phase_deg: float = 0.0
    amplifier_smoothness: float = 0.0
    dac_bits: int = 0
    adc_bits: int = 0
    clock_offset_ppm: list[float] | float = 0.0
    dc_offset_db: float = -np.inf
    skew_samples: int = 0
    antenna_phase_deg: float = 0.0
    overflow_probability: float = 0.0

    @classmethod
    def of(cls, setup: Setup) -> "Impairments":
        spacing = setup.ofdm.subcarrier_spacing_hz
        usual = cls(37.3, 0.05 * spacing, 1e-5 * spacing, 0.05, 0.3, 2.0, 12, 12)
        given = setup.settings.model_dump(include=set(vars(usual)), exclude_none=True)
        return replace(usual if setup.settings.impairments else cls(), **given)


class Emulator:
    """One drop's channel [subcarrier, receiver, transmitter, rx, tx] between imperfect front ends."""

    def __init__(self, setup: Setup, channel: np.ndarray, seed: int, drop: int) -> None:
        self._setup, self._generator = setup, partial(generator, seed, drop)
        self._impairments = Impairments.of(setup)
        users, size = setup.shape[0], setup.ofdm.size
        self._delays = np.broadcast_to(self._impairments.delay_samples, users)
        self._offsets = np.broadcast_to(self._impairments.carrier_offset_hz, users) / setup.sample_rate
        self._clocks = np.broadcast_to(self._impairments.clock_offset_ppm, users) * 1e-6
        bins, used = np.fft.fftfreq(size, 1 / size), setup.ofdm.bins
        nearest = np.searchsorted(used, bins).clip(max=len(used) - 1)
        rows = channel[nearest].swapaxes(2, 3).reshape(size, users, setup.shape[2], setup.antennas)
        fractions = ofdm.phasors(-np.outer(bins, self._delays % 1) / size)[..., None, None]
        self._response = rows * fractions / (setup.scale * np.sqrt(setup.noise))
        self._taps: dict[int, np.ndarray] = {}

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        radiated = self._radiated(self._misaligned(samples, name))
        captures = [self._captured(self._arriving(radiated, user), user, name) for user in range(self._setup.shape[0])]
        rng = self._generator(f"overflow in {name}")
        if rng.random() < self._impairments.overflow_probability:
            first, count = rng.integers(samples.shape[1]), int(2 ** rng.uniform(0, 11))
            captures = [np.delete(each, np.s_[first : first + count], axis=1) for each in captures]
        return captures

    def _misaligned(self, samples: np.ndarray, name: str) -> np.ndarray:
        """As if each transmit chain had restarted on its own before this burst."""
        faults, rng = self._impairments, self._generator(f"antennas in {name}")
        if not (faults.skew_samples or faults.antenna_phase_deg):
            return samples
        others = np.arange(len(samples)) > 0
        late = rng.integers(faults.skew_samples + 1, size=len(samples)) * others
        turns = rng.normal(0, faults.antenna_phase_deg / 360, len(samples)) * others
        return ofdm.delayed(samples, late) * ofdm.phasors(turns)[:, None]

    def _arriving(self, radiated: np.ndarray, user: int) -> np.ndarray:
        settings, response = self._setup.ofdm, self._response[:, user]
        if self._setup.released:
            spectra = np.ascontiguousarray(ofdm.to_spectra(radiated, settings).transpose(2, 0, 1))
            return ofdm.from_spectra(product(response, spectra).transpose(1, 2, 0), settings)
        if (response == response[0]).all():
            return resampled(response[0].astype(np.complex64) @ radiated, self._clocks[user])
        if user not in self._taps:
            self._taps[user] = impulse_response(response[settings.bins], settings).astype(np.complex64)
        return resampled(convolved(radiated, self._taps[user]), self._clocks[user])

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
            return self._generator(f"{purpose} in {name}", user).standard_normal(shape, dtype=np.float32)

        turns = self._offsets[user] * np.arange(arriving.shape[1])
        if linewidth := self._impairments.phase_noise_hz:
            step = np.sqrt(linewidth / self._setup.sample_rate / (2 * np.pi))
            turns += step * np.cumsum(draw("phase noise", len(turns)), dtype=float)
        delay = int(self._delays[user])
        samples = draw("noise", len(arriving), delay + len(turns), 2).view(np.complex64)[..., 0] * np.float32(0.5**0.5)
        samples[:, delay:] += arriving * ofdm.phasors(turns)
        if (dc_db := self._impairments.dc_offset_db) > -np.inf:
            phases = ofdm.phasors(self._generator("DC offset", user).random((len(samples), 1)))
            samples += phases * (10 ** (dc_db / 20) * _level(samples[:, delay:]))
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
