"""What the scripts for devices share."""

import argparse
import sys
from collections.abc import Callable
from typing import Any

from simlink.radio.flowgraphs.streams import Flowgraph, stream_parser

PRESET: list[str] = []
"""Options that were given to `simlink flowgraph`. The command line overrides them."""
RATE_TOLERANCE = 2e-5


def device_parser(description: str, example: str) -> argparse.ArgumentParser:
    parser = stream_parser(description)
    add = parser.add_argument
    add("--receive", nargs="+", default=["tcp://127.0.0.1:5556"], help="radio.receive: one for each receiving device")
    add("--address", required=True, help=f"the transmitting device, such as {example}")
    add("--rx-address", nargs="+", help="one device that receives for all users, or one per user; if none, --address")
    add("--frequency-hz", type=float, required=True, help="the carrier; use cables unless you may transmit there")
    add("--tx-gain-db", type=float, default=0.0, help="of every transmit channel")
    add("--rx-gain-db", type=float, default=30.0, help="of every receive channel")
    add("--clock-source", help="the transmitter's reference, such as internal, external or gpsdo")
    add("--rx-clock-source", help="that of the other devices; if none, as --clock-source")
    add("--tx-antennas", type=int, default=2, help="channels of the transmitter")
    add("--rx-antennas", type=int, default=2, help="of all users together, shared evenly by the receiving devices")
    add("--tx-port", help="the connector's name, such as TX/RX")
    add("--rx-port", help="likewise, such as RX2")
    return parser


def device_options(parser: argparse.ArgumentParser) -> argparse.Namespace:
    options = parser.parse_args([*PRESET, *sys.argv[1:]])
    options.rx_address = options.rx_address or [options.address]
    options.rx_clock_source = options.rx_clock_source or options.clock_source
    options.sample_rate = options.fft_size * options.subcarrier_spacing_hz
    if not all(address.strip() for address in (options.address, *options.rx_address)):
        parser.error("an empty address would take whichever device answers first; name the device")
    sizes = options.frequency_hz, options.fft_size, options.sample_rate, options.tx_antennas, options.rx_antennas
    if not all(0 < size < float("inf") for size in sizes):
        parser.error("the frequency, the OFDM sizes and the numbers of antennas must be positive")
    if len(options.receive) != len(options.rx_address) or options.rx_antennas % len(options.rx_address):
        parser.error("each --rx-address needs its own --receive, and an equal share of --rx-antennas")
    return options


def check_rate(actual: float, options: argparse.Namespace) -> None:
    """Drivers round a sample rate that the device cannot make."""
    if abs(actual / options.sample_rate - 1) > RATE_TOLERANCE:
        raise SystemExit(
            f"error: the device samples at {actual:.9g} Hz, not {options.sample_rate:.9g} Hz; set "
            f"ofdm.subcarrier_spacing_hz and --subcarrier-spacing-hz to {actual / options.fft_size:.9g}"
        )


def connected(
    options: argparse.Namespace,
    transmitter: Callable[[argparse.Namespace], Any],
    receiver: Callable[[argparse.Namespace, str, int], Any],
) -> tuple[Flowgraph, Any]:
    """The flowgraph, and the transmitter's block."""
    graph, channels = Flowgraph(options.send, options.tx_antennas), options.rx_antennas // len(options.rx_address)
    # Devices with their own clocks give different numbers of samples, so each has its own stream.
    outlets = [graph.to_simlink(endpoint, channels) for endpoint in options.receive]
    try:
        sink = transmitter(options)
        sources = [receiver(options, address, channels) for address in options.rx_address]
    except (RuntimeError, ValueError, LookupError) as error:
        raise SystemExit(f"error: cannot set up the device: {error}") from None
    antennas = graph.continuously_from_simlink()
    for antenna in range(options.tx_antennas):
        graph.connect((antennas, antenna), (sink, antenna))
    for source, outlet in zip(sources, outlets, strict=True):
        for channel in range(channels):
            graph.connect((source, channel), (outlet, channel))
    return graph, sink
