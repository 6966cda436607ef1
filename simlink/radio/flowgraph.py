#!/usr/bin/python3
"""A GNU Radio flowgraph that plays the channel between two transmit antennas and two users, for simlink.

Run it with the Python that has GNU Radio (3.10 or later). It needs nothing of simlink, and runs until it is stopped.

    PULL Source -> split -> [ matrix -> delay -> carrier offset -> noise ] -> join -> PUSH Sink

For a device, replace the blocks in brackets, which `connect_channel` makes, with its sink and its source.
"""

import argparse
import math
import signal
from typing import Any

from gnuradio import analog, blocks, gr, zeromq

POLL_MILLISECONDS = 100


def matrix(text: str) -> list[list[complex]]:
    rows = [[complex(entry.replace(" ", "")) for entry in row.split(",")] for row in text.split(";")]
    if len({len(row) for row in rows}) > 1:
        raise argparse.ArgumentTypeError("every user needs one entry for each transmit antenna")
    return rows


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(
        description=__doc__.partition("\n")[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--send", default="tcp://127.0.0.1:5555", help="radio.send: where simlink's samples come in")
    add("--receive", default="tcp://127.0.0.1:5556", help="radio.receive: where the users' samples go out")
    add("--channel", type=matrix, default="1,1;1,0.77+0.64j", help="h of y = h x, with a row for each user")
    add("--snr-db", type=float, default=20.0, help="total transmit power over noise power, on a subcarrier")
    add("--backoff-db", type=float, default=15.0, help="the radio.backoff_db at which that SNR holds")
    add("--subcarriers", type=int, default=64, help="ofdm.subcarriers")
    add("--fft-size", type=int, default=80, help="ofdm.fft_size")
    add("--subcarrier-spacing-hz", type=float, default=30e3, help="ofdm.subcarrier_spacing_hz")
    add("--delay", type=int, nargs="+", default=[137, 1201], help="in samples; the users take these in turn")
    add("--carrier-offset-hz", type=float, nargs="+", default=[2300.0, -4100.0], help="likewise")
    add("--seed", type=int, default=1, help="of the noise")
    options = parser.parse_args()
    if min(options.delay) < 0 or min(options.subcarriers, options.fft_size, options.subcarrier_spacing_hz) <= 0:
        parser.error("delays cannot be negative, and the OFDM sizes must be positive")
    return options


def connect_channel(graph: Any, antennas: Any, users: Any, options: argparse.Namespace) -> None:
    """From the output ports of `antennas` to the input ports of `users`."""
    count = len(options.channel[0])
    sample_rate = options.fft_size * options.subcarrier_spacing_hz
    # The signal fills only the used subcarriers, and the noise all of them.
    density = count * 10 ** (-options.backoff_db / 10) * options.fft_size / options.subcarriers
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
        graph.connect((mixer, user), delay, rotator, (adder, 0))
        graph.connect(noise, (adder, 1))
        graph.connect(adder, (users, user))


def main() -> None:
    options = parse_options()
    size, inputs, outputs = gr.sizeof_gr_complex, len(options.channel[0]), len(options.channel)
    try:
        source = zeromq.pull_source(size, inputs, options.send, POLL_MILLISECONDS, False)
        sink = zeromq.push_sink(size, outputs, options.receive, POLL_MILLISECONDS, False)
    except RuntimeError as error:
        raise SystemExit(f"error: cannot use {options.send} and {options.receive}: {error}") from None
    antennas, users = blocks.vector_to_streams(size, inputs), blocks.streams_to_vector(size, outputs)
    graph = gr.top_block("simlink channel")
    graph.connect(source, antennas)
    connect_channel(graph, antennas, users, options)
    graph.connect(users, sink)
    # Stopping the graph in order can wait for ever on a peer that has left, and there is nothing to save.
    signal.signal(signal.SIGINT, signal.SIG_DFL)
    graph.start()
    print(f"Ready: samples in at {options.send}, out at {options.receive}", flush=True)
    graph.wait()


if __name__ == "__main__":
    main()
