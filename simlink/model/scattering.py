"""A link's statistics within a drop: a mean, which is its line of sight, and a Gaussian scattered part."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np


class Scattering(NamedTuple):
    """The scattered part is a sum of independent paths. A field that is None has no effect.

    A path is `scale * sqrt(path_power) * (row_root @ white @ column_root)`, or else the sum of its `modes` with white
    weights. "..." stands for the link's nodes.

    mean: [drop, ..., rx, tx], the same on every subcarrier.
    scale: [drop, ..., rx, tx]
    row_root, column_root: [drop, rx, rx] and [drop, tx, tx], roots of the correlation between antennas.
    user_correlation: [drop], between the white values of any two users.
    path_powers: [drop, path], which sum to one.
    modes: [drop, ..., path, mode, rx, tx]
    delays: [drop, ..., path] in s. Without them there is one path, and nothing is known of how subcarriers are related.
    """

    mean: np.ndarray | None = None
    scale: np.ndarray | None = None
    row_root: np.ndarray | None = None
    column_root: np.ndarray | None = None
    user_correlation: np.ndarray | None = None
    path_powers: np.ndarray | None = None
    modes: np.ndarray | None = None
    delays: np.ndarray | None = None

    @classmethod
    def of(cls, statistics: Mapping[str, np.ndarray], link: str) -> "Scattering | None":
        """A link's entries in `Channels.statistics`, or None for a link that is white with the power `gain`."""
        found = cls(*(statistics.get(f"{link}/{name}") for name in cls._fields))
        return None if found.scale is None and found.modes is None else found

    def named(self, link: str) -> dict[str, np.ndarray]:
        """The entries of `Channels.statistics`."""
        return {f"{link}/{name}": values for name, values in self._asdict().items() if values is not None}

    def narrowband(self) -> "Scattering":
        """The same link at one frequency, where its paths sum to one."""
        if self.modes is None:
            return self._replace(path_powers=None, delays=None)
        *leading, _, _, rx, tx = self.modes.shape
        return Scattering(self.mean, modes=fewest_modes(self.modes.reshape(*leading, 1, -1, rx, tx)))

    @property
    def white_shape(self) -> tuple[int, ...]:
        """The white values that one draw of one drop takes."""
        if self.modes is not None:
            return self.modes.shape[1:-2]
        assert self.scale is not None
        *nodes, rx, tx = self.scale.shape[1:]
        return (
            *nodes,
            1 if self.path_powers is None else self.path_powers.shape[1],
            rx if self.row_root is None else self.row_root.shape[2],
            tx if self.column_root is None else self.column_root.shape[1],
        )

    @property
    def power(self) -> np.ndarray:
        """The variance of each entry: [drop, ..., rx, tx]."""
        if self.modes is not None:
            return (np.abs(self.modes) ** 2).sum(axis=(-4, -3))
        assert self.scale is not None
        return np.abs(self.scale) ** 2

    def paths(self, white: np.ndarray) -> np.ndarray:
        """Paths [drop, draw, ..., path, rx, tx] from uncorrelated values [drop, draw, *white_shape] of unit power."""
        if self.modes is not None:
            matrix = self.modes.shape[-2:]
            paths = np.moveaxis(white, 1, -2) @ self.modes.reshape(*self.modes.shape[:-2], -1)
            return np.moveaxis(paths, -2, 1).reshape(*white.shape[:-1], *matrix)
        assert self.scale is not None
        if self.user_correlation is not None:
            # The symmetric root of a matrix with one value off its diagonal scales the mean over users apart.
            correlation = self.user_correlation.reshape(-1, *[1] * (white.ndim - 1))
            own, shared = np.sqrt(1 - correlation), np.sqrt(1 + (white.shape[2] - 1) * correlation)
            white = own * white + (shared - own) * white.mean(axis=2, keepdims=True)
        if self.row_root is not None:
            white = _times(white.swapaxes(-1, -2), self.row_root.swapaxes(1, 2)).swapaxes(-1, -2)
        if self.column_root is not None:
            white = _times(white, self.column_root)
        if self.path_powers is not None:
            white = white * np.sqrt(self.path_powers).reshape(len(white), *[1] * (white.ndim - 4), -1, 1, 1)
        return white * self.scale[:, None, ..., None, :, :]


def _times(rows: np.ndarray, matrices: np.ndarray) -> np.ndarray:
    """[drop, ..., n] times [drop, n, m], as one product for each drop."""
    stacked = np.ascontiguousarray(rows).reshape(len(rows), -1, rows.shape[-1])
    return (stacked @ np.ascontiguousarray(matrices, complex)).reshape(*rows.shape[:-1], -1)


def fewest_modes(rays: np.ndarray) -> np.ndarray:
    """At most `rx tx` modes [..., mode, rx, tx] with the covariance of independent rays [..., ray, rx, tx]."""
    *leading, count, rx, tx = rays.shape
    if count <= rx * tx:
        return rays
    triangle = np.asarray(np.linalg.qr(rays.reshape(*leading, count, rx * tx), mode="r"))
    return triangle.reshape(*leading, rx * tx, rx, tx)
