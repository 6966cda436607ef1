#!/usr/bin/python3
"""A GNU Radio flowgraph that connects simlink to USRPs, through UHD.

Run it with the Python that has GNU Radio (3.10 or later). It needs nothing of simlink, and runs until it is stopped.
It has been checked against GNU Radio's bindings and on stand-ins, but never on a physical radio.

    PULL Source -> zeros between the bursts -> USRP Sink        USRP Source -> PUSH Sink
"""

import argparse
from typing import Any

from gnuradio import uhd

from simlink.radio.flowgraphs.device import check_rate, connected, device_options, device_parser

START_DELAY_S = 0.5


def stream_of(channels: int) -> Any:
    return uhd.stream_args(cpu_format="fc32", channels=list(range(channels)))


def synchronise(usrp: Any, clock_source: str | None, time_source: str | None) -> None:
    """Give all of a device's channels one time, so that they can start on the same sample."""
    if clock_source:
        usrp.set_clock_source(clock_source, uhd.ALL_MBOARDS)
    if time_source:
        usrp.set_time_source(time_source, uhd.ALL_MBOARDS)
    usrp.set_time_unknown_pps(uhd.time_spec(0.0))


def tune(usrp: Any, options: argparse.Namespace, channels: int, gain_db: float, port: str | None) -> None:
    check_rate(usrp.get_samp_rate(), options)
    for channel in range(channels):
        usrp.set_center_freq(options.frequency_hz, channel)
        if port:
            usrp.set_antenna(port, channel)
        usrp.set_gain(gain_db, channel)


def transmitter(options: argparse.Namespace) -> Any:
    sink = uhd.usrp_sink(options.address, stream_of(options.tx_antennas), "")
    sink.set_samp_rate(options.sample_rate)
    synchronise(sink, options.clock_source, options.time_source)
    tune(sink, options, options.tx_antennas, options.tx_gain_db, options.tx_port)
    return sink


def receiver(options: argparse.Namespace, address: str, channels: int) -> Any:
    source = uhd.usrp_source(address, stream_of(channels), True)
    source.set_samp_rate(options.sample_rate)
    if address != options.address:
        synchronise(source, options.rx_clock_source, None)
    tune(source, options, channels, options.rx_gain_db, options.rx_port)
    return source


def main() -> None:
    parser = device_parser(__doc__, "serial=31A2B3C or addr=192.168.10.2")
    parser.add_argument("--time-source", help="the transmitter's PPS; several motherboards need external or gpsdo")
    graph, sink = connected(device_options(parser), transmitter, receiver)
    sink.set_start_time(uhd.time_spec(sink.get_time_now().get_real_secs() + START_DELAY_S))
    graph.serve()


if __name__ == "__main__":
    main()
