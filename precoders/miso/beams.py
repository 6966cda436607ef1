"""This family's own beams. Channels are [users, tx] at unit noise and unit power; beams are rows of unit norm."""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import powers, unit
from precoders.miso.problem import MisoDownlink


def whitened(problem: MisoDownlink, channels: ComplexArray) -> ComplexArray:
    """Channels [..., users, tx] as seen with unit noise and a power limit of one."""
    return channels * np.sqrt(problem.power / problem.noise)[:, None]


def shared_beams(h: ComplexArray, listeners: FloatArray) -> ComplexArray:
    """[..., tx]: beams that reach all the users marked in `listeners` [..., users], even orthogonal ones."""
    directions = unit(h).conj()
    beams = np.zeros((*listeners.shape[:-1], h.shape[1]), complex)
    for user in np.argsort(powers(h)):
        phase = np.exp(1j * np.angle(beams @ h[user]))
        beams += (listeners[..., user] * phase)[..., None] * directions[user]
    return unit(beams)
