import numpy as np
import pytest

from simlink.channels import MODELS

Ris = MODELS["ris"]


def test_each_link_has_the_path_loss_of_its_length():
    channels = Ris(users=2, tx_antennas=2).draw(1, range(2000))
    station, surface, users = (channels.positions[name] for name in ("transmitters", "surface", "users"))
    assert (np.abs(users - [300, 0, 1.5]).max(axis=(0, 1)).round(1) == [5, 5, 0]).all()
    for link, offset, exponent in [
        (channels.h[:, 0, :, 0], users - station, 3.75),
        (channels.to_surface, surface - station, 2.2),
        (channels.from_surface[:, 0], users - surface, 2.2),
    ]:
        gain = 1e-3 * np.linalg.norm(offset, axis=-1) ** -exponent
        assert np.mean(np.abs(link) ** 2 / gain[..., None, None]) == pytest.approx(1, abs=0.04)


def test_twenty_aligned_elements_beat_the_direct_link():
    channels = Ris(normalize=True).draw(1, range(1000))
    aligned = np.abs(channels.to_surface[:, 0, :, 0] * channels.from_surface[:, 0, 0, 0]).sum(axis=1)
    assert np.mean(np.abs(channels.h) ** 2) == pytest.approx(1, abs=0.1)
    assert np.mean(aligned**2) > 8


def test_the_line_of_sight_follows_the_geometry():
    places = {"tx_position": [0, 0, 0], "area_center": [100, 0, 0], "surface_position": [100 * np.sqrt(3), 100, 0]}
    link = Ris(tx_antennas=3, k_factor=1e20, **places).draw(1, range(1)).to_surface[0, 0]
    np.testing.assert_allclose(link[0] / link[0, 0], [1, 1j, -1], atol=1e-8)
    assert np.linalg.matrix_rank(link, tol=1e-8 * np.abs(link).max()) == 1


def test_surface_size_and_blocking_leave_the_rest_alone():
    small, large, blocked = (
        Ris(users=2, **keys).draw(1, range(50)) for keys in ({}, {"surface_elements": 256}, {"blocked": True})
    )
    np.testing.assert_array_equal(small.h, large.h)
    np.testing.assert_array_equal(small.from_surface, blocked.from_surface)
    assert not blocked.h.any()


def test_normalising_keeps_the_surfaces_gain():
    raw, normal = (Ris(users=2, normalize=flag).draw(1, range(4)) for flag in (False, True))
    scale = (normal.h / raw.h).ravel()
    np.testing.assert_allclose(scale, scale[0])
    np.testing.assert_allclose(normal.from_surface, scale[0] * raw.from_surface)
    np.testing.assert_array_equal(normal.to_surface, raw.to_surface)


def test_the_delay_spread_is_the_one_asked_for():
    h = Ris(delay_spread=200e-9).draw(1, range(2000), np.array([0, 1e4])).h
    correlation = abs(np.vdot(h[:, 0], h[:, 1])) / np.linalg.norm(h[:, 0]) / np.linalg.norm(h[:, 1])
    assert np.sqrt(1 - correlation**2) / (2 * np.pi * 1e4) == pytest.approx(200e-9, rel=0.06)
