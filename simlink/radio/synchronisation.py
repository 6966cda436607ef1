"""From a receiver's samples to the grid of a burst's body, knowing only the burst's layout.

The steps: find the burst and its carrier offset; remove DC; measure the sample clock between the two ambles; place
the FFT window; follow the carrier's phase through the body.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from enum import Enum, auto

import numpy as np

from simlink.link.timing import delay_centre
from simlink.radio import ofdm
from simlink.radio.detection import find_burst, find_postamble, shows_an_amble
from simlink.radio.layout import Layout
from simlink.radio.propagation import delay_profile
from simlink.radio.shifts import shift_between

LARGEST_SAMPLE = 1e15
DC_REACH = 8192
"""Samples before and after the burst that show the DC offset."""


class Loss(Enum):
    ABSENT = auto()
    """Nothing of the burst is found."""
    BROKEN = auto()
    """The burst is there, but samples of it are missing, added or not numbers."""


@dataclass(frozen=True, eq=False)
class Lock:
    """A burst that a receiver has found whole. Its gain is arbitrary.

    body: [rx, symbol, subcarrier]. response: [rx, sequence, subcarrier], the channel that the preamble met.
    arrival: the preamble's place in the capture, in samples. carrier_offset: in turns per sample.
    clock_offset: the fraction by which the receiver's sample clock is fast. snr: of the preamble, with distortion.
    """

    body: np.ndarray
    response: np.ndarray
    arrival: float
    carrier_offset: float
    clock_offset: float
    snr: float


@dataclass(frozen=True)
class _Timing:
    """lead: how many samples of the prefix the FFT window takes. drift: further carrier phase in turns, by sample."""

    arrival: float
    lead: int
    carrier_offset: float
    clock_offset: float = 0.0
    drift: Callable[[np.ndarray], np.ndarray] | None = None


def synchronise(samples: np.ndarray, layout: Layout) -> np.ndarray | None:
    """The body of the burst in [rx, sample], as [rx, symbol, subcarrier], or None if it is lost."""
    lock = acquire(samples, layout)
    return lock.body if isinstance(lock, Lock) else None


def acquire(samples: np.ndarray, layout: Layout, known_offset: float | None = None) -> Lock | Loss:
    """Detect the burst in [rx, sample], and undo what the receiver's oscillator and converter did to it.

    known_offset: this receiver's carrier offset a moment ago, which shortens the search.
    """
    samples, valid = _normalised(samples)
    if not samples.any():
        return Loss.ABSENT
    centred = samples if layout.released else samples - samples.mean(axis=1, keepdims=True)
    found = find_burst(centred, layout, known_offset, effort="quick")
    if found is None and layout.may_break and shows_an_amble(centred, layout, known_offset):
        return Loss.BROKEN
    if (found := found or find_burst(centred, layout, known_offset, effort="full")) is None:
        return Loss.ABSENT
    start, offset = found
    timing, clock_offset = _Timing(start, layout.ofdm.cyclic_prefix_length // 2, offset), 0.0
    if not layout.released:
        end = find_postamble(centred, layout, start, offset)[0]
        if not valid[:, start : end + layout.postamble_samples].all():
            return Loss.BROKEN
        samples = samples - dc_offset(samples, start, end + layout.postamble_samples, layout)[0][:, None]
        clock_offset, error = _clock_offset(samples, layout, timing, end)
        if (abs(clock_offset) - layout.max_clock_offset - 4 * error) * layout.postamble_start > 0.5:
            return Loss.BROKEN
        # With a shared clock the estimate is only noise.
        timing = replace(timing, clock_offset=clock_offset * (abs(clock_offset) > 3 * error))
    response, snr = _response(samples, layout, timing)
    timing = _on_the_paths(response, layout, timing)
    first, groups = layout.preamble.shape[1], layout.body.groups
    known = _grid(samples, layout, timing, first + groups.ravel())
    known = known.reshape(len(known), *groups.shape, -1).swapaxes(0, 1)
    if layout.may_break and _slipped(known, layout):
        return Loss.BROKEN
    body = _grid(
        samples, layout, replace(timing, drift=_drift(known, layout, timing)), first + np.arange(layout.body.symbols)
    )
    return Lock(body, response / layout.preamble.shape[1], timing.arrival, offset, clock_offset, snr)


def _normalised(samples: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """At unit power, with zeros for what cannot be a sample; and which ones can."""
    samples = np.ascontiguousarray(samples)
    with np.errstate(all="ignore"):
        sizes = np.abs(samples)
        valid = sizes < LARGEST_SAMPLE
    if not valid.all():
        samples, sizes = np.where(valid, samples, 0), np.where(valid, sizes, 0)
    power = np.square(sizes, dtype=float).sum() / max(sizes.size, 1)
    return (samples / max(float(np.sqrt(power)), 1e-30)).astype(np.complex64, copy=False), valid


def dc_offset(samples: np.ndarray, start: int, end: int, layout: Layout) -> tuple[np.ndarray, np.ndarray]:
    """[rx] each: the mean and the variance of the silence around a burst. A mean that noise could explain is zero.

    The burst's own mean is not zero, and removing it would harm one subcarrier. Pieces of the surroundings are
    weighted by their inverse variance, so that echoes and other bursts hardly count.
    """
    piece, margin = max(32, ofdm.symbol_samples(layout.ofdm) // 2), layout.ofdm.cyclic_prefix_length // 2
    sides = [samples[:, : max(0, start - margin)][:, ::-1], samples[:, end + margin :]]
    sides = [side[:, : min(side.shape[1] // piece, max(4, DC_REACH // piece)) * piece] for side in sides]
    if not (quiet := np.hstack(sides).astype(complex)).size:
        quiet = samples[:, : samples.shape[1] // piece * piece].astype(complex)
    pieces = quiet.reshape(len(quiet), -1, piece)
    weights = 1 / (pieces.var(axis=2) + 1e-20)
    mean = np.average(pieces.mean(axis=2), axis=1, weights=weights)
    significant = np.abs(mean) ** 2 * piece * weights.sum(axis=1) > 5
    return (mean * significant).astype(np.complex64), 1 / np.median(weights, axis=1)


def _grid(samples: np.ndarray, layout: Layout, timing: _Timing, symbols: np.ndarray) -> np.ndarray:
    """[rx, symbol, subcarrier] of these symbols, counted from the preamble's first. Each has its own FFT window."""
    settings = layout.ofdm
    sent_at = symbols * ofdm.symbol_samples(settings) + settings.cyclic_prefix_length
    arrivals = timing.arrival + sent_at * timing.clock_offset
    starts = np.rint(arrivals).astype(int) - timing.lead
    places = (starts + sent_at)[:, None] + np.arange(settings.size)
    windows = samples.take(places, axis=1, mode="clip")
    if places[0, 0] < 0 or places[-1, -1] >= samples.shape[1]:
        windows[:, (places < 0) | (places >= samples.shape[1])] = 0
    times = places - (round(timing.arrival) - timing.lead)
    turns = timing.carrier_offset * times
    if timing.drift:
        turns += timing.drift(times)
    return ofdm.subcarriers_of(windows * ofdm.phasors(-turns), settings, arrivals - starts, timing.clock_offset)


