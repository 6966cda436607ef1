"""One drop's bursts through a radio. To the link it is a medium like the simulated one."""

from collections.abc import Collection
from dataclasses import dataclass
from functools import partial
from math import ceil
from typing import NamedTuple

import numpy as np

from simlink.errors import RadioError
from simlink.link.layer_map import LayerMap
from simlink.link.medium import Reception
from simlink.link.mixing import product
from simlink.link.pilots import Pilots, pilots
from simlink.link.transmitter import QPSK, Burst
from simlink.radio import ofdm
from simlink.radio.antennas import antenna_change
from simlink.radio.interface import Radio, Setup
from simlink.radio.layout import Body, Layout
from simlink.radio.synchronisation import Lock, Loss, acquire
from simlink.randomness import generator

NOISE_USES = 512
LEAST_NOISE = 1e-13
"""Relative to the received power: the rounding of single precision."""
SURE_SNR = 1.0
"""A receiver that heard a burst this well cannot miss the next one for its weakness."""


@dataclass
class Tally:
    """The meaning of each field is listed in `simlink.storage.results_layout`."""

    bursts: int = 0
    lost_bursts: int = 0
    sent_samples: int = 0
    clipped_samples: int = 0
    host_lost_bursts: int = 0
    skewed_bursts: int = 0
    drifted_bursts: int = 0


class Heard(NamedTuple):
    """One receiver's samples [block, subcarrier, rx, time] of a burst, and the noise power that it measured."""

    samples: np.ndarray
    noise: float


class RadioMedium:
    def __init__(self, setup: Setup, radio: Radio, seed: int, drop: int) -> None:
        self.setup, self._radio, self._drop = setup, radio, drop
        self.generator = partial(generator, seed, drop)
        self.tally = Tally()
        # What each receiver found of its first burst, which is the sounding if there is one.
        self._first: dict[int, Lock] = {}
        # For each burst that was lost on the air so far, who missed it.
        self._missed: list[set[int]] = []
        self._skew = np.zeros(setup.antennas, int)

    def send(
        self, name: str, grid: np.ndarray, body: Body, listeners: Collection[int], *, counted: bool = True
    ) -> list[np.ndarray | None]:
        """Send a body [antenna, symbol, subcarrier]. Returns each listener's grid, or None where it is lost on the air.

        A burst that the host broke or skewed says nothing about the air, so it is sent again. That is decided from
        the known symbols alone, before anything is decoded.
        """
        setup, tally = self.setup, self.tally if counted else Tally()
        attempts = 1 if setup.released or setup.settings.kind == "sigmf" else setup.settings.attempts
        for attempt in range(attempts):
            label = f"{name}-again{attempt}" if attempt else name
            layout = Layout.of(setup, body, self.generator(f"ambles of {label}"))
            found = self._transmit(label, layout, grid, listeners, tally)
            locks = {user: each for user, each in found.items() if isinstance(each, Lock)}
            tally.lost_bursts += len(locks) < len(found)
            if broken := [user for user, each in found.items() if self._lost_in_host(user, each)]:
                tally.host_lost_bursts += 1
                continue
            pairs = [(self._first[user].response, lock.response) for user, lock in locks.items() if user in self._first]
            change = antenna_change(pairs, len(layout.preamble), setup.ofdm)
            if change.skew.any() and attempt + 1 < attempts:
                tally.skewed_bursts += 1
                self._realign(change.skew)
                continue
            tally.drifted_bursts += change.matters
            self._first = locks | self._first
            if counted:
                self._blame_missed_bursts(found.keys() - locks.keys())
            return [locks[user].body if user in locks else None for user in range(setup.shape[0])]
        raise self._host_error(name, broken[0])

    def _transmit(
        self, name: str, layout: Layout, grid: np.ndarray, listeners: Collection[int], tally: Tally
    ) -> dict[int, Lock | Loss]:
        samples = layout.waveform(self.setup, grid)
        if self._skew.any():
            samples = ofdm.delayed(samples, -self._skew)
        sizes = np.abs(samples)
        captures = self._radio.exchange(name, samples / np.maximum(sizes, 1))
        tally.bursts += 1
        tally.sent_samples += int(np.count_nonzero(sizes))
        tally.clipped_samples += int(np.count_nonzero(sizes > 1))
        # Files may be captured days apart.
        known = {} if self.setup.settings.kind == "sigmf" else self._first
        offsets = {user: lock.carrier_offset for user, lock in known.items()}
        return {user: acquire(captures[user], layout, offsets.get(user)) for user in listeners}

    def _lost_in_host(self, user: int, found: Lock | Loss) -> bool:
        if isinstance(found, Lock) or not self.setup.may_drop_samples:
            return False
        heard_well = user in self._first and self._first[user].snr > SURE_SNR
        return found is Loss.BROKEN or (heard_well and self.setup.settings.kind != "sigmf")

    def _blame_missed_bursts(self, missed_now: set[int]) -> None:
        """A sounding that did not come, and was then heard well, was not lost for its weakness either."""
        left = [users for users in self._missed if not all(self._lost_in_host(user, Loss.ABSENT) for user in users)]
        self.tally.host_lost_bursts += len(self._missed) - len(left)
        self._missed = left + [missed_now] * bool(missed_now)

    def _realign(self, skew: np.ndarray) -> None:
        """Send the late antennas earlier from now on. Antennas that share a sequence cannot be told apart."""
        if len(skew) == len(self._skew) and np.abs(self._skew + skew).max() <= ofdm.symbol_samples(self.setup.ofdm):
            self._skew += skew

    def _host_error(self, name: str, user: int) -> RadioError:
        settings = self.setup.settings
        clock = f"Clocks over {settings.max_clock_offset_ppm:g} ppm apart look the same: see radio.max_clock_offset_ppm"
        if settings.kind == "sigmf":
            return RadioError(
                f"user {user}'s capture of {name} in drop {self._drop} holds no whole copy of the burst: it is cut "
                f"short, or the recorder dropped samples. Capture it again. {clock}"
            )
        return RadioError(
            f"{name} of drop {self._drop} did not reach user {user} whole in {settings.attempts} attempts, though the "
            "signal was strong: the host drops samples, they come later than radio.max_delay_samples, or the device "
            f"has stopped sending. Lower the sample rate or the machine's load, and try `simlink radio check`. {clock}"
        )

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
