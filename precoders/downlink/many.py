"""The general ascent on many channels that share all other arguments, without a loop in Python.

It has fewer starts than `ascent`, and none of its moves between local optima. That costs little where all layers fit
the antennas or all must be served, which is what `suits` asks.
"""

from collections.abc import Mapping
from dataclasses import replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.ascent import Effort
from precoders.beams import span, unit
from precoders.compiled import kernel
from precoders.downlink.climbing import EXACT, MISSED, SMOOTH, advance
from precoders.downlink.landscape import IntArray, Landscape
from precoders.downlink.model import Model
from precoders.downlink.problem import Downlink
from precoders.downlink.race import HEATS, Runners, width_of
from precoders.downlink.starts import FAINT
from precoders.rates import gain_matrix, hermitian

_FAIR = ("min_rate", "proportional_fair")
_ROUNDS, _STEPS, _TOL = 24, 300, 1e-4
_FEASIBLE = 1e-8
_AT_ONCE = 256
"""Members between two chances for Ctrl-C."""


def suits(problem: Downlink) -> bool:
    plain = problem.access == "sdma" and problem.subbands == len(problem.carriers) == 1 and problem.groups is None
    exact = problem.ris is None and not problem.senses and not problem.error_variance.any()
    fitting = problem.objective == "sum_rate" and problem.users * problem.layers <= problem.antennas
    serves_all = problem.objective in _FAIR and (
        problem.layers == 1 or problem.users * problem.layers <= problem.antennas
    )
    return plain and exact and problem.blocklength is None and problem.snr_gap == 1 and (fitting or serves_all)


def solve_many(h: ComplexArray, arguments: Mapping[str, Any]) -> tuple[ComplexArray, NDArray[np.bool_]]:
    """Precoders [member, tx, users * layers] for `Downlink(h[member], **arguments)`, and which meet the floors.

    h: [member, users, rx, tx] at unit noise.
    """
    return _solve(h, h, arguments, None)


