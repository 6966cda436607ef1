"""From powers in the dual uplink to downlink precoders, for the starts of the local methods."""

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import powers


def downlink_precoders(h: ComplexArray, beams: ComplexArray, uplink: FloatArray) -> ComplexArray:
    """[..., user, tx]: the unit `beams` at the powers that give the downlink the SINRs of the `uplink` powers.

    h: [..., user, tx], at unit noise. uplink: [..., user].
    """
    users = h.shape[-2]
    leaks = powers((beams @ h.swapaxes(-1, -2))[..., None]) * (1 - np.eye(users))  # [..., beam, user]
    # A stream's power over its disturbance is the same in both directions.
    ratios = uplink / (1 + (leaks * uplink[..., None, :]).sum(axis=-1))
    system = (1 + 1e-12) * np.eye(users) - ratios[..., None] * leaks.swapaxes(-1, -2)
    return beams * np.sqrt(np.abs(np.linalg.solve(system, ratios[..., None])))
