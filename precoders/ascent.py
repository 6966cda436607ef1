"""The one quasi-Newton ascent: preconditioned L-BFGS with a weak Wolfe line search.

A family describes its landscape by four functions, and gets a `climb` that its own kernels call:

    climb = climber(height, slope, curve, divide)

    @kernel
    def solve(landscape, point, effort):
        return climb(landscape, point, effort)

The point is one complex vector. The landscape is any value, usually a NamedTuple of the problem and scratch arrays.
`climb` is compiled into the calling kernel and cached with it. Called from Python it takes plain Python functions.
Constraints and minima enter the height through `precoders.multipliers`.
"""

from collections.abc import Callable
from math import inf, sqrt
from typing import NamedTuple, TypeVar

import numpy as np
from numba.extending import register_jitable

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel
from precoders.lanes import add, dot

Landscape = TypeVar("Landscape")


class Effort(NamedTuple):
    """When a climb ends, and how it steps. Numba knows no defaults, so a kernel that makes one gives every field."""

    tol: float
    """A step is quiet if it gains, and promises, less height than this."""
    steps: int
    memory: int
    """The secants kept. With none, each step is the plain `B^-1 gradient`, shortened only if it does not rise."""
    patience: int = 2
    """The climb ends after this many quiet steps in a row."""
    rescale: bool = False
    """Whether the newest secant sets the size of B. Use it when B has the curvature's shape but not its size."""
    enough: float = inf
    """The climb ends at this height."""
    rival: float = -inf
    """A height to beat. A step is also quiet if `horizon` more like it would still end below that."""
    horizon: float = inf


@kernel
def _unwind(secants: ComplexArray, products: FloatArray, stored: int, vector: ComplexArray) -> None:
    """The first loop of L-BFGS.

    secants: [2, memory, size], a ring of moves and of the gradient's falls along them.
    products: [2, memory], the inner product of each pair, and scratch.
    """
    memory = secants.shape[1]
    slot = stored % max(memory, 1)
    for _ in range(min(stored, memory)):
        slot = (slot or memory) - 1
        products[1, slot] = dot(secants[0, slot], vector) / products[0, slot]
        add(vector, -products[1, slot], secants[1, slot], vector)


@kernel
def _rewind(secants: ComplexArray, products: FloatArray, stored: int, vector: ComplexArray) -> None:
    """The second loop."""
    memory = secants.shape[1]
    slot = max(stored - memory, 0) % max(memory, 1)
    for _ in range(min(stored, memory)):
        add(vector, products[1, slot] - dot(secants[1, slot], vector) / products[0, slot], secants[0, slot], vector)
        slot = slot + 1 if slot + 1 < memory else 0


def climber(
    height: Callable[[Landscape, ComplexArray], float],
    slope: Callable[[Landscape, ComplexArray, ComplexArray], None],
    curve: Callable[[Landscape, int], None],
    divide: Callable[[Landscape, ComplexArray], None],
) -> Callable[[Landscape, ComplexArray, Effort], tuple[float, int]]:
    """`climb(landscape, point, effort)`, which moves the point uphill in place and returns (height, steps taken).

    height(landscape, point): what is maximised; NaN or minus infinity where it has no value.
    slope(landscape, point, gradient): writes the gradient in the conjugate point, which is half the real gradient.
        It always follows `height` at the same point, and may use what that left in the landscape.
    curve(landscape, step): prepares a positive definite guess B at minus the curvature. It follows `slope` at the
        current point, and may keep the B of an earlier step if `step` is not zero.
    divide(landscape, vector): overwrites the vector with `B^-1 vector`.

    When `climb` returns, the last call of `height` was at the final point.
    """

    def climb(landscape: Landscape, point: ComplexArray, effort: Effort) -> tuple[float, int]:
        size, memory = len(point), effort.memory
        secants, products = np.empty((2, memory, size), np.complex128), np.empty((2, memory))
        vectors = np.empty((4, size), np.complex128)
        gradient, step, trial, next_gradient = vectors[0], vectors[1], vectors[2], vectors[3]

        here = height(landscape, point)
        if not -inf < here < effort.enough or effort.steps == 0:
            return here, 0
        slope(landscape, point, gradient)
        taken = stored = quiet = size - size  # For a literal zero Numba would compile each callee twice.
        while taken < effort.steps and quiet < effort.patience and here < effort.enough:
            curve(landscape, taken)
            add(gradient, 0.0, gradient, step)
            _unwind(secants, products, stored, step)
            divide(landscape, step)
            if effort.rescale and stored:
                fall = secants[1, (stored - 1) % memory]
                add(fall, 0.0, fall, trial)
                divide(landscape, trial)
                add(step, products[0, (stored - 1) % memory] / dot(fall, trial) - 1, step, step)
            _rewind(secants, products, stored, step)
            rise = 2 * dot(gradient, step)
            if not rise > 1e-15:
                break
            taken += 1

            # Shorten until the height rises, lengthen while the slope has hardly fallen. A whole first step would
            # wipe out the streams whose multipliers are zero for the moment.
            longest = sqrt(dot(point, point) / dot(step, step))
            short, length, long = 0.0, min(1.0 if stored > 1 else 0.6, longest) if memory else 1.0, inf
            there, found = here, False
            for attempt in range(40):
                add(point, length, step, trial)
                there = height(landscape, trial)
                if there >= here + 1e-4 * length * rise:
                    slope(landscape, trial, next_gradient)
                    found = not memory or attempt > 25 or length >= longest or 2 * dot(next_gradient, step) < 0.9 * rise
                    if found:
                        break
                    short, length = length, min(3 * length, longest) if long == inf else (length + long) / 2
                elif short > 0:
                    long, length = length, (short + length) / 2
                else:
                    parabola = length * rise / (2 * (here + length * rise - there))
                    long, length = length, length * (parabola if parabola > 0.1 else 0.1)
            if not found:
                return height(landscape, point), taken

            add(gradient, -1.0, next_gradient, gradient)
            bend = length * dot(step, gradient)
            if memory and bend > 1e-6 * length * rise:
                slot = stored % memory
                add(trial, -1.0, point, secants[0, slot])
                add(gradient, 0.0, gradient, secants[1, slot])
                products[0, slot] = bend
                stored += 1
            needed = max(effort.tol, max(effort.rival - there, 0.0) / effort.horizon)
            quiet = quiet + 1 if max(there - here, rise / 2) < needed else 0
            here = there
            add(trial, 0.0, trial, point)
            add(next_gradient, 0.0, next_gradient, gradient)
        return here, taken

    # A function that is passed as an argument would defeat the disk cache; one from a closure is linked in.
    return register_jitable(error_model="numpy", no_cfunc_wrapper=True)(climb)
