"""The emulator's impairments against closed forms, and the receiver against known bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlink
from simlink.link.settings import OfdmSettings
from simlink.link.transmitter import QPSK
from simlink.radio import ofdm
from simlink.radio.detection import find_burst
from simlink.radio.emulator import Emulator, compressed, quantised
from simlink.radio.layout import SILENT_SYMBOLS, Body, Layout
from simlink.radio.medium import RadioMedium
from simlink.radio.propagation import convolved, impulse_response, resampled
from simlink.radio.sounding import sound
from simlink.radio.synchronisation import Loss, acquire, synchronise
from simlink.randomness import complex_normal
from tests.runs import AWGN, RAYLEIGH, scenario


def setup_for(channel=AWGN, snr_db=150, **keys):
    return simlink.load_scenario(scenario(channel=channel, snr_db=snr_db, radio={"impairments": False} | keys)).radios[
        0
    ]


def emulated(samples, **keys):
    return Emulator(setup_for(**keys), np.ones((64, 1, 1, 1, 1)), 0, 0).exchange("test", samples)[0][0]


def burst(setup, seed=0):
    """A layout, its body of repeated symbols, and its samples."""
    rng = np.random.default_rng(seed)
    layout = Layout.of(setup, Body(40, 4, 10, 2, lambda groups: groups), rng)
    grid = np.tile(QPSK[rng.integers(4, size=(setup.antennas, 10, 64))], (1, 4, 1))
    return layout, grid, layout.waveform(setup, grid * setup.antenna_amplitude)


def tone(symbols=100):
    grid = np.zeros((1, symbols, 64))
    grid[..., 32 + 5] = 1
    return ofdm.modulate(grid, setup_for().ofdm)


@pytest.mark.parametrize("backoff_db", [0, 9.5])
def test_each_antenna_is_the_back_off_below_full_scale(backoff_db):
    samples = burst(setup_for(RAYLEIGH | {"tx_antennas": 6}, 13, backoff_db=backoff_db))[2]
    power = np.mean(np.abs(samples[:, 100 * SILENT_SYMBOLS : -100 * SILENT_SYMBOLS]) ** 2, axis=1)
    np.testing.assert_allclose(10 * np.log10(power), -backoff_db, atol=0.15)


def test_iq_imbalance_leaves_the_image_of_the_closed_form():
    received = emulated(tone(), iq_gain_db=1, iq_phase_deg=5)
    spectrum = np.abs(ofdm.demodulate(received[None], setup_for().ofdm)[0, 0]) ** 2
    gain, cosine = 10**0.05, np.cos(np.radians(5))
    expected = (1 - 2 * gain * cosine + gain**2) / (1 + 2 * gain * cosine + gain**2)
    assert spectrum[32 - 5] / spectrum[32 + 5] == pytest.approx(expected, rel=1e-3)


def test_the_oscillator_has_its_offset_and_linewidth():
    steps = np.diff(np.unwrap(np.angle(emulated(tone(), carrier_offset_hz=9e3, phase_noise_hz=50) / tone()[0])))
    assert steps.mean() == pytest.approx(2 * np.pi * 9e3 / 2.4e6, rel=0.02)
    assert steps.var() == pytest.approx(2 * np.pi * 50 / 2.4e6, rel=0.05)


def test_converters_and_the_amplifier_follow_their_formulas():
    samples = (0.2 * complex_normal(np.random.default_rng(0), (50_000,))).astype(np.complex64)
    assert np.mean(np.abs(quantised(samples, 8) - samples) ** 2) == pytest.approx(2 * 2**-14 / 12, rel=0.02)
    assert quantised(np.array([3 - 3j], np.complex64), 1) == 0.5 - 0.5j
    np.testing.assert_allclose(compressed(np.array([1j, 1e-3, 1e3]), 2), [2**-0.25 * 1j, 1e-3, 1], rtol=1e-6)


@given(st.floats(0, 9000), st.floats(-300e3, 300e3))
def test_any_delay_and_carrier_offset_are_undone(delay, offset):
    setup = setup_for(delay_samples=delay, carrier_offset_hz=offset)
    layout, grid, samples = burst(setup)
    (received,) = Emulator(setup, np.ones((64, 1, 1, 1, 1)), 0, 0).exchange("test", samples)
    start, found = find_burst(received, layout)
    assert abs(start - 100 * SILENT_SYMBOLS - delay) <= 0.55
    assert found * setup.sample_rate == pytest.approx(offset, abs=30)
    ratio = synchronise(received * 1e-9, layout) / grid
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02


@pytest.mark.parametrize("offset", [70e3, 80e3, -100e3])
def test_an_offset_just_past_the_search_gives_the_true_lock_or_none(offset):
    setup = setup_for(carrier_offset_hz=offset, max_carrier_offset_hz=60e3)
    layout, _, samples = burst(setup)
    (received,) = Emulator(setup, np.ones((64, 1, 1, 1, 1)), 0, 0).exchange("test", samples)
    start, found = find_burst(received, layout, effort="full")
    assert (start, found * setup.sample_rate) == pytest.approx((100 * SILENT_SYMBOLS, offset), abs=30)


@given(st.floats(-1000, 1000))
def test_the_transform_follows_a_sample_clock_exactly(ppm):
    settings, bin_ = OfdmSettings(subcarriers=1024, fft_size=1280), 500
    window = np.exp(2j * np.pi * bin_ * (np.arange(1280) - 7.3) / 1280 / (1 + 1e-6 * ppm)) / np.sqrt(1280)
    grid = ofdm.subcarriers_of(window[None, None], settings, np.array([7.3]), 1e-6 * ppm)[0, 0]
    assert grid[512 + bin_] == pytest.approx(1, abs=1e-3)
    assert np.abs(np.delete(grid, 512 + bin_)).max() < 2e-3


def test_the_emulators_clock_stretches_a_tone():
    times = np.arange(20_000)
    stretched = resampled(ofdm.phasors(0.4 * times)[None], 50e-6)[0]
    np.testing.assert_allclose(stretched[20:19_900], ofdm.phasors(0.4 * times / (1 + 50e-6))[20:19_900], atol=2e-3)


@given(st.integers(1800, 5000), st.sampled_from([1, 2, 5, 30, 700]))
def test_dropped_samples_are_not_taken_for_a_clock_offset(place, count):
    layout, _, samples = burst(setup_for(overflow_probability=0.1))
    samples = np.pad(np.delete(samples, place + np.arange(count), axis=1), ((0, 0), (0, 900)))
    assert acquire(samples, layout) is Loss.BROKEN


@pytest.mark.parametrize("dc_null", [False, True])
def test_the_taps_have_the_channels_response_and_its_delays(dc_null):
    settings = OfdmSettings(fft_size=80, dc_null=dc_null)
    h = np.exp(-2j * np.pi * np.outer(settings.bins, [0, 2.5, 30]) / 80) @ [1, 0.5j, 0.3]
    pulse = np.eye(1, 500, 200, dtype=np.complex64)
    response = convolved(pulse, impulse_response(h[:, None, None], settings).astype(np.complex64))[0]
    np.testing.assert_allclose(
        np.exp(-2j * np.pi * np.outer(settings.bins, np.arange(-200, 300)) / 80) @ response, h, atol=1e-5
    )
    assert np.sum(np.abs(response[225:236]) ** 2) == pytest.approx(0.09, rel=0.2)
    assert np.sum(np.abs(np.delete(response, np.r_[190:213, 220:241])) ** 2) < 1e-6


@pytest.mark.parametrize("prefix", [4, 12, 30])
def test_an_echo_interferes_by_the_samples_that_miss_the_prefix(prefix):
    keys = {"channel": AWGN, "snr_db": 100, "ofdm": {"cyclic_prefix_length": prefix}, "radio": {"impairments": False}}
    setup = simlink.load_scenario(scenario(**keys)).radios[0]
    h = 1 + 0.3 * np.exp(-2j * np.pi * setup.ofdm.bins * 24 / 80)
    sinr = np.mean(np.abs(sound(RadioMedium(setup, Emulator(setup, h.reshape(-1, 1, 1, 1, 1), 0, 0), 0, 0))) ** 2)
    sinr_db = 10 * np.log10(sinr * setup.power / setup.noise)
    if prefix > 24:
        assert sinr_db > 45
    else:
        missed = (24 - prefix) / 80
        expected = (1 + 0.09 * (1 - missed) ** 2) / (0.09 * (2 * missed - missed**2))
        assert sinr_db == pytest.approx(10 * np.log10(expected), abs=1)


def test_nothing_but_this_whole_burst_is_taken_for_it():
    setup = setup_for()
    layout, _, samples = burst(setup)
    noise = complex_normal(np.random.default_rng(1), (1, 20_000))
    shortened = np.delete(samples, np.s_[3000:3040], axis=1)
    for other in (noise, 0 * noise, noise * np.inf, noise[:, :0], burst(setup, 1)[2], samples[:, :5000], shortened):
        assert synchronise(other, layout) is None
    assert synchronise(np.hstack([shortened, samples]), layout) is not None


def test_sounding_finds_a_selective_channel_up_to_each_receivers_phase_and_delay():
    shape = {"model": "rayleigh", "users": 2, "transmitters": 2, "rx_antennas": 2, "tx_antennas": 3}
    table = scenario(channel=shape, power_dbm=-60, noise_dbm=-90, radio={}) | {"design": []}
    setup = simlink.load_scenario(table).radios[0]
    taps = complex_normal(np.random.default_rng(2), (4, *setup.shape)) / 8
    h = np.einsum("fd,d...->f...", np.exp(-2j * np.pi * np.outer(np.arange(-32, 32), np.arange(4)) / 80), taps)
    sounded = sound(RadioMedium(setup, Emulator(setup, h, 0, 0), 0, 0))
    overlap = np.einsum("futrx,futrx->fu", sounded, h.conj())
    aligned = h * (overlap / np.abs(overlap))[..., None, None, None]
    assert np.linalg.norm(sounded - aligned) < 0.03 * np.linalg.norm(h)
