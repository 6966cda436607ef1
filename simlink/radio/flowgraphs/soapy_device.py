#!/usr/bin/python3
"""A GNU Radio flowgraph that connects simlink to a LimeSDR, bladeRF, Pluto or another device of SoapySDR.

Run it with the Python that has GNU Radio (3.10 or later). It needs nothing of simlink, and runs until it is stopped.
It has been checked against GNU Radio's bindings and on stand-ins, but never on a physical radio.

    PULL Source -> zeros between the bursts -> Soapy Sink        Soapy Source -> PUSH Sink
"""

import argparse
from typing import Any

from gnuradio import soapy

from simlink.radio.flowgraphs.device import check_rate, connected, device_options, device_parser


def opened(block: Any, address: str, channels: int, clock_source: str | None) -> Any:
    device = block(address, "fc32", channels, "", "", [""] * channels, [""] * channels)
    if clock_source:
        device.set_clock_source(clock_source)
    return device


def tune(device: Any, options: argparse.Namespace, channels: int, gain_db: float, port: str | None) -> None:
    for channel in range(channels):
        device.set_sample_rate(channel, options.sample_rate)
        check_rate(device.get_sample_rate(channel), options)
        device.set_frequency(channel, options.frequency_hz)
        if port:
            device.set_antenna(channel, port)
        # Automatic gain control would change the channel within a burst.
        if device.has_gain_mode(channel):
            device.set_gain_mode(channel, False)
        device.set_gain(channel, gain_db)


def transmitter(options: argparse.Namespace) -> Any:
    sink = opened(soapy.sink, options.address, options.tx_antennas, options.clock_source)
    tune(sink, options, options.tx_antennas, options.tx_gain_db, options.tx_port)
    return sink


def receiver(options: argparse.Namespace, address: str, channels: int) -> Any:
    source = opened(soapy.source, address, channels, options.rx_clock_source if address != options.address else None)
    tune(source, options, channels, options.rx_gain_db, options.rx_port)
    return source


def main() -> None:
    options = device_options(device_parser(__doc__, "driver=lime,serial=0009060B00"))
    connected(options, transmitter, receiver)[0].serve()


if __name__ == "__main__":
    main()
