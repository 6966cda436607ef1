"""A batch of `MisoDownlink` problems as arrays, and its plans and solutions from precoders."""

from functools import cached_property
from math import inf
from typing import NamedTuple, cast

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.batch import ProblemBatch, SolutionBatch
from precoders.beams import powers
from precoders.compiled import kernel
from precoders.miso.figures import BoolArray, IntArray, Members, Sheet, appraise, beats, mark_decoded, receive
from precoders.miso.problem import ERROR_SAMPLES, MisoDownlink, candidate_orders, error_draws, permutation
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.problem import floor_slack
from precoders.stack import Stack
from precoders.vectors import energy


class Figures(NamedTuple):
    """Of each member's precoders, under the best of its candidate orders."""

    value: FloatArray
    used: FloatArray
    """The part of the power limit that is spent."""
    stream_rates: FloatArray
    user_rates: FloatArray
    shares: FloatArray
    decoding_step: NDArray[np.int32]


@kernel
def _enter_figures(
    members: Members, noma: bool, rows: ComplexArray, orders: IntArray, sheet: Sheet, out: Figures
) -> None:
    users, streams = sheet.decodes.shape
    for member in range(len(rows)):
        receive(members, member, rows[member], sheet.gains)
        for stream in range(streams):
            sheet.powers[stream] = 1.0
            out.used[member] += energy(rows[member, stream])
        best = -inf, -inf
        for index in range(orders.shape[1]):
            order = orders[member, index]
            if noma or member == 0:
                mark_decoded(noma, order, sheet.decodes)
            merit = appraise(members, member, order, out.used[member], sheet)
            if index and not beats(merit, best):
                continue
            best, out.value[member] = merit, merit[1]
            for stream in range(streams):
                out.stream_rates[member, stream] = sheet.stream_rates[stream]
            for user in range(users):
                out.user_rates[member, user], step = sheet.user_rates[user], 0
                out.shares[member, user, user] = 1.0
                if streams > users:
                    out.shares[member, users, user] = sheet.shares[user]
                for position in range(streams):
                    decoded = sheet.decodes[user, order[position]]
                    step += decoded
                    out.decoding_step[member, order[position], user] = step * decoded


def figures(members: Members, noma: bool, rows: ComplexArray, orders: IntArray) -> Figures:
    """From rows [member, stream, tx] at unit power and orders [member, candidate, stream]."""
    count, streams, users = steps = *rows.shape[:2], members.h.shape[1]
    rates = np.empty((count, streams)), np.empty((count, users))
    out = Figures(np.empty(count), np.zeros(count), *rates, np.zeros(steps), np.empty(steps, np.int32))
    _enter_figures(members, noma, rows, np.ascontiguousarray(orders), Sheet.blank(members, streams), out)
    return out


class MisoStack(Stack, family=MisoDownlink):
    """`problem` is the first member, for what all share. `h` is [member, user, tx], at unit noise and unit power."""

    stackable = frozenset({"noise", "weights", "rate_floor", "error_variance", "decoding_order"})

    def __init__(self, problems: ProblemBatch) -> None:
        super().__init__(problems)
        self.problem = problem = cast(MisoDownlink, problems.first)
        self.h = np.ascontiguousarray(self.channels[:, :, 0, 0], complex)
        self.noma, self.exact = problem.access == "noma", not problem.error_variance.any()
        self.efficiency = problem.objective == "energy_efficiency"

    @classmethod
    def labels(cls, problems: ProblemBatch) -> NDArray[np.int64]:
        labels = np.zeros(len(problems), np.int64)
        if "error_variance" in problems.varying:
            labels += problems.per_user("error_variance").any(axis=1)
        orders = problems.varying.get("decoding_order")
        if orders is not None and np.ndim(orders[:0]) < 2:  # A table of orders leaves no member free.
            labels += 2 * np.array([order is None for order in orders])
        return labels

    def sampled(self, samples: int = ERROR_SAMPLES, seed: int = 0) -> Members:
        """What the kernels take, with these draws of the channel error. The defaults give the problems' own."""
        problem, shape = self.problem, self.h.shape[1:]
        return Members(
            self.h,
            np.sqrt(self.problems.per_user("error_variance") / 2) * self.amplitudes,
            np.zeros((1, *shape), complex) if self.exact else error_draws(*shape, samples, seed),
            self.weights,
            self.floors,
            floor_slack(self.floors),
            problem.objective == "min_rate",
            problem.amplifier_inefficiency * problem.power / problem.static_power if self.efficiency else 0.0,
            problem.snr_gap,
            problem.rate_cap or inf,
        )

    @cached_property
    def members(self) -> Members:
        return self.sampled()

    @cached_property
    def orders(self) -> IntArray:
        """[member, candidate, stream]: the orders to try, each from the first decoded stream to the last."""
        problem, orders = self.problem, self.problems.varying.get("decoding_order")
        if self.noma and problem.decoding_order is None:
            return candidate_orders(powers(self.h))
        if not self.noma or orders is None:
            return np.tile(problem.decoding_order or np.arange(problem.streams)[::-1], (len(self), 1, 1))
        plain = isinstance(orders, np.ndarray) and orders.dtype.kind in "iu"
        if not plain or (np.sort(orders) != np.arange(problem.users)).any():
            orders = [permutation(order, problem.users) for order in orders]
        return np.array(orders, np.int64, order="C")[:, None]

    def solutions(self, rows: ComplexArray, orders: IntArray, faults: dict[int, str] | None = None) -> SolutionBatch:
        """Checked and valued, from rows [member, stream, tx] at unit power and orders [member, candidate, stream]."""
        problem, (count, streams, _) = self.problem, rows.shape
        out = figures(self.members, self.noma, rows, orders)
        names = [*(f"private {user}" for user in range(problem.users)), "common"][:streams]
        plans = PlanBatch(
            np.tile(names, (count, 1)),
            np.zeros((count, streams), np.int32),
            np.ones((count, streams), np.int32),
            (rows * np.sqrt(self.power))[..., None],
            out.shares,
            out.decoding_step,
        )
        value, promises = out.value, {"power_used": self.power * out.used}
        if self.efficiency:
            value = value / problem.static_power
            promises["consumed_power"] = problem.amplifier_inefficiency * promises["power_used"] + problem.static_power
        faults = self.faults(promises["power_used"], out.user_rates) | (faults or {})
        return SolutionBatch.checked(plans, value, out.stream_rates, promises, faults)

    def plan(self, member: int, rows: ComplexArray, order: IntArray) -> Plan:
        """One member's, unchecked, from its rows [stream, tx] at unit power."""
        return cast(MisoDownlink, self.problems.member(member)).plan(np.sqrt(self.power) * rows.T, order.tolist())

    def fitting(self, plans: PlanBatch) -> BoolArray:
        """[member]: whether its plan sends something, and has the streams of this problem's own plans."""
        problem = self.problem
        if (
            plans.precoders.shape[1:] != (problem.streams, problem.antennas, 1)
            or plans.shares.shape[2] != problem.users
        ):
            return np.zeros(len(self), bool)
        return np.asarray(plans.layers.all(axis=1) & plans.precoders.any(axis=(1, 2, 3)))

    def from_bare(self, precoders: np.ndarray) -> SolutionBatch:
        columns, faults = self.usable(precoders, (self.problem.antennas, self.problem.streams))
        return self.solutions(np.ascontiguousarray(columns.swapaxes(1, 2) * self.power**-0.5), self.orders, faults)
