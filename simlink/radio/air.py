"""One drop's bursts through a radio. To the link it is a medium like the simulated one."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial

import numpy as np

from simlink.link.frame import Frame
from simlink.link.medium import Reception, mix
from simlink.link.multiplex import Multiplex
from simlink.link.pilots import pilots
from simlink.link.transmitter import Burst, Draw
from simlink.radio.interface import Radio, Setup
from simlink.radio.layout import Body, Layout
from simlink.radio.synchronisation import Heard, synchronise
from simlink.randomness import generator


@dataclass
class Tally:
    """The meaning of each field is listed in `simlink.storage.results_layout`."""

    bursts: int = 0
    lost_bursts: int = 0
    sent_samples: int = 0
    clipped_samples: int = 0


class Air:
    def __init__(self, setup: Setup, radio: Radio, seed: int, drop: int) -> None:
        self.setup, self._radio = setup, radio
        self.generator = partial(generator, seed, drop)
        self.tally = Tally()

    def send(
        self, name: str, grid: np.ndarray, body: Body, listeners: Collection[int], *, counted: bool = True
    ) -> list[Heard | None]:
        """Send a body [antenna, symbol, subcarrier]. None stands for a receiver that missed it or is no listener."""
        layout = Layout.of(self.setup, body, self.generator(f"ambles of {name}"))
        samples = layout.waveform(self.setup, grid)
        sizes = np.abs(samples)
        captures = self._radio.exchange(name, samples / np.maximum(sizes, 1))
        heard = [synchronise(each, layout) if user in listeners else None for user, each in enumerate(captures)]
        if counted:
            self.tally.bursts += 1
            self.tally.lost_bursts += any(heard[user] is None for user in listeners)
            self.tally.sent_samples += int(np.count_nonzero(sizes))
            self.tally.clipped_samples += int(np.count_nonzero(sizes > 1))
        return heard

    def send_blocks(
        self,
        name: str,
        blocks: np.ndarray,
        multiplex: Multiplex,
        frame: Frame,
        listeners: Collection[int],
        *,
        counted: bool = True,
    ) -> list[Reception | None]:
        """Precode and send [block, subcarrier, layer, time]. Closing pilots let the last block's phase be tracked."""
        known = pilots(frame, multiplex.layers)

        def fitted(groups: np.ndarray) -> np.ndarray:
            return known.estimate(groups.transpose(0, 3, 1, 2))[0] @ known.symbols

        def reception(heard: Heard) -> Reception:
            grid = heard.grid[:, : -frame.pilot_times].reshape(-1, len(blocks), frame.times, frame.subcarriers)
            return Reception(np.ascontiguousarray(grid.transpose(1, 3, 0, 2)), heard.noise)

        grid = (
            mix(multiplex.precoders, blocks).transpose(2, 0, 3, 1).reshape(self.setup.antennas, -1, frame.subcarriers)
        )
        grid = np.concatenate([grid, grid[:, : frame.pilot_times]], axis=1)
        body = Body(grid.shape[1], frame.times, frame.pilot_times, fitted)
        heard = self.send(name, grid, body, listeners, counted=counted)
        return [reception(each) if each else None for each in heard]

    def carry(self, burst: Burst, draw: Draw) -> list[Reception | None]:
        told = burst.format
        name = f"{'data' if burst.counted else 'search'}{burst.number}"
        listeners = listeners_of(told.multiplex, told.decoded)
        return self.send_blocks(name, burst.grid, told.multiplex, told.frame, listeners, counted=burst.counted)


def listeners_of(multiplex: Multiplex, streams: list[int]) -> set[int]:
    """The receivers that decode any of these streams."""
    return {user for stream in streams for user in multiplex.decoders[stream]}
