"""The delay and the phase between two looks at the same channel."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from simlink.link.settings import OfdmSettings

STEPS = 4
"""Delays tried within one sample, before Newton's method takes over."""
FALSE_MATCH = 1e-9
"""The chance that noise passes for the same channel, at one delay."""


class Shift(NamedTuple):
    """Each is [pair]. delay: in samples. phase: in radians, at the carrier. The errors are standard deviations.

    matched: whether the two looks are alike beyond chance. If not, the other values mean nothing.
    """

    delay: np.ndarray
    delay_error: np.ndarray
    phase: np.ndarray
    phase_error: np.ndarray
    matched: np.ndarray


def shift_between(earlier: np.ndarray, later: np.ndarray, ofdm: OfdmSettings) -> Shift:
    """Fit `later = gain * exp(j phase - 2 pi j bin delay / size) * earlier` to [pair, ..., subcarrier]."""
    earlier, later = (each.reshape(len(each), -1, ofdm.subcarriers) for each in (earlier, later))
    cross = (later * earlier.conj()).sum(axis=1, dtype=complex)
    spectra = np.zeros((len(cross), STEPS * ofdm.size), np.complex64)
    spectra[:, ofdm.bins] = cross
    delay = (np.abs(fft.ifft(spectra)).argmax(axis=1) / STEPS + ofdm.size / 2) % ofdm.size - ofdm.size / 2
    omega, tiny = 2 * np.pi * ofdm.bins / ofdm.size, 1e-100
    centre = np.abs(cross) @ omega / (np.abs(cross).sum(axis=1) + tiny)
    lever = omega - centre[:, None]
    for _ in range(3):
        turned = cross * np.exp(1j * omega * delay[:, None])
        total = turned.sum(axis=1)
        turned *= np.exp(-1j * np.angle(total))[:, None]
        curvature = np.maximum((lever**2 * turned.real).sum(axis=1), tiny)
        delay -= np.clip((lever * turned.imag).sum(axis=1) / curvature, -1 / STEPS, 1 / STEPS)
    # What is left in quadrature is noise.
    delay_error = np.linalg.norm(lever * turned.imag, axis=1) / curvature
    phase_error = np.hypot(np.linalg.norm(turned.imag, axis=1) / (np.abs(total) + tiny), centre * delay_error)
    # Against noise in n values, the squared coherence has a beta distribution with the parameters 1 and n - 1.
    energies = [np.square(np.abs(each), dtype=float).sum(axis=(1, 2)) for each in (earlier, later)]
    coherence = np.abs(total) ** 2 / (energies[0] * energies[1] + tiny)
    return Shift(
        delay, delay_error, np.angle(total), phase_error, coherence > 1 - FALSE_MATCH ** (1 / (later[0].size - 1))
    )
