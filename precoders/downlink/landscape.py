"""A Downlink problem as the arrays that the compiled ascent works on. Noise is one and rates are in nats.

Streams have `layers` columns each: the groups' streams, then the common one. Sensing columns follow. A sample is one
subcarrier of a subband with one draw of the channel error, and a view is one user's reception of one sample.

A point is one complex vector without constraints. It holds, in order:

- V [subbands, columns, tx], and for each subband the amplitude that senses outside the channels' span. They are sent
  as `V / N`, where `N^2 = cosh(s) max(power / limit)` over all limits, so every point keeps every power limit.
- s, which turns the power down. If it starts at zero it stays there.
- An amplitude for each group. The normalised squares are the shares of the common stream.
- z for each element of the surface, then a slack t for each. The coefficient is `z / |(z, t)|`.
"""

from math import prod
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray

IntArray = NDArray[np.int64]

SUM, LEAST, GEOMETRIC_MEAN, POWER = range(4)
"""What is maximised. Energy efficiency is a sum with a `power_cost`."""
CAPACITY, CAPPED, CAPTURED = range(3)
"""The statistics of a decoding step: its rate without and with the cap, and `sum(sinr / (1 + sinr))`."""
STIFFNESS, WIDTH, NORM, USED, CRB, SHORTFALL, POWER_SLOPE, CRB_SLOPE, ACTIVITY = range(9)
"""The scalars. The caller sets the first two: an infinite stiffness and no width give the exact objective."""


class Links(NamedTuple):
    direct: ComplexArray
    """[subbands, samples * users * rx, tx]. The subcarrier changes faster than the draw."""
    to_surface: ComplexArray
    """[subbands, subcarriers, elements, tx]. A fixed surface is part of `direct`, and leaves no elements."""
    from_surface: ComplexArray
    """[subbands, subcarriers, users * rx, elements]"""


class RateLaw(NamedTuple):
    gap: float
    cap: float
    backoff: float
    """What finite blocklength takes off for each unit of the dispersion's root."""
    joint: bool
    """Whether a stream's layers are decoded jointly, at `ln det`, and not each behind an LMMSE equaliser."""
    balanced: bool


class Goal(NamedTuple):
    objective: int
    weights: FloatArray
    """[groups], adding up to one."""
    floors: FloatArray
    """[groups]"""
    power_cost: float
    """The objective is divided by `1 + power_cost * power used`."""
    loads: FloatArray
    """[limits, tx]: the part of a limit that a unit of power on an antenna uses."""
    crb_limit: float
    """Infinite without sensing."""
    crb_room: float
    """The logarithm of the limit over the least possible value, by which the constraint is measured."""
    spare: int
    """The dimensions outside the span."""


class Views(NamedTuple):
    """Every decoding step of every view. S, D, U and E are defined in `reception`."""

    chains: IntArray
    """[users, depth]: the streams that a user decodes, first to last, then -1."""
    decoded: NDArray[np.bool_]
    """[users, columns]"""
    received: ComplexArray
    """[views, rx, columns]: `H W`"""
    pulls: ComplexArray
    """[views, rx, columns]: the conjugate of the height's gradient in `received`."""
    sinrs: FloatArray
    """[views, depth, layers + 1]: behind the LMMSE equaliser, then `ln det` or the balanced SINR."""
    slopes: FloatArray
    """[views, depth, layers + 2]: the height's slopes in those SINRs and in `ln det`, then the step's weight."""
    filters: ComplexArray
    """[views, depth, 2, rx, layers]: U and `U E`."""
    errors: ComplexArray
    """[views, depth, layers, layers]: E"""
    bends: ComplexArray
    """[views, depth + 1, rx, rx]: first each step's `D^-1`; then the curvature in each stream's received columns, the
    last for the streams that the user does not decode."""
    price: ComplexArray
    """[rx, rx]: scratch."""


