"""Between subcarriers and samples. Grids are [channel, symbol, subcarrier], and the FFT is unitary."""

import numpy as np
from scipy import fft

from simlink.link.settings import OfdmSettings

NEGLIGIBLE = 3e-4
"""An amplitude 70 dB below the signal."""


def symbol_samples(ofdm: OfdmSettings) -> int:
    return ofdm.size + ofdm.cyclic_prefix_length


def phasors(turns: np.ndarray) -> np.ndarray:
    """`exp(2 pi j turns)` in single precision, however many turns."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


def delayed(samples: np.ndarray, delays: np.ndarray) -> np.ndarray:
    """A burst [channel, sample] with each channel late by whole samples. The silence at its ends makes the room."""
    return np.array([np.roll(channel, delay) for channel, delay in zip(samples, delays, strict=True)])


def from_spectra(spectra: np.ndarray, ofdm: OfdmSettings) -> np.ndarray:
    """[channel, symbol, FFT bin] -> [channel, sample], with the cyclic prefixes."""
    symbols = fft.ifft(spectra, norm="ortho")
    prefixes = symbols[..., ofdm.size - ofdm.cyclic_prefix_length :]
    return np.concatenate([prefixes, symbols], axis=-1).reshape(len(spectra), -1)


def to_spectra(samples: np.ndarray, ofdm: OfdmSettings) -> np.ndarray:
    """The inverse of `from_spectra`."""
    symbols = samples.reshape(len(samples), -1, symbol_samples(ofdm))
    return fft.fft(symbols[..., ofdm.cyclic_prefix_length :], norm="ortho")


def modulate(grid: np.ndarray, ofdm: OfdmSettings) -> np.ndarray:
    spectra = np.zeros((*grid.shape[:2], ofdm.size), dtype=np.complex64)
    spectra[..., ofdm.bins] = grid
    return from_spectra(spectra, ofdm)


def demodulate(samples: np.ndarray, ofdm: OfdmSettings, delay: float = 0.0) -> np.ndarray:
    """The grid of symbols that begin `delay` samples after the first one given, which is within their prefix."""
    symbols = samples.reshape(len(samples), -1, symbol_samples(ofdm))
    return subcarriers_of(symbols[..., ofdm.cyclic_prefix_length :], ofdm, np.array([delay]))


def subcarriers_of(
    windows: np.ndarray, ofdm: OfdmSettings, delays: np.ndarray, clock_offset: float = 0.0
) -> np.ndarray:
    """The grid in FFT windows [channel, symbol, sample], which open `delays` [symbol] samples before their symbols.

    A sample clock that is fast by `clock_offset` puts subcarrier k on the frequency `k / (1 + clock_offset)`. The
    transform at those frequencies is a Taylor series of FFTs, so no interpolation filter distorts the band's edges.
    """
    used, centre, slip = ofdm.bins, (ofdm.size - 1) / 2, clock_offset / (1 + clock_offset)
    grid = fft.fft(windows, norm="ortho")[..., used]
    ramp = np.linspace(-1, 1, ofdm.size, dtype=np.float32)
    factor, order = np.ones(len(used), complex), 1
    while np.abs(factor := factor * 2j * np.pi * used * slip * centre / ofdm.size / order).max() > NEGLIGIBLE:
        windows, order = windows * ramp, order + 1
        grid += fft.fft(windows, norm="ortho")[..., used] * factor.astype(np.complex64)
    delays = delays / (1 + clock_offset) + slip * centre if clock_offset else delays[:1]
    return grid * phasors(used * delays[:, None] / ofdm.size)
