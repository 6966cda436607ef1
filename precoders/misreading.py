"""Whether given precoders would do far better if they were read another way: conjugated, transposed or reordered."""

from collections.abc import Iterator, Sequence
from dataclasses import replace
from itertools import product
from typing import NamedTuple

import numpy as np
from scipy.optimize import linear_sum_assignment

from precoders.arguments import ComplexArray
from precoders.batch import ProblemBatch
from precoders.given import coded_streams, plan_of
from precoders.problem import Problem

FAR_HIGHER = 1.25
_CLEARLY_BETTER = 1.02
"""A reading with more changes must beat a simpler one by this factor."""

CONJUGATE = "the conjugate of the precoders"
TRANSPOSE = "their transpose"
CHANNEL_TRANSPOSE = "the transpose of the channel"
SURFACE_CONJUGATE = "the conjugate of the surface's coefficients"
COMMON_FIRST = "the first stream as the common one"
COMMON_LAST = "the last stream as the common one"


class Reading(NamedTuple):
    """changes: in words. rate: the mean sum rate with them, in bit. value: the objective, where more is better."""

    changes: tuple[str, ...]
    rate: float
    value: float


def misreading(
    problems: ProblemBatch,
    precoders: ComplexArray,
    conjugate_surface: ProblemBatch | None = None,
    *,
    common_first: bool = False,
) -> tuple[Reading, Reading] | None:
    """The given reading and a far better one, if there is one that does not worsen the objective.

    precoders: [member, subband, stream, antenna, layer], as `precoders.given.arranged` returned them.
    conjugate_surface: the same problems with the conjugates of the surface's given coefficients.
    common_first: whether `arranged` moved the first stream to the common stream's place.
    """
    readings = []
    channels = _channels(problems, conjugate_surface)
    for (channel_changes, members), (changes, values) in product(channels, _entries(precoders)):
        for order_changes, order in _orders(members, values, common_first):
            readings.append(_judged((*changes, *channel_changes, *order_changes), members, values[:, :, order]))
    best = given = readings[0]
    for reading in sorted(readings, key=lambda each: len(each.changes)):
        if reading.rate > _CLEARLY_BETTER * best.rate and not reading.value < given.value - 1e-6 * abs(given.value):
            best = reading
    return (given, best) if best.rate > FAR_HIGHER * given.rate else None


def _judged(changes: tuple[str, ...], members: Sequence[Problem], precoders: ComplexArray) -> Reading:
    plans = [(problem, plan_of(problem, own)) for problem, own in zip(members, precoders, strict=True)]
    rate = np.mean([problem.user_rates(plan).sum() for problem, plan in plans])
    value = np.mean([problem.value(plan) * (1 if problem.maximise else -1) for problem, plan in plans])
    return Reading(changes, float(rate), float(value))


def _channels(
    problems: ProblemBatch, conjugate_surface: ProblemBatch | None
) -> Iterator[tuple[tuple[str, ...], list[Problem]]]:
    def members(batch: ProblemBatch) -> list[Problem]:
        return [batch.member(index) for index in range(len(batch))]

    yield (), members(problems)
    receivers, transmitters, rx, tx = problems.channels.shape[-4:]
    if conjugate_surface is not None:
        yield (SURFACE_CONJUGATE,), members(conjugate_surface)
    elif receivers > 1 and receivers in (transmitters, tx * (rx == 1)) and "ris" not in problems.varying:
        channels = problems.channels.swapaxes(-4, -3 if receivers == transmitters else -1)
        yield (CHANNEL_TRANSPOSE,), members(replace(problems, channels=channels))


def _entries(precoders: ComplexArray) -> Iterator[tuple[tuple[str, ...], ComplexArray]]:
    forms: list[tuple[tuple[str, ...], ComplexArray]] = [((), precoders)]
    streams, antennas, layers = precoders.shape[2:]
    if antennas > 1 and antennas in (streams * (layers == 1), layers):
        forms.append(((TRANSPOSE,), precoders.swapaxes(3, 2 if layers == 1 else 4)))
    for changes, values in forms:
        yield changes, values
        yield (CONJUGATE, *changes), values.conj()


def _orders(
    members: Sequence[Problem], precoders: ComplexArray, common_first: bool
) -> Iterator[tuple[tuple[str, ...], list[int]]]:
    """Which of the given streams takes each place."""
    names, streams = coded_streams(members[0]), precoders.shape[2]
    last, rest = len(names) - 1, range(len(names), streams)
    tried = [list(range(streams))]
    yield (), tried[0]
    as_stored = [*range(1, last + 1), 0, *rest] if common_first else tried[0]
    if "common" in names:
        tried.append([last, *range(last), *rest] if common_first else [*range(1, last + 1), 0, *rest])
        yield (COMMON_LAST if common_first else COMMON_FIRST,), tried[1]
    aimed = linear_sum_assignment(_alignment(members, precoders), maximize=True)[1].tolist()
    order = aimed + [stream for stream in range(streams) if stream not in aimed]
    if order not in tried:
        yield (f"the streams in the order {', '.join(str(as_stored[each] + 1) for each in order)}",), order


def _alignment(members: Sequence[Problem], precoders: ComplexArray) -> np.ndarray:
    """[private stream, given stream]: how well the latter's directions suit the former's users."""
    table = np.zeros((len(set(coded_streams(members[0])) - {"common"}), precoders.shape[2]))
    for problem, own in zip(members, precoders, strict=True):
        plan = plan_of(problem, own)
        channel = problem.channel(plan)
        channel = channel if channel.ndim == 4 else channel[len(channel) // (2 * len(own))]
        for place, stream in enumerate(plan.streams[: len(table)]):
            h = channel[stream.shares > 0, stream.transmitter]
            gains = (np.abs(h[:, None] @ own[0]) ** 2).sum(axis=(2, 3))
            most = np.outer((np.abs(h) ** 2).sum(axis=(1, 2)), (np.abs(own[0]) ** 2).sum(axis=(1, 2)))
            table[place] += np.divide(gains, most, out=np.zeros_like(gains), where=most > 0).mean(axis=0)
    # Between equals, a stream stays where it is.
    return table + 1e-9 * np.eye(*table.shape)
