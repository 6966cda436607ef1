"""Precoders that were made elsewhere, as the plans of any built-in family.

They come in one layout, [..., subband, stream, antenna, layer]. The streams are those of the users or groups in order,
then the common stream, and any further ones are for sensing. Joint transmitters have their antennas side by side.
"""

from dataclasses import dataclass, replace
from functools import singledispatch
from typing import Any

import numpy as np

from precoders.arguments import ComplexArray, FloatArray, label_indices
from precoders.batch import Context
from precoders.downlink.problem import Downlink
from precoders.errors import InvalidPlan
from precoders.interference.problem import InterferenceChannel
from precoders.isac.problem import Isac
from precoders.mimo.problem import MimoDownlink
from precoders.miso.problem import MisoDownlink, permutation
from precoders.multicast.problem import Multicast
from precoders.plan import Plan, Stream
from precoders.problem import POWER_SLACK, Problem
from precoders.solution import Solution, Status

FORGIVEN = 0.01
"""The part by which a power or a surface's coefficient may be off. Solvers and text files round that much."""
_RAISES = (1e-5, 1e-4, 1e-3, FORGIVEN)


@dataclass(frozen=True, eq=False)
class Given:
    """For consecutive drops from `first_drop` on. A subband axis of length one serves all subbands.

    precoders: [drop, subband, stream, antenna, layer], as `arranged` returns them. Zeros throughout mean no plan.
    shares: [drop, subband, user or group], of the common stream or of the time, in any unit. None takes the best.
    order: [drop, position], the NOMA order. None takes the best.
    ris: [drop, element]. Whoever builds the problems fixes their surfaces to these coefficients.
    rescale: scale every plan to the power limit.
    """

    first_drop: int
    precoders: ComplexArray
    shares: FloatArray | None = None
    order: np.ndarray | None = None
    ris: ComplexArray | None = None
    rescale: bool = False


def given_plans(problem: Problem, context: Context, given: Given) -> Solution | Plan:
    """The method that looks its answer up."""
    drop = context.drop - given.first_drop
    if not given.precoders[drop].any():
        return Solution(None, Status.FAILED, message="the dataset has no precoders for this drop")

    def own(values: np.ndarray) -> np.ndarray:
        return values[drop, np.arange(context.subband, context.subband + problem.subbands) % values.shape[1]]

    precoders = own(given.precoders)
    load = float(power_loads(problem, precoders).max())
    if load > 1 + POWER_SLACK or (given.rescale and load):
        precoders = precoders / np.sqrt(load)
    order = None if given.order is None else given.order[drop].tolist()
    shares = None if given.shares is None else own(given.shares).mean(axis=0)
    plan = plan_of(problem, precoders, shares, order)
    if not load and problem.violation(plan):
        # Without a limit the power is what is minimised, and a solver meets its targets only to its tolerance.
        raised = (plan_of(problem, precoders * np.sqrt(1 + more), shares, order) for more in _RAISES)
        return next((each for each in raised if not problem.violation(each)), plan)
    return plan


def coded_streams(problem: Problem) -> list[str]:
    return [name for name in problem.widest_streams() if name != "sensing"]


def arranged(problem: Problem, precoders: ComplexArray, *, common_first: bool = False) -> ComplexArray:
    """[..., stream, antenna, layer] in this module's layout, or InvalidPlan if they cannot be the problem's.

    Without a layer axis, a stream's layers may be neighbouring columns. One stream over the antennas of all
    transmitters may stand for a stream each.
    """
    names, most = coded_streams(problem), getattr(problem, "layers", 1)
    *leading, streams, antennas, layers = precoders.shape
    if streams == 1 and antennas == len(names) * problem.antennas and _has_own_transmitters(problem):
        streams, antennas = len(names), problem.antennas
        precoders = precoders.reshape(*leading, streams, antennas, layers)
    if antennas != problem.antennas:
        raise InvalidPlan(f"the precoders are for {antennas} antennas, but the channel has {problem.antennas}")
    if layers == 1 and not problem.senses and streams % len(names) == 0 and 1 < streams // len(names) <= most:
        precoders = precoders.reshape(*leading, len(names), -1, antennas).swapaxes(-1, -2)
    elif streams < len(names) or (streams > len(names) and not problem.senses):
        splits = streams == len(names) + 1 and getattr(problem, "access", "rsma") != "rsma"
        raise InvalidPlan(
            f"the precoders have {streams} streams, but this design has {len(names)}"
            + (' and no common stream; set access = "rsma"' if splits else f" ({', '.join(names):.200})")
        )
    if precoders[..., : len(names), :, most:].any():
        raise InvalidPlan(f"the precoders have {precoders.shape[-1]} layers per stream, but this design allows {most}")
    if common_first and "common" not in names:
        raise InvalidPlan('the precoders begin with a common stream, but this design has none; set access = "rsma"')
    if common_first:
        return precoders[..., [*range(1, len(names)), 0, *range(len(names), precoders.shape[-3])], :, :]
    return precoders


