"""Whether a plan is of the scheme that its problem states. One of a richer scheme could beat a certified bound.

Each function returns the first fault in words, or None. A user may be left without a stream, and a stream that
nobody decodes is noise to all.
"""

from collections.abc import Sequence

import numpy as np

from precoders.plan import Plan
from precoders.problem import Problem
from precoders.rates import check_fits


def stream_fault(problem: Problem, plan: Plan, layers: int = 1) -> str | None:
    """What holds under every scheme: one subband, all streams on air together, and at most `layers` per codeword."""
    check_fits(plan, problem.channel(plan))
    if plan.other_subbands or plan.airtime is not None:
        return f"{problem.family} takes neither several subbands nor time sharing"
    if plan.ris is not None and getattr(problem, "ris", None) is None:
        return "the plan has surface coefficients, but the problem has no surface"
    for stream in plan.streams:
        shares = stream.shares.sum()
        if shares and stream.layers > layers:
            return f'stream "{stream.name}" has {stream.layers} layers, above the limit of {layers}'
        if shares > 1 + 1e-9 and not problem.multicasts:
            return f'the users\' shares of stream "{stream.name}" add up to more than its payload'
    return None


def sdma_fault(plan: Plan) -> str | None:
    """Each user decodes only its own private stream."""
    return _private_fault(plan, plan.decoding_order, "without a common stream or cancellation")


def rsma_fault(plan: Plan) -> str | None:
    """All users may first decode one common stream. After it, each decodes only its own private stream."""
    firsts = {order[:1] for order in plan.decoding_order}
    common = len(firsts) == 1
    return _private_fault(plan, [order[common:] for order in plan.decoding_order], "beside one common stream for all")


def noma_fault(plan: Plan, fixed_order: Sequence[int] | None) -> str | None:
    """The streams are private, and each user decodes those before its own in one shared order."""
    if fault := _private_fault(plan, [order[-1:] for order in plan.decoding_order], "under NOMA"):
        return fault
    served = [user for user, order in enumerate(plan.decoding_order) if order]
    chain = sorted(served, key=lambda user: len(plan.decoding_order[user]))
    streams = tuple(plan.decoding_order[user][-1] for user in chain)
    for position, user in enumerate(chain, 1):
        if (
            plan.decoding_order[user] != streams[:position]
            or np.count_nonzero(plan.streams[streams[position - 1]].shares) > 1
        ):
            return (
                f"under NOMA each user decodes the private streams up to its own in one order, but user {user} does not"
            )
    if fixed_order is not None and chain != [user for user in fixed_order if user in served]:
        return f"the plan decodes the users in the order {chain}, but decoding_order is {list(fixed_order)}"
    return None


def multicast_fault(plan: Plan, stream_of: Sequence[int]) -> str | None:
    """Each user decodes only its group's stream, and earns all of it."""
    for user, stream in enumerate(stream_of):
        if plan.decoding_order[user] != (stream,) or abs(plan.streams[stream].shares[user] - 1) > 1e-9:
            return f"user {user} must decode only stream {stream}, that of its group, and have a share of one in it"
    return None


def transmitter_fault(plan: Plan, antennas: int) -> str | None:
    """Each user's stream comes from the transmitter of the same number alone."""
    for user, order in enumerate(plan.decoding_order):
        for stream in (plan.streams[index] for index in order):
            if stream.transmitter != user:
                return f'stream "{stream.name}" is for receiver {user}, so transmitter {user} must send it'
    joint = [stream.name for stream in plan.streams if len(stream.precoder) != antennas]
    return f'stream "{joint[0]}" is sent jointly, but the transmitters do not cooperate' if joint else None


def _private_fault(plan: Plan, orders: Sequence[tuple[int, ...]], scheme: str) -> str | None:
    """Whether `orders` gives each user at most one stream, and no stream to two users."""
    owners: dict[int, int] = {}
    for user, order in enumerate(orders):
        if len(order) > 1:
            names = " and ".join(f'"{plan.streams[index].name}"' for index in order)
            return f"{scheme}, a user has one private stream, but user {user} decodes {names}"
        if order and owners.setdefault(order[0], user) != user:
            name = plan.streams[order[0]].name
            return f'{scheme}, a stream has one user, but users {owners[order[0]]} and {user} both decode "{name}"'
    return None
