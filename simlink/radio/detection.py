"""Finds a burst in a stream by correlating with its preamble, at every lag and carrier offset.

A score is the correlation's power over that of the samples, summed over sequences and antennas. On noise alone it has
a gamma distribution, which sets the thresholds whatever the receiver's gain.
"""

from collections.abc import Iterator, Sequence
from math import ceil
from typing import Literal, NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft
from scipy.special import gammainccinv

from simlink.radio import ofdm
from simlink.radio.layout import NARROW_SEARCH, Layout

FALSE_PREAMBLE, FALSE_POSTAMBLE = 1e-9, 1e-4
"""The chance that noise passes for one, at one lag and offset."""
QUICK_USES = 128
"""A strong burst shows in this much of its preamble, which takes far fewer offsets to search."""
LEAST_WINDOW = 2048
WANDER = 0.5
"""In subcarriers: how far a carrier is expected to move from one burst to the next."""


class _Search(NamedTuple):
    """These samples, with the first `used` samples of an amble, at offsets within `reach` of `centre`."""

    first: int
    last: int
    used: int
    centre: float
    reach: float


def find_burst(
    samples: np.ndarray, layout: Layout, known_offset: float | None = None, effort: Literal["quick", "full"] = "quick"
) -> tuple[int, float] | None:
    """A whole burst in [rx, sample]: where its preamble begins, and its carrier offset in turns per sample.

    A burst whose postamble is not in its place has lost or gained samples, and is passed over.
    effort: `quick` finds a strong burst, and `full` a weak one.
    """
    preamble = ofdm.modulate(layout.preamble, layout.ofdm)
    threshold = gammainccinv(len(preamble) * len(samples), FALSE_POSTAMBLE)
    for search in dict.fromkeys(_searches(samples, layout, known_offset, effort)):
        for peak, score in _candidates(samples, preamble, layout, search):
            start, offset = _verified(samples, preamble, peak, layout)
            needed = max(threshold, score * layout.postamble_samples / search.used / 4)
            if find_postamble(samples, layout, start, offset)[1] > needed:
                return start, offset
    return None


