"""Boxes of SINR targets, and the second-order cone program that tests one. `sit`, `bb` and `bb2` search over them.

Equation numbers are those of Matthiesen, Mao, Dekorsy, Popovski and Clerckx, "Globally optimal spectrum- and
energy-efficient beamforming for rate splitting multiple access" (2022). Every scheme is written as RSMA: SDMA has no
common stream, and in two-user NOMA the first stream of the order is a common stream that belongs to one user.

A box is [2, 2 K]: lower and upper ends of the K private rates and the common rate, in bit, and of the K - 1 phases at
which the other users hear the common stream when user 0 hears it at phase zero.
"""

from math import log, pi
from typing import Literal

import numpy as np

from precoders.affine import Affine, concatenate, real_parts
from precoders.arguments import FloatArray
from precoders.conic import Program, Result
from precoders.miso.certified.setting import Order, Setting, needs_exact_channel, start_search
from precoders.miso.problem import MisoDownlink
from precoders.plan import Plan
from precoders.search import Box, Search, apart
from precoders.solution import Variant
from precoders.stopping import Deadline

Bisection = Literal["sinr", "rate"]

MOST_USERS = 16
USUAL_NODES = 200_000
_ROUNDING = 1e-9


def refuses_targets(problem: MisoDownlink) -> str | None:
    if problem.users > MOST_USERS:
        return f"takes at most {MOST_USERS} users, not {problem.users}: its work grows exponentially with their number"
    return needs_exact_channel(problem)


def start_on_targets(
    problem: MisoDownlink,
    tol: float,
    time_limit: float | None,
    node_limit: int | None,
    warm_start: bool | None,
    variant: Variant,
) -> tuple[Search, Setting]:
    """The search and its setting. By default only the variant `fast` starts from the local method's plan."""
    warm = variant == "fast" if warm_start is None else warm_start
    search = start_search(problem, tol, time_limit, node_limit, USUAL_NODES, warm)
    return search, Setting.of(problem, search.value)


def usual_bisection(variant: Variant) -> Bisection:
    return "sinr" if variant == "paper" else "rate"


