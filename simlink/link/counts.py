"""What arrived, compared with what was sent."""

from collections.abc import Iterable
from dataclasses import dataclass, fields
from math import prod
from typing import Self

import numpy as np

from precoders.compiled import kernel
from simlink.link.batch import Feedback
from simlink.link.codewords import ControlInfo
from simlink.link.receiver import Decodings
from simlink.link.transmitter import Burst


@dataclass(frozen=True, eq=False)
class Verdicts:
    """How each user fared with each codeword of a burst. The first five are [codeword, user].

    passed: the CRC's verdict. wrong_bits: in the payload. failed: a block error.
    clean: the user had received all its earlier streams. heard: it got the burst, and tried this codeword.
    symbol_errors: [3, drop, stream, user, layer], the three sums over equalised symbols that `Counts` holds.
    """

    control: ControlInfo
    passed: np.ndarray
    wrong_bits: np.ndarray
    failed: np.ndarray
    clean: np.ndarray
    heard: np.ndarray
    symbol_errors: np.ndarray

    @classmethod
    def of(cls, burst: Burst, attempts: Iterable[Decodings], genie: bool) -> Self:
        control = burst.control
        layers, tries = control.layers, control.decoding_step > 0
        passed, heard, clean = np.zeros((3, *tries.shape), bool)
        wrong_bits = np.zeros(tries.shape, np.int64)
        symbol_errors = np.zeros((3, *layers.shares.shape, layers.layer_index.max() + 1))
        unharmed = np.ones((len(layers.batch), control.slot.blocks, layers.batch.users), bool)
        for attempt in attempts:
            codeword = attempt.codeword
            at, where = (codeword, attempt.user), (control.drop[codeword], control.block[codeword], attempt.user)
            heard[at], passed[at], clean[at] = True, attempt.passed, unharmed[where]
            wrong_bits[at] = _differences(burst.payload, codeword, attempt.payload, control.info_bits)
            _add_symbol_errors(burst, attempt, clean[at], symbol_errors)
            if not genie:
                unharmed[where] &= attempt.passed & (wrong_bits[at] == 0)
        if (missed := tries & ~heard).any():
            # Such a user delivers zeros, and its first stream takes the later ones along.
            wrong_bits += missed * burst.payload.sum(axis=1, dtype=np.int64)[:, None]
            steps = np.where(layers.decoding_step * control.coded[..., None], layers.decoding_step, np.inf)
            clean |= missed & (control.decoding_step == steps.min(axis=1)[control.drop])
        checked = control.mcs.values("crc_bits")[:, None] > 0
        failed = tries & ((wrong_bits > 0) | (checked & ~passed) | ~heard)
        return cls(control, passed, wrong_bits, failed, clean, heard, symbol_errors)

    def total(self, values: np.ndarray) -> np.ndarray:
        """[codeword, ...] -> [drop, stream, ...], summed over blocks."""
        control = self.control
        columns = prod(values.shape[1:])
        places = (control.drop * control.coded.shape[1] + control.stream)[:, None] * columns + np.arange(columns)
        sums = np.bincount(places.ravel(), values.ravel(), control.coded.size * columns)
        return sums.reshape(*control.coded.shape, *values.shape[1:]).astype(np.result_type(values, np.int64))

    @property
    def nacks(self) -> np.ndarray:
        """[codeword]: whether it is new, and failed at a receiver that had received all its earlier streams."""
        return (self.clean & ~self.passed).any(axis=1) & self.control.new

    def feedback(self) -> Feedback:
        control = self.control
        decodes = control.layers.decoding_step * control.coded[..., None] > 0
        acknowledged = (self.passed & ~control.had) * control.shares * control.info_bits[:, None]
        failing = (self.clean & ~self.passed).sum(axis=1) / np.maximum(self.clean.sum(axis=1), 1)
        return Feedback(
            slot=control.slot,
            blocks=self.total(control.new),
            nacks=self.total(self.nacks),
            tried=((self.total(self.clean & self.heard) > 0) == decodes).all(axis=2),
            delivered_bits=self.total(acknowledged).sum(axis=1),
            mean_nacks=self.total(failing * control.new),
        )


