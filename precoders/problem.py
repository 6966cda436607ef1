"""What every problem family provides."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
from numpy.typing import ArrayLike

from precoders import rates
from precoders.arguments import ComplexArray, FloatArray, ReadOnly, complex_array
from precoders.errors import InvalidPlan, InvalidProblem
from precoders.plan import Plan

if TYPE_CHECKING:
    from precoders.batch import ProblemBatch
    from precoders.plan_batch import PlanBatch

POWER_SLACK = 1e-6
"""Relative excess over a power limit that still counts as rounding."""
RATE_SLACK = 1e-6
"""Shortfall below a rate floor, in bit, that still counts as rounding. For a tiny floor it is less: `floor_slack`."""
OVERFLOW = "the plan's rates overflow"
_SHARED_CHOICES = ("decoding_order", "ris")


class Problem(ReadOnly, ABC):
    """An immutable optimisation problem on one channel. This is the base class of the problem families.

    Every problem has the channel `h`, the noise powers `noise` [users] and the name of its `objective`. Its class has
    `family`, the name in a scenario, and `objectives`, the names that it allows.

    A family is a frozen dataclass with its own `__init__`, whose keyword arguments are also its scenario keys.
    """

    family: ClassVar[str]
    """The family's name in a scenario."""
    objectives: ClassVar[tuple[str, ...]]
    h: ComplexArray
    noise: FloatArray
    """[users]"""
    objective: str

    @classmethod
    @abstractmethod
    def from_channel(cls, channel: ComplexArray, **arguments: Any) -> Self:
        """Return the problem on a full channel, if the family can use its shape.

        channel: [receivers, transmitters, rx, tx].
        arguments: the other keyword arguments of the family.
        """

    @property
    @abstractmethod
    def default_method(self) -> str:
        """The name of the method that `solve` uses if none is given."""

    @abstractmethod
    def channel(self, plan: Plan) -> ComplexArray:
        """[receivers, transmitters, rx, tx]: the channel, through the surface of `plan` if there is one."""

    @abstractmethod
    def plan(self, precoders: ArrayLike) -> Plan:
        """The family's Plan for the bare array `precoders`."""

    @abstractmethod
    def value(self, plan: Plan) -> float:
        """The objective that `plan` reaches."""

    @abstractmethod
    def violation(self, plan: Plan) -> str | None:
        """The first constraint that `plan` breaks, in words, or None."""

    @property
    def full_channel(self) -> ComplexArray:
        """`h` as `from_channel` takes it."""
        return np.expand_dims(self.h, tuple(range(1, 5 - self.h.ndim)))

    @property
    def users(self) -> int:
        """The number of receivers."""
        return self.h.shape[0]

    @property
    def antennas(self) -> int:
        """The number of antennas per transmitter."""
        return self.h.shape[-1]

    @property
    def subbands(self) -> int:
        """The number of subbands. A solution has one plan for each."""
        return 1

    @property
    def maximise(self) -> bool:
        """Whether the objective is maximised. Otherwise it is minimised."""
        return True

    @property
    def rate_model(self) -> rates.RateModel:
        """The `RateModel` that turns SINRs into rates."""
        return rates.SHANNON

    def stream_rates(self, plan: Plan) -> FloatArray:
        """[streams]: the optimised rates of `plan` under this problem's rate model, in bit per channel use."""
        return rates.stream_rates(plan, self.channel(plan), self.noise, self.rate_model)

    def user_rates(self, plan: Plan) -> FloatArray:
        """[users]: each user's shares of the `stream_rates` of `plan`, in bit per channel use."""
        return self.stream_rates(plan) @ plan.shares

    def promises(self, plan: Plan) -> dict[str, np.ndarray]:
        """Further figures of one subband's `plan` by name, such as `power_used`. The results store each one."""
        return {"power_used": np.array(plan.power)}

    def widest_streams(self) -> dict[str, int]:
        """The streams that the built-in methods can return, with the most layers that each can have."""
        return {f"private {user}": 1 for user in range(self.users)}

    @property
    def senses(self) -> bool:
        """Whether the plan also illuminates a target, whose echo the link must then simulate."""
        return False

    @property
    def multicasts(self) -> bool:
        """Whether several users want the same payload."""
        return False

    @property
    def takes_turns(self) -> bool:
        """Whether its plans share the time between their streams."""
        return False

    @property
    def idle_value(self) -> float | None:
        """The objective when nothing is sent, or None where that has no finite value."""
        return 0.0 if self.maximise else None

    @classmethod
    def takes_power(cls, arguments: Mapping[str, Any]) -> bool:
        """Whether a problem with these other `arguments` has a `power`. One that minimises the power has none."""
        return True

    def restated(self) -> "Problem | None":
        """The same problem, with the same plans, in a narrower family whose default method is then used for it."""
        return None

    def pinned_to(self, plan: Plan) -> Self:
        """This problem with its decoding order and surface fixed to those of `plan`. All subbands must share them.

        Returns `self` if there is nothing to fix.
        """
        return self

    @classmethod
    def pinned_arguments(cls, problems: "ProblemBatch", plans: "PlanBatch") -> dict[str, Any]:
        """The arguments that `pinned_to` changes in `problems` for their `plans`, each with an entry per member."""
        free = [name for name in _SHARED_CHOICES if hasattr(problems.first, name)]
        if not free or (plans.ris is None and plans.decoding_step.max(initial=0) < 2):
            return {}
        members = [problems.member(index) for index in range(len(problems))]
        pinned = [each.pinned_to(plan) if (plan := plans.plan(index)) else each for index, each in enumerate(members)]
        changed = any(after is not before for before, after in zip(members, pinned, strict=True))
        return {name: [getattr(each, name) for each in pinned] for name in free if changed}


