"""The local search: a race between starts, then moves that an ascent cannot make."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from itertools import zip_longest

import numpy as np

from precoders.arguments import ComplexArray
from precoders.ascent import Effort
from precoders.beams import powers, unit
from precoders.downlink import landscape as land
from precoders.downlink.climbing import SMOOTH, advance
from precoders.downlink.landscape import IntArray
from precoders.downlink.model import Model
from precoders.downlink.race import UNRECORDED, Race, Runners, rank, width_of
from precoders.downlink.starts import FAINT, Masks, Starts
from precoders.plan import Plan
from precoders.rates import hermitian

_SHAPING_SNRS = (10.0, 3.0)
_MOVES, _WORTHWHILE = 3, 1e-3
"""The leader is challenged up to this often, for as long as that gains this part of the objective."""
_FEW_SUBBANDS = 8
_QUORUM, _FEW_STARTS = 6, 4
"""Both grow with the number of random starts."""
_MOST_LOSS = 4.0
"""Users are well apart if there are two dimensions for each, and zero forcing divides no gain by more than this."""


@dataclass
class LocalSearch:
    race: Race
    random: int
    seed: int

    @property
    def model(self) -> Model:
        return self.race.model

    @cached_property
    def starts(self) -> Starts:
        return Starts(self.model, np.random.default_rng(self.seed))

    @property
    def _coupled(self) -> bool:
        """Whether fairness ties a few subbands together. Each then moves the prices too much to be judged by them."""
        goal = self.model.landscape.goal
        return 1 < self.model.shape[0] <= _FEW_SUBBANDS and bool(goal.objective != land.SUM or goal.floors.any())

    @cached_property
    def _plain(self) -> bool:
        """Whether it is Shannon's unweighted sum rate of single-antenna users on one channel, which has few summits."""
        model, problem = self.model, self.model.problem
        summed = problem.objective == "sum_rate" and not (problem.rate_floor.any() or problem.senses)
        shannon = problem.rate_cap is None and problem.blocklength is None
        one_channel = model.landscape.views.received.shape[:2] == (problem.users, 1) and not model.elements
        alike = problem.weights.min() == problem.weights.max() and not problem.multicasts and problem.access != "noma"
        return bool(summed and shannon and one_channel and alike)

    @cached_property
    def _roomy(self) -> bool:
        """Whether it is plain and zero forcing costs little. The starts' values then tell which are worth a climb."""
        model = self.model
        if not self._plain or 2 * model.problem.users > model.shape[2]:
            return False
        rows = unit(model.landscape.links.direct[0] * np.sqrt(model.even))
        losses = np.linalg.inv(rows @ hermitian(rows) + 1e-9 * np.eye(len(rows))).diagonal().real
        return bool(losses.max() < _MOST_LOSS)

    @property
    def _quorum(self) -> int:
        """How many starts must reach one summit to end the search, or zero if all of them climb.

        With a surface, several layers, wide subbands or NOMA's orders, many starts often meet at a low summit.
        """
        problem = self.model.problem
        if self.model.elements or problem.layers > 1 or problem.subband_width > 1 or problem.access == "noma":
            return 0
        return max(_QUORUM, 3 * self.random // 4, problem.streams.groups) + (0 if self._plain else 3)

    def _running_order(self, runners: Runners, given: int) -> list[int]:
        """The last few, which were given, and then the highest starts. Weak and strong common streams take turns."""
        count = len(runners.points) - given
        order = np.argsort(-runners.figures[:count, SMOOTH], kind="stable").tolist()
        places = max(_FEW_STARTS, self.random // 2) if self._roomy else count
        if self.model.problem.access == "rsma":
            weak, strong = ([index for index in order if index % 2 == kind] for kind in (0, 1))
            order = [index for pair in zip_longest(weak, strong) for index in pair if index is not None]
            places = places // 2 if self._roomy else places  # The SDMA design is among the given.
        return [*range(count, count + given), *order[:places]]

    def best(self, given: Sequence[Plan | Runners]) -> Runners:
        """The best design from the starts and from some given ones, as `near` takes them."""
        race = self.race
        scout = replace(self, race=replace(race, model=self.model.thinned()))
        runners = scout._entrants()
        for design in given:
            runners += self.near(design, self._faint(runners))
        found = [race.measured(runners).best()]
        runners = runners.take(scout._running_order(runners, len(given)))
        leaders, best = scout.race.heats(runners, 0, 2, quorum=self._quorum)
        found.append(race.measured(best))
        # Without a common stream, overloaded subbands pose an assignment problem, and its moves are drawn at random.
        overloaded = self._coupled and self.starts.wanted.sum() > self.model.shape[2]
        patience = 3 if overloaded and self.model.problem.access == "sdma" else 1
        failures = 0
        for _ in range(_MOVES * patience):
            if race.deadline.reached() or (rivals := scout._rivals(leaders, runners)) is None:
                break
            rivals, best = scout.race.heats(rivals, 0, 2, leaders.figures[0, SMOOTH])
            found.append(race.measured(best))
            if rivals.figures[0, SMOOTH] > leaders.figures[0, SMOOTH] + _WORTHWHILE:
                leaders, failures = rivals + leaders.take([0]), 0
                continue
            leaders, failures = leaders + rivals.take([0]), failures + 1
            if failures == patience:
                break
        race.steps += scout.race.steps
        return max(race.run(leaders, 2), *found, key=rank)

    def single(self, given: Sequence[Plan | Runners]) -> Runners:
        """The local optimum from one start: a given plan, or else the one that serves everyone."""
        model, problem, starts = self.model, self.model.problem, self.starts
        chains = model.chains(problem.decoding_orders()[0] if problem.access == "noma" else None)[None]
        everyone = np.tile(starts.wanted[:, None], (1, model.shape[0], 1, problem.layers))
        runner = Runners.at(model, starts.points(everyone, starts.surfaces(1), np.zeros(1), chains), chains)
        runner = self.near(given[0], self._faint(runner)) if given else runner
        return max(self.race.measured(runner.take([0])), self.race.finish(runner, 0), key=rank)

    def _faint(self, runners: Runners) -> ComplexArray:
        """The first runner's beams at a trace of unit power, from which a plan's silent columns can grow."""
        beams = self.model.beams(runners.points[0])
        return FAINT * beams / np.sqrt(powers(beams).sum() / len(beams))

    def polished(self, plan: Plan) -> Plan:
        """A local optimum near a plan."""
        best = self.race.run(self.near(plan), 1)
        return self.model.plan(best.points[0], best.chains[0])

    def near(self, design: Plan | Runners, revival: ComplexArray | float = 0.0) -> Runners:
        """A runner near a plan, or near the best runner without a common stream."""
        model, problem = self.model, self.model.problem
        if model.landscape.law.balanced:
            revival = revival * (np.arange(model.shape[1]) % problem.layers == 0)[:, None]
        if isinstance(design, Runners):
            return Runners.at(model, model.with_common_stream(design.points[0], revival), model.chains(None))
        order = problem.decoding_order or problem.streams.order_of(design)
        return Runners.at(model, model.point(design, revival), model.chains(order))

    def _entrants(self) -> Runners:
        model, starts, problem = self.model, self.starts, self.model.problem
        random = self.random * (1 + bool(model.elements) + problem.multicasts)
        orders: list = problem.decoding_orders() if problem.access == "noma" else [None]
        masks = starts.masks(starts.modes(starts.surfaces(1))[0], random)
        roughness = np.append(np.zeros(len(masks) - random), np.arange(random) % 4 / 3)
        if problem.access == "rsma":
            twice = np.append(np.repeat(np.arange(len(masks) - random), 2), np.arange(len(masks) - random, len(masks)))
            masks, roughness = masks[twice], roughness[twice]
        chains = np.array([model.chains(order) for order in orders])
        if problem.access == "noma":
            return self._shaped(self._layered(masks, roughness, chains))
        return self._shaped(
            Runners.at(model, starts.points(masks, starts.surfaces(len(masks)), roughness, chains), chains)
        )

    def _layered(self, masks: Masks, roughness: np.ndarray, chains: IntArray) -> Runners:
        """For each NOMA order, starts whose power falls along the order or lies with its last stream."""
        model, starts = self.model, self.starts
        each = 3 * -(-len(masks) // (2 * len(chains)))
        chosen = np.resize(np.arange(len(masks)), (len(chains), each))
        chosen[:, :2] = 0
        coefficients = starts.surfaces(chosen.size)
        chains = np.repeat(chains, each, axis=0)
        points = starts.points(masks[chosen.ravel()], coefficients, roughness[chosen.ravel()], chains)
        return Runners.at(model, points, chains)

    def _shaped(self, runners: Runners) -> Runners:
        """Fit most starts to a noisier copy first. At high SNR the nulls are so sharp that they pin the surface."""
        model = self.model
        if not model.elements:
            return runners
        direct, inward, outward = model.landscape.links
        goal = model.landscape.goal
        signal = powers(self.starts.modes(self.starts.surfaces(1))).mean() / model.problem.streams.groups
        # The copy spends the opening power, whatever that costs.
        loads = goal.loads * (model.even.sum() + goal.spare * model.even[0])
        easier: dict[str, object] = {"backoff": 0.0, "floors": 0 * goal.floors, "loads": loads, "power_cost": 0.0}
        if goal.floors.any():  # The copy could not meet them. A geometric mean at least keeps those users served.
            weights = goal.weights * (goal.objective != land.POWER) + goal.floors / goal.floors.sum()
            easier |= {"objective": land.GEOMETRIC_MEAN, "weights": weights / weights.sum()}
        for index, snr in enumerate(_SHAPING_SNRS):
            loss = np.sqrt(snr / max(signal, snr))
            noisier = replace(self.race, model=model.with_links((loss * direct, inward, loss * outward), **easier))
            chosen = np.flatnonzero(np.arange(len(runners.points)) // 2 % 3 == index)
            if len(chosen):
                shaped = Runners.at(noisier.model, runners.points[chosen], runners.chains[chosen])
                model.slack(shaped.points)[:] = 0
                noisier.round(shaped, 0, 1e-3, 40)
                model.slack(shaped.points)[:] = model.slack(runners.points[chosen])
                runners.points[chosen] = shaped.points
        return runners

    def _rivals(self, leaders: Runners, runners: Runners) -> Runners | None:
        """New starts from what the first heats have shown."""
        leader = leaders.take([0])
        if self.model.shape[0] == 1:
            return self._neighbours(leader)
        crossed = self._crossed(leader, leaders + runners)
        reassigned = self._reassigned(leader) if self._coupled else None
        return crossed + reassigned if crossed and reassigned else crossed or reassigned

    def _neighbours(self, leader: Runners) -> Runners | None:
        """Starts whose layers differ from the leader's by one that is dropped, added, or handed to another group."""
        model, starts, problem = self.model, self.starts, self.model.problem
        groups, layers = problem.streams.groups, problem.layers
        if groups * layers <= 4 or (layers == 1 and starts.needed[starts.wanted].all()):
            return None
        beams = model.beams(leader.points[0])[0, : groups * layers].reshape(groups, layers, -1)
        strengths = powers(beams) if layers == 1 else np.linalg.svd(beams, compute_uv=False) ** 2
        if self._roomy and strengths.min() > 0.1 * strengths.max():  # Every user is well worth serving.
            return None
        counts = (strengths > 0.02 * strengths.max()).sum(axis=1).clip(starts.needed)
        coefficients = model.coefficients(leader.points[0])[None]
        gains = problem.streams.members @ powers(starts.modes(coefficients)[0, 0])
        weakest = strengths[np.arange(groups), np.minimum(counts, strengths.shape[1]) - 1]
        next_gain = gains[np.arange(groups), counts % layers] * model.landscape.goal.weights
        givers = [groups, *(each for each in np.argsort(weakest) if counts[each] > starts.needed[each])]
        takers = [groups, *(each for each in np.argsort(-next_gain) if starts.wanted[each] and counts[each] < layers)]
        # Index `groups` stands for nobody. The weakest layers and the strongest newcomers are tried first.
        moves = sorted((i + j, giver, taker) for i, giver in enumerate(givers) for j, taker in enumerate(takers))
        one = np.eye(groups + 1, groups, dtype=int)
        changed = [counts - one[giver] + one[taker] for _, giver, taker in moves if giver != taker]
        changed = [each for each in changed if each.any()][: 4 + self.random]
        if not changed:
            return None
        masks = (np.arange(layers) < np.array(changed)[..., None])[:, None]
        chains = np.repeat(leader.chains, len(masks), axis=0)
        return Runners.at(model, starts.points(masks, coefficients, np.zeros(len(masks)), chains), chains)

    def _crossed(self, leader: Runners, others: Runners) -> Runners | None:
        """The leader with some subbands taken from other runners: those that are worth most at the leader's prices."""
        model, landscape = self.model, self.model.landscape
        tables = landscape.tables
        # One step leaves the slopes behind.
        advance(landscape, *leader.take([0]), UNRECORDED, width_of(1), Effort(0.0, 1, 1), False)
        worth = (tables.slopes[land.CAPACITY] + tables.slopes[land.CAPPED]) * tables.streams[1][:, None]
        prices = tables.scalars[land.ACTIVITY] * tables.scalars[land.NORM] ** 2 * landscape.sending.prices[0]
        worth *= landscape.views.decoded[:, :: model.problem.layers][:, : len(worth)].T
        trials = leader.take([0] * len(others.points))
        beams, earnings = model.beams(trials.points), np.empty((len(trials.points), *tables.by_subband.shape))
        beams[:] = model.beams(others.points)
        self.race.measured(trials, earnings)
        scores = (earnings * worth).sum(axis=(2, 3)) - (np.abs(beams) ** 2).sum(axis=2) @ prices
        gains, donors = np.max(scores, axis=0) - scores[0], np.argmax(scores, axis=0)
        better = np.argsort(-gains)[: np.count_nonzero(gains > 1e-3 / len(gains))]
        counts = np.unique(np.geomspace(1, max(len(better), 1), 4).astype(int))[: len(better)]
        picks = [better[:count] for count in counts] + [better[index, None] for index in range(1, min(len(better), 4))]
        crossed = leader.take([0] * len(picks))
        for own, subbands in zip(model.beams(crossed.points), picks, strict=True):
            own[subbands] = beams[donors[subbands], subbands]
        return crossed if picks else None

    def _reassigned(self, leader: Runners) -> Runners | None:
        """The leader after a subband has added, dropped or replaced a layer, or after up to three trades of layers."""
        model, starts = self.model, self.starts
        own, count = model.beams(leader.points[0]), 4 * self.random
        shape = len(own), model.problem.streams.groups, model.problem.layers
        strengths = powers(own[:, : shape[1] * shape[2]])
        served = strengths > 0.02 * strengths.max(axis=1, keepdims=True)
        masks = _exchanged(served, count, starts.rng)
        if not len(masks):
            return None
        runners, coefficients = leader.take([0] * len(masks)), model.coefficients(leader.points[0])[None]
        fresh = model.beams(
            starts.points(masks.reshape(-1, *shape), coefficients, np.zeros(len(masks)), runners.chains)
        )
        fresh *= np.sqrt(powers(own).sum() / len(own) / np.maximum(powers(fresh).sum(axis=2), 1e-100))[..., None, None]
        changed = (masks != served).any(axis=2)
        model.beams(runners.points)[changed] = fresh[changed]
        return runners


def _exchanged(served: Masks, count: int, rng: np.random.Generator) -> Masks:
    """Up to `count` different masks near `served` [subbands, slots].

    In a quarter of them one subband adds, replaces or drops a layer. The others trade layers one to three times.
    """
    masks, index = np.tile(served, (count, 1, 1)), np.arange(count)
    alone, subband = index[::4], rng.integers(len(served), size=len(index[::4]))
    giver, taker = (rng.random((2, len(alone), served.shape[1])) * [served[subband], ~served[subband]]).argmax(axis=2)
    masks[alone, subband, giver] = alone % 12 == 0
    masks[alone, subband, taker] = alone % 12 != 4
    for trade in range(3):
        trading = index[index % 4 > trade, None]
        pairs = rng.random((len(trading), len(served))).argsort(axis=1)[:, :2]
        both = masks[trading, pairs]
        only = both & ~both[:, ::-1]
        draws = rng.random(only.shape) * only
        masks[trading, pairs] = both ^ (only & (draws == draws.max(axis=2, keepdims=True))).any(axis=1, keepdims=True)
    distinct = {mask.tobytes(): mask for mask in masks}
    distinct.pop(served.tobytes(), None)
    return np.array(list(distinct.values()), bool)
