"""The estimate is unbiased, its error is what the transmitter says, and target BLERs hold."""

from dataclasses import replace

import numpy as np
import pytest
from scipy.special import j0

from simlink.channels import MODELS
from simlink.link.batch import Slot
from simlink.link.csit import TransmitterCsi
from simlink.link.draws import CounterDraws
from simlink.link.frame import Frame
from simlink.link.reports import LateCsi
from simlink.link.settings import OfdmSettings
from simlink.model.channels import Channels
from tests.runs import drop_batch, run, scenario

WIDE = Frame(1, ofdm=OfdmSettings(subcarriers=4, subbands=2, subcarrier_spacing_hz=960e3))
SLOT_S = 1e-3


def covariance(first, second=None):
    first, second = (each.reshape(len(first), -1) for each in (first, first if second is None else second))
    return first.T @ second.conj() / len(first)


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("rayleigh", {}),
        ("rician", {"tx_correlation": 0.8, "user_correlation": 0.5, "angles_deg": [0, 20]}),
        ("tdl", {"profile": "C300", "tx_correlation": 0.8}),
    ],
)
def test_the_true_channel_is_like_one_more_sample(name, keys):
    truth = MODELS[name](users=2, tx_antennas=2, **keys).draw_with_statistics(1, range(2048), WIDE.frequencies)
    csi = TransmitterCsi.of(truth, 0.3, drop_batch(truth, frame=WIDE))
    error, variance = truth.h - csi.estimate.h, csi.error_variance(None).mean()
    assert variance == pytest.approx(0.3 / (4 if name == "rician" else 1))
    sampled = csi.sample_channels(3).h - csi.estimate.h.repeat(3, axis=0)
    np.testing.assert_allclose(covariance(error), covariance(sampled), atol=0.1 * variance)
    np.testing.assert_allclose(covariance(error).diagonal(), variance, rtol=0.1)
    np.testing.assert_allclose(covariance(error, csi.estimate.h), 0, atol=0.08 * variance**0.5)


def test_a_selective_channel_without_statistics_has_an_error_in_each_subband():
    h = np.ones((500, 4, 1, 1, 1, 1), complex)
    truth = Channels(h, np.ones((500, 1, 1)))
    error = TransmitterCsi.of(truth, 0.5, drop_batch(truth, frame=WIDE)).estimate.h - 0.5
    np.testing.assert_allclose(covariance(error), 0.25 * np.kron(np.eye(2), np.ones((2, 2))), atol=0.04)


def late(name, doppler, drops=1000, keys=None, **options):
    model = MODELS[name](**{"users": 2, "tx_antennas": 2} | (keys or {}))
    moving = model.draw_moving(1, range(drops), None, doppler, statistics=True)
    return moving, LateCsi(moving, drop_batch(moving), options.pop("error", 0.0), SLOT_S, **options)


def test_one_late_report_ages_by_jakes_correlation():
    _, source = late("rayleigh", [20, 100], drops=2, error=0.1, delay=2)
    expected = 1 - 0.9 * j0(2 * np.pi * np.array([20, 100]) * 2 * SLOT_S) ** 2
    np.testing.assert_allclose(source.report(Slot(5)).error_variance(None), [expected] * 2)


def test_a_fresh_report_is_the_middle_of_its_block_and_ages_within_it():
    moving, source = late("rayleigh", 50, drops=2, block_s=SLOT_S)
    csi, ages_s = source.report(Slot(5)), np.linspace(-0.5, 0.5, 999) * SLOT_S
    np.testing.assert_allclose(csi.estimate.h, moving.at(5.5 * SLOT_S).h, rtol=1e-6)
    np.testing.assert_allclose(csi.error_variance(None), np.mean(1 - j0(2 * np.pi * 50 * ages_s) ** 2), rtol=0.02)


