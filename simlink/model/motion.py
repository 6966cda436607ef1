"""How a link changes within a drop: as rays with Doppler shifts, or as a sampled time series."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from simlink.errors import SimlinkError
from simlink.model.axes import LINKS
from simlink.model.paths import moved

_SLACK = 1e-6
"""Of a slot: a time that rounding has put just before a sample still gets that sample."""


class Rays(NamedTuple):
    """A link is the sum over rays of `amplitude exp(2j pi (doppler_hz cosine t - delay f))`.

    Ray 0 is the line of sight, and is zero where there is none. Rays of one delay stand together.

    amplitudes: [drop, ..., ray, rx, tx]
    cosines: [drop, ..., ray], of the angle between the ray and the user's velocity.
    delays: [drop, ..., ray] in s, or None for a flat link.
    """

    amplitudes: np.ndarray
    cosines: np.ndarray
    delays: np.ndarray | None = None

    @classmethod
    def of(cls, motion: Mapping[str, np.ndarray], link: str) -> "Rays | None":
        """A link's rays in `Channels.motion`, if it has any."""
        if f"{link}/amplitudes" not in motion:
            return None
        return cls(motion[f"{link}/amplitudes"], motion[f"{link}/cosines"], motion.get(f"{link}/delays"))

    @classmethod
    def of_paths(
        cls,
        sight: np.ndarray,
        sight_cosine: np.ndarray,
        amplitudes: np.ndarray,
        cosines: np.ndarray,
        delays: np.ndarray | None,
    ) -> "Rays":
        """A line of sight [drop, ..., rx, tx], and paths [drop, ..., path, ray, rx, tx] of equally many rays."""
        leading, rays = sight_cosine.shape, cosines.shape[-1]
        if delays is not None:
            delays = np.concatenate([np.zeros((*leading, 1)), delays.repeat(rays, axis=-1)], axis=-1)
        return cls(
            np.concatenate([sight[..., None, :, :], amplitudes.reshape(*leading, -1, *sight.shape[-2:])], axis=-3),
            np.concatenate([sight_cosine[..., None], cosines.reshape(*leading, -1)], axis=-1),
            delays,
        )

    def narrowband(self, frequency: float) -> "Rays":
        """The same link at one frequency, where it needs no delays."""
        if self.delays is None:
            return self
        return Rays(self.amplitudes * np.exp(-2j * np.pi * frequency * self.delays)[..., None, None], self.cosines)

    def named(self, link: str) -> dict[str, np.ndarray]:
        """The entries of `Channels.motion`."""
        return {f"{link}/{name}": values for name, values in self._asdict().items() if values is not None}

    def shifts_hz(self, doppler_hz: np.ndarray) -> np.ndarray:
        """Each ray's Doppler shift, from the users' largest shifts [drop, receiver]."""
        return self.cosines * doppler_hz.reshape(*doppler_hz.shape, *[1] * (self.cosines.ndim - 2))


def link_at(name: str, link: np.ndarray, motion: Mapping[str, np.ndarray], times: np.ndarray) -> np.ndarray:
    """[drop, time, subcarrier, ...] of a link that is `link` [drop, subcarrier, ...] at time 0."""
    if (series := motion.get(f"{name}/series")) is not None:
        return series[np.arange(len(series))[:, None], _samples(motion, series.shape[1], times)]
    if (rays := Rays.of(motion, name)) is None:
        return np.broadcast_to(link[:, None], (len(link), len(times), *link.shape[1:]))
    frequencies = motion.get("frequencies", np.zeros((len(link), 1)))
    return moved(link, rays.amplitudes, rays.shifts_hz(motion["doppler_hz"]), rays.delays, frequencies, times)


def time_span(motion: Mapping[str, np.ndarray]) -> tuple[float, float]:
    """The times in s that every drop describes: without limit, unless it is a time series."""
    slots = [motion[f"{link}/series"].shape[1] for link in LINKS if f"{link}/series" in motion]
    if not slots:
        return -np.inf, np.inf
    slot_s, first = _clock(motion)
    return float(np.max(-first * slot_s)), float(np.min((slots[0] - first) * slot_s))


def _clock(motion: Mapping[str, np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    """[drop] each: the time between samples, and the sample at time 0."""
    if "slot_s" not in motion:
        raise SimlinkError("this time series does not say how long a slot is; give slot_s")
    return motion["slot_s"], motion.get("first_slot", np.zeros_like(motion["slot_s"]))


def _samples(motion: Mapping[str, np.ndarray], slots: int, times: np.ndarray) -> np.ndarray:
    """[drop, time]. A sample holds for its whole slot, as interpolation would let the next one show early."""
    slot_s, first = _clock(motion)
    samples = np.floor(times / slot_s[:, None] + first[:, None] + _SLACK)
    if samples.max(initial=0) >= slots:
        raise SimlinkError(f"the time series ends at {time_span(motion)[1]:g} s, but {times.max():g} s is needed")
    return samples.clip(0).astype(int)
