"""The transmitter of any Plan, built on the user's own Sionna blocks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
import tensorflow as tf
from sionna.phy import Block
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.mapping import QAMSource

from precoders import Plan
from precoders.errors import suggestion
from simlink.errors import ScenarioError
from simlink.phy.crc import POLYNOMIALS


class StreamCodec:
    """The blocks, or any functions of tensors, that take one stream from bits to unit-power symbols and back.

    Coded bits are scrambled by the stream's index. Otherwise a receiver could take a stronger stream of the same code
    for the one it wants, and pass the CRC.

    crc: the name of a Sionna CRC, whose bits are part of the encoder's input. With None, the code has its own CRC and
        the decoder returns `(bits, crc_status)`.
    """

    def __init__(
        self,
        encoder: Callable[..., Any],
        mapper: Callable[..., Any],
        demapper: Callable[..., Any],
        decoder: Callable[..., Any],
        *,
        crc: str | None,
    ) -> None:
        if crc is not None and crc not in POLYNOMIALS:
            raise ScenarioError(f'unknown crc "{crc}" {suggestion(str(crc), POLYNOMIALS)}')
        self._encoder, self._mapper, self._demapper, self._decoder = encoder, mapper, demapper, decoder
        self._crc = None if crc is None else CRCDecoder(CRCEncoder(crc))

    def modulate(self, bits: Any, stream: int) -> Any:
        """[batch, payload bits] -> [batch, symbols]"""
        coded = self._encoder(bits if self._crc is None else self._crc.encoder(bits))
        return self._mapper(tf.abs(coded - _scrambling(stream, coded)))

    def demodulate(self, symbols: Any, variance: Any, stream: int) -> tuple[Any, Any]:
        """From two tensors [batch, symbols]: the payload [batch, bits] and the CRC's verdict [batch]."""
        llr = self._demapper(symbols, variance)
        decoded = self._decoder(llr * (1 - 2 * _scrambling(stream, llr)))
        if isinstance(decoded, tuple | list) == (self._crc is not None):
            raise ScenarioError("the decoder must return (bits, crc_status) with crc=None, and only bits with a crc")
        bits, passed = decoded if self._crc is None else self._crc(decoded)
        return bits, tf.reshape(tf.cast(passed, tf.bool), [-1])


def _scrambling(stream: int, words: Any) -> Any:
    """A stream's fixed random bits, with the length and type of words [batch, n]."""
    return tf.constant(np.random.default_rng(stream).integers(2, size=words.shape[-1]), words.dtype)


