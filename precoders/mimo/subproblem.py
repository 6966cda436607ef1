"""The convex problem of one step, in the precoders or in the surface, built for Clarabel.

Its variable is the move from the current design, and each user's score is measured relative to its current value, so
that the numbers are of order one at any SNR.
"""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from precoders.affine import Affine, affine, stack
from precoders.arguments import ComplexArray, FloatArray
from precoders.conic import Program, Result
from precoders.mimo.feasibility import needed_users
from precoders.mimo.model import Model, Point
from precoders.mimo.surrogates import Bound, Expansion

_NEGLIGIBLE = 1e-7
"""In a sum, a user with less than this share of the best score gets the bound zero, which holds everywhere."""
_FLOOR_MARGIN = 1e-7


@dataclass(frozen=True)
class Subproblem:
    """What every objective shares: the feasible set, the floors, and bounds on the scores and powers.

    users: those who count in the objective. The next four fields have an entry for each of them.
    scores: the current rates in nats, MSEs or SINRs.
    relative: at most the new score over the current one; for an MSE at least.
    consumed, relative_power: the power that divides the user's rate, and at least its new value over that.
    move, design: the change of the precoders or coefficients, and the design to which a value of it leads.
    """

    model: Model
    start: Point
    program: Program
    users: np.ndarray
    scores: FloatArray
    relative: Affine
    consumed: FloatArray
    relative_power: Affine
    move: Affine
    design: Callable[[np.ndarray], Point]

    @property
    def weights(self) -> FloatArray:
        return self.model.goal.weights[self.users]

    def outcome(self, result: Result) -> Point:
        """The design that a solve of the program gives, or the start if it gives none."""
        if result.point is None:
            return self.start
        move = result[self.move]
        point = self.design(move)
        if point.merit >= self.start.merit and not self.model.unit_modulus:
            return point
        # Rounding, the push to the unit circle or a linearised product can spoil a full step.
        for length in (0.5, 0.25, 0.1, 0.03):
            shorter = self.design(length * move)
            if point.merit >= max(shorter.merit, self.start.merit):
                break
            point = shorter
        return point


def precoder_subproblem(model: Model, point: Point) -> Subproblem:
    """The step in the precoders. Layers that are zero stay so, as they would if they were variables."""
    program = Program()
    users, antennas, layers = point.precoders.shape
    columns = point.precoders.swapaxes(0, 1).reshape(antennas, -1)
    live = columns.any(axis=0)
    owners = np.flatnonzero(live) // layers
    powers = np.sum(np.abs(point.precoders) ** 2, axis=(1, 2))
    move = program.complex_variable(antennas, len(owners)) * np.sqrt(powers[owners])
    growth = program.variable(users)
    for user in model.deadline.within(range(users)):
        if powers[user]:
            own = (move + columns[:, live])[:, owners == user] / np.sqrt(powers[user])
            program.squares_at_most(own.reshape(-1), growth[user])
        else:
            program.zero(growth[user])
    program.nonnegative(1 - growth @ powers)
    channel = model.channel(point.coefficients)

    def design(change: np.ndarray) -> Point:
        moved = columns.copy()
        moved[:, live] += change
        return model.point(moved.reshape(antennas, users, layers).swapaxes(0, 1), point.coefficients)

    return _bounded(model, point, program, lambda user: channel[user] @ move, growth * powers, move, design)


def surface_subproblem(model: Model, point: Point) -> Subproblem:
    """The step in the coefficients, inside the unit discs. Those of unit modulus are then pushed out to the rim."""
    program = Program()
    move = program.complex_variable(model.elements)
    program.norm_at_most((move + point.coefficients)[:, None], 1.0)
    columns = np.concatenate(list(point.precoders), axis=1)
    arriving = model.links.to_surface @ columns[:, columns.any(axis=0)]
    powers = affine(np.sum(np.abs(point.precoders) ** 2, axis=(1, 2)))
    return _bounded(
        model,
        point,
        program,
        lambda user: np.einsum("rm,mc->rcm", model.links.from_surface[user], arriving) @ move,
        powers,
        move,
        lambda step: model.point(point.precoders, point.coefficients + step),
    )


def _bounded(
    model: Model,
    point: Point,
    program: Program,
    change_at: Callable[[int], Affine],
    new_powers: Affine,
    move: Affine,
    design: Callable[[np.ndarray], Point],
) -> Subproblem:
    """Add the bounds, given the change [rx, live columns] of what a user receives.

    A large program takes seconds to build. Past the deadline it is left unfinished, and its solve gives no point.
    """
    program.deadline = model.deadline
    goal, term = model.goal, model.problem.form.term
    columns: ComplexArray = np.concatenate(list(point.precoders), axis=1)
    live = columns.any(axis=0)
    expansion = Expansion(model.channel(point.coefficients) @ columns)
    rate = expansion.rate(goal.backoff)
    score = expansion.negated_mse() if term == "mse" else expansion.sinr() if term == "sinr" else rate

    def limit(bound: Bound, user: int, least: Affine | float) -> None:
        """The user's bound is at least `least` times the size of its current value."""
        if model.deadline.reached():
            return
        size, curved, change = abs(bound.value[user]), bound.curved[user, live], change_at(user)
        linear = bound.value[user] + 2 * (change * bound.slope[user][:, live].conj()).sum().real
        root = bound.root[user][np.abs(bound.root[user]).max(axis=1) > 0]
        bent = (root @ change)[:, curved] / np.sqrt(size)
        if 0 in bent.shape:
            program.nonnegative(linear / size - least)
        else:
            program.squares_at_most(bent.reshape(-1), linear / size - least)

    scores = -score.value if term == "mse" else score.value
    counted = goal.weights > 0
    if model.problem.form.maximise:
        counted &= needed_users(model) | (goal.weights * scores > _NEGLIGIBLE * (goal.weights * scores).max())
    users = np.flatnonzero(counted)
    relative = program.variable(len(users))
    for index, user in enumerate(users.tolist()):
        limit(score, user, -relative[index] if term == "mse" else relative[index])
    for user in np.flatnonzero(goal.floors).tolist():
        least = goal.floors[user] * (1 + _FLOOR_MARGIN) / abs(rate.value[user])
        if score is rate and counted[user]:
            program.nonnegative(relative[int(np.searchsorted(users, user))] - least)
        else:
            limit(rate, user, least)

    consumed = goal.static_power + goal.inefficiency * np.sum(np.abs(point.precoders) ** 2, axis=(1, 2))
    new_consumed = goal.static_power + goal.inefficiency * new_powers
    if goal.pooled:
        consumed, new_consumed = np.full(len(consumed), consumed.sum()), stack([new_consumed.sum()] * len(consumed))
    consumed = np.maximum(consumed[users], 1e-300)
    relative_power = new_consumed[users] / consumed
    return Subproblem(model, point, program, users, scores[users], relative, consumed, relative_power, move, design)
