"""Finds a burst in a stream by correlating with its preamble, at every lag and carrier offset.

A score is the correlation's power over that of the samples, summed over sequences and antennas. On noise alone it has
a gamma distribution, which sets the thresholds whatever the receiver's gain.
"""

from collections.abc import Iterable, Iterator
from math import ceil

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from simlink.radio import ofdm
from simlink.radio.layout import Layout

FALSE_PREAMBLE, FALSE_POSTAMBLE = 1e-9, 1e-4
"""The chance that noise passes for one, at one lag and offset."""
QUICK_USES = 128
"""A strong burst shows in this much of its preamble, which takes far fewer offsets to search."""
LEAST_WINDOW = 2048


def find_burst(samples: np.ndarray, layout: Layout) -> tuple[int, float] | None:
    """The first whole burst in [rx, sample]: where its preamble begins, and its carrier offset in turns a sample.

    A burst whose postamble is not in its place has lost or gained samples, and is passed over.
    """
    preamble, postamble = (ofdm.modulate(amble, layout.ofdm) for amble in (layout.preamble, layout.postamble))
    length, slack = postamble.shape[1], max(1, layout.ofdm.cyclic_prefix_length // 4)
    quick = ceil(QUICK_USES / layout.ofdm.subcarriers) * ofdm.symbol_samples(layout.ofdm)
    closing = _Correlator(postamble, length + 2 * slack, layout)
    threshold = gammainccinv(len(preamble) * len(samples), FALSE_POSTAMBLE)
    searched = samples[:, : max(0, samples.shape[1] - layout.postamble_start)]
    for used in sorted({min(quick, length), length}):
        for start, score in _candidates(searched, preamble[:, :used], layout):
            offset = _carrier_offset(samples[:, start : start + preamble.shape[1]], preamble)
            end = start + layout.postamble_start
            window = samples[:, end - slack : end + length + slack]
            window = window * ofdm.phasors(-offset * np.arange(window.shape[1]))
            needed = max(threshold, score * length / used / 4)
            if window.shape[1] >= length and closing.scores(window, [0]).max() > needed:
                return start, offset
    return None


class _Correlator:
    """For templates [sequence, sample] and windows of up to `size` samples."""

    def __init__(self, templates: np.ndarray, size: int, layout: Layout) -> None:
        self.size, self._length = fft.next_fast_len(size), templates.shape[1]
        self._spectra = fft.fft(templates / np.linalg.norm(templates, axis=1, keepdims=True), self.size).conj()
        self._band = np.abs(fft.fftfreq(self.size)) <= (layout.ofdm.subcarriers / 2 + 1) / layout.ofdm.size

    def scores(self, window: np.ndarray, shifts: Iterable[int]) -> np.ndarray:
        """[lag]: the best score over carrier offsets of `shifts / size` turns a sample."""
        lags = window.shape[1] - self._length + 1
        spectrum, best = fft.fft(window, self.size), np.zeros(lags, dtype=np.float32)
        for shift in shifts:
            products = fft.ifft(np.roll(spectrum, -shift, axis=1)[:, None] * self._spectra, overwrite_x=True)
            best = np.maximum(best, (np.abs(products[..., :lags]) ** 2).sum(axis=(0, 1)))
        # Other bursts are denser within the band than their power says, and white noise is not.
        in_band = np.abs(fft.ifft(spectrum * self._band)[:, : window.shape[1]]) ** 2 / self._band.mean()
        density = np.maximum(self._sums(in_band), self._sums(np.abs(window) ** 2))
        # In perfect silence the rounding errors of the FFT must not be blown up.
        return best * self._length / (density + 1e-9 * density.max() + np.finfo(np.float32).tiny)

    def _sums(self, powers: np.ndarray) -> np.ndarray:
        total = np.concatenate([[0.0], np.cumsum(powers.mean(axis=0), dtype=float)])
        return total[self._length :] - total[: -self._length]


def _candidates(samples: np.ndarray, templates: np.ndarray, layout: Layout) -> Iterator[tuple[int, float]]:
    """The lag and score of each peak, in order of time."""
    length = templates.shape[1]
    correlator = _Correlator(templates, max(4 * length, LEAST_WINDOW), layout)
    step = correlator.size // (2 * length)
    reach = step * round(layout.max_offset * correlator.size / step)
    threshold = gammainccinv(len(templates) * len(samples), FALSE_PREAMBLE)
    position = 0
    while position + length <= samples.shape[1]:
        scores = correlator.scores(samples[:, position : position + correlator.size], range(-reach, reach + 1, step))
        lag = int(scores.argmax())
        if scores[lag] < threshold:
            position += len(scores)
        elif lag > len(scores) - length and position + correlator.size < samples.shape[1]:
            position += lag - length // 2  # This may be a side lobe of a peak just past the window.
        else:
            yield position + lag, float(scores[lag])
            position += lag + length


def _carrier_offset(received: np.ndarray, templates: np.ndarray) -> float:
    """The peak of the periodogram once the modulation is taken off."""
    size = fft.next_fast_len(8 * templates.shape[1])
    power = (np.abs(fft.fft(received[:, None] * templates.conj(), size)) ** 2).sum(axis=(0, 1), dtype=float)
    peak = int(power.argmax())
    before, at, after = power.take([peak - 1, peak, peak + 1], mode="wrap")
    between = (after - before) / (2 * (2 * at - before - after) or 1.0)
    return float(((peak + between) / size + 0.5) % 1 - 0.5)
