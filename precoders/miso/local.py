"""Local search from many starts: all climb a heavily smoothed merit, and the leaders go on as the smoothing shrinks."""

from dataclasses import dataclass, field, replace
from math import inf, log, nan

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import powers, span, unit
from precoders.miso import ascent
from precoders.miso.beams import whitened
from precoders.miso.problem import ERROR_SAMPLES, MisoDownlink
from precoders.miso.smoothed import Model, merit, workspace
from precoders.miso.starts import IDLE, IntArray, all_starts, decoded_streams, stream_orders, svd_mrt
from precoders.plan import Plan
from precoders.problem import RATE_SLACK
from precoders.solution import Progress
from precoders.stopping import Deadline

STAGES = ((5e-2, 5, 5e-2), (5e-3, 2, 5e-3), (3e-4, 1, 0.0), (2e-5, 1, 0.0), (1e-6, 1, 0.0))
"""(smoothing, how many starts go on afterwards, how far behind the leader's merit they may be)"""
STAGE_TOL = 2e-4
"""A stage ends when the merit gains less than this times its smoothing."""
WEAKEST_STREAM = 0.1
"""The least rate that is worth coding, in bit: QPSK at a code rate of 0.05."""
WEAK_STREAM_PRICE = 8e-3
"""The part of the objective that may be given up to be rid of weaker streams."""
MARGINS = (3.0, 1.5, 0.7, 0.3)
"""How far above the cap to aim, in bit. The first that costs less than `MARGIN_PRICE` of the objective is kept."""
MARGIN_PRICE = 3e-4
NEGLIGIBLE = 1e-6
"""A stream is switched off if that costs less than this part of the objective."""


@dataclass(frozen=True)
class Candidate:
    """A point of `smoothed`, its order of streams, and its exact figures in the model's units."""

    point: ComplexArray
    order: IntArray
    value: float
    shortfall: float
    converged: bool = True

    @property
    def feasible(self) -> bool:
        return self.shortfall <= RATE_SLACK / 2

    @property
    def rank(self) -> tuple[float, float]:
        return 0.0 if self.feasible else -self.shortfall, self.value


