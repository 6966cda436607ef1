#!/usr/bin/python3
"""A GNU Radio flowgraph that plays the channel between two transmit antennas and two users, for simlink.

Run it with the Python that has GNU Radio (3.10 or later). It needs nothing of simlink, and runs until it is stopped.

    PULL Source -> matrix -> delay -> sample clock -> carrier offset -> noise and DC -> PUSH Sink

By default it returns a sample for each that it is sent. With --free-running it streams all the time, like a device.
"""

import argparse
import math
from functools import partial
from typing import Any

import numpy as np
from gnuradio import analog, blocks, gr
from gnuradio.filter import pfb_arb_resampler_ccf

from simlink.radio.flowgraphs.streams import Flowgraph, stream_parser

RESAMPLER_PHASES, RESAMPLER_TAPS = 64, 32


def matrix(text: str) -> list[list[complex]]:
    rows = [[complex(entry.replace(" ", "")) for entry in row.split(",")] for row in text.split(";")]
    if len({len(row) for row in rows}) > 1:
        raise argparse.ArgumentTypeError("every user needs one entry for each transmit antenna")
    return rows


def parse_options() -> argparse.Namespace:
    parser = stream_parser(__doc__)
    add = parser.add_argument
    add("--receive", default="tcp://127.0.0.1:5556", help="radio.receive: where the users' samples go out")
    add("--channel", type=matrix, default="1,1;1,0.77+0.64j", help="h of y = h x, with a row for each user")
    add("--snr-db", type=float, default=20.0, help="total transmit power over noise power, on a subcarrier")
    add("--backoff-db", type=float, default=15.0, help="the radio.backoff_db at which that SNR holds")
    add("--subcarriers", type=int, default=64, help="ofdm.subcarriers")
    add("--delay", type=int, nargs="+", default=[137, 1201], help="in samples; the users take these in turn")
    add("--carrier-offset-hz", type=float, nargs="+", default=[2300.0, -4100.0], help="likewise")
    add("--clock-offset-ppm", type=float, default=0.0, help="how much the users' common sample clock is fast")
    add("--dc-offset-db", type=float, help="each user's DC offset, relative to the total transmit power")
    add("--free-running", action="store_true", help="stream all the time at the sample rate, as a device does")
    add("--skew-samples", type=int, default=0, help="in each burst, further antennas are late by up to this")
    add("--overflow-probability", type=float, default=0.0, help="the chance that a burst loses some samples")
    add("--seed", type=int, default=1, help="of the noise and the faults")
    options = parser.parse_args()
    if min(options.delay) < 0 or min(options.subcarriers, options.fft_size, options.subcarrier_spacing_hz) <= 0:
        parser.error("delays cannot be negative, and the OFDM sizes must be positive")
    if not (abs(options.clock_offset_ppm) <= 1000 and 0 <= options.skew_samples <= 16):
        parser.error("--clock-offset-ppm must be within 1000, and --skew-samples from 0 to 16")
    if not 0 <= options.overflow_probability <= 1:
        parser.error("--overflow-probability must be from 0 to 1")
    if (options.skew_samples or options.overflow_probability) and not options.free_running:
        parser.error("--skew-samples and --overflow-probability need --free-running")
    return options


def damaged(options: argparse.Namespace, rng: np.random.Generator, burst: np.ndarray) -> np.ndarray:
    """[sample, antenna] after transmit chains that restart on their own, and a host that drops samples."""
    for antenna in range(1, burst.shape[1]):
        burst[:, antenna] = np.roll(burst[:, antenna], rng.integers(options.skew_samples + 1))
    if rng.random() >= options.overflow_probability:
        return burst
    first = rng.choice(np.flatnonzero(burst.any(axis=1)))
    return np.delete(burst, np.s_[first : first + rng.integers(1, 2048)], axis=0)


def sample_clock(ppm: float) -> Any:
    """GNU Radio's MMSE resampler is accurate in only half the band, so this one has a longer filter."""
    lags = np.arange(RESAMPLER_PHASES * RESAMPLER_TAPS + 1) / RESAMPLER_PHASES - RESAMPLER_TAPS / 2
    taps = (np.sinc(lags) * np.kaiser(len(lags), 7))[:-1]
    return pfb_arb_resampler_ccf(1 + 1e-6 * ppm, taps.tolist(), RESAMPLER_PHASES)


def connect_channel(graph: Any, antennas: Any, users: Any, options: argparse.Namespace) -> None:
    """From the output ports of `antennas` to the input ports of `users`."""
    count = len(options.channel[0])
    sample_rate = options.fft_size * options.subcarrier_spacing_hz
    # The signal fills only the used subcarriers, and the noise all of them.
    power = count * 10 ** (-options.backoff_db / 10)
    density = power * options.fft_size / options.subcarriers
    deviation = math.sqrt(density / 10 ** (options.snr_db / 10))
    mixer = blocks.multiply_matrix_cc(options.channel, gr.TPP_DONT)
    for antenna in range(count):
        graph.connect((antennas, antenna), (mixer, antenna))
    for user in range(len(options.channel)):
        delay = blocks.delay(gr.sizeof_gr_complex, options.delay[user % len(options.delay)])
        offset = options.carrier_offset_hz[user % len(options.carrier_offset_hz)]
        rotator = blocks.rotator_cc(2 * math.pi * offset / sample_rate)
        noise = analog.noise_source_c(analog.GR_GAUSSIAN, deviation, 1000 * options.seed + user + 1)
        adder = blocks.add_cc()
        ppm = options.clock_offset_ppm
        graph.connect((mixer, user), delay, *([sample_clock(ppm)] if ppm else []), rotator, (adder, 0))
        graph.connect(noise, (adder, 1))
        dc_db = options.dc_offset_db
        leak = [] if dc_db is None else [blocks.add_const_cc(math.sqrt(power * 10 ** (dc_db / 10)))]
        graph.connect(adder, *leak, (users, user))


def main() -> None:
    options = parse_options()
    graph = Flowgraph(options.send, len(options.channel[0]))
    if options.free_running:
        damage = partial(damaged, options, np.random.default_rng(options.seed))
        antennas = graph.continuously_from_simlink(options.fft_size * options.subcarrier_spacing_hz, damage)
    else:
        antennas = graph.from_simlink()
    connect_channel(graph, antennas, graph.to_simlink(options.receive, len(options.channel)), options)
    graph.serve()


if __name__ == "__main__":
    main()
