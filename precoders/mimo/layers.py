"""Precoders in the form that a link can send: uncoupled layers, strongest first, none of them negligible.

Leading axes, such as the members of a batch, are kept.
"""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.rates import gain_matrix


def at_full_power(precoders: ComplexArray) -> ComplexArray:
    """Precoders [users, tx, layers] scaled to a total power of one, unless all are zero."""
    energy = (precoders.real**2 + precoders.imag**2).reshape(*precoders.shape[:-3], -1).sum(axis=-1)
    return precoders * (1 / np.sqrt(np.maximum(energy, 1e-300)))[..., None, None, None]


def received(channel: ComplexArray, precoders: ComplexArray) -> tuple[ComplexArray, ComplexArray]:
    """Each user's own columns [users, rx, layers], and all columns [users, rx, users * layers] with its own zeroed."""
    *leading, users, antennas, layers = precoders.shape
    columns = np.ascontiguousarray(precoders.swapaxes(-3, -2)).reshape(*leading, 1, antennas, users * layers)
    return channel @ precoders, (channel @ columns) * np.repeat(1 - np.eye(users), layers, axis=1)[:, None]


def uncoupled(channel: ComplexArray, precoders: ComplexArray) -> tuple[ComplexArray, FloatArray]:
    """Precoders [users, tx, layers] rotated so that each gain matrix is diagonal, and their SINRs [users, layers].

    The channel [users, rx, tx] has unit noise. The rotation changes no rate, MSE or power.
    """
    sinrs, rotations = np.linalg.eigh(gain_matrix(*received(channel, precoders)))
    return precoders @ rotations[..., ::-1], np.maximum(sinrs[..., ::-1], 0.0)


def pruned(channel: ComplexArray, precoders: ComplexArray, threshold: float, keep: np.ndarray) -> ComplexArray:
    """Uncoupled precoders with zeros for the layers whose SINR is below `threshold * min(1, the strongest)`.

    keep: [users], a mask of those whose layers are compared with their own strongest, not with anyone's.
    """
    precoders, sinrs = uncoupled(channel, precoders)
    strongest = np.minimum(np.where(keep, sinrs[..., 0], sinrs.max(axis=(-2, -1))[..., None]), 1.0)
    live = (sinrs > threshold * strongest[..., None])[..., None, :]
    # Removing a layer changes the interference at the other users, and with it their rotations.
    return uncoupled(channel, precoders * live)[0] * live
