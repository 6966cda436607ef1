import numpy as np
import pytest

import precoders as pc


def test_the_default_weights_are_the_papers():
    weights = pc.region_weights()
    assert np.log10(weights[:, 1] / weights[:, 0]) == pytest.approx([-3, *np.arange(-20, 21) / 20, 3])


def test_the_hull_drops_inner_points_and_reaches_the_axes():
    pairs = [[1, 4], [3, 3], [2, 2], [4, 1], [np.nan, np.nan], [3, 3]]
    assert pc.region_hull(pairs).tolist() == [[0, 4], [1, 4], [3, 3], [4, 1], [4, 0]]
    assert pc.region_hull([[2, 0]]).tolist() == [[0, 0], [2, 0]]


def test_noma_traces_the_capacity_region_of_one_antenna():
    region = pc.rate_region(pc.MisoDownlink([[3], [1]], power=10, access="noma"), points=15)
    strong_power = (2 ** region.rates[:, 0] - 1) / 9
    assert region.rates[:, 1] == pytest.approx(np.log2(11 / (1 + strong_power)), abs=1e-4)
    assert region.hull[[0, -1]] == pytest.approx(np.log2([[1, 11], [91, 1]]), abs=1e-4)
    assert len(region.hull) > 4


def test_a_region_needs_two_users():
    with pytest.raises(pc.InvalidProblem, match="two users"):
        pc.rate_region(pc.MisoDownlink(np.eye(3), power=1))
