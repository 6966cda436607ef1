"""The emulator's impairments against closed forms, and the receiver against known bursts."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

import simlink
from simlink.link.transmitter import QPSK
from simlink.radio import ofdm
from simlink.radio.detection import find_burst
from simlink.radio.emulator import Emulator, compressed, quantised
from simlink.radio.layout import SILENT_SYMBOLS, Body, Layout
from simlink.radio.medium import RadioMedium
from simlink.radio.sounding import sound
from simlink.radio.synchronisation import synchronise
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


@given(st.floats(0, 9000), st.floats(-59e3, 59e3))
def test_any_delay_and_carrier_offset_are_undone(delay, offset):
    setup = setup_for(delay_samples=delay, carrier_offset_hz=offset)
    layout, grid, samples = burst(setup)
    (received,) = Emulator(setup, np.ones((64, 1, 1, 1, 1)), 0, 0).exchange("test", samples)
    start, found = find_burst(received, layout)
    assert abs(start - 100 * SILENT_SYMBOLS - delay) <= 0.55
    assert found * setup.sample_rate == pytest.approx(offset, abs=30)
    ratio = synchronise(received * 1e-9, layout) / grid
    assert np.abs(ratio / ratio.mean() - 1).max() < 0.02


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