@dataclass(frozen=True, eq=False)
class Counts:
    """Sums over blocks, with the drop as first axis. `simlink.storage.results_layout` lists meanings and axes."""

    slots: np.ndarray
    sent_blocks: np.ndarray
    sent_bits: np.ndarray
    crc_bits: np.ndarray
    blocks_to_all: np.ndarray
    nacks: np.ndarray
    blocks: np.ndarray
    block_errors: np.ndarray
    undetected_errors: np.ndarray
    bits: np.ndarray
    bit_errors: np.ndarray
    lost_bits: np.ndarray
    lost_bits_after_failure: np.ndarray
    equalised_symbols: np.ndarray
    error_energy: np.ndarray
    mmse_error_energy: np.ndarray

    @classmethod
    def of(cls, verdicts: Verdicts) -> Self:
        control, total, new = verdicts.control, verdicts.total, verdicts.control.new[:, None]
        tries, failed = (control.decoding_step > 0) & new, verdicts.failed & new
        size, paying = control.info_bits[:, None], control.shares > 0
        symbols, error_energy, mmse_error_energy = verdicts.symbol_errors
        return cls(
            slots=np.full(len(control.coded), control.slot.blocks),
            sent_blocks=control.coded * control.slot.blocks,
            sent_bits=total(control.info_bits),
            crc_bits=total(control.mcs.values("crc_bits")),
            blocks_to_all=total(control.new & ~(failed & paying).any(axis=1)),
            nacks=total(verdicts.nacks),
            blocks=total(tries),
            block_errors=total(failed),
            undetected_errors=total(failed & verdicts.passed),
            bits=total(tries * size),
            bit_errors=total(verdicts.wrong_bits * new),
            lost_bits=total(failed * size),
            lost_bits_after_failure=total((failed & ~verdicts.clean) * size),
            equalised_symbols=symbols.astype(np.int64),
            error_energy=error_energy,
            mmse_error_energy=mmse_error_energy,
        )

    def __add__(self, other: Self) -> Self:
        return type(self)(*(getattr(self, field.name) + getattr(other, field.name) for field in fields(self)))


@kernel
def _differences(sent: np.ndarray, codeword: np.ndarray, decoded: np.ndarray, sizes: np.ndarray) -> np.ndarray:
    wrong = np.zeros(len(codeword), np.int64)
    for row in range(len(codeword)):
        total = 0
        for bit in range(sizes[codeword[row]]):
            total += sent[codeword[row], bit] != decoded[row, bit]
        wrong[row] = total
    return wrong


def _add_symbol_errors(burst: Burst, attempt: Decodings, clean: np.ndarray, sums: np.ndarray) -> None:
    control, codeword = burst.control, attempt.codeword
    layers, drop, stream = control.layers, control.drop[codeword], control.stream[codeword]
    places = np.column_stack([drop, control.block[codeword], stream, attempt.user, layers.first_layer[drop, stream]])
    counted = layers.used(drop, stream) & clean[:, None, None]
    _squared_errors(attempt.equalised, attempt.sinr, counted, burst.data, places, layers.layer_index, sums)


@kernel
def _squared_errors(
    equalised: np.ndarray,
    sinr: np.ndarray,
    counted: np.ndarray,
    data: np.ndarray,
    places: np.ndarray,
    layer_index: np.ndarray,
    sums: np.ndarray,
) -> None:
    rows, subcarriers, layers, times = equalised.shape
    for row in range(rows):
        drop, block, stream, user, first = places[row]
        for layer in range(layers):
            symbols, unbiased, shrunk = 0, 0.0, 0.0
            for subcarrier in range(subcarriers):
                if not counted[row, layer, subcarrier]:
                    continue
                symbols += times
                shrink = np.float32(0)
                for time in range(times):
                    if time < sinr.shape[3]:
                        shrink = np.float32(
                            sinr[row, layer, subcarrier, time] / (1 + sinr[row, layer, subcarrier, time])
                        )
                    got, sent = (
                        equalised[row, subcarrier, layer, time],
                        data[drop, block, subcarrier, first + layer, time],
                    )
                    real, imaginary = got.real - sent.real, got.imag - sent.imag
                    unbiased += real * real + imaginary * imaginary
                    real, imaginary = shrink * got.real - sent.real, shrink * got.imag - sent.imag
                    shrunk += real * real + imaginary * imaginary
            index = layer_index[drop, first + layer]
            sums[0, drop, stream, user, index] += symbols
            sums[1, drop, stream, user, index] += unbiased
            sums[2, drop, stream, user, index] += shrunk