@pytest.mark.parametrize(
    ("name", "keys"), [("rayleigh", {}), ("rician", {"tx_correlation": 0.5}), ("ris", {}), ("cdl", {"users": 1})]
)
@pytest.mark.parametrize("reports", [1, 4])
def test_predictions_have_the_errors_that_they_state(name, keys, reports):
    moving, source = late(name, 30, 512, keys, error=0.02, period=3, delay=2, reports=reports, block_s=SLOT_S)
    csi = source.report(Slot(4))
    assert source.report(Slot(5)) is csi
    later = moving.at(3.5 * SLOT_S, SLOT_S, 3)
    for link, centres in csi.sampler.centres.items():
        stated = csi.sample_channels(30).links()[link].reshape(512, 10, *centres.shape[1:]) - centres[:, None]
        true = later.links()[link].reshape(centres.shape) - centres
        for time in range(3):
            assert np.mean(abs(true[:, time]) ** 2) == pytest.approx(np.mean(abs(stated[:, :, time]) ** 2), rel=0.12)


def test_more_reports_predict_better_and_none_comes_early():
    variances = [late("rayleigh", 50, 1, error=0.001, delay=4, reports=n)[1].report(Slot(0)) for n in (1, 4)]
    assert variances[1].error_variance(None).max() < variances[0].error_variance(None).min() / 3

    def estimates(series):
        moving = Channels.from_series({"h": series}, np.ones((1, 1, 1)), SLOT_S)
        moving = Channels.from_arrays(moving.arrays() | {"motion/doppler_hz": np.full((1, 1), 40.0)})
        source = LateCsi(moving, drop_batch(moving), 0.1, SLOT_S, period=2, delay=3, reports=3)
        return np.array([source.report(Slot(number)).estimate.h.item() for number in range(20)])

    series = np.exp(1j * np.arange(20.0)).reshape(1, 20, 1, 1, 1, 1, 1)
    changed = series.copy()
    changed[:, 9:] = 7
    assert (estimates(series) == estimates(changed)).tolist() == [True] * 12 + [False] * 8


@pytest.mark.parametrize(
    ("name", "keys"),
    [
        ("rician", {"tx_correlation": 0.5, "user_correlation": 0.2}),
        ("ris", {"delay_spread": 1e-7, "surface_elements": 3}),
        ("cdl", {"users": 1}),
    ],
)
def test_a_drop_is_known_alike_in_any_batch(name, keys):
    moving = MODELS[name](**{"users": 3, "tx_antennas": 3} | keys).draw_moving(
        1, range(7), WIDE.frequencies, 80, statistics=True
    )

    def last_drop(drops):
        part = moving[drops.start : drops.stop]
        batch = replace(drop_batch(part, frame=WIDE), drops=drops, draws=CounterDraws(0, drops))
        sources = TransmitterCsi.of(part, 0.1, batch), LateCsi(part, batch, 0.1, SLOT_S, 2, 1, 3).report(Slot(3))
        return [
            values[-1]
            for csi in sources
            for values in (csi.estimate.h, csi.sample_channels(5).h, csi.error_variance(None))
        ]

    for alone, together in zip(last_drop(range(6, 7)), last_drop(range(7)), strict=True):
        np.testing.assert_array_equal(alone, together)


def test_a_still_channel_with_exact_reports_is_known_exactly():
    moving, source = late("rician", 0, 3, delay=5, reports=2)
    assert source.report(Slot(9)).exact
    np.testing.assert_array_equal(source.report(Slot(9)).estimate.h, moving.h)


@pytest.mark.parametrize(
    "channel",
    [
        {"model": "rayleigh", "tx_correlation": 0.9, "user_correlation": 0.5},
        {"model": "rician", "k_factor": 10, "angles_deg": [0, 3]},
        {"model": "cdl", "angles_deg": [0, 10]},
    ],
)
def test_the_target_bler_holds(channel):
    link = {"symbols": 64, "blocks": 1, "target_bler": 0.05}
    keys = {"channel": channel | {"users": 2, "tx_antennas": 4}, "csi": {"error_variance": 0.1}, "link": link}
    (row,) = run(scenario({"name": "zf", "method": "zf"}, drops=512, snr_db=25, **keys)).rows
    assert row["blocks"] > 500
    assert row["block_errors"] > 0
    assert row["bler_low"] < 0.05