def _has_own_transmitters(problem: Problem) -> bool:
    return problem.full_channel.shape[-3] > 1


def power_loads(problem: Problem, precoders: ComplexArray) -> FloatArray:
    """[..., subband]: the largest part of any power limit that each plan uses, or zero where there is no limit."""
    powers = (np.abs(precoders) ** 2).sum(axis=-1)
    if isinstance(problem, Downlink):
        by_stream = powers.mean(axis=-3, keepdims=True) @ problem.limits.loads.T
        together = by_stream.max(axis=-2) if problem.takes_turns else by_stream.sum(axis=-2)
        return np.broadcast_to(together.max(axis=-1, initial=0.0), powers.shape[:-2])
    if isinstance(problem, InterferenceChannel):
        return (powers.sum(axis=-1) / problem.power).max(axis=-1)
    return powers.sum(axis=(-1, -2)) / (getattr(problem, "power", None) or np.inf)


def plan_of(
    problem: Problem, precoders: ComplexArray, shares: FloatArray | None = None, order: list[int] | None = None
) -> Plan:
    """From one problem's precoders [subband, stream, antenna, layer]. `Given` explains the shares and the order."""
    count = len(coded_streams(problem))
    sensing = _columns(precoders[:, count:])
    used = np.flatnonzero(sensing.any(axis=(0, 1))).max(initial=-1) + 1
    if getattr(problem, "access", None) != "noma" or getattr(problem, "decoding_order", None):
        order = None
    order = order and list(permutation(order, count))
    plan = _plan(problem, precoders[:, :count, :, : getattr(problem, "layers", 1)], sensing[..., :used], order)
    return plan if shares is None or not shares.any() else _with_shares(problem, plan, shares)


def _columns(precoders: ComplexArray) -> ComplexArray:
    """[subband, stream, antenna, layer] -> [subband, antenna, column]"""
    subbands, streams, antennas, layers = precoders.shape
    return precoders.swapaxes(1, 2).reshape(subbands, antennas, streams * layers)


@singledispatch
def _plan(problem: Problem, coded: ComplexArray, sensing: ComplexArray, order: Any) -> Plan:
    raise InvalidPlan(f"{problem.family} is not a built-in family, so the layout of its precoders is unknown")


@_plan.register
def _(problem: MisoDownlink, coded: ComplexArray, sensing: ComplexArray, order: Any) -> Plan:
    return problem.plan(_columns(coded)[0], order)


@_plan.register
def _(problem: MimoDownlink, coded: ComplexArray, sensing: ComplexArray, order: Any) -> Plan:
    return problem.plan(coded[0])


@_plan.register
def _(problem: Multicast | InterferenceChannel | Isac, coded: ComplexArray, sensing: ComplexArray, order: Any) -> Plan:
    return problem.plan(np.hstack([_columns(coded)[0], sensing[0]]).T)


@_plan.register
def _(problem: Downlink, coded: ComplexArray, sensing: ComplexArray, order: Any) -> Plan:
    padded = np.pad(coded, [(0, 0)] * 3 + [(0, problem.layers - coded.shape[-1])])
    return problem.plan(np.concatenate([_columns(padded), sensing], axis=2), order=order)


def _with_shares(problem: Problem, plan: Plan, shares: FloatArray) -> Plan:
    names = coded_streams(problem)
    if "common" not in names and not problem.takes_turns:
        raise InvalidPlan("the precoders come with shares of a common stream, but this design has none")
    groups = len(names) - ("common" in names)
    if len(shares) == problem.users != groups:
        shares = shares[np.unique(label_indices(vars(problem)["groups"])[1], return_index=True)[1]]
    if len(shares) != groups:
        raise InvalidPlan(f"there are {len(shares)} shares for {groups} users or groups")
    parts = shares if abs(shares.sum() - 1) < 1e-12 else shares / shares.sum()
    if isinstance(problem, Downlink):
        return problem.streams.with_parts(plan, parts)
    return replace(plan, streams=(*plan.streams[:-1], Stream("common", plan.streams[-1].precoder, parts)))
