"""`global`: branching on interference (see `precoders.lifting`) under any power limits.

The limits and `tr(R^-1)` are convex in the covariances. A stream with one decoder loses nothing by going back to the
beam `w = W h^H / sqrt(h W h^H)`, since `w w^H <= W` keeps every limit. Where a stream with several decoders owes its
bound to a higher rank, the search branches on that instead (see `rank_one`).
"""

from dataclasses import replace
from functools import cache
from itertools import permutations
from math import inf, log

import numpy as np

from precoders.affine import Affine, affine, concatenate, stack
from precoders.arguments import ComplexArray
from precoders.beams import powers, square_root
from precoders.conic import Result, received_powers
from precoders.downlink.local import LocalSearch
from precoders.downlink.methods import best_local, impossibility
from precoders.downlink.model import Model
from precoders.downlink.problem import Downlink
from precoders.downlink.promised import best_split
from precoders.downlink.race import Race
from precoders.downlink.rank_one import RankOne, Triangles
from precoders.lifting import Lifting, Ratio, beam_for_all, beam_towards
from precoders.problem import lenient_floors
from precoders.registry import method, solve
from precoders.search import Box, Explored, Search
from precoders.solution import Solution, Status

Order = tuple[int, ...] | None
Cell = tuple[Box, Triangles]
Region = tuple[Order, Cell | None]

_MOST_UNKNOWNS = 2000
_MOST_ORDERED = 5
_USUAL_WORK = 6e7


def _unknowns(problem: Downlink) -> int:
    size = Model.of(problem, project=not problem.senses).shape[2]
    return problem.subbands * ((problem.streams.coded + 4 * problem.senses) * size**2 + problem.users**2)


def _refuses(problem: Downlink) -> str | None:
    beyond = {
        "several receive antennas": problem.carriers.shape[2] > 1,
        "an optimized surface": problem.free_surface is not None,
        "error_variance": problem.error_variance.any(),
        "blocklength": problem.blocklength is not None,
        "several subcarriers in a subband": problem.subband_width > 1,
        'access "oma"': problem.access == "oma",
        f'the objective "{problem.objective}"': problem.objective in ("power", "proportional_fair"),
    }
    if found := [name for name, present in beyond.items() if present]:
        return f'cannot certify a problem with {" or ".join(found)}; use "ascent"'
    if problem.restated() is not None:
        return None
    if problem.access == "noma" and problem.decoding_order is None and problem.streams.groups > _MOST_ORDERED:
        return f"searches every NOMA order, for at most {_MOST_ORDERED} streams; give a decoding_order"
    if (unknowns := _unknowns(problem)) > _MOST_UNKNOWNS:
        return f"would have {unknowns} unknowns in each node, and the limit is {_MOST_UNKNOWNS}"
    return None


@method(Downlink, "global", refuses=_refuses)
def certified(
    problem: Downlink, *, tol: float = 0.01, time_limit: float | None = None, node_limit: int | None = None
) -> Solution:
    """The certified global optimum to within `tol`, for users with one antenna, under any power limits.

    tol: the gap to certify, in the objective's unit.
    time_limit: in seconds. When it is reached, the status is `limit` and the plan is the best so far.
    node_limit: the largest number of nodes to explore. Without either limit there is a built-in one, which falls with
        the size of the problem.
    """
    if (special := problem.restated()) is not None:
        return solve(special, "global", tol=tol, time_limit=time_limit, node_limit=node_limit)
    if proof := impossibility(problem):
        return Solution(None, Status.INFEASIBLE, message=proof)
    if time_limit is None and node_limit is None:
        node_limit = int(_USUAL_WORK / (20 + _unknowns(problem)) ** 1.6)
    search = Search(problem, tol=tol, time_limit=time_limit, node_limit=node_limit)
    search.offer(best_local(problem, search.deadline))
    model = Model.of(replace(problem, objective="sum_rate"), project=not problem.senses)
    local = LocalSearch(Race(Model.of(problem), 1e-5, 300, search.deadline), 0, 0)
    relaxation = cache(lambda order: _Relaxation(model, search, local, order))

    def explore(region: Region) -> Explored[Region]:
        found = relaxation(region[0]).explore(region[1])
        return Explored(found.bound, [(region[0], child) for child in found.children])

    free = problem.access == "noma" and problem.decoding_order is None
    orders = list(permutations(range(problem.streams.groups))) if free else [problem.decoding_order]
    alone = np.log2(1 + powers(model.landscape.links.direct).max(axis=0))
    roots: list[Region] = [(order, None) for order in orders]
    return search.run(roots, explore, bound=problem.value_of(alone, 0.0))


