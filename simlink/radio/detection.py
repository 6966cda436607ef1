"""Finds a burst in a stream by correlating with its preamble, at every lag and carrier offset.

A score is the correlation's power over that of the samples, summed over sequences and antennas. On noise alone it has
a gamma distribution, which sets the thresholds whatever the receiver's gain.
"""

from collections.abc import Iterator

import numpy as np
from scipy import fft
from scipy.special import gammainccinv

from simlink.radio import ofdm
from simlink.radio.layout import Layout

FALSE_PREAMBLE, FALSE_POSTAMBLE = 1e-9, 1e-4
"""The chance that noise passes for one, at one lag and offset."""
NEAR_OFFSETS = 4
"""Offsets either side of zero that are tried first."""
CERTAIN = 0.2
"""The part of the highest possible score that no side lobe reaches."""


def find_burst(samples: np.ndarray, layout: Layout) -> tuple[int, float] | None:
    """The first whole burst in [rx, sample]: where its preamble begins, and its carrier offset in turns a sample.

    A burst whose postamble is not in its place has lost or gained samples, and is passed over.
    """
    preamble, postamble = (ofdm.modulate(amble, layout.ofdm) for amble in (layout.preamble, layout.postamble))
    length, slack = postamble.shape[1], max(1, layout.ofdm.cyclic_prefix_length // 4)
    threshold = gammainccinv(len(preamble) * len(samples), FALSE_POSTAMBLE)
    searched = samples[:, : max(0, samples.shape[1] - layout.postamble_start)]
    for start, score in _candidates(searched, preamble[:, :length], layout.max_offset):
        offset = _carrier_offset(samples[:, start : start + preamble.shape[1]], preamble)
        end = start + layout.postamble_start
        window = samples[:, end - slack : end + length + slack]
        window = window * ofdm.phasors(-offset * np.arange(window.shape[1]))
        if _Correlator(postamble, window.shape[1]).scores(window, np.zeros(1, int)).max() > max(threshold, score / 4):
            return start, offset
    return None


class _Correlator:
    """For templates [sequence, sample] and windows of up to `size` samples."""

    def __init__(self, templates: np.ndarray, size: int) -> None:
        self.size, self._length = fft.next_fast_len(size), templates.shape[1]
        self._spectra = fft.fft(templates / np.linalg.norm(templates, axis=1, keepdims=True), self.size).conj()

    def scores(self, window: np.ndarray, shifts: np.ndarray) -> np.ndarray:
        """[lag]: the best score over carrier offsets of `shifts / size` turns a sample."""
        lags = window.shape[1] - self._length + 1
        spectrum, best = fft.fft(window, self.size), np.zeros(lags, dtype=np.float32)
        for shift in shifts:
            products = fft.ifft(np.roll(spectrum, -shift, axis=1)[:, None] * self._spectra, overwrite_x=True)
            best = np.maximum(best, (np.abs(products[..., :lags]) ** 2).sum(axis=(0, 1)))
        energy = np.concatenate([[0.0], np.cumsum((np.abs(window) ** 2).mean(axis=0), dtype=float)])
        # In perfect silence the rounding errors of the FFT must not be blown up.
        floor = 1e-9 * energy[-1] + np.finfo(np.float32).tiny
        return best * self._length / np.maximum(energy[self._length :] - energy[:lags], floor)


def _candidates(samples: np.ndarray, templates: np.ndarray, max_offset: float) -> Iterator[tuple[int, float]]:
    """The lag and score of each peak, in order of time."""
    length = templates.shape[1]
    correlator = _Correlator(templates, 4 * length)
    step = correlator.size // (2 * length)
    reach = round(max_offset * correlator.size / step)
    shifts = step * np.array(sorted(range(-reach, reach + 1), key=abs))
    near, far = np.split(shifts, [2 * NEAR_OFFSETS + 1])
    threshold = gammainccinv(len(templates) * len(samples), FALSE_PREAMBLE)
    position = 0
    while position + length <= samples.shape[1]:
        window = samples[:, position : position + correlator.size]
        scores = correlator.scores(window, near)
        if scores.max() < CERTAIN * length * len(samples):
            scores = np.maximum(scores, correlator.scores(window, far))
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
