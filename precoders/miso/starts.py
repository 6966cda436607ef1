"""Starting points for the local methods.

Channels are [member, user, tx] at unit noise and unit power. Starts are [member, start, stream, tx], at any scale. A
start of zeros is an empty place.
"""

from functools import cache
from itertools import product
from math import inf, log

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import leading_beam, powers, regularised_beams, unit
from precoders.duality import downlink_precoders
from precoders.miso.figures import IntArray, Members
from precoders.rates import RateModel
from precoders.stopping import Deadline
from precoders.subsets import balanced, best_of, grown_subsets

ALL_SUBSETS_USERS = 5
"""Up to this many users, every subset of them gives a start."""
ALL_FAVOURITES_USERS = 7
"""Up to this many users, every subset is tried as the one that gets the power which the floors leave over."""
FAVOURITES = 6
IDLE = 1e-3
"""The relative amplitude of a stream that starts switched off, but may grow. From exactly zero it never could."""


def shared_beams(h: ComplexArray, listeners: FloatArray) -> ComplexArray:
    """[member, beam, tx]: beams that reach all their `listeners` [member, beam, user], even orthogonal ones."""
    members, directions = np.arange(len(h)), unit(h).conj()
    beams = np.zeros((*listeners.shape[:2], h.shape[2]), complex)
    for user in np.argsort(powers(h), kind="stable").T:
        heard = beams @ h[members, user, :, None]
        phases = unit(heard + (heard == 0)) * listeners[members, :, user, None]
        beams += phases @ directions[members, None, user]
    return unit(beams)


def svd_mrt(h: ComplexArray, common: bool, idle: float = IDLE) -> ComplexArray:
    """The usual single start: MRT at equal powers, and for RSMA half the power on the leading singular vector.

    With orthogonal channels that vector misses a user, so `idle` times a beam that reaches everyone is added to it.
    """
    private = unit(h.conj()) / np.sqrt(h.shape[1])
    if not common:
        return private[:, None]
    beam = unit(leading_beam(h)[:, None] + idle * shared_beams(h, np.ones((len(h), 1, h.shape[1]))))
    return np.concatenate([private, beam], axis=1)[:, None] / np.sqrt(2)


def random_starts(members: int, count: int, streams: int, antennas: int, seed: int) -> ComplexArray:
    """The same for every member."""
    drawn = np.random.default_rng(seed).standard_normal((count, streams, 2 * antennas)).view(complex)
    return np.broadcast_to(drawn, (members, *drawn.shape))


class Subsets:
    """The starts that serve, or favour, some of the users.

    h: as it looks at the opening power, with the channel errors counted as noise.
    brief: only the best few, to go with a warm start.
    """

    def __init__(self, members: Members, h: ComplexArray, brief: bool, deadline: Deadline) -> None:
        _, users, antennas = h.shape
        self.members, self.h, self.brief = members, h, brief
        everyone = 1.0 * ((members.weights > 0) | (members.floors > 0))[:, None]
        if users <= ALL_SUBSETS_USERS and not brief:
            self.grown = self.served = _all_subsets(users) * everyone
            return
        most = int(np.clip(1e5 // min(users, antennas) ** 3, 2, 5 if brief else 12))
        model = RateModel(members.gap, members.cap)
        self.grown, scores = grown_subsets(h, members.weights, model, (most + 1) // 2, deadline)
        self.served = best_of(self.grown, scores, most)
        self.grown = best_of(self.grown, scores, scores.shape[1])
        if users <= antennas or members.max_min or members.floors.any() or not brief:
            self.served = np.concatenate([everyone, self.served], axis=1)

    def private(self) -> ComplexArray:
        """For SDMA: regularised zero forcing on each subset, together with the users who must be served."""
        members = self.members
        needed = (members.floors > 0) | ((members.weights > 0) & members.max_min)
        return self._zero_forcing(np.maximum(self.served, needed[:, None]))

    def split(self) -> ComplexArray:
        """For RSMA: regularised zero forcing on each subset, under a weak and under a strong common stream."""
        private = self._zero_forcing(self.served)
        common = shared_beams(self.h, np.ones_like(self.served[:, :1]))[:, None] * private.any(
            axis=(2, 3), keepdims=True
        )
        weak = np.minimum(0.3, 1 / np.sqrt(np.sqrt(1 + powers(self.h).mean(axis=1))))[:, None, None, None]
        return np.concatenate([np.concatenate([scale * private, common], axis=2) for scale in (1.0, weak)], axis=1)

    def _zero_forcing(self, served: FloatArray) -> ComplexArray:
        repeated = np.tril((served[:, :, None] == served[:, None]).all(axis=3), -1).any(axis=2)
        amplitudes = np.sqrt(served / np.maximum(served.sum(axis=2, keepdims=True), 1)) * ~repeated[..., None]
        return regularised_beams(self.h[:, None], served) * amplitudes[..., None]

    def with_favourites(self) -> ComplexArray:
        """Designs that hold all users at their floors but a few, who get the rest. Each choice has its own optimum."""
        members, h = self.members, self.h
        count, users, antennas = h.shape
        if not members.floors.any():
            return np.zeros((count, 0, users, antennas), complex)
        if users <= ALL_FAVOURITES_USERS:
            masks = _all_subsets(users)[_all_subsets(users).sum(axis=1) <= antennas]
        else:
            masks = np.concatenate([self.grown, np.tile(np.eye(users), (count, 1, 1))], axis=1)
            masks = masks[:, : max(1_000_000 // (users * antennas**2), 2)]
        shares = masks * members.weights[:, None]
        shares /= np.maximum(shares.sum(axis=2, keepdims=True), 1e-300)
        targets = 1.01 * members.gap * np.expm1(np.minimum(members.floors, 100) * log(2))
        uplink, sinrs = balanced(h, targets, shares)
        rates = RateModel(members.gap, members.cap)(sinrs[..., None]) * members.weights[:, None]
        scores = np.where(shares.any(axis=2), np.log(rates.sum(axis=2) + 1e-300), -inf)
        uplink = best_of(uplink, scores, 2 if self.brief else FAVOURITES)
        return downlink_precoders(h[:, None], regularised_beams(h[:, None], uplink), uplink)


@cache
def _all_subsets(users: int) -> FloatArray:
    return np.array(list(product((1.0, 0.0), repeat=users))[:-1])


def layered_starts(h: ComplexArray, orders: IntArray) -> list[ComplexArray]:
    """For NOMA orders [member, start, user]: each beam aims at its decoders, and the power falls or rises."""
    count, starts, users = orders.shape
    position = np.argsort(orders, axis=2)
    listeners = position[..., :, None] <= position[..., None, :]
    beams = shared_beams(h, listeners.reshape(count, -1, users).astype(float)).reshape(count, starts, users, -1)
    fall = np.exp(np.log(2 + powers(h).mean(axis=1))[:, None, None] * (-0.5 / users) * position)
    return [beams * fall[..., None], beams * np.where(position == users - 1, 1, 0.1)[..., None]]


@cache
def order_moves(users: int) -> IntArray:
    """[move, user]: the ways to take one user to another place in an order. For many users, only to the next place."""
    moves = set()
    for source, target in product(range(users), repeat=2):
        if source != target and (users <= 8 or abs(source - target) == 1):
            rest = [position for position in range(users) if position != source]
            moves.add((*rest[:target], source, *rest[target:]))
    return np.array(sorted(moves))
