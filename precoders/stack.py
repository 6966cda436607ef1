"""A ProblemBatch as checked arrays, on which a family solves and values all members without a loop in Python."""

from abc import ABC, abstractmethod
from typing import ClassVar

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray, complex_array
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.errors import InvalidPlan, InvalidProblem
from precoders.problem import OVERFLOW, POWER_SLACK, Problem, floor_violation, power_violation

STACKS: dict[type[Problem], type["Stack"]] = {}
"""The families that have one."""


class Stack(ABC):
    """Members of one kind, under a limit on the total power.

    channels: [member, receiver, transmitter, rx, tx], at unit noise and a power limit of one.
    noise, weights, floors: [member, user].
    """

    stackable: ClassVar[frozenset[str]]
    """The arguments that may differ between its members."""

    def __init_subclass__(cls, family: type[Problem]) -> None:
        STACKS[family] = cls

    def __init__(self, problems: ProblemBatch) -> None:
        self.problems, self.power = problems, float(vars(problems.first)["power"])
        self.noise, self.weights, self.floors = map(problems.per_user, ("noise", "weights", "rate_floor"))
        if not self.weights.any(axis=1).all():
            raise InvalidProblem("weights: at least one must be positive")
        self.amplitudes = np.sqrt(self.power / self.noise)
        self.channels = problems.channels * self.amplitudes[:, :, None, None, None]
        if not np.isfinite(self.channels).all():
            complex_array("h", self.channels.ravel(), ("entries",))

    def __len__(self) -> int:
        return len(self.channels)

    @classmethod
    def kinds(cls, problems: ProblemBatch) -> list[NDArray[np.intp]]:
        """The members in sets that one Stack can hold. A method treats, or refuses, all members of a set alike."""
        members = np.arange(len(problems))
        if not cls.stackable.issuperset(problems.varying):
            return list(members[:, None])
        labels = cls.labels(problems)
        if "rate_floor" in problems.varying:
            labels = 2 * labels + problems.per_user("rate_floor").any(axis=1)
        return [members[labels == label] for label in np.unique(labels)]

    @classmethod
    @abstractmethod
    def labels(cls, problems: ProblemBatch) -> NDArray[np.int64]:
        """[member]: equal for members whose family-specific arguments are of one kind."""

    @abstractmethod
    def from_bare(self, precoders: np.ndarray) -> SolutionBatch:
        """From precoders [member, ...] in the layout of the family's `plan`. Raises InvalidPlan for another shape."""

    def usable(self, precoders: np.ndarray, shape: tuple[int, ...]) -> tuple[ComplexArray, dict[int, str]]:
        """A user's precoders [member, *shape] with zeros for the members that are not finite, and their faults."""
        if precoders.shape[1:] != shape or precoders.dtype.kind not in "iufc":
            raise InvalidPlan(f"precoders: expected numbers of shape {list(shape)}, got {list(precoders.shape[1:])}")
        clean = np.array(precoders, complex, order="C")
        broken = np.flatnonzero(~np.isfinite(clean).reshape(len(clean), -1).all(axis=1))
        clean[broken] = 0
        return clean, dict.fromkeys(broken.tolist(), "precoders: holds NaN or infinity; every value must be finite")

    def faults(self, power_used: FloatArray, user_rates: FloatArray) -> dict[int, str]:
        """The members whose plans break a constraint, with the first in words."""
        suspects = ~(power_used <= self.power * (1 + POWER_SLACK)) | ~(user_rates >= self.floors).all(axis=1)
        found = {}
        for member in np.flatnonzero(suspects).tolist():
            if np.isnan(user_rates[member]).any():
                found[member] = OVERFLOW
            elif fault := power_violation(power_used[member], self.power) or floor_violation(
                user_rates[member], self.floors[member]
            ):
                found[member] = fault
        return found
