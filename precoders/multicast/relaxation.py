"""The semidefinite relaxation: its solution, the bounds that it certifies and its proofs of infeasibility.

With `c_jk` = 1 for a member of group j and `-gamma_k` for anyone else, and the rows `f` of a Space:

    minimise sum_j tr X_j   such that  sum_j c_jk f_jk X_j f_jk^H >= gamma_k noise_k,  X_j >= 0
    maximise sum_k lambda_k gamma_k noise_k   such that  Z_j = I - sum_k c_jk lambda_k f_jk^H f_jk >= 0,  lambda >= 0

Every constraint has rank one in each block, so a Newton step of a primal-dual interior-point method needs only a
users-by-users system. A general conic solver factors a matrix whose side is the square of that.
"""

from collections.abc import Iterator
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.beams import square_root
from precoders.multicast.structure import Space, power_of
from precoders.rates import hermitian

_ITERATIONS = 80
_UNBOUNDED = 1e13
_ROUNDING = 8 * np.finfo(float).eps
_DRAWS, _HURRIED_DRAWS = 200, 20


class Relaxed(NamedTuple):
    """covariances: [groups, size, size]. multipliers: [users]."""

    covariances: ComplexArray
    multipliers: FloatArray


def signs(space: Space) -> FloatArray:
    """[groups, users]: c"""
    return np.where(space.member, 1.0, -space.target)


def _step_length(inverse_root: ComplexArray, change: ComplexArray, vector: FloatArray, move: FloatArray) -> float:
    """At most one, and short of the boundary of the semidefinite and the non-negative cone."""
    steepest = min(np.linalg.eigvalsh(inverse_root @ change @ hermitian(inverse_root)).min(), (move / vector).min())
    return 0.95 / max(-steepest, 0.95)


def _newton_step(space: Space, point: Relaxed, slack: FloatArray) -> tuple[Relaxed, FloatArray]:
    """One predictor-corrector step in the HKM direction. The multipliers stay strictly feasible."""
    (primal, multipliers), rows, c = point, space.response, signs(space)
    columns = hermitian(rows)
    dual = np.eye(rows.shape[2]) - space.gram(c * multipliers)
    primal_root, dual_root = np.linalg.inv(np.linalg.cholesky(np.stack([primal, dual])))
    inverse = hermitian(dual_root) @ dual_root
    products = ((rows @ primal @ columns) * (rows @ inverse @ columns).conj()).real
    schur = (c[:, :, None] * products * c[:, None, :]).sum(axis=0) + np.diag(slack / multipliers)

    def direction(centre: ComplexArray, slack_centre: FloatArray) -> tuple:
        served = (c * ((rows @ centre) * rows.conj()).real.sum(axis=2)).sum(axis=0)
        move = np.linalg.solve(schur, space.target * space.noise - served + slack_centre)
        dual_move = -space.gram(c * move)
        primal_move = centre - primal - primal @ dual_move @ inverse
        primal_move = (primal_move + hermitian(primal_move)) / 2
        slack_move = slack_centre - slack - slack * move / multipliers
        forward = _step_length(primal_root, primal_move, slack, slack_move)
        return primal_move, slack_move, dual_move, move, forward, _step_length(dual_root, dual_move, multipliers, move)

    gap = np.vdot(primal, dual).real + slack @ multipliers
    primal_move, slack_move, dual_move, move, forward, back = direction(np.zeros_like(primal), np.zeros_like(slack))
    predicted = np.vdot(primal + forward * primal_move, dual + back * dual_move).real
    predicted += (slack + forward * slack_move) @ (multipliers + back * move)
    barrier = min(predicted / gap, 1.0) ** 2 * gap / (primal.shape[0] * primal.shape[1] + len(slack))
    primal_move, slack_move, _, move, forward, back = direction(
        barrier * inverse - primal_move @ dual_move @ inverse, (barrier - slack_move * move) / multipliers
    )
    return Relaxed(primal + forward * primal_move, multipliers + back * move), slack + forward * slack_move