class SingleAntennaUsers(Problem):
    """A family with one transmitter and one antenna a user, so that `h` is [users, tx]."""

    @classmethod
    def from_channel(cls, channel: ComplexArray, **arguments: Any) -> Self:
        if (receive := channel.shape[2]) != 1:
            raise InvalidProblem(f"{cls.family} needs one receive antenna a user, but the channel has {receive}")
        return cls(one_transmitter(cls.family, channel)[:, 0], **arguments)  # type: ignore[call-arg]

    def channel(self, plan: Plan) -> ComplexArray:
        return self.h[:, None, None, :]


def one_transmitter(family: str, channel: ComplexArray) -> ComplexArray:
    """[receivers, 1, rx, tx] -> [users, rx, tx]"""
    if channel.shape[1] != 1:
        raise InvalidProblem(f"{family} needs one transmitter, but the channel has {channel.shape[1]}")
    return channel[:, 0]


def precoder_array(precoders: ArrayLike, **sizes: int | None) -> ComplexArray:
    """Bare precoders with the named axes, in order. A size of None allows any."""
    try:
        array = complex_array("precoders", precoders, tuple(sizes))
    except InvalidProblem as error:
        raise InvalidPlan(str(error)) from None
    if any(size not in (None, given) for size, given in zip(sizes.values(), array.shape, strict=True)):
        layout = ", ".join(axis if size is None else f"{size} {axis}" for axis, size in sizes.items())
        raise InvalidPlan(f"precoders: expected shape [{layout}], got {list(array.shape)}")
    return array


def power_violation(used: ArrayLike, limit: ArrayLike) -> str | None:
    """Compare one power, or one for each transmitter, with its limit."""
    for spent, allowed in np.broadcast(used, limit):
        if spent > allowed * (1 + POWER_SLACK):
            return f"the plan uses a power of {spent:.7g}, above the limit of {allowed:.7g}"
    return None


def floor_slack(rate_floor: FloatArray) -> FloatArray:
    """The shortfall below each floor, in bit, that counts as rounding. Even a tiny floor can cost most of the power."""
    return np.minimum(RATE_SLACK, 1e-3 * rate_floor)


def lenient_floors(rate_floor: FloatArray) -> FloatArray:
    """The floors for a certified bound, which must also cover the plans that use their slack.

    A hundredth of the slack is kept back, so that a plan made for these floors is accepted in spite of rounding.
    """
    return rate_floor - 0.99 * floor_slack(rate_floor)


def floor_violation(user_rates: FloatArray, rate_floor: FloatArray) -> str | None:
    """Compare each user's rate with its floor."""
    missing = rate_floor - floor_slack(rate_floor) - user_rates
    user = int(np.argmax(missing))
    if missing[user] > 0:
        return f"user {user} gets {user_rates[user]:.6g} bit, below its floor of {rate_floor[user]:.6g}"
    return None
