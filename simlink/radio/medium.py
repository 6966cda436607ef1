"""One drop's bursts through a radio. To the link it is a medium like the simulated one."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from simlink.link.layer_map import LayerMap
from simlink.link.medium import Reception
from simlink.link.mixing import product
from simlink.link.pilots import Pilots, pilots
from simlink.link.transmitter import QPSK, Burst
from simlink.radio.interface import Radio, Setup
from simlink.radio.layout import Body, Layout
from simlink.radio.synchronisation import synchronise
from simlink.randomness import generator

NOISE_USES = 512
LEAST_NOISE = 1e-13
"""Relative to the received power: the rounding of single precision."""


@dataclass
class Tally:
    """The meaning of each field is listed in `simlink.storage.results_layout`."""

    bursts: int = 0
    lost_bursts: int = 0
    sent_samples: int = 0
    clipped_samples: int = 0


class Heard(NamedTuple):
    """One receiver's samples [block, subcarrier, rx, time] of a burst, and the noise power that it measured."""

    samples: np.ndarray
    noise: float


class RadioMedium:
    def __init__(self, setup: Setup, radio: Radio, seed: int, drop: int) -> None:
        self.setup, self._radio = setup, radio
        self.generator = partial(generator, seed, drop)
        self.tally = Tally()

    def send(
        self, name: str, grid: np.ndarray, body: Body, listeners: Collection[int], *, counted: bool = True
    ) -> list[np.ndarray | None]:
        """Send a body [antenna, symbol, subcarrier]. Returns each listener's grid, or None where it is lost."""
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
        layers: LayerMap,
        listeners: Collection[int],
        *,
        counted: bool = True,
    ) -> list[Heard | None]:
        """Precode and send [block, subcarrier, layer, time].

        A closing block of known symbols follows. Its pilots let the last block's phase be tracked. The rest shows the
        noise together with the distortion, which the pilots, having few peaks, do not.
        """
        frame, precoders = layers.batch.frame, layers.on_subcarriers(layers.precoders)[0]
        known, times = pilots(frame, precoders.shape[-1]), frame.pilot_times
        on_air = np.count_nonzero(blocks[0, :, :, 0], axis=0) > 0
        rng = self.generator(f"closing block of {name}")
        closing = known_blocks(layers, 1, ceil(NOISE_USES / frame.subcarriers), rng) * on_air[:, None]

        def fitted(groups: np.ndarray) -> np.ndarray:
            return known.estimate(groups.transpose(0, 3, 1, 2))[0] @ known.symbols

        def reception(grid: np.ndarray) -> Heard:
            main, last = np.split(grid, [len(blocks) * frame.times], axis=1)
            samples = main.reshape(len(grid), len(blocks), frame.times, -1).transpose(1, 3, 0, 2)
            error = float(unexplained_power(last.transpose(2, 0, 1)[None], closing, known)[0])
            return Heard(np.ascontiguousarray(samples), max(error / (1 + known.load[on_air].sum()), LEAST_NOISE))

        parts = (product(precoders, part).transpose(2, 0, 3, 1) for part in (blocks, closing))
        grid = np.concatenate([part.reshape(len(part), -1, frame.subcarriers) for part in parts], axis=1)
        body = Body(grid.shape[1], len(blocks) + 1, frame.times, times, fitted)
        heard = self.send(name, grid, body, listeners, counted=counted)
        return [None if each is None else reception(each) for each in heard]

    def carry(self, burst: Burst) -> Reception:
        control, heard = burst.control, {}
        if listeners := np.flatnonzero(control.listeners[0]).tolist():
            name = f"{'data' if control.slot.counted else 'search'}{control.slot.number}"
            every = self.send_blocks(name, burst.grid[0], control.layers, listeners, counted=control.slot.counted)
            heard = {user: each for user, each in enumerate(every) if each}
        users = np.array(list(heard), int)
        samples, noise = (np.array([each[part] for each in heard.values()]) for part in (0, 1))
        return Reception(np.zeros_like(users), users, samples, noise)


def known_blocks(layers: LayerMap, count: int, times: int, rng: np.random.Generator) -> np.ndarray:
    """[block, subcarrier, layer, time]: the pilots, then `times` random symbols that the receivers know."""
    frame, active = layers.batch.frame, layers.on_subcarriers(layers.active)[0]
    blocks = QPSK[rng.integers(4, size=(count, *active.shape, frame.pilot_times + times))]
    blocks[..., : frame.pilot_times] = pilots(frame, active.shape[1]).symbols
    blocks[..., frame.pilot_times :] *= active[:, :, None]
    return blocks


def unexplained_power(received: np.ndarray, blocks: np.ndarray, known: Pilots) -> np.ndarray:
    """[block]: what the pilots' estimate misses of the known symbols in [block, subcarrier, rx, time]."""
    times = known.symbols.shape[-1]
    channel = known.estimate(received[..., :times])[0]
    return np.mean(
        np.abs(received[..., times:] - product(channel, blocks[..., times:])) ** 2, axis=(1, 2, 3), dtype=float
    )
