"""The paper's two baselines, on a general interior-point solver."""

from collections.abc import Iterator

import numpy as np

from precoders.affine import stack
from precoders.arguments import ComplexArray
from precoders.conic import Program, received_powers
from precoders.multicast.relaxation import randomise, relaxed_starts, signs
from precoders.multicast.structure import Space

_MAX_COVARIANCE_ENTRIES = 1000


class InteriorPoint:
    """Solves the convex subproblem as a second-order cone program, always to Clarabel's own accuracy."""

    def __init__(self, space: Space) -> None:
        groups, users, size = space.response.shape
        self.space, self.program = space, Program()
        self.program.deadline = space.deadline
        self.weights = self.program.complex_variable(groups, size)
        amplitudes = stack([space.response[group] @ self.weights[group] for group in range(groups)], axis=1)
        self.signal = amplitudes[np.arange(users), space.stream_of]
        self.interference = amplitudes * (~space.member * np.sqrt(space.target)).T
        self.constraint: int | None = None

    def __call__(self, around: ComplexArray, tol: float) -> ComplexArray:
        space = self.space
        anchor = space.own(space.amplitudes(around))
        # Each constraint is divided by its signal power, so that it is of order one whatever the path loss.
        room = 2 * (self.signal * (1 / anchor)).real - (1 + space.target * space.noise / np.abs(anchor) ** 2)
        interference = self.interference * (1 / np.abs(anchor))[:, None]
        self.constraint = self.program.squares_at_most(interference, room, replace=self.constraint)
        result = self.program.minimise(0.0, self.weights * (1 / np.linalg.norm(around)))
        return around if result.point is None else result[self.weights]


def conic_starts(space: Space, rng: np.random.Generator, tol: float) -> Iterator[ComplexArray | None]:
    """Feasible weights from Clarabel's solution of the relaxation and Gaussian randomisation, best first.

    Large covariances would take Clarabel minutes and gigabytes, so they go to the relaxation's own solver,
    which stops at a relative gap of `tol`.
    """
    if len(space.response) * space.response.shape[2] ** 2 > _MAX_COVARIANCE_ENTRIES:
        yield from relaxed_starts(space, rng, tol)
        return
    program = Program()
    program.deadline = space.deadline
    covariances = [program.covariance(space.response.shape[2]) for _ in space.response]
    received = stack([received_powers(*pair) for pair in zip(space.response, covariances, strict=True)])
    demand = space.target * space.noise
    program.nonnegative(((received * signs(space)).sum(axis=0) - demand) * demand**-0.5)
    stacked = stack(covariances)
    result = program.minimise((stacked * np.eye(space.response.shape[2])).reshape(-1).sum(axis=0).real)
    if not result.solved and space.deadline.reached():
        yield from relaxed_starts(space, rng, tol)
    elif result.point is not None:
        yield from randomise(space, result[stacked], rng)
