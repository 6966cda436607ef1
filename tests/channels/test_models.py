"""What every model promises, and the flat models' statistics."""

import pickle
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from simlink.channels import MODELS
from simlink.errors import ScenarioError
from simlink.phy import backend

DRAWN = sorted(set(MODELS) - {"fixed", "dataset", "raytraced"} - (set() if backend.uses_torch() else {"inh", "inf"}))


def draw(name, drops=20_000, **keys):
    return MODELS[name](**keys).draw(1, range(drops))


@pytest.mark.parametrize("name", DRAWN)
@given(start=st.integers(0, 139), length=st.integers(1, 16))
def test_a_drop_does_not_depend_on_the_range(name, start, length):
    model = MODELS[name](users=2, tx_antennas=3, rx_antennas=2)
    frequencies = np.array([-1e6, 0, 2e6])
    whole = model.draw(3, range(155), frequencies)
    part = pickle.loads(pickle.dumps(model)).draw(3, range(start, start + length), frequencies)
    assert part.h.shape == (length, 3, *model.shape)
    assert part.h.dtype == np.complex128
    for key, values in part.arrays().items():
        np.testing.assert_array_equal(values, whole.arrays()[key][start : start + length])
    np.testing.assert_allclose(model.draw(3, range(start, start + length)).h[:, 0], part.h[:, 1], rtol=1e-12)


@pytest.mark.parametrize("name", ["rayleigh", "rician", "ris", "tdl"])
def test_drops_and_seeds_differ(name):
    model = MODELS[name](users=2, tx_antennas=2)
    values = np.concatenate([model.draw(seed, range(1100)).h.ravel() for seed in (0, 1)])
    assert len(np.unique(values)) == len(values)


def test_validation_leaves_sionna_unloaded():
    code = "import sys; from simlink.channels import MODELS; MODELS['umi']().check(9); print('sionna' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout == "False\n"


def test_every_key_is_documented():
    assert all(field.description for model in MODELS.values() for field in model.model_fields.values())


def test_awgn_is_ones_scaled_by_a_matrix_of_gains():
    channels = draw("awgn", 3, users=2, transmitters=2, gains_db=[[0, -20], [-40, 20]])
    np.testing.assert_allclose(channels.h[2, 0, :, :, 0, 0], [[1, 0.1], [0.01, 10]])
    np.testing.assert_allclose(channels.gain[2], [[1, 0.01], [1e-4, 100]])
    assert not MODELS["awgn"]().fading


def test_rayleigh_power_is_exponential_with_each_users_gain():
    power = np.abs(draw("rayleigh", users=2, gains_db=[0, -10]).h[:, 0, :, 0, 0, 0]) ** 2
    np.testing.assert_allclose(power.mean(axis=0), [1, 0.1], rtol=0.03)
    assert np.mean(power[:, 0] > 2) == pytest.approx(np.exp(-2), abs=0.01)


def test_correlation_is_exponential_and_turned_to_the_user():
    keys = {"tx_correlation": 0.7, "rx_correlation": 0.4, "user_correlation": 0.5, "angles_deg": 30}
    h = draw("rayleigh", users=2, tx_antennas=3, rx_antennas=2, **keys).h[:, 0, :, 0]
    np.testing.assert_allclose(np.mean(h[:, 0, 0] * h[:, 0, 0, :1].conj(), axis=0), [1, 0.7j, -0.49], atol=0.03)
    assert abs(np.mean(h[:, 0, 1, 0] * h[:, 0, 0, 0].conj())) == pytest.approx(0.4, abs=0.03)
    assert np.mean(h[:, 1, 0, 0] * h[:, 0, 0, 0].conj()) == pytest.approx(0.5, abs=0.03)


def test_rician_splits_its_power_by_the_factor():
    h = draw("rician", tx_antennas=4, k_factor=4, angles_deg=20).h[:, 0, 0, 0, 0]
    sight = np.exp(1j * np.pi * np.arange(4) * np.sin(np.radians(20)))
    np.testing.assert_allclose(h.mean(axis=0), np.sqrt(0.8) * sight, atol=0.015)
    np.testing.assert_allclose(h.var(axis=0), 0.2, rtol=0.04)


def test_a_planar_array_is_numbered_row_by_row():
    h = draw("rician", 1, tx_antennas=6, tx_rows=2, k_factor=1e20, angles_deg=90, elevations_deg=60).h.ravel()
    np.testing.assert_allclose(h, np.kron([1, np.exp(1j * np.pi * np.sqrt(3) / 2)], [1, 1j, -1]), atol=1e-8)


def test_random_angles_fill_the_sector():
    h = draw("rician", 2000, tx_antennas=2, k_factor=1e20, sector_deg=60).h[:, 0, 0, 0, 0]
    angles = np.degrees(np.arcsin(np.angle(h[:, 1] / h[:, 0]) / np.pi))
    np.testing.assert_allclose(np.quantile(angles, [0, 0.25, 1]), [-30, -15, 30], atol=2)


def test_a_fixed_channel_is_returned_as_written():
    model = MODELS["fixed"](real=[[1, 2, 3], [4, 5, 6]], imaginary=[[0, 1, 0], [0, 0, -1]])
    assert (model.shape, model.fading) == ((2, 1, 1, 3), False)
    np.testing.assert_array_equal(model.draw(0, range(5, 7)).h[1, 0, :, 0, 0], [[1, 2 + 1j, 3], [4, 5, 6 - 1j]])
    assert type(model).model_validate(model.model_dump()) == model
    np.testing.assert_array_equal(draw("fixed", 1, power_gains=[[4, 1], [0, 9]]).h.reshape(2, 2), [[2, 1], [0, 3]])


@pytest.mark.parametrize(
    ("name", "keys", "message"),
    [
        ("rayleigh", {"users": 0}, "greater than or equal to 1"),
        ("rayleigh", {"users": 2, "gains_db": [0, 1, 2]}, "a list of 2"),
        ("rayleigh", {"gains_db": float("nan")}, "finite"),
        ("rayleigh", {"gains_db": 1e9}, "between -300 and 300"),
        ("rayleigh", {"tx_antennas": 3, "tx_rows": 2}, "does not divide"),
        ("rayleigh", {"users": 1000, "tx_antennas": 1000, "rx_antennas": 1000}, "past the limit"),
        ("umi", {"users": 100, "tx_antennas": 512}, "past the limit"),
        ("umi", {"carrier_frequency": 3.5}, "in Hz"),
        ("uma", {"site_distance": 50}, "min_distance"),
        ("cdl", {"delay_spread": 100}, "in seconds"),
        ("tdl", {"profile": "D", "tx_correlation": 0.5}, "line of sight"),
        ("ris", {"transmitters": 2}, "one base station"),
        ("fixed", {"real": [[1, float("nan")]]}, "NaN"),
        ("fixed", {"real": [[1, 2], [3]]}, "equal lengths"),
        ("fixed", {"real": [[1, 2]], "users": 2}, "has 1"),
        ("fixed", {"power_gains": [[-1]]}, "negative"),
        ("fixed", {}, "either real"),
    ],
)
def test_bad_settings_are_refused(name, keys, message):
    with pytest.raises(ValidationError, match=message):
        MODELS[name](**keys)


def test_too_many_subcarriers_are_refused_before_drawing():
    with pytest.raises(ScenarioError, match="past the limit"):
        MODELS["rayleigh"](users=64, tx_antennas=64).check(1, np.zeros(3000))