def find_postamble(samples: np.ndarray, layout: Layout, start: int, offset: float) -> tuple[int, float]:
    """Where it begins and its score, within what a clock offset can move it from its place."""
    postamble, length = ofdm.modulate(layout.postamble, layout.ofdm), layout.postamble_samples
    slack = max(1, layout.ofdm.cyclic_prefix_length // 4)
    slack += 0 if layout.released else ceil(layout.max_clock_offset * layout.postamble_start)
    first = start + layout.postamble_start - slack
    window = samples[:, first : first + length + 2 * slack]
    if window.shape[1] < length:
        return first, 0.0
    window = window * ofdm.phasors(-offset * np.arange(window.shape[1]))
    scores = _Correlator(postamble, length + 2 * slack, layout).scores(window, [0])
    return first + int(scores.argmax()), float(scores.max())


def shows_an_amble(samples: np.ndarray, layout: Layout, known_offset: float | None) -> bool:
    """Whether one end of the burst is so clear that `find_burst` could not have missed the whole for its weakness."""
    centre, reach = (0.0, layout.max_offset) if known_offset is None else (known_offset, WANDER / layout.ofdm.size)
    middle, span = _loudest(samples, layout), layout.postamble_start + layout.postamble_samples
    search = _Search(max(0, middle - span), min(samples.shape[1], middle + 2 * span), _quick(layout), centre, reach)
    clear = 2 * gammainccinv(len(layout.preamble) * len(samples), FALSE_PREAMBLE)
    return any(
        score > clear
        for amble in (layout.preamble, layout.postamble)
        for _, score in _candidates(samples, ofdm.modulate(amble, layout.ofdm), layout, search)
    )


def _quick(layout: Layout) -> int:
    return min(ceil(QUICK_USES / layout.ofdm.subcarriers) * ofdm.symbol_samples(layout.ofdm), layout.postamble_samples)


def _searches(samples: np.ndarray, layout: Layout, known_offset: float | None, effort: str) -> Iterator[_Search]:
    """The cheapest first. The work grows with the lags, the offsets and the length that is used."""
    last = max(0, samples.shape[1] - layout.postamble_start)
    used = _quick(layout) if effort == "quick" else layout.postamble_samples
    wide = 0.0, layout.max_offset
    if layout.released:
        yield _Search(0, last, used, *wide)
        return
    narrow = 0.0, min(NARROW_SEARCH / layout.ofdm.size, layout.max_offset)
    if known_offset is not None:
        narrow = known_offset, WANDER / layout.ofdm.size
    # The power shows roughly where a strong burst begins, and still hints at a weak one.
    doubt = 3 * used if effort == "quick" else layout.postamble_start
    loudest = _loudest(samples, layout)
    near = max(0, loudest - doubt), min(last, loudest + doubt + used)
    if effort == "quick":
        yield _Search(*near, used, *narrow)
        yield _Search(*near, used, *wide)
    yield _Search(0, last, used, *narrow)
    if known_offset is None:
        yield _Search(*((0, last) if effort == "quick" else near), used, *wide)


def _loudest(samples: np.ndarray, layout: Layout) -> int:
    """Where the stretch of a burst's length with the most power begins."""
    step = 32
    pieces = np.ascontiguousarray(samples[:, : samples.shape[1] // step * step], np.complex64).view(np.float32)
    pieces = pieces.reshape(len(samples), -1, 2 * step)
    total = np.cumsum(np.append(0.0, np.einsum("rps,rps->p", pieces, pieces)))
    span = (layout.postamble_start + layout.postamble_samples) // step
    return step * int((total[span:] - total[:-span]).argmax()) if 0 < span < len(total) else 0


class _Correlator:
    """For templates [sequence, sample] and windows of up to `size` samples."""

    def __init__(self, templates: np.ndarray, size: int, layout: Layout, centre: float = 0.0) -> None:
        self.size, self._length = fft.next_fast_len(size), templates.shape[1]
        self._spectra = fft.fft(templates / np.linalg.norm(templates, axis=1, keepdims=True), self.size).conj()
        band = np.abs(fft.fftfreq(self.size)) <= (layout.ofdm.subcarriers / 2 + 1) / layout.ofdm.size
        self._band = np.roll(band, round(centre * self.size))

    def scores(self, window: np.ndarray, shifts: Sequence[int]) -> np.ndarray:
        """[lag]: the best score over carrier offsets of `shifts / size` turns per sample."""
        lags = window.shape[1] - self._length + 1
        spectrum, best = fft.fft(window, self.size), np.zeros(lags, dtype=np.float32)
        shifted = sliding_window_view(np.tile(spectrum, 2), self.size, axis=1).swapaxes(0, 1)
        # Several offsets go through the FFT at once, which is faster for as long as they fit the cache.
        for some in np.array_split(np.mod(shifts, self.size), ceil(len(shifts) / max(1, 2**14 // spectrum.size))):
            products = fft.ifft(shifted[some][:, :, None] * self._spectra, overwrite_x=True)[..., :lags]
            best = np.maximum(best, (products.real**2 + products.imag**2).sum(axis=(1, 2)).max(axis=0))
        # Other bursts are denser within the band than their power says, and white noise is not.
        in_band = np.abs(fft.ifft(spectrum * self._band)[:, : window.shape[1]]) ** 2 / self._band.mean()
        density = np.maximum(self._sums(in_band), self._sums(np.abs(window) ** 2))
        # In perfect silence the rounding errors of the FFT must not be blown up.
        return best * self._length / (density + 1e-9 * density.max() + np.finfo(np.float32).tiny)

    def _sums(self, powers: np.ndarray) -> np.ndarray:
        total = np.concatenate([[0.0], np.cumsum(powers.mean(axis=0), dtype=float)])
        return total[self._length :] - total[: -self._length]


def _candidates(samples: np.ndarray, amble: np.ndarray, layout: Layout, search: _Search) -> Iterator[tuple[int, float]]:
    """The lag and score of each peak, in order of time."""
    samples, length = samples[:, : search.last], search.used
    templates = amble[:, :length]
    if search.centre:
        templates = templates * ofdm.phasors(search.centre * np.arange(length))
    size = max(4 * length, LEAST_WINDOW)
    if not layout.released:
        size = min(size, max(2 * length, search.last - search.first))
    correlator = _Correlator(templates, size, layout, search.centre)
    step = correlator.size // (2 * length)
    reach = step * round(search.reach * correlator.size / step)
    threshold = gammainccinv(len(templates) * len(samples), FALSE_PREAMBLE)
    position = search.first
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


def _verified(samples: np.ndarray, preamble: np.ndarray, peak: int, layout: Layout) -> tuple[int, float]:
    """The start and the carrier offset of the burst that gave this peak.

    The prefixes repeat the ends of their symbols, so both ambles also match one FFT length early and late, and there
    at many wrong offsets. A search that misses the true offset finds only these false locks, which are far weaker.
    """
    length, size = preamble.shape[1], layout.ofdm.size
    starts = [peak] if layout.released else [peak, peak - size, peak + size]
    fits = {
        start: _carrier_offset(samples[:, start : start + length], preamble)
        for start in starts
        if 0 <= start <= samples.shape[1] - length
    }
    start = max(fits, key=lambda each: fits[each][1])
    return start, fits[start][0]


def _carrier_offset(received: np.ndarray, templates: np.ndarray) -> tuple[float, float]:
    """The place and the height of the periodogram's peak, once the modulation is taken off."""
    size = fft.next_fast_len(8 * templates.shape[1])
    power = (np.abs(fft.fft(received[:, None] * templates.conj(), size)) ** 2).sum(axis=(0, 1), dtype=float)
    peak = int(power.argmax())
    before, at, after = power.take([peak - 1, peak, peak + 1], mode="wrap")
    between = (after - before) / (2 * (2 * at - before - after) or 1.0)
    return float(((peak + between) / size + 0.5) % 1 - 0.5), float(at)
