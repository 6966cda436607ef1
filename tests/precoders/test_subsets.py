from itertools import combinations

import numpy as np
import pytest

from precoders.rates import SHANNON
from precoders.stopping import Deadline
from precoders.subsets import balanced, grown_subsets, leading
from tests.cases import rayleigh


def uplink_sinrs(h, powers):
    errors = np.linalg.inv(np.eye(len(h)) + np.sqrt(np.outer(powers, powers)) * (h @ h.conj().T)).diagonal().real
    return 1 / errors - 1


def test_a_wide_search_finds_the_best_subset_of_each_size():
    h, weights = 3 * rayleigh(0, 6, 3), np.array([1, 0.5, 0, 0.8, 0.7, 0.9])
    masks, scores = grown_subsets(h[None], weights[None], SHANNON, 10, Deadline())
    for size in (1, 2, 3):
        every = [np.isin(np.arange(6), users) for users in combinations([0, 1, 3, 4, 5], size)]
        rates = [weights @ np.log1p(uplink_sinrs(h, mask / size)) for mask in every]
        assert (masks[0, 10 * (size - 1)] == every[np.argmax(rates)]).all()
        assert np.exp(scores[0, 10 * (size - 1) :][: len(rates)]) == pytest.approx(sorted(rates, reverse=True))


def test_balancing_meets_the_targets_and_gives_the_rest_to_the_favourite():
    h, targets = 5 * rayleigh(1, 4, 3), np.array([0, 0.3, 0.5, 0.2])
    powers, sinrs = (each[0, 0] for each in balanced(h[None], targets[None], np.eye(4)[None, :1]))
    assert powers.sum() == pytest.approx(1)
    assert sinrs == pytest.approx(uplink_sinrs(h, powers))
    assert sinrs[1:] == pytest.approx(targets[1:], rel=1e-3)


def test_leaders_are_distinct_and_not_far_behind():
    assert leading(np.array([[1, 3, 2.999, 2, -np.inf]]), 4, lag=1.5, tie=0.01).tolist() == [[1, 3, -1, -1]]
