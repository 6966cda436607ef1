import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import j0

import simlink
from simlink.errors import ScenarioError
from simlink.link.dmrs import windows
from simlink.link.frame import Frame
from simlink.link.interpolation import SNRS, Filters, time_basis
from simlink.link.lmmse_estimator import lmmse_estimator
from simlink.link.settings import OfdmSettings
from simlink.randomness import complex_normal
from tests.runs import MRT, run, scenario


def slot(subcarriers, subbands=1, doppler=0.0, **keys):
    ofdm = OfdmSettings(subcarriers=subcarriers, subbands=subbands)
    return Frame(12, 2, ofdm, estimator="lmmse", pilot_symbols=(2, 11), doppler=doppler, **keys)


def paths(rng, frame, rows, layers, spread):
    """[row, subcarrier, time, rx, layer] of unit power: 12 paths with exponential delays, in symbols, around zero."""
    shape = (rows, 2, layers, 12)
    delays, shifts = spread * (rng.exponential(size=shape) - 1), frame.doppler * np.cos(rng.uniform(0, np.pi, shape))
    in_frequency = complex_normal(rng, shape)[..., None] * np.exp(-2j * np.pi * delays[..., None] * frame.bins)
    in_time = np.exp(2j * np.pi * shifts[..., None] * frame.instants)
    return (in_frequency.swapaxes(-1, -2) @ in_time).transpose(0, 3, 4, 1, 2) / np.sqrt(12)


def estimated(rng, frame, channel, noise=1.0, nominal=1.0):
    """The estimate, and the power of its true error."""
    estimator, pilots = lmmse_estimator(frame, channel.shape[-1]), frame.pilot_times
    samples = np.einsum("bftrl,flt->bfrt", channel[:, :, :pilots], estimator.symbols)
    samples = (samples + np.sqrt(noise) * complex_normal(rng, samples.shape)).astype(np.complex64)
    estimate = estimator.estimate(samples, np.full(len(channel), nominal))
    return estimate, np.abs(estimate.channel - channel[:, :, pilots:]) ** 2


@pytest.mark.parametrize("doppler", [0.001, 0.03, 0.3])
def test_the_time_basis_has_jakes_correlation(doppler):
    basis = time_basis(14, doppler)
    np.testing.assert_allclose((basis @ basis.T)[0], j0(2 * np.pi * doppler * np.arange(14)), atol=1e-8)


def test_a_filter_is_the_textbook_wiener_filter():
    (part,), basis, snr = windows(1, 10, 2, 3), time_basis(5, 0.05), 20
    filters = Filters(part, 0.02, basis[[0, 3]], basis)
    time, place = np.divmod(np.arange(50), 10)
    lags = [np.subtract.outer(each, each) for each in (time, place)]
    covariance = SNRS[snr] * j0(2 * np.pi * 0.05 * lags[0]) / (1 + 2 * (np.pi * 0.02 * lags[1]) ** 2)
    for layer, count in enumerate(part.counts):
        sounding = np.eye(50)[30 * part.elements[1][layer] + part.elements[0][layer]] * part.amplitudes[layer, :, None]
        wiener = covariance @ sounding.T @ np.linalg.inv(sounding @ covariance @ sounding.T + np.eye(len(sounding)))
        responses = filters.channel(layer, filters.directions[layer][None], np.array([snr]))[0].reshape(-1, 50)
        np.testing.assert_allclose(responses[:count], wiener.T[:count], atol=1e-6)
        error = np.diag(covariance - wiener @ sounding @ covariance)
        np.testing.assert_allclose(filters.error[layer, snr].ravel(), error, rtol=1e-4)


@settings(max_examples=25)
@given(st.integers(1, 90), st.integers(1, 3), st.integers(1, 4), st.integers(1, 9))
def test_every_layout_has_the_pilots_energy_and_finds_a_flat_channel(width, subbands, times, layers):
    frame = Frame(3, times, OfdmSettings(subcarriers=width * subbands, subbands=subbands), delay_spread_s=0.0)
    if layers > width * times:
        with pytest.raises(ScenarioError, match="cannot tell"):
            lmmse_estimator(frame, layers)
        return
    np.testing.assert_allclose((lmmse_estimator(frame, layers).symbols ** 2).mean(axis=(0, 2)), 1)
    rng = np.random.default_rng(0)
    channel = 100 * complex_normal(rng, (20, subbands, 1, 2, layers)).repeat(width, 1).repeat(times + 1, 2)
    estimate, error = estimated(rng, frame, channel)
    assert error.mean() == pytest.approx(estimate.error.mean(), rel=0.5)
    assert estimate.error.mean() == pytest.approx((1 + (width > 72)) / (width * times), rel=0.2)


