import h5py
import numpy as np
import pytest

import simlink
from simlink.channels import MODELS
from simlink.errors import ScenarioError, StorageError
from simlink.storage.datasets import create_dataset
from tests.runs import MRT, RAYLEIGH, scenario

Dataset = MODELS["dataset"]
FREQUENCIES = np.array([-1e6, 1e6, 3e6])
SOURCE = MODELS["ris"](users=3, tx_antennas=2, delay_spread=1e-7).draw(1, range(10), FREQUENCIES)


@pytest.fixture
def path(tmp_path):
    with create_dataset(tmp_path / "ris.h5", frequencies=FREQUENCIES) as writer:
        writer.append(SOURCE)
    return str(tmp_path / "ris.h5")


def test_stored_drops_come_back_exactly(path):
    model = Dataset(path=path)
    model.check(10, FREQUENCIES)
    assert (model.shape, model.elements, model.fading) == ((3, 1, 1, 2), 20, True)
    for name, values in model.draw(99, range(4, 8), FREQUENCIES).arrays().items():
        np.testing.assert_array_equal(values, SOURCE.arrays()[name][4:8])


def test_a_part_can_be_taken(path):
    model = Dataset(path=path, user_indices=[2, 0], first_drop=5, subcarrier=1, gain_db=20)
    channels = model.draw(0, range(2))
    assert model.shape == (2, 1, 1, 2)
    np.testing.assert_allclose(channels.h, 10 * SOURCE.h[5:7, 1:2, [2, 0]])
    np.testing.assert_allclose(channels.from_surface, 10 * SOURCE.from_surface[5:7, 1:2, [2, 0]])
    np.testing.assert_array_equal(channels.positions["users"], SOURCE.positions["users"][5:7, [2, 0]])


@pytest.mark.parametrize(
    ("keys", "drops", "frequencies", "message"),
    [
        ({}, 11, FREQUENCIES, "holds 10 drops"),
        ({}, 1, None, "channel.subcarrier"),
        ({}, 1, FREQUENCIES / 2, "3 subcarriers from"),
        ({"users": 4}, 1, FREQUENCIES, "has 3 users"),
        ({"tx_antennas": 4}, 1, FREQUENCIES, "tx_antennas is 4"),
    ],
)
def test_a_mismatch_is_refused(path, keys, drops, frequencies, message):
    with pytest.raises(ScenarioError, match=message):
        Dataset(path=path, **keys).check(drops, frequencies)


def test_a_nan_is_refused(path):
    with h5py.File(path, "r+") as file:
        file["h"][7, 0, 0, 0, 0, 0] = np.nan
    with pytest.raises(StorageError, match="NaN or an infinity in drop 7"):
        Dataset(path=path).check(10, FREQUENCIES)


def test_a_speed_means_the_doppler_shift_at_the_recorded_carrier(tmp_path):
    def moving(channel):
        return scenario(MRT, channel=channel, time={"slots": 2, "slot_s": 1e-4, "speed_kmh": 36})

    def recorded(name, channel):
        simlink.record(moving(channel), tmp_path / name, workers=1, quiet=True)
        return {"model": "dataset", "path": str(tmp_path / name)}

    def doppler(channel):
        return simlink.load_scenario(moving(channel)).sources[0].motion.doppler_hz[0]

    first = recorded("first.h5", RAYLEIGH | {"carrier_frequency": 30e9})
    assert doppler(first) == pytest.approx(1000, rel=1e-3)
    assert doppler(first | {"carrier_frequency": 3e9}) == pytest.approx(100, rel=1e-3)
    with pytest.raises(ScenarioError, match=r"give channel\.carrier_frequency"):
        doppler(recorded("second.h5", first))
