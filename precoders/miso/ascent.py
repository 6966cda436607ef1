"""The WMMSE iteration and its acceleration, compiled, for many starts of many problems.

The accelerated iteration lengthens the WMMSE step (see `smoothed.slope`) and corrects it by the last few steps'
secants, as L-BFGS does. A line search keeps both versions monotone. A stream of zero power stays at zero under either,
so each climb works only on the streams that are on, and on the users who take part.
"""

from math import inf, log, sqrt
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort, climber
from precoders.compiled import kernel, part, squared
from precoders.miso import smoothed
from precoders.miso.figures import BoolArray, IntArray, Members, mark_decoded
from precoders.miso.smoothed import ACCELERATE, NOTES, SHORTFALL, VALUE, WIDTH, Landscape
from precoders.vectors import energy, times

EXACT = 1e-13
"""A smoothing that changes nothing."""
PLAIN_STEPS = 2
"""Acceleration waits for this many plain updates, which bring a rough start into shape."""

_climb = climber(smoothed.merit, smoothed.slope, smoothed.curve, smoothed.divide)


class Runs(NamedTuple):
    """Points that climb, each array [member, start, ...]. Values are in nats, for a largest weight of one."""

    rows: ComplexArray
    """[..., stream, tx]: the precoders."""
    amplitudes: FloatArray
    """[..., user + 1]: of the shares of the common stream, and of the power left unused."""
    orders: IntArray
    """[..., stream]"""
    merit: FloatArray
    """The smoothed one."""
    value: FloatArray
    shortfall: FloatArray
    """The worst one below a floor."""
    steps: IntArray
    """Of the last climb."""

    @classmethod
    def of(cls, rows: ComplexArray, amplitudes: FloatArray, orders: IntArray) -> "Runs":
        """With copies of the arrays, not yet measured."""
        shape = rows.shape[:2]
        figures = np.full(shape, -inf), np.zeros(shape), np.full(shape, inf), np.zeros(shape, np.int64)
        return cls(rows.copy(), amplitudes.copy(), orders.copy(), *figures)


class Stage(NamedTuple):
    """How to climb: at most `plain_steps` plain updates, and then at most `steps` accelerated ones."""

    smoothing: float
    tol: float
    plain_steps: int
    steps: int


@part
def _taking_part(
    members: Members, member: int, rows: ComplexArray, order: IntArray, decodes: BoolArray, lists: IntArray
) -> tuple[int, int]:
    """lists [2, streams] <- the users who matter, and the streams that are on in their order. Returns their numbers."""
    users = streams = 0
    for position in range(len(order)):
        if energy(rows[order[position]]) > 0:
            lists[1, streams], streams = order[position], streams + 1
    for user in range(len(decodes)):
        matters = members.floors[member, user] > 0 or (members.max_min and members.weights[member, user] > 0)
        for index in range(streams):
            matters = matters or decodes[user, lists[1, index]]
        if matters:
            lists[0, users], users = user, users + 1
    return users, streams


@part
def _fill(members: Members, member: int, decodes: BoolArray, lists: IntArray, land: Landscape) -> None:
    """Enter the problem of the listed users and streams."""
    samples, users, antennas = land.channels.shape
    heaviest = 0.0
    for user in range(len(decodes)):
        heaviest = max(heaviest, members.weights[member, user])
    for index in range(users):
        user, land.own[index] = lists[0, index], -1
        land.users[0, index] = members.weights[member, user] / heaviest
        land.users[1, index] = members.floors[member, user] * log(2)
        for stream in range(len(land.steps)):
            land.decodes[index, stream] = decodes[user, lists[1, stream]]
            land.own[index] = stream if lists[1, stream] == user else land.own[index]
        for sample in range(samples):
            for antenna in range(antennas):
                error = times(members.spread[member, user], members.errors[sample, user, antenna])
                land.channels[sample, index, antenna] = members.h[member, user, antenna] + error


@part
def _gather(rows: ComplexArray, amplitudes: FloatArray, lists: IntArray, streams: int, point: ComplexArray) -> None:
    antennas = rows.shape[1]
    for stream in range(streams):
        for antenna in range(antennas):
            point[stream * antennas + antenna] = rows[lists[1, stream], antenna]
    for index in range(len(point) - streams * antennas - 1):
        point[streams * antennas + index] = amplitudes[index]
    point[-1] = amplitudes[-1]


@part
def _scatter(point: ComplexArray, lists: IntArray, streams: int, rows: ComplexArray, amplitudes: FloatArray) -> None:
    """The way back, at a total power of one and with shares that add up to one."""
    antennas = rows.shape[1]
    shares = point[streams * antennas : -1]
    factor = 1 / sqrt(max(energy(point[: streams * antennas]) + squared(point[-1]), 1e-300))
    for stream in range(streams):
        for antenna in range(antennas):
            rows[lists[1, stream], antenna] = times(factor, point[stream * antennas + antenna])
    total = sqrt(energy(shares))
    for index in range(len(shares)):
        amplitudes[index] = shares[index].real / total
    amplitudes[-1] = factor * point[-1].real


@kernel
def climb(members: Members, noma: bool, rate_scales: FloatArray, runs: Runs, chosen: IntArray, stage: Stage) -> None:
    """Move the chosen runs [count, (member, start)] uphill, in place, and measure them exactly."""
    samples, all_users, antennas = members.errors.shape
    all_streams = runs.orders.shape[2]
    decodes, lists = np.empty((all_users, all_streams), np.bool_), np.empty((2, all_streams), np.int64)
    notes = np.empty(NOTES)
    for run in range(len(chosen)):
        member, start = chosen[run, 0], chosen[run, 1]
        rows, amplitudes = runs.rows[member, start], runs.amplitudes[member, start]
        mark_decoded(noma, runs.orders[member, start], decodes)
        users, streams = _taking_part(members, member, rows, runs.orders[member, start], decodes, lists)
        common = streams > 0 and lists[1, 0] == all_users
        land = Landscape(
            np.empty((samples, users, antennas), np.complex128),
            np.empty((5, users)),
            np.empty(users, np.int64),
            np.empty((users, streams), np.bool_),
            common,
            members.max_min,
            members.power_cost,
            members.gap,
            members.cap * log(2),
            rate_scales[member],
            notes,
            np.empty((samples, users, streams), np.complex128),
            np.empty((2, samples, users, streams + 1)),
            np.empty((streams, users)),
            np.empty((3, streams)),
            np.empty((streams + 1, antennas, antennas), np.complex128),
        )
        point = np.empty(streams * antennas + common * users + 1, np.complex128)
        _fill(members, member, decodes, lists, land)
        _gather(rows, amplitudes, lists, streams, point)
        runs.steps[member, start] = 0
        for phase in range(3):  # Plain updates, accelerated ones, and the exact measure.
            steps = stage.plain_steps if phase == 0 else stage.steps if phase == 1 else 0
            if phase == 0 and steps == 0:
                continue
            notes[WIDTH], notes[ACCELERATE] = rate_scales[member] * (stage.smoothing if phase < 2 else EXACT), phase
            memory = min(6 * streams + 4, 40) if phase == 1 else 0
            height, taken = _climb(land, point, Effort(stage.tol, steps, memory, 2, False, inf, -inf, inf))
            runs.steps[member, start] += taken
            if phase == 1:
                runs.merit[member, start] = height
        runs.value[member, start], runs.shortfall[member, start] = notes[VALUE], notes[SHORTFALL]
        _scatter(point, lists, streams, rows, amplitudes)
