"""The LMMSE receiver with successive interference cancellation (SIC)."""

from collections.abc import Iterator
from dataclasses import dataclass
from typing import Protocol

import numpy as np

from simlink.link.batch import DropBatch
from simlink.link.channel_estimation import estimate_channel
from simlink.link.codewords import ControlInfo
from simlink.link.lmmse import LEAST_SINR, lmmse
from simlink.link.medium import Reception
from simlink.link.transmitter import Burst


@dataclass(frozen=True, eq=False)
class Decodings:
    """Attempts at codewords that have equally many layers, one per row.

    codeword, user: [row]. payload: [row, bit]. passed: [row], the CRC's verdict.
    equalised: `complex64[row, subcarrier, layer, data time]`, unbiased.
    sinr: [row, layer, subcarrier, data time or 1], as the receiver saw it.
    """

    codeword: np.ndarray
    user: np.ndarray
    payload: np.ndarray
    passed: np.ndarray
    equalised: np.ndarray
    sinr: np.ndarray


class Receiver(Protocol):
    def decode(self, reception: Reception, control: ControlInfo, genie: Burst | None) -> Iterator[Decodings]:
        """Each user's attempts, in its decoding order. A codeword that a user never attempts counts as an error.

        genie: the burst as it was sent, only with `sic = "genie"`.
        """


class SicReceiver:
    """Each user decodes its streams in order.

    A block that passes its CRC is encoded again and cancelled; one that fails stays, and counts as noise from then on.
    A genie gives each stream's true symbols, which are then always cancelled.
    """

    def __init__(self, batch: DropBatch) -> None:
        self.batch = batch

    def cancels(self, decodings: Decodings) -> np.ndarray:
        """[row]: which attempts to subtract from the samples. A subclass may decide otherwise."""
        return decodings.passed

    def decode(self, reception: Reception, control: ControlInfo, genie: Burst | None) -> Iterator[Decodings]:
        if not len(reception.drop):
            return
        remaining = _Remaining(reception, control)
        steps = control.decoding_step * (remaining.row_of[control.drop] >= 0)
        last_step = (control.layers.decoding_step * control.coded[..., None]).max(axis=1)
        layer_counts = control.layers.layer_counts[control.drop, control.stream]
        for step in np.flatnonzero(np.bincount(steps.ravel())[1:]) + 1:
            for count in np.unique(layer_counts):
                codeword, user = np.nonzero((steps == step) & (layer_counts == count)[:, None])
                if not len(codeword):
                    continue
                equalised, sinr = remaining.equalise(codeword, user)
                decodings = Decodings(
                    codeword, user, *control.demodulate(codeword, user, equalised, sinr), equalised, sinr
                )
                yield decodings
                rows = step < last_step[control.drop[codeword], user]
                if (rows := rows if genie else rows & self.cancels(decodings)).any():
                    payload = genie.payload[codeword[rows]] if genie else decodings.payload[rows]
                    remaining.cancel(codeword[rows], user[rows], payload)


class _Remaining:
    """Each receiver's data samples, less what it has cancelled, and the layers that are still in them."""

    def __init__(self, reception: Reception, control: ControlInfo) -> None:
        layers, blocks = control.layers, control.slot.blocks
        self._control, self._draws = control, layers.batch.draws
        self._estimate = estimate_channel(reception, control)
        samples = np.ascontiguousarray(reception.samples[..., layers.batch.frame.pilot_times :])
        self._samples = samples.reshape(-1, *samples.shape[2:])
        self._present = layers.on_air(control.coded)[reception.drop].repeat(blocks, axis=0)
        self.row_of = np.full(control.listeners.shape, -1)
        self.row_of[reception.drop, reception.user] = np.arange(len(reception.drop))

    def _locate(self, codeword: np.ndarray, user: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray, int]:
        """Each attempt's samples, channel estimate and first layer, and the number of layers that they all have."""
        control = self._control
        drop, stream = control.drop[codeword], control.stream[codeword]
        place = self.row_of[drop, user] * control.slot.blocks + control.block[codeword]
        count = int(control.layers.layer_counts[drop[0], stream[0]])
        return place, self._estimate.estimate_of.ravel()[place], control.layers.first_layer[drop, stream], count

    def equalise(self, codeword: np.ndarray, user: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """`Decodings.equalised` and `Decodings.sinr`."""
        place, estimate, first, count = self._locate(codeword, user)
        channel, present = self._estimate.channel, self._present[place]
        # A user's blocks share their equaliser, unless each has its own estimate or an earlier stream failed.
        order = np.argsort(place)
        keys = np.column_stack([estimate, present])[order]
        new = np.concatenate([[True], (keys[1:] != keys[:-1]).any(axis=1)])
        own, equaliser_of = order[new], np.empty_like(order)
        equaliser_of[order] = new.cumsum() - 1
        resources = channel.reshape(len(channel), -1, *channel.shape[3:])
        counts = np.full(len(own), count)
        found = lmmse(resources, estimate[own], first[own], counts, present[own], self._estimate.noise, weights=True)
        weights = found.weights.reshape(len(own), *channel.shape[1:3], count, -1)
        sinr = np.maximum(found.sinr, LEAST_SINR).reshape(len(own), count, *channel.shape[1:3])
        return self._draws.mix(weights, equaliser_of, self._samples, place), sinr[equaliser_of]

    def cancel(self, codeword: np.ndarray, user: np.ndarray, payload: np.ndarray) -> None:
        """Encode these payloads again, and subtract them."""
        place, estimate, first, count = self._locate(codeword, user)
        rows, (_, subcarriers, _, times) = np.arange(len(place)), self._samples.shape
        symbols = np.zeros((len(place), subcarriers, count, times), np.complex64)
        self._control.modulate(codeword, payload, symbols, rows, np.zeros_like(rows))
        layers = first[:, None] + np.arange(count)
        channel = np.moveaxis(self._estimate.channel[estimate[:, None], :, :, :, layers], 1, -1)
        self._samples[place] -= self._draws.mix(channel, rows, symbols, rows)
        self._present[place[:, None], layers] = False
