"""The local search: a race between starts, then moves that an ascent cannot make."""

from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from precoders.arguments import ComplexArray
from precoders.ascent import Effort
from precoders.beams import powers
from precoders.downlink import landscape as land
from precoders.downlink.climbing import SMOOTH, advance
from precoders.downlink.landscape import IntArray
from precoders.downlink.model import Model
from precoders.downlink.race import Race, Runners, rank, width_of
from precoders.downlink.starts import FAINT, Masks, Starts
from precoders.plan import Plan

_SHAPING_SNRS = (10.0, 3.0)
_MOVES, _WORTHWHILE = 3, 1e-3
"""The leader is challenged up to this often, for as long as that gains this part of the objective."""
_FEW_SUBBANDS = 8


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

    def best(self, given: list[Plan]) -> Runners:
        """The best design from the starts and from some plans."""
        race = self.race
        scout = replace(self, race=replace(race, model=self.model.thinned()))
        runners = scout._entrants()
        for plan in given:
            runners += self.near(plan, self._faint(runners))
        found = [race.measured(runners).best()]
        leaders, best = scout.race.heats(runners, 0, 2)
        found.append(race.measured(best))
        # Without a common stream, overloaded subbands pose an assignment problem, and its moves are drawn at random.
        overloaded = self._coupled and self.starts.wanted.sum() > self.model.shape[2]
        patience = 3 if overloaded and self.model.problem.access == "sdma" else 1
        failures = 0
        for _ in range(_MOVES * patience):
            if race.deadline.reached() or (rivals := scout._rivals(leaders, runners)) is None:
                break
            rivals, best = scout.race.heats(rivals, 0, 2)
            found.append(race.measured(best))
            if rivals.figures[0, SMOOTH] > leaders.figures[0, SMOOTH] + _WORTHWHILE:
                leaders, failures = rivals + leaders.take([0]), 0
                continue
            leaders, failures = leaders + rivals.take([0]), failures + 1
            if failures == patience:
                break
        race.steps += scout.race.steps
        return max(race.run(leaders, 2), *found, key=rank)

    def single(self, given: list[Plan]) -> Runners:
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

    def near(self, plan: Plan, revival: ComplexArray | None = None) -> Runners:
        model, problem = self.model, self.model.problem
        order = problem.decoding_order or problem.streams.order_of(plan)
        if revival is not None and model.landscape.law.balanced:
            revival = revival * (np.arange(model.shape[1]) % problem.layers == 0)[:, None]
        return Runners.at(model, model.point(plan, revival), model.chains(order))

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
        strengths = np.linalg.svd(beams, compute_uv=False) ** 2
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
        tables, size = landscape.tables, model.beams(leader.points[0]).size
        advance(landscape, *leader.take([0]), width_of(1), Effort(0.0, 1, 1), False)  # It leaves the slopes behind.
        worth = (tables.slopes[land.CAPACITY] + tables.slopes[land.CAPPED]) * tables.streams[1][:, None]
        prices = tables.scalars[land.ACTIVITY] * tables.scalars[land.NORM] ** 2 * landscape.sending.prices[0]
        beams, scores = model.beams(others.points).copy(), []
        for own in beams:
            trial = leader.take([0])
            trial.points[0, :size] = own.ravel()
            self.race.measured(trial)
            own[:] = landscape.sending.precoders
            scores.append((tables.by_subband * worth).sum(axis=(1, 2)) - (np.abs(own) ** 2).sum(axis=1) @ prices)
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
        model, starts, rng = self.model, self.starts, self.starts.rng
        own, count = model.beams(leader.points[0]), 4 * self.random
        shape = len(own), model.problem.streams.groups, model.problem.layers
        strengths = powers(own[:, : shape[1] * shape[2]])
        served = strengths > 0.02 * strengths.max(axis=1, keepdims=True)
        masks = np.tile(served, (count, 1, 1))
        for index, mask in enumerate(masks):
            if index % 4 == 0:
                subband = rng.integers(len(own))
                giver, taker = (np.argmax(rng.random(len(side)) * side) for side in (mask[subband], ~mask[subband]))
                mask[subband, [giver, taker]] = index % 12 == 0, index % 12 != 4
            for _ in range(index % 4):
                pair = rng.permutation(len(own))[:2]
                only = mask[pair] & ~mask[pair[::-1]]
                traded = np.argmax(rng.random(only.shape) * only, axis=1)[only.any(axis=1)]
                mask[np.ix_(pair, traded)] ^= True
        masks = np.unique(masks[(masks != served).any(axis=(1, 2))], axis=0)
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
