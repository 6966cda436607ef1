"""Sounds a set-up a few times, and says what would spoil a run and what to change."""

import time
from collections.abc import Iterator
from dataclasses import dataclass, replace
from typing import NamedTuple

import numpy as np

from simlink.radio import ofdm
from simlink.radio.antennas import LEAST_DELAY, LEAST_PHASE, antenna_change
from simlink.radio.interface import Radio, Setup
from simlink.radio.layout import SILENT_SYMBOLS, Layout, carrier_range
from simlink.radio.shifts import shift_between
from simlink.radio.sounding import sounding_body
from simlink.radio.synchronisation import Lock, Loss, acquire, dc_offset
from simlink.radio.zeromq import ZeroMqRadio
from simlink.randomness import generator

PAUSE_S = 0.1
"""Between bursts, as for an optimiser. A stream that is not continuous underflows in it."""
LONGEST_LATENCY_S = 0.7
LOUDEST_DB, FAINTEST_DB, AIM_DB = -9, -45, -18
MOST_CLIPPED, LEAST_SNR_DB, MOST_TURNS_IN_A_SUBBAND = 1e-3, 5, 0.1


@dataclass(frozen=True)
class Finding:
    """One measured quantity.

    values: one per user, or one for the transmitter; NaN for a user who heard nothing. advice: None if it is fine.
    """

    quantity: str
    values: tuple[float, ...]
    unit: str
    advice: str | None = None

    def __str__(self) -> str:
        values = ", ".join("-" if np.isnan(value) else f"{round(value, 2):zg}" for value in self.values)
        return f"{self.quantity:<24} {f'{values} {self.unit}':<32} {f'CHANGE: {self.advice}' if self.advice else 'ok'}"


class _Figures(NamedTuple):
    """What a receiver measures of a burst; or, as arrays, the median over the bursts for each user."""

    latency: np.ndarray
    level_db: np.ndarray
    clipped: np.ndarray
    dc_db: np.ndarray
    snr_db: np.ndarray
    sinr_db: np.ndarray
    carrier_hz: np.ndarray
    clock_ppm: np.ndarray


def far_reaching(setup: Setup) -> Setup:
    """With limits so wide that the check finds what a run would miss."""
    latency = max(setup.latency_limit(free_running=True), min(round(LONGEST_LATENCY_S * setup.sample_rate), 2**22))
    limits = {
        "max_carrier_offset_hz": setup.sample_rate / 2,
        "max_clock_offset_ppm": 1000,
        "max_delay_samples": latency,
    }
    return replace(setup, settings=setup.settings.model_copy(update=limits))


def check(setup: Setup, radio: Radio, seed: int, bursts: int) -> list[Finding]:
    """setup: the run's. radio: opened with `far_reaching(setup)`."""
    wide, users = far_reaching(setup), range(setup.shape[0])
    found: list[list[Lock | Loss]] = []
    figures: list[list[np.ndarray]] = [[] for _ in users]
    for number in range(bursts):
        time.sleep(PAUSE_S * setup.settings.external)
        rng = generator(seed, 0, "check", number)
        sent, body = sounding_body(wide, rng)
        layout = Layout.of(wide, body, rng)
        samples = layout.waveform(wide, wide.antenna_amplitude * sent)
        captures = radio.exchange(f"check{number}", samples / np.maximum(np.abs(samples), 1))
        found.append([acquire(capture, layout) for capture in captures])
        for user, lock in enumerate(found[-1]):
            if isinstance(lock, Lock):
                figures[user].append(_figures(captures[user], lock, layout, setup))
    nothing = np.full(len(_Figures._fields), np.nan)
    typical = _Figures(*np.array([np.median(each, axis=0) if each else nothing for each in figures]).T)
    typical.latency[:] = [np.max(each, axis=0)[0] if each else np.nan for each in figures]
    clipped = np.count_nonzero(np.abs(samples) > 1) / np.count_nonzero(samples)
    return [
        *_of_losses(found),
        _of_latency(typical, setup, radio),
        *_of_levels(typical, clipped, setup),
        *_of_oscillators(typical, setup),
        *_of_antennas(found, len(layout.preamble), setup),
    ]


