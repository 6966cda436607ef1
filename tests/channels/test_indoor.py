"""What only Sionna 2 has: the indoor models, and the later version of TR 38.901."""

import numpy as np
import pytest

import simlink
from simlink.channels import MODELS
from simlink.errors import ScenarioError
from simlink.phy import backend
from tests.runs import MRT, run, scenario

needs_sionna_2 = pytest.mark.skipif(not backend.uses_torch(), reason="it needs Sionna 2")


@needs_sionna_2
@pytest.mark.parametrize(
    ("keys", "offset", "slope", "carrier_slope", "shadowing"),
    [
        ({"model": "inh", "line_of_sight": True}, 32.4, 17.3, 20, 3),
        ({"model": "inf", "factory": "HH"}, 31.84, 21.5, 19, 4.3),
        ({"model": "inf", "factory": "SH", "line_of_sight": False}, 32.4, 23, 20, 5.9),
    ],
)
def test_the_loss_is_that_of_table_7_4_1_1(keys, offset, slope, carrier_slope, shadowing):
    channels = MODELS[keys["model"]](users=4, transmitters=2, **keys).draw(1, range(128))
    users, sites = channels.positions["users"], channels.positions["transmitters"]
    distance = np.linalg.norm(users[:, :, None] - sites[:, None], axis=-1)
    excess = -10 * np.log10(channels.gain) - offset - slope * np.log10(distance) - carrier_slope * np.log10(3.5)
    assert excess.mean() == pytest.approx(0, abs=0.8)
    assert shadowing * 0.9 < excess.std() < shadowing + 1.5
    assert (distance.argmin(axis=2) == [0, 1, 0, 1]).all()


@needs_sionna_2
@pytest.mark.parametrize("name", ["inh", "inf", "umi"])
def test_the_rays_sum_to_the_channel(name):
    model = MODELS[name](users=2, tx_antennas=2, spec_version="19.2")
    moving = model.draw_moving(1, range(8), np.array([0, 2e6]), 10)
    amplitudes, delays = moving.motion["h/amplitudes"], moving.motion["h/delays"]
    summed = np.einsum("durpij,durp->durij", amplitudes, np.exp(-2j * np.pi * 2e6 * delays))
    np.testing.assert_allclose(summed, moving.h[:, 1], rtol=1e-7)


@needs_sionna_2
def test_the_version_changes_the_channel():
    old, new = (
        MODELS["umi"](spec_version=version, indoor_probability=0).draw(1, range(2)).h for version in (16.1, "19.2")
    )
    assert np.array_equal(old, MODELS["umi"](indoor_probability=0).draw(1, range(2)).h) and not np.allclose(
        old, new, atol=0
    )


def test_the_version_is_recorded_and_survives_a_replay(tmp_path):
    run(scenario(MRT, channel={"model": "tdl"}, drops=1, link={"blocks": 1}), tmp_path / "run")
    simlink.replay(tmp_path / "run", tmp_path / "again", workers=1, quiet=True, report=False)
    for name in ("run", "again"):
        with simlink.open_results(tmp_path / name) as results:
            assert results.versions["TR 38.901"] == "16.1"


@pytest.mark.skipif(backend.uses_torch(), reason="it needs Sionna 1.2")
@pytest.mark.parametrize("channel", [{"model": "inh"}, {"model": "inf"}, {"model": "cdl", "spec_version": "19.2"}])
def test_sionna_1_refuses_before_any_work(channel):
    with pytest.raises(ScenarioError, match="simlink-torch"):
        simlink.load_scenario(scenario(channel=channel))


@pytest.mark.parametrize(
    ("keys", "message"),
    [({"user_height": 3}, "clutter"), ({"tx_height": 12}, "hall's height"), ({"transmitters": 997}, "cell of 3 m")],
)
def test_impossible_factories_are_refused(keys, message):
    with pytest.raises(ValueError, match=message):
        MODELS["inf"](**keys)