@pytest.mark.parametrize(
    ("frame", "layers", "spread", "snr_db", "most"),
    [
        (slot(72), 1, 0.0, 20, 0.012),
        (slot(72), 1, 0.01, 50, 0.25),
        (slot(72), 2, 0.03, 50, 0.5),
        (slot(300, doppler=400 / 14e3), 1, 0.0015, -5, 0.05),
        (slot(150, doppler=100 / 14e3), 2, 0.0045, 10, 0.1),
        (slot(96, subbands=8), 4, 0.003, 20, 0.15),
        (slot(72, delay_spread_s=300e-9), 1, 0.009, 20, 0.1),
    ],
)
def test_the_error_is_small_and_as_the_receiver_says(frame, layers, spread, snr_db, most):
    rng = np.random.default_rng(0)
    estimate, error = estimated(rng, frame, 10 ** (snr_db / 20) * paths(rng, frame, 40, layers, spread))
    assert error.mean() < most
    assert error.mean() == pytest.approx(estimate.error.mean(), rel=0.35)
    assert estimate.noise.mean() == pytest.approx(1, abs=0.07)


@pytest.mark.parametrize("noise", [0.3, 4])
def test_the_noise_is_measured_and_not_taken_on_trust(noise):
    rng, frame = np.random.default_rng(0), slot(72)
    estimate, _ = estimated(rng, frame, 10 * paths(rng, frame, 40, 1, 0.003), noise)
    assert estimate.noise.mean() == pytest.approx(noise, rel=0.2)


@pytest.mark.parametrize("snr_db", [0, 20, 45])
def test_the_forecast_is_the_receivers_error(snr_db):
    rng, frame = np.random.default_rng(0), slot(48, subbands=2)
    channel = 10 ** (snr_db / 20) * paths(rng, frame, 40, 2, 0.005)
    forecast = lmmse_estimator(frame, 2).forecast(channel[:, :, 0])
    assert forecast.error.mean() == pytest.approx(estimated(rng, frame, channel)[1].mean(), rel=0.2)


def test_long_echoes_leave_no_error_floor():
    channel = {"model": "tdl", "profile": "C", "delay_spread": 1e-6}
    link = {"symbols": 864, "blocks": 4, "mcs": {"bits_per_symbol": 8, "info_bits": 5000}}
    table = scenario(MRT, channel=channel, drops=15, snr_db=50, link=link, ofdm={"subcarriers": 72, "subbands": 1})
    lmmse, fitted = run(
        table | {"csi": {"receiver": "pilots"}, "sweep": {"csi.estimator": ["lmmse", "polynomial"]}}
    ).rows
    assert lmmse["ber"] == 0 < fitted["ber"]


@pytest.mark.parametrize(
    ("csi", "message"),
    [
        ({"pilot_symbols": [2, 10]}, "symbols 0 to 9"),
        ({"pilot_symbols": [2, 2]}, "twice"),
        ({"pilot_symbols": [2], "pilots": 3}, "not both"),
        ({"pilot_symbols": [2], "estimator_terms": 2}, "belongs to the LMMSE"),
        ({"pilot_symbols": [2], "receiver": "perfect"}, 'needs receiver = "pilots"'),
    ],
)
def test_impossible_pilots_are_refused(csi, message):
    with pytest.raises(ScenarioError, match=message):
        simlink.load_scenario(scenario(MRT, ofdm={"subcarriers": 64}, csi={"receiver": "pilots"} | csi))


def test_pilots_across_the_slot_follow_a_moving_channel():
    link = {"symbols": 288, "mcs": {"bits_per_symbol": 4, "info_bits": 576}}
    keys = {"ofdm": {"subcarriers": 24, "subbands": 1}, "time": {"slots": 20, "doppler_hz": 600}, "link": link}
    table = scenario(MRT, channel={"model": "rayleigh", "tx_antennas": 4}, csi={"receiver": "pilots"}, **keys)
    apart, first = run(table | {"sweep": {"csi.pilot_symbols": [[2, 11], [0, 1]]}}).streams
    assert apart["measured_sinr_db"] > first["measured_sinr_db"] + 3