def _figures(capture: np.ndarray, lock: Lock, layout: Layout, setup: Setup) -> np.ndarray:
    """In the order of `_Figures`."""
    start = max(0, round(lock.arrival))
    end = start + round((layout.postamble_start + layout.postamble_samples) * (1 + lock.clock_offset))
    burst = np.ascontiguousarray(capture[:, start:end])
    dc, noise = dc_offset(np.nan_to_num(capture), start, end, layout)
    power = np.square(np.abs(burst - dc[:, None]), dtype=float).mean()
    # Whatever the converter's full scale, clipped samples pile up at the largest value.
    sizes = np.abs(burst.view(np.float32))
    clipped = (np.count_nonzero(sizes >= 0.999 * sizes.max()) - 1) / sizes.size
    snr = (power / noise.mean() - 1) * setup.ofdm.size / setup.ofdm.subcarriers
    levels = np.maximum([power, np.mean(np.abs(dc) ** 2) / power, snr, lock.snr], 1e-10)
    level_db, dc_db, snr_db, sinr_db = 10 * np.log10(levels)
    latency = lock.arrival - SILENT_SYMBOLS * ofdm.symbol_samples(setup.ofdm)
    offsets = lock.carrier_offset * setup.sample_rate, 1e6 * lock.clock_offset
    return np.array([latency, level_db, clipped, dc_db, snr_db, sinr_db, *offsets])


def _finding(quantity: str, values: object, unit: str, *rules: tuple[object, str]) -> Finding:
    """rules: pairs of a fault, for any user, and its remedy. The first that applies is the advice."""
    advice = next((remedy for fault, remedy in rules if np.any(np.asarray(fault))), None)
    return Finding(quantity, tuple(np.atleast_1d(np.asarray(values, float)).tolist()), unit, advice)


def _most(values: np.ndarray) -> float:
    return float(np.nan_to_num(np.abs(values)).max())


def _of_losses(found: list[list[Lock | Loss]]) -> Iterator[Finding]:
    absent, broken = (np.sum([[each is loss for each in burst] for burst in found], axis=0) for loss in Loss)
    unit = f"of {len(found)}"
    causes = "check the cables, gains, frequency and sample rate, and the flowgraph's numbers of antennas"
    yield _finding("bursts not heard", absent, unit, (absent, causes))
    remedy = "the host drops samples; lower the sample rate or the machine's load, or enlarge the driver's buffers"
    yield _finding("bursts lost in the host", broken, unit, (broken, remedy))


def _of_latency(figures: _Figures, setup: Setup, radio: Radio) -> Finding:
    limit = setup.latency_limit(radio.free_running) if isinstance(radio, ZeroMqRadio) else np.inf
    remedy = f"the limit is {limit}; set radio.max_delay_samples = {2 * _most(figures.latency):.0f}"
    return _finding("latency", figures.latency, "samples", (figures.latency > 0.9 * limit, remedy))


def _of_levels(figures: _Figures, sent_clipped: float, setup: Setup) -> Iterator[Finding]:
    level = figures.level_db
    loudest, faintest = np.fmax.reduce(level), np.fmin.reduce(level)
    yield _finding(
        "level",
        level,
        "dBFS",
        (level > LOUDEST_DB, f"lower the receive gain by {loudest - AIM_DB:.0f} dB"),
        (level < FAINTEST_DB, f"raise the receive gain by {AIM_DB - faintest:.0f} dB"),
    )
    more_backoff = f"raise radio.backoff_db from {setup.backoff_db:g}"
    yield _finding(
        "clipping, sent", 100 * sent_clipped, "%", (sent_clipped > MOST_CLIPPED, f"{more_backoff} to 12 or more")
    )
    clipping = figures.clipped > MOST_CLIPPED
    yield _finding(
        "clipping, received", 100 * figures.clipped, "%", (clipping, "lower the receive gain, or add attenuation")
    )
    weak = figures.snr_db < LEAST_SNR_DB
    yield _finding("SNR", figures.snr_db, "dB", (weak, "little will be delivered; raise the transmit gain or snr_db"))
    distorted = (figures.sinr_db < figures.snr_db - 3) & (figures.sinr_db < 35)
    remedy = f"distortion exceeds the noise; {more_backoff}, lower the gains, or lengthen ofdm.cyclic_prefix_length"
    yield _finding("SNR with distortion", figures.sinr_db, "dB", (distorted, remedy))
    # A constant offset is removed, but a real one wanders, and comes with the transmitter's carrier leak.
    leaks = (figures.dc_db > -35) & (not setup.ofdm.dc_null)
    remedy = "it is removed, but a device with one also leaks its carrier; set ofdm.dc_null = true"
    yield _finding("DC offset", figures.dc_db, "dBc", (leaks, remedy))