class Targets:
    """The boxes of one decoding order. `delta` is the objective that a plan must reach to be of interest.

    lenient: also cover the plans that use the floors' slack, as a certified bound must.
    """

    def __init__(self, setting: Setting, order: Order, *, lenient: bool = False) -> None:
        self.setting, self.order = setting, order
        self.problem = problem = setting.problem
        self.rate_floor = setting.floors if lenient else problem.rate_floor
        self.users = users = problem.users
        self.gains = np.append(setting.gains, setting.gains.min())
        self.sharing = np.full(users, problem.access == "rsma")
        self.sent = np.append(setting.wanted, False)
        if order is not None:
            self.sharing[order[0]], self.sent[order[0]] = True, False
        self.sent[-1] = self.sharing.any() and self.gains[-1] > 0
        self.weights = np.append(problem.weights, problem.weights[self.sharing].max(initial=0.0))
        efficiency = problem.objective == "energy_efficiency"
        self.power_cost = efficiency * problem.amplifier_inefficiency * setting.power
        self.static_cost = problem.static_power if efficiency else 1.0

    def sinrs(self, rates: FloatArray) -> FloatArray:
        return self.problem.snr_gap * np.expm1(rates * log(2))

    def rates(self, sinrs: FloatArray) -> FloatArray:
        return self.problem.rate_model(sinrs[..., None])

    def floors(self, delta: float) -> FloatArray:
        """[users]. Reaching a least rate of `delta` is one more floor."""
        problem = self.problem
        return np.maximum(self.rate_floor, (problem.objective == "min_rate") * delta * problem.weights)

    def root(self) -> Box:
        """(38), (40) and (43)."""
        upper = self.rates(self.gains) * self.sent
        lower = np.append(np.maximum(self.rate_floor - upper[-1] * self.sharing, 0.0), 0.0)
        phases = np.full(self.users - 1, 2 * pi * self.sent[-1])
        return np.array([np.append(lower, 0 * phases), np.append(upper, phases)])

    def least_cost(self, rates: FloatArray) -> float:
        """W: the objective's denominator if the streams met their rates without any interference."""
        return self.static_cost + self.power_cost * float((self.sinrs(rates)[self.sent] / self.gains[self.sent]).sum())

    def most(self, box: Box) -> float:
        """A bound on the objective in a box, from its corners alone."""
        lower, upper = box[:, : self.users + 1]
        if self.problem.objective == "min_rate":
            return self.problem.value_of(upper[:-1] + upper[-1] * self.sharing, 0.0)
        return float(self.weights @ upper) / self.least_cost(lower)

    def reduced(self, box: Box, delta: float) -> Box | None:
        """Lemma 5: the part of a box that can meet the floors and reach `delta`. None if there is none."""
        box = box.copy()
        lower, upper = box[:, : self.users + 1]
        floors = self.floors(delta)
        missing = np.maximum(floors - upper[:-1], 0.0).sum() - upper[-1]  # V
        np.maximum(lower, missing + np.append(np.minimum(upper[:-1], floors), upper[-1]), out=lower)
        np.maximum(lower[:-1], floors * ~self.sharing, out=lower[:-1])
        if missing > _ROUNDING:
            return None
        if self.problem.objective != "min_rate":
            most = self.weights @ upper  # U
            counted = self.weights > 0
            spare = most - delta * self.least_cost(box[0, : self.users + 1])
            if spare < 0:
                return None
            lower[counted] = np.maximum(lower[counted], upper[counted] - spare / self.weights[counted])
            if delta * self.power_cost > 0:
                spare = most - delta * self.least_cost(lower)
                if spare < 0:
                    return None
                affordable = self.sinrs(lower) + self.gains * spare / (delta * self.power_cost)
                np.minimum(upper, self.rates(affordable), out=upper)
        return None if (lower > upper + _ROUNDING).any() else np.sort(box, axis=0)

    def halves(self, box: Box, bisection: Bisection) -> list[Box]:
        """(17): bisect the longest edge, with the targets measured as SINRs or as rates."""
        edges, streams = box.copy(), self.users + 1
        if bisection == "sinr":
            edges[:, :streams] = self.sinrs(box[:, :streams])
        else:
            # A sector of half-angle `a` overstates the common stream's SINR by up to `1 / cos(a)^2`.
            angles = np.minimum((box[1, streams:] - box[0, streams:]) / 2, 1.5)
            overstated = np.log2(1 + self.sinrs(box[0, self.users]) / np.cos(angles) ** 2 / self.problem.snr_gap)
            edges[0, streams:], edges[1, streams:] = box[0, self.users], overstated
        split = int(np.argmax(edges[1] - edges[0]))
        if edges[1, split] - edges[0, split] <= _ROUNDING:
            return []
        as_sinr = bisection == "sinr" and split < streams
        middle = float(self.rates(edges[:, split].mean(keepdims=True))[0]) if as_sinr else box[:, split].mean()
        return apart(box, split, middle, middle)


