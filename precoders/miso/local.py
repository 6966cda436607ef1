"""The local search behind `wmmse` and `sca`: which starts enter the race, for all members of a batch at once."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from math import inf, log, nan
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.batch import ProblemBatch
from precoders.beams import powers, unit
from precoders.miso import starts
from precoders.miso.ascent import Runs
from precoders.miso.figures import BoolArray, IntArray
from precoders.miso.finishing import finished
from precoders.miso.problem import ERROR_SAMPLES, EXHAUSTIVE_USERS, MisoDownlink, candidate_orders
from precoders.miso.race import STAGES, Designs, Race
from precoders.miso.stack import MisoStack
from precoders.miso.starts import IDLE
from precoders.plan import Plan
from precoders.plan_batch import PlanBatch
from precoders.stopping import Deadline
from precoders.units import Units

WARM_STAGES = ((5e-2, 2, 5e-2), (5e-3, 1, 0.0), (3e-4, 1, 0.0))
ROOM = 2**15
"""Members are searched together up to this many channel entries."""


@dataclass(frozen=True)
class Settings:
    """The options of `wmmse`."""

    init: str = "search"
    starts: int = 2
    seed: int = 0
    samples: int = ERROR_SAMPLES
    tol: float = 1e-8
    max_iterations: int = 1000
    accelerate: bool = True


class Found(NamedTuple):
    """Each array is [member, ...]. The rows [stream, tx] are at unit power, and may miss the floors."""

    rows: ComplexArray
    orders: IntArray
    converged: BoolArray
    iterations: IntArray
    history: FloatArray
    """[member, line, (iteration, value)], filled up with an iteration of -1."""


class LocalSearch:
    """The search for some members of a stack. It counts their iterations and records their best values."""

    def __init__(self, stack: MisoStack, chosen: IntArray, settings: Settings, deadline: Deadline) -> None:
        self.settings, self.deadline, self.problem = settings, deadline, stack.problem
        self.orders, self.access = stack.orders[chosen], stack.problem.access
        members = stack.sampled(settings.samples, settings.seed).of(chosen)
        self.count, self.users, antennas = members.h.shape
        self.units = Units.spanning(1.0, members.h, project=stack.exact)
        if (size := self.units.basis.shape[-1]) < antennas:
            members = members._replace(h=self.units.channel(members.h), errors=members.errors[..., :size].copy())
        leakage = 2 * members.spread**2
        self.strength = strength = (powers(members.h) + antennas * leakage) / members.gap
        if members.max_min:
            typical = strength.min(axis=1, where=members.weights > 0, initial=inf) / self.users
        else:
            typical = strength.max(axis=1, where=members.weights > 0, initial=0.0)
        # The most efficient power is about the static power, or more where the channel is weak or a floor asks for it.
        efficient = (1 + np.sqrt(members.power_cost / np.maximum(typical, 1e-30))) / max(members.power_cost, 1e-30)
        floor_powers = np.expm1(np.minimum(members.floors, 100) * log(2)) / np.maximum(powers(members.h), 1e-30)
        self.opening = np.minimum(1.0, np.maximum(efficient, 2 * members.gap * floor_powers.sum(axis=1)))
        rate_scales = np.minimum(min(1.0, members.cap * log(2) / 4), np.maximum(typical * self.opening, 1e-30))
        least_floors = members.floors.min(axis=1, where=members.floors > 0, initial=inf)
        rate_scales = np.clip(2 * least_floors, 0.03 * rate_scales, rate_scales)
        self.members, self.iterations = members, np.zeros(self.count, np.int64)
        self.race = Race(
            members,
            stack.noma,
            rate_scales,
            self.iterations,
            settings.tol,
            settings.max_iterations,
            settings.accelerate,
            deadline,
        )
        self.h = members.h * np.sqrt(self.opening[:, None] / (1 + self.opening[:, None] * leakage))[..., None]
        heaviest, static = members.weights.max(axis=1), self.problem.static_power if stack.efficiency else 1
        self.unit = (1 / heaviest if members.max_min else heaviest) / (log(2) * static)
        self.history: list[tuple[IntArray, FloatArray]] = []

    def cold(self) -> Designs:
        """The best of all starts. RSMA also starts from the best SDMA and two-user NOMA designs, which it contains."""
        if self.access == "noma":
            return self._noma()
        subsets = starts.Subsets(self.members, self.h, False, self.deadline)
        favouring = subsets.with_favourites()
        runs, live = self._entrants([subsets.private(), *self._plain_starts(self.users), favouring])
        sdma = finished(self.race, self._run(self.race, runs, live, late=favouring.shape[1]))
        if self.access == "sdma":
            return sdma
        contained = [(self._as_rsma(sdma, noma=False), np.ones(self.count, bool))]
        if self.users == 2 and (open_to_noma := ~sdma.feasible | (sdma.value < self._noma_bound())).any():
            noma_race, orders = replace(self.race, noma=True), candidate_orders(powers(self.members.h))
            runs, live = self._noma_entrants(orders)
            noma = finished(noma_race, noma_race.run(runs, live & open_to_noma[:, None], STAGES)[-1])
            contained.append((self._as_rsma(noma, noma=True), open_to_noma))
        split = subsets.split()
        runs, live = self._entrants([split, *self._plain_starts(self.users + 1), *[split[:, :1]] * len(contained)])
        for place, (designs, counts) in enumerate(contained, -len(contained)):  # With every stream on, if only just.
            norm = np.sqrt(powers(designs.rows.reshape(self.count, -1)))[:, None, None]
            runs.rows[:, place] = designs.rows + IDLE * norm * runs.rows[:, place]
            runs.amplitudes[:, place] = designs.amplitudes + IDLE * norm[:, 0] * runs.amplitudes[:, place]
            live[:, place] = counts
        best = finished(self.race, self._run(self.race, runs, live))
        for designs, counts in contained:
            best = best.unless(counts & ~best.beats(designs), designs)
        self._record(best)
        return best

    def from_svd_mrt(self) -> Designs:
        """The best over the decoding orders, from the one usual start."""
        rows = np.repeat(starts.svd_mrt(self.members.h, self.access == "rsma"), self.orders.shape[1], axis=1)
        return finished(self.race, self._run(self.race, *self._entrants([rows], self.orders)))

    def warm(self, given: Runs) -> Designs:
        """From an earlier design and a few designed starts, through which other users and orders can take over."""
        late = 0
        if self.access == "noma":
            runs, live = self._entrants(starts.layered_starts(self.h, self.orders), np.tile(self.orders, (1, 2, 1)))
        else:
            subsets = starts.Subsets(self.members, self.h, True, self.deadline)
            parts = [subsets.private(), subsets.with_favourites()] if self.access == "sdma" else [subsets.split()]
            (runs, live), late = self._entrants(parts), sum(part.shape[1] for part in parts[1:])
        runs = Runs(*(np.concatenate(pair, axis=1) for pair in zip(given, runs, strict=True)))
        live = np.concatenate([np.ones((self.count, 1), bool), live], axis=1)
        return finished(self.race, self._run(self.race, runs, live, WARM_STAGES, late))

    def nearby(self, given: Runs) -> Designs:
        """The local optimum near a design."""
        return self._run(self.race, given, np.ones((self.count, 1), bool), STAGES[1:])

    def runs_of(self, plans: PlanBatch) -> Runs:
        """One run per member, from plans that `MisoStack.fitting` accepts."""
        rows = self.units.beams(plans.precoders[..., 0].swapaxes(1, 2)).swapaxes(1, 2) * self.problem.power**-0.5
        unused = np.maximum(1 - powers(rows.reshape(self.count, -1)), IDLE**2) * (self.members.power_cost > 0)
        amplitudes = np.sqrt(np.column_stack([plans.shares[:, -1] + IDLE, unused]))
        orders = self.orders[:, 0]
        if self.orders.shape[1] > 1:
            orders = np.argsort(np.count_nonzero(plans.decoding_step, axis=1), axis=1, kind="stable")
        return Runs.of(rows[:, None], amplitudes[:, None], orders[:, None])

    def found(self, designs: Designs) -> Found:
        """The designs on all antennas, with their history."""
        rows = np.ascontiguousarray(self.units.precoders(designs.rows.swapaxes(1, 2)).swapaxes(1, 2))
        iterations, values = (np.array(each).T for each in zip(*self.history, strict=True))
        history = np.stack([iterations, np.fmax.accumulate(values, axis=1) * self.unit[:, None]], axis=2)
        return Found(rows, designs.orders, designs.converged, self.iterations, history)

    def _noma(self) -> Designs:
        """From several starts in each order. Where those were not all orders, the best one's neighbours follow."""
        best = self._run(self.race, *self._noma_entrants(self.orders))
        if self.users > EXHAUSTIVE_USERS and self.orders.shape[1] > 1:
            best = self._reordered(self.race, best)
            self._record(best)
        return finished(self.race, best)

    def _noma_entrants(self, orders: IntArray) -> tuple[Runs, BoolArray]:
        plain = self._plain_starts(self.users, orders.shape[1])
        rows = np.concatenate([*starts.layered_starts(self.h, orders), *plain], axis=1)
        return self._entrants([rows], np.tile(orders, (1, rows.shape[1] // orders.shape[1], 1)))

    def _noma_bound(self) -> FloatArray:
        """[member]: no two-user NOMA design is better. Its last user decodes all, which limits the sum rate."""
        members = self.members
        alone, weights = np.log1p(self.strength), members.weights / members.weights.max(axis=1, keepdims=True)
        if members.max_min:
            return alone.max(axis=1) / weights.sum(axis=1)
        heavier = alone[np.arange(self.count), weights.argmax(axis=1)]
        return (heavier + weights.min(axis=1) * (alone.max(axis=1) - heavier)) * (1 - 1e-12)

    def _reordered(self, race: Race, best: Designs) -> Designs:
        """Move one user at a time to another place in the order, for as long as that helps."""
        moves, trying = starts.order_moves(self.users), np.ones(self.count, bool)
        for _ in range(self.users if self.users <= 8 else 3):
            if not trying.any() or self.deadline.reached():
                break
            orders = best.orders[:, moves]
            layered = starts.layered_starts(self.h, orders)[0]
            kept = unit(best.rows.reshape(self.count, 1, -1)).reshape(self.count, 1, self.users, -1) + IDLE * layered
            runs, live = self._entrants([layered, kept], np.tile(orders, (1, 2, 1)))
            rival = race.run(runs, live & trying[:, None], STAGES)[-1]
            better, trying = trying & rival.beats(best), trying & rival.beats(best, margin=1e-4)
            best = best.unless(better, rival)
        return best

    def _plain_starts(self, streams: int, repeats: int = 1) -> list[ComplexArray]:
        usual = np.repeat(starts.svd_mrt(self.h, streams > self.users), repeats, axis=1)
        count, antennas = self.settings.starts * repeats, self.h.shape[2]
        return [usual, starts.random_starts(self.count, count, streams, antennas, self.settings.seed)]

    def _entrants(self, parts: Sequence[ComplexArray], orders: IntArray | None = None) -> tuple[Runs, BoolArray]:
        """Runs at the opening power, and which of them are no empty places. By default the common stream is first."""
        rows, members = np.concatenate(parts, axis=1), self.members
        flat, live = rows.reshape(*rows.shape[:2], -1), np.asarray(rows.any(axis=(2, 3)))
        live[:, 0] |= ~live.any(axis=1)
        used = np.minimum(self.opening, 0.8)[:, None] if members.power_cost else np.ones((self.count, 1))
        rows = (unit(flat + ~flat.any(axis=2, keepdims=True)) * np.sqrt(used)[..., None]).reshape(rows.shape)
        amplitudes = np.ones((*live.shape, self.users + 1))
        if not (members.max_min or members.floors.any()):
            amplitudes[..., :-1] = (members.weights == members.weights.max(axis=1, keepdims=True))[:, None]
        amplitudes[..., -1] = np.sqrt(1 - used)
        orders = np.broadcast_to(np.arange(parts[0].shape[2])[::-1], rows.shape[:3]) if orders is None else orders
        return Runs.of(rows, amplitudes, orders), live

    def _as_rsma(self, designs: Designs, noma: bool) -> Designs:
        """An SDMA design with an empty common stream, or a NOMA design whose first stream becomes the common one."""
        rows = np.concatenate([designs.rows, np.zeros_like(designs.rows[:, :1])], axis=1)
        amplitudes = designs.amplitudes.copy()
        amplitudes[:, :-1] = np.eye(self.users)[designs.orders[:, 0]] if noma else 1
        if noma:
            first = np.arange(self.count), designs.orders[:, 0]
            rows[:, -1], rows[first] = designs.rows[first], 0
        orders = np.tile(np.arange(self.users + 1)[::-1], (self.count, 1))
        return replace(designs, rows=rows, amplitudes=amplitudes, orders=orders)

    def _run(
        self,
        race: Race,
        runs: Runs,
        live: BoolArray,
        stages: Sequence[tuple[float, int, float]] = STAGES,
        late: int = 0,
    ) -> Designs:
        for best in race.run(runs, live, stages, late):
            self._record(best)
        return best

    def _record(self, designs: Designs) -> None:
        self.history.append((self.iterations.copy(), np.where(designs.feasible, designs.value, nan)))


def search(
    stack: MisoStack, chosen: IntArray, settings: Settings, previous: PlanBatch | None, deadline: Deadline
) -> Found:
    """Search for the chosen members. The others get zeros.

    A member starts warm if it has a previous plan that fits. If it then misses a floor, it starts again cold.
    """
    count, problem = len(stack), stack.problem
    rows = np.zeros((count, problem.streams, problem.antennas), complex)
    history = np.full((count, 3 * len(STAGES), 2), -1.0)
    whole = Found(rows, stack.orders[:, 0].copy(), np.ones(count, bool), np.zeros(count, np.int64), history)
    cold = np.zeros(count, bool)
    cold[chosen] = True

    def in_parts(marked: BoolArray) -> list[IntArray]:
        entries = problem.antennas * (problem.users if stack.exact else max(problem.users, problem.antennas))
        members, size = np.flatnonzero(marked), max(ROOM // entries // (problem.users if stack.noma else 1), 1)
        return [members[first : first + size] for first in range(0, len(members), size)]

    def enter(part: IntArray, found: Found) -> None:
        whole.rows[part], whole.orders[part], whole.converged[part] = found.rows, found.orders, found.converged
        whole.iterations[part] += found.iterations
        whole.history[part, : found.history.shape[1]] = found.history

    if previous is not None and settings.init == "search":
        for part in in_parts(cold & stack.fitting(previous)):
            local = LocalSearch(stack, part, settings, deadline)
            designs = local.warm(local.runs_of(previous.take(part)))
            enter(part, local.found(designs))
            cold[part] = ~designs.feasible
    for part in in_parts(cold):
        local = LocalSearch(stack, part, settings, deadline)
        enter(part, local.found(local.cold() if settings.init == "search" else local.from_svd_mrt()))
    return whole


def polish(problem: MisoDownlink, plan: Plan, deadline: Deadline | None = None) -> Plan | None:
    """A local optimum near a plan, which may miss the floors. None if nothing near it meets them.

    A feasible plan is never made worse, and NOMA keeps the plan's decoding order.
    """
    stack, plans = MisoStack(ProblemBatch.of(problem.pinned_to(plan))), PlanBatch.of([plan])
    local = LocalSearch(stack, np.arange(1), Settings(), deadline or Deadline())
    found = local.found(local.nearby(local.runs_of(plans)) if stack.fitting(plans)[0] else local.from_svd_mrt())
    candidates = stack.plan(0, found.rows[0], found.orders[0]), plan
    return max((each for each in candidates if problem.violation(each) is None), key=problem.value, default=None)
