"""From random payloads to the symbols of every layer."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import lru_cache

import numpy as np

from simlink import phy
from simlink.link.frame import Frame
from simlink.link.information import dealing_order
from simlink.link.multiplex import Multiplex
from simlink.link.pilots import pilots
from simlink.phy.mcs import Mcs

Formats = Sequence[Mcs | None]
"""Each stream's format, or None where it carries no codeword."""
Modems = Callable[[Mcs], phy.Modem]
Draw = Callable[..., np.random.Generator]
"""The generator for a purpose, and optionally further indices, within one batch of blocks."""

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], dtype=np.complex64) / np.float32(np.sqrt(2))


@dataclass(frozen=True)
class BurstFormat:
    """All that a receiver is told about a batch of blocks. scrambling: by stream, [block, coded bit]."""

    frame: Frame
    multiplex: Multiplex
    formats: Formats
    scrambling: dict[int, np.ndarray]
    modems: Modems

    @property
    def decoded(self) -> list[int]:
        return carrying(self.formats)

    def modem(self, stream: int) -> phy.Modem:
        mcs = self.formats[stream]
        assert mcs is not None
        return self.modems(mcs)

    def symbols(self, stream: int, payload: np.ndarray) -> np.ndarray:
        """A stream's codewords on the grid: [block, subcarrier, the stream's layers, data time]."""
        codewords = self.modem(stream).modulate(payload, self.scrambling[stream])
        return spread(codewords, self.multiplex.resources[stream])


@dataclass(frozen=True)
class Burst:
    """A batch of blocks as sent. payloads: by stream, [block, bit]. grid: [block, subcarrier, layer, time].

    number: its place among the drop's counted bursts, or among those of the outer loop's search.
    """

    format: BurstFormat
    payloads: dict[int, np.ndarray]
    grid: np.ndarray
    number: int = 0
    counted: bool = True

    @property
    def precoders(self) -> np.ndarray:
        return self.format.multiplex.precoders

    def data(self, stream: int) -> np.ndarray:
        """[block, subcarrier, the stream's layers, data time]"""
        return self.grid[:, :, layers_of(self.format.multiplex, stream), self.format.frame.pilot_times :]

    def antenna_signals(self) -> np.ndarray:
        """[block, subcarrier, antenna, time]"""
        return self.precoders @ self.grid


def carrying(formats: Formats) -> list[int]:
    """The streams that carry a codeword."""
    return [stream for stream, mcs in enumerate(formats) if mcs is not None]


def layers_of(multiplex: Multiplex, stream: int) -> slice:
    return slice(*np.searchsorted(multiplex.owner, [stream, stream + 1]))


def spread(codewords: np.ndarray, resources: np.ndarray) -> np.ndarray:
    """[block, symbol] -> [block, subcarrier, layer, time]. Symbols take turns on the resources in use."""
    if resources.size == 1:
        return codewords[:, None, None, :]
    dealt = codewords.take(dealing_order(codewords.shape[1], np.count_nonzero(resources)).T, axis=1)
    if resources.all():
        return dealt.reshape(len(codewords), *resources.shape, -1)
    grid = np.zeros((len(codewords), *resources.shape, dealt.shape[-1]), dtype=codewords.dtype)
    grid[:, resources] = dealt
    return grid


def gather(grid: np.ndarray, resources: np.ndarray) -> np.ndarray:
    """The inverse of `spread`."""
    dealt = (grid if resources.all() else grid[:, resources]).reshape(len(grid), -1)
    if resources.size == 1:
        return dealt
    return dealt.take(_collecting_order(dealt.shape[1], np.count_nonzero(resources)), axis=1)


@lru_cache(maxsize=64)
def _collecting_order(symbols: int, resources: int) -> np.ndarray:
    return np.argsort(dealing_order(symbols, resources).T, axis=None)


def _bits(rng: np.random.Generator, blocks: int, count: int) -> np.ndarray:
    words = rng.bit_generator.random_raw((blocks, -(-count // 64))).astype("<u8", copy=False)
    return np.unpackbits(words.view(np.uint8), axis=1, count=count)


def transmit(multiplex: Multiplex, frame: Frame, formats: Formats, modems: Modems, blocks: int, draw: Draw) -> Burst:
    coded = {stream: mcs for stream, mcs in enumerate(formats) if mcs is not None}
    payloads = {stream: _bits(draw("payload", stream), blocks, mcs.info_bits) for stream, mcs in coded.items()}
    scrambling = {stream: _bits(draw("scrambling", stream), blocks, mcs.coded_bits) for stream, mcs in coded.items()}
    grid = np.zeros((blocks, frame.subcarriers, multiplex.layers, frame.times), dtype=np.complex64)
    burst = Burst(BurstFormat(frame, multiplex, formats, scrambling, modems), payloads, grid)
    on_air = multiplex.on_air(list(coded))
    for stream in set(multiplex.owner[on_air].tolist()):
        data = burst.data(stream)
        if stream in coded:
            data[...] = burst.format.symbols(stream, payloads[stream])
        else:
            data[...] = QPSK[draw("filler", stream).integers(4, size=data.shape)]
    if frame.pilot_times and multiplex.layers:
        grid[..., : frame.pilot_times] = pilots(frame, multiplex.layers).symbols * on_air[:, None]
    return burst