class Cones:
    """The cone program (33) for the boxes of some targets. `t` is the most by which any SINR constraint is missed."""

    def __init__(self, targets: Targets, deadline: Deadline | None = None) -> None:
        self.targets = targets
        rows, users, sent = targets.setting.rows, targets.users, targets.sent
        self.program = program = Program()
        program.deadline = deadline
        self._handles: dict[str, int] = {}
        reach = 1 + float(np.sqrt(targets.gains.max()))
        bits = 1 + float(np.log2(1 + targets.gains.max()))

        self.beams = np.eye(users + 1)[:, sent] @ program.complex_variable(int(sent.sum()), rows.shape[1], magnitude=1)
        self.t, self.spent = program.variable(magnitude=reach), program.variable(magnitude=1)
        program.squares_at_most(self.beams[sent].reshape(-1), self.spent)
        self.rates = program.variable(users + 1, magnitude=bits)
        parts = program.variable(int(targets.sharing.sum()), magnitude=bits)
        self.user_rates = self.rates[:-1] + np.eye(users)[:, targets.sharing] @ parts
        program.nonnegative(concatenate([1 - self.spent, self.t + reach, parts, self.rates[-1] - parts.sum()]))

        heard = rows @ self.beams.T
        self.common = heard[:, -1]  # e
        private = np.flatnonzero(sent[:-1])
        everyone = np.arange(users * sent[-1])
        self.moduli = program.variable(len(everyone[1:]), magnitude=reach)  # d
        anchors = concatenate([heard[private, private], self.common[everyone[:1]]])
        program.zero(anchors.imag)
        amplitudes = concatenate([anchors.real, self.moduli])
        program.nonnegative(amplitudes)

        # A cone a decoding step: the amplitude, then the noise and the interference, which each box scales.
        self.streams = np.append(private, np.full(len(everyone), users))
        others = heard[np.append(private, everyone)][:, private] * (self.streams[:, None] != private)
        self.amplitudes = amplitudes + self.t
        self.disturbances = concatenate([np.ones((len(self.streams), 1)), real_parts(others)], axis=1)

    def margin(self, box: Box, delta: float) -> Result:
        """Minimise `t` over the box, subject to the floors and an objective of at least `delta`."""
        self._restrict(box, delta)
        return self.program.minimise(self.t)

    def least_power(self, box: Box) -> Result:
        """Minimise the power that meets the box's lower targets exactly."""
        self._handles["exact"] = self.program.zero(self.t, replace=self._handles.get("exact"))
        self._restrict(box, 0.0)
        return self.program.minimise(self.spent)

    def corner(self, box: Box, result: Result) -> Box:
        """(34): the box of one point, with the solution's rates and the nearer end of each phase interval."""
        streams = self.targets.users + 1
        phases = np.angle(result[self.common][1:]) % (2 * pi)
        ends = box[:, streams:]
        nearer = np.where(np.abs(phases - ends[0]) <= np.abs(phases - ends[1]), *ends)
        return np.tile(np.append(np.clip(result[self.rates], *box[:, :streams]), nearer), (2, 1))

    def plan(self, result: Result) -> Plan | None:
        if result.point is None:
            return None
        targets, beams = self.targets, result[self.beams]
        if targets.order is not None:
            beams[targets.order[0]] = beams[-1]
        return targets.setting.plan(beams[: targets.problem.streams], targets.order)

    def _restrict(self, box: Box, delta: float) -> None:
        targets, streams = self.targets, self.targets.users + 1
        lower, upper = box[:, :streams]
        scales = np.sqrt(targets.sinrs(lower[self.streams]))[:, None]
        self._handles["sinrs"] = self.program.norm_at_most(
            self.disturbances * scales, self.amplitudes, replace=self._handles.get("sinrs")
        )
        rows = [self.rates - lower, upper - self.rates, self.user_rates - targets.floors(delta)]
        if delta > 0 and targets.problem.objective != "min_rate":
            cost = self.spent * targets.power_cost + targets.static_cost
            rows.append((self.user_rates @ targets.problem.weights - delta * cost) / targets.weights.max())
        if targets.sent[-1]:
            rows += self._argument_cuts(*box[:, streams:])
        self._handles["box"] = self.program.nonnegative(concatenate(rows), replace=self._handles.get("box"))

    def _argument_cuts(self, lower: FloatArray, upper: FloatArray) -> list[Affine]:
        """(26), with its third row divided by the chord's distance from the origin."""
        narrow = upper - lower <= pi
        lower, upper, heard = lower[narrow], upper[narrow], self.common[1:][narrow]
        along = (heard * np.exp(-0.5j * (lower + upper))).real
        return [
            (heard * np.exp(-1j * lower)).imag,
            -(heard * np.exp(-1j * upper)).imag,
            along - (self.moduli[narrow] - self.t) * np.cos((upper - lower) / 2),
        ]