class _Relaxation:
    """The lifted problem for one decoding order, and the way back from its points to plans."""

    def __init__(self, model: Model, search: Search, local: LocalSearch, order: Order) -> None:
        assert isinstance(search.problem, Downlink)
        self.model, self.search, self.local, self.order, self.problem = model, search, local, order, search.problem
        self.rows, streams, goal = model.landscape.links.direct, self.problem.streams, model.landscape.goal
        subbands, _, size = self.rows.shape
        self.lifting, self.chains = Lifting(), streams.chains(order)
        self.floors = lenient_floors(streams.largest(self.problem.rate_floor))
        program = self.lifting.program
        self.covariances = [[program.covariance(size, magnitude=subbands) for _ in streams.names] for _ in self.rows]
        totals = [sum(each[1:], each[0]) for each in self.covariances]
        antenna_powers = (sum(totals[1:], totals[0]) * np.eye(size)).sum(axis=1).real / subbands
        program.nonnegative(1 - goal.loads @ antenna_powers)
        self.spent = antenna_powers.sum() * model.units.power
        if self.problem.senses:
            traces = stack([self._inverse_trace(total, subbands * goal.crb_limit) for total in totals])
            program.nonnegative(1 - traces.sum() / (subbands * goal.crb_limit * (1 + 1e-6)))
        self.heard = stack(
            [
                stack([received_powers(rows, covariance) for covariance in each], axis=1)
                for rows, each in zip(self.rows, self.covariances, strict=True)
            ]
        )
        self.peaks = self._peaks()
        self.most_bits = float(np.log2(1 + self.peaks.max()))
        self.objective = self._objective(self._group_rates())
        self.decoders = [[stream in chain for chain in self.chains] for stream in range(streams.coded)]
        self.rank_one = RankOne(
            program,
            [
                (covariance, rows[[first, other]])
                for rows, each in zip(self.rows, self.covariances, strict=True)
                for covariance, (first, *others) in zip(each, map(np.flatnonzero, self.decoders), strict=False)
                for other in others
            ],
        )
        self._last: Result | None = None
        self._handle: int | None = None
        self._level, self._next_polish = np.nan, 0.0

    def _inverse_trace(self, total: Affine, most: float) -> Affine:
        """Held above `tr(R^-1)`, by a Schur complement whose blocks are of order one."""
        unit = min(most / total.shape[0], most**0.5)
        return self.lifting.program.inverse_trace(total * unit, magnitude=most / unit) * unit

    def _peaks(self) -> np.ndarray:
        """[subbands, users]: no user receives more. For any diagonal P, `|h w|^2 <= (h P h^H) (w^H P^-1 w)`."""
        loads, gains = self.model.landscape.goal.loads, np.abs(self.rows) ** 2
        sets = loads > 0
        tightest = loads.argmax(axis=0) == np.arange(len(loads))[:, None]
        by_sets = (np.sqrt(gains @ tightest.T / loads.max(axis=1, where=sets, initial=0)).sum(axis=-1)) ** 2
        return len(self.rows) * np.minimum(gains.sum(axis=-1), by_sets)

    def _interference(self, subband: int, user: int, decoded: tuple[int, ...]) -> Affine:
        return self.heard[subband, user] @ ~np.isin(np.arange(self.heard.shape[2]), decoded)

    def _group_rates(self) -> Affine:
        """[groups], in bit, held above their floors."""
        problem, program, groups = self.problem, self.lifting.program, self.problem.streams.groups
        rates = program.variable(problem.streams.coded, magnitude=self.most_bits)
        for user, chain in enumerate(self.chains):
            mean = affine(0.0)
            for subband, peak in enumerate(self.peaks[:, user]):
                signals, interference = self.heard[subband, user, list(chain)], self._interference(subband, user, chain)
                own = self.lifting.rates(signals, interference, peak, problem.snr_gap) / log(2)
                if problem.rate_cap is not None:
                    uncapped, own = own, program.variable(len(chain), magnitude=self.most_bits)
                    program.nonnegative(concatenate([uncapped - own, problem.rate_cap - own]))
                mean = mean + own / len(self.rows)
            program.nonnegative(mean - rates[list(chain)])
        group_rates = rates[:groups]
        if problem.access == "rsma":
            parts = program.variable(groups, magnitude=self.most_bits)
            program.nonnegative(concatenate([parts, rates[-1] - parts.sum()]))
            group_rates = group_rates + parts
        program.nonnegative(concatenate([rates, group_rates - self.floors]))
        return group_rates

    def _objective(self, group_rates: Affine) -> Affine | Ratio:
        problem, program, weights = self.problem, self.lifting.program, self.problem.group_weights
        if problem.objective == "min_rate":
            least = program.variable(magnitude=self.most_bits)
            program.nonnegative((group_rates - least * (weights / weights.max()))[weights > 0])
            return least / weights.max()
        if problem.objective != "energy_efficiency":
            return group_rates @ weights
        cost = self.spent * problem.amplifier_inefficiency + problem.static_power
        return Ratio(group_rates @ weights, cost, problem.static_power)

    def explore(self, cell: Cell | None) -> Explored[Cell]:
        """Bound and split a cell, or the root for None."""
        box, triangles = cell or (self.lifting.root(), self.rank_one.root)
        if self.problem.access != "rsma" and len(self.rows) == 1:
            self._demand_sinrs()
        self.rank_one.restrict(triangles)
        self._last = None
        found = self.lifting.explore(self.search, box, self.objective, self._propose)
        if triangles and self._last and found.bound is not None and found.bound > self.search.threshold:
            # Half of the gap or more is then due to the rank.
            owed = 2 * self._attained(self._last) >= self.search.value + found.bound
            if (owed or not found.children) and (parts := self.rank_one.split(triangles, self._last)):
                return Explored(found.bound, [(box, part) for part in parts])
        return Explored(found.bound, [(child, triangles) for child in found.children])

    def _demand_sinrs(self) -> None:
        """On one subband and without a common stream, a floor is linear in the covariances. So is a least rate."""
        problem = self.problem
        level = max(self.search.threshold, 0.0) * (problem.objective == "min_rate")
        if level == self._level or not (level or self.floors.any()):
            return
        self._level = level
        if level:
            self.search.discard(level)
        wanted = np.minimum(np.maximum(self.floors, level * problem.group_weights), self.most_bits + 1)
        sinrs = problem.snr_gap * np.expm1(wanted * log(2))
        rows = [
            (self.heard[0, user, stream] - sinrs[stream] * (1 + self._interference(0, user, chain[: step + 1])))
            / (1 + sinrs[stream])
            for user, chain in enumerate(self.chains)
            for step, stream in enumerate(chain)
            if sinrs[stream]
        ]
        self._handle = self.lifting.program.nonnegative(stack(rows), replace=self._handle)

    def _propose(self, result: Result) -> None:
        problem, search = self.problem, self.search
        beams = np.array([self._beams(result, subband) for subband in range(len(self.rows))])
        beams /= max(1.0, float(self.model.usage(beams))) ** 0.5
        plan = problem.plan(self.model.units.precoders(beams.swapaxes(1, 2)), order=self.order)
        if search.offer(plan) or search.nodes >= self._next_polish:
            self._next_polish = 1.5 * search.nodes + 1
            search.offer(self.local.polished(plan))
        self._last = result

    def _beams(self, result: Result, subband: int) -> ComplexArray:
        """[columns, n]. What the beams leave of their covariances joins the sensing signal."""
        covariances, beams = [result[each] for each in self.covariances[subband]], []
        for stream in range(self.problem.streams.coded):
            rows = self.rows[subband, self.decoders[stream]]
            one = len(rows) == 1 or not self.problem.limits.total_only or self.problem.senses
            beams.append(beam_towards(covariances[stream], rows[0]) if one else beam_for_all(covariances[stream], rows))
        coded = np.array(beams)
        if not self.problem.senses:
            return coded
        return np.vstack([coded, square_root(sum(covariances) - coded.T @ coded.conj()).T])

    def _attained(self, result: Result) -> float:
        """The objective if the covariances could be sent as they are, whatever their rank."""
        problem, heard = self.problem, np.maximum(result[self.heard], 0)
        rates, groups = np.full(problem.streams.coded, inf), problem.streams.groups
        for user, chain in enumerate(self.chains):
            for step, stream in enumerate(chain):
                level = 1 + np.delete(heard[:, user], chain[: step + 1], axis=1).sum(axis=1)
                rates[stream] = min(rates[stream], problem.rate_model((heard[:, user, stream] / level)[:, None]).mean())
        own, common = rates[:groups], np.full(groups, rates[groups:].sum())
        own = own + common * best_split(
            own, common, problem.group_weights, self.floors, problem.objective == "min_rate"
        )
        if (own < self.floors - self.search.tol / 100).any():
            return -inf
        return problem.value_of(own[problem.streams.group_of], float(result[self.spent]))
