"""Exact multicast power control for fixed beam directions."""

import numpy as np
from numpy.typing import NDArray

from precoders.arguments import ComplexArray, FloatArray
from precoders.compiled import kernel, squared

_LEAST_PIVOT = 1e-12


@kernel
def _solve_coupling(system: FloatArray, powers: FloatArray) -> bool:
    """Solve `[I - coupling | floor]` into `powers`. A positive solution exists exactly if every pivot is positive."""
    groups = len(powers)
    for pivot in range(groups):
        if not system[pivot, pivot] > _LEAST_PIVOT:
            return False
        for row in range(pivot + 1, groups):
            factor = system[row, pivot] / system[pivot, pivot]
            for column in range(pivot, groups + 1):
                system[row, column] -= factor * system[pivot, column]
    for row in range(groups - 1, -1, -1):
        total = system[row, groups]
        for column in range(row + 1, groups):
            total -= system[row, column] * powers[column]
        powers[row] = total / system[row, row]
    return True


@kernel
def least_powers(
    amplitudes: ComplexArray, stream_of: NDArray[np.int64], target: FloatArray, noise: FloatArray
) -> FloatArray:
    """[groups]: the least factors on the groups' powers that meet every target, or zeros if there are none.

    amplitudes: [groups, users]. Policy iteration: meet the target of each group's neediest user with equality, and
    repeat until nobody needs more. The powers only rise, so it ends at the least solution.
    """
    groups, users = amplitudes.shape
    powers = np.zeros(groups)
    need = np.zeros(groups)
    system = np.zeros((groups, groups + 1))
    for _ in range(10 * users + 10):
        raised = False
        for user in range(users):
            own = stream_of[user]
            signal = squared(amplitudes[own, user])
            if not 0 < signal < np.inf:
                return np.zeros(groups)
            disturbance = noise[user]
            for group in range(groups):
                if group != own:
                    disturbance += powers[group] * squared(amplitudes[group, user])
            ratio = target[user] / signal
            if ratio * disturbance > max(need[own], powers[own] * (1 + 1e-11)):
                need[own], raised = ratio * disturbance, True
                for group in range(groups):
                    system[own, group] = -ratio * squared(amplitudes[group, user])
                system[own, own], system[own, groups] = 1.0, ratio * noise[user]
        if not raised:
            return powers
        if not _solve_coupling(system.copy(), powers):
            break
    return np.zeros(groups)
