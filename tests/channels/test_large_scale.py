"""UMi, UMa and RMa against TR 38.901, whose formulas are written out again here for one link at a time."""

from math import exp, hypot, log10, pi

import numpy as np
import pytest

from simlink.channels import MODELS
from simlink.channels.large_scale import Deployment

SITE = {"umi": 10, "uma": 25, "rma": 35}


def path_loss(name, ground, height, ghz, sight):
    site = SITE[name]
    d = hypot(ground, site - height)
    knee = 4 * (site - 1) * (height - 1) * ghz / 0.3
    if name == "umi":
        far = 40 * log10(d) - 9.5 * log10(knee**2 + (site - height) ** 2)
        clear = 32.4 + 20 * log10(ghz) + (21 * log10(d) if ground < knee else far)
        blocked = 35.3 * log10(d) + 22.4 + 21.3 * log10(ghz) - 0.3 * (height - 1.5)
    elif name == "uma":
        far = 40 * log10(d) - 9 * log10(knee**2 + (site - height) ** 2)
        clear = 28 + 20 * log10(ghz) + (22 * log10(d) if ground < knee else far)
        blocked = 13.54 + 39.08 * log10(d) + 20 * log10(ghz) - 0.6 * (height - 1.5)
    else:
        knee = 2 * pi * site * height * ghz / 0.3
        near = min(d, knee)
        clear = 20 * log10(40 * pi * near * ghz / 3) + 0.478 * log10(near) - 0.701 + 0.0014 * near
        clear += 40 * log10(d / near)
        blocked = 119.533 + 38.633 * (log10(d) - 3) + 20 * log10(ghz)
    return clear if sight else max(clear, blocked)


def sight_chance(name, d, height):
    if name == "rma":
        return min(exp(-(d - 10) / 1000), 1)
    if d <= 18:
        return 1
    if name == "umi":
        return 18 / d + exp(-d / 36) * (1 - 18 / d)
    high = (max(height - 13, 0) / 10) ** 1.5 * 5 / 4 * (d / 100) ** 3 * exp(-d / 150)
    return min((18 / d + exp(-d / 63) * (1 - 18 / d)) * (1 + high), 1)


def mean_loss(name, ground, height, indoor, ghz=3.5):
    """Over the line of sight and the depth, whose density falls linearly to zero."""
    shares = (np.arange(10) + 0.5) / 10
    depths = indoor * (10 if name == "rma" else 25) * shares
    chance = np.average([sight_chance(name, ground - depth, height) for depth in depths], weights=1 - shares)
    clear, blocked = (path_loss(name, ground, height, ghz, sight) for sight in (True, False))
    inside = 12.70 + 0.5 * np.average(depths, weights=1 - shares) if indoor else 9 * (name == "rma")
    return chance * clear + (1 - chance) * blocked + inside


def settled(name, ground, indoor, ghz=3.5, sight=None, wall="low", cars=0.0, sites=1):
    places = np.zeros((20_000, 1, 3)) + np.array([ground, 0, 1.5])
    deployment = Deployment(name, np.tile([0.0, 0, SITE[name]], (sites, 1)), ghz * 1e9, wall, cars, sight)
    return deployment.settle(np.random.default_rng(0), places, np.full((20_000, 1), indoor))


@pytest.mark.parametrize("name", SITE)
@pytest.mark.parametrize("sight", [True, False])
def test_outdoor_path_loss_is_the_tables(name, sight):
    for ground, ghz in (10, 3.5), (35, 28), (150, 3.5), (400, 0.7), (4000, 0.7):
        loss = settled(name, ground, False, ghz).loss_db(np.array(sight))
        np.testing.assert_allclose(loss, path_loss(name, ground, 1.5, ghz, sight), atol=0.03)


@pytest.mark.parametrize("name", SITE)
def test_indoor_users_stand_on_floors_and_may_have_a_line_of_sight(name):
    for ground in (40, 150):
        users = settled(name, ground, True)
        heights, loss = users.positions[:, 0, 2], users.loss_db(np.array(False)).ravel()
        floors = np.bincount(((heights - 1.5) / 3).astype(int)) / len(heights)
        expected = [np.mean([(floor < top) / top for top in range(4, 9)]) for floor in range(8)]
        np.testing.assert_allclose(floors, [1] if name == "rma" else expected, atol=0.01)
        by_floor = [mean_loss(name, ground, 1.5 + 3 * floor, True) for floor in range(len(floors))]
        assert loss.mean() == pytest.approx(floors @ by_floor, abs=0.25)


@pytest.mark.parametrize(
    ("indoor", "wall", "mean", "deviation"),
    [
        (True, "low", 12.70 + 10 / 6, hypot(4.4, 1.18)),
        (True, "high", 26.85 + 10 / 6, hypot(6.5, 1.18)),
        (False, "low", 9, 5),
    ],
)
def test_a_users_wall_or_car_is_the_same_toward_every_site(indoor, wall, mean, deviation):
    loss = settled("rma", 100, indoor, sight=True, wall=wall, cars=1, sites=2).loss_db(np.array(True))[:, 0]
    np.testing.assert_array_equal(loss[:, 0], loss[:, 1])
    assert loss.mean() - path_loss("rma", 100, 1.5, 3.5, True) == pytest.approx(mean, abs=0.15)
    assert loss.std() == pytest.approx(deviation, rel=0.02)


@pytest.mark.parametrize("name", SITE)
@pytest.mark.parametrize("indoor", [True, False])
def test_drawn_channels_have_the_standards_mean_loss(name, indoor, upright_users):
    channels = MODELS[name](users=8, tx_pattern="omni", indoor_probability=int(indoor)).draw(38901, range(128))
    expected = [mean_loss(name, hypot(x, y), z, indoor) for x, y, z in channels.positions["users"].reshape(-1, 3)]
    assert np.mean(-10 * np.log10(channels.gain)) == pytest.approx(np.mean(expected), abs=1)
