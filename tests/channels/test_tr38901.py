import numpy as np
import pytest

from simlink.channels import MODELS
from simlink.channels.multipath import MultipathModel
from simlink.model.paths import frequency_response
from simlink.phy import backend

CDL_E_SIGHT = -2.8
"""Degrees from the mean azimuth of departure of CDL-E to its line of sight."""


def test_normalising_changes_only_each_users_scale():
    keys = {"users": 2, "transmitters": 2, "tx_antennas": 2}
    raw = MODELS["umi"](**keys).draw(1, range(128))
    normal = MODELS["umi"](**keys, normalize=True, gains_db=[0, -10]).draw(1, range(128))
    scale = np.array([1, 0.1]) / np.diagonal(raw.gain, axis1=1, axis2=2)
    np.testing.assert_allclose(normal.h, raw.h * np.sqrt(scale)[:, None, :, None, None, None])
    assert np.mean(np.abs(normal.h[:, 0, 0, 0]) ** 2) == pytest.approx(1, abs=0.2)
    assert np.std(np.abs(normal.h[:, 0, 0, 0]) ** 2) > 0.5
    distances = np.linalg.norm(raw.positions["users"][:, :, None] - raw.positions["transmitters"][:, None], axis=-1)
    assert (distances.argmin(axis=2) == [0, 1]).all()


def test_umi_keeps_the_standards_path_loss(upright_users):
    model = MODELS["umi"](users=4, indoor_probability=0, line_of_sight=True, tx_pattern="omni")
    channels = model.draw(2, range(128))
    distance = np.linalg.norm(channels.positions["users"] - channels.positions["transmitters"], axis=-1)
    loss_db = 32.4 + 21 * np.log10(distance) + 20 * np.log10(3.5)  # Table 7.4.1-1, before the breakpoint.
    assert np.median(10 * np.log10(channels.gain[..., 0]) + loss_db) == pytest.approx(0, abs=1)


@pytest.mark.parametrize("name", ["cdl", "tdl"])
def test_delay_lines_have_unit_power_and_their_delay_spread(name):
    step = 20e3
    h = MODELS[name](users=4, delay_spread=300e-9).draw(1, range(256), np.array([0, step])).h
    power = np.mean(np.abs(h) ** 2)
    assert power == pytest.approx(1, abs=0.1)
    # For a small step, |correlation|^2 = 1 - (2 pi step spread)^2.
    correlation = abs(np.vdot(h[:, 0], h[:, 1])) / np.linalg.norm(h[:, 0]) / np.linalg.norm(h[:, 1])
    assert np.sqrt(1 - correlation**2) / (2 * np.pi * step) == pytest.approx(300e-9, rel=0.1)


@pytest.mark.parametrize(("name", "offset"), [("cdl", CDL_E_SIGHT), ("tdl", 0)])
def test_the_line_of_sight_points_at_each_user(name, offset):
    h = MODELS[name](users=2, tx_antennas=2, profile="E", angles_deg=[30, -10]).draw(1, range(128)).h[:, 0, :, 0, 0]
    phases = np.angle(np.mean(h[..., 1] * h[..., 0].conj(), axis=0))
    np.testing.assert_allclose(phases, np.pi * np.sin(np.radians([30 + offset, -10 + offset])), atol=0.1)


@pytest.mark.parametrize("profile", "ABCDE")
def test_every_cdl_profile_has_its_mean_angle_at_the_user(profile):
    model = MODELS["cdl"](tx_antennas=2, spacing=0.01, profile=profile, angles_deg=0)
    rays = model.draw_moving(1, range(128), doppler_hz=1).motion["h/amplitudes"][:, 0, 0, :, 0]
    # Between close antennas, a ray's phase step is 2 pi spacing sin(azimuth) sin(zenith).
    step = np.angle(np.vdot(rays[..., 0], rays[..., 1])) / (2 * np.pi * 0.01)
    assert abs(np.degrees(np.arcsin(step))) < 0.5


@pytest.mark.parametrize(("profile", "spread", "last"), [("A30", 30, 290), ("B100", 100, 480), ("C300", 300, 2595)])
def test_the_conformance_profiles_have_their_own_delays(profile, spread, last):
    model = MODELS["tdl"](profile=profile)
    assert model.echo_duration_s == pytest.approx(last * 1e-9)
    statistics = model.draw_with_statistics(1, range(1), np.arange(2.0)).statistics
    powers, delays = statistics["h/path_powers"][0], 1e9 * statistics["h/delays"].ravel()
    assert np.sqrt(powers @ delays**2 - (powers @ delays) ** 2) == pytest.approx(spread, rel=0.01)
    with pytest.raises(ValueError, match="fixed delay_spread"):
        MODELS["tdl"](profile=profile, delay_spread=1e-6)


def test_a_planar_array_is_numbered_like_the_flat_models():
    h = (
        MODELS["cdl"](tx_antennas=6, tx_rows=2, profile="E", angles_deg=30 - CDL_E_SIGHT)
        .draw(1, range(128))
        .h[:, 0, 0, 0, 0]
    )
    elevation = np.radians(90 - 99.6)  # The zenith of departure of CDL-E's line of sight.
    expected = np.kron(
        np.exp([0, 1j * np.pi * np.sin(elevation)]), np.exp(0.5j * np.pi * np.cos(elevation) * np.arange(3))
    )
    np.testing.assert_allclose(np.mean(h * h[:, :1].conj(), axis=0), expected, atol=0.2)


def test_sionnas_generator_neither_matters_nor_moves():
    ops = backend.operations()
    from sionna.phy import config

    draws = []
    for seed in (1, 2):
        config.seed = seed
        before = ops.generator_state()
        MultipathModel._without_rays.cache_clear()
        draws.append(MODELS["uma"](users=2).draw(5, range(2)).h)
        np.testing.assert_array_equal(ops.generator_state(), before)
    np.testing.assert_array_equal(*draws)


def test_the_frequency_response_is_sionnas():
    ops = backend.operations()
    from sionna.phy.channel import cir_to_ofdm_channel

    rng = np.random.default_rng(0)
    paths, delays = rng.normal(size=(2, 3, 1, 5, 1, 4)) + 0j, 1e-6 * rng.random((2, 3, 1, 5))
    frequencies = np.r_[-1e6, 3e5, 30e3 * np.arange(-40, 0), 30e3 * np.arange(1, 40)]
    theirs = cir_to_ofdm_channel(
        ops.tensor(frequencies), ops.tensor(paths.transpose(0, 1, 4, 2, 5, 3)[..., None]), ops.tensor(delays)
    )
    ours = frequency_response(paths, delays, frequencies)
    np.testing.assert_allclose(ours, theirs.numpy()[..., 0, :].transpose(0, 5, 1, 3, 2, 4), atol=1e-9)
