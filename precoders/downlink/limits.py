"""Total, per-site and per-antenna power limits, as one list of limits on sets of antennas."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import FloatArray, Labels, label_indices
from precoders.problem import POWER_SLACK


@dataclass(frozen=True, eq=False)
class Limits:
    """members: [limits, tx], the antennas of each. Two sets are disjoint, or one holds the other. powers: [limits]."""

    members: NDArray[np.bool_]
    powers: FloatArray
    names: tuple[str, ...]

    @classmethod
    def of(
        cls,
        tx: int,
        power: float | None,
        sites: Labels | None,
        site_power: FloatArray | None,
        antenna_power: FloatArray | None,
    ) -> Self:
        """The limits that can bind."""
        entries: list[tuple[NDArray[np.bool_], float, str]] = []
        if antenna_power is not None:
            entries += [(row, antenna_power[at], f"on antenna {at}") for at, row in enumerate(np.eye(tx, dtype=bool))]
        if sites is not None and site_power is not None:
            labels, site_of = label_indices(sites)
            entries += [(site_of == at, site_power[at], f"at site {label}") for at, label in enumerate(labels)]
        if power is not None:
            entries.append((np.ones(tx, bool), power, "in total"))
        kept: list[tuple[NDArray[np.bool_], float, str]] = []
        most = np.full(tx, np.inf)  # Over any set met so far, these add up to the most that the set can send.
        for members, limit, name in entries:
            if most[members].sum() > limit:
                kept = (
                    [each for each in kept if each[1] < limit or not members[each[0]].all()]
                    if members.sum() > 1
                    else kept
                )
                kept.append((members, limit, name))
                most[members] = limit / members.sum()
        return cls(
            np.array([each[0] for each in kept], bool).reshape(-1, tx),
            np.array([each[1] for each in kept], float),
            tuple(each[2] for each in kept),
        )

    @property
    def total_only(self) -> bool:
        """Whether all directions are alike, so that power outside the channels' span is never needed."""
        return bool(self.members.all())

    @cached_property
    def loads(self) -> FloatArray:
        """[limits, tx]: the part of each limit that a unit of power on an antenna uses."""
        return self.members / self.powers[:, None]

    @cached_property
    def even_powers(self) -> FloatArray:
        """[tx]: the most even of the antenna powers that leave nothing unused. They minimise `sum(1 / powers)`."""
        powers, rising = np.zeros(self.members.shape[1]), np.ones(self.members.shape[1], bool)
        if not len(self.powers):
            return powers + np.inf
        if (self.members.sum(axis=0) == 1).all():
            return (self.powers / self.members.sum(axis=1)) @ self.members
        while rising.any():
            counts = self.members[:, rising].sum(axis=1)
            room = np.where(counts > 0, (self.powers - self.members @ powers) / np.maximum(counts, 1), np.inf)
            powers[rising] += room.min()
            rising &= ~self.members[room <= room.min()].any(axis=0)
        return powers

    @property
    def total(self) -> float:
        """The most that all antennas can send together."""
        return float(self.even_powers.sum())

    def violation(self, antenna_powers: FloatArray) -> str | None:
        """The limit that powers [tx] exceed the most, in words, or None."""
        usage = self.loads @ antenna_powers
        if usage.max(initial=0.0) <= 1 + POWER_SLACK:
            return None
        limit, name = self.powers[usage.argmax()], self.names[usage.argmax()]
        return f"the plan uses a power of {usage.max() * limit:.7g} {name}, above the limit of {limit:.7g}"
