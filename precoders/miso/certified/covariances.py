"""The lifted search of `global`: branching on interference (see `precoders.lifting`) for SDMA, NOMA and RSMA.

A stream with one decoder loses nothing by going back from its covariance to a beam, and neither does any stream when
there are at most three users. With more, a common or NOMA stream may need a higher rank to reach the bound.
"""

from functools import lru_cache
from math import inf, log

import numpy as np
from numpy.typing import NDArray

from precoders.affine import Affine, concatenate, stack
from precoders.arguments import ComplexArray
from precoders.conic import Result, received_powers
from precoders.lifting import Lifting, Ratio, beam_for_all, beam_towards
from precoders.miso.certified.setting import Order, Setting, polished
from precoders.miso.problem import MisoDownlink
from precoders.search import Box, Explored, Search
from precoders.solution import Solution

Region = tuple[Order, Box | None]
"""A decoding order and a box. None stands for the root, so that an order costs nothing until it is reached."""

MOST_ORDERED_USERS = 6
MOST_UNKNOWNS = 2000
_USUAL_WORK = 2e7
_ORDERS_KEPT = 120


def _unknowns(problem: MisoDownlink) -> int:
    return problem.streams * min(problem.users, problem.antennas) ** 2 + problem.users**2


def refuses_lifted(problem: MisoDownlink) -> str | None:
    if problem.access == "noma" and problem.decoding_order is None and problem.users > MOST_ORDERED_USERS:
        return f"searches every NOMA order, for at most {MOST_ORDERED_USERS} users; give a decoding_order"
    if _unknowns(problem) > MOST_UNKNOWNS:
        return (
            f"cannot take {problem.users} users on {problem.antennas} antennas: each node would have "
            f"{_unknowns(problem)} unknowns, and the limit is {MOST_UNKNOWNS}"
        )
    return None


def usual_lifted_nodes(problem: MisoDownlink) -> int:
    """Worth a few minutes."""
    return int(_USUAL_WORK / (20 + _unknowns(problem)) ** 1.6)


def search_lifted(search: Search, setting: Setting) -> Solution:
    relaxation = lru_cache(_ORDERS_KEPT)(lambda order: Relaxation(setting, search, order))

    def explore(region: Region) -> Explored[Region]:
        order, box = region
        found = relaxation(order).explore(box)
        return Explored(found.bound, [(order, child) for child in found.children])

    roots: list[Region] = [(order, None) for order in setting.orders]
    return search.run(roots, explore, bound=setting.ceiling)


