import numpy as np
import pytest

from simlink.channels import MODELS
from simlink.model.channels import Channels
from simlink.model.paths import frequency_responses
from simlink.model.scattering import Scattering
from simlink.randomness import complex_normal
from simlink.storage.datasets import create_dataset

FREQUENCIES = np.array([0, 2e6])


def fresh(channels, link, draws=1):
    """[drop, draw, subcarrier, ...]"""
    scattering = Scattering.of(channels.statistics, link)
    paths = scattering.paths(complex_normal(np.random.default_rng(0), (len(channels), draws, *scattering.white_shape)))
    if scattering.delays is None:
        return paths[:, :, None, ..., 0, :, :].repeat(channels.subcarriers, axis=2)
    return frequency_responses(paths, scattering.delays, channels.statistics["frequencies"])


def covariance(values):
    values = values.reshape(values.shape[0] * values.shape[1], -1)
    return values.T @ values.conj() / len(values)


@pytest.mark.parametrize(
    ("name", "keys", "drops"),
    [
        ("rayleigh", {"tx_correlation": 0.8, "user_correlation": 0.6, "angles_deg": [20, -30]}, 4000),
        ("rician", {"rx_antennas": 2, "rx_correlation": 0.7, "gains_db": [0, -3]}, 4000),
        ("ris", {"surface_elements": 2, "delay_spread": 1e-7}, 1500),
        ("tdl", {"profile": "A", "tx_correlation": 0.8}, 1024),
        ("tdl", {"profile": "D"}, 1024),
        ("cdl", {"profile": "B", "users": 1}, 512),
        ("uma", {"normalize": True, "indoor_probability": 0.5, "users": 8}, 128),
    ],
)
def test_fresh_draws_have_the_covariance_of_the_scattered_part(name, keys, drops):
    channels = MODELS[name](**{"users": 2, "tx_antennas": 2} | keys).draw_with_statistics(1, range(drops), FREQUENCIES)
    for link, values in channels.links().items():
        scattering = Scattering.of(channels.statistics, link)
        scattered = (values - (0 if scattering.mean is None else scattering.mean[:, None]))[:, None]
        both = [part / np.sqrt(scattering.power)[:, None, None] for part in (scattered, fresh(channels, link, 8))]
        if name == "uma":  # Its users are alike, so each is a sample.
            both = [np.moveaxis(part, 3, 1).reshape(drops, -1, 4) for part in both]
        true, drawn = map(covariance, both)
        np.testing.assert_allclose(drawn, true, atol=0.14)
        np.testing.assert_allclose(drawn.diagonal(), 1, atol=0.06)


def test_a_narrowband_link_needs_one_path():
    model = MODELS["cdl"](tx_antennas=2)
    wide, narrow = (model.draw_with_statistics(1, range(2), each).statistics for each in (FREQUENCIES, None))
    assert narrow["h/modes"].shape == (2, 1, 1, 1, 2, 1, 2)
    gram = [np.einsum("d...pmri,d...pmrj->d...ij", each["h/modes"], each["h/modes"].conj()) for each in (wide, narrow)]
    np.testing.assert_allclose(*gram)


@pytest.mark.parametrize("spread_db", [0, 10])
def test_a_dataset_gets_the_statistics_of_its_own_drops(tmp_path, spread_db):
    model = MODELS["rician"](users=2, tx_antennas=8, angles_deg=[10, 40], tx_correlation=0.7)
    true = model.draw_with_statistics(1, range(2000))
    loss = 10 ** (np.random.default_rng(0).normal(0, spread_db, (2000, 1, 2, 1, 1, 1)) / 20)
    with create_dataset(tmp_path / "a.h5") as writer:
        writer.append(Channels(true.h * loss, true.gain))
    fitted = MODELS["dataset"](path=str(tmp_path / "a.h5")).draw_with_statistics(0, range(2000))
    # Where path loss changes from drop to drop, it cannot be told from fading, and each drop's own power is the scale.
    scale = loss * (np.linalg.norm(true.h, axis=-1, keepdims=True) / np.sqrt(8) if spread_db else 1)
    stored = fitted.h / scale
    np.testing.assert_allclose(fitted.statistics["h/mean"] / scale[:, 0] - stored.mean(axis=0), 0, atol=1e-9)
    np.testing.assert_allclose(
        covariance(fresh(fitted, "h", 4) / scale[:, None]), covariance(stored - stored.mean(axis=0)), atol=0.03
    )
