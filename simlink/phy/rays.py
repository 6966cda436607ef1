"""Paths, and the rays that Sionna sums into them.

Sionna gives a moving channel only as samples from time 0 on. Its rays give the same channel at any time, without
Sionna. Reading them takes Sionna's private names, so a test compares the result with Sionna's own samples.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from simlink.phy import backend

_SUBCLUSTER = np.array([0] * 8 + [1] * 4 + [2] * 4 + [1] * 2 + [0] * 2)
_SUBCLUSTER_DELAYS = np.array([0, 1.28, 2.56])
"""Table 7.5-5: the subcluster of each ray, and its delay in cluster delay spreads."""


class PathRays(NamedTuple):
    """Each array starts with [drop, receiver, transmitter]. A cosine is between a ray and the user's velocity.

    sight: [..., rx, tx], the line of sight at delay 0, or zero. sight_cosine: [...].
    amplitudes: [..., path, ray, rx, tx]. cosines: [..., path, ray]. delays: [..., path], in s.
    """

    sight: np.ndarray
    sight_cosine: np.ndarray
    amplitudes: np.ndarray
    cosines: np.ndarray
    delays: np.ndarray

    def times(self, factor: np.ndarray) -> "PathRays":
        """Multiplied by [..., rx, tx]."""
        return self._replace(sight=self.sight * factor, amplitudes=self.amplitudes * factor[..., None, None, :, :])


class Paths(NamedTuple):
    """coefficients: [drop, receiver, transmitter, path, rx, tx]; delays: [drop, receiver, transmitter, path], in s."""

    coefficients: np.ndarray
    delays: np.ndarray
    rays: PathRays | None = None

    def times(self, factor: np.ndarray) -> "Paths":
        """Multiplied by [..., rx, tx]."""
        return Paths(self.coefficients * factor[..., None, :, :], self.delays, self.rays and self.rays.times(factor))

    def map_matrices(self, change: Callable[[np.ndarray], np.ndarray]) -> "Paths":
        """After a linear change of every [..., rx, tx]."""
        rays = self.rays and self.rays._replace(sight=change(self.rays.sight), amplitudes=change(self.rays.amplitudes))
        return Paths(change(self.coefficients), self.delays, rays)

    def map(self, change: Callable[..., np.ndarray], *others: "Paths") -> "Paths":
        """After a change of every array, which also gets the like arrays of `others`."""
        batches = (self, *others)
        rays = self.rays and PathRays(*map(change, *(batch.rays or () for batch in batches)))
        return Paths(change(*(each.coefficients for each in batches)), change(*(each.delays for each in batches)), rays)


class RayRecorder:
    """Notes what step 11 of a CDL or system-level model computes in its next call. Velocities must have length 1."""

    def __init__(self, model: Any) -> None:
        self._calls: dict[str, tuple[Any, Any]] = {}
        self._sampler = model._cir_gen if hasattr(model, "_cir_gen") else model._cir_sampler
        for step in ("_step_11", "_step_11_nlos", "_step_11_los"):
            setattr(self._sampler, step, self._noting(step, getattr(self._sampler, step)))

    def _noting(self, step: str, method: Callable[..., Any]) -> Callable[..., Any]:
        def noted(*arguments: Any) -> Any:
            self._calls[step] = arguments, method(*arguments)
            return self._calls[step][1]

        return noted

    def rays(self) -> PathRays:
        """The rays of that call, before shadowing and path loss."""
        for step in self._calls:
            delattr(self._sampler, step)  # Ends the cycle of references that would keep the tensors alive.
        _, topology, k_factor, rays, _, cluster_spread = self._calls["_step_11"][0]

        def links(tensor: Any) -> np.ndarray:
            return tensor.numpy().swapaxes(1, 2)

        def cosines(zenith: np.ndarray, azimuth: np.ndarray) -> np.ndarray:
            x, y, z = topology.velocities.numpy().reshape(*zenith.shape[:2], *[1] * (zenith.ndim - 2), 3).T
            return np.sin(zenith) * (x.T * np.cos(azimuth) + y.T * np.sin(azimuth)) + z.T * np.cos(zenith)

        k_factor = links(k_factor) * links(topology.los)
        found = PathRays(
            links(self._calls["_step_11_los"][1])[..., 0, :, :, 0] * np.sqrt(k_factor)[..., None, None],
            cosines(links(topology.los_zoa), links(topology.los_aoa)),
            links(self._calls["_step_11_nlos"][1])[..., 0],
            cosines(links(rays.zoa), links(rays.aoa)),
            links(rays.delays),
        ).times(1 / np.sqrt(k_factor + 1)[..., None, None])
        if cluster_spread is None:
            return found
        ranks = links(rays.powers).copy()
        if (strongest := getattr(rays, "strongest_cluster_indices", None)) is not None:  # Sionna 2 names them.
            np.put_along_axis(ranks, links(strongest), np.inf, axis=-1)
        return _split_strongest(found, ranks, links(cluster_spread))


def _split_strongest(rays: PathRays, powers: np.ndarray, cluster_spread: np.ndarray) -> PathRays:
    """The two strongest clusters become three paths each, in which the other paths' rays are zero."""
    order = np.argsort(-powers, axis=-1, kind="stable")
    clusters = np.concatenate([order[..., :2].repeat(3, axis=-1), order[..., 2:]], axis=-1)
    chosen = (*np.indices(clusters.shape, sparse=True)[:-1], clusters)
    amplitudes, delays = rays.amplitudes[chosen], rays.delays[chosen]
    subcluster = np.tile(np.arange(3), 2)
    amplitudes[..., :6, :, :, :] *= (subcluster[:, None] == _SUBCLUSTER)[..., None, None]
    delays[..., :6] += _SUBCLUSTER_DELAYS[subcluster] * cluster_spread[..., None]
    return rays._replace(amplitudes=amplitudes, cosines=rays.cosines[chosen], delays=delays)


def tdl_rays(model: Any, paths: Paths) -> PathRays:
    """The sinusoids of a TDL model's `paths`, from Sionna's generator in the state that it had before them."""
    drops, _, _, taps, rx, tx = paths.coefficients.shape
    count = int(model._num_sinusoids)

    def uniform(bound: float, *shape: int) -> np.ndarray:
        return backend.operations().uniform([drops, 1, 1, *shape], bound)

    uniform(1.0)  # The speed.
    angles = 2 * np.pi / count * np.arange(1, count + 1) + uniform(np.pi / count, taps, count)
    phases = np.moveaxis(uniform(np.pi, rx, tx, taps, count), (3, 4), (5, 6))
    amplitudes = np.exp(1j * phases) * np.sqrt(model._mean_powers.numpy().real / count)[:, None, None, None]
    sight = np.zeros((drops, 1, 1, rx, tx), complex)
    if model.los:
        sight += np.sqrt(float(model.mean_power_los)) * np.exp(1j * uniform(np.pi, 1, 1))
    sight_cosine = np.full((drops, 1, 1), np.cos(float(model._los_angle_of_arrival)))
    return PathRays(sight, sight_cosine, amplitudes, np.cos(angles), paths.delays)
