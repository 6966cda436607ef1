"""A GNU Radio flowgraph as a radio, through its ZMQ PULL Source and PUSH Sink.

The wire holds raw little-endian complex64 samples and nothing else, interleaved by antenna. What comes back is
a stream: messages may be cut anywhere. A device sends it all the time, so between bursts a thread reads it and throws
it away.
"""

import threading
import time
from collections import deque
from contextlib import suppress

import numpy as np
import zmq

from simlink.errors import RadioError
from simlink.radio.endpoints import QUEUED_MESSAGES, open_socket
from simlink.radio.interface import Setup

SAMPLE = np.dtype("<c8")
MESSAGE_SAMPLES = 4096
HELD_BACK = 4096
"""Samples that a flowgraph may keep until more follow."""
MOST_BACKLOG = 2**18
IDLE_SECONDS = 0.1
"""After this long without a sample, more padding is sent to push the burst out."""
FASTEST_DEVICE = 1.25
"""Samples that come faster than this many times the sample rate are a backlog, or have no clock behind them."""
GLANCE_SECONDS, SETTLING_SECONDS = 0.01, 0.25
"""How long a device's stream is watched before a burst; and how long when it is new, or has had a backlog."""


class _Inlet:
    """One incoming stream. Of its samples, `owed` were sent and are not back yet, and `surplus` came unsent."""

    def __init__(self, socket: zmq.Socket, address: str, channels: int) -> None:
        self.socket, self.address, self.channels = socket, address, channels
        self.owed = self.surplus = self.wanted = 0
        self._bytes = bytearray()
        self._item = channels * SAMPLE.itemsize

    @property
    def received(self) -> int:
        return len(self._bytes) // self._item

    def read(self) -> None:
        before = self.received
        self._bytes += self.socket.recv(zmq.NOBLOCK)
        count = self.received - before
        self.owed, self.surplus = max(0, self.owed - count), self.surplus + max(0, count - self.owed)

    def skip(self, most_messages: int) -> tuple[int, int]:
        """Throw away what has arrived. Returns how many messages that was, and how many samples nobody had sent."""
        messages, surplus = 0, self.surplus
        with suppress(zmq.Again):
            while messages < most_messages:
                del self._bytes[: self.received * self._item]
                self.read()
                messages += 1
        del self._bytes[: self.received * self._item]
        return messages, self.surplus - surplus

    def take(self) -> np.ndarray:
        """[channel, sample]: the whole items so far. A part of one stays, so the stream keeps its alignment."""
        size = self.received * self._item
        whole, self._bytes = self._bytes[:size], self._bytes[size:]
        return np.frombuffer(whole, SAMPLE).reshape(-1, self.channels).T


class ZeroMqRadio:
    def __init__(self, setup: Setup) -> None:
        self._setup, self._settings = setup, setup.settings
        self._context = zmq.Context()
        self._reader: threading.Thread | None = None
        self._busy, self._settled = threading.Event(), False
        channels = setup.shape[0] * setup.shape[2] // len(self._settings.receive)
        try:
            self._outlet = open_socket(self._context, zmq.PUSH, self._settings.send)
            self._inlets = [
                _Inlet(open_socket(self._context, zmq.PULL, each), each, channels) for each in self._settings.receive
            ]
        except RadioError:
            self.close()
            raise

    @property
    def free_running(self) -> bool:
        """Whether samples come although none were sent, as from a device."""
        return any(inlet.surplus > HELD_BACK for inlet in self._inlets)

    def adopt(self, setup: Setup) -> bool:
        """Go on with another point of the sweep, if it has the same streams."""
        new, old = setup.settings, self._settings
        same = (new.send, new.receive, setup.shape) == (old.send, old.receive, self._setup.shape)
        if same:
            self._setup, self._settings = setup, new
        return same

    def close(self) -> None:
        self._stop_reader()
        self._context.destroy(linger=0)

    def exchange(self, name: str, samples: np.ndarray) -> list[np.ndarray]:
        # A device receives all the time, so the capture may start only once the burst can leave.
        if not self._outlet.poll(round(1000 * self._settings.timeout_s), zmq.POLLOUT):
            raise self._refusal()
        items = np.ascontiguousarray(samples.T, SAMPLE)
        self._stop_reader()
        self._catch_up()
        span = len(items) + self._setup.latency_limit(self.free_running) + HELD_BACK
        for inlet in self._inlets:
            inlet.owed = min(inlet.owed, MOST_BACKLOG)
            inlet.wanted = inlet.owed + span
        self._pump(_messages(np.pad(items, ((0, span + HELD_BACK - len(items)), (0, 0)))), span + HELD_BACK)
        users, rx_antennas = self._setup.shape[0], self._setup.shape[2]
        streams = [inlet.take()[:, : inlet.wanted] for inlet in self._inlets]
        self._busy.clear()
        self._reader = threading.Thread(target=self._read_while_idle, name="simlink radio", daemon=True)
        self._reader.start()
        return [each for stream in streams for each in stream.reshape(users // len(streams), rx_antennas, -1)]

    def _stop_reader(self) -> None:
        """Sockets belong to one thread at a time."""
        self._busy.set()
        if self._reader:
            self._reader.join()

    def _read_while_idle(self) -> None:
        """Keep the queues empty, so that the device does not overflow while the optimiser works."""
        start, count = time.monotonic(), 0
        while not self._busy.wait(0.005):
            while not self._busy.is_set() and any(inlet.socket.poll(0) for inlet in self._inlets):
                count += max(inlet.skip(64)[1] for inlet in self._inlets)
                if count > self._device_samples(time.monotonic() - start + SETTLING_SECONDS):
                    # A source without a clock never runs dry, and reading on would only take a core.
                    self._settled = False
                    return

    def _device_samples(self, seconds: float) -> float:
        return FASTEST_DEVICE * self._setup.sample_rate * seconds

    def _catch_up(self) -> None:
        """Throw away stale samples, until what arrives is what the device receives now."""
        # An empty queue may have more behind it, in the network's buffers and the flowgraph's queue.
        backlog = max(inlet.skip(QUEUED_MESSAGES)[0] for inlet in self._inlets) >= QUEUED_MESSAGES // 8
        watch = SETTLING_SECONDS if backlog or not self._settled else GLANCE_SECONDS * self.free_running
        left = 8 * QUEUED_MESSAGES
        while watch and left > 0:
            start, count = time.monotonic(), 0
            while left > 0 and time.monotonic() < start + watch:
                self._inlets[0].socket.poll(2)
                messages, samples = np.max([inlet.skip(left) for inlet in self._inlets], axis=0)
                left, count = left - messages, count + samples
            watch = SETTLING_SECONDS * (count > self._device_samples(time.monotonic() - start + GLANCE_SECONDS))
        self._settled = True

    def _pump(self, outgoing: deque[np.ndarray], samples: int) -> None:
        """Send and receive at once, until all is sent and every inlet has what it wants."""
        deadline = time.monotonic() + self._settings.timeout_s + samples / self._setup.sample_rate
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
                outgoing = _messages(np.zeros((padding, self._setup.antennas), SAMPLE))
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


def _messages(items: np.ndarray) -> deque[np.ndarray]:
    """[sample, antenna] in pieces."""
    return deque(items[first : first + MESSAGE_SAMPLES] for first in range(0, len(items), MESSAGE_SAMPLES))
