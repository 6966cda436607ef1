"""A GNU Radio flowgraph as a radio, through its ZMQ PULL Source and PUSH Sink.

The wire holds raw little-endian complex64 samples and nothing else, interleaved by antenna. As among GNU Radio's
blocks, the end that pushes listens. What comes back is a stream: messages may be cut anywhere.
"""

import time
from collections import deque

import numpy as np
import zmq

from simlink.errors import RadioError
from simlink.radio.interface import Setup

SAMPLE = np.dtype("<c8")
MESSAGE_SAMPLES = 4096
HELD_BACK = 4096
"""Samples that a flowgraph may keep until more follow."""
MOST_BACKLOG = 2**18
IDLE_SECONDS = 0.1
"""After this long without a sample, more padding is sent to push the burst out."""
QUEUED_MESSAGES = 4096
LARGEST_MESSAGE = 2**27


class _Inlet:
    """One incoming stream. `owed` counts the samples that were sent and have not come back."""

    def __init__(self, socket: zmq.Socket, address: str, channels: int) -> None:
        self.socket, self.address, self.channels = socket, address, channels
        self.owed = 0
        self.wanted = 0
        self._bytes = bytearray()
        self._item = channels * SAMPLE.itemsize

    @property
    def received(self) -> int:
        return len(self._bytes) // self._item

    def read(self) -> None:
        before = self.received
        self._bytes += self.socket.recv(zmq.NOBLOCK)
        self.owed = max(0, self.owed - (self.received - before))

    def take(self) -> np.ndarray:
        """[channel, sample]: the whole items so far. A part of one stays, so the stream keeps its alignment."""
        size = self.received * self._item
        whole, self._bytes = self._bytes[:size], self._bytes[size:]
        return np.frombuffer(whole, SAMPLE).reshape(-1, self.channels).T


class ZeroMqRadio:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings = setup, setup.settings
        self._context = zmq.Context()
        channels = setup.shape[0] * setup.shape[2] // len(self._settings.receive)
        try:
            self._outlet = self._open(zmq.PUSH, self._settings.send)
            self._inlets = [_Inlet(self._open(zmq.PULL, each), each, channels) for each in self._settings.receive]
        except RadioError:
            self.close()
            raise

    def _open(self, kind: int, address: str) -> zmq.Socket:
        socket = self._context.socket(kind)
        socket.hwm, socket.maxmsgsize = QUEUED_MESSAGES, LARGEST_MESSAGE
        try:
            (socket.bind if kind == zmq.PUSH else socket.connect)(address)
        except zmq.ZMQError as error:
            socket.close(linger=0)
            action = "radio.send: simlink cannot listen on" if kind == zmq.PUSH else "radio.receive: cannot connect to"
            raise RadioError(f"{action} {address}: {error.strerror.partition(' (')[0]}") from None
        return socket

    def adopt(self, setup: Setup) -> bool:
        """Go on with another point of the sweep, if it has the same streams."""
        new, old = setup.settings, self._settings
        same = (new.send, new.receive, setup.shape) == (old.send, old.receive, self._setup.shape)
        if same:
            self._setup, self._settings = setup, new
        return same

    def close(self) -> None:
        self._context.destroy(linger=0)

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        span = samples.shape[1] + self._settings.max_delay_samples + HELD_BACK
        padded = np.pad(samples, ((0, 0), (0, span + HELD_BACK - samples.shape[1])))
        deadline = time.monotonic() + self._settings.timeout_s + padded.shape[1] / self._setup.sample_rate
        # A device receives all the time, so the capture may start only once the burst can leave.
        if not self._outlet.poll(round(1000 * self._settings.timeout_s), zmq.POLLOUT):
            raise self._refusal()
        self._discard_stale()
        for inlet in self._inlets:
            inlet.owed = min(inlet.owed, MOST_BACKLOG)
            inlet.wanted = inlet.owed + span
        self._pump(_messages(padded), deadline)
        users, rx_antennas = self._setup.shape[0], self._setup.shape[2]
        streams = [inlet.take()[:, : inlet.wanted] for inlet in self._inlets]
        return [each for stream in streams for each in stream.reshape(users // len(streams), rx_antennas, -1)]

    def _discard_stale(self) -> None:
        for inlet in self._inlets:
            # Bounded, because a source without a throttle never runs dry.
            for _ in range(2 * QUEUED_MESSAGES):
                inlet.take()
                if not inlet.socket.poll(0):
                    break
                inlet.read()

    def _pump(self, outgoing: deque[np.ndarray], deadline: float) -> None:
        """Send and receive at once, until all is sent and every inlet has what it wants."""
        padding = HELD_BACK
        while (waiting := [inlet for inlet in self._inlets if inlet.received < inlet.wanted]) or outgoing:
            if time.monotonic() > deadline:
                raise self._stall(waiting[0]) if waiting else self._refusal()
            poller = zmq.Poller()
            poller.register(self._outlet, zmq.POLLOUT if outgoing else 0)
            for inlet in waiting:
                poller.register(inlet.socket, zmq.POLLIN)
            ready = dict(poller.poll(round(1000 * IDLE_SECONDS)))
            for inlet in waiting:
                if inlet.socket in ready:
                    inlet.read()
            if self._outlet in ready:
                self._send_next(outgoing)
            elif not ready and not outgoing:
                outgoing = _messages(np.zeros((self._setup.antennas, padding), SAMPLE))
                padding = min(2 * padding, MOST_BACKLOG // 4)

    def _send_next(self, outgoing: deque[np.ndarray]) -> None:
        try:
            self._outlet.send(outgoing[0].tobytes(), zmq.NOBLOCK)
        except zmq.Again:
            return  # The peer left just now; the deadline decides.
        count = len(outgoing.popleft())
        for inlet in self._inlets:
            inlet.owed += count

    def _refusal(self) -> RadioError:
        return RadioError(
            f"no radio took samples at {self._settings.send} within {self._settings.timeout_s:g} s; start the "
            "flowgraph, with its ZMQ PULL Source set to that address, or change radio.send"
        )

    def _stall(self, inlet: _Inlet) -> RadioError:
        return RadioError(
            f"the radio returned {inlet.received:,} of {inlet.wanted:,} samples at {inlet.address} within "
            f"{self._settings.timeout_s:g} s; check that the flowgraph still runs, and that its ZMQ PUSH Sink is at "
            f"that address with a vector length of {inlet.channels}, or raise radio.timeout_s"
        )


def _messages(samples: np.ndarray) -> deque[np.ndarray]:
    """[antenna, sample] as pieces of [sample, antenna]."""
    items = samples.T.astype(SAMPLE)
    return deque(items[first : first + MESSAGE_SAMPLES] for first in range(0, len(items), MESSAGE_SAMPLES))
