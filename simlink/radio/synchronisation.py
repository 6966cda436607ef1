"""From a receiver's samples to the grid of a burst's body, knowing only the burst's layout."""

import numpy as np

from simlink.link.timing import delay_centre
from simlink.radio import ofdm
from simlink.radio.detection import find_burst
from simlink.radio.layout import Layout

LARGEST_SAMPLE = 1e15


def synchronise(samples: np.ndarray, layout: Layout) -> np.ndarray | None:
    """Detect the burst in [rx, sample], and correct its timing, carrier offset and phase drift.

    Returns its body [rx, symbol, subcarrier] at an arbitrary gain, or None if it is lost.
    """
    samples = _normalised(samples)
    if (found := find_burst(samples, layout)) is None:
        return None
    start, offset = found
    first = layout.preamble.shape[1]
    turns = offset * np.arange(layout.postamble_start)
    preamble = _grid(samples, layout, start, turns[: first * ofdm.symbol_samples(layout.ofdm)])
    arrival = start + _delay(preamble, layout)
    turns += _drift(_grid(samples, layout, arrival, turns)[:, first:], layout)
    return _grid(samples, layout, arrival, turns)[:, first:]


def _normalised(samples: np.ndarray) -> np.ndarray:
    """At unit power, with zeros for what cannot be a sample."""
    with np.errstate(all="ignore"):
        sizes = np.abs(samples)
        valid = sizes < LARGEST_SAMPLE
    power = np.square(sizes[valid], dtype=float).sum() / max(sizes.size, 1)
    return (np.where(valid, samples, 0) / max(float(np.sqrt(power)), 1e-30)).astype(np.complex64, copy=False)


def _grid(samples: np.ndarray, layout: Layout, arrival: float, turns: np.ndarray) -> np.ndarray:
    """Demodulate a sample for each carrier phase. The FFT starts half a prefix early, to allow for echoes."""
    start = round(arrival) - layout.ofdm.cyclic_prefix_length // 2
    window = samples[:, max(start, 0) : start + len(turns)]
    before = max(-start, 0)
    window = np.pad(window, ((0, 0), (before, len(turns) - before - window.shape[1])))
    return ofdm.demodulate(window * ofdm.phasors(-turns), layout.ofdm, arrival - start)


def _delay(preamble: np.ndarray, layout: Layout) -> float:
    """The centre of the strong paths, in samples."""
    channel = np.einsum("rtf,stf->rsf", preamble, layout.preamble.conj())
    return delay_centre(channel.reshape(-1, channel.shape[-1]), layout.ofdm)


def _drift(body: np.ndarray, layout: Layout) -> np.ndarray:
    """[sample]: the carrier phase that is left, in turns, measured at each group of known symbols and interpolated."""
    groups = layout.body.groups
    alike = layout.body.condense(body[:, groups].swapaxes(0, 1)).reshape(len(groups), -1)
    # The groups differ by a phase only, so they are a matrix of rank one in noise.
    rotations = np.linalg.svd(alike, full_matrices=False)[0][:, 0]
    turns = np.unwrap(np.angle(rotations).astype(float)) / (2 * np.pi)
    centres = (layout.preamble.shape[1] + groups.mean(axis=1) + 0.5) * ofdm.symbol_samples(layout.ofdm)
    slope = (turns[-1] - turns[0]) / (centres[-1] - centres[0])
    times = np.arange(layout.postamble_start)
    return slope * times + np.interp(times, centres, turns - slope * centres)
