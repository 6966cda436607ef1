"""The streams between simlink and a flowgraph."""

import argparse
import os
import signal
import socket
import stat
import time
from collections import deque
from collections.abc import Callable
from pathlib import Path
from typing import Any

import numpy as np
from gnuradio import blocks, gr, zeromq

POLL_MILLISECONDS = 3_600_000
"""After a timeout GNU Radio leaves a source alone for a quarter of a second, which would delay the next burst."""
END_OF_BURST, KEPT_ZEROS = 2048, 2**15
"""This many zeros in a row end a burst; and this many are played at most."""
LONGEST_CATCH_UP_S = 0.02


def stream_parser(description: str) -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        description=description.partition("\n")[0], formatter_class=argparse.ArgumentDefaultsHelpFormatter
    )
    add = parser.add_argument
    add("--send", default="tcp://127.0.0.1:5555", help="radio.send: where simlink's samples come in")
    add("--fft-size", type=int, default=80, help="ofdm.fft_size, which is 96 by default with ofdm.dc_null")
    add("--subcarrier-spacing-hz", type=float, default=30e3, help="ofdm.subcarrier_spacing_hz")
    return parser


class Collector(gr.sync_block):
    """Queues what simlink sends. A burst is held back until it is whole, so that a slow sender cannot tear it."""

    def __init__(self, antennas: int, damage: Callable[[np.ndarray], np.ndarray] | None) -> None:
        super().__init__("collector", [(np.complex64, (antennas,))], None)
        self.queue: deque[np.ndarray] = deque()
        self._damage, self._zeros = damage, 0
        self._burst: list[np.ndarray] = []

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        items = input_items[0]
        if items.view(np.float32).any():
            self._zeros = int(np.argmax(np.asarray(items.any(axis=1))[::-1]))
            self._burst.append(items.copy())
        else:
            self._zeros += len(items)
            # The rest of simlink's padding would only delay the next burst.
            if self._burst or self._zeros < KEPT_ZEROS:
                (self._burst or self.queue).append(items.copy())
        if self._burst and self._zeros >= END_OF_BURST:
            burst, self._burst = np.concatenate(self._burst), []
            self.queue.append(self._damage(burst) if self._damage else burst)
        return len(items)


class Feeder(gr.sync_block):
    """Plays the queue, and zeros whenever it is empty. So the stream never stops, and the antennas stay aligned.

    pace: in samples per second, where no device sets it.
    """

    def __init__(self, collector: Collector, antennas: int, pace: float | None) -> None:
        super().__init__("feeder", None, [(np.complex64, (antennas,))])
        self._collector, self._pace, self._due = collector, pace, 0.0
        self._playing = np.zeros((0, antennas), np.complex64)

    def work(self, input_items: list[np.ndarray], output_items: list[np.ndarray]) -> int:
        out, done = output_items[0], 0
        if self._pace:
            # Like a device, it does not make up for a long stall.
            self._due = max(self._due, time.monotonic() - LONGEST_CATCH_UP_S) + len(out) / self._pace
            time.sleep(max(0.0, self._due - time.monotonic()))
        while done < len(out) and (len(self._playing) or self._collector.queue):
            playing = self._playing if len(self._playing) else self._collector.queue.popleft()
            count = min(len(out) - done, len(playing))
            out[done : done + count], self._playing = playing[:count], playing[count:]
            done += count
        out[done:] = 0
        return len(out)


class Flowgraph(gr.top_block):
    """A top block with simlink's streams at its ends."""

    def __init__(self, send: str, antennas: int) -> None:
        super().__init__("simlink")
        self._send, self._antennas = send, antennas
        self._receive: list[str] = []
        self._source = _opened(zeromq.pull_source, antennas, send)

    def from_simlink(self) -> Any:
        """A block with an output for each antenna. It gives samples only while simlink sends."""
        return self._split(self._source)

    def continuously_from_simlink(
        self, pace: float | None = None, damage: Callable[[np.ndarray], np.ndarray] | None = None
    ) -> Any:
        """The same, with zeros between the bursts. damage: what happens to each burst [sample, antenna]."""
        collector = Collector(self._antennas, damage)
        # GNU Radio does not keep blocks alive that are written in Python.
        self._feeder = Feeder(collector, self._antennas, pace)
        self._feeder.set_min_output_buffer(2**15)
        self._source.set_min_output_buffer(2**16)
        self.connect(self._source, collector)
        return self._split(self._feeder)

    def _split(self, source: Any) -> Any:
        antennas = blocks.vector_to_streams(gr.sizeof_gr_complex, self._antennas)
        self.connect(source, antennas)
        return antennas

    def to_simlink(self, address: str, channels: int) -> Any:
        """A block with an input for each receive antenna."""
        _refuse_to_replace(address)
        users = blocks.streams_to_vector(gr.sizeof_gr_complex, channels)
        self.connect(users, _opened(zeromq.push_sink, channels, address))
        self._receive.append(address)
        return users

    def serve(self) -> None:
        # Stopping the graph in order can wait for ever on a peer that has left, and there is nothing to save.
        signal.signal(signal.SIGINT, signal.SIG_DFL)
        self.start()
        print(f"Ready: samples in at {self._send}, out at {' and '.join(self._receive)}", flush=True)
        self.wait()


def _opened(block: Any, channels: int, address: str) -> Any:
    try:
        return block(gr.sizeof_gr_complex, channels, address, POLL_MILLISECONDS, False)
    except RuntimeError as error:
        raise SystemExit(f"error: cannot use {address}: {error}") from None


def _refuse_to_replace(address: str) -> None:
    """ZeroMQ removes whatever is at an ipc:// path on which it listens."""
    path = address.removeprefix("ipc://")
    if path != address and os.path.lexists(path):
        with socket.socket(socket.AF_UNIX) as probe:
            if not stat.S_ISSOCK(Path(path).lstat().st_mode) or probe.connect_ex(path) == 0:
                raise SystemExit(f"error: cannot use {address}: that path is taken, and listening would delete it")