class Relaxation:
    """The lifted problem for one decoding order, and the way back from its points to plans."""

    def __init__(self, setting: Setting, search: Search, order: Order) -> None:
        self.setting, self.search, self.order = setting, search, order
        self.problem = problem = setting.problem
        self.lifting = Lifting()
        program, size = self.lifting.program, setting.rows.shape[1]

        sent = np.append(setting.wanted, [(setting.gains > 0).all()] * (problem.access == "rsma")).astype(bool)
        silence = Affine(np.zeros((size, size, 1), dtype=complex))
        covariances = [program.covariance(size, magnitude=1) if on else silence for on in sent]
        self.covariances = stack(covariances)
        self.spent = stack([covariance.trace().real for covariance in covariances]).sum()
        program.nonnegative(1 - self.spent)
        self.heard = stack([received_powers(setting.rows, covariance) for covariance in covariances], axis=1)

        # decoded, pending: [steps, streams], the signal and the interference of each decoding step.
        chains = [[stream for stream in self._chain(user) if sent[stream]] for user in range(problem.users)]
        self.receivers = np.array([user for user, chain in enumerate(chains) for _ in chain], dtype=int)
        self.streams = np.array([stream for chain in chains for stream in chain], dtype=int)
        every = np.arange(problem.streams)
        self.pending = np.array(
            [~np.isin(every, chain[: step + 1]) for chain in chains for step in range(len(chain))]
        ).reshape(-1, problem.streams)
        self.signals = self.heard[self.receivers, self.streams]
        self.levels = (self.heard[self.receivers] * self.pending).sum(axis=1) + 1

        self.objective = self._objective(self._user_rates(self._stream_rates(chains, sent)))
        self._floor_handle: int | None = None
        self._floor_level = np.nan
        self._next_polish = 0.0

    def _chain(self, user: int) -> tuple[int, ...]:
        """The streams that a user decodes, first to last."""
        if self.order is not None:
            return self.order[: self.order.index(user) + 1]
        return (self.problem.users, user) if self.problem.access == "rsma" else (user,)

    def _stream_rates(self, chains: list[list[int]], sent: NDArray[np.bool_]) -> Affine:
        """[streams], in bit."""
        problem, program, gains = self.problem, self.lifting.program, self.setting.gains
        limits = [
            self.lifting.rates(
                self.heard[user, chain],
                self.heard[user, np.setdiff1d(np.flatnonzero(sent), chain)].sum(),
                gains[user],
                problem.snr_gap,
            )
            for user, chain in enumerate(chains)
            if chain
        ]
        rates = program.variable(problem.streams, magnitude=self._most_bits) * sent
        if limits:
            program.nonnegative(concatenate(limits) / log(2) - rates[self.streams])
            if problem.rate_cap is not None:
                program.nonnegative(problem.rate_cap - rates[sent])
        return rates

    @property
    def _most_bits(self) -> float:
        return float(np.log2(1 + self.setting.gains.max()))

    def _user_rates(self, stream_rates: Affine) -> Affine:
        """[users], in bit, held above their floors."""
        problem, program = self.problem, self.lifting.program
        user_rates = stream_rates[: problem.users]
        if problem.access == "rsma":
            parts = program.variable(problem.users, magnitude=self._most_bits)
            program.nonnegative(concatenate([parts, stream_rates[-1] - parts.sum()]))
            user_rates = user_rates + parts
        if problem.rate_floor.any():
            program.nonnegative((user_rates - self.setting.floors)[problem.rate_floor > 0])
        return user_rates

    def _objective(self, user_rates: Affine) -> Affine | Ratio:
        problem, program = self.problem, self.lifting.program
        if problem.objective == "min_rate":
            shares = problem.weights / problem.weights.max()
            least = program.variable(magnitude=self._most_bits)
            program.nonnegative((user_rates - least * shares)[shares > 0])
            return least / problem.weights.max()
        total = user_rates @ problem.weights
        if problem.objective == "sum_rate":
            return total
        cost = self.spent * (problem.amplifier_inefficiency * self.setting.power) + problem.static_power
        return Ratio(total, cost, problem.static_power)

    def explore(self, box: Box | None) -> Explored[Box]:
        """Bound and split a box, or the root for None."""
        self._demand_sinrs()
        box = self.lifting.root() if box is None else box
        return self.lifting.explore(self.search, box, self.objective, self._propose)

    def _demand_sinrs(self) -> None:
        """Without a common stream a rate floor is linear in the covariances, and so is beating a least rate.

        With one, a user that had both its streams to itself would still need that SINR from the two together.
        """
        problem, rsma = self.problem, self.problem.access == "rsma"
        level = max(self.search.threshold, 0.0) if problem.objective == "min_rate" and not rsma else 0.0
        if level == self._floor_level:
            return
        self._floor_level = level
        if level > 0:
            self.search.discard(level)
        floors = np.minimum(np.maximum(self.setting.floors, level * problem.weights), self._most_bits + 1)
        steps = np.flatnonzero(self.streams < problem.users)
        sinrs = problem.snr_gap * np.expm1(floors[self.streams[steps]] * log(2))
        if sinrs.any():
            receivers = self.receivers[steps]
            signals = self.signals[steps] + self.heard[receivers, -1] * float(rsma)
            units = (
                np.minimum(self.setting.gains[receivers], 1) + sinrs + 1e-300
            )  # A weak user's row is tiny otherwise.
            rows = (signals - self.levels[steps] * sinrs) / units
            self._floor_handle = self.lifting.program.nonnegative(rows[sinrs > 0], replace=self._floor_handle)

    def _propose(self, result: Result) -> float | None:
        problem, search = self.problem, self.search
        beams = np.array([self._beam(*entry) for entry in enumerate(result[self.covariances])])
        plan = self.setting.plan(beams, self.order)
        promising = problem.value(plan) > search.value
        if (promising and search.offer(plan)) or search.nodes >= self._next_polish:
            self._next_polish = 1.5 * search.nodes + 1
            search.offer(polished(problem, plan, search.deadline))
        return self._attained(result) if problem.users > 3 and problem.access != "sdma" else None

    def _beam(self, stream: int, covariance: ComplexArray) -> ComplexArray:
        decoders = self.receivers[self.streams == stream]
        if len(decoders) == 1:
            return beam_towards(covariance, self.setting.rows[decoders[0]])
        return beam_for_all(covariance, self.setting.rows)

    def _attained(self, result: Result) -> float:
        """The objective if the covariances could be sent as they are, whatever their rank."""
        problem = self.problem
        sinrs = np.maximum(result[self.signals], 0) / np.maximum(result[self.levels], 1)
        rates = np.full(problem.streams, inf)
        np.minimum.at(rates, self.streams, problem.rate_model(sinrs[:, None]))
        rates[np.isinf(rates)] = 0.0
        user_rates = rates[: problem.users]
        if problem.access == "rsma":
            user_rates = user_rates + rates[-1] * problem.common_shares(user_rates, rates[-1])
        if (user_rates < problem.rate_floor - self.search.tol / 100).any():
            return -inf
        return problem.value_of(user_rates, float(result[self.spent]) * self.setting.power)