class PlanBlock(Block):
    """What both ends know: a Plan, and a codec for each of its streams or None where it carries no codeword.

    Layers are numbered through the streams in order.
    """

    def __init__(self, plan: Plan, codecs: Sequence[StreamCodec | None], precision: str | None = None) -> None:
        super().__init__(precision=precision)
        if not isinstance(plan, Plan):
            raise ScenarioError(f"plan: expected a precoders.Plan, got {plan!r:.60}")
        if plan.airtime is not None:
            raise ScenarioError("plan: its streams take turns, and these blocks send all streams at once")
        listed = isinstance(codecs, Sequence) and len(codecs) == len(plan.streams)
        if not listed or not all(isinstance(codec, StreamCodec | None) for codec in codecs):
            raise ScenarioError(f"codecs: expected a StreamCodec or None for each of the {len(plan.streams)} streams")
        if not any(codecs):
            raise ScenarioError("codecs: at least one stream needs one")
        self.plan = plan
        self._codecs = tuple(codecs)
        self._owner = np.repeat(np.arange(len(plan.streams)), [stream.layers for stream in plan.streams])

    def _layer_symbols(self, stream: int, codec: StreamCodec, bits: Any) -> Any:
        """[batch, symbols, the stream's layers]: consecutive symbols of the codeword go to consecutive layers."""
        symbols = tf.cast(codec.modulate(bits, stream), self.cdtype)
        name, layers = self.plan.streams[stream].name, self.plan.streams[stream].layers
        if symbols.shape.rank != 2 or symbols.shape[1] is None or symbols.shape[1] % layers:
            raise ScenarioError(
                f'stream "{name}": expected [batch, a multiple of {layers}] symbols, got {symbols.shape}'
            )
        return tf.reshape(symbols, [-1, symbols.shape[1] // layers, layers])

    def _by_symbol(self, name: str, value: Any, axes: dict[str, int | None]) -> Any:
        """A tensor with these axes and perhaps a last one of symbols, as [batch, symbols or 1, the other axes]."""
        tensor = tf.cast(value, self.cdtype)
        given = tensor.shape
        if given.rank == len(axes):
            tensor = tensor[..., None]
        if tensor.shape.rank is None or not tensor.shape.is_compatible_with([*axes.values(), None]):
            expected = ", ".join(axis if size is None else f"{size} {axis}" for axis, size in axes.items())
            raise ScenarioError(f"{name}: expected shape [{expected}], then optionally symbols, got {given}")
        return tf.transpose(tensor, [0, len(axes), *range(1, len(axes))])


class SuperpositionTransmitter(PlanBlock):
    """Encodes, precodes and adds the streams of a Plan. A stream without a codec sends random QPSK."""

    def __init__(self, plan: Plan, codecs: Sequence[StreamCodec | None], precision: str | None = None) -> None:
        super().__init__(plan, codecs, precision)
        if len({len(stream.precoder) for stream in plan.streams}) > 1:
            raise ScenarioError("plan: all precoders must have the same number of antennas")
        self._precoders = np.hstack([stream.precoder for stream in plan.streams])[None]
        senders = np.array([stream.transmitter for stream in plan.streams])[self._owner]
        self._sends = np.arange(senders.max() + 1)[:, None] == senders
        self._filler = QAMSource(2, precision=self.precision)

    def call(self, bits: Sequence[Any], precoders: Any = None) -> Any:
        """Returns the antennas' signals [batch, num_tx, num_tx_ant, symbols].

        bits: for each stream its payload [batch, bits], or None if it has no codec.
        precoders: in place of the plan's, [batch, num_tx_ant, layers] and optionally a last axis of symbols.
        """
        wanted = [codec is None for codec in self._codecs]
        if not isinstance(bits, Sequence) or [payload is None for payload in bits] != wanted:
            raise ScenarioError(
                f"bits: expected a list of {len(wanted)} payloads, with None for streams without a codec"
            )
        coded = {
            stream: self._layer_symbols(stream, codec, bits[stream])
            for stream, codec in enumerate(self._codecs)
            if codec is not None
        }
        lengths = [symbols.shape[1] for symbols in coded.values()]
        if len(set(lengths)) > 1:
            raise ScenarioError(f"all codewords must fill the same number of symbols a layer, but they fill {lengths}")
        batch = tf.shape(next(iter(coded.values())))[0]
        layers = [
            coded[index] if index in coded else self._filler([batch, lengths[0], stream.layers])
            for index, stream in enumerate(self.plan.streams)
        ]
        symbols = tf.concat(layers, axis=-1)[:, :, None, :]
        return tf.transpose(tf.linalg.matvec(self._matrices(precoders), symbols), [0, 2, 3, 1])

    def effective_channel(self, h: Any, precoders: Any = None) -> Any:
        """Each layer's channel [batch, num_rx, num_rx_ant, layers, symbols or 1], as `SicReceiver` takes it.

        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant] and optionally a last axis of symbols.
        """
        axes = {"batch": None, "num_rx": self.plan.users, "num_rx_ant": None}
        channel = self._by_symbol("h", h, axes | {"num_tx": len(self._sends), "num_tx_ant": self._precoders.shape[1]})
        effective = tf.einsum("...ratn,...tnl->...ral", channel, self._matrices(precoders))
        return tf.transpose(effective, [0, 2, 3, 4, 1])

    def _matrices(self, precoders: Any) -> Any:
        """[batch or 1, symbols or 1, num_tx, num_tx_ant, layers]; zero where a layer is another transmitter's."""
        axes = {"batch": None, "num_tx_ant": self._precoders.shape[1], "layers": len(self._owner)}
        columns = self._by_symbol("precoders", self._precoders if precoders is None else precoders, axes)
        return columns[:, :, None] * tf.cast(self._sends[:, None, :], self.cdtype)