def _of_oscillators(figures: _Figures, setup: Setup) -> Iterator[Finding]:
    carrier, clock, shared = _most(figures.carrier_hz), _most(figures.clock_ppm), "or share a reference clock"
    guard = (setup.ofdm.size / 2 - np.abs(setup.ofdm.bins).max()) * setup.ofdm.subcarrier_spacing_hz
    yield _finding(
        "carrier offset",
        figures.carrier_hz / 1e3,
        "kHz",
        (
            carrier > carrier_range(setup) * setup.sample_rate,
            f"set radio.max_carrier_offset_hz = {round(1.2 * carrier, -3):.0f}, {shared}",
        ),
        (
            setup.settings.external and carrier > max(guard, setup.ofdm.subcarrier_spacing_hz),
            f"the receiver's filter may cut the outer subcarriers; raise ofdm.fft_size, {shared}",
        ),
    )
    remedy = f"set radio.max_clock_offset_ppm = {min(1.2 * clock, 1000):.0f}, {shared}"
    yield _finding("clock offset", figures.clock_ppm, "ppm", (clock > setup.settings.max_clock_offset_ppm, remedy))


def _delay_spread(response: np.ndarray | None, setup: Setup) -> float:
    """Between the earliest and the latest antenna, in samples, as far as their channels are alike."""
    if response is None:
        return np.nan
    antennas = response.swapaxes(0, 1)
    strongest = antennas[np.linalg.norm(antennas, axis=(1, 2)).argmax()]
    shift = shift_between(np.broadcast_to(strongest, antennas.shape), antennas, setup.ofdm)
    return float(np.ptp(shift.delay * shift.matched))


def _of_antennas(found: list[list[Lock | Loss]], sequences: int, setup: Setup) -> Iterator[Finding]:
    first: dict[int, np.ndarray] = {}
    changes = []
    for burst in found:
        responses = {user: each.response for user, each in enumerate(burst) if isinstance(each, Lock)}
        if pairs := [(first[user], response) for user, response in responses.items() if user in first]:
            changes.append(antenna_change(pairs, sequences, setup.ofdm))
        first = responses | first
    delay = max((np.ptp(change.delay) for change in changes), default=np.nan)
    phase = max((np.ptp(change.phase) for change in changes), default=np.nan)
    restarts = (
        "the transmit chains restart on their own; keep the stream continuous, as `simlink flowgraph --device` does"
    )
    moves = (
        "give the transmit antennas one clock and one oscillator, let the device warm up, and keep the channel still"
    )
    yield _finding(
        "antennas' delay spread",
        spreads := np.array([_delay_spread(first.get(user), setup) for user in range(setup.shape[0])]),
        "samples",
        (
            spreads * setup.ofdm.subcarriers / setup.ofdm.subbands / setup.ofdm.size > MOST_TURNS_IN_A_SUBBAND,
            "one precoder cannot fit a whole subband; restart the flowgraph, match the cables, or raise ofdm.subbands",
        ),
    )
    yield _finding("antennas' delay change", delay, "samples", (delay > 0.5, restarts), (delay > LEAST_DELAY, moves))
    yield _finding("antennas' phase change", np.degrees(phase), "degrees", (phase > LEAST_PHASE, moves))
