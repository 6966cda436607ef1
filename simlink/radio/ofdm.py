"""Between subcarriers and samples. Grids are [channel, symbol, subcarrier], and the FFT is unitary."""

import numpy as np
from scipy import fft

from simlink.link.settings import OfdmSettings


def symbol_samples(ofdm: OfdmSettings) -> int:
    return ofdm.size + ofdm.cyclic_prefix_length


def phasors(turns: np.ndarray) -> np.ndarray:
    """`exp(2 pi j turns)` in single precision, however many turns."""
    angles = (2 * np.pi * (turns - np.rint(turns))).astype(np.float32)
    return np.stack([np.cos(angles), np.sin(angles)], axis=-1).view(np.complex64)[..., 0]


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
    used = ofdm.bins
    return to_spectra(samples, ofdm)[..., used] * phasors(used * delay / ofdm.size)
