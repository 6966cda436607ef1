"""Stand-ins for what is on the bench: a channel, free loopback ports, and a ZeroMQ peer that can misbehave."""

import socket
import threading
from contextlib import contextmanager

import numpy as np
import zmq

from simlink.randomness import complex_normal
from tests.runs import RSMA, run, scenario

H = np.array([[1, 1], [1, 0.77 + 0.64j]])
FIXED = {"model": "fixed", "real": H.real.tolist(), "imaginary": H.imag.tolist()}
SAME_OVERHEAD = {"ofdm": {}, "csi": {"receiver": "pilots", "estimator": "polynomial"}}
# Two antennas 15 dB below full scale, on 64 of 80 subcarriers, at an SNR of 20 dB.
DEVIATION = np.sqrt(2 * 10**-1.5 * 80 / 64 / 100)


def two_users(radio, **keys):
    return scenario(RSMA, channel=FIXED, radio=radio, **keys)


def simulated_throughput():
    return run(scenario(RSMA, channel=FIXED, **SAME_OVERHEAD)).rows[0]["measured_throughput"]


def through_channel(samples, rng, first=0):
    """[antenna, sample] -> [user, sample], with a carrier offset and noise."""
    rotation = np.exp(2j * np.pi * 0.004 * (first + np.arange(samples.shape[1])))
    return H @ samples * rotation + DEVIATION * complex_normal(rng, samples.shape)


@contextmanager
def reserved_endpoint():
    """A loopback port that nobody else can take, and on which nothing listens."""
    with socket.socket() as holder:
        holder.bind(("127.0.0.1", 0))
        yield f"tcp://127.0.0.1:{holder.getsockname()[1]}"


def free_endpoints(count):
    if not count:
        return []
    with reserved_endpoint() as endpoint:
        return [endpoint, *free_endpoints(count - 1)]


class Peer(threading.Thread):
    """Plays the channel like a flowgraph: it holds samples back and cuts its messages anywhere, even within a sample.

    fault: takes the number of the burst and a message's samples [user, sample] from within it. It returns the samples
    to pass on, or None to die. idle_samples: what it receives between bursts, like a device, every 20 ms.
    """

    def __init__(
        self, fault=lambda burst, samples: samples, send=None, receive=None, sinks=1, held_back=700, idle_samples=0
    ):
        super().__init__()
        self.fault, self.held_back, self.stopping = fault, held_back, threading.Event()
        self.idle_samples = idle_samples
        endpoints = free_endpoints(1 + sinks)
        self.keys = {"kind": "zmq", "send": send or endpoints[0], "receive": receive or endpoints[1:]}
        self.keys |= {"timeout_s": 120, "max_delay_samples": 16384}

    def __enter__(self):
        self.start()
        return self

    def __exit__(self, *_):
        self.stopping.set()
        self.join()

    def run(self):
        context = zmq.Context()
        try:
            source, sinks = context.socket(zmq.PULL), [context.socket(zmq.PUSH) for _ in self.keys["receive"]]
            source.connect(self.keys["send"])
            for sink, address in zip(sinks, self.keys["receive"], strict=True):
                sink.bind(address)
            self._serve(source, sinks)
        finally:
            context.destroy(linger=0)

    def _serve(self, source, sinks):
        rng, held = np.random.default_rng(5), [bytes(16 * 333) for _ in sinks]
        position, burst, silent = 0, -1, True
        while not self.stopping.is_set():
            if source.poll(20):
                sent = np.frombuffer(source.recv(), "<c8").reshape(-1, 2).T
            elif silent and self.idle_samples:
                sent = np.zeros((2, self.idle_samples))
            else:
                continue
            burst += silent and sent.any()
            samples = through_channel(sent, rng, position)
            position, silent = position + sent.shape[1], not sent.any()
            if not silent and (samples := self.fault(burst, samples)) is None:
                return
            for index, (sink, part) in enumerate(zip(sinks, np.split(samples, len(sinks)), strict=True)):
                held[index] += part.T.astype("<c8").tobytes()
                while len(held[index]) > 16 * self.held_back and sink.poll(1000, zmq.POLLOUT):
                    cut = int(rng.integers(1, min(len(held[index]), 30_000)))
                    sink.send(held[index][:cut])
                    held[index] = held[index][cut:]
