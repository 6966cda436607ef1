"""Certified SDMA as a search over the powers of the dual uplink."""

from math import inf, log

import numpy as np

from precoders.arguments import FloatArray
from precoders.miso.certified.setting import Setting, polished
from precoders.miso.certified.uplink.descent import descend
from precoders.miso.certified.uplink.duality import Uplink
from precoders.miso.certified.uplink.levels import levels_of
from precoders.miso.certified.uplink.relaxation import Objective, terms_for
from precoders.miso.problem import MisoDownlink
from precoders.search import Explored, Search
from precoders.solution import Solution
from precoders.stacks import search_stacks

MOST_USERS = 128
MOST_SNR = 1e10
"""Above it, the allowance for rounding is no longer small against a usual tolerance."""
_MOST_BITS = 200.0
_LEVEL_PRECISION = 1e-7
_BISECTIONS = 60
_SLICE_WORK = 2_000_000
_USUAL_WORK = 1.5e10


def refuses_uplink(problem: MisoDownlink) -> str | None:
    if problem.access != "sdma":
        return f'searches the uplink for access "sdma" only, not "{problem.access}"'
    if problem.users > MOST_USERS:
        return f"searches the uplink for at most {MOST_USERS} users, not {problem.users}"
    if (snr := (np.linalg.norm(problem.h, axis=1) ** 2 * problem.power / problem.noise).max()) > MOST_SNR:
        return f"searches the uplink up to an SNR of {MOST_SNR:g}, but one user has {snr:.2g}"
    return None


def _node_work(users: int) -> int:
    return (users + 3) ** 3


def usual_uplink_nodes(problem: MisoDownlink) -> int:
    """Worth a few minutes."""
    return int(_USUAL_WORK / _node_work(problem.users))


def search_uplink(search: Search, setting: Setting) -> Solution:
    """Settle whether the floors can be met, and then search."""
    if not setting.wanted.any() or setting.ceiling <= search.value:
        return _settled(search, setting.ceiling)
    uplink = Uplink(setting)
    if search.plan is None:
        for floors in (setting.problem.rate_floor, setting.floors):  # The slack is used only if it must be.
            verdict, powers = uplink.reach(uplink.sinrs_for(floors[uplink.served]), search.deadline)
            if verdict:
                _offer(search, uplink, powers)
                break
        if verdict is False:
            return search.run([None], lambda _: Explored(-inf))
    if search.plan is None:  # The floors are within rounding of what can be met, or the time is up.
        return _settled(search, setting.ceiling)
    return (_bisect_level if setting.problem.objective == "min_rate" else _branch_on_powers)(search, uplink)


def _settled(search: Search, bound: float) -> Solution:
    """The result when there is nothing to branch on."""
    return search.run([None], lambda _: Explored(None), bound=bound)


def _offer(search: Search, uplink: Uplink, powers: FloatArray) -> None:
    plan = uplink.plan(powers)
    problem = uplink.setting.problem
    search.offer_with_polished(
        plan, None if problem.objective == "min_rate" else polished(problem, plan, search.deadline)
    )


def _branch_on_powers(search: Search, uplink: Uplink) -> Solution:
    setting, problem = uplink.setting, uplink.setting.problem
    efficiency = problem.objective == "energy_efficiency"
    objective = Objective(
        problem.weights[uplink.served] / log(2),
        np.expm1(setting.floors[uplink.served] * log(2)),
        float(np.expm1(min(problem.rate_model.rate_cap, _MOST_BITS) * log(2))),
        float(problem.static_power if efficiency else 1),
        float(efficiency * problem.amplifier_inefficiency * setting.power),
    )
    if problem.rate_cap and not objective.cost:
        # Unless all users can be at the cap, some optimum spends all the power and has no SINR above the cap.
        capped = np.where(objective.weights > 0, problem.rate_cap, setting.floors[uplink.served])
        verdict, powers = uplink.reach(uplink.sinrs_for(np.minimum(capped, _MOST_BITS)), search.deadline)
        if verdict is not False:
            _offer(search, uplink, powers)
            return _settled(search, setting.ceiling)
    levels, terms = levels_of(uplink.rows, problem.snr_gap), terms_for(uplink.users)
    powers = np.empty(uplink.users)
    margin = search.tol * 0.998  # The kernel and the shared rate formula round differently.

    def descent(boxes: FloatArray, bounds: FloatArray, count: int, budget: int) -> tuple[int, int]:
        count, nodes, best, removed = descend(
            terms, levels, objective, boxes, bounds, count, search.value, powers, margin, budget
        )
        if best > search.value:
            _offer(search, uplink, powers)
        search.discard(min(removed, setting.ceiling))
        return count, nodes

    # Raising all powers by one factor raises every SINR, so power stays unused only if it has a cost.
    root = np.array([np.zeros(uplink.users + 1), np.append(np.ones(uplink.users), objective.cost > 0)])
    return search_stacks(search, root[None], setting.ceiling, descent, 1 + _SLICE_WORK // _node_work(uplink.users))


def _bisect_level(search: Search, uplink: Uplink) -> Solution:
    """Max-min rate needs no branching: a least rate is one more floor, so bisection finds the highest that is met."""
    setting = uplink.setting
    weights = setting.problem.weights[uplink.served]

    def reach(level: float, floors: FloatArray, start: FloatArray | None) -> tuple[bool | None, FloatArray]:
        return uplink.reach(
            uplink.sinrs_for(np.maximum(floors[uplink.served], level * weights)), search.deadline, start
        )

    met, low, high, best, powers = search.value, search.value, setting.ceiling, None, None
    for _ in search.deadline.within(range(_BISECTIONS)):
        level = (low + high) / 2
        verdict, powers = reach(level, setting.floors, powers)
        low, high = (low, level) if verdict is False else (level, high)
        met, best = (level, powers) if verdict else (met, best)
        if high - low <= min(_LEVEL_PRECISION * high, search.tol / 4):
            break
    if best is not None:
        verdict, strict = reach(met - search.tol * 1e-4, setting.problem.rate_floor, best)
        search.offer_with_polished(uplink.plan(best), uplink.plan(strict) if verdict else None)
    return _settled(search, high)