def _response(samples: np.ndarray, layout: Layout, timing: _Timing) -> tuple[np.ndarray, float]:
    """[rx, sequence, subcarrier]: the channel, times the preamble's length in symbols; and the SNR."""
    sequences, symbols, _ = layout.preamble.shape
    preamble = _grid(samples, layout, timing, np.arange(symbols))
    response = np.einsum("rtf,stf->rsf", preamble, layout.preamble.conj())
    left = preamble - np.einsum("rsf,stf->rtf", response / symbols, layout.preamble)
    noise = float(np.mean(np.abs(left) ** 2)) * symbols / (symbols - sequences) if symbols > sequences else np.inf
    return response, max(float(np.mean(np.abs(preamble) ** 2)) / max(noise, 1e-30) - 1, 0.0)


def _clock_offset(samples: np.ndarray, layout: Layout, timing: _Timing, end: int) -> tuple[float, float]:
    """The clock offset and its standard deviation, from how late the postamble comes. end: roughly where it begins."""
    first, count = layout.preamble.shape[1] + layout.body.symbols, layout.postamble.shape[1]
    distance = layout.postamble_start + (layout.postamble_samples - layout.preamble_samples) / 2
    late = end - timing.arrival - layout.postamble_start
    offset, error = late / distance * (abs(late) > 1), np.inf
    # A wrong clock also blurs the ambles themselves, so a large correction is measured again.
    for _ in range(3):
        timing = replace(timing, clock_offset=offset)
        expected = np.einsum("rsf,stf->rtf", _response(samples, layout, timing)[0], layout.postamble)
        shift = shift_between(
            expected[None], _grid(samples, layout, timing, first + np.arange(count))[None], layout.ofdm
        )
        if not shift.matched[0]:
            # Near the limit of detection the correlation's peak is all there is, good to about half a sample.
            return offset, min(error, 0.5 / distance)
        offset, error = offset + float(shift.delay[0]) / distance, float(shift.delay_error[0]) / distance
        if abs(shift.delay[0]) * layout.preamble_samples < 0.02 * distance:
            break
    return offset, error


