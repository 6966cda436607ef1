"""From paths between single antennas to links between arrays, on which each path is a plane wave."""

from typing import NamedTuple

import numpy as np

from simlink.channels.base import SPEED_OF_LIGHT
from simlink.model.motion import Rays
from simlink.model.paths import frequency_response
from simlink.model.scattering import Scattering
from simlink.phy.tracing.tracer import Traced

_SIGHT_SLACK = 1e-5
"""The relative difference between a line of sight's length and the distance that single precision explains."""


def axes_of(azimuth: np.ndarray | float, downtilt: np.ndarray | float = 0.0) -> np.ndarray:
    """[..., 3, xyz]: an array's broadside, and the directions in which its columns and rows count up."""
    azimuth, downtilt = np.broadcast_arrays(azimuth, downtilt)
    ahead = np.stack([np.cos(azimuth) * np.cos(downtilt), np.sin(azimuth) * np.cos(downtilt), -np.sin(downtilt)], -1)
    across = np.stack([-np.sin(azimuth), np.cos(azimuth), 0 * azimuth], -1)
    return np.stack([ahead, across, np.cross(ahead, across)], -2)


def array_response(layout: np.ndarray, axes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """[..., path, element] toward directions [..., path, 3], for a layout [element, 2] in wavelengths."""
    return np.exp(2j * np.pi * (directions @ axes[..., 1:, :].swapaxes(-1, -2)) @ (layout - layout.mean(axis=0)).T)


def element_gain(spacing: float, axes: np.ndarray, directions: np.ndarray) -> np.ndarray:
    """[..., path, 1]: the amplitude of a surface's element, whose gain is `4 pi area cos(angle) / wavelength^2`.

    A surface of such elements reflects as a metal plate of its size does. An element is at most half a wavelength wide.
    """
    return np.sqrt(4 * np.pi * min(spacing, 0.5) ** 2 * np.maximum(directions @ axes[..., 0, :, None], 0))


class Link(NamedTuple):
    """Each array starts with the drop and the link's nodes. The paths are in the order of their delays.

    amplitudes: [..., path, rx, tx]. delays: [..., path] in s. arrivals: [..., path, 3], as in `Traced`.
    sight: [...], whether the first path is the line of sight.
    """

    amplitudes: np.ndarray
    delays: np.ndarray
    arrivals: np.ndarray
    sight: np.ndarray

    @classmethod
    def of(cls, paths: Traced, distance: np.ndarray, receiving: np.ndarray, sending: np.ndarray) -> "Link":
        """distance: [...] in metres. receiving, sending: each array's response [..., path, element]."""
        amplitudes = paths.amplitudes[..., None, None] * receiving[..., :, None] * sending[..., None, :]
        sight = paths.delays[..., 0] * SPEED_OF_LIGHT < distance * (1 + _SIGHT_SLACK)
        return cls(amplitudes, paths.delays, paths.arrivals, sight)

    @property
    def gain(self) -> np.ndarray:
        """[...]: the sum of the paths' powers, as a mean over the antennas."""
        return (np.abs(self.amplitudes) ** 2).sum(axis=-3).mean(axis=(-2, -1))

    def timed_from(self, start: np.ndarray) -> "Link":
        """With delays that count from `start` [...]. The carrier's phase stays."""
        used = np.isfinite(self.delays)
        return self._replace(
            delays=np.subtract(self.delays, start[..., None], np.zeros(used.shape), where=used).clip(0)
        )

    def response(self, frequencies: np.ndarray) -> np.ndarray:
        """[drop, subcarrier, ..., rx, tx]"""
        return frequency_response(self.amplitudes, self.delays, frequencies)

    def rays(self, headings: np.ndarray) -> Rays:
        """For receivers that move along unit vectors [..., 3]."""
        cosines, (mean, scattered) = (self.arrivals * headings[..., None, :]).sum(axis=-1), self._split()
        return Rays.of_paths(mean, cosines[..., 0], scattered, cosines[..., None], self.delays)

    def scattering(self) -> Scattering:
        """The paths keep their angles and powers, and only their phases are unknown."""
        mean, scattered = self._split()
        return Scattering(mean, modes=scattered, delays=self.delays)

    def _split(self) -> tuple[np.ndarray, np.ndarray]:
        """The line of sight [..., rx, tx] if it arrives at delay 0, and the other paths [..., path, 1, rx, tx]."""
        mean = self.amplitudes[..., 0, :, :] * (self.sight & (self.delays[..., 0] == 0))[..., None, None]
        scattered = self.amplitudes.copy()
        scattered[..., 0, :, :] -= mean
        return mean, scattered[..., None, :, :]
