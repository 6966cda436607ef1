"""The transmitter of any Plan, built on the user's own Sionna blocks."""

from collections.abc import Callable, Sequence
from typing import Any

import numpy as np
from sionna.phy import Object
from sionna.phy.fec.crc import CRCDecoder, CRCEncoder
from sionna.phy.mapping import QAMSource

from precoders import Plan
from precoders.errors import suggestion
from simlink.errors import ScenarioError
from simlink.phy.blocks.bridge import ops
from simlink.phy.blocks.plan_block import PlanBlock
from simlink.phy.crc import POLYNOMIALS


class StreamCodec(Object):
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
        device: str | None = None,
    ) -> None:
        place = ops.placement(device)
        super().__init__(**place)
        if crc is not None and crc not in POLYNOMIALS:
            raise ScenarioError(f'unknown crc "{crc}" {suggestion(str(crc), POLYNOMIALS)}')
        self._encoder, self._mapper, self._demapper, self._decoder = encoder, mapper, demapper, decoder
        self._crc = None if crc is None else CRCDecoder(CRCEncoder(crc, **place), **place)

    def modulate(self, bits: Any, stream: int) -> Any:
        """[batch, payload bits] -> [batch, symbols]"""
        coded = self._encoder(bits if self._crc is None else self._crc.encoder(bits))
        return self._mapper(ops.absolute(coded - _scrambling(stream, coded)))

    def demodulate(self, symbols: Any, variance: Any, stream: int) -> tuple[Any, Any]:
        """From two tensors [batch, symbols]: the payload [batch, bits] and the CRC's verdict [batch]."""
        llr = self._demapper(symbols, variance)
        decoded = self._decoder(llr * (1 - 2 * _scrambling(stream, llr)))
        if isinstance(decoded, tuple | list) == (self._crc is not None):
            raise ScenarioError("the decoder must return (bits, crc_status) with crc=None, and only bits with a crc")
        bits, passed = decoded if self._crc is None else self._crc(decoded)
        return bits, ops.reshape(ops.tensor(passed, ops.BOOL, llr), [-1])


@ops.run_as_written
def _scrambling(stream: int, words: Any) -> Any:
    """A stream's fixed random bits, with the length and type of words [batch, n]."""
    return ops.tensor(np.random.default_rng(stream).integers(2, size=words.shape[-1]), words.dtype, words)


class CodedPlanBlock(PlanBlock):
    """What both ends know: a Plan, and a codec for each of its streams or None where it carries no codeword."""

    def __init__(
        self, plan: Plan, codecs: Sequence[StreamCodec | None], precision: str | None = None, device: str | None = None
    ) -> None:
        super().__init__(plan, precision, device)
        if plan.airtime is not None:
            raise ScenarioError("plan: its streams take turns, and these blocks send all streams at once")
        listed = isinstance(codecs, Sequence) and len(codecs) == len(plan.streams)
        if not listed or not all(isinstance(codec, StreamCodec | None) for codec in codecs):
            raise ScenarioError(f"codecs: expected a StreamCodec or None for each of the {len(plan.streams)} streams")
        if not any(codecs):
            raise ScenarioError("codecs: at least one stream needs one")
        self._codecs = tuple(codecs)
        for stream, codec in enumerate(codecs):
            setattr(self, f"codec_{stream}", codec)  # PyTorch finds the trainable parameters through attributes.

    def _layer_symbols(self, stream: int, codec: StreamCodec, bits: Any) -> Any:
        """[batch, symbols, the stream's layers]: consecutive symbols of the codeword go to consecutive layers."""
        symbols = ops.tensor(codec.modulate(bits, stream), self.cdtype, self)
        name, layers = self.plan.streams[stream].name, self.plan.streams[stream].layers
        if len(ops.shape(symbols)) != 2 or symbols.shape[1] is None or symbols.shape[1] % layers:
            raise ScenarioError(
                f'stream "{name}": expected [batch, a multiple of {layers}] symbols, got {ops.shape(symbols)}'
            )
        return ops.reshape(symbols, [-1, symbols.shape[1] // layers, layers])


class SuperpositionTransmitter(CodedPlanBlock):
    """Encodes, precodes and adds the streams of a Plan. A stream without a codec sends random QPSK."""

    def __init__(
        self, plan: Plan, codecs: Sequence[StreamCodec | None], precision: str | None = None, device: str | None = None
    ) -> None:
        super().__init__(plan, codecs, precision, device)
        self._require_equal_arrays()
        self._filler = QAMSource(2, precision=self.precision, **ops.placement(device))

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
            raise ScenarioError(f"all codewords must fill the same number of symbols per layer, not {lengths}")
        batch = ops.lengths(next(iter(coded.values())))[0]
        layers = [
            coded[index] if index in coded else self._filler([batch, lengths[0], stream.layers])
            for index, stream in enumerate(self.plan.streams)
        ]
        symbols = ops.concat(layers, -1)[:, :, None, :]
        return ops.permute(ops.matvec(self._matrices(precoders), symbols), [0, 2, 3, 1])

    def effective_channel(self, h: Any, precoders: Any = None) -> Any:
        """Each layer's channel [batch, num_rx, num_rx_ant, layers, symbols or 1], as `SicReceiver` takes it.

        h: [batch, num_rx, num_rx_ant, num_tx, num_tx_ant] and optionally a last axis of symbols.
        """
        return ops.permute(self._effective(h, precoders), [0, 2, 3, 4, 1])
