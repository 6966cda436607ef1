"""Which users to serve: subsets of them, judged in the dual uplink behind MMSE filters, compiled.

Channels are [member, user, tx] at unit noise and unit power. The downlink reaches the same SINRs with the same power.
"""

from math import inf, log, log1p

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared
from precoders.hermitian import add_row, cholesky, solve_factored, whiten
from precoders.rates import RateModel, hermitian
from precoders.stopping import Deadline

BALANCING_STEPS = 15


@kernel
def pick_leaders(scores: FloatArray, lag: float, tie: float, leaders: NDArray[np.int64]) -> None:
    """leaders [member, place] <- the entries of the highest scores [member, entry], best first, or else -1.

    They are at most `lag` behind the best. Of those within `tie` of each other, mostly the same thing twice, only one.
    """
    for member in range(len(scores)):
        below, least = inf, -inf
        for place in range(leaders.shape[1]):
            best, score = -1, -inf
            for entry in range(scores.shape[1]):
                if least <= scores[member, entry] < below and scores[member, entry] > score:
                    best, score = entry, scores[member, entry]
            leaders[member, place], below = best, score - tie
            least = least if place else score - lag


def leading(scores: FloatArray, places: int, lag: float = inf, tie: float = 1e-10) -> NDArray[np.int64]:
    """[member, place]: see `pick_leaders`."""
    leaders = np.empty((len(scores), places), np.int64)
    pick_leaders(np.ascontiguousarray(scores), lag, tie, leaders)
    return leaders


@kernel
def _score_newcomers(
    gram: ComplexArray,
    weights: FloatArray,
    gap: float,
    cap: float,
    sets: NDArray[np.int64],
    work: ComplexArray,
    scores: FloatArray,
) -> None:
    """scores [member, set, user] <- the log weighted sum rate of each set [member, set, size - 1] and a newcomer.

    At equal powers the MSEs are the diagonal of `size (size I + gram)^-1`. work: [size + 1, size - 1], scratch.
    """
    count, size = sets.shape[2], sets.shape[2] + 1.0
    root, diagonal, vector = work[:count], work[count], work[count + 1]
    for member in range(len(sets)):
        for index in range(sets.shape[1]):
            users = sets[member, index]
            if count and users[count - 1] < 0:
                continue
            for row in range(count):
                for column in range(row + 1):
                    root[row, column] = gram[member, users[row], users[column]]
            cholesky(root, size, root)
            for row in range(count):
                for column in range(count):
                    vector[column] = column == row
                diagonal[row] = whiten(root, vector, vector)
            for new in range(gram.shape[1]):
                fresh = weights[member, new] > 0
                for row in range(count):
                    fresh = fresh and users[row] != new
                    vector[row] = gram[member, users[row], new]
                if not fresh:
                    continue
                left = max(gram[member, new, new].real - solve_factored(root, vector, vector), 0.0)
                total = weights[member, new] * min(log1p(left / (size * gap)), cap)
                for row in range(count):
                    error = size * (diagonal[row].real + squared(vector[row]) / (size + left))
                    total += weights[member, users[row]] * min(log1p(max(1 / error - 1, 0.0) / gap), cap)
                scores[member, index, new] = log(total)


def grown_subsets(
    h: ComplexArray, weights: FloatArray, model: RateModel, width: int, deadline: Deadline
) -> tuple[FloatArray, FloatArray]:
    """The `width` best subsets of each size, found by adding one user at a time to the best of the size before.

    Returns masks [member, subset, user] and their scores [member, subset], which are minus infinity for an empty place.
    """
    count, users, antennas = h.shape
    gram, members = h @ hermitian(h), np.arange(count)[:, None]
    sets, masks, found = np.zeros((count, 1, 0), np.int64), [], []
    for size in deadline.within(range(1, min(users, antennas) + 1)):
        scores, work = np.full((count, sets.shape[1], users), -inf), np.empty((size + 1, size - 1), complex)
        _score_newcomers(gram, weights, model.snr_gap, model.rate_cap * log(2), sets, work, scores)
        flat = scores.reshape(count, -1)
        best = leading(flat, width)
        newcomers = np.where(best < 0, -1, best % users)
        sets = np.concatenate([sets[members, best // users], newcomers[..., None]], axis=2)
        masks.append(np.zeros((count, width, users)))
        masks[-1][members[..., None], np.arange(width)[:, None], sets] = 1
        found.append(np.where(best < 0, -inf, flat[members, best]))
    return np.concatenate(masks, axis=1), np.concatenate(found, axis=1)


def best_of(tables: np.ndarray, scores: FloatArray, most: int) -> np.ndarray:
    """[member, most, user]: the tables [member, entry, user] of the best distinct scores, and then zeros."""
    best = leading(scores, min(most, scores.shape[1]))
    return tables[np.arange(len(tables))[:, None], best] * (best >= 0)[..., None]


def promising_subsets(
    h: ComplexArray, weights: FloatArray, model: RateModel, deadline: Deadline | None = None
) -> FloatArray:
    """[subset, user]: the best dozen of `grown_subsets`, for one channel [user, tx]."""
    masks = best_of(*grown_subsets(h[None], np.array(weights[None], float), model, 6, deadline or Deadline()), 12)[0]
    return masks[masks.any(axis=1)]


@kernel
def _balance(h: ComplexArray, targets: FloatArray, shares: FloatArray, work: ComplexArray, out: FloatArray) -> None:
    _, users, antennas = h.shape
    root, vector = work[:antennas], work[antennas]
    for member in range(len(h)):
        for entry in range(shares.shape[1]):
            powers, gains, share = out[0, member, entry], out[1, member, entry], shares[member, entry]
            for step in range(BALANCING_STEPS + 1):
                needed = 0.0
                for user in range(users):
                    powers[user] = targets[member, user] / gains[user] if step else 0.0
                    needed += powers[user]
                for row in range(antennas):
                    for column in range(row + 1):
                        root[row, column] = 0
                for user in range(users):
                    powers[user] = powers[user] / max(needed, 1.0) + max(1 - needed, 0.0) * share[user]
                    add_row(root, powers[user], h[member, user])
                cholesky(root, 1.0, root)
                for user in range(users):
                    for antenna in range(antennas):
                        vector[antenna] = h[member, user, antenna].conjugate()
                    response = max(whiten(root, vector, vector), 1e-150)
                    gains[user] = response / max(1 - powers[user] * response, 1e-13)


def balanced(h: ComplexArray, targets: FloatArray, shares: FloatArray) -> tuple[FloatArray, FloatArray]:
    """Uplink powers that meet the target SINRs [member, user] and split the rest by shares [member, entry, user].

    Returns the powers and their SINRs, both like the shares. If the power is too little, all targets fall alike.
    """
    out, antennas = np.empty((2, *shares.shape)), h.shape[2]
    _balance(h, targets, shares, np.empty((antennas + 1, antennas), complex), out)
    return out[0], out[0] * out[1]