class Tables(NamedTuple):
    """What lies between the steps' rates and the height."""

    statistics: FloatArray
    """[3, streams, users]: means over all samples."""
    slopes: FloatArray
    """[3, streams, users]: the height's slopes in them."""
    by_subband: FloatArray
    """[subbands, streams, users]: each subband's part of the capped rate."""
    streams: FloatArray
    """[2, streams]: the rates, and the height's slopes in them."""
    groups: FloatArray
    """[2, groups]: the same."""
    multipliers: FloatArray
    """[2, terms]: present and proposed. The terms are the limits, the groups' minimum, their floors, the sensing
    constraint, and [streams, users] for the minimum over each stream's decoders."""
    scratch: FloatArray
    scalars: FloatArray


class Sending(NamedTuple):
    precoders: ComplexArray
    """[subbands, columns, tx]: W"""
    pulled: ComplexArray
    """[subbands, columns, tx]: the conjugate of the rates' gradient in W."""
    coefficients: ComplexArray
    channels: ComplexArray
    """As `Links.direct`, through the surface."""
    usage: FloatArray
    """[limits]: `power / limit` of V."""
    prices: FloatArray
    """[2, tx]: the slope of `ln N^2` in each antenna's power, and scratch."""
    inverses: ComplexArray
    """[subbands, 2, tx, tx]: `R^-1` and `R^-2` of the transmit covariance. Empty without sensing."""
    factors: ComplexArray
    """[subbands, streams + 1, tx, tx]: the curvature's inverse roots, for each stream's columns and for the rest."""
    diagonal: FloatArray
    """The curvature in the variables after V."""


class Landscape(NamedTuple):
    links: Links
    law: RateLaw
    goal: Goal
    views: Views
    tables: Tables
    sending: Sending


def _aligned_zeros(*shape: int) -> ComplexArray:
    """They start on a cache line. A block of four entries that spans two lines is much slower to store."""
    spare = np.zeros(2 * prod(shape) + 8)
    return spare[-spare.ctypes.data % 64 // 8 :][: len(spare) - 8].view(complex).reshape(shape)


def landscape_of(
    links: Links, law: RateLaw, goal: Goal, users: int, streams: int, layers: int, depth: int
) -> Landscape:
    """The problem with its scratch arrays."""
    subbands, rows, tx = links.direct.shape
    rx, elements = links.from_surface.shape[2] // users, links.to_surface.shape[2]
    sensing = tx if goal.crb_limit < np.inf else 0
    views, columns, groups = subbands * rows // rx, streams * layers + sensing, len(goal.weights)
    matrices = views if rx > 1 else 0
    return Landscape(
        links,
        law,
        goal,
        Views(
            np.zeros((users, depth), np.int64),
            np.zeros((users, columns), bool),
            np.zeros((views, rx, columns), complex),
            np.zeros((views, rx, columns), complex),
            np.zeros((views, depth, layers + 1)),
            np.zeros((views, depth, layers + 2)),
            np.zeros((matrices, depth, 2, rx, layers), complex),
            np.zeros((matrices, depth, layers, layers), complex),
            np.zeros((views, depth + 1, rx, rx), complex),
            np.zeros((rx, rx), complex),
        ),
        Tables(
            np.zeros((3, streams, users)),
            np.zeros((3, streams, users)),
            np.zeros((subbands, streams, users)),
            np.zeros((2, streams)),
            np.zeros((2, groups)),
            np.zeros((2, len(goal.loads) + 2 * groups + 1 + streams * users)),
            np.zeros(max(2 * users, len(goal.loads))),
            np.zeros(9),
        ),
        Sending(
            np.zeros((subbands, columns, tx), complex),
            np.zeros((subbands, columns, tx), complex),
            np.zeros(elements, complex),
            links.direct.copy() if elements else links.direct,
            np.zeros(len(goal.loads)),
            np.zeros((2, tx)),
            np.zeros((subbands, 2, sensing, sensing), complex),
            _aligned_zeros(subbands, streams + 1, tx, tx),
            np.zeros(subbands + 1 + groups + 2 * elements),
        ),
    )
