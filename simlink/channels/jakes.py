"""Rays with Jakes' Doppler spectrum for a link whose value at time 0 is already drawn.

The scattered part is a sum of N sinusoids of equal power and random phase, whose directions are evenly spaced with a
random offset. Its autocorrelation is then `J0(2 pi doppler t)` over drops, and close to that within each drop. Adding
an equal share of the mismatch at time 0 to every sinusoid is the conditioning of a Gaussian process on that value, so
it changes no second moment.
"""

import numpy as np

from simlink.model.motion import Rays
from simlink.model.scattering import Scattering
from simlink.randomness import generator

SINUSOIDS = 64


def jakes_rays(seed: int, drops: range, purpose: str, taps: np.ndarray, scattering: Scattering) -> Rays:
    """Rays that sum at time 0 to `taps` [drop, receiver, ..., path, rx, tx], whose statistics are `scattering`."""
    nodes, paths = taps.shape[1:-3], taps.shape[-3]
    generators = [generator(seed, drop, purpose) for drop in drops]
    sight_turns = np.array([rng.random(nodes) for rng in generators])
    offsets = np.array([rng.random((*nodes, paths, 1)) for rng in generators])
    if scattering.user_correlation is not None:
        offsets[:] = offsets[:, :1]  # Users stay correlated only on sinusoids of the same frequencies.
    turns = np.array([rng.random((SINUSOIDS, *scattering.white_shape)) for rng in generators])
    sinusoids = scattering.paths(np.exp(2j * np.pi * turns) / np.sqrt(SINUSOIDS))

    sight = np.zeros_like(taps[..., 0, :, :]) if scattering.mean is None else scattering.mean
    mismatch = taps - sum(sinusoids[:, number] for number in range(SINUSOIDS))
    mismatch[..., 0, :, :] -= sight
    sinusoids = np.moveaxis(sinusoids + mismatch[:, None] / SINUSOIDS, 1, -3)
    cosines = np.cos(np.pi * (np.arange(SINUSOIDS) + offsets) / SINUSOIDS)
    return Rays.of_paths(sight, np.cos(np.pi * sight_turns), sinusoids, cosines, scattering.delays)
