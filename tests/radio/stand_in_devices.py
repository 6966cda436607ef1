"""Runs a device's script in GNU Radio's Python, with stand-ins for every block that would search for a device.

Each call on a stand-in must fit a signature of the installed binding that it replaces, and is printed. The stand-ins
join the transmitter to the receiver through a fixed channel. Usage: stand_in_devices.py SCRIPT [OPTIONS]
"""

import json
import re
import runpy
import sys

from gnuradio import analog, blocks, gr, soapy, uhd

PLAIN = {"str": str, "int": int, "float": (int, float), "bool": bool}


def has_type(value, name):
    if listed := re.fullmatch(r"[Ll]ist\[(.*)\]", name):
        return isinstance(value, list) and all(has_type(each, listed[1]) for each in value)
    if name in PLAIN:
        return isinstance(value, PLAIN[name])
    return name.rpartition(".")[2] in (kind.__name__ for kind in type(value).__mro__)


def fits(signature, arguments):
    parameters = re.findall(r", \w+: ([\w.\[\]]+)( = )?", signature)
    required = sum(not default for _, default in parameters)
    typed = all(has_type(value, name) for value, (name, _) in zip(arguments, parameters, strict=False))
    return required <= len(arguments) <= len(parameters) and typed


def check(binding, method, arguments):
    signatures = re.findall(rf"{method}\((self: .*)\) ->", getattr(binding, method).__doc__)
    if not any(fits(signature, arguments) for signature in signatures):
        raise TypeError(f"{binding.__name__}.{method}{arguments} fits none of {signatures}")
    print("Call", json.dumps([binding.__name__, method, *arguments], default=lambda value: type(value).__name__))


class Cables(gr.hier_block2):
    def __init__(self):
        ports = gr.io_signature(2, 2, gr.sizeof_gr_complex)
        super().__init__("cables", ports, ports)
        mixer = blocks.multiply_matrix_cc([[1, 1], [1, 0.77 + 0.64j]], gr.TPP_DONT)
        self.clocks = [blocks.throttle(gr.sizeof_gr_complex, 1e5) for _ in range(2)]
        for port, clock in enumerate(self.clocks):
            adder = blocks.add_cc()
            self.connect((self, port), clock, (mixer, port))
            self.connect((mixer, port), (adder, 0))
            self.connect(analog.noise_source_c(analog.GR_GAUSSIAN, 0.0281, port + 1), (adder, 1))
            self.connect(adder, (self, port))


def stand_in(binding, cables):
    class Device:
        def __init__(self, *arguments):
            check(binding, "__init__", arguments)

        def to_basic_block(self):
            return cables.to_basic_block()

        def __getattr__(self, method):
            def call(*arguments):
                check(binding, method, arguments)
                if method in ("set_samp_rate", "set_sample_rate"):
                    # Like a driver, it rounds the rate.
                    for clock in cables.clocks:
                        clock.set_sample_rate(round(arguments[-1], -4))
                if method in ("get_samp_rate", "get_sample_rate"):
                    return cables.clocks[0].sample_rate()
                return {"get_time_now": uhd.time_spec(1.0), "has_gain_mode": True}.get(method)

            return call

    return Device


if __name__ == "__main__":
    shared = Cables()
    for module, name in ((uhd, "usrp_sink"), (uhd, "usrp_source"), (soapy, "sink"), (soapy, "source")):
        setattr(module, name, stand_in(getattr(module, name), shared))
    del sys.argv[0]
    runpy.run_path(sys.argv[0], run_name="__main__")
