"""Starting points for the local methods. Channels are at unit noise and unit power; a start is [streams, tx]."""

from functools import cache
from itertools import product

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import leading_beam, powers, promising_subsets, regularised_beams, unit
from precoders.miso.beams import shared_beams
from precoders.miso.problem import MisoDownlink

IntArray = NDArray[np.int64]

ALL_SUBSETS_USERS = 5
"""Up to this many users, every subset of them gives a start."""
IDLE = 1e-3
"""The relative amplitude of a stream that starts switched off. From exactly zero it could never grow."""


def stream_orders(problem: MisoDownlink) -> IntArray:
    """[orders, streams]: the streams from the first decoded to the last."""
    if problem.access == "noma":
        return np.array(problem.decoding_orders())
    return np.arange(problem.streams)[None, ::-1].copy()


def decoded_streams(problem: MisoDownlink, orders: IntArray) -> NDArray[np.bool_]:
    """[orders, users, streams]: which streams each user decodes."""
    if problem.access == "noma":
        position = np.argsort(orders, axis=1)
        return position[:, None, :] <= position[:, :, None]
    decodes = np.eye(problem.users, problem.streams, dtype=bool)
    decodes[:, problem.users :] = True
    return np.repeat(decodes[None], len(orders), axis=0)


def interferers(problem: MisoDownlink, order: IntArray) -> tuple[IntArray, IntArray, NDArray[np.bool_]]:
    """Each decoding step's user [steps] and stream [steps], and the streams that disturb it [steps, streams]."""
    decodes = decoded_streams(problem, order[None])[0]
    users, streams = np.nonzero(decodes)
    position = np.argsort(order)
    return users, streams, ~decodes[users] | (position > position[streams, None])


def svd_mrt(problem: MisoDownlink, h: ComplexArray) -> ComplexArray:
    """The usual single start: MRT at equal powers, and for RSMA half the power on the leading singular vector."""
    private = unit(h.conj()) / np.sqrt(problem.users)
    if problem.access != "rsma":
        return private
    # With orthogonal channels the singular vector misses a user, and a common stream of rate zero cannot grow.
    common = unit(leading_beam(h) + IDLE * shared_beams(h, np.ones(problem.users)))
    return np.vstack([private, common]) / np.sqrt(2)


def all_starts(
    problem: MisoDownlink, h: ComplexArray, leakage: float, random: int, seed: int
) -> tuple[ComplexArray, IntArray]:
    """(starts [count, streams, tx], their orders [count, streams]), with `random` random ones for each order."""
    orders = stream_orders(problem)
    if problem.access == "noma":
        designed = _layered_starts(problem, h, orders)
    else:
        designed = _subset_starts(problem, h, leakage)[None]
    usual = np.broadcast_to(svd_mrt(problem, h), (len(orders), 1, *designed.shape[2:]))
    drawn = np.random.default_rng(seed).standard_normal((len(orders), random, problem.streams, 2 * h.shape[1]))
    starts = np.concatenate([designed, usual, drawn.view(complex)], axis=1)
    return starts.reshape(-1, *starts.shape[2:]), np.repeat(orders, starts.shape[1], axis=0)


def _subset_starts(problem: MisoDownlink, h: ComplexArray, leakage: float) -> ComplexArray:
    """Regularised zero forcing on subsets of the users; for RSMA under a weak and a strong common stream."""
    if problem.users <= ALL_SUBSETS_USERS:
        served = _all_subsets(problem.users)
    else:
        served = np.vstack([np.ones(problem.users), promising_subsets(h, problem.weights, problem.rate_model, leakage)])
    if problem.access == "sdma":
        needed = (problem.rate_floor > 0) | ((problem.weights > 0) & (problem.objective == "min_rate"))
        served = np.unique(np.maximum(served, needed), axis=0) if needed.any() else served
    private = regularised_beams(h, served, leakage) * np.sqrt(served / served.sum(axis=1)[:, None] + IDLE**2)[..., None]
    if problem.access == "sdma":
        return private
    common = np.broadcast_to(shared_beams(h, np.ones(problem.users)), (len(served), 1, h.shape[1]))
    weak_private = min(0.3, (1 + powers(h).mean()) ** -0.25)
    return np.concatenate([np.concatenate([scale * private, common], axis=1) for scale in (1.0, weak_private)])


@cache
def _all_subsets(users: int) -> FloatArray:
    return np.array(list(product((1.0, 0.0), repeat=users))[:-1])


def _layered_starts(problem: MisoDownlink, h: ComplexArray, orders: IntArray) -> ComplexArray:
    """[orders, 2, streams, tx]: each beam aims at its decoders, and the power falls or rises along the order."""
    beams = shared_beams(h, decoded_streams(problem, orders).swapaxes(1, 2).astype(float))
    position = np.argsort(orders, axis=1)[..., None]
    fall = (2 + powers(h).mean()) ** (-0.5 / problem.users)
    return np.stack([beams * fall**position, beams * np.where(position == problem.users - 1, 1, 0.1)], axis=1)