def _on_the_paths(response: np.ndarray, layout: Layout, timing: _Timing) -> _Timing:
    """Timed on the centre of the strong paths, with the FFT window where the echoes of other symbols are weakest."""
    settings, responses = layout.ofdm, response.reshape(-1, response.shape[-1])
    centre = delay_centre(responses, settings)
    timing = replace(timing, arrival=timing.arrival + centre)
    if layout.released:
        return timing
    profile = delay_profile(responses, settings)
    paths = np.flatnonzero(profile > max(12 * np.quantile(profile, 0.4), 1e-4 * profile.max()))
    delays = (paths - round(centre) + settings.size // 2) % settings.size - settings.size // 2
    leads = np.arange(settings.cyclic_prefix_length + 1)[:, None]
    # A path interferes in proportion to the samples by which it misses the prefix.
    missed = np.maximum(delays + leads - settings.cyclic_prefix_length, 0) + np.maximum(-delays - leads, 0)
    interference = missed @ profile[paths]
    return replace(timing, lead=round(np.flatnonzero(interference == interference.min()).mean()))


def _slipped(groups: np.ndarray, layout: Layout) -> bool:
    """Whether the timing jumps among the groups [group, rx, symbol, subcarrier].

    A few dropped samples move the postamble no further than a clock offset could, but they move it all at once.
    """
    if layout.body.cover is not None:
        groups = groups * layout.body.cover[:, None].conj()
    earlier, later = np.r_[0, : len(groups) - 2], np.r_[-1, 2 : len(groups)]
    shift = shift_between(groups[earlier], groups[later], layout.ofdm)
    return bool(np.any(shift.matched & (np.abs(shift.delay) > 0.3 + 4 * shift.delay_error)))


def _drift(groups: np.ndarray, layout: Layout, timing: _Timing) -> Callable[[np.ndarray], np.ndarray]:
    """The carrier phase that is left, in turns, measured at each group of known symbols and interpolated."""
    alike = layout.body.condense(groups).reshape(len(groups), -1)
    # The groups differ by a phase only, so they are a matrix of rank one in noise.
    rotations = np.linalg.svd(alike, full_matrices=False)[0][:, 0]
    turns = np.unwrap(np.angle(rotations).astype(float)) / (2 * np.pi)
    centres = (layout.preamble.shape[1] + layout.body.groups.mean(axis=1) + 0.5) * ofdm.symbol_samples(layout.ofdm)
    centres *= 1 + timing.clock_offset
    slope = (turns[-1] - turns[0]) / (centres[-1] - centres[0])
    return lambda times: slope * times + np.interp(times, centres, turns - slope * centres)