@dataclass
class LocalSearch:
    """The local search on one problem. It counts its iterations and records its best value after each stage."""

    problem: MisoDownlink
    samples: int = ERROR_SAMPLES
    seed: int = 0
    tol: float = 1e-8
    max_iterations: int = 1000
    accelerate: bool = True
    deadline: Deadline = field(default_factory=Deadline)
    iterations: int = field(default=0, init=False)
    history: list[Progress] = field(default_factory=list, init=False)

    def __post_init__(self) -> None:
        problem = self.problem
        self.h = whitened(problem, problem.h)
        self.basis = np.eye(problem.antennas, dtype=complex)
        if problem.antennas > problem.users and not problem.error_variance.any():
            self.basis = span(self.h)  # Power outside the channels' span reaches nobody.
            self.h = self.h @ self.basis
        channels = whitened(problem, problem.sampled_channels(self.samples, self.seed)) @ self.basis
        self.leakage = float((problem.error_variance * problem.power / problem.noise).mean())
        efficiency = problem.objective == "energy_efficiency"
        power_cost = efficiency * problem.amplifier_inefficiency * problem.power / (problem.static_power or 1)
        cap = (problem.rate_cap or inf) * log(2)
        strength = powers(channels).mean(axis=0)[problem.weights > 0] / problem.snr_gap
        max_min = problem.objective == "min_rate"
        typical = strength.min() / problem.users if max_min else strength.max()
        # The most efficient power is about the static power, or more where the channel is weak.
        self.opening_power = min(1.0, (1 + np.sqrt(power_cost / max(typical, 1e-30))) / max(power_cost, 1e-30))
        floor_power = np.expm1(np.minimum(problem.rate_floor, 100) * log(2)) / np.maximum(powers(self.h), 1e-30)
        self.opening_power = min(1.0, max(self.opening_power, 2 * problem.snr_gap * floor_power.sum()))
        rate_scale = min(1.0, cap / 4, max(float(typical * self.opening_power), 1e-30))
        least_floor = problem.rate_floor.min(where=problem.rate_floor > 0, initial=inf)
        self.model = Model(
            channels,
            problem.weights / problem.weights.max(),
            problem.rate_floor * log(2),
            max_min,
            float(power_cost),
            problem.snr_gap,
            cap,
            float(np.clip(2 * least_floor, 0.03 * rate_scale, rate_scale)),
        )
        heaviest = problem.weights.max()
        self.unit = (1 / heaviest if max_min else heaviest) / log(2) / (problem.static_power if efficiency else 1)

    def from_all_starts(self, random: int, problem: MisoDownlink | None = None) -> Candidate:
        """The best of all starts. RSMA also starts from the best SDMA and two-user NOMA designs, which it contains."""
        problem = problem or self.problem
        scale = np.sqrt(self.opening_power)
        starts, orders = all_starts(problem, scale * self.h, self.opening_power * self.leakage, random, self.seed)
        points = self._opening_points(starts)
        if problem.access != "rsma":
            return self._finished(problem, self._race(problem, points, orders))
        simpler = [replace(problem, access=access) for access in ("sdma", "noma")[: 1 + (problem.users == 2)]]
        contained = np.array([self._as_rsma(other, self.from_all_starts(random, other)) for other in simpler])
        revived = contained + IDLE * np.sqrt(powers(contained[:, : -problem.users - 1]))[:, None] * points[0]
        found = self._race(problem, np.vstack([points, revived]), np.vstack([orders, orders[: len(revived)]]))
        designs = [self._measure(problem, point, orders[0]) for point in contained]
        return max(*designs, self._finished(problem, found), key=lambda each: each.rank)

    def from_svd_mrt(self) -> Candidate:
        """The best over the decoding orders, from the one usual start."""
        orders = stream_orders(self.problem)
        starts = np.repeat(svd_mrt(self.problem, self.h)[None], len(orders), axis=0)
        return self._finished(self.problem, self._race(self.problem, self._opening_points(starts), orders))

    def from_plan(self, plan: Plan) -> Candidate:
        """The local optimum near a plan. For NOMA the problem must be pinned to it."""
        problem = self.problem
        rows = np.array([stream.precoder[:, 0] for stream in plan.streams]) @ self.basis.conj() / np.sqrt(problem.power)
        unused = np.sqrt(max(1 - powers(rows).sum(), IDLE**2)) if self.model.power_cost else 0.0
        if not rows.any():
            return self.from_svd_mrt()
        point = np.concatenate([rows.ravel(), np.sqrt(plan.streams[-1].shares + IDLE), [unused]])
        return self._race(problem, point[None], stream_orders(problem), first_stage=1)

    def plan(self, candidate: Candidate) -> Plan:
        """The candidate in the problem's units."""
        problem, rows = self.problem, self._rows(self.problem, candidate.point)
        return problem.plan(np.sqrt(problem.power) * self.basis @ rows.T, candidate.order.tolist())

    def _finished(self, problem: MisoDownlink, candidate: Candidate) -> Candidate:
        """Switch off the streams that are dying out. With a rate cap, also suit the design to a real link."""
        finished = candidate
        if problem.rate_cap and candidate.feasible:
            finished = self._with_margin(problem, self._without_weak_streams(problem, candidate))
        least = finished.value * (1 - NEGLIGIBLE)
        stream_powers = powers(self._rows(problem, finished.point))
        for stream in np.flatnonzero(stream_powers < 1e-3 * stream_powers.max()):
            trial = self._measure(problem, self._silenced(problem, finished, stream), candidate.order)
            finished = trial if trial.feasible and trial.value >= least else finished
        return replace(finished, converged=candidate.converged)

    def _without_weak_streams(self, problem: MisoDownlink, candidate: Candidate) -> Candidate:
        """Hand the power of streams too weak to code to the others, unless fairness or a floor needs them."""
        least = candidate.value * (1 - WEAK_STREAM_PRICE)
        while not self.model.max_min:
            rates = self._stream_rates(problem, candidate)
            on_air = np.flatnonzero(rates > NEGLIGIBLE * candidate.value)
            if len(on_air) < 2 or rates[on_air].min() >= WEAKEST_STREAM * log(2):
                break
            point = self._silenced(problem, candidate, np.flatnonzero(rates <= rates[on_air].min()))
            trial = self._refined(problem, self.model, point, candidate.order)
            if not trial.feasible or trial.value < least:
                break
            candidate = trial
        return candidate

    def _with_margin(self, problem: MisoDownlink, candidate: Candidate) -> Candidate:
        """Lift the streams at the cap clear of its edge, as far as that is almost free."""
        if self.model.power_cost or self._stream_rates(problem, candidate).max() < self.model.cap - 1e-3:
            return candidate
        for margin in MARGINS:
            model = self.model._replace(cap=self.model.cap + margin * log(2))
            trial = self._refined(problem, model, candidate.point.copy(), candidate.order)
            if trial.feasible and trial.value >= candidate.value * (1 - MARGIN_PRICE):
                return trial
        return candidate

    def _refined(self, problem: MisoDownlink, model: Model, point: ComplexArray, order: IntArray) -> Candidate:
        """Climb on another model, and measure on this one."""
        decodes = decoded_streams(problem, order[None])
        for smoothing, _, _ in STAGES[1:]:
            self._climb(model, order[None], decodes, point[None], smoothing)
        return self._measure(problem, point, order)

    def _measure(self, problem: MisoDownlink, point: ComplexArray, order: IntArray) -> Candidate:
        decodes = decoded_streams(problem, order[None])
        _, value, shortfall, _ = ascent.climb(self.model, order[None], decodes, point[None], 1.0, 1.0, 0, 0)[:, 0]
        return Candidate(point, order, value, shortfall)

    def _stream_rates(self, problem: MisoDownlink, candidate: Candidate) -> FloatArray:
        work, decodes = workspace(self.model, problem.streams), decoded_streams(problem, candidate.order[None])[0]
        merit(self.model, candidate.order, decodes, candidate.point, ascent.EXACT, work)
        return work.stream_rates

    def _silenced(self, problem: MisoDownlink, candidate: Candidate, streams: IntArray | np.intp) -> ComplexArray:
        point = candidate.point.copy()
        self._rows(problem, point)[streams] = 0
        return point

    @staticmethod
    def _rows(problem: MisoDownlink, point: ComplexArray) -> ComplexArray:
        """[streams, tx]: a view of the point's precoders."""
        return point[: -problem.users - 1].reshape(problem.streams, -1)

    def _opening_points(self, starts: ComplexArray) -> ComplexArray:
        problem = self.problem
        flat = starts.reshape(len(starts), -1)
        flat = unit(flat + ~flat.any(axis=1, keepdims=True))
        sharing = problem.objective == "min_rate" or problem.rate_floor.any()
        used = min(self.opening_power, 0.8) if self.model.power_cost else 1.0
        points = np.empty((len(starts), flat.shape[1] + problem.users + 1), complex)
        points[:, : flat.shape[1]] = np.sqrt(used) * flat
        points[:, flat.shape[1] : -1] = 1 if sharing else problem.weights == problem.weights.max()
        points[:, -1] = np.sqrt(1 - used)
        return points

    def _as_rsma(self, problem: MisoDownlink, candidate: Candidate) -> ComplexArray:
        """An SDMA design with an empty common stream, or a NOMA design whose first stream becomes the common one."""
        rows = np.zeros((problem.users + 1, self.h.shape[1]), complex)
        rows[:-1] = self._rows(problem, candidate.point)
        shares = np.ones(problem.users)
        if problem.access == "noma":
            first = candidate.order[0]
            rows[[first, -1]] = rows[[-1, first]]
            shares = np.eye(problem.users)[first]
        return np.concatenate([rows.ravel(), shares, candidate.point[-1:]])

    def _race(self, problem: MisoDownlink, points: ComplexArray, orders: IntArray, first_stage: int = 0) -> Candidate:
        decodes = decoded_streams(problem, orders)
        best = None
        for smoothing, places, lag in STAGES[first_stage:]:
            merits, values, shortfalls, iterations = self._climb(self.model, orders, decodes, points, smoothing)
            leaders = _leaders(merits, places, lag, 3 * STAGE_TOL * smoothing)
            if len(points) > 1:  # Smoothing flatters a stream with several decoders, so the truly best goes on too.
                exact = int(np.argmax(np.where(shortfalls <= 0, values, 0)))
                leaders += [exact] if places > 1 and exact not in leaders else []
            for index in leaders:
                candidate = Candidate(points[index], orders[index], values[index], shortfalls[index])
                best = candidate if best is None or candidate.rank >= best.rank else best
            assert best is not None
            self._record(best)
            converged = iterations[leaders[0]] < self.max_iterations
            points, orders, decodes = points[leaders], orders[leaders], decodes[leaders]
        assert best is not None
        return replace(best, converged=bool(converged))

    def _climb(
        self, model: Model, orders: IntArray, decodes: NDArray[np.bool_], points: ComplexArray, smoothing: float
    ) -> FloatArray:
        opening = smoothing == STAGES[0][0] and not (model.max_min or model.floors.any())
        plain_steps = ascent.PLAIN_STEPS * opening if self.accelerate else self.max_iterations + 1
        tol = max(self.tol, STAGE_TOL * smoothing)

        def climb(part: slice) -> FloatArray:
            steps = 0 if self.deadline.reached() else self.max_iterations  # Without steps a start is only measured.
            return ascent.climb(model, orders[part], decodes[part], points[part], smoothing, tol, steps, plain_steps)

        if self.deadline.limited:
            results = np.hstack([climb(slice(start, start + 1)) for start in range(len(points))])
        else:
            results = climb(slice(None))
        self.iterations += int(results[3].sum())
        return results

    def _record(self, candidate: Candidate) -> None:
        value = candidate.value * self.unit if candidate.feasible else nan
        earlier = self.history[-1].value if self.history else nan
        self.history.append(Progress(self.iterations, float(np.fmax(value, earlier))))


def _leaders(merits: FloatArray, places: int, lag: float, tie: float) -> list[int]:
    """The best starts, best first. Of those that tie, which have mostly met at one optimum, only one."""
    first, *others = np.argsort(-merits, kind="stable").tolist()
    leaders = [first]
    for index in others:
        if len(leaders) < places and merits[first] - lag <= merits[index] < merits[leaders[-1]] - tie:
            leaders.append(index)
    return leaders


def polish(problem: MisoDownlink, plan: Plan) -> Plan | None:
    """A local optimum near a plan, which may miss the floors. None if nothing near it meets them.

    A feasible plan is never made worse, and NOMA keeps the plan's decoding order.
    """
    search = LocalSearch(problem.pinned_to(plan))
    feasible = [each for each in (search.plan(search.from_plan(plan)), plan) if problem.violation(each) is None]
    return max(feasible, key=problem.value, default=None)
