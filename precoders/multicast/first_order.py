"""The two first-order solvers of the convex subproblem, and the starts that are built from the same updates.

Both are scaled by the Lagrangian's curvature `M_j = I + sum lambda_k gamma_k f^H f`, taken over the users outside
group j, so that one step size and one penalty suit any targets, path losses and correlation.
"""

from collections.abc import Callable, Iterator

import numpy as np

from precoders.arguments import ComplexArray, FloatArray
from precoders.multicast import kernels
from precoders.multicast.structure import Space, apply
from precoders.rates import hermitian

_INNER_ITERATIONS = 1000
_LEAST_MULTIPLIER = 0.05
_START_ROUNDS = 40
_ROUND_ITERATIONS = 15
_NO_ANCHOR = np.zeros(0, dtype=complex)


class _Scaled:
    """A solver's multipliers, which carry over from one subproblem to the next, and the scaling that they give."""

    def __init__(self, space: Space) -> None:
        self.space = space
        self.multipliers = np.ones(len(space.target))
        self.calls = 0
        self.rescale()

    def rescale(self) -> None:
        space = self.space
        self.absorbed = np.maximum(self.multipliers, _LEAST_MULTIPLIER)
        self.curvature = np.eye(space.response.shape[2]) + space.gram(~space.member * self.absorbed * space.target)

    def prepare(self) -> None:
        """Rescale ever more rarely as the multipliers settle."""
        self.calls += 1
        if not (self.multipliers < 1e9).all():
            self.multipliers = np.ones(len(self.multipliers))
        if self.calls in (3, 8) or self.calls % 25 == 0:
            self.rescale()


class Extragradient(_Scaled):
    """The inner loop of Algorithm 1."""

    def rescale(self) -> None:
        super().rescale()
        self.whiten = hermitian(np.linalg.cholesky(self.curvature).astype(complex))
        self.colour = np.linalg.inv(self.whiten).astype(complex)
        self.response = self.space.response @ self.colour
        self.adjoint = np.ascontiguousarray(hermitian(self.response))
        slopes = np.where(self.space.member, 1.0, self.space.target)
        self.reach = (slopes * np.linalg.norm(self.response, axis=2)) ** 2

    def kernel_problem(self, amplitudes: ComplexArray, absorbed: FloatArray, anchor: ComplexArray) -> tuple:
        """The kernel's description of the problem, with each constraint scaled to a gradient of unit length."""
        space = self.space
        scale = (self.reach * np.abs(amplitudes) ** 2).sum(axis=0) ** -0.5
        return self.response, self.adjoint, space.stream_of, space.target, space.noise, absorbed, scale, anchor

    def __call__(self, around: ComplexArray, tol: float) -> ComplexArray:
        self.prepare()
        amplitudes = self.space.amplitudes(around)
        problem = self.kernel_problem(amplitudes, self.absorbed, self.space.own(amplitudes))
        scale = problem[-2]
        weights, duals = apply(self.whiten, around), self.multipliers / scale
        kernels.extragradient(problem, weights, duals, tol, _INNER_ITERATIONS)
        self.multipliers = duals * scale
        return apply(self.colour, weights)


class Admm(_Scaled):
    """The inner loop of Algorithm 2."""

    def rescale(self) -> None:
        super().rescale()
        space = self.space
        adjoint = hermitian(space.response)
        reach = np.einsum("jki,jik->jk", space.response, np.linalg.inv(self.curvature) @ adjoint).real
        self.own_penalty = 1 / space.own(reach)
        self.cross_penalty = self.absorbed * space.target
        penalties = np.where(space.member, self.own_penalty, self.cross_penalty)
        system = np.eye(space.response.shape[2]) + space.gram(penalties)
        self.update = np.linalg.inv(system) @ (adjoint * penalties[:, None, :])
        self.dual_slopes = np.where(space.member, 1.0, -space.target) / penalties

    def __call__(self, around: ComplexArray, tol: float) -> ComplexArray:
        self.prepare()
        space, weights = self.space, around.copy()
        amplitudes = space.amplitudes(around)
        # These duals would be optimal if `around` and the multipliers were.
        duals = amplitudes * (self.dual_slopes * self.multipliers)
        constraints = (space.stream_of, space.target, space.noise, self.own_penalty, self.cross_penalty)
        state = (weights, duals, self.multipliers)
        kernels.admm(space.response, self.update, *constraints, space.own(amplitudes), *state, tol, _INNER_ITERATIONS)
        return weights


def _random_amplitudes(space: Space, rng: np.random.Generator) -> ComplexArray:
    """[groups, users]: what each user would need without interference, at a random phase."""
    return space.member * np.sqrt(space.target * space.noise) * np.exp(2j * np.pi * rng.random(len(space.target)))


def _until_feasible(space: Space, advance: Callable[[], ComplexArray]) -> ComplexArray | None:
    for _ in range(_START_ROUNDS):
        if (weights := space.meet_targets(advance())) is not None:
            return weights
    return None


def aim(space: Space, rng: np.random.Generator) -> Iterator[ComplexArray | None]:
    """Feasible weights by ADMM on the feasibility problem, from one random point after another. None for a miss."""
    own_penalty, cross_penalty = np.ones(len(space.target)), np.sqrt(1 + space.target)
    roots = np.sqrt(np.where(space.member, own_penalty, cross_penalty))
    update = np.ascontiguousarray(np.linalg.pinv(space.response * roots[..., None], 1e-10) * roots[:, None, :])
    constraints = (space.stream_of, space.target, space.noise, own_penalty, cross_penalty, _NO_ANCHOR)

    def attempt() -> ComplexArray | None:
        weights = apply(hermitian(space.response), _random_amplitudes(space, rng))
        state = (weights, np.zeros(space.member.shape, dtype=complex), np.zeros(len(space.target)))

        def advance() -> ComplexArray:
            kernels.admm(space.response, update, *constraints, *state, 1e-9, _ROUND_ITERATIONS)
            return weights

        return _until_feasible(space, advance)

    while True:
        yield attempt()


def eim(space: Space, rng: np.random.Generator) -> Iterator[ComplexArray | None]:
    """Feasible weights by the extragradient method on the feasibility problem, likewise."""
    solver = Extragradient(space)
    nothing = np.zeros(len(space.target))

    def attempt() -> ComplexArray | None:
        needed = _random_amplitudes(space, rng)
        weights, duals = apply(solver.adjoint, needed), nothing.copy()

        def advance() -> ComplexArray:
            sizes = np.abs(apply(solver.response, weights)) + np.abs(needed)
            problem = solver.kernel_problem(sizes, nothing, _NO_ANCHOR)
            kernels.extragradient(problem, weights, duals, 1e-9, _ROUND_ITERATIONS)
            return apply(solver.colour, weights)

        return _until_feasible(space, advance)

    while True:
        yield attempt()
