"""A traced scene as seen from above, which results keep so that a report needs no ray tracer."""

from typing import NamedTuple

import numpy as np

from simlink.model.channels import Channels


class SceneMap(NamedTuple):
    """heights: [y, x], of the top surface in metres; NaN where there is none. corners: [2, xy], lowest and highest."""

    heights: np.ndarray
    corners: np.ndarray


def reached(channels: Channels) -> np.ndarray:
    """[drop, user]: whether any path arrives, directly or over a surface."""
    direct = np.asarray(channels.gain.any(axis=2))
    if channels.to_surface is None or channels.from_surface is None:
        return direct
    lit = np.asarray(channels.to_surface.any(axis=(1, 2, 3)))
    return direct | (channels.from_surface.any(axis=(1, 3, 4)) & lit[:, None])