def _iterates(space: Space, tol: float) -> Iterator[Relaxed]:
    """From the first point to one within a relative gap of `tol`, or to where no further step is possible."""
    groups, users, size = space.response.shape
    demand, unit = space.target * space.noise, space.power_without_interference
    point = Relaxed(np.tile(10 * unit * np.eye(size, dtype=complex), (groups, 1, 1)), np.full(users, 0.5 / users))
    slack = np.full(users, 10 * unit * users)
    yield point
    for _ in range(_ITERATIONS):
        try:
            point, slack = _newton_step(space, point, slack)
        except np.linalg.LinAlgError:  # The iterate is as close to the boundary as rounding allows.
            return
        yield point
        lower, upper = demand @ point.multipliers, np.einsum("jii->", point.covariances).real
        if not lower < _UNBOUNDED * unit or abs(upper - lower) + slack @ point.multipliers < tol * lower:
            return


def relax(space: Space, tol: float = 1e-7) -> Relaxed:
    """The relaxation's solution to a relative gap of `tol`, or the last iterate if it has none or time runs out."""
    for point in _iterates(space, tol):  # noqa: B007
        if space.deadline.reached():
            break
    return point


def _largest_eigenvalue(space: Space, multipliers: FloatArray) -> float:
    """Of any group's `I - Z_j`, rounded up."""
    coefficients = signs(space) * multipliers
    margin = _ROUNDING * np.abs(coefficients).sum(axis=1)
    return float((np.linalg.eigvalsh(space.gram(coefficients))[:, -1] + margin).max())


def certified_power(space: Space, multipliers: FloatArray) -> float:
    """A lower bound on the power from any multipliers >= 0, by weak duality. Infinite if they prove infeasibility.

    It does not trust the solver: the multipliers are scaled until every `Z_j` is semidefinite. If they can grow
    without end, on the span of the users who carry them, no power is enough.
    """
    for share in (0.0, 1e-9, 1e-6, 1e-3):
        users = multipliers > share * multipliers.max()
        rows = space.response[0, users]
        _, values, directions = np.linalg.svd(rows, full_matrices=False)
        response = space.response[:, users] @ hermitian(directions[values > _ROUNDING * values[0]])
        few = replace(space, response=response, stream_of=space.stream_of[users], target=space.target[users])
        if _largest_eigenvalue(few, multipliers[users]) < 0:
            return np.inf
    bound = (space.target * space.noise) @ multipliers / _largest_eigenvalue(space, multipliers)
    return max(float(bound), space.power_without_interference * (1 - 1e-12))


def least_power(space: Space) -> float:
    """The certified bound on the power of a span's space. The deadline loosens it, but it stays a bound."""
    if space.deadline.reached():
        return space.power_without_interference * (1 - 1e-12)
    return certified_power(space, relax(space).multipliers)


def clashing_users(space: Space) -> tuple[int, int] | None:
    """Two users of different groups on parallel channels, whose SINRs multiply to less than one whatever is sent."""
    rows = space.response[0]
    overlap = rows @ hermitian(rows)
    rivals = (space.stream_of[:, None] < space.stream_of) & (np.outer(space.target, space.target) >= 1)
    for first, second in np.argwhere(rivals & (np.abs(overlap) > 1 - 1e-9)):
        if np.linalg.norm(rows[first] - overlap[first, second] * rows[second]) < 2 * _ROUNDING:
            return int(first), int(second)
    return None


def randomise(
    space: Space, covariances: ComplexArray, rng: np.random.Generator, draws: int = _DRAWS
) -> list[ComplexArray]:
    """The feasible ones among the leading eigenvectors and Gaussian draws, after power control, cheapest first."""
    roots = square_root(covariances)
    gaussian = rng.standard_normal((len(roots), roots.shape[1], 2 * draws)).view(complex)
    candidates = np.concatenate([roots[..., :1], roots @ gaussian], axis=2).transpose(2, 0, 1)
    feasible = (space.meet_targets(candidate) for candidate in np.ascontiguousarray(candidates))
    return sorted((weights for weights in feasible if weights is not None), key=power_of)


def relaxed_starts(space: Space, rng: np.random.Generator, tol: float = 1e-3) -> Iterator[ComplexArray | None]:
    """Feasible weights from the relaxation and Gaussian randomisation, best first.

    Past the deadline, the first iterate that gives any will do.
    """
    for point in _iterates(space, tol):
        if space.deadline.reached() and (early := randomise(space, point.covariances, rng, _HURRIED_DRAWS)):
            yield from early
            return
    yield from randomise(space, point.covariances, rng)
