"""From random payloads to the symbols of every layer."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from simlink.link.codewords import ControlInfo
from simlink.link.lmmse_estimator import pilot_symbols

QPSK = np.array([1 + 1j, 1 - 1j, -1 + 1j, -1 - 1j], dtype=np.complex64) / np.float32(np.sqrt(2))


@dataclass(frozen=True, eq=False)
class Burst:
    """One slot as sent. payload: [codeword, bit]. data: `complex64[drop, block, subcarrier, layer, data time]`."""

    control: ControlInfo
    payload: np.ndarray
    data: np.ndarray

    @cached_property
    def grid(self) -> np.ndarray:
        """[drop, block, subcarrier, layer, time]: the data with its pilots."""
        layers = self.control.layers
        frame = layers.batch.frame
        if not frame.pilot_times:
            return self.data
        grid = np.zeros((*self.data.shape[:-1], frame.times), np.complex64)
        grid[..., frame.pilot_times :] = self.data
        on_air = layers.on_air(self.control.coded)
        for count, drops in layers.by_layer_count():
            sent = on_air[drops, None, None, :count, None]
            grid[drops, :, :, :count, : frame.pilot_times] = pilot_symbols(frame, count) * sent
        return grid

    def antenna_signals(self, drop: int) -> np.ndarray:
        """[block, subcarrier, antenna, time]"""
        layers = self.control.layers
        count = layers.layer_counts[drop].sum()
        return layers.on_subcarriers(layers.precoders[drop : drop + 1, ..., :count]) @ self.grid[drop, :, :, :count]


def transmit(control: ControlInfo) -> Burst:
    """Draw a payload for each codeword, and lay the codewords on their layers."""
    layers, blocks = control.layers, control.slot.blocks
    frame, drops = layers.batch.frame, len(layers.batch)
    payload = control.draw_payload()
    data = np.zeros((drops, blocks, frame.subcarriers, layers.precoders.shape[-1], frame.data_times), np.complex64)
    control.modulate(
        np.arange(len(payload)),
        payload,
        data.reshape(-1, *data.shape[2:]),
        control.drop * blocks + control.block,
        layers.first_layer[control.drop, control.stream],
    )
    _add_filler(control, data)
    return Burst(control, payload, data)


def _add_filler(control: ControlInfo, data: np.ndarray) -> None:
    """Random QPSK on the layers that are on the air without a codeword."""
    layers = control.layers
    drop, layer = np.nonzero(layers.on_air(control.coded) & ~layers.of_layers(control.coded))
    stream = layers.stream_of_layer[drop, layer]
    leading = layer == layers.first_layer[drop, stream]
    counts = layers.layer_counts[drop, stream]
    _, blocks, subcarriers, _, times = data.shape
    for count in np.unique(counts):
        rows = np.flatnonzero(leading & (counts == count))
        size = blocks * subcarriers * count * times
        filler = QPSK[layers.batch.draws.quadrants(control.slot.key("filler"), drop[rows], stream[rows], size)]
        filler = np.moveaxis(filler.reshape(-1, blocks, subcarriers, count, times), 3, 1)
        data[drop[rows, None], :, :, layer[rows, None] + np.arange(count)] = filler
