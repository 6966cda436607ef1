"""What happens to samples between the emulator's antennas: convolution with the channel, and another sample clock."""

from functools import cache

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from simlink.link.mixing import product
from simlink.link.settings import OfdmSettings

SIDE_LOBES, PROFILE_FLOOR = 1e-5, 1e-8
INTERPOLATOR_TAPS, INTERPOLATOR_PHASES = 32, 4096
CHUNK = 2**14


def impulse_response(response: np.ndarray, ofdm: OfdmSettings) -> np.ndarray:
    """[FFT size, ...]: taps with exactly this response [subcarrier, ...]. The first quarter lies before delay zero.

    Nothing is known of the unused bins. They get the values that keep the taps closest to the delay profile which the
    used bins show, so that a short channel stays short.
    """
    size, used = ofdm.size, ofdm.bins % ofdm.size
    free = np.setdiff1d(np.arange(size), used)
    spectrum = np.zeros((size, response[0].size), complex)
    spectrum[used] = response.reshape(len(used), -1)
    # The profile needs a value for the empty centre bin, which each round improves.
    for round_ in range(1 + 2 * ofdm.dc_null if len(free) and spectrum.any() else 0):
        profile = delay_profile(spectrum[used].T, ofdm, spectrum[0] if round_ else None)
        spectrum[free] = 0
        # The taper's side lobes give way to skirts that fall as fast as those of a good interpolator.
        paths = profile * (profile > SIDE_LOBES * profile.max())
        profile = fft.ifft(fft.fft(paths) * fft.fft(np.exp(-2 * np.abs(fft.fftfreq(size, 1 / size))))).real
        weights = 1 / (profile / profile.max() + PROFILE_FLOOR)
        normal = fft.fft(weights)[free[:, None] - free] / size
        spectrum[free] = -np.linalg.solve(normal, fft.fft(weights[:, None] * fft.ifft(spectrum, axis=0), axis=0)[free])
    return np.roll(fft.ifft(spectrum, axis=0), size // 4, axis=0).reshape(size, *response.shape[1:])


def delay_profile(responses: np.ndarray, ofdm: OfdmSettings, centre: np.ndarray | None = None) -> np.ndarray:
    """[FFT size]: the power at each whole delay in [antenna pair, subcarrier]. A taper keeps the side lobes low.

    centre: [antenna pair], the response in the empty bin of `dc_null`. By default it is interpolated.
    """
    bins = np.arange(ofdm.bins[0], ofdm.bins[-1] + 1)
    spectra = np.zeros((len(responses), ofdm.size), complex)
    spectra[:, ofdm.bins] = responses
    if ofdm.dc_null:
        cubic = (4 * (spectra[:, 1] + spectra[:, -1]) - spectra[:, 2] - spectra[:, -2]) / 6
        spectra[:, 0] = cubic if centre is None else centre
    spectra[:, bins] *= np.kaiser(len(bins), 8)
    return (np.abs(fft.ifft(spectra)) ** 2).sum(axis=0)


def convolved(samples: np.ndarray, taps: np.ndarray) -> np.ndarray:
    """[antenna, sample] through an `impulse_response` [tap, output, antenna], as [output, sample], by overlap-save."""
    count, length = len(taps), samples.shape[1]
    size = fft.next_fast_len(4 * count)
    step, early = size - count + 1, count // 4
    padded = np.pad(samples, ((0, 0), (count - 1 - early, size)))
    spectra = fft.fft(sliding_window_view(padded, size, axis=1)[:, :length:step])
    mixed = product(fft.fft(taps, size, axis=0), np.ascontiguousarray(spectra.transpose(2, 0, 1)))
    return fft.ifft(mixed.transpose(1, 2, 0))[..., count - 1 :].reshape(taps.shape[1], -1)[:, :length]


def resampled(samples: np.ndarray, clock_offset: float) -> np.ndarray:
    """[channel, sample] as a converter takes it whose clock is fast by this fraction."""
    if not clock_offset:
        return samples
    half = INTERPOLATOR_TAPS // 2
    windows = sliding_window_view(np.pad(samples, ((0, 0), (half - 1, half))), INTERPOLATOR_TAPS, axis=1)
    times, parts = np.arange(0, samples.shape[1] - 1, 1 / (1 + clock_offset)), []
    for first in range(0, len(times), CHUNK):
        fraction, whole = np.modf(times[first : first + CHUNK])
        filters = _interpolators()[np.rint(fraction * INTERPOLATOR_PHASES).astype(int)]
        parts.append(np.einsum("cst,st->cs", windows[:, whole.astype(int)], filters))
    return np.hstack(parts)


@cache
def _interpolators() -> np.ndarray:
    """[phase, tap]: a sinc under a Kaiser window, which is flat up to 0.43 of the sample rate."""
    half = INTERPOLATOR_TAPS // 2
    lags = np.arange(1 - half, half + 1) - np.linspace(0, 1, INTERPOLATOR_PHASES + 1)[:, None]
    return (np.sinc(lags) * np.i0(7 * np.sqrt(1 - (lags / half) ** 2)) / np.i0(7)).astype(np.complex64)
