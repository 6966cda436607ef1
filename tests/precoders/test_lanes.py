"""The vector instructions and the tuples by reference, compiled, against NumPy."""

from typing import NamedTuple

import numpy as np
import pytest
from numba import njit

from precoders.lanes import add, dot, product
from precoders.references import reference
from tests.cases import rayleigh


class Pair(NamedTuple):
    left: np.ndarray
    right: np.ndarray


class Work(NamedTuple):
    scale: complex
    pair: Pair
    sums: np.ndarray


@njit
def compute(whole):
    work = reference(whole)
    left, right = work.pair.left, work.pair.right
    add(left, work.scale, right, work.sums[0])
    add(left, work.scale.real, work.sums[1], work.sums[1])
    return dot(left, right), product(left, right)


@pytest.mark.parametrize("function", [compute, compute.py_func], ids=["compiled", "python"])
def test_every_length_of_blocks_and_rest_agrees_with_numpy_and_touches_nothing_beyond(function):
    for size in range(12):
        left, right = rayleigh(size, 2, 12)
        sums, kept = np.array([right, right]), right[size:]
        inner, plain = function(Work(2 - 3j, Pair(left[:size], right), sums))
        left, right = left[:size], right[:size]
        assert inner == pytest.approx((left.conj() * right).sum().real)
        assert plain == pytest.approx((left * right).sum())
        assert sums[:, :size] == pytest.approx(np.array([left + (2 - 3j) * right, left + 2 * right]))
        assert (sums[:, size:] == kept).all()