def solve_many_by_layer(
    h: ComplexArray, arguments: Mapping[str, Any], start: ComplexArray
) -> tuple[ComplexArray, NDArray[np.bool_]]:
    """As `solve_many` for the arguments of `by_layer`, from one start [member, tx, users * layers] for each."""
    return _solve(h, h.repeat(start.shape[2] // h.shape[1], axis=1), arguments, start)


def _solve(
    h: ComplexArray, heard: ComplexArray, arguments: Mapping[str, Any], start: ComplexArray | None
) -> tuple[ComplexArray, NDArray[np.bool_]]:
    count, users, rx, tx = h.shape
    problem, basis = Downlink(np.ones(heard.shape[1:]), **arguments), np.eye(tx, dtype=complex)
    if problem.limits.total_only and users * rx < tx:
        basis = span(h.reshape(count, -1, tx))
        total = {"power": problem.limits.total, "antenna_power": None, "sites": None, "site_power": None}
        problem = replace(problem, h=np.ones((*heard.shape[1:3], users * rx)), **total)  # type: ignore[arg-type]
    model = Model.of(problem, project=False)
    rows = model.units.channel(heard.reshape(count, -1, tx) @ basis)
    if start is None:
        beams = _starts(rows.reshape(*heard.shape[:3], -1), problem)
    else:
        beams = model.units.beams(hermitian(basis) @ start).swapaxes(1, 2)[:, None]
    beams = beams.reshape(-1, *model.shape) + 1e-9 * ~beams.any(axis=(2, 3)).reshape(-1, 1, 1, 1)
    beams /= np.sqrt(model.usage(beams))[:, None, None, None]
    points = model.points(beams, 0.0, np.ones(1), np.ones(0, complex)).reshape(count, len(beams) // count, -1)
    fresh = Runners.at(model, points[0], model.chains(None))
    widths, missed = np.array([width_of(index) for index in range(_ROUNDS)]), np.empty(count)
    tols = np.array([heat[0] for heat in HEATS[:2]] + [_TOL / 100] * (_ROUNDS - 2))
    for part in (slice(first, first + _AT_ONCE) for first in range(0, count, _AT_ONCE)):
        _race_each(model.landscape, rows[part], points[part], *fresh[1:], widths, tols, missed[part])
    precoders = basis @ model.units.precoders(model.beams(points[:, 0])[:, 0].swapaxes(1, 2))
    return _decoupled(heard, precoders) if model.landscape.law.joint else precoders, (missed <= _FEASIBLE) | (
        not problem.rate_floor.any()
    )


def _starts(h: ComplexArray, problem: Downlink) -> ComplexArray:
    """[member, start, column, n]: RZF on all eigenmodes, and without some of those that gain least."""
    count, users, _, size = h.shape
    _, amplitudes, right = np.linalg.svd(h, full_matrices=False)
    padded = np.zeros((count, users, problem.layers, size), complex)
    padded[:, :, : amplitudes.shape[2]] = (amplitudes[..., None] * right)[:, :, : problem.layers]
    modes, columns = padded.reshape(count, -1, size), users * problem.layers
    served, members = np.ones((count, columns), bool), np.arange(count)

    def start(served: NDArray[np.bool_]) -> tuple[ComplexArray, NDArray[np.intp]]:
        """The beams, and the columns from the one that gains least."""
        chosen, load = modes * served[..., None], served.sum(axis=1, keepdims=True)
        inverse = np.linalg.inv(chosen @ hermitian(chosen) + load[..., None] * np.eye(columns))
        worth = -problem.weights.repeat(problem.layers) * np.log(np.einsum("mii->mi", inverse).real * load)
        beams = np.where(served[..., None], unit(inverse @ chosen), FAINT * unit(modes)).conj()
        return beams, np.where(served, worth, np.inf).argsort(axis=1)

    beams, order = start(served)
    starts, depth = [beams], min(columns, 4) if problem.objective == "sum_rate" or problem.layers > 1 else 1
    starts += [start(np.arange(columns) != order[:, place, None])[0] for place in range(1, depth)]
    for _ in range(1, depth):
        served[members, order[:, 0]] = False
        beams, order = start(served)
        starts.append(beams)
    return np.stack(starts, axis=1)


def _decoupled(h: ComplexArray, precoders: ComplexArray) -> ComplexArray:
    """Each user's layers turned so that an LMMSE equaliser gets their whole rate, the strongest first."""
    users = h.shape[1]
    owner = np.arange(users).repeat(precoders.shape[2] // users)
    for user in range(users):
        effective, own = h[:, user] @ precoders, owner == user
        _, vectors = np.linalg.eigh(gain_matrix(effective[..., own], effective[..., ~own]))
        precoders[..., own] = precoders[..., own] @ vectors[..., ::-1]
    return precoders


@kernel
def _race_each(
    landscape: Landscape,
    rows: ComplexArray,
    points: ComplexArray,
    chains: IntArray,
    fresh_multipliers: FloatArray,
    fresh_figures: FloatArray,
    widths: FloatArray,
    tols: FloatArray,
    missed: FloatArray,
) -> None:
    """For each member all starts climb two rounds, and the leader goes on. The best design ends in `points[:, 0]`."""
    direct, best = landscape.links.direct, np.empty(points.shape[2], np.complex128)
    unrecorded = np.empty((0, 0, 0, 0))
    for member in range(len(rows)):
        for row in range(rows.shape[1]):
            _copy(rows[member, row], direct[0, row])
        own, multipliers, figures = points[member], fresh_multipliers.copy(), fresh_figures.copy()
        first, stop, value, missed[member] = 0, len(own), -np.inf, np.inf
        _copy(own[0], best)
        for index in range(len(widths)):
            before = figures[first, EXACT]
            effort = Effort(tols[index], _STEPS, 20, 2, False, np.inf, -np.inf, np.inf)
            runners = own[first:stop], chains[first:stop], multipliers[first:stop], figures[first:stop]
            advance(
                landscape, runners[0], runners[1], runners[2], runners[3], unrecorded, widths[index], effort, index >= 0
            )
            for runner in range(first, stop):
                exact, shortfall = figures[runner, EXACT], max(figures[runner, MISSED], _FEASIBLE)
                if exact > -np.inf and (shortfall < missed[member] or (shortfall == missed[member] and exact > value)):
                    value, missed[member] = exact, shortfall
                    _copy(own[runner], best)
                if index == 1 and figures[runner, SMOOTH] > figures[first, SMOOTH]:
                    first = runner
            stop = first + 1 if index else stop
            smooth, exact, shortfall = figures[first, SMOOTH], figures[first, EXACT], figures[first, MISSED]
            settled = shortfall <= _FEASIBLE and max(abs(smooth - exact), abs(exact - before)) < _TOL
            if index > 1 and (settled or not smooth > -np.inf or (index > 12 and shortfall > 1e-3)):
                break
        _copy(best, own[0])


@kernel
def _copy(source: ComplexArray, target: ComplexArray) -> None:
    """Assigning a slice would take Numba seconds longer to compile."""
    for index in range(len(source)):
        target[index] = source[index]
